//! When plans are made, and how one comes into force.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::Controller;
use super::events::Action;
use super::lifecycle::Claim;
use super::membership::Change;
use super::planning::{
    Current, Detour, Job, Model, Planned, Purpose, Reschedule, Rescheduled, Routes, StreamChange,
};
use super::reconciler::Changes;
use super::requests::Pending;
use crate::config::{Config, Intent};
use crate::effort::Monitor;
use crate::network::{LinkId, NodeId, Port, Rejection};
use crate::tables::Tables;
use crate::tables::entry::{self, Key};
use crate::target;

#[derive(Default)]
pub struct Planner {
    wanted: Option<Purpose>,
    /// A reloaded config that waits for its plan.
    pub new_config: Option<Arc<Config>>,
    rerouting: Option<Rerouting>,
    running: Option<Running>,
    last_id: u64,
    /// The rollout of the newest plan, until it is done.
    pub rollout: Option<u64>,
}

/// What comes between a failure and its new plan. That is made while the routes are written.
#[derive(Clone, Copy, PartialEq)]
enum Rerouting {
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
    Reload(Arc<Config>),
}

struct Running {
    purpose: Purpose,
    monitor: Arc<Monitor>,
    cause: Cause,
    /// The groups whose members have changed since it began.
    outdated: BTreeSet<IpAddr>,
    /// The rollout that must be done before its plan's begins, and that plan if it is ready.
    after: Option<u64>,
    result: Option<Box<Planned>>,
}

impl Planner {
    pub fn ask(&mut self, purpose: Purpose) {
        if self.wanted != Some(Purpose::Repair) {
            self.wanted = Some(purpose);
        }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none() && self.wanted.is_none() && self.new_config.is_none()
    }

    /// Whether a job can begin now.
    pub fn is_free(&self) -> bool {
        self.running.is_none() && self.rerouting.is_none()
    }

    /// Returns the job's id.
    fn begin(&mut self, purpose: Purpose, monitor: Arc<Monitor>, cause: Cause) -> u64 {
        self.running =
            Some(Running { purpose, monitor, cause, outdated: BTreeSet::new(), after: None, result: None });
        self.last_id += 1;
        self.last_id
    }
}

impl Controller {
    /// Fast reroute comes at once, then new routes, then a whole new plan.
    pub(super) fn follow_topology(&mut self) {
        let outdated = self.discovery.take_outdated();
        let changes =
            self.reconciler.replacing(outdated, Key::STATIONS, |switch| self.discovery.stations(switch));
        if !changes.is_empty() {
            self.reconciler.roll_out(changes, &[]);
            self.storage.is_dirty = true;
        }
        if !std::mem::take(&mut self.discovery.has_changed) {
            return;
        }
        let keys = Key::FailedPort { port: Port(0) }..=Key::FailedPort { port: Port(u16::MAX) };
        let switches = self.config.network.switches();
        let changes =
            self.reconciler.replacing(switches, keys, |switch| self.failed_ports(&self.model, switch));
        self.reconciler.roll_out(changes, &[]);
        self.planner.ask(Purpose::Repair);
        if let Some(Running { purpose: Purpose::Improve, monitor, .. }) = &self.planner.running {
            monitor.stop();
        }
    }

    /// The links of a switch that `model` still counts on, but that are down.
    fn failed_links(&self, model: &Model, switch: NodeId) -> Vec<LinkId> {
        let network = &model.config.network;
        let is_usable =
            |link| self.discovery.is_usable((switch, network.link(link).port), network.far_end(link));
        network.trunks(switch).filter(|&link| !is_usable(link)).collect()
    }

    fn failed_ports(&self, model: &Model, switch: NodeId) -> Tables {
        let network = &model.config.network;
        let links = self.failed_links(model, switch).into_iter();
        let ports = links
            .filter(|_| target::of(network.switch(switch)).has_fast_reroute())
            .map(|link| network.link(link).port);
        Tables(ports.map(|port| (Key::FailedPort { port }, entry::Action::Down {})).collect())
    }

