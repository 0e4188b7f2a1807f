//! The exact scheduler: all streams or none, on their usual routes and in one queue.

mod model;

use model::Model;
pub use model::{micros, nanos};

use super::keep;
use super::routing::Routing;
use super::timetable::Timetable;
use crate::effort::Effort;
use crate::solver::{Outcome, Program, Values, Verdict, watch};
use crate::tas::StreamId;

/// Each is an integer variable and four constraints.
const MOST_PAIRS: u128 = 200_000;

/// Refuses a problem whose program would be too large to build.
pub fn check_size(routing: &Routing) -> Result<(), String> {
    let Routing { network, problem, .. } = routing;
    let cycle = problem.cycle();
    let mut frames = vec![0; network.links().len()];
    for (index, stream) in problem.streams.iter_enumerated().filter(|(_, s)| s.shaper.may_be_scheduled()) {
        for hop in routing.routes(index).iter().flat_map(|route| &route.hops) {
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
    streams: &[StreamId],
    effort: Effort,
) -> Verdict {
    let is_whole = found.has_all(streams);
    if streams.is_empty() {
        return Verdict::Optimal;
    }
    if check_size(kept.routing).is_err() {
        return unproven(is_whole);
    }
    let Model { program, copies, start } = Model::new(kept, streams, found);
    solve(program, is_whole.then_some(start), effort, |values| {
        let mut solved = kept.clone();
        let is_sound = copies.iter().all(|copy| {
            let decisions = copy.decisions(kept.stream(copy.stream), values);
            keep::book_copy(&mut solved, copy.stream, &decisions, copy.route).is_ok()
        });
        if is_sound && (!is_whole || solved.bandwidth_loss() < found.bandwidth_loss()) {
            *found = solved;
        }
        is_sound
    })
}

/// Runs the solver, from `start` if a schedule of all streams is known. `book` takes the solver's values, and
/// returns whether they keep every rule once they are rounded to nanoseconds. If not, nothing is proved.
pub fn solve(
    program: Program,
    start: Option<Values>,
    effort: Effort,
    book: impl FnOnce(&Values) -> bool,
) -> Verdict {
    let is_whole = start.is_some();
    let (values, verdict) = match watch(program, start, effort) {
        Outcome::Optimal(values) => (values, Verdict::Optimal),
        Outcome::Feasible(values, gap) => (values, Verdict::Feasible { gap }),
        Outcome::Infeasible if !is_whole => return Verdict::Infeasible,
        _ => return unproven(is_whole),
    };
    if book(&values) { verdict } else { unproven(is_whole) }
}

/// The verdict on a schedule that no solver has improved.
fn unproven(is_whole: bool) -> Verdict {
    if is_whole { Verdict::Feasible { gap: None } } else { Verdict::NotFound }
}
