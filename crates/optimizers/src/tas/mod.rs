//! TAS: when talkers send, and when gates open.
//!
//! The model is that of "Efficient Robust Schedules" (ERS). Processing jitter makes every event
//! time an interval, and each frame reserves a queue from its earliest arrival until its latest
//! departure plus the clock error. Reservations never overlap, so no frame meets another in a
//! queue, and a lost frame disturbs no other.
//!
//! `routing` finds each stream's `route`. A scheduler (`search`, `milp` or a `published` one) books
//! frames in a `timetable`, and the gate control lists follow from what each `port` has reserved.
//! Streams that are not scheduled use the time that is left, and `shaping` proves their bounds.
//! `bound` and `cut` say what no schedule can beat.

mod adjust;
mod algorithm;
pub mod bound;
mod budget;
mod cut;
mod demand;
mod earliest;
mod explain;
mod gcl;
mod keep;
mod lane;
mod members;
mod milp;
mod port;
mod published;
mod route;
mod routing;
mod search;
mod shaping;
mod solution;
mod split;
mod subset;
mod timetable;
mod timing;

use std::collections::BTreeMap;

pub use adjust::adjust;
pub use algorithm::Algorithm;
pub use budget::Budget;
pub use cut::Cut;
pub use demand::QueueDemand;
use explain::Explainer;
use rayon::prelude::*;
use routing::Routing;
use search::Means;
use shaping::Admitted;
pub use solution::{
    CreditShaper, Earlier, GclEntry, Scheduled, Shaped, ShapedQueue, ShapedStreams, Solution, Streams, Tree,
    windows,
};
pub use split::Split;
pub use subset::Subset;
use timetable::Timetable;
pub use timing::{Timer, Transit, relative_latency};
use treegate_model::network::{Network, Rejection};
pub use treegate_model::tas::{
    ByStream, MOST_FRAMES, Model, Objective, Policing, Problem, Shaper, Stream, StreamId, TOP_QUEUE,
    TimeScale, Utility, check_cycle, cycle, gcd, lcm,
};

use crate::effort::Effort;
use crate::solver::Verdict;

/// Admits as much utility as it can, and then improves the algorithm's objective. Streams keep their
/// `earlier` decisions wherever those still hold.
pub fn solve(
    network: &Network,
    problem: &Problem,
    earlier: &Earlier,
    algorithm: Algorithm,
    effort: Effort,
) -> Solution {
    let routing = Routing::new(network, problem);
    let old_routes = keep::routes(&routing, &earlier.streams);
    let (kept, mut moved) = keep::book(&routing, &earlier.streams, &old_routes);
    let Attempt { timetable, replan, finding } = attempt(&kept, earlier, algorithm, effort);
    let may_spread = algorithm == Algorithm::Search;
    let admitted = shaping::admit(timetable, &kept, earlier, may_spread, effort);

    let mut reasons = admitted.reasons.clone();
    let mut unscheduled = admitted.left_out();
    unscheduled.retain(|index| !reasons.contains_key(index));
    // A full replan is advised only if the shaped streams keep their bounds beside it too.
    let replan = replan.filter(|_| !unscheduled.is_empty()).map(|timetable| {
        shaping::admit(timetable, &Timetable::new(&routing), &Earlier::default(), may_spread, effort)
    });
    let explainer = Explainer::new(&admitted, replan.as_ref(), algorithm, effort);
    for (index, reason) in explainer.reasons(&unscheduled) {
        let reason = finding.clone().err().unwrap_or(reason);
        let unshaped = admitted.unshaped.get(&index).filter(|&why| *why != reason);
        reasons.insert(index, unshaped.map(|why| format!("{why}; if scheduled, {reason}")).unwrap_or(reason));
    }
    moved.extend(given_way(&admitted, &kept, earlier, &reasons));
    solution(admitted, reasons, moved, finding.ok().flatten())
}

/// With no time spent on why a stream is left out, and with no list of those that have moved.
pub fn solve_tersely(
    network: &Network,
    problem: &Problem,
    earlier: &Earlier,
    algorithm: Algorithm,
    effort: Effort,
) -> Solution {
    let routing = Routing::new(network, problem);
    let old_routes = keep::routes(&routing, &earlier.streams);
    let (kept, _) = keep::book(&routing, &earlier.streams, &old_routes);
    let Attempt { timetable, finding, .. } = attempt(&kept, earlier, algorithm, effort);
    let admitted = shaping::admit(timetable, &kept, earlier, algorithm == Algorithm::Search, effort);
    let reason = finding.clone().err().unwrap_or_default();
    let reasons = admitted.left_out().into_iter().map(|index| (index, reason.clone())).collect();
    solution(admitted, reasons, Vec::new(), finding.ok().flatten())
}

/// What one run of a scheduler has achieved.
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

