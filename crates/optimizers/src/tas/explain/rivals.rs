//! A small set of streams beside which one finds no room, even with the network to themselves.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use treegate_model::network::Nanos;

use super::{Explainer, deadline, describe_cycle};
use crate::tas::route::Route;
use crate::tas::routing::Routing;
use crate::tas::{Earlier, Problem, StreamId, Subset, means, search, solve_tersely};

const MOST_RIVALS: usize = 12;

impl Explainer<'_, '_> {
    /// `None` if no such set is found. A published scheduler gets none, since the search would speak for it.
    pub(super) fn rivalry(&self, index: StreamId, routes: &[Route]) -> Option<String> {
        if self.algorithm.published().is_some() {
            return None;
        }
        let routing = self.timetable.routing;
        if !search::all_fit(routing, &[index], means(self.algorithm), self.effort) {
            return self.misfit(index);
        }
        let rivals = self.rivals(index, routes).filter(|rivals| !rivals.is_empty())?;
        let names: Vec<&str> = rivals.iter().map(|&rival| &*self.timetable.stream(rival).name).collect();
        let mut together = Subset::new(routing.problem, rivals.into_iter().chain([index])).problem;
        let advice = match deadline::lift_defaults(&mut together) && self.all_fit(&together) {
            true => "; they fit with a longer `deadline`, which is the period by default",
            false => "",
        };
        let names = names.join(", ");
        Some(format!("no schedule was found for it together with {names}, even with no other stream{advice}"))
    }

    /// For a stream that finds no room where no other is booked. The others still set the cycle and the queues.
    fn misfit(&self, index: StreamId) -> Option<String> {
        let routing = self.timetable.routing;
        let alone = Subset::new(routing.problem, [index]).problem;
        if !solve_tersely(routing.network, &alone, &Earlier::default(), self.algorithm, self.effort)
            .carries(StreamId::from(0))
        {
            return Some("no schedule was found for it even on an empty network".to_owned());
        }
        if !self.all_fit(&alone) {
            return None;
        }
        if alone.usable_queues().len() > routing.queues.len() {
            let queues: Vec<String> = routing.queues.iter().map(u8::to_string).collect();
            let queues = queues.join(", ");
            return Some(format!(
                "it fits alone, but not in the queues that shaped streams leave to it: {queues}"
            ));
        }
        (alone.cycle() < self.timetable.cycle).then(|| {
            let cycle = describe_cycle(self.timetable, index);
            format!("it fits alone, but its waits take more than `gcl_entries` in {cycle}")
        })
    }

    /// Takes the streams that are most in the way, and drops each without which there is still no room.
    fn rivals(&self, index: StreamId, routes: &[Route]) -> Option<Vec<StreamId>> {
        let timetable = self.timetable;
        let mut blocked: BTreeMap<StreamId, Nanos> = BTreeMap::new();
        for route in routes {
            timetable.in_the_way(index, route, route.window(timetable.stream(index)), |(from, to), owner| {
                *blocked.entry(owner).or_default() += to - from;
            });
        }
        let mut rivals: Vec<StreamId> = blocked.keys().copied().collect();
        rivals.sort_by_key(|rival| Reverse(blocked[rival]));
        rivals.truncate(MOST_RIVALS);
        if self.fits_beside(index, &rivals) {
            return None;
        }
        for at in (0..rivals.len()).rev() {
            let dropped = rivals.remove(at);
            if self.fits_beside(index, &rivals) {
                rivals.insert(at, dropped);
            }
        }
        rivals.sort();
        Some(rivals)
    }

    fn fits_beside(&self, index: StreamId, rivals: &[StreamId]) -> bool {
        let streams = rivals.iter().copied().chain([index]);
        self.all_fit(&Subset::new(self.timetable.routing.problem, streams).problem)
    }

    fn all_fit(&self, problem: &Problem) -> bool {
        let routing = Routing::new(self.timetable.routing.network, problem);
        let streams = Vec::from_iter(problem.streams.keys());
        streams.iter().all(|&index| routing.usual(index).is_ok())
            && search::all_fit(&routing, &streams, means(self.algorithm), self.effort)
    }
}
