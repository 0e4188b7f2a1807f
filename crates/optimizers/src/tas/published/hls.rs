//! HLS (Pahlevan et al.): a list scheduler that also routes. The streams with the longest way go
//! first, and each takes the route on which it arrives earliest without waiting.

use std::cmp::Reverse;

use super::Finding;
use crate::effort::Effort;
use crate::tas::StreamId;
use crate::tas::timetable::Timetable;

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let mut order = streams.to_vec();
    order.sort_by_key(|&index| Reverse(timetable.usual(index)[0].latency));
    for (done, index) in order.into_iter().enumerate() {
        effort.monitor.report(done as f64 / streams.len() as f64, "placing".to_owned());
        let trials = timetable.routing.choices(index).filter_map(|routes| {
            timetable.book_without_waits(index, routes);
            Some((timetable.arrival(index)?, timetable.cancel(index)))
        });
        if let Some((_, copies)) = trials.min_by_key(|&(arrival, _)| arrival) {
            timetable.restore(index, copies);
        }
    }
    Ok(None)
}
