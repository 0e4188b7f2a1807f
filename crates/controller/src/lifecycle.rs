//! Starting, and taking and losing the lead. Each needs a whole plan for a config and a state.
//! Only the start waits for that plan; otherwise it is a job, and the event loop goes on. A schedule
//! that was made for the same config is verified and kept, and the scheduler does not run.

use std::collections::BTreeSet;
use std::sync::Arc;

use treegate_device::Drivers;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::network::NodeId;

use crate::context::{Context, Time};
use crate::discovery::{Prober, Reach};
use crate::election::Election;
use crate::event_kind::EventKind;
use crate::events::{Action, Claimed};
use crate::machine::Controller;
use crate::planner::Cause;
use crate::planning::{EarlierPlan, Model, Planned};
use crate::reconciler::Reconciler;
use crate::restored::{Claim, Restored};
use crate::schedule_change::schedule_of;
use crate::state::State;
use crate::storage::Progress;
use crate::turns::next_turn;

impl Controller {
    /// It stands by until the switches say that it may lead. The probes' `key` and the election's
    /// `nonce` must be random.
    pub fn new(
        config: Config,
        drivers: Drivers,
        mut state: State,
        (key, nonce): ([u8; 32], u64),
        takes_over: bool,
        time: Time,
    ) -> Result<Self, String> {
        let config = Arc::new(config);
        let prober = Prober::new(&key);
        let switches = config.network.switches().len();
        let restored = Restored::new(&config, &state, &prober, time);
        let started_from = state.plan.as_ref().map(schedule_of);
        let stored = state.take_plan();
        let planned = restored.job(&config, drivers, &state.intents, stored).run();
        if let Some(objection) = planned.objection {
            return Err(objection.to_string());
        }
        let mut controller = Self {
            election: Election::new(switches, nonce, takes_over, time.steady),
            model: planned.model,
            reconciler: Reconciler::new(vec![Tables::default(); switches]),
            takeover: Default::default(),
            planner: Default::default(),
            requests: Default::default(),
            storage: Default::default(),
            started_from,
            kept_plans: Default::default(),
            planned_at: time.wall,
            next_prompt: time.steady,
            are_hosts_outdated: true,
            has_managed_hosts: false,
            context: Context { time, ..Context::default() },
            actions: Vec::new(),
            config,
            drivers,
            prober,
            intents: state.intents,
            discovery: restored.discovery,
            membership: restored.membership,
        };
        controller.tell_of_losses(&BTreeSet::new());
        controller.tell_of_warnings();
        Ok(controller)
    }

    /// The state file is ours now, or cannot be.
    pub(super) fn claimed(&mut self, claimed: Result<Box<Claimed>, String>) {
        let Claimed { mut state, term } = match claimed {
            Ok(claimed) => *claimed,
            Err(cause) => {
                self.election.step_back(self.context.now());
                return self.context.warn_once(EventKind::Role, format!("cannot lead: {cause}"));
            }
        };
        if self.election.lacks_lease() {
            return self.election.step_back(self.context.now());
        }
        // From here on the switches tell every other controller to stand by, however long the job takes.
        self.bid(term);
        for warning in state.warnings.drain(..) {
            self.context.warn_once(EventKind::NotStored, warning);
        }
        let restored = Restored::new(&self.config, &state, &self.prober, self.context.time);
        let stored = state.take_plan().map(|stored| self.brought_up_to_date(stored));
        let job = restored.job(&self.config, self.drivers, &state.intents, stored);
        let claim = Claim { restored, intents: state.intents, last_request: state.last_request };
        self.run_job(job, Cause::Claim(Box::new(claim)));
    }

    /// If the schedule is for another config, the start may have done the work of fitting it to this one.
    fn brought_up_to_date(&mut self, mut stored: EarlierPlan) -> EarlierPlan {
        let started_from = self.started_from.take();
        let scheduled_for = self.model.scheduled_for();
        if stored.scheduled_for != scheduled_for && started_from == Some(schedule_of(&stored.file)) {
            stored.file.set_schedule(self.model.plan.schedule_by_names(&self.model.config));
            stored.scheduled_for = scheduled_for;
        }
        stored
    }

    pub(super) fn lead(&mut self, claim: Claim, planned: Planned) {
        self.intents = claim.intents;
        self.install(claim.restored);
        let Planned { model, mut tables, schedule, follow_up, .. } = planned;
        for (switch, schedule) in self.config.network.switches().zip(schedule) {
            tables[switch.index()].0.extend(schedule.0.into_iter().chain(self.discovery.stations(switch).0));
        }
        // Switches have been connecting since the bid.
        let earlier = std::mem::replace(&mut self.reconciler, Reconciler::new(tables));
        for (id, switch) in self.config.network.switches().zip(earlier.switches) {
            if let Some(session) = switch.session {
                let first_audit = next_turn(id, self.config.controller.audit_interval, self.context.now());
                self.reconciler.switches[id.index()].connect(session.installed, first_audit);
            }
        }
        self.replace_model(model);
        self.planned_at = self.context.time.wall;
        self.planner.wanted = follow_up;
        self.planner.rollout = None;
        self.storage.take_over(claim.last_request);
        self.election.lead();
        self.context.inform(EventKind::Role, "this controller leads".to_owned());
    }

    /// Asks every switch to take this controller for its primary.
    pub(super) fn bid(&mut self, term: u64) {
        let election_id = self.election.bid(term);
        self.act(Action::Bid(Some(election_id)));
    }

    pub(super) fn leased(&mut self, is_held: bool) {
        self.election.set_lease(is_held);
        if !is_held {
            self.step_back("it has lost its lease on the state");
        }
    }

    pub(super) fn step_back(&mut self, cause: &str) {
        if self.election.own_id().is_some() {
            self.election.step_back(self.context.now());
            self.abandon_job();
            if let Some(staged) = self.storage.take_staged(Progress::AwaitingSnapshot) {
                self.retry(staged.pending);
            }
            self.refuse_requests();
            self.reconciler = Reconciler::new(vec![Tables::default(); self.reconciler.switches.len()]);
            self.act(Action::Bid(None));
            self.release_hosts();
            self.context.warn(EventKind::Role, format!("standing by: {cause}"));
        }
    }

    pub(super) fn switch_is_up(&mut self, switch: NodeId) {
        self.discovery.set_reach(switch, Reach::Up);
        self.membership.querier.switch_is_up(switch);
    }

    pub(super) fn install(&mut self, restored: Restored) {
        self.discovery = restored.discovery;
        self.membership = restored.membership;
        self.takeover = Default::default();
    }

    pub(super) fn tell_of_warnings(&mut self) {
        let Model { config, plan, .. } = &*self.model;
        for warning in plan.warnings(config).into_iter().chain(plan.time_scale_advice(config)) {
            self.context.warn(EventKind::Config, warning);
        }
    }
}
