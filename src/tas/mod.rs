//! TAS: when talkers send, and when gates open.
//!
//! The model is that of "Efficient Robust Schedules" (ERS). Processing jitter makes every event
//! time an interval, and each frame reserves a queue from its earliest arrival until its latest
//! departure plus the clock error. Reservations never overlap, so no frame meets another in a
//! queue, and a lost frame disturbs no other.
//!
//! `routing` finds each stream's `route`. A scheduler (`search` or `milp`) books frames in a
//! `timetable`, and the gate control lists follow from what each `port` has reserved.

mod cycle;
mod explain;
mod gcl;
mod keep;
mod lane;
mod milp;
mod port;
mod problem;
mod route;
mod routing;
mod search;
mod solution;
mod split;
mod timetable;
mod timing;

use rayon::prelude::*;

use crate::effort::Effort;
use crate::network::{Network, Rejection};
pub use cycle::{MOST_FRAMES, check_cycle, cycle, gcd, lcm};
pub use milp::check_size;
pub use problem::{Model, Problem, Stream};
use routing::Routing;
use search::Means;
pub use solution::{GclEntry, Scheduled, Solution, Streams, windows};
pub use split::Split;
use timetable::Timetable;
pub use timing::Timer;

/// The queue of the streams that never wait. Others may take the queues below it.
pub const TOP_QUEUE: u8 = 7;

/// How streams are scheduled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ejection chains and annealing.
    #[default]
    Search,
    /// The ERS paper's mixed-integer linear program, started from the search's result.
    Milp,
}

/// Admits as many streams as it can, and then leaves as much bandwidth as it can to other traffic.
/// Streams keep their `previous` decisions wherever those still hold.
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
    let placeable = |timetable: &Timetable| -> Vec<usize> {
        let streams = (0..problem.streams.len()).into_par_iter();
        streams.filter(|&index| !timetable.has(index) && routing.usual(index).is_ok()).collect()
    };
    let new = placeable(&kept);

    let (means, share) = if algorithm == Algorithm::Milp { (Means::NoWait, 0.2) } else { (Means::Any, 1.0) };
    let searching = effort.share(share);
    let admission = searching.share(if previous.is_empty() { 0.9 } else { 0.4 });
    let search = search::admit(kept.clone(), &new, means, admission);
    let replan = (!previous.is_empty() && search.rejected() > 0).then(|| {
        let empty = Timetable::new(&routing);
        search::admit(empty.clone(), &placeable(&empty), means, searching.share(0.8)).finish()
    });
    let mut timetable = search.polish(searching).finish();
    let verdict = (algorithm == Algorithm::Milp).then(|| milp::improve(&mut timetable, &kept, &new, effort));

    let reasons = explain::rejections(&timetable, replan.as_ref(), means, effort);
    let rejected =
        reasons.into_iter().map(|(i, reason)| Rejection { name: problem.streams[i].name.clone(), reason });
    Solution {
        cycle: timetable.cycle,
        streams: timetable.streams(),
        rejected: rejected.collect(),
        ports: timetable.gcls(),
        moved,
        verdict,
    }
}
