//! Move to Front (Jin et al.): each frame leaves each port as early as it can, in one queue. A
//! stream that finds no room moves to the front of the order, and all are placed again.

use super::{Finding, placements};
use crate::effort::Effort;
use crate::tas::timetable::Timetable;
use crate::tas::{StreamId, TOP_QUEUE};

pub fn schedule(best: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let kept = best.clone();
    let mut order = best.by_deadline(streams);
    let mut phase = placements(effort);
    for round in 0..streams.len() {
        effort.monitor.report(round as f64 / streams.len() as f64, "moving to the front".to_owned());
        let mut timetable = kept.clone();
        for &index in order.iter() {
            _ = timetable.book_with_waits(index, TOP_QUEUE);
        }
        let failed = order.iter().position(|&index| !timetable.has(index));
        if timetable.rejected() < best.rejected() {
            *best = timetable;
        }
        phase.spend(streams.len() as u64);
        let Some(place) = failed.filter(|_| phase.progress().is_some()) else { break };
        order[..=place].rotate_right(1);
    }
    Ok(None)
}
