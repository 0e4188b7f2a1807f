//! One line of search: a timetable, the moves that change it, and the way back.

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_model::network::Nanos;

use super::fit::Offsets;
use crate::effort::Effort;
use crate::tas::route::Route;
use crate::tas::timetable::{Booking, Cost, Passage, Timetable};
use crate::tas::{ByStream, StreamId, TOP_QUEUE, timetable};

/// What a stream may do to get in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Means {
    /// Take its usual route through open gates.
    NoWait,
    /// Also wait at gates, in any queue, and take detours.
    Any,
}

/// One of the searches that run side by side, each on its own timetable.
#[derive(Clone)]
pub struct Chain<'a> {
    pub timetable: Timetable<'a>,
    pub means: Means,
    pub rng: ChaCha8Rng,
    /// The streams that the search may book and cancel.
    pub movable: Arc<[StreamId]>,
    /// Those of them that are not booked.
    pub pool: Vec<StreamId>,
    /// By stream, a detour to try first. May be empty.
    pub detours: Arc<[Option<&'a Route>]>,
    /// How hard each stream has been to admit. `None` if it must not move.
    pub difficulty: ByStream<Option<u32>>,
    /// The least weight of a movable stream's utility.
    pub least_weight: u64,
    pub steps: u64,
    /// The steps at which this round ends.
    pub due: u64,
    pub offsets: Offsets,
    /// What the move at hand has replaced.
    journal: Vec<(StreamId, Vec<Booking<'a>>)>,
    best: Best<'a>,
}

/// The best state so far, as its difference from the state at hand.
#[derive(Clone)]
struct Best<'a> {
    cost: Cost,
    /// By stream: the bookings that it had then, if they have changed since.
    bookings: ByStream<Option<Vec<Booking<'a>>>>,
    /// The streams that have such bookings.
    changed: Vec<StreamId>,
}

impl<'a> AsMut<Timetable<'a>> for Chain<'a> {
    fn as_mut(&mut self) -> &mut Timetable<'a> {
        &mut self.timetable
    }
}

impl<'a> Chain<'a> {
    /// Tight deadlines and short periods have the fewest choices, so they go first. Where that leaves
    /// streams out and their utilities differ, the most useful for their size are tried first too.
    pub fn construct(
        timetable: Timetable<'a>,
        streams: &[StreamId],
        detours: Vec<Option<&'a Route>>,
        means: Means,
        effort: Effort,
    ) -> Self {
        let mut order = streams.to_vec();
        order.sort_by_key(|&index| timetable.stream(index).deadline.min(timetable.stream(index).period));
        let has_equal_utilities =
            streams.iter().all(|&index| timetable.weight(index) == timetable.weight(streams[0]));
        let spare = (!has_equal_utilities).then(|| (timetable.clone(), detours.clone()));
        let tight_first = Self::in_order(timetable, streams, &order, detours, means, effort);
        let Some((timetable, detours)) = spare.filter(|_| !tight_first.pool.is_empty()) else {
            return tight_first;
        };
        order.sort_by(|&a, &b| tight_first.price(a).total_cmp(&tight_first.price(b)));
        let useful_first = Self::in_order(timetable, streams, &order, detours, means, effort);
        std::cmp::min_by_key(tight_first, useful_first, Self::best_cost)
    }

    /// Places those of `order` that are not booked yet.
    pub fn in_order(
        mut timetable: Timetable<'a>,
        streams: &[StreamId],
        order: &[StreamId],
        detours: Vec<Option<&'a Route>>,
        means: Means,
        effort: Effort,
    ) -> Self {
        let count = timetable.routing.problem.streams.len();
        let mut difficulty = ByStream::from(vec![None; count]);
        for &index in streams {
            difficulty[index] = Some(1);
        }
        let least_weight = streams.iter().map(|&index| timetable.weight(index)).min().unwrap_or(1);
        let mut chain = Self {
            best: Best { cost: timetable.cost(), bookings: vec![None; count].into(), changed: Vec::new() },
            timetable,
            means: Means::NoWait,
            rng: ChaCha8Rng::seed_from_u64(effort.seed),
            movable: streams.into(),
            detours: detours.into(),
            pool: Vec::new(),
            difficulty,
            least_weight,
            steps: 0,
            due: 0,
            offsets: Offsets::default(),
            journal: Vec::new(),
        };
        for (done, &index) in order.iter().enumerate() {
            effort.monitor.report(done as f64 / streams.len() as f64, "placing".to_owned());
            if !chain.timetable.has(index) && !chain.place(index) {
                chain.pool.push(index);
            }
        }
        chain.means = means;
        chain.commit();
        chain
    }