    pub(super) fn follow_members(&mut self) {
        if std::mem::take(&mut self.membership.have_routers_changed) {
            self.planner.ask(Purpose::Repair);
        }
        self.storage.is_dirty |= std::mem::take(&mut self.membership.have_vlans_changed);
        for (address, change) in std::mem::take(&mut self.membership.changed) {
            let changes = Arc::make_mut(&mut self.model).regroup(address, &self.membership.members);
            if change == Change::OnlyLeaves && self.model.keeps_its_way(address) {
                self.reconciler.trickle(changes);
            } else {
                self.reconciler.roll_out(changes, &[]);
            }
            if let Some(running) = &mut self.planner.running {
                running.outdated.insert(address);
            }
            self.storage.is_dirty = true;
        }
    }

    pub(super) fn next_job(&mut self) {
        if self
            .planner
            .rollout
            .take_if(|&mut id| self.reconciler.is_done(id) && self.takeover.is_idle())
            .is_some()
        {
            self.context.record("programmed", "the switches have the new plan".to_owned());
        }
        let (Some(purpose), None) = (self.planner.wanted, &self.planner.running) else { return };
        if self.planner.rerouting.is_none() && self.start_detour() {
            return;
        }
        let routes = match self.planner.rerouting {
            Some(Rerouting::Computing) => return,
            Some(Rerouting::Computed(rollout)) => Some(rollout),
            None => None,
        };
        self.planner.wanted = None;
        self.planner.rerouting = None;
        self.start_job(purpose, self.intents.clone(), Cause::Change);
        if let Some(running) = &mut self.planner.running {
            running.after = routes;
        }
    }

    /// Returns whether the plan in force has a link that is down.
    fn start_detour(&mut self) -> bool {
        let switches = self.config.network.switches();
        let failed: Vec<LinkId> =
            switches.flat_map(|switch| self.failed_links(&self.model, switch)).collect();
        if failed.is_empty() {
            return false;
        }
        self.planner.last_id += 1;
        self.planner.rerouting = Some(Rerouting::Computing);
        self.context.actions.push(Action::Reroute(Box::new(Detour::new(
            self.planner.last_id,
            &self.model,
            failed,
        ))));
        true
    }

    pub(super) fn rerouted(&mut self, Routes { id, changes, waves }: Routes) {
        if id == self.planner.last_id && self.planner.rerouting == Some(Rerouting::Computing) {
            self.context.record("rerouted", format!("new routes change {}", entries(changes.len())));
            self.planner.rerouting = Some(Rerouting::Computed(self.reconciler.roll_out(changes, &waves)));
        }
    }

    pub(super) fn start_job(&mut self, purpose: Purpose, intents: Vec<Arc<Intent>>, cause: Cause) {
        let job = Job {
            id: 0,
            purpose,
            config: self.config.clone(),
            survey: self.discovery.survey(),
            intents,
            members: self.membership.members.clone(),
            current: None,
            stored: None,
            monitor: Arc::default(),
        };
        self.run_job(job, cause);
    }

    /// Gives the job its id, and the plan that is in force.
    pub(super) fn run_job(&mut self, job: Job, cause: Cause) {
        let id = self.planner.begin(job.purpose, job.monitor.clone(), cause);
        self.context.actions.push(Action::Plan(Box::new(Job {
            id,
            current: Some(Current::of(&self.model)),
            ..job
        })));
    }

    pub(super) fn start_rescheduling(&mut self, change: StreamChange, pending: Pending) {
        let monitor = Arc::<Monitor>::default();
        let id = self.planner.begin(pending.purpose(), monitor.clone(), Cause::Request(pending));
        self.context.actions.push(Action::Reschedule(Box::new(Reschedule::new(
            id,
            change,
            &self.model,
            monitor,
        ))));
    }

    /// The job that is running no longer counts.
    pub(super) fn abandon_job(&mut self) {
        self.planner.rerouting = None;
        let Some(Running { purpose, monitor, cause, .. }) = self.planner.running.take() else { return };
        monitor.stop();
        match cause {
            Cause::Change => self.planner.ask(purpose),
            Cause::Request(pending) => self.retry(pending),
            Cause::Claim(_) => self.election.step_back(self.context.now()),
            Cause::Reload(config) => _ = self.planner.new_config.get_or_insert(config),
        }
    }

