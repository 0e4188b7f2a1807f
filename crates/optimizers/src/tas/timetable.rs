//! A schedule in the making: what is booked for each stream, and reserved on each port.

use std::collections::BTreeMap;

use treegate_model::network::{LinkId, Nanos};

use super::lane::Slot;
use super::port::{Port, Stay, Window};
use super::route::{Holds, Route};
use super::routing::Routing;
use super::{GclEntry, Objective, Scheduled, Stream, gcl};
use crate::tas::{ByStream, StreamId};

/// A nanosecond of latency above the least weighs this much, in the units of [`Port::weight`].
const LATENCY_WEIGHT: i128 = 64;
/// Where latency is the objective, bandwidth only breaks ties.
const DOMINANT_WEIGHT: i128 = 1 << 32;

/// One frame, sent once in each `period`.
#[derive(Clone, Debug)]
pub struct Passage {
    pub offset: Nanos,
    /// The stream's period, or a multiple of it where holds differ from one period to the next.
    pub period: Nanos,
    pub holds: Holds,
}

/// One copy of a stream.
#[derive(Clone, Debug)]
pub struct Booking<'a> {
    pub route: &'a Route,
    pub queue: u8,
    pub passages: Vec<Passage>,
}

/// Less is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost {
    /// The weights of the utilities of the streams that are not booked.
    pub forgone: u64,
    pub rejected: usize,
    /// Bandwidth that other traffic loses, and latency that streams gain.
    pub loss: i128,
}

/// The state that every scheduler works on.
#[derive(Clone)]
pub struct Timetable<'a> {
    pub routing: &'a Routing<'a>,
    pub cycle: Nanos,
    /// If set, new frames are spread over blocks of this length, so that no gate stays closed for long.
    pub spacing: Option<Nanos>,
    /// For each stream that has had to give way to one of higher utility, that one.
    pub displaced_by: BTreeMap<StreamId, StreamId>,
    ports: Vec<Port>,
    /// Each stream's copies; none while it is not admitted.
    bookings: ByStream<Vec<Booking<'a>>>,
    cost: Cost,
    /// Each port's part of the loss, and the ports where that is out of date.
    losses: Vec<Option<i128>>,
    stale: Vec<LinkId>,
}

impl<'a> Timetable<'a> {
    pub fn new(routing: &'a Routing<'a>) -> Self {
        let network = routing.network;
        let problem = routing.problem;
        let cycle = problem.cycle();
        let gated_talkers = problem.gated_talkers();
        let port = |link: LinkId| {
            let node = network.link(link).from;
            Port::new(routing, link, cycle, network.is_switch(node) || gated_talkers.contains(&node))
        };
        let forgone = problem.streams.iter().map(|stream| stream.utility.weight()).sum();
        Self {
            routing,
            cycle,
            spacing: None,
            displaced_by: BTreeMap::new(),
            ports: network.links().map(port).collect(),
            bookings: vec![Vec::new(); problem.streams.len()].into(),
            cost: Cost { forgone, rejected: problem.streams.len(), loss: 0 },
            losses: vec![Some(0); network.links().len()],
            stale: Vec::new(),
        }
    }

