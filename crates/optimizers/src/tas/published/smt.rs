//! The constraints of Craciunas et al., for a few streams beside those that are booked.
//!
//! Each frame has, at each port, the times at which it is queued (`q`), may need the wire (`w`) and
//! starts at the earliest (`e`) and latest (`l`), and a flag for whether a gate holds it (`h`).

use std::collections::BTreeMap;
use std::fmt::Write;

use treegate_model::network::{LinkId, Nanos};

use super::z3::{Answer, Z3};
use crate::effort::Effort;
use crate::tas::lane::{Lane, merged};
use crate::tas::route::Route;
use crate::tas::timetable::Timetable;
use crate::tas::{Scheduled, Stream, StreamId, TOP_QUEUE, gcd, keep};

/// One question may take this share of the time that is left.
const QUESTION_SHARE: f64 = 0.25;

/// Books all of `streams` or none. `None` means that Z3 has run out of time.
pub fn book(
    z3: &mut Z3,
    timetable: &mut Timetable,
    streams: &[StreamId],
    effort: Effort,
) -> Result<Option<bool>, String> {
    let copies =
        || streams.iter().flat_map(|&index| timetable.usual(index).iter().map(move |route| (index, route)));
    let copies = Vec::from_iter(copies());
    let mut formula = Formula::default();
    for &(index, route) in copies.iter() {
        formula.copy(timetable, timetable.stream(index), route);
    }
    let limit = effort.time_left().unwrap_or_default().mul_f64(QUESTION_SHARE);
    let mut ask = |may_wait: bool| {
        z3.solve(&format!("(define-const waits Bool {may_wait})\n{}", formula.script), &formula.wanted, limit)
    };
    // With no objective, Z3 would hold frames for no reason, and so fill the queues.
    let answer = ask(false)
        .and_then(|answer| if matches!(answer, Answer::Unsatisfiable) { ask(true) } else { Ok(answer) });
    let mut values = match answer {
        Ok(Answer::Values(values)) => values.into_iter().map(Nanos),
        Ok(Answer::Unsatisfiable) => return Ok(Some(false)),
        Err(cause) if !effort.is_over() => return Err(format!("Z3 has failed: {cause}")),
        _ => return Ok(None),
    };
    // The formula knows nothing of GCL sizes, so booking can still fail.
    let fits = copies.into_iter().all(|(index, route)| {
        let mut copy = Scheduled { links: route.links(), ..Scheduled::default() };
        copy.priority = values.next().unwrap_or_default().0 as u8;
        for _ in 0..timetable.stream(index).frames {
            copy.offsets.extend(values.next());
            copy.holds.push(
                values.by_ref().take(route.hops.len()).map(|hold| (hold.0 > 0).then_some(hold)).collect(),
            );
        }
        keep::book_copy(timetable, index, &copy, route).is_ok()
    });
    for &index in streams.iter().filter(|_| !fits) {
        _ = timetable.cancel(index);
    }
    Ok(Some(fits))
}

/// One frame at one port. `id` ends the names of its variables.
#[derive(Clone)]
struct Visit {
    id: usize,
    queue: String,
    length: i64,
    period: i64,
    /// No time of it is outside these.
    range: (i64, i64),
}

/// An SMT-LIB script in the making, with the terms whose values make the schedule.
#[derive(Default)]
struct Formula {
    script: String,
    /// For each copy its queue, and for each of its frames the offset and each hop's hold, or 0.
    wanted: Vec<String>,
    ports: BTreeMap<LinkId, Vec<Visit>>,
    names: usize,
}

/// SMT-LIB has no negative numerals.
fn number(value: i64) -> String {
    if value < 0 { format!("(- {})", -value) } else { value.to_string() }
}

impl Formula {
    fn require(&mut self, condition: String) {
        _ = writeln!(self.script, "(assert {condition})");
    }

    fn integer(&mut self, least: i64, most: i64) -> String {
        self.names += 1;
        let name = format!("x{}", self.names);
        _ = writeln!(self.script, "(declare-const {name} Int)(assert (<= {least} {name} {most}))");
        self.wanted.push(name.clone());
        name
    }

