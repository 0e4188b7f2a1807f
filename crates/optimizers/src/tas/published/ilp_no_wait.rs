//! ILP-NoWait (Dürr and Nayak): the least flowspan, as an integer program over the talkers' offsets.
//!
//! Two frames that share a port rule out an interval of differences between their offsets, again
//! and again with the greatest common divisor of their periods. An integer says between which two
//! of those intervals the difference lies.

use std::collections::BTreeMap;

use good_lp::{Variable, constraint};
use treegate_model::network::{LinkId, Nanos};

use super::Finding;
use crate::effort::Effort;
use crate::solver::{Program, Values};
use crate::tas::lane::merged;
use crate::tas::milp::{check_size, micros, nanos, solve};
use crate::tas::port::Window;
use crate::tas::timetable::{Passage, Timetable, book};
use crate::tas::{StreamId, TOP_QUEUE, gcd};

/// A frame's window on one link, which moves with the variable of its offset.
struct Frame {
    offset: Variable,
    window: Window,
    period: Nanos,
    /// Its offset in the schedule that the solver starts from.
    known: Nanos,
}

pub fn schedule(timetable: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    check_size(timetable.routing)?;
    let mut solved = timetable.clone();
    for index in timetable.by_deadline(streams) {
        timetable.book_without_waits(index, timetable.usual(index));
    }
    timetable.announce(effort);

    let (program, frames, start) = model(&solved, streams, timetable);
    let verdict = solve(program, timetable.has_all(streams).then_some(start), effort, |values| {
        let mut passages = frames.iter().map(|frame| Passage {
            offset: nanos(values, &frame.offset.into()).clamp(frame.window.0, frame.window.1),
            period: frame.period,
            holds: Vec::new(),
        });
        let is_sound = streams.iter().all(|&index| {
            let routes = solved.usual(index);
            book(&mut solved, index, routes, TOP_QUEUE, |solved, _| {
                passages.next().filter(|next| solved.fits(index, next))
            })
        });
        if is_sound {
            *timetable = solved;
        }
        is_sound
    });
    Ok(Some(verdict))
}

/// Also returns the frames, stream by stream, and the integers' values in `found`.
fn model(kept: &Timetable, streams: &[StreamId], found: &Timetable) -> (Program, Vec<Frame>, Values) {
    let mut program = Program::default();
    let mut frames = Vec::new();
    let mut start = Values::new();
    let flowspan = program.real(0.0, micros(Nanos::HOUR));
    program.objective -= flowspan;
    let mut ports: BTreeMap<LinkId, Vec<(usize, Window)>> = BTreeMap::new();
    for &index in streams {
        let stream = kept.stream(index);
        let mut known =
            found.bookings(index).iter().flat_map(|copy| &copy.passages).map(|passage| passage.offset);
        for route in kept.usual(index).iter().flat_map(|route| std::iter::repeat_n(route, stream.frames)) {
            let window = route.window(stream);
            let offset = program.real(micros(window.0), micros(window.1));
            program.require(constraint!(offset + micros(route.latency) <= flowspan));
            for hop in &route.hops {
                ports
                    .entry(hop.link)
                    .or_default()
                    .push((frames.len(), (hop.earliest, hop.latest + hop.length)));
            }
            frames.push(Frame {
                offset,
                window,
                period: stream.period,
                known: known.next().unwrap_or_default(),
            });
        }
    }
    // All that is booked already acts as one frame, sent at the start of each cycle.
    let booked = frames.len();
    let zero = Nanos::ZERO;
    frames.push(Frame {
        offset: program.real(0.0, 0.0),
        window: (zero, zero),
        period: kept.cycle,
        known: zero,
    });

    let mut clashes: BTreeMap<(usize, usize), Vec<Window>> = BTreeMap::new();
    for (link, mut visits) in ports {
        visits.extend(kept.port(link).wire.slots().iter().map(|slot| (booked, (slot.start, slot.end))));
        for (at, &(a, first)) in visits.iter().enumerate().filter(|(_, visit)| visit.0 != booked) {
            for &(b, second) in &visits[at + 1..] {
                clashes.entry((a, b)).or_default().push((first.0 - second.1, first.1 - second.0));
            }
        }
    }
    for ((a, b), intervals) in clashes {
        let a = &frames[a];
        let b = &frames[b];
        let step = Nanos(gcd(a.period.0, b.period.0));
        for (from, to) in merged(intervals) {
            let steps_to = |difference: Nanos| (difference - to).0.div_euclid(step.0);
            let steps = program.integer(steps_to(b.window.0 - a.window.1), steps_to(b.window.1 - a.window.0));
            start.insert(steps, steps_to(b.known - a.known) as f64);
            let rest = b.offset - a.offset - micros(step) * steps;
            program.require(constraint!(rest.clone() >= micros(to)));
            program.require(constraint!(rest <= micros(from + step)));
        }
    }
    (program, frames, start)
}