    pub fn stream(&self, index: StreamId) -> &'a Stream {
        &self.routing.problem.streams[index]
    }

    pub fn has_all(&self, streams: &[StreamId]) -> bool {
        streams.iter().all(|&index| self.has(index))
    }

    pub fn port(&self, link: LinkId) -> &Port {
        &self.ports[link.index()]
    }

    pub fn bookings(&self, index: StreamId) -> &[Booking<'a>] {
        &self.bookings[index]
    }

    pub fn has(&self, index: StreamId) -> bool {
        !self.bookings[index].is_empty()
    }

    pub fn rejected(&self) -> usize {
        self.cost.rejected
    }

    pub fn forgone(&self) -> u64 {
        self.cost.forgone
    }

    pub fn weight(&self, index: StreamId) -> u64 {
        self.stream(index).utility.weight()
    }

    /// The first and last offset for the next frame of the stream's last copy, if no gate holds it.
    /// A message's frames must stay close to those that it has already.
    pub fn window(&self, index: StreamId, route: &Route) -> Window {
        let stream = self.stream(index);
        let (mut first, mut last) = route.window(stream);
        if stream.is_message {
            for passage in self.bookings[index].last().into_iter().flat_map(|copy| &copy.passages) {
                first = first.max(passage.offset + route.latency_with(&passage.holds) - stream.max_latency);
                last = last.min(passage.offset + stream.max_latency - route.latency);
            }
        }
        if stream.follows_its_first_copy() {
            self.member_window(index, route, (first, last))
        } else {
            (first, last)
        }
    }

    /// When in the period a stream's last frame has arrived. The latest of all is the flowspan.
    pub fn arrival(&self, index: StreamId) -> Option<Nanos> {
        let copies = self.bookings(index).iter();
        let frames = copies.flat_map(|copy| copy.passages.iter().map(|passage| (copy.route, passage)));
        let stream = self.stream(index);
        let in_first_part =
            frames.filter(|(_, passage)| stream.parts == 1 || passage.offset < stream.part().start_of(1));
        in_first_part.map(|(route, passage)| passage.offset + route.latency_with(&passage.holds)).max()
    }

    /// Whether the frames of the stream's last copy keep the bounds that concern them together.
    pub fn keeps_joint_bounds(&self, index: StreamId) -> bool {
        let stream = self.stream(index);
        let Booking { route, passages, .. } = self.last_copy(index);
        let rows = passages.iter().map(|passage| &passage.holds[..]);
        let is_in_time = |message: &[Passage]| {
            let sent = message.iter().map(|passage| passage.offset).min().unwrap_or_default();
            let latency = |passage: &Passage| passage.offset + route.latency_with(&passage.holds) - sent;
            message.iter().all(|passage| latency(passage) <= stream.max_latency)
        };
        stream.max_jitter.is_none_or(|most| route.jitter(rows) <= most)
            && (!stream.is_message || passages.chunks(stream.frames).all(is_in_time))
            && (!stream.follows_its_first_copy() || self.are_members_in_step(index))
    }

    pub fn cost(&mut self) -> Cost {
        while let Some(link) = self.stale.pop() {
            self.appraise(link);
        }
        self.cost
    }

    /// Brings [`Port::useless`] up to date along a route, where entries are short.
    pub fn refresh(&mut self, route: &Route) {
        for hop in &route.hops {
            if self.port(hop.link).needs_appraisal() {
                self.appraise(hop.link);
            }
        }
    }

    fn appraise(&mut self, link: LinkId) {
        if self.losses[link.index()].is_none() {
            self.cost.loss += *self.losses[link.index()].insert(self.ports[link.index()].appraise());
        }
    }

    /// The part of the loss that other traffic bears.
    pub fn bandwidth_loss(&mut self) -> i128 {
        self.cost();
        self.losses.iter().flatten().sum()
    }

    /// Begins another copy of a stream. [`Self::add`] books its frames.
    pub fn open(&mut self, index: StreamId, route: &'a Route, queue: u8) {
        if !self.has(index) {
            self.cost.rejected -= 1;
            self.cost.forgone -= self.weight(index);
        }
        self.bookings[index].push(Booking { route, queue, passages: Vec::new() });
    }

    /// Books a frame of the stream's last copy, which must fit.
    pub fn add(&mut self, index: StreamId, passage: Passage) {
        let route = self.last_copy(index).route;
        for (at, hop) in route.hops.iter().enumerate() {
            let stay = self.last_copy(index).stay(index, at, &passage);
            self.touch(hop.link).reserve(stay);
        }
        self.add_unreserved(index, passage);
    }

    /// The same, but its ports know nothing of it until [`Self::reserve_scope`].
    pub fn add_unreserved(&mut self, index: StreamId, passage: Passage) {
        self.cost.loss += self.slowness(self.last_copy(index).route, &passage);
        if let Some(copy) = self.bookings[index].last_mut() {
            copy.passages.push(passage);
        }
    }

    /// Reserves all booked frames on the ports of the routing's scope, which must have none yet.
    pub fn reserve_scope(&mut self) {
        let Some(scope) = &self.routing.scope else { return };
        let mut stays: BTreeMap<LinkId, Vec<Stay>> =
            scope.links.iter().map(|&link| (link, Vec::new())).collect();
        for (index, copies) in self.bookings.iter_enumerated() {
            for copy in copies {
                for (at, hop) in copy.route.hops.iter().enumerate() {
                    let Some(stays) = stays.get_mut(&hop.link) else { continue };
                    stays.extend(copy.passages.iter().map(|passage| copy.stay(index, at, passage)));
                }
            }
        }
        for (link, stays) in stays {
            self.touch(link).reserve_all(&stays);
        }
    }

    /// Books a frame in each part of its period, with any holds that the stream's `max_jitter` needs. Returns whether there
    /// is room for all that.
    fn add_to_each_part(&mut self, index: StreamId, mut passage: Passage) -> bool {
        let stream = self.stream(index);
        let route = self.last_copy(index).route;
        if route.is_dejittered {
            route.dejitter(&mut passage.holds);
        }
        for start in stream.part_starts(stream.period).skip(1) {
            let later = Passage { offset: passage.offset + start, ..passage.clone() };
            if !self.fits(index, &later) {
                return false;
            }
            self.add(index, later);
        }
        if (route.is_dejittered || stream.parts > 1) && !self.fits(index, &passage) {
            return false;
        }
        self.add(index, passage);
        true
    }

    /// Whether a frame of the stream's last copy meets no other, and its ports can hold it.
    pub fn fits(&self, index: StreamId, passage: &Passage) -> bool {
        let entries = 2 * (self.cycle.0 / passage.period.0) as isize;
        self.last_copy(index).route.hops.iter().enumerate().all(|(at, hop)| {
            let Stay { slot: stay, earliest, .. } = self.last_copy(index).stay(index, at, passage);
            let port = self.port(hop.link);
            stay.end - stay.start <= passage.period
                && port.lane(stay.queue).obstacle(stay.start, stay.end, passage.period).is_none()
                && port.wire.obstacle(earliest, stay.end, passage.period).is_none()
                && (!stay.is_held || port.spare_entries() >= entries)
        })
    }

    /// Calls `found` for each reservation that a frame which is never held could meet at an offset in
    /// `window`: with the first offset that meets it, the first that is past it, and its owner.
    pub fn in_the_way(
        &self,
        index: StreamId,
        route: &Route,
        window: Window,
        mut found: impl FnMut(Window, StreamId),
    ) {
        let stream = self.stream(index);
        for hop in &route.hops {
            for lap in stream.part_starts(self.cycle) {
                let start = lap + hop.earliest;
                let end = lap + hop.latest + hop.length;
                let slots = self.port(hop.link).wire.slots_after(window.0 + start);
                for slot in slots.take_while(|slot| slot.start < window.1 + end) {
                    found((slot.start - end + Nanos(1), slot.end - start), slot.owner);
                }
            }
        }
    }

    /// Takes a stream out, and returns what [`Self::restore`] needs to put it back.
    pub fn cancel(&mut self, index: StreamId) -> Vec<Booking<'a>> {
        if self.has(index) {
            self.cost.rejected += 1;
            self.cost.forgone += self.weight(index);
        }
        let copies = std::mem::take(&mut self.bookings[index]);
        for Booking { route, passages, .. } in copies.iter().filter(|copy| !copy.passages.is_empty()) {
            for hop in route.hops.iter() {
                self.touch(hop.link).release(index);
            }
            self.cost.loss -= passages.iter().map(|passage| self.slowness(route, passage)).sum::<i128>();
        }
        copies
    }

    pub fn restore(&mut self, index: StreamId, copies: Vec<Booking<'a>>) {
        for Booking { route, queue, passages } in copies {
            self.open(index, route, queue);
            for passage in passages {
                self.add(index, passage);
            }
        }
    }

    /// The same where other streams may have come since. Returns whether there was room.
    pub fn try_restore(&mut self, index: StreamId, copies: &[Booking<'a>]) -> bool {
        for copy in copies {
            self.open(index, copy.route, copy.queue);
            for passage in &copy.passages {
                if !self.fits(index, passage) {
                    self.cancel(index);
                    return false;
                }
                self.add(index, passage.clone());
            }
        }
        true
    }

    pub fn streams(&self) -> BTreeMap<StreamId, Vec<Scheduled>> {
        let admitted = self.bookings.iter_enumerated().filter(|(_, copies)| !copies.is_empty());
        admitted
            .map(|(i, copies)| (i, copies.iter().map(|copy| copy.decisions(self.stream(i))).collect()))
            .collect()
    }

    pub fn gcls(&self) -> BTreeMap<LinkId, Vec<GclEntry>> {
        let ports = self.routing.network.links().zip(&self.ports);
        let gated = ports.filter(|(_, port)| port.weight > 0 && !port.wire.slots().is_empty());
        let mut gcls: BTreeMap<_, _> = gated.map(|(link, port)| (link, gcl::build(port))).collect();
        if let Some(scope) = &self.routing.scope {
            let untouched = scope.gcls.iter().filter(|(link, _)| !scope.links.contains(link));
            gcls.extend(untouched.map(|(&link, gcl)| (link, gcl.clone())));
        }
        gcls
    }

    fn last_copy(&self, index: StreamId) -> &Booking<'a> {
        self.bookings[index].last().expect("a copy is opened before its frames are booked")
    }

    fn touch(&mut self, link: LinkId) -> &mut Port {
        if let Some(loss) = self.losses[link.index()].take() {
            self.cost.loss -= loss;
            self.stale.push(link);
        }
        &mut self.ports[link.index()]
    }

    /// Only differences matter, so the route's whole latency can stand for what a detour adds.
    fn slowness(&self, route: &Route, passage: &Passage) -> i128 {
        let weight = if self.routing.problem.objective == Objective::Latency {
            DOMINANT_WEIGHT
        } else {
            LATENCY_WEIGHT
        };
        weight
            * i128::from(route.latency_with(&passage.holds).0)
            * i128::from(self.cycle.0 / passage.period.0)
    }
}

