//! Why a stream was left out. A bound, an overloaded link or a cut is a proof; a set of streams is what
//! a search of only those streams could not fit.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rayon::prelude::*;

use super::route::Route;
use super::routing::Routing;
use super::search::{self, Means};
use super::timetable::Timetable;
use super::{Cut, Problem, Stream, keep};
use crate::effort::Effort;
use crate::network::{LinkId, Nanos};

/// A set of rivals takes several searches to find, so only the first few streams get one.
const MOST_SEARCHED: usize = 10;
const MOST_RIVALS: usize = 12;

/// `replan` is what a search could do that was free to move a previous plan's streams. Rivals are
/// looked for only with the `means` of the search.
pub fn rejections(
    timetable: &Timetable,
    rejected: &[usize],
    replan: Option<&Timetable>,
    means: Option<Means>,
    effort: Effort,
) -> Vec<(usize, String)> {
    let streams = 0..timetable.routing.problem.streams.len();
    let replan =
        replan.filter(|replan| streams.clone().all(|index| replan.has(index) || !timetable.has(index)));
    let later_deadlines = later_deadlines(timetable, rejected, effort);
    let cuts = cuts(timetable, rejected);
    let reason = |rank: usize, index: usize| {
        let routes = match timetable.routing.usual(index) {
            Ok(routes) => routes,
            Err(reason) => return reason.to_owned(),
        };
        if let Some(&other) = timetable.displaced_by.get(&index) {
            return displacement(timetable, other);
        }
        if let Some(needed) = later_deadlines.get(&index) {
            let deadline = timetable.stream(index).deadline;
            return format!(
                "no room was found for it before its deadline, which is {deadline} by default; `deadline: {needed}` would fit"
            );
        }
        if replan.is_some_and(|replan| replan.has(index)) {
            return "only a full replan would fit it, which moves streams that are running".to_owned();
        }
        let (link, load) = fullest_link(timetable, index, routes);
        let link = timetable.routing.network.describe(link);
        let cut = cuts.iter().find(|cut| cut.streams.binary_search(&index).is_ok());
        if let Some(cut) = cut.filter(|cut| cut.links.len() > 1 || load <= 1.0) {
            return format!(
                "no routing can carry all streams: the {} that must cross {} need {} of the time there",
                cut.streams.len(),
                cut.describe(timetable.routing.network),
                cut.percent()
            );
        }
        if load > 1.0 {
            return format!(
                "{link} is overloaded: with it, frames and margins need {:.0}% of its time",
                (100.0 * load).max(101.0)
            );
        }
        let may_search = rank < MOST_SEARCHED && !effort.monitor.is_stopped();
        match means.filter(|_| may_search).and_then(|means| rivals(timetable, index, routes, means, effort)) {
            Some(rivals) if rivals.is_empty() => {
                "no schedule was found for it even on an empty network".to_owned()
            }
            Some(rivals) => {
                let names: Vec<&str> = rivals.iter().map(|&rival| &*timetable.stream(rival).name).collect();
                let all = [&rivals[..], &[index]].concat();
                let cause = match fit_without_default_deadlines(timetable, &all, effort) {
                    true => "; they fit with a longer `deadline`, which is the period by default",
                    false => "",
                };
                format!(
                    "no schedule was found for it together with {}, even with no other stream{cause}",
                    names.join(", ")
                )
            }
            None => format!(
                "no room was found for it; its fullest link, {link}, would be {:.0}% full",
                100.0 * load
            ),
        }
    };
    rejected.par_iter().enumerate().map(|(rank, &index)| (index, reason(rank, index))).collect()
}

/// The cuts that the booked and the rejected streams overload together.
fn cuts(timetable: &Timetable, rejected: &[usize]) -> Vec<Cut> {
    let routing = timetable.routing;
    let mut streams: Vec<usize> =
        rejected.iter().copied().filter(|&index| routing.usual(index).is_ok()).collect();
    if streams.is_empty() {
        return Vec::new();
    }
    streams.extend((0..routing.problem.streams.len()).filter(|&index| timetable.has(index)));
    streams.sort_unstable();
    let loads: Vec<f64> = routing.network.links().map(|link| timetable.port(link).load()).collect();
    Cut::find(routing.network, routing.problem, &streams, &loads)
}

