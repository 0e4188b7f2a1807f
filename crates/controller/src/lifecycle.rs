//! Starting, taking and losing the lead, and reloading. Each needs a whole plan for a config and a state.
//! Only the start waits for that plan; otherwise it is a job, and the event loop goes on. A schedule
//! that was made for the same config is verified and kept, and the scheduler does not run.

use std::collections::BTreeSet;
use std::sync::Arc;

use treegate_device::Drivers;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::network::{Network, NodeId, Switch};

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

    pub(super) fn reloaded(&mut self, config: Result<Box<Config>, String>) {
        match config {
            Ok(config) => {
                if !self.election.is_under_way() {
                    self.abandon_job();
                }
                self.planner.new_config = Some(config.into());
            }
            Err(cause) => self.keep_config(&cause),
        }
    }

    /// Begins the plan for a new config, if one is waiting.
    pub(super) fn next_reload(&mut self) {
        if !self.election.is_under_way()
            && self.storage.staged.is_none()
            && self.planner.is_free()
            && let Some(config) = self.planner.new_config.take()
        {
            let job = self.carried_over(&config).job(&config, self.drivers, &self.intents, None);
            self.run_job(job, Cause::Reload(config));
        }
    }

    /// Takes a new config, unless it does not fit or would cost an intent. Returns whether it has.
    pub(super) fn switch_config(&mut self, config: Arc<Config>, planned: &Planned) -> bool {
        if let Some(cause) = self.objection_to(planned) {
            self.keep_config(&cause);
            return false;
        }
        let kept = kept_connections(&self.config.network, &config.network);
        let is_up =
            |switch: &NodeId| kept[switch.index()].is_some_and(|at| self.discovery.reach(at) == Reach::Up);
        let up: Vec<NodeId> = config.network.switches().filter(is_up).collect();

        self.election.renumber(&kept);
        self.reconciler.renumber(&kept);
        self.install(self.carried_over(&config));
        self.config = config.clone();
        for switch in up {
            self.switch_is_up(switch);
        }
        self.act(Action::Follow(config, kept));
        true
    }

    fn objection_to(&self, planned: &Planned) -> Option<String> {
        let mut unresolved = planned.model.unresolved.iter();
        match unresolved.find(|(kind, lost)| self.model.why_unresolved(*kind, &lost.name).is_none()) {
            Some((kind, lost)) => Some(format!(
                "the {kind} {}, added through the API, would be lost: {}",
                lost.name, lost.reason
            )),
            None => planned.objection.as_ref().map(ToString::to_string),
        }
    }

    pub(super) fn switch_is_up(&mut self, switch: NodeId) {
        self.discovery.set_reach(switch, Reach::Up);
        self.membership.querier.switch_is_up(switch);
    }

    fn keep_config(&mut self, cause: &str) {
        self.context.warn(EventKind::Config, format!("the old config stays: {cause}"));
    }

    /// What is known now, under another config. Members go by their ports' names only if switches have new ids.
    fn carried_over(&self, config: &Arc<Config>) -> Restored {
        let names =
            |network: &Network| Vec::from_iter(network.switches().map(|id| network.name(id).to_owned()));
        let has_same_switches = names(&self.config.network) == names(&config.network);
        let mut state =
            State { intents: self.intents.clone(), topology: self.discovery.save(), ..State::default() };
        if !has_same_switches {
            state.members = self.membership.members.save(&self.config.network);
            state.ports = self.membership.save_ports();
        }
        let mut restored = Restored::new(config, &state, &self.prober, self.context.time);
        if has_same_switches {
            restored.membership = self.membership.clone().with_config(config.clone());
        }
        restored
    }

    fn install(&mut self, restored: Restored) {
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

/// For each of the `new` switches: its id in the `old` network, if it is reached in the same way.
fn kept_connections(old: &Network, new: &Network) -> Vec<Option<NodeId>> {
    let is_same = |a: &Switch, b: &Switch| {
        (&a.address, a.device_id, a.cpu_port, &a.tls, &a.target, &a.pipeline)
            == (&b.address, b.device_id, b.cpu_port, &b.tls, &b.target, &b.pipeline)
    };
    let earlier = |id| {
        old.node(new.name(id)).filter(|&at| old.is_switch(at) && is_same(old.switch(at), new.switch(id)))
    };
    new.switches().map(earlier).collect()
}
