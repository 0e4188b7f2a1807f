//! The ERS paper's program (Section VII-D), with the constraints of its Section VI.
//!
//! It departs from the printed form in three ways that lose no schedule's bandwidth. The order of
//! two frames is a count of cycles between them, so reservations may run over the cycle's end. One
//! such constraint covers Equations 21, 22 and 25. And a gate that closes before a frame opens no
//! sooner than its latest arrival, so Equations 34 to 36 need no variable.

use std::collections::BTreeMap;

use good_lp::{Expression, Solution, Variable, constraint};
use treegate_model::network::{LinkId, Nanos};

use crate::solver::{Program, Values};
use crate::tas::lane::Slot;
use crate::tas::port::Port;
use crate::tas::route::Route;
use crate::tas::timetable::Timetable;
use crate::tas::{Scheduled, Stream, StreamId, TOP_QUEUE};

/// The program counts microseconds, which keeps its numbers near 1.
pub fn micros(time: Nanos) -> f64 {
    time.0 as f64 / 1000.0
}

pub fn nanos(values: &Values, time: &Expression) -> Nanos {
    Nanos((values.eval(time) * 1000.0).round() as i64)
}

/// One frame of one period at one port.
#[derive(Clone)]
struct Visit {
    /// From when it needs the queue.
    start: Expression,
    /// The earliest and latest start of transmission: t and T.
    earliest: Expression,
    latest: Expression,
    length: Nanos,
    /// z: whether the gate is closed before it. A talker has no gate.
    closed: Option<Variable>,
    /// Bounds on `start` and `latest`.
    range: (Nanos, Nanos),
    /// Its slot in the schedule that the solver starts from.
    known: Option<Slot>,
}

/// One copy of a stream: for each frame of the cycle, its visits along the route.
pub struct Copy<'a> {
    pub stream: StreamId,
    pub route: &'a Route,
    frames: Vec<Vec<Visit>>,
}

/// The program, with the variables that a schedule is read from.
pub struct Model<'a> {
    pub program: Program,
    pub copies: Vec<Copy<'a>>,
    /// The integers' values in the schedule that the solver starts from.
    pub start: Values,
}

impl<'a> Model<'a> {
    /// Adds `streams` to `kept`. `found` is a schedule to start from, in which none of them waits.
    pub fn new(kept: &Timetable<'a>, streams: &[StreamId], found: &Timetable<'a>) -> Self {
        let mut model = Self { program: Program::default(), copies: Vec::new(), start: Values::new() };
        for &index in streams {
            for (copy, route) in kept.routing.routes(index).iter().enumerate() {
                let passages = found.bookings(index).get(copy).into_iter().flat_map(|copy| &copy.passages);
                let mut known: Vec<Nanos> = passages.map(|passage| passage.offset).collect();
                known.sort();
                let frames = model.frames(kept.stream(index), route, kept.cycle, &known);
                model.copies.push(Copy { stream: index, route, frames });
            }
        }
        let mut ports: BTreeMap<LinkId, Vec<Visit>> = BTreeMap::new();
        for Copy { route, frames, .. } in &model.copies {
            for (hop, visit) in frames.iter().flat_map(|visits| route.hops.iter().zip(visits)) {
                ports.entry(hop.link).or_default().push(visit.clone());
            }
        }
        for (link, mut visits) in ports {
            let port = kept.port(link);
            visits.extend(port.wire.slots().iter().map(|&slot| model.fixed(slot, port)));
            model.port(port, &visits, found.port(link));
        }
        model
    }

    /// Equations 14 to 16 and 23.
    fn frames(&mut self, stream: &Stream, route: &Route, cycle: Nanos, known: &[Nanos]) -> Vec<Vec<Visit>> {
        let (first, last) = route.window(stream);
        let offsets: Vec<Variable> =
            (0..stream.frames).map(|_| self.program.real(micros(first), micros(last))).collect();
        for &[before, after] in offsets.array_windows() {
            self.program.require(constraint!(before <= after));
        }
        let laps = cycle.laps(stream.period);
        let frames = laps.flat_map(|lap| (0..stream.frames).map(move |frame| (lap, frame)));
        frames
            .map(|(lap, frame)| self.journey(stream, route, lap, offsets[frame], known.get(frame).copied()))
            .collect()
    }