/// The streams that are to be scheduled, are not booked, and would fit an empty network. One with
/// `shaper: auto` that has been scheduled stays so, since its talker keeps to its times.
fn placeable(timetable: &Timetable, earlier: &Earlier) -> Vec<StreamId> {
    let is_wanted = |index: StreamId| match timetable.stream(index).shaper {
        Shaper::Tas => true,
        Shaper::Auto => earlier.streams.contains_key(&index),
        Shaper::Cbs | Shaper::Priority => false,
    };
    let streams = (0..timetable.routing.problem.streams.len()).into_par_iter().map(StreamId::from);
    streams
        .filter(|&index| is_wanted(index) && !timetable.has(index) && timetable.routing.usual(index).is_ok())
        .collect()
}

fn attempt<'a>(kept: &Timetable<'a>, earlier: &Earlier, algorithm: Algorithm, effort: Effort) -> Attempt<'a> {
    let mut timetable = kept.clone();
    let new = placeable(kept, earlier);
    let mut uneven = new.iter().map(|&index| kept.stream(index)).filter(|stream| stream.parts > 1);
    if let Some(stream) = uneven.next().filter(|_| algorithm != Algorithm::Search) {
        let cause = format!(
            "{} repeats every {}, and only the search takes fractions of a nanosecond",
            stream.name,
            stream.part()
        );
        return Attempt { timetable, replan: None, finding: Err(cause) };
    }
    if let Some(schedule) = algorithm.published() {
        let finding = if new.is_empty() { Ok(None) } else { schedule(&mut timetable, &new, effort) };
        return Attempt { timetable, replan: None, finding };
    }
    let is_milp = algorithm == Algorithm::Milp;
    let has_previous = !earlier.streams.is_empty();
    let means = means(algorithm);
    let searching = effort.share(if is_milp { 0.2 } else { 1.0 });
    let search = search::admit(timetable, &new, means, searching.share(if has_previous { 0.4 } else { 0.9 }));
    if search.rejected() == 0 {
        effort.monitor.has_found();
    }
    let replan = (has_previous && search.rejected() > 0).then(|| {
        let empty = Timetable::new(kept.routing);
        search::admit(empty.clone(), &placeable(&empty, earlier), means, searching.share(0.8)).finish()
    });
    // Beside running shaped streams, the bandwidth that polishing saves is not worth a later replan.
    let search = if earlier.shaped.is_empty() { search.polish(searching) } else { search };
    let mut timetable = search.finish();
    if is_milp {
        let verdict = milp::improve(&mut timetable, kept, &new, effort);
        return Attempt { timetable, replan, finding: Ok(Some(verdict)) };
    }
    let mut timetable = search::displace(timetable, &new, effort);
    timetable.displaced_by.retain(|&index, _| kept.has(index));
    Attempt { timetable, replan, finding: Ok(None) }
}

/// The running streams that could have stayed as they were, but for others. `reasons` are the rejections'.
fn given_way(
    admitted: &Admitted,
    kept: &Timetable,
    earlier: &Earlier,
    reasons: &BTreeMap<StreamId, String>,
) -> Vec<Rejection> {
    let timetable = &admitted.timetable;
    let mut moved = Vec::new();
    for (index, stream) in kept.routing.problem.streams.iter_enumerated() {
        let reason = if kept.has(index) {
            let other = timetable.displaced_by.get(&index);
            other
                .map(|&other| explain::displacement(timetable, other))
                .or_else(|| reasons.get(&index).cloned())
        } else if let Some(before) = earlier.shaped.get(&index) {
            let is_same = |now: &Vec<Shaped>| {
                now.iter()
                    .map(|copy| (copy.priority, &copy.links))
                    .eq(before.iter().map(|copy| (copy.priority, &copy.links)))
            };
            match admitted.shaped.get(&index) {
                Some(now) if is_same(now) => None,
                Some(_) => Some("its links or its queue have changed".to_owned()),
                None => reasons.get(&index).or(admitted.unshaped.get(&index)).cloned(),
            }
        } else {
            None
        };
        moved.extend(reason.map(|reason| Rejection::new(&stream.name, reason)));
    }
    moved
}

fn solution(
    admitted: Admitted,
    reasons: BTreeMap<StreamId, String>,
    moved: Vec<Rejection>,
    verdict: Option<Verdict>,
) -> Solution {
    let Admitted { timetable, shaped, queues, .. } = admitted;
    let rejected =
        reasons.into_iter().map(|(index, reason)| Rejection::new(&timetable.stream(index).name, reason));
    Solution {
        cycle: timetable.cycle,
        streams: timetable.streams(),
        shaped,
        rejected: rejected.collect(),
        ports: timetable.gcls(),
        queues,
        moved,
        verdict,
    }
}