    fn copy(&mut self, timetable: &Timetable, stream: &Stream, route: &Route) {
        let lowest = timetable.routing.queues.last().copied().unwrap_or(TOP_QUEUE);
        let queue = self.integer(lowest.into(), TOP_QUEUE.into());
        let mut before = "0".to_owned();
        for shaped in (lowest..TOP_QUEUE).filter(|queue| !timetable.routing.queues.contains(queue)) {
            self.require(format!("(distinct {queue} {shaped})"));
        }
        for _ in 0..stream.frames {
            let offset = self.integer(stream.release.0.0, stream.release.1.0);
            self.require(format!("(<= {before} {offset})"));
            for (hop, id) in route.hops.iter().zip(self.journey(stream, route, &offset, &queue)) {
                let range = (-hop.lead.0, (stream.deadline + hop.length).0);
                let visit =
                    Visit { id, queue: queue.clone(), length: hop.length.0, period: stream.period.0, range };
                let port = timetable.port(hop.link);
                self.keep_off(&visit, &port.wire, 'w', "false");
                for lower in lowest..TOP_QUEUE {
                    self.keep_off(&visit, port.lane(lower), 'q', &format!("(distinct {queue} {lower})"));
                }
                for other in self.ports.get(&hop.link).cloned().unwrap_or_default() {
                    self.keep_apart(&visit, &other);
                }
                self.ports.entry(hop.link).or_default().push(visit);
            }
            before = offset;
        }
    }

    /// The flow and end-to-end constraints of one frame. Returns the id of each visit.
    fn journey(&mut self, stream: &Stream, route: &Route, offset: &str, queue: &str) -> Vec<usize> {
        let ids: Vec<usize> = (self.names + 1..).take(route.hops.len()).collect();
        self.names += ids.len();
        for (hop, i) in route.hops.iter().zip(&ids) {
            for time in "qwel".chars() {
                _ = write!(self.script, "(declare-const {time}{i} Int)");
            }
            _ = writeln!(self.script, "(declare-const h{i} Bool)");
            self.wanted.push(format!("(ite h{i} (- l{i} {offset}) 0)"));
            let Some(parent) = hop.parent else {
                self.require(format!("(and (not h{i}) (= {offset} q{i} w{i} e{i} l{i}))"));
                continue;
            };
            let before = &route.hops[parent];
            let p = ids[parent];
            let arrives = format!("(+ e{p} {})", (hop.earliest - before.earliest).0);
            let has_arrived = format!("(+ l{p} {})", (hop.latest - before.latest).0);
            let held = format!(
                "(and waits (= e{i} l{i}) (> l{i} {has_arrived}) (= q{i} (- {arrives} {})))",
                hop.lead.0
            );
            self.require(format!("(ite h{i} {held} (and (= q{i} e{i} {arrives}) (= l{i} {has_arrived})))"));
            self.require(format!("(= w{i} (ite (= {queue} {TOP_QUEUE}) q{i} e{i}))"));
            self.require(format!("(<= (+ l{i} {}) (+ q{i} {}))", hop.length.0, stream.period.0));
            if let Some(delivery) = hop.delivery {
                self.require(format!("(<= l{i} {})", (stream.deadline - delivery).0));
                self.require(format!("(<= l{i} (+ {offset} {}))", (stream.max_latency - delivery).0));
            }
        }
        ids
    }

    /// From its time `from` on, a visit meets nothing that is booked in `lane`, unless `excuse` holds.
    fn keep_off(&mut self, visit: &Visit, lane: &Lane, from: char, excuse: &str) {
        let Visit { id, length, period, range, .. } = *visit;
        let folded = lane.slots().iter().flat_map(|slot| {
            let first = range.0 + (slot.end.0 - range.0).rem_euclid(period);
            let ends = (0..).map(move |lap| Nanos(first + lap * period));
            ends.map(|end| (end - (slot.end - slot.start), end)).take_while(|(start, _)| start.0 < range.1)
        });
        for (start, end) in merged(folded.collect()) {
            let last = number(start.0 - length);
            let first = number(end.0);
            self.require(format!("(or {excuse} (<= l{id} {last}) (>= {from}{id} {first}))"));
        }
    }

    /// The link constraint, and frame isolation within a queue.
    fn keep_apart(&mut self, a: &Visit, b: &Visit) {
        let step = gcd(a.period, b.period);
        for laps in (a.range.0 - b.range.1).div_euclid(step)..=(a.range.1 - b.range.0).div_euclid(step) {
            let i = a.id;
            let j = b.id;
            let a_first = number(laps * step - a.length);
            let b_first = number(-laps * step - b.length);
            let apart =
                |from: char| format!("(<= (- l{i} {from}{j}) {a_first}) (<= (- l{j} {from}{i}) {b_first})");
            self.require(format!("(or {})", apart('w')));
            self.require(format!("(or (distinct {} {}) {})", a.queue, b.queue, apart('q')));
        }
    }
}
