//! Starting, taking and losing the lead, and reloading. Each builds anew from a config and a state.

use std::sync::Arc;

use super::discovery::{Discovery, Prober, Reach};
use super::election::Election;
use super::events::{Action, Context, Time};
use super::membership::Membership;
use super::planning::{Job, Model, Planned, Purpose};
use super::reconciler::Reconciler;
use super::state::State;
use super::{Controller, is_needed};
use crate::config::{Config, Intent};
use crate::network::{NodeId, Switch};
use crate::tables::Tables;

/// The parts that follow from a config and a state.
struct Parts {
    config: Arc<Config>,
    intents: Vec<Arc<Intent>>,
    discovery: Discovery,
    membership: Membership,
    planned: Planned,
}

impl Parts {
    fn new(
        config: Arc<Config>,
        state: State,
        prober: &Prober,
        current: Option<Arc<Model>>,
        time: Time,
    ) -> Self {
        let mut discovery = Discovery::new(config.clone(), prober.clone());
        discovery.restore(&state.topology, &is_needed(&state.intents), time.steady);
        let mut membership = Membership::new(config.clone());
        membership.restore(&state.members, time);
        let job = Job {
            id: 0,
            purpose: Purpose::Start,
            config: config.clone(),
            survey: discovery.survey(),
            intents: state.intents.clone(),
            members: membership.members.clone(),
            current,
            stored: state.plan,
            monitor: Arc::default(),
        };
        Self { config, intents: state.intents, discovery, membership, planned: job.run() }
    }
}

impl Controller {
    /// It stands by until the switches say that it may lead. The probes' `key` and the election's
    /// `nonce` must be random.
    pub fn new(
        config: Config,
        state: State,
        (key, nonce): ([u8; 32], u64),
        takes_over: bool,
        time: Time,
    ) -> Result<Self, String> {
        let (prober, switches) = (Prober::new(&key), config.network.switches().len());
        let Parts { config, intents, discovery, membership, planned } =
            Parts::new(Arc::new(config), state, &prober, None, time);
        if let Some(objection) = planned.objection {
            return Err(objection.to_string());
        }
        let mut controller = Self {
            election: Election::new(switches, nonce, takes_over, time.steady),
            model: Arc::new(planned.model),
            reconciler: Reconciler::new(vec![Tables::default(); switches]),
            takeover: Default::default(),
            planner: Default::default(),
            requests: Default::default(),
            storage: Default::default(),
            context: Context { time, ..Context::default() },
            config,
            prober,
            intents,
            discovery,
            membership,
        };
        controller.tell_of_losses(None);
        controller.tell_of_warnings();
        Ok(controller)
    }

    pub(super) fn claimed(&mut self, state: Result<Box<State>, String>) {
        let state = match state {
            Ok(state) => *state,
            Err(cause) => {
                self.election.step_back(self.context.now());
                return self.context.warn_once("role", format!("cannot lead: {cause}"));
            }
        };
        let parts =
            Parts::new(self.config.clone(), state, &self.prober, Some(self.model.clone()), self.context.time);
        let Planned { model, mut tables, schedule, .. } = self.install(parts);
        tables.iter_mut().zip(schedule).for_each(|(tables, schedule)| tables.0.extend(schedule.0));
        self.reconciler = Reconciler::new(tables);
        let old = std::mem::replace(&mut self.model, Arc::new(model));
        self.tell_of_losses(Some(&old));
        self.storage.hurry();
        self.context.actions.push(Action::Bid(Some(self.election.lead())));
        self.context.inform("role", "this controller leads".to_owned());
    }

    pub(super) fn step_back(&mut self, cause: &str) {
        if self.leads() {
            self.election.step_back(self.context.now());
            self.abandon_job();
            self.refuse_requests();
            self.reconciler = Reconciler::new(vec![Tables::default(); self.reconciler.switches.len()]);
            self.context.actions.push(Action::Bid(None));
            self.context.warn("role", format!("standing by: {cause}"));
        }
    }

    /// Takes a new config, unless it is bad or would cost an intent. Returns each switch's earlier id,
    /// if its connection stays.
    pub fn reload(&mut self, config: Result<Config, String>, time: Time) -> Option<Vec<Option<NodeId>>> {
        self.context.time = time;
        let parts = config.and_then(|config| self.prepare(config));
        let refuse = |cause: &String| self.context.warn("config", format!("the old config stays: {cause}"));
        let parts = parts.inspect_err(refuse).ok()?;
        let (old, new) = (self.config.clone(), parts.config.clone());
        let (old, new) = (&old.network, &new.network);
        let is_same = |a: &Switch, b: &Switch| {
            (&a.address, a.device_id, a.cpu_port, &a.tls, &a.target)
                == (&b.address, b.device_id, b.cpu_port, &b.tls, &b.target)
        };
        let earlier = |id| {
            old.node(new.name(id)).filter(|&at| old.is_switch(at) && is_same(old.switch(at), new.switch(id)))
        };
        let kept: Vec<Option<NodeId>> = new.switches().map(earlier).collect();
        let is_up =
            |earlier: &Option<NodeId>| earlier.is_some_and(|at| self.discovery.reach(at) == Reach::Up);
        let up: Vec<NodeId> = new.switches().filter(|switch| is_up(&kept[switch.index()])).collect();

        self.abandon_job();
        self.election.renumber(&kept);
        self.reconciler.renumber(&kept);
        let planned = self.install(parts);
        up.into_iter().for_each(|switch| self.switch_is_up(switch));
        self.adopt(planned);
        self.context.inform("config", "the new config is in force".to_owned());
        self.tell_of_warnings();
        Some(kept)
    }

    fn prepare(&self, config: Config) -> Result<Parts, String> {
        let (topology, members) = (self.discovery.save(), self.membership.members.save(&self.config.network));
        let state = State { intents: self.intents.clone(), topology, members, ..State::default() };
        let parts =
            Parts::new(Arc::new(config), state, &self.prober, Some(self.model.clone()), self.context.time);
        let mut unresolved = parts.planned.model.unresolved.iter();
        if let Some((kind, lost)) =
            unresolved.find(|(kind, r)| self.model.why_unresolved(*kind, &r.name).is_none())
        {
            return Err(format!(
                "the {kind} {}, added through the API, would be lost: {}",
                lost.name, lost.reason
            ));
        }
        parts.planned.objection.as_ref().map(ToString::to_string).map_or(Ok(parts), Err)
    }

    fn install(&mut self, Parts { config, intents, discovery, membership, planned }: Parts) -> Planned {
        (self.config, self.intents, self.discovery, self.membership) =
            (config, intents, discovery, membership);
        self.takeover = Default::default();
        planned
    }

    fn tell_of_warnings(&mut self) {
        let Model { config, plan, .. } = &*self.model;
        for warning in plan.warnings(config).into_iter().chain(plan.time_scale_advice(config)) {
            self.context.warn("config", warning);
        }
    }
}