impl<'a> AsMut<Timetable<'a>> for Timetable<'a> {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}

/// Books every frame of every copy where `find` says, or nothing. The last copy takes `queue`, and
/// the one before it the queue above, so that they can pass each other.
pub fn book<'a, T: AsMut<Timetable<'a>>>(
    owner: &mut T,
    index: StreamId,
    routes: &'a [Route],
    queue: u8,
    mut find: impl FnMut(&mut T, &'a Route) -> Option<Passage>,
) -> bool {
    let queues = &owner.as_mut().routing.queues;
    let rank = queues.iter().position(|&usable| usable == queue).unwrap_or(0);
    for (route, above) in routes.iter().zip((0..routes.len()).rev()) {
        let queue = owner.as_mut().routing.queues[rank.saturating_sub(above)];
        owner.as_mut().open(index, route, queue);
        let has_all_frames = (0..owner.as_mut().stream(index).frames_a_part()).all(|_| {
            find(owner, route).is_some_and(|passage| owner.as_mut().add_to_each_part(index, passage))
        });
        if !has_all_frames || !owner.as_mut().keeps_joint_bounds(index) {
            owner.as_mut().cancel(index);
            return false;
        }
    }
    true
}

impl Booking<'_> {
    /// A frame's time in its queue at one hop. `index` is the stream's.
    fn stay(&self, index: StreamId, hop: usize, passage: &Passage) -> Stay {
        let visit = self.route.visit(hop, &passage.holds);
        let slot = Slot {
            start: visit.queued,
            opens: visit.latest,
            end: visit.latest + self.route.hops[hop].length,
            owner: index,
            queue: self.queue,
            is_held: visit.is_held,
        };
        Stay {
            slot: slot.shifted(passage.offset),
            earliest: passage.offset + visit.earliest,
            period: passage.period,
        }
    }

    /// How long its frames wait at gates, in all.
    pub fn waiting(&self) -> Nanos {
        self.passages.iter().map(|passage| self.route.latency_with(&passage.holds) - self.route.latency).sum()
    }

    fn decisions(&self, stream: &Stream) -> Scheduled {
        let mut passages: Vec<&Passage> = self.passages.iter().collect();
        passages.sort_by_key(|passage| passage.offset);
        let row =
            |passage: &&Passage| (0..self.route.hops.len()).map(|hop| *passage.holds.get(hop)?).collect();
        let is_ever_held = passages.iter().any(|passage| passage.holds.iter().any(Option::is_some));
        Scheduled {
            period: Some(stream.period),
            size: Some(stream.size),
            priority: self.queue,
            offsets: passages.iter().take(stream.frames).map(|passage| passage.offset).collect(),
            links: self.route.links(),
            holds: if is_ever_held { passages.iter().map(row).collect() } else { Vec::new() },
        }
    }
}
