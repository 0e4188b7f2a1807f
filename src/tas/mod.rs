//! TAS: when talkers send, and when gates open.
//!
//! The model is that of "Efficient Robust Schedules" (ERS). Processing jitter makes every event
//! time an interval, and each frame reserves a queue from its earliest arrival until its latest
//! departure plus the clock error. Reservations never overlap, so no frame meets another in a
//! queue, and a lost frame disturbs no other.
//!
//! `routing` finds each stream's `route`. A scheduler (`search`, `milp` or a `published` one) books
//! frames in a `timetable`, and the gate control lists follow from what each `port` has reserved.

mod algorithm;
mod cycle;
mod earliest;
mod explain;
mod gcl;
mod keep;
mod lane;
mod milp;
mod port;
mod problem;
mod published;
mod route;
mod routing;
mod search;
mod solution;
mod split;
mod time_scale;
mod timetable;
mod timing;

use rayon::prelude::*;

use crate::effort::Effort;
use crate::network::{Network, Rejection};
use crate::solver::Verdict;
pub use algorithm::Algorithm;
pub use cycle::{MOST_FRAMES, check_cycle, cycle, gcd, lcm};
pub use problem::{Model, Objective, Policing, Problem, Stream};
use routing::Routing;
use search::Means;
pub use solution::{GclEntry, Scheduled, Solution, Streams};
pub use split::Split;
pub use time_scale::TimeScale;
use timetable::Timetable;
pub use timing::{Timer, relative_latency};

/// The queue of the streams that never wait. Others may take the queues below it.
pub const TOP_QUEUE: u8 = 7;

/// Admits as many streams as it can, and then improves the algorithm's objective. Streams keep their
/// `previous` decisions wherever those still hold.
pub fn solve(
    network: &Network,
    problem: &Problem,
    previous: &Streams,
    algorithm: Algorithm,
    effort: Effort,
) -> Solution {
    let routing = Routing::new(network, problem);
    let old_routes = keep::routes(&routing, previous);
    let (kept, moved) = keep::book(&routing, previous, &old_routes);
    let attempt = attempt(kept, !previous.is_empty(), algorithm, effort);
    let means = algorithm.published().is_none().then(|| means(algorithm));
    let reasons = explain::rejections(&attempt.timetable, attempt.replan.as_ref(), means, effort);
    attempt.into_solution(reasons, moved)
}

/// With no previous plan, and no time spent on why a stream is left out.
pub fn solve_tersely(network: &Network, problem: &Problem, algorithm: Algorithm, effort: Effort) -> Solution {
    let routing = Routing::new(network, problem);
    let attempt = attempt(Timetable::new(&routing), false, algorithm, effort);
    let rejected = (0..problem.streams.len()).filter(|&index| !attempt.timetable.has(index));
    let reasons = rejected.map(|index| (index, String::new())).collect();
    attempt.into_solution(reasons, Vec::new())
}

struct Attempt<'a> {
    timetable: Timetable<'a>,
    /// What a search could do that was free to move a previous plan's streams.
    replan: Option<Timetable<'a>>,
    /// A solver's verdict, or why the scheduler could not run.
    finding: Result<Option<Verdict>, String>,
}

fn means(algorithm: Algorithm) -> Means {
    if algorithm == Algorithm::Milp { Means::NoWait } else { Means::Any }
}

/// The streams that are not booked, and would fit an empty network.
fn placeable(timetable: &Timetable) -> Vec<usize> {
    let streams = (0..timetable.routing.problem.streams.len()).into_par_iter();
    streams.filter(|&index| !timetable.has(index) && timetable.routing.usual(index).is_ok()).collect()
}

fn attempt<'a>(
    mut kept: Timetable<'a>,
    has_previous: bool,
    algorithm: Algorithm,
    effort: Effort,
) -> Attempt<'a> {
    let new = placeable(&kept);
    if let Some(schedule) = algorithm.published() {
        let finding = if new.is_empty() { Ok(None) } else { schedule(&mut kept, &new, effort) };
        return Attempt { timetable: kept, replan: None, finding };
    }
    let for_milp = (algorithm == Algorithm::Milp).then(|| kept.clone());
    let (routing, means, searching) =
        (kept.routing, means(algorithm), effort.share(if for_milp.is_some() { 0.2 } else { 1.0 }));
    let search = search::admit(kept, &new, means, searching.share(if has_previous { 0.4 } else { 0.9 }));
    if search.rejected() == 0 {
        effort.monitor.has_found();
    }
    let replan = (has_previous && search.rejected() > 0).then(|| {
        let empty = Timetable::new(routing);
        search::admit(empty.clone(), &placeable(&empty), means, searching.share(0.8)).finish()
    });
    let mut timetable = search.polish(searching).finish();
    let verdict = for_milp.map(|kept| milp::improve(&mut timetable, &kept, &new, effort));
    Attempt { timetable, replan, finding: Ok(verdict) }
}

impl Attempt<'_> {
    fn into_solution(self, reasons: Vec<(usize, String)>, moved: Vec<Rejection>) -> Solution {
        let Self { timetable, finding, .. } = self;
        let rejected = reasons.into_iter().map(|(index, reason)| Rejection {
            name: timetable.stream(index).name.clone(),
            reason: finding.clone().err().unwrap_or(reason),
        });
        Solution {
            cycle: timetable.cycle,
            streams: timetable.streams(),
            rejected: rejected.collect(),
            ports: timetable.gcls(),
            moved,
            verdict: finding.ok().flatten(),
        }
    }
}
