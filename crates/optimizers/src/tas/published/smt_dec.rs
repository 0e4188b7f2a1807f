//! SMT-DEC (Pozo et al.): SMT-INC on small subsets of the streams, with no backtracking from one
//! subset into another.

use super::{Finding, Z3, smt, smt_inc};
use crate::effort::Effort;
use crate::solver::limited;
use crate::tas::StreamId;
use crate::tas::timetable::Timetable;

const SUBSET: usize = 5;

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let mut z3 = Z3::start()?;
    let effort = limited(effort);
    for (done, subset) in streams.chunks(SUBSET).enumerate().take_while(|_| !effort.is_over()) {
        effort.monitor.report((done * SUBSET) as f64 / streams.len() as f64, "asking Z3".to_owned());
        if smt::book(&mut z3, timetable, subset, effort)? != Some(true) {
            smt_inc::one_by_one(&mut z3, timetable, subset, effort)?;
        }
    }
    Ok(None)
}