    pub(super) fn planned(&mut self, planned: Box<Planned>) {
        if let Some(running) = self.planner.running.as_mut().filter(|_| planned.id == self.planner.last_id) {
            running.result = Some(planned);
        }
    }

    /// Brings a finished plan into force, once its turn has come.
    pub(super) fn finish_job(&mut self) {
        let is_due = |running: &mut Running| {
            running.result.is_some() && running.after.is_none_or(|rollout| self.reconciler.is_done(rollout))
        };
        let Some(running) = self.planner.running.take_if(is_due) else { return };
        let Some(mut planned) = running.result.map(|planned| *planned) else { return };
        let is_reload = matches!(running.cause, Cause::Reload(_));
        let is_taken = match running.cause {
            Cause::Change => true,
            Cause::Request(pending) => self.decide(pending, planned.objection.take()),
            Cause::Claim(claim) => return self.lead(*claim, planned),
            Cause::Reload(config) => self.switch_config(config, &planned),
        };
        if !is_taken {
            return;
        }
        if running.purpose == Purpose::Repair && !planned.model.plan.tas.rejected.is_empty() {
            self.planner.ask(Purpose::Improve);
        }
        for address in running.outdated {
            for (switch, update) in planned.model.regroup(address, &self.membership.members) {
                planned.tables[switch.index()].apply(&update);
            }
        }
        self.adopt(planned);
        if is_reload {
            self.context.inform("config", "the new config is in force".to_owned());
            self.tell_of_warnings();
        }
    }

    pub(super) fn rescheduled(&mut self, Rescheduled { id, schedule }: Rescheduled) {
        let running = self.planner.running.take_if(|_| id == self.planner.last_id);
        if let Some(Running { cause: Cause::Request(pending), .. }) = running {
            self.finish_stream(pending, schedule);
        }
    }

    fn adopt(&mut self, Planned { model, mut tables, schedule, waves, .. }: Planned) {
        let mut changes = Vec::new();
        for (switch, new) in model.config.network.switches().zip(&mut tables) {
            new.0.extend(self.failed_ports(&model, switch).0);
            let updates = self.reconciler.switches[switch.index()].wanted.differences(new);
            // The takeover writes the schedule, and discovery the stations.
            let is_ours = |key: &Key| !Key::SCHEDULE.contains(key) && !Key::STATIONS.contains(key);
            changes.extend(updates.filter(|update| is_ours(&update.key)).map(|update| (switch, update)));
        }
        self.roll_out_plan(changes, &waves);
        self.context.actions.push(Action::Drop(Box::new(tables)));
        self.takeover.next = Some(schedule);
        self.replace_model(model);
        self.storage.hurry();
    }

    pub(super) fn roll_out_plan(&mut self, changes: Changes, waves: &[i64]) {
        self.context.record("planned", format!("a new plan changes {}", entries(changes.len())));
        self.planner.rollout = Some(self.reconciler.roll_out(changes, waves));
    }

    pub(super) fn replace_model(&mut self, model: Model) {
        let old = std::mem::replace(&mut self.model, Arc::new(model));
        self.tell_of_losses(Some(&old));
        self.context.actions.push(Action::Drop(Box::new(old)));
    }

    /// Logs the groups and streams that are not carried, unless `old` did not carry them either.
    pub(super) fn tell_of_losses(&mut self, old: Option<&Model>) {
        fn losses(model: &Model) -> impl Iterator<Item = &Rejection> {
            model.plan.rejected().chain(model.unresolved.iter().map(|(_, rejection)| rejection))
        }
        let known: BTreeSet<&str> =
            old.into_iter().flat_map(losses).map(|rejection| &*rejection.name).collect();
        for Rejection { name, reason } in losses(&self.model).filter(|loss| !known.contains(&*loss.name)) {
            self.context.warn("rejected", format!("{name} is rejected: {reason}"));
        }
        for Rejection { name, reason } in &self.model.plan.tas.moved {
            self.context.warn("moved", format!("{name} has to move: {reason}"));
        }
    }
}

fn entries(count: usize) -> String {
    format!("{count} {}", if count == 1 { "entry" } else { "entries" })
}
