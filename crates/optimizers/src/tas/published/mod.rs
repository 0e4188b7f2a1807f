//! The eleven schedulers of "Performance Comparison of Offline Scheduling Algorithms for the
//! Time-Aware Shaper". `docs/comparing.md` says where each departs from it.
//!
//! All book frames in a [`Timetable`], so they share its isolation, margins and gate control lists.

pub mod confgraph;
pub mod genalg;
pub mod grasp;
pub mod hls;
pub mod ilp_jr;
pub mod ilp_no_wait;
pub mod m2f;
mod smt;
pub mod smt_dec;
pub mod smt_inc;
pub mod tabu;
mod z3;

pub use z3::Z3;

use super::TOP_QUEUE;
use super::route::Route;
use super::timetable::{Passage, Timetable, book};
use crate::effort::{Effort, Phase};
use crate::solver::Verdict;
use crate::tas::StreamId;

/// Adds as many of the streams as it can, which are at least one. An error says why it cannot run.
pub type Scheduler = fn(&mut Timetable, &[StreamId], Effort) -> Finding;
/// What a solver has proved, if there is one.
pub type Finding = Result<Option<Verdict>, String>;

/// Without a time limit, a heuristic places a stream this often at most.
const MOST_PLACEMENTS: u64 = 1_000_000;

fn placements(effort: Effort) -> Phase {
    effort.phase(if effort.deadline.is_some() { u64::MAX } else { MOST_PLACEMENTS })
}

/// Time tabling: each frame goes as early as it can.
impl<'a> Timetable<'a> {
    fn usual(&self, index: StreamId) -> &'a [Route] {
        self.routing.routes(index)
    }

    /// A conflict makes the talker send later.
    fn book_without_waits(&mut self, index: StreamId, routes: &'a [Route]) -> bool {
        let period = self.stream(index).period;
        book(self, index, routes, TOP_QUEUE, |timetable, route| {
            Some(Passage { offset: timetable.earliest_offset(index, route)?, period, holds: Vec::new() })
        })
    }

    /// A conflict makes the frame wait at a gate, if it can.
    fn book_with_waits(&mut self, index: StreamId, queue: u8) -> bool {
        let stream = self.stream(index);
        let routes = self.usual(index);
        book(self, index, routes, queue, |timetable, route| {
            timetable.earliest_way(index, route, route.allowance(stream), &mut 0)
        })
    }

    fn by_deadline(&self, streams: &[StreamId]) -> Vec<StreamId> {
        let mut order = streams.to_vec();
        order.sort_by_key(|&index| (self.stream(index).deadline, self.stream(index).period));
        order
    }

    /// Tells the monitor if no stream is left out.
    fn announce(&self, effort: Effort) {
        if self.rejected() == 0 {
            effort.monitor.has_found();
        }
    }
}
