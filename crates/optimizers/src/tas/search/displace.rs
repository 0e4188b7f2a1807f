//! Lets a stream that is left out take the place of streams of lower utility, even of running ones.
//! Those move if they can. Of several tries, the one stands that loses least, and then disturbs fewest.

use std::collections::{BTreeSet, BinaryHeap};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::chain::{Chain, Means};
use crate::effort::Effort;
use crate::tas::StreamId;
use crate::tas::route::Route;
use crate::tas::timetable::Timetable;

const TRIES_A_ROUTE: u64 = 6;
const MOST_STEPS: u64 = 50_000_000;

/// One way to force a stream in. Less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Try {
    forgone: u64,
    disturbed: usize,
    route: usize,
    seed: u64,
}

/// `streams` are those that should be in, whether they are or not.
pub fn displace<'a>(timetable: Timetable<'a>, streams: &[StreamId], effort: Effort) -> Timetable<'a> {
    let all = &timetable.routing.problem.streams;
    let booked = all.keys().filter(|&index| timetable.has(index));
    let Some(least) = booked.map(|index| timetable.weight(index)).min() else { return timetable };
    let left_out = streams.iter().filter(|&&index| !timetable.has(index) && timetable.weight(index) > least);
    let mut waiting: BinaryHeap<(u64, StreamId)> =
        left_out.map(|&index| (timetable.weight(index), index)).collect();
    if waiting.is_empty() {
        return timetable;
    }
    let mut chain = Chain::in_order(timetable, &[], &[], Vec::new(), Means::Any, effort);
    chain.least_weight = least;
    while let Some((weight, index)) = waiting.pop()
        && weight > least
        && chain.steps < MOST_STEPS
    {
        // Only streams that are worth less may move. Those that lose their place get their turn later, so the
        // weights fall and the loop ends.
        for other in all.keys() {
            chain.difficulty[other] = (chain.timetable.weight(other) < weight).then_some(1);
        }
        let homeless = chain.push_in(index);
        waiting.extend(homeless.into_iter().map(|other| (chain.timetable.weight(other), other)));
    }
    chain.timetable
}

impl<'a> Chain<'a> {
    /// Returns the streams that have lost their place. If no try gains utility, nothing changes.
    fn push_in(&mut self, index: StreamId) -> Vec<StreamId> {
        if self.place(index) {
            self.commit();
            return Vec::new();
        }
        let routing = self.timetable.routing;
        let routes: Vec<&'a [Route]> =
            routing.usual(index).into_iter().chain(routing.detours(index).chunks(1)).collect();
        let mut tries = Vec::new();
        for (route, &copies) in routes.iter().enumerate() {
            for seed in 0..TRIES_A_ROUTE {
                self.rng = ChaCha8Rng::seed_from_u64(seed);
                if self.force_onto(index, copies).is_some() {
                    let disturbed = self.touched().collect::<BTreeSet<_>>().len();
                    tries.push(Try { forgone: self.timetable.forgone(), disturbed, route, seed });
                }
                self.undo();
            }
        }
        let before = self.timetable.forgone();
        let Some(best) = tries.into_iter().min().filter(|best| best.forgone < before) else {
            return Vec::new();
        };
        // The same seed makes the same move again.
        self.rng = ChaCha8Rng::seed_from_u64(best.seed);
        let homeless = self.force_onto(index, routes[best.route]);
        let Some(homeless) = homeless.filter(|_| self.timetable.forgone() < before) else {
            self.undo();
            return Vec::new();
        };
        let disturbed: Vec<StreamId> = self.touched().filter(|&other| other != index).collect();
        self.timetable.displaced_by.extend(disturbed.into_iter().map(|other| (other, index)));
        self.commit();
        homeless
    }
}
