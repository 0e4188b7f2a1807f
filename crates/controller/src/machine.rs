//! All that the controller knows.

use std::collections::VecDeque;
use std::sync::Arc;

use serde_json::Value;
use treegate_device::Drivers;
use treegate_model::Config;
use treegate_model::config::Intent;
use treegate_model::network::Nanos;

use crate::context::Context;
use crate::discovery::{Discovery, Prober};
use crate::election::{Election, Role};
use crate::events::Action;
use crate::membership::Membership;
use crate::planner::Planner;
use crate::planning::Model;
use crate::reconciler::{Reconciler, Takeover};
use crate::reload::KeptPlans;
use crate::request::Request;
use crate::storage::Storage;

/// The state machine. `dispatch` feeds it, and the modules between the two hold its methods.
pub struct Controller {
    /// As its file has it.
    pub(super) config: Arc<Config>,
    /// The groups and streams that were added through the API.
    pub(super) intents: Vec<Arc<Intent>>,
    pub(super) drivers: Drivers,
    pub(super) prober: Prober,
    pub(super) election: Election,
    pub(super) discovery: Discovery,
    pub(super) membership: Membership,
    /// Shared with the planner, the store and the API while they read it.
    pub(super) model: Arc<Model>,
    pub(super) planner: Planner,
    pub(super) reconciler: Reconciler,
    pub(super) takeover: Takeover,
    pub(super) requests: VecDeque<(u64, Request)>,
    pub(super) storage: Storage,
    /// The stored schedule that the first plan was made from, until the first claim.
    pub(super) started_from: Option<Value>,
    pub(super) kept_plans: KeptPlans,
    /// When the plan in force has come, since the Unix epoch. Joins and leaves do not count.
    pub(super) planned_at: Nanos,
    /// When switches with no timer are next made to send their hellos.
    pub(super) next_prompt: Nanos,
    /// Whether the schedule has changed since the managed hosts were told, and whether there were any.
    pub(super) are_hosts_outdated: bool,
    pub(super) has_managed_hosts: bool,
    pub(super) context: Context,
    /// In order, and before those of the context.
    pub(super) actions: Vec<Action>,
}

impl Controller {
    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn leads(&self) -> bool {
        matches!(self.election.role, Role::Leader(_))
    }

    /// Whether it could do a leader's work. Only then should it hold a lease on the state.
    pub fn reaches_switches(&self) -> bool {
        self.election.is_in_touch() || self.election.is_unheard()
    }

    /// Asks for an action, after those that the parts have asked for so far.
    pub(super) fn act(&mut self, action: Action) {
        self.collect_outputs();
        self.actions.push(action);
    }

    pub(super) fn collect_outputs(&mut self) {
        self.actions.extend(self.context.outputs.drain(..).map(Action::from));
    }
}
