//! A way through for a frame that gates may hold, with about as little waiting as there can be.

use rand::RngExt;
use treegate_model::network::Nanos;

use super::chain::Chain;
use crate::tas::StreamId;
use crate::tas::route::Route;
use crate::tas::timetable::Passage;

/// Each try allows this many times more waiting than the one before.
const GROWTH: i64 = 4;
const HASTE_CHANCE: f64 = 0.2;

impl Chain<'_> {
    pub fn hold(&mut self, index: StreamId, route: &Route) -> Option<Passage> {
        let stream = self.timetable.stream(index);

        // If there is no way with all the waiting that its limits allow, there is none with less.
        let slowest = self.timetable.earliest_way(index, route, route.allowance(stream), &mut self.steps)?;
        // A frame that leaves early and waits may make room for the next one of its burst.
        if stream.frames * stream.copies > 1 && self.rng.random_bool(HASTE_CHANCE) {
            return Some(slowest);
        }
        let waited = route.latency_with(&slowest.holds) - route.latency;
        let allowances = std::iter::successors(Some(route.hops[0].length), |&less| Some(less * GROWTH));
        let mut allowances = [Nanos::ZERO].into_iter().chain(allowances).take_while(|&less| less < waited);
        Some(
            allowances
                .find_map(|less| self.timetable.earliest_way(index, route, less, &mut self.steps))
                .unwrap_or(slowest),
        )
    }
}
