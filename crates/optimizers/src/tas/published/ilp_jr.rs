//! Joint routing and scheduling as an integer program, for the least sum of latencies.
//!
//! ILP-JR-1 (Falk et al.) allows no waits. ILP-JR-2 (Schweissguth et al.) lets frames wait in one queue,
//! and first drops routes that are much longer than the shortest, which makes its program smaller.
//!
//! A binary variable chooses each stream's route. Two frames that may share a link get an integer as in
//! [`super::ilp_no_wait`], and its constraints bind only if both take that link.

use std::collections::BTreeMap;

use good_lp::{Expression, Variable, constraint};
use treegate_model::network::{LinkId, Nanos};

use super::Finding;
use crate::effort::Effort;
use crate::solver::{Program, Values};
use crate::tas::milp::{check_pairs, micros, nanos, solve};
use crate::tas::route::Route;
use crate::tas::routing::Routing;
use crate::tas::timetable::{Passage, Timetable, book};
use crate::tas::{StreamId, TOP_QUEUE, gcd};

/// ILP-JR-2 keeps the routes with at most this many more links than the usual one.
const MOST_EXTRA_LINKS: usize = 1;

/// Whether frames may wait in queues.
#[derive(Clone, Copy, PartialEq)]
pub enum Variant {
    /// ILP-JR-1.
    NoWait,
    /// ILP-JR-2.
    Queuing,
}

/// One way to route a stream.
struct Choice<'a> {
    /// One for each copy.
    routes: &'a [Route],
    is_taken: Variable,
    /// Copy by copy.
    frames: Vec<Frame>,
}

/// All of its variables are zero unless its choice is taken.
struct Frame {
    offset: Variable,
    /// By hop: how long a gate holds it there.
    waits: Vec<Option<Variable>>,
}

/// A frame's reservation of one link, summed over its stream's choices.
#[derive(Default)]
struct Visit {
    is_made: Expression,
    start: Expression,
    end: Expression,
    period: Nanos,
    /// No reservation ends later, or lasts longer.
    horizon: Nanos,
    longest: Nanos,
    /// Its start in the schedule that the solver starts from, or zero.
    known: Nanos,
}

/// The program, with the variables that routes and times are read from.
#[derive(Default)]
struct Model<'a> {
    program: Program,
    /// Stream by stream.
    choices: Vec<Vec<Choice<'a>>>,
    visits: BTreeMap<LinkId, Vec<Visit>>,
    start: Values,
}

pub fn without_waits(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    schedule(Variant::NoWait, timetable, streams, effort)
}

pub fn with_waits(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    schedule(Variant::Queuing, timetable, streams, effort)
}

/// Refuses a problem whose program would be too large to build.
pub fn check_size(variant: Variant, routing: &Routing) -> Result<(), String> {
    let Routing { network, problem, .. } = routing;
    let mut frames = vec![0; network.links().len()];
    for (index, stream) in problem.streams.iter_enumerated() {
        if stream.shaper.may_be_scheduled() {
            let mut links: Vec<LinkId> =
                choices(variant, routing, index).flatten().flat_map(Route::links).collect();
            links.sort();
            links.dedup();
            for link in links {
                frames[link.index()] += (stream.frames * stream.copies) as u128;
            }
        }
    }
    check_pairs(&frames)
}

fn choices<'a>(variant: Variant, routing: &'a Routing, index: StreamId) -> impl Iterator<Item = &'a [Route]> {
    let links = |routes: &[Route]| routes.iter().map(|route| route.hops.len()).sum::<usize>();
    let most = links(routing.routes(index)) + MOST_EXTRA_LINKS;
    routing.choices(index).filter(move |routes| variant == Variant::NoWait || links(routes) <= most)
}

fn schedule(variant: Variant, timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    check_size(variant, timetable.routing)?;
    let mut solved = timetable.clone();
    for index in timetable.by_deadline(streams) {
        _ = choices(variant, solved.routing, index).any(|routes| timetable.book_without_waits(index, routes));
    }
    timetable.announce(effort);

    let mut model = Model::default();
    for &index in streams {
        model.add_stream(variant, timetable, index);
    }
    model.separate_frames(&solved);
    let verdict = solve(model.program, timetable.has_all(streams).then_some(model.start), effort, |values| {
        let is_sound = streams.iter().zip(&model.choices).all(|(&index, choices)| {
            let taken = choices.iter().find(|choice| values[&choice.is_taken] > 0.5);
            taken.is_some_and(|choice| choice.book(&mut solved, index, values))
        });
        if is_sound {
            *timetable = solved;
        }
        is_sound
    });
    Ok(Some(verdict))
}

impl<'a> Choice<'a> {
    /// Returns whether the solver's values, rounded to nanoseconds, keep every rule.
    fn book(&self, timetable: &mut Timetable<'a>, index: StreamId, values: &Values) -> bool {
        let stream = timetable.stream(index);
        let mut frames = self.frames.iter();
        book(timetable, index, self.routes, TOP_QUEUE, |timetable, route| {
            let frame = frames.next()?;
            let mut holds = vec![None; route.hops.len()];
            for (at, wait) in frame.waits.iter().enumerate() {
                let wait = wait.map_or(Nanos::ZERO, |wait| nanos(values, &wait.into()));
                if wait > Nanos::ZERO {
                    holds[at] = Some(route.visit(at, &holds).latest + wait);
                }
            }
            let offset = nanos(values, &frame.offset.into());
            let latency = route.latency_with(&holds);
            let is_in_time = (stream.release.0..=stream.release.1).contains(&offset)
                && latency <= stream.max_latency.min(stream.deadline - offset);
            Some(Passage { offset, period: stream.period, holds })
                .filter(|passage| is_in_time && timetable.fits(index, passage))
        })
    }
}

