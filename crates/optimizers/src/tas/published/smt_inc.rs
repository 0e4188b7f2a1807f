//! SMT-INC (Craciunas et al.): Z3 places one stream after the other. Where one does not fit, the
//! last ones before it are taken out again, and placed together with it.

use super::{Finding, Z3, smt};
use crate::effort::Effort;
use crate::solver::limited;
use crate::tas::StreamId;
use crate::tas::timetable::Timetable;

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    one_by_one(&mut Z3::start()?, timetable, streams, limited(effort)).map(|()| None)
}

pub fn one_by_one(
    z3: &mut Z3,
    timetable: &mut Timetable,
    streams: &[StreamId],
    effort: Effort,
) -> Result<(), String> {
    let mut booked = Vec::new();
    for &index in streams.iter().take_while(|_| !effort.is_over()) {
        let done = 1.0 - timetable.rejected() as f64 / timetable.routing.problem.streams.len() as f64;
        effort.monitor.report(done, "asking Z3".to_owned());
        booked.push(index);
        if !backtrack(z3, timetable, &booked, effort)? {
            booked.pop();
        }
    }
    Ok(())
}

/// Books the last of `streams`, alone or with twice as many of the others each time.
fn backtrack(
    z3: &mut Z3,
    timetable: &mut Timetable,
    streams: &[StreamId],
    effort: Effort,
) -> Result<bool, String> {
    let mut count = 1;
    loop {
        let free = &streams[streams.len() - count..];
        let old: Vec<_> = free.iter().map(|&index| timetable.cancel(index)).collect();
        let answer = smt::book(z3, timetable, free, effort)?;
        if answer == Some(true) {
            return Ok(true);
        }
        for (&index, copies) in free.iter().zip(old) {
            timetable.restore(index, copies);
        }
        if answer.is_none() || count == streams.len() {
            return Ok(false);
        }
        count = streams.len().min(2 * count);
    }
}
