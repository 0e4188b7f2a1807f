//! For the least latency: a stream that waits or takes a detour is forced onto its fastest route,
//! and the move stays if those that it has pushed aside lose no more than it gains.

use rand::seq::IndexedRandom;
use treegate_model::network::Nanos;

use super::chain::Chain;
use crate::tas::StreamId;

impl Chain<'_> {
    /// One move. Returns whether any stream could still be faster.
    pub fn hasten(&mut self) -> bool {
        self.steps += self.movable.len() as u64;
        let delays = self.delays();
        let Some(&(index, _)) = delays.choose(&mut self.rng) else { return false };
        let total = |delays: &[(StreamId, Nanos)]| delays.iter().map(|&(_, delay)| delay).sum::<Nanos>();
        self.cancel(index);
        let is_whole = self.force(index).is_some_and(|homeless| homeless.is_empty());
        if is_whole && total(&self.delays()) <= total(&delays) {
            self.commit();
        } else {
            self.undo();
        }
        true
    }

    /// The streams that are slower than on an empty network, and by how much in a cycle.
    pub fn delays(&self) -> Vec<(StreamId, Nanos)> {
        let timetable = &self.timetable;
        let delay = |index: StreamId| {
            let copies = timetable.bookings(index).iter().zip(timetable.routing.routes(index));
            let delays = copies.map(|(copy, usual)| {
                copy.waiting() + (copy.route.latency - usual.latency) * copy.passages.len() as i64
            });
            delays.sum::<Nanos>() * (timetable.cycle.0 / timetable.stream(index).period.0)
        };
        self.movable
            .iter()
            .map(|&index| (index, delay(index)))
            .filter(|&(_, delay)| delay > Nanos::ZERO)
            .collect()
    }
}
