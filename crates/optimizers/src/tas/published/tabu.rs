//! Tabu (Dürr and Nayak): a search for the order in which time tabling gives the least flowspan.
//!
//! The critical stream is the one that arrives last. A move puts it before an earlier one, or swaps
//! the two. An order is tabu if its critical stream has been critical lately.

use std::collections::VecDeque;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use treegate_model::network::Nanos;

use super::{Finding, placements};
use crate::effort::{Effort, Phase};
use crate::tas::StreamId;
use crate::tas::timetable::Timetable;

/// A search from one order ends after this many moves without a gain.
const STALL_LIMIT: usize = 10;

/// One order of the streams, and the schedule that time tabling makes of it.
#[derive(Clone)]
struct Trial<'a> {
    order: Vec<StreamId>,
    timetable: Timetable<'a>,
    /// The streams left out, and the flowspan.
    score: (usize, Option<Nanos>),
    /// A place in `order`. A stream that is left out comes before any that is only late.
    critical: usize,
}

impl<'a> Trial<'a> {
    /// `timetable` has the first `done` streams of `order`.
    fn new(mut timetable: Timetable<'a>, order: Vec<StreamId>, done: usize) -> Self {
        for &index in order[done..].iter() {
            _ = timetable.book_without_waits(index, timetable.usual(index));
        }
        let arrivals: Vec<Option<Nanos>> = order.iter().map(|&index| timetable.arrival(index)).collect();
        let flowspan = arrivals.iter().copied().max().flatten();
        let place_of = |arrival: Option<Nanos>| arrivals.iter().position(|&other| other == arrival);
        let critical = place_of(None).or(place_of(flowspan)).unwrap_or(0);
        Self { score: (timetable.rejected(), flowspan), order, timetable, critical }
    }

    fn best_move(
        &self,
        mut prefix: Timetable<'a>,
        phase: &mut Phase,
        is_allowed: impl Fn(&Self) -> bool,
    ) -> Option<Self> {
        let mut best: Option<Self> = None;
        for place in 0..self.critical {
            let mut inserted = self.order.clone();
            let mut swapped = self.order.clone();
            inserted[place..=self.critical].rotate_right(1);
            swapped.swap(place, self.critical);
            let trials = [inserted, swapped].map(|order| Self::new(prefix.clone(), order, place));
            best = best
                .into_iter()
                .chain(trials.into_iter().filter(&is_allowed))
                .min_by_key(|trial| trial.score);
            prefix.book_without_waits(self.order[place], prefix.usual(self.order[place]));
            phase.spend(2 * (self.order.len() - place) as u64);
            if phase.progress().is_none() {
                break;
            }
        }
        best
    }
}

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let mut phase = placements(effort);
    let mut best = None::<Trial>;
    for order in first_orders(timetable, streams, effort.seed) {
        let mut current = Some(Trial::new(timetable.clone(), order, 0));
        let mut tabu = VecDeque::new();
        let mut record = (usize::MAX, None);
        let mut idle = 0;
        while let Some(trial) = current.take() {
            trial.timetable.announce(effort);
            (record, idle) = if trial.score < record { (trial.score, 0) } else { (record, idle + 1) };
            tabu.push_front(trial.order[trial.critical]);
            tabu.truncate(streams.len().div_ceil(10));
            if let Some(progress) = phase.progress().filter(|_| idle < STALL_LIMIT) {
                effort.monitor.report(progress, "shortening the flowspan".to_owned());
                let is_allowed =
                    |next: &Trial| next.score < record || !tabu.contains(&next.order[next.critical]);
                current = trial.best_move(timetable.clone(), &mut phase, is_allowed);
            }
            best = best.into_iter().chain([trial]).min_by_key(|trial| trial.score);
        }
    }
    if let Some(best) = best {
        *timetable = best.timetable;
    }
    Ok(None)
}

/// By the time on all links and by that on the slowest, each both ways, and at random.
fn first_orders(timetable: &Timetable, streams: &[StreamId], seed: u64) -> [Vec<StreamId>; 5] {
    let lengths = |index: StreamId| timetable.usual(index)[0].hops.iter().map(|hop| hop.length.0);
    let sorted = |key: &dyn Fn(StreamId) -> i64| {
        let mut order = streams.to_vec();
        order.sort_by_cached_key(|&index| key(index));
        order
    };
    let total = |index| lengths(index).sum::<i64>();
    let longest = |index| lengths(index).max().unwrap_or(0);
    let mut random = streams.to_vec();
    random.shuffle(&mut ChaCha8Rng::seed_from_u64(seed));
    [
        sorted(&|index| -total(index)),
        sorted(&total),
        sorted(&|index| -longest(index)),
        sorted(&longest),
        random,
    ]
}
