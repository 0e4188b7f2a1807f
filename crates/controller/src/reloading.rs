//! Taking a new config, by SIGHUP or through the API, or putting an earlier one back.

use std::sync::Arc;

use serde_json::json;
use treegate_model::Config;
use treegate_model::network::{Network, NodeId, Switch};
use treegate_model::text::first_few;
use treegate_plan::Difference;

use crate::discovery::Reach;
use crate::event_kind::EventKind;
use crate::events::Action;
use crate::machine::Controller;
use crate::planner::Cause;
use crate::planning::{Job, Planned, Replaced};
use crate::reload::{NewConfig, Reload, ReloadOptions};
use crate::request::{NOT_LEADING, Refusal};
use crate::restored::Restored;
use crate::state::State;

const MOST_WAITING: usize = 8;

impl Controller {
    /// A signal has no one to ask, so it goes ahead whatever is lost. It replaces an earlier signal's config.
    pub(super) fn reloaded(&mut self, config: Result<Box<Config>, String>) {
        match config {
            Ok(config) => {
                let options = ReloadOptions { force: true, dry_run: false };
                self.make_way();
                self.planner.reloads.retain(|waiting| waiting.request.is_some());
                self.planner.reloads.push_back(Reload {
                    config: config.into(),
                    plan: None,
                    request: None,
                    options,
                });
            }
            Err(cause) => self.keep_config(&cause),
        }
    }

    pub(super) fn reload_asked(&mut self, id: u64, new: NewConfig, options: ReloadOptions) {
        if !self.leads() {
            return self.reply(id, Err(NOT_LEADING));
        } else if self.planner.reloads.len() >= MOST_WAITING {
            return self.reply(id, Err(Refusal::Unavailable("too many reloads are waiting")));
        }
        let (config, plan) = match new {
            NewConfig::File(config) => (config.into(), None),
            NewConfig::Kept(number) => match self.kept_plans.get(number) {
                Some(kept) => (kept.config.clone(), Some(kept.plan.clone())),
                None => return self.reply(id, Err(Refusal::NotKept(number))),
            },
        };
        if !options.dry_run {
            self.make_way();
        }
        self.planner.reloads.push_back(Reload { config, plan, request: Some(id), options });
    }

    fn make_way(&mut self) {
        if !self.election.is_under_way() {
            self.abandon_job();
        }
    }

    /// Begins the plan for a new config, if one is waiting.
    pub(super) fn next_reload(&mut self) {
        if !self.election.is_under_way()
            && self.storage.staged.is_none()
            && self.planner.is_free()
            && let Some(reload) = self.planner.reloads.pop_front()
        {
            let config = &reload.config;
            let job = self.carried_over(config).job(config, self.drivers, &self.intents, reload.plan.clone());
            self.run_job(Job { replaces: Some(self.model.clone()), ..job }, Cause::Reload(Box::new(reload)));
        }
    }

    /// Takes the new config, unless it is only a preview or there is an objection. Returns whether it has.
    pub(super) fn decide_on_config(&mut self, reload: &Reload, planned: &mut Planned) -> bool {
        let Some(Replaced { plan, difference }) = planned.replaced.take() else { return false };
        let answer = match self.objection_to(reload, planned, &difference) {
            Some(refusal) => Err(refusal),
            None => Ok(json!(difference)),
        };
        let goes_ahead = answer.is_ok() && !reload.options.dry_run;
        if goes_ahead {
            self.kept_plans.add(self.config.clone(), plan, self.context.time.wall);
            self.switch_config(reload.config.clone());
        } else if let (Err(refusal), false) = (&answer, reload.options.dry_run) {
            self.keep_config(&refusal.to_string());
        }
        if let Some(id) = reload.request {
            self.reply(id, answer);
        }
        goes_ahead
    }

    fn objection_to(&self, reload: &Reload, planned: &Planned, difference: &Difference) -> Option<Refusal> {
        let mut unresolved = planned.model.unresolved.iter();
        let lost = Vec::from_iter(difference.lost().map(|change| &change.name));
        if reload.request.is_some() && !self.leads() {
            Some(NOT_LEADING)
        } else if let Some((kind, lost)) =
            unresolved.find(|(kind, lost)| self.model.why_unresolved(*kind, &lost.name).is_none())
        {
            Some(Refusal::Conflict(format!(
                "the {kind} {}, added through the API, would be lost: {}",
                lost.name, lost.reason
            )))
        } else if let Some(objection) = &planned.objection {
            Some(Refusal::Conflict(objection.to_string()))
        } else if lost.is_empty() || reload.options.force || reload.options.dry_run {
            None
        } else {
            Some(Refusal::WouldLose(first_few(&lost, 5), Box::new(difference.clone())))
        }
    }

    fn switch_config(&mut self, config: Arc<Config>) {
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
