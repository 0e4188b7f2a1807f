//! The exact scheduler: all streams or none, on their usual routes and in one queue.

mod model;

use super::routing::Routing;
use super::timetable::Timetable;
use super::{Problem, cycle, keep};
use crate::effort::Effort;
use crate::network::Network;
use crate::solver::{Outcome, Verdict, watch};
use model::Model;
pub use model::{micros, nanos};

/// Each is an integer variable and four constraints.
const MOST_PAIRS: u128 = 200_000;

/// Refuses a problem whose program would be too large to build.
pub fn check_size(network: &Network, problem: &Problem) -> Result<(), String> {
    let routing = Routing::new(network, problem);
    let cycle = cycle(&problem.streams);
    let mut frames = vec![0; network.links().len()];
    for (index, stream) in problem.streams.iter().enumerate().filter(|(_, s)| s.shaper.may_be_scheduled()) {
        for hop in routing.usual(index).unwrap_or_default().iter().flat_map(|route| &route.hops) {
            frames[hop.link.index()] += stream.frames as u128 * (cycle.0 / stream.period.0) as u128;
        }
    }
    check_pairs(&frames)
}

/// `frames` has the number that may take each link.
pub fn check_pairs(frames: &[u128]) -> Result<(), String> {
    match frames.iter().map(|&count| count * count.saturating_sub(1) / 2).sum() {
        0..=MOST_PAIRS => Ok(()),
        pairs => Err(format!("the MILP would order {pairs} pairs of frames, and its limit is {MOST_PAIRS}")),
    }
}

/// Adds `streams` to `kept`, and replaces what the search has `found` if the result is no worse.
pub fn improve<'a>(
    found: &mut Timetable<'a>,
    kept: &Timetable<'a>,
    streams: &[usize],
    effort: Effort,
) -> Verdict {
    let is_whole = streams.iter().all(|&index| found.has(index));
    let unproven = if is_whole { Verdict::Feasible { gap: None } } else { Verdict::NotFound };
    if streams.is_empty() {
        return Verdict::Optimal;
    }
    if check_size(kept.routing.network, kept.routing.problem).is_err() {
        return unproven;
    }
    let Model { program, copies, start } = Model::new(kept, streams, found);
    let (values, verdict) = match watch(program, is_whole.then_some(start), effort) {
        Outcome::Optimal(values) => (values, Verdict::Optimal),
        Outcome::Feasible(values, gap) => (values, Verdict::Feasible { gap }),
        Outcome::Infeasible if !is_whole => return Verdict::Infeasible,
        _ => return unproven,
    };
    let mut solved = kept.clone();
    let is_sound = copies.iter().all(|copy| {
        keep::book_copy(
            &mut solved,
            copy.stream,
            &copy.decisions(kept.stream(copy.stream), &values),
            copy.route,
        )
        .is_ok()
    });
    if is_sound && (!is_whole || solved.bandwidth_loss() < found.bandwidth_loss()) {
        *found = solved;
    }
    if is_sound { verdict } else { unproven }
}