impl<'a> Model<'a> {
    /// `found` is the schedule that the solver starts from.
    fn add_stream(&mut self, variant: Variant, found: &Timetable<'a>, index: StreamId) {
        let stream = found.stream(index);
        let mut visits: BTreeMap<(LinkId, usize), Visit> = BTreeMap::new();
        let mut all = Vec::new();
        for routes in choices(variant, found.routing, index) {
            let is_taken = self.program.integer(0, 1);
            let is_known =
                found.bookings(index).first().is_some_and(|copy| std::ptr::eq(copy.route, &routes[0]));
            self.start.insert(is_taken, f64::from(u8::from(is_known)));
            let mut known = found.bookings(index).iter().flat_map(|copy| &copy.passages).filter(|_| is_known);

            let mut frames = Vec::new();
            for route in routes.iter().flat_map(|route| std::iter::repeat_n(route, stream.frames)) {
                let (first, last) = route.window(stream);
                let offset = self.program.real(0.0, micros(last));
                self.program.require(constraint!(offset >= micros(first) * is_taken));
                self.program.require(constraint!(offset <= micros(last) * is_taken));
                let known = known.next().map(|passage| passage.offset);
                let allowance =
                    if variant == Variant::Queuing { route.allowance(stream) } else { Nanos::ZERO };

                let mut waits = Vec::new();
                // By hop: all waits up to its transmission.
                let mut delays: Vec<Expression> = Vec::new();
                for hop in &route.hops {
                    let before = hop.parent.map(|parent| delays[parent].clone()).unwrap_or_default();
                    let may_wait = hop.parent.is_some() && allowance > Nanos::ZERO;
                    let wait = may_wait.then(|| self.program.real(0.0, micros(allowance)));
                    let delay = before.clone() + wait.map(Expression::from).unwrap_or_default();
                    let queued = if may_wait { hop.earliest - hop.lead } else { hop.earliest };
                    let end = hop.latest + hop.length;

                    let visit = visits.entry((hop.link, frames.len())).or_default();
                    visit.is_made += is_taken;
                    visit.start += offset + micros(queued) * is_taken + before;
                    visit.end += offset + micros(end) * is_taken + delay.clone();
                    visit.period = stream.period;
                    visit.horizon = visit.horizon.max(last + end + allowance);
                    visit.longest = visit.longest.max(end - queued + allowance);
                    visit.known += known.map_or(Nanos::ZERO, |offset| offset + queued);

                    if let Some(delivery) = hop.delivery {
                        let latency = micros(hop.latest + delivery) * is_taken + delay.clone();
                        let most = stream.max_latency.min(stream.deadline);
                        self.program.require(constraint!(latency.clone() <= micros(most) * is_taken));
                        self.program
                            .require(constraint!(offset + latency.clone() <= micros(stream.deadline)));
                        self.program.objective -= latency;
                    }
                    waits.push(wait);
                    delays.push(delay);
                }
                frames.push(Frame { offset, waits });
            }
            all.push(Choice { routes, is_taken, frames });
        }
        let taken: Expression = all.iter().map(|choice| choice.is_taken).sum();
        self.program.require(constraint!(taken == 1));
        self.choices.push(all);
        for ((link, _), visit) in visits {
            if visit.longest > visit.period {
                self.program
                    .require(constraint!(visit.end.clone() - visit.start.clone() <= micros(visit.period)));
            }
            self.visits.entry(link).or_default().push(visit);
        }
    }

    /// No two reservations of a link overlap, and none overlaps one that `kept` has.
    fn separate_frames(&mut self, kept: &Timetable) {
        for (link, mut visits) in std::mem::take(&mut self.visits) {
            let new = visits.len();
            visits.extend(kept.port(link).wire.slots().iter().map(|slot| Visit {
                is_made: 1.into(),
                start: micros(slot.start).into(),
                end: micros(slot.end).into(),
                period: kept.cycle,
                horizon: slot.end,
                longest: slot.end - slot.start,
                known: slot.start,
            }));
            for (at, first) in visits[..new].iter().enumerate() {
                for second in &visits[at + 1..] {
                    self.separate(first, second);
                }
            }
        }
    }

    /// Moved by a whole number of steps, `second` lies between `first` and its repetition a step later.
    fn separate(&mut self, first: &Visit, second: &Visit) {
        let step = Nanos(gcd(first.period.0, second.period.0));
        let steps = self.program.integer(-1 - first.horizon.0 / step.0, 1 + second.horizon.0 / step.0);
        self.start.insert(steps, (second.known - first.known).0.div_euclid(step.0) as f64);
        let shift = micros(step) * steps;
        let absent = 2 - first.is_made.clone() - second.is_made.clone();
        let after = second.start.clone() - shift.clone() - first.end.clone();
        let before = first.start.clone() + micros(step) + shift - second.end.clone();
        self.program.require(constraint!(after + micros(first.longest) * absent.clone() >= 0));
        self.program.require(constraint!(before + micros(second.longest) * absent >= 0));
    }
}