/// Why a stream has had to give way to the one at `index`.
pub fn displacement(timetable: &Timetable, index: usize) -> String {
    let stream = timetable.stream(index);
    format!("{} needs its place, and has a higher utility of {}", stream.name, stream.utility)
}

/// Whether a deadline that the user never wrote is shorter than the `max_latency` that they did write.
fn is_cut_short(stream: &Stream) -> bool {
    stream.has_default_deadline && stream.max_latency > stream.deadline
}

fn without_default_deadlines(problem: &Problem) -> Problem {
    let mut problem = problem.clone();
    for stream in problem.streams.iter_mut().filter(|stream| is_cut_short(stream)) {
        stream.deadline = stream.period + stream.max_latency;
    }
    problem
}

/// The streams that only their default deadline keeps out, each with one that would do.
fn later_deadlines(timetable: &Timetable, rejected: &[usize], effort: Effort) -> BTreeMap<usize, Nanos> {
    let mut streams = rejected.to_vec();
    streams.retain(|&index| is_cut_short(timetable.stream(index)) && timetable.routing.usual(index).is_ok());
    if streams.is_empty() {
        return BTreeMap::new();
    }
    let problem = without_default_deadlines(timetable.routing.problem);
    let routing = Routing::new(timetable.routing.network, &problem);
    let booked = timetable.streams();
    let routes = keep::routes(&routing, &booked);
    let arrivals = search::arrivals(keep::book(&routing, &booked, &routes).0, &streams, effort);
    let found = streams.into_iter().zip(arrivals).filter_map(|(index, arrival)| Some((index, arrival?)));
    found.filter(|&(index, arrival)| arrival > timetable.stream(index).deadline).collect()
}

fn fit_without_default_deadlines(timetable: &Timetable, streams: &[usize], effort: Effort) -> bool {
    if !streams.iter().any(|&index| is_cut_short(timetable.stream(index))) {
        return false;
    }
    let problem = without_default_deadlines(timetable.routing.problem);
    search::all_fit(&Routing::new(timetable.routing.network, &problem), streams, Means::Any, effort)
}

/// With the share of the time that it would be reserved if the stream were added.
fn fullest_link(timetable: &Timetable, index: usize, routes: &[Route]) -> (LinkId, f64) {
    let stream = timetable.stream(index);
    let mut loads: BTreeMap<LinkId, Nanos> = BTreeMap::new();
    for hop in routes.iter().flat_map(|route| &route.hops) {
        let booked = || timetable.port(hop.link).wire.slots().iter().map(|slot| slot.end - slot.opens).sum();
        *loads.entry(hop.link).or_insert_with(booked) +=
            hop.length * (stream.frames as i64 * (timetable.cycle.0 / stream.period.0));
    }
    let (link, load) =
        loads.into_iter().max_by_key(|&(link, load)| (load, Reverse(link))).expect("a route has links");
    (link, load.0 as f64 / timetable.cycle.0 as f64)
}

/// Takes the streams that are most in the way, and drops each without which there is still no room.
fn rivals(
    timetable: &Timetable,
    index: usize,
    routes: &[Route],
    means: Means,
    effort: Effort,
) -> Option<Vec<usize>> {
    let mut blocked: BTreeMap<usize, Nanos> = BTreeMap::new();
    for route in routes {
        timetable.in_the_way(index, route, route.window(timetable.stream(index)), |(from, to), owner| {
            *blocked.entry(owner).or_default() += to - from;
        });
    }
    let mut rivals: Vec<usize> = blocked.keys().copied().collect();
    rivals.sort_by_key(|rival| Reverse(blocked[rival]));
    rivals.truncate(MOST_RIVALS);
    let is_too_much =
        |rivals: &[usize]| !search::all_fit(timetable.routing, &[rivals, &[index]].concat(), means, effort);
    if !is_too_much(&rivals) {
        return None;
    }
    for at in (0..rivals.len()).rev() {
        let dropped = rivals.remove(at);
        if !is_too_much(&rivals) {
            rivals.insert(at, dropped);
        }
    }
    rivals.sort();
    Some(rivals)
}
