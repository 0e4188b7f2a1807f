//! Why a stream was left out of the schedule. A bound, an overloaded link or a cut is a proof. All else
//! that a reason claims has been tried: `rivals` searches for smaller problems that fail too, and
//! `deadline` plans with what it advises.

mod deadline;
mod rivals;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rayon::prelude::*;
use treegate_model::network::{LinkId, Nanos};
use treegate_model::tas::lengthener;

use super::route::Route;
use super::shaping::Admitted;
use super::timetable::Timetable;
use super::{Algorithm, Cut};
use crate::effort::Effort;
use crate::tas::StreamId;

/// A set of rivals takes several searches to find, so only the first few streams get one.
const MOST_SEARCHED: usize = 10;

/// Finds the reasons for one result of a scheduler.
pub struct Explainer<'a, 'e> {
    admitted: &'e Admitted<'a>,
    timetable: &'e Timetable<'a>,
    /// What a search could do that was free to move a previous plan's streams, if that loses none of them.
    replan: Option<&'e Admitted<'a>>,
    algorithm: Algorithm,
    effort: Effort<'e>,
}

impl<'a, 'e> Explainer<'a, 'e> {
    pub fn new(
        admitted: &'e Admitted<'a>,
        replan: Option<&'e Admitted<'a>>,
        algorithm: Algorithm,
        effort: Effort<'e>,
    ) -> Self {
        let replan = replan.filter(|replan| replan.left_out().into_iter().all(|index| !admitted.has(index)));
        Self { admitted, timetable: &admitted.timetable, replan, algorithm, effort }
    }

    pub fn reasons(&self, rejected: &[StreamId]) -> Vec<(StreamId, String)> {
        let deadlines = self.later_deadlines(rejected);
        let cuts = self.cuts(rejected);
        let reasons = rejected.par_iter().enumerate().map(|(rank, &index)| {
            let may_search = rank < MOST_SEARCHED && !self.effort.monitor.is_stopped();
            (index, self.reason(index, deadlines.get(&index).copied(), &cuts, may_search))
        });
        reasons.collect()
    }

    /// `deadline` is one with which the stream has been found to fit.
    fn reason(&self, index: StreamId, deadline: Option<Nanos>, cuts: &[Cut], may_search: bool) -> String {
        let timetable = self.timetable;
        let network = timetable.routing.network;
        let advice = deadline.map(|deadline| format!("; `deadline: {deadline}` would fit"));
        let routes = match timetable.routing.usual(index) {
            Ok(routes) => routes,
            Err(reason) => return reason.to_owned() + &advice.unwrap_or_default(),
        };
        if let Some(&other) = timetable.displaced_by.get(&index).filter(|&&other| self.admitted.has(other)) {
            return displacement(timetable, other);
        }
        if let Some(advice) = advice {
            let deadline = timetable.stream(index).deadline;
            return format!(
                "no room was found for it before its deadline, which is {deadline} by default{advice}"
            );
        }
        if self.replan.is_some_and(|replan| replan.has(index)) {
            return "only a full replan would fit it, which moves streams that are running".to_owned();
        }
        let (link, load) = self.fullest_link(index, routes);
        let link = network.describe(link);
        let cut = cuts.iter().find(|cut| cut.streams.binary_search(&index).is_ok());
        if let Some(cut) = cut.filter(|cut| cut.links.len() > 1 || load <= 1.0) {
            return format!(
                "no routing can carry all streams: the {} that must cross {} need {} of the time there",
                cut.streams.len(),
                cut.describe(network),
                cut.percent()
            );
        }
        if load > 1.0 {
            let percent = (100.0 * load).max(101.0);
            return format!(
                "{link} is overloaded: with it, frames and margins need {percent:.0}% of its time"
            );
        }
        let found = self
            .too_few_entries(index, routes)
            .or_else(|| may_search.then(|| self.rivalry(index, routes))?);
        found.unwrap_or_else(|| {
            format!("no room was found for it; its fullest link, {link}, would be {:.0}% full", 100.0 * load)
        })
    }

    /// A frame that must wait for its last gate takes two entries there, in each of its periods.
    fn too_few_entries(&self, index: StreamId, routes: &[Route]) -> Option<String> {
        let timetable = self.timetable;
        let stream = timetable.stream(index);
        let needed = 2 * (timetable.cycle.0 / stream.period.0) as isize * stream.frames as isize;
        let hops = routes.iter().filter(|route| route.is_dejittered).flat_map(|route| &route.hops);
        let mut last_links = hops.filter(|hop| hop.delivery.is_some()).map(|hop| hop.link);
        let link = last_links.find(|&link| timetable.port(link).spare_entries() < needed)?;
        let port = timetable.port(link);
        Some(format!(
            "to keep its max_jitter it must wait at {}, which takes {needed} GCL entries in {}; \
             `gcl_entries` is {} there, with room for {} more",
            timetable.routing.network.describe(link),
            describe_cycle(timetable, index),
            port.gcl_entries,
            port.spare_entries().max(0)
        ))
    }

    /// The cuts that the booked and the rejected streams overload together.
    fn cuts(&self, rejected: &[StreamId]) -> Vec<Cut> {
        let timetable = self.timetable;
        let routing = timetable.routing;
        let mut streams: Vec<StreamId> =
            rejected.iter().copied().filter(|&index| routing.usual(index).is_ok()).collect();
        if streams.is_empty() {
            return Vec::new();
        }
        streams.extend(routing.problem.streams.keys().filter(|&index| timetable.has(index)));
        streams.sort_unstable();
        let loads: Vec<f64> = routing.network.links().map(|link| timetable.port(link).load()).collect();
        Cut::find(routing.network, routing.problem, &streams, &loads)
    }

    /// With the share of the time that it would be reserved if the stream were added.
    fn fullest_link(&self, index: StreamId, routes: &[Route]) -> (LinkId, f64) {
        let timetable = self.timetable;
        let stream = timetable.stream(index);
        let frames_a_cycle = stream.frames as i64 * (timetable.cycle.0 / stream.period.0);
        let mut loads: BTreeMap<LinkId, Nanos> = BTreeMap::new();
        for hop in routes.iter().flat_map(|route| &route.hops) {
            let slots = timetable.port(hop.link).wire.slots();
            let load =
                loads.entry(hop.link).or_insert_with(|| slots.iter().map(|slot| slot.end - slot.opens).sum());
            *load += hop.length * frames_a_cycle;
        }
        let (link, load) =
            loads.into_iter().max_by_key(|&(link, load)| (load, Reverse(link))).expect("a route has links");
        (link, load.0 as f64 / timetable.cycle.0 as f64)
    }
}

/// Why a stream has had to give way to the one at `index`.
pub fn displacement(timetable: &Timetable, index: StreamId) -> String {
    let stream = timetable.stream(index);
    format!("{} needs its place, and has a higher utility of {}", stream.name, stream.utility)
}

/// The cycle as a reason for the stream at `index` has it, with any other stream that makes it long.
pub fn describe_cycle(timetable: &Timetable, index: StreamId) -> String {
    let own_period = timetable.stream(index).period;
    let other = lengthener(&timetable.routing.problem.streams.raw).filter(|other| other.period != own_period);
    match other {
        Some(other) => format!("the cycle, which {} lengthens to {}", other.name, timetable.cycle),
        None => format!("the cycle of {}", timetable.cycle),
    }
}