    /// Equations 17 to 20 and 31 to 36.
    fn journey(
        &mut self,
        stream: &Stream,
        route: &Route,
        lap: Nanos,
        offset: Variable,
        known: Option<Nanos>,
    ) -> Vec<Visit> {
        let sent = offset + micros(lap);
        let (first, last) = route.window(stream);
        let mut visits: Vec<Visit> = Vec::new();
        for hop in &route.hops {
            let slot = Slot {
                start: hop.earliest,
                opens: hop.latest,
                end: hop.latest + hop.length,
                owner: StreamId::default(),
                queue: TOP_QUEUE,
                is_held: false,
            };
            let known = known.map(|offset| slot.shifted(lap + offset));
            let length = hop.length;
            let Some(parent) = hop.parent else {
                let start = sent.clone();
                let earliest = sent.clone();
                let latest = sent.clone();
                visits.push(Visit {
                    start,
                    earliest,
                    latest,
                    length,
                    closed: None,
                    range: (lap + first, lap + last),
                    known,
                });
                continue;
            };
            let before = &route.hops[parent];
            let visit = &visits[parent];
            let arrives = visit.earliest.clone() + micros(hop.earliest - before.earliest);
            let has_arrived = visit.latest.clone() + micros(hop.latest - before.latest);
            let range =
                (lap + first + hop.earliest - hop.lead, lap + stream.deadline.min(last + stream.max_latency));
            let [earliest, latest] = [(); 2].map(|()| self.program.real(micros(range.0), micros(range.1)));
            let closed = self.program.integer(0, 1);
            let wait = micros(range.1 - range.0);
            for (start, arrival) in [(earliest, &arrives), (latest, &has_arrived)] {
                self.program.require(constraint!(start >= arrival.clone()));
                self.program.require(constraint!(start <= arrival.clone() + wait * closed));
            }
            self.program.require(constraint!(earliest <= latest));
            self.program
                .require(constraint!(latest - earliest <= micros(hop.latest - hop.earliest) * (1 - closed)));
            if let Some(delivery) = hop.delivery {
                self.program.require(constraint!(latest <= micros(lap + stream.deadline - delivery)));
                self.program
                    .require(constraint!(latest <= sent.clone() + micros(stream.max_latency - delivery)));
            }
            let start = arrives - micros(hop.lead) * closed;
            let earliest = earliest.into();
            let latest = latest.into();
            visits.push(Visit { start, earliest, latest, length, closed: Some(closed), range, known });
        }
        visits
    }

    /// A reservation of a stream that stays where it is.
    fn fixed(&mut self, slot: Slot, port: &Port) -> Visit {
        let [start, earliest, latest] = [slot.start, slot.opens, slot.opens].map(|time| micros(time).into());
        let closed = (!port.is_talkers).then(|| self.program.integer(0, 1));
        Visit {
            start,
            earliest,
            latest,
            length: slot.end - slot.opens,
            closed,
            range: (slot.start, slot.opens),
            known: Some(slot),
        }
    }

    /// Equations 21, 22, 25 to 30, 37 and 38.
    fn port(&mut self, port: &Port, visits: &[Visit], found: &Port) {
        let cycle = micros(port.cycle);
        let released = self.gates(port, visits, found);
        let separate = |program: &mut Program, a: &Visit, b: usize, cycles: Expression| {
            let clear = a.latest.clone() + micros(a.length) - cycle * cycles;
            program.require(constraint!(clear.clone() <= visits[b].start.clone()));
            if let Some(released) = released.get(b) {
                program.require(constraint!(clear + released.clone() <= visits[b].latest.clone()));
            }
        };
        for (i, a) in visits.iter().enumerate() {
            separate(&mut self.program, a, i, 1.into());
            for (j, b) in visits.iter().enumerate().skip(i + 1) {
                // The cycles to add to `b` for it to be the next after `a`.
                let least = -(b.range.1 - a.range.0 - a.length).0.div_euclid(port.cycle.0);
                let most = (a.range.1 - b.range.0 - b.length).0.div_euclid(port.cycle.0) + 1;
                let cycles = self.program.integer(least, most.max(least));
                let known = a.known.zip(b.known).map(|(a, b)| -(b.start - a.end).0.div_euclid(port.cycle.0));
                self.start.insert(cycles, known.unwrap_or(least) as f64);
                separate(&mut self.program, a, j, cycles.into());
                separate(&mut self.program, b, i, 1 - cycles);
            }
        }
    }

    /// For each visit, how long the gate is closed before it; nothing at a talker.
    fn gates(&mut self, port: &Port, visits: &[Visit], found: &Port) -> Vec<Expression> {
        let cycle = micros(port.cycle);
        let mut openings = found.windows().0;
        openings.truncate(port.spare_entries().max(0) as usize / 2);
        let mut released = Vec::new();
        let mut closings = Expression::default();
        let mut busy = Expression::default();
        for (visit, closed) in visits.iter().filter_map(|visit| Some((visit, visit.closed?))) {
            let usable = self.program.real(0.0, cycle);
            self.program.require(constraint!(usable <= cycle * closed));
            self.program.objective += port.weight as f64 * usable;
            released.push(usable + micros(port.guard_band) * closed);
            closings += closed;
            busy += visit.latest.clone() - visit.earliest.clone() + micros(visit.length);
            let is_opening = |slot: Slot| {
                openings.iter().any(|&(start, end)| {
                    (end - slot.opens).0 % port.cycle.0 == 0 && end - start > port.guard_band
                })
            };
            self.start.insert(closed, visit.known.is_some_and(is_opening).into());
        }
        if !released.is_empty() {
            self.program.require(constraint!(2 * closings <= port.spare_entries() as f64));
            self.program.require(constraint!(busy + released.iter().cloned().sum::<Expression>() <= cycle));
        }
        released
    }
}

impl Copy<'_> {
    pub fn decisions(&self, stream: &Stream, values: &Values) -> Scheduled {
        let sent = |visits: &[Visit]| nanos(values, &visits[0].latest);
        let holds = |visits: &Vec<Visit>| {
            let is_held = |visit: &Visit| visit.closed.is_some_and(|closed| values[&closed] > 0.5);
            visits
                .iter()
                .map(|visit| is_held(visit).then(|| nanos(values, &visit.latest) - sent(visits)))
                .collect()
        };
        Scheduled {
            period: Some(stream.period),
            size: Some(stream.size),
            priority: TOP_QUEUE,
            offsets: self.frames[..stream.frames].iter().map(|visits| sent(visits)).collect(),
            links: self.route.links(),
            holds: self.frames.iter().map(holds).collect(),
        }
    }
}