    /// A copy that draws other random numbers.
    pub fn fork(&mut self, means: Means) -> Self {
        Self { rng: ChaCha8Rng::seed_from_u64(self.rng.random()), means, steps: 0, due: 0, ..self.clone() }
    }

    /// A route for each copy.
    pub fn first_choice(&self, index: StreamId) -> &'a [Route] {
        let detour = self.detours.get(usize::from(index)).copied().flatten();
        detour.map(std::slice::from_ref).unwrap_or_else(|| self.timetable.routing.routes(index))
    }

    /// Books a stream with the least means that get it in.
    pub fn place(&mut self, index: StreamId) -> bool {
        let routing = self.timetable.routing;
        let first = self.first_choice(index);
        let others = || routing.choices(index).filter(|&routes| !std::ptr::eq(routes, first));
        let through_open_gates = |chain: &mut Self, routes: &'a [Route]| {
            chain.book(index, routes, TOP_QUEUE, |chain, route| chain.fit(index, route))
        };
        let with_holds = |chain: &mut Self, routes: &'a [Route]| {
            // A frame that waits blocks its queue. In the top one, that would keep out all frames that never
            // wait.
            let lower = routing.queues.iter().skip(1).copied();
            let mut queues = lower.chain((routing.queues.len() == 1).then_some(TOP_QUEUE));
            queues.any(|queue| chain.book(index, routes, queue, |chain, route| chain.hold(index, route)))
        };
        through_open_gates(self, first)
            || self.means == Means::Any
                && (with_holds(self, first)
                    || others().any(|routes| through_open_gates(self, routes))
                    || others().any(|routes| with_holds(self, routes)))
    }

    /// As [`timetable::book`], in a way that can be taken back.
    pub fn book(
        &mut self,
        index: StreamId,
        routes: &'a [Route],
        queue: u8,
        find: impl FnMut(&mut Self, &'a Route) -> Option<Passage>,
    ) -> bool {
        let is_in = timetable::book(self, index, routes, queue, find);
        self.journal.extend(is_in.then_some((index, Vec::new())));
        is_in
    }

    pub fn cancel(&mut self, index: StreamId) {
        let copies = self.timetable.cancel(index);
        for copy in copies.iter() {
            self.steps += self.crowding(copy.route);
        }
        self.journal.push((index, copies));
    }

    /// The reservations on a route's ports, and a few steps for each port itself.
    pub fn crowding(&self, route: &Route) -> u64 {
        route.hops.iter().map(|hop| 20 + self.timetable.port(hop.link).wire.slots().len() as u64).sum()
    }

    pub fn no_wait(&self, index: StreamId, offset: Nanos) -> Passage {
        Passage { offset, period: self.timetable.stream(index).period, holds: Vec::new() }
    }

    /// The streams whose bookings the move at hand has changed, some more than once.
    pub fn touched(&self) -> impl Iterator<Item = StreamId> {
        self.journal.iter().map(|&(index, _)| index)
    }

    /// Takes back the move at hand.
    pub fn undo(&mut self) {
        while let Some((index, copies)) = self.journal.pop() {
            self.timetable.cancel(index);
            self.timetable.restore(index, copies);
        }
    }

    /// Keeps the move at hand.
    pub fn commit(&mut self) {
        // A stream's first change since the best state tells what it had then. Later ones tell nothing new.
        for (index, copies) in self.journal.drain(..) {
            if self.best.bookings[index].is_none() {
                self.best.bookings[index] = Some(copies);
                self.best.changed.push(index);
            }
        }
        // The lost utility is known at once, and the whole cost only after a look at the ports.
        if self.timetable.forgone() <= self.best.cost.forgone && self.timetable.cost() < self.best.cost {
            self.best.cost = self.timetable.cost();
            for index in self.best.changed.drain(..) {
                self.best.bookings[index] = None;
            }
        }
    }

    pub fn best_cost(&self) -> Cost {
        self.best.cost
    }

    pub fn return_to_best(&mut self) {
        // All must go before any returns, since an old booking can lie where a new one is.
        for &index in self.best.changed.iter() {
            _ = self.timetable.cancel(index);
        }
        for index in self.best.changed.drain(..) {
            self.timetable.restore(index, self.best.bookings[index].take().unwrap_or_default());
        }
        self.pool = self.movable.iter().copied().filter(|&index| !self.timetable.has(index)).collect();
    }
}
