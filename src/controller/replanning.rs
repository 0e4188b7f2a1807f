//! When plans are made, and how one comes into force.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::Controller;
use super::events::Action;
use super::planning::{Detour, Job, Model, Planned, Purpose, Routes};
use super::requests::Pending;
use crate::config::Intent;
use crate::effort::Monitor;
use crate::network::{LinkId, NodeId, Port, Rejection};
use crate::tables::Tables;
use crate::tables::entry::{self, Key};
use crate::target;

#[derive(Default)]
pub struct Planner {
    wanted: Option<Purpose>,
    rerouting: Option<Rerouting>,
    running: Option<Running>,
    last_id: u64,
    /// The rollout of the newest plan, until it is done.
    rollout: Option<u64>,
}

/// What comes between a failure and its replan.
#[derive(Clone, Copy, PartialEq)]
enum Rerouting {
    Computing,
    RollingOut(u64),
}

struct Running {
    purpose: Purpose,
    monitor: Arc<Monitor>,
    request: Option<Pending>,
    /// The groups whose members have changed since it began.
    outdated: BTreeSet<IpAddr>,
}

impl Planner {
    pub fn ask(&mut self, purpose: Purpose) {
        if self.wanted != Some(Purpose::Repair) {
            self.wanted = Some(purpose);
        }
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_none() && self.wanted.is_none()
    }
}

impl Controller {
    /// Fast reroute comes at once, then new routes, then a whole new plan.
    pub(super) fn follow_topology(&mut self) {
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
        for address in std::mem::take(&mut self.membership.changed) {
            let changes = Arc::make_mut(&mut self.model).regroup(address, &self.membership.members);
            self.reconciler.roll_out(changes, &[]);
            self.planner.running.iter_mut().for_each(|running| _ = running.outdated.insert(address));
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
        let switches = self.config.network.switches();
        let failed =
            || switches.flat_map(|switch| self.failed_links(&self.model, switch)).collect::<Vec<_>>();
        match self.planner.rerouting {
            Some(Rerouting::Computing) => {}
            Some(Rerouting::RollingOut(id)) if !self.reconciler.is_done(id) => {}
            None if let failed = failed()
                && !failed.is_empty() =>
            {
                (self.planner.last_id, self.planner.rerouting) =
                    (self.planner.last_id + 1, Some(Rerouting::Computing));
                let detour = Detour { id: self.planner.last_id, model: self.model.clone(), failed };
                self.context.actions.push(Action::Reroute(detour));
            }
            _ => {
                (self.planner.wanted, self.planner.rerouting) = (None, None);
                self.start_job(purpose, self.intents.clone(), None);
            }
        }
    }

    pub(super) fn rerouted(&mut self, Routes { id, changes, waves }: Routes) {
        if id == self.planner.last_id && self.planner.rerouting == Some(Rerouting::Computing) {
            self.context.record("rerouted", format!("new routes change {} entries", changes.len()));
            self.planner.rerouting = Some(Rerouting::RollingOut(self.reconciler.roll_out(changes, &waves)));
        }
    }

    pub(super) fn start_job(
        &mut self,
        purpose: Purpose,
        intents: Vec<Arc<Intent>>,
        request: Option<Pending>,
    ) {
        let monitor = Arc::<Monitor>::default();
        self.planner.last_id += 1;
        self.planner.running =
            Some(Running { purpose, monitor: monitor.clone(), request, outdated: BTreeSet::new() });
        self.context.actions.push(Action::Plan(Box::new(Job {
            id: self.planner.last_id,
            purpose,
            config: self.config.clone(),
            survey: self.discovery.survey(),
            intents,
            members: self.membership.members.clone(),
            current: Some(self.model.clone()),
            stored: None,
            monitor,
        })));
    }

    /// The job that is running no longer counts.
    pub(super) fn abandon_job(&mut self) {
        self.planner.rerouting = None;
        let Some(Running { purpose, monitor, request, .. }) = self.planner.running.take() else { return };
        monitor.stop();
        match request {
            Some(pending) => self.retry(pending),
            None => self.planner.ask(purpose),
        }
    }

    pub(super) fn planned(&mut self, mut planned: Planned) {
        let Some(running) = self.planner.running.take_if(|_| planned.id == self.planner.last_id) else {
            return;
        };
        if running.request.is_some_and(|pending| !self.decide(pending, planned.objection.take())) {
            return;
        }
        if running.purpose == Purpose::Repair && !planned.model.plan.tas.rejected.is_empty() {
            self.planner.ask(Purpose::Improve);
        }
        for address in running.outdated {
            let changes = planned.model.regroup(address, &self.membership.members);
            changes.iter().for_each(|(switch, update)| planned.tables[switch.index()].apply(update));
        }
        self.adopt(planned);
    }

    pub(super) fn adopt(&mut self, Planned { model, tables, schedule, waves, .. }: Planned) {
        let mut changes = Vec::new();
        for (switch, mut new) in model.config.network.switches().zip(tables) {
            new.0.extend(self.failed_ports(&model, switch).0);
            let updates = self.reconciler.switches[switch.index()].wanted.differences(&new);
            changes
                .extend(updates.filter(|update| !Key::SCHEDULE.contains(&update.key)).map(|u| (switch, u)));
        }
        self.context.record("planned", format!("a new plan changes {} entries", changes.len()));
        self.planner.rollout = Some(self.reconciler.roll_out(changes, &waves));
        self.takeover.next = Some(schedule);
        let old = std::mem::replace(&mut self.model, Arc::new(model));
        self.tell_of_losses(Some(&old));
        self.storage.hurry();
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
