//! Which plan is wanted, and which is being made. There is one job at a time.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;

use treegate_optimizers::effort::Monitor;

use crate::planning::{Planned, Purpose};
use crate::reload::Reload;
use crate::request::Pending;
use crate::restored::Claim;

/// The job that runs, and what waits for it to end.
#[derive(Default)]
pub struct Planner {
    pub wanted: Option<Purpose>,
    pub reloads: VecDeque<Reload>,
    pub rerouting: Option<Rerouting>,
    pub running: Option<Running>,
    pub last_id: u64,
    /// The rollout of the newest plan, until it is done.
    pub rollout: Option<u64>,
}

/// What comes between a failure and its new plan. That is made while the routes are written.
#[derive(Clone, Copy, PartialEq)]
pub enum Rerouting {
    Computing,
    /// With the routes' rollout.
    Computed(u64),
}

/// What waits for a job's result.
pub enum Cause {
    /// Only the network.
    Change,
    Request(Pending),
    Claim(Box<Claim>),
    Reload(Box<Reload>),
}

/// The job that is under way.
pub struct Running {
    pub purpose: Purpose,
    pub monitor: Arc<Monitor>,
    pub cause: Cause,
    /// The groups whose members have changed since it began.
    pub outdated: BTreeSet<IpAddr>,
    /// The rollout that must be done before its plan's begins, and that plan if it is ready.
    pub after: Option<u64>,
    pub result: Option<Box<Planned>>,
}

impl Planner {
    pub fn ask(&mut self, purpose: Purpose) {
        match (self.wanted, purpose) {
            // A repair plans everything, and any plan asks for a retry again if it needs one.
            (Some(Purpose::Repair), _) | (Some(_), Purpose::Retry) => {}
            _ => self.wanted = Some(purpose),
        }
    }

    /// Whether all that it does is to search for room for streams. Groups can change meanwhile.
    pub fn only_retries_streams(&self) -> bool {
        let is_retry = self.running.as_ref().is_some_and(|running| running.purpose == Purpose::Retry);
        is_retry && self.wanted.is_none() && self.reloads.is_empty()
    }

    /// Whether a change of the topology has yet to get its plan.
    pub fn owes_repair(&self) -> bool {
        self.wanted == Some(Purpose::Repair)
            || self.running.as_ref().is_some_and(|running| running.purpose == Purpose::Repair)
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none() && self.wanted.is_none() && self.reloads.is_empty()
    }

    /// Whether a job can begin now.
    pub fn is_free(&self) -> bool {
        self.running.is_none() && self.rerouting.is_none()
    }

    /// Returns the job's id.
    pub fn begin(&mut self, purpose: Purpose, monitor: Arc<Monitor>, cause: Cause) -> u64 {
        self.running =
            Some(Running { purpose, monitor, cause, outdated: BTreeSet::new(), after: None, result: None });
        self.last_id += 1;
        self.last_id
    }
}
