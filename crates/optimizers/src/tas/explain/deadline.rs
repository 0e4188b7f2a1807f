//! Advice for a stream that only its default deadline keeps out.

use std::collections::BTreeMap;

use rayon::prelude::*;
use treegate_model::network::Nanos;

use super::{Explainer, MOST_SEARCHED};
use crate::tas::routing::Routing;
use crate::tas::{Algorithm, Earlier, Problem, Stream, StreamId, Subset, keep, search, solve_tersely};

/// Whether a deadline that the user never wrote is shorter than the `max_latency` that they did write.
fn is_cut_short(stream: &Stream) -> bool {
    stream.has_default_deadline && stream.max_latency > stream.deadline
}

/// With this deadline, a frame that is sent at the end of its period still has its `max_latency`.
fn lift(stream: &mut Stream) {
    stream.deadline = stream.deadline.max(stream.period + stream.max_latency).min(Nanos::HOUR);
}

/// Lifts the default deadlines that cut a `max_latency` short. Returns whether there was any.
pub fn lift_defaults(problem: &mut Problem) -> bool {
    let has_any = problem.streams.iter().any(is_cut_short);
    problem.streams.iter_mut().filter(|stream| is_cut_short(stream)).for_each(lift);
    has_any
}

impl Explainer<'_, '_> {
    /// Those of the `rejected` that fit with a later deadline, each with one that has been tried.
    pub(super) fn later_deadlines(&self, rejected: &[StreamId]) -> BTreeMap<StreamId, Nanos> {
        let mut proposals = self.arrivals_without_deadline(rejected);
        // Beside shaped streams, each trial takes a whole analysis.
        if !self.admitted.shaped.is_empty() {
            proposals.truncate(MOST_SEARCHED);
        }
        proposals.into_par_iter().filter(|&(index, deadline)| self.fits_with(index, deadline)).collect()
    }

    /// When each stream's last frame would arrive, if it alone were added to the schedule as it is.
    fn arrivals_without_deadline(&self, rejected: &[StreamId]) -> Vec<(StreamId, Nanos)> {
        let timetable = self.timetable;
        let mut streams = rejected.to_vec();
        streams.retain(|&index| {
            let stream = timetable.stream(index);
            is_cut_short(stream) || stream.has_default_deadline && timetable.routing.usual(index).is_err()
        });
        if streams.is_empty() {
            return Vec::new();
        }
        let mut problem = timetable.routing.problem.clone();
        for &index in &streams {
            lift(&mut problem.streams[index]);
        }
        let routing = Routing::new(timetable.routing.network, &problem);
        streams.retain(|&index| routing.usual(index).is_ok());
        if streams.is_empty() {
            return Vec::new();
        }
        let booked = timetable.streams();
        let routes = keep::routes(&routing, &booked);
        let arrivals = search::arrivals(keep::book(&routing, &booked, &routes).0, &streams, self.effort);
        let found = streams.into_iter().zip(arrivals).filter_map(|(index, arrival)| Some((index, arrival?)));
        found.filter(|&(index, arrival)| arrival > timetable.stream(index).deadline).collect()
    }

    /// The arrival has shown that the schedule has room. The planner must also find it, and shaped streams
    /// must keep their bounds.
    fn fits_with(&self, index: StreamId, deadline: Nanos) -> bool {
        if !self.all_are_carried(index, deadline, Vec::new(), &Earlier::default()) {
            return false;
        }
        if self.admitted.shaped.is_empty() {
            return true;
        }
        let running = self.admitted.to_earlier();
        let others = running.streams.keys().chain(running.shaped.keys()).copied().collect();
        self.all_are_carried(index, deadline, others, &running)
    }

    fn all_are_carried(
        &self,
        index: StreamId,
        deadline: Nanos,
        others: Vec<StreamId>,
        running: &Earlier,
    ) -> bool {
        let routing = self.timetable.routing;
        let mut subset = Subset::new(routing.problem, others.into_iter().chain([index]));
        let Some(position) = subset.position(index) else { return false };
        subset.problem.streams[position].deadline = deadline;
        let running = subset.narrow(running);
        let solution =
            solve_tersely(routing.network, &subset.problem, &running, Algorithm::Search, self.effort);
        solution.rejected.is_empty()
    }
}
