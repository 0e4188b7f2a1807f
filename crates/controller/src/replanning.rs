//! When plans are made, and what becomes of their results.

use std::sync::Arc;

use treegate_device::tables::entry::Key;
use treegate_model::network::{LinkId, Port};

use crate::event_kind::EventKind;
use crate::events::Action;
use crate::machine::Controller;
use crate::membership::Change;
use crate::planner::{Cause, Rerouting, Running};
use crate::planning::{Detour, Planned, Purpose, Rescheduled, Routes, StreamChange};
use crate::rollout::entries;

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
        if !self.discovery.take_change(self.context.now()) {
            return;
        }
        let keys = Key::FailedPort { port: Port(0) }..=Key::FailedPort { port: Port(u16::MAX) };
        let switches = self.config.network.switches();
        let changes =
            self.reconciler.replacing(switches, keys, |switch| self.failed_ports(&self.model, switch));
        self.reconciler.roll_out(changes, &[]);
        self.planner.ask(Purpose::Repair);
        if let Some(Running { purpose: Purpose::Improve | Purpose::Retry, monitor, .. }) =
            &self.planner.running
        {
            monitor.stop();
        }
    }

    pub(super) fn follow_members(&mut self) {
        if std::mem::take(&mut self.membership.have_routers_changed) {
            self.planner.ask(Purpose::Regroup);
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
            if let Some(planned) = self.storage.staged_plan() {
                planned.regroup(address, &self.membership.members);
            }
            self.storage.is_dirty = true;
        }
    }

    pub(super) fn next_job(&mut self) {
        if self.planner.rollout.is_some_and(|rollout| self.is_programmed(rollout)) {
            self.planner.rollout = None;
            self.context.record(EventKind::Programmed, "the switches have the new plan".to_owned());
        }
        let (Some(purpose), None) = (self.planner.wanted, &self.planner.running) else { return };
        if self.storage.staged_plan().is_some() || self.planner.rerouting.is_none() && self.start_detour() {
            return;
        }
        // New routes need not wait for a request that is being logged. A plan would lack it.
        if self.storage.staged.is_some() {
            return;
        }
        let routes = match self.planner.rerouting {
            Some(Rerouting::Computing) => return,
            Some(Rerouting::Computed(rollout)) => Some(rollout),
            None => None,
        };
        self.planner.wanted = None;
        self.planner.rerouting = None;
        if purpose == Purpose::Retry {
            return self.start_rescheduling(StreamChange::Retry, purpose, Cause::Change);
        }
        self.start_job(purpose, self.intents.clone(), Cause::Change);
        if let Some(running) = &mut self.planner.running {
            running.after = routes;
        }
    }

    /// A rollout goes on without a switch that is late, and is not undone by a refusal.
    fn is_programmed(&self, rollout: u64) -> bool {
        let now = self.context.now();
        self.reconciler.is_done(rollout)
            && self.takeover.is_idle()
            && !self.reconciler.switches.iter().any(|switch| switch.is_behind(now))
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
        self.act(Action::Reroute(Box::new(Detour::new(self.planner.last_id, &self.model, failed))));
        true
    }

    pub(super) fn rerouted(&mut self, Routes { id, changes, waves }: Routes) {
        if id == self.planner.last_id && self.planner.rerouting == Some(Rerouting::Computing) {
            self.context.record(EventKind::Rerouted, format!("new routes change {}", entries(changes.len())));
            self.planner.rerouting = Some(Rerouting::Computed(self.reconciler.roll_out(changes, &waves)));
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
        let Some(mut planned) = running.result else { return };
        if let Cause::Reload(reload) = &running.cause
            && !self.decide_on_config(reload, &mut planned)
        {
            return self.act(Action::Drop(planned));
        }
        for address in running.outdated {
            planned.regroup(address, &self.membership.members);
        }
        match running.cause {
            Cause::Change => {
                self.adopt(*planned);
                self.storage.hurry();
            }
            Cause::Request(pending) => self.decide(pending, planned),
            Cause::Claim(claim) => self.lead(*claim, *planned),
            Cause::Reload(_) => {
                self.adopt(*planned);
                self.storage.hurry();
                self.context.inform(EventKind::Config, "the new config is in force".to_owned());
                self.tell_of_warnings();
            }
        }
    }

    pub(super) fn rescheduled(&mut self, Rescheduled { id, schedule }: Rescheduled) {
        let Some(running) = self.planner.running.take_if(|_| id == self.planner.last_id) else { return };
        match (running.cause, schedule) {
            (Cause::Request(pending), schedule) => self.finish_stream(pending, schedule),
            // A search is stopped for a repair, which then does its work as well.
            (_, Some(schedule)) if !running.monitor.is_stopped() => {
                self.adopt_schedule(schedule);
                Arc::make_mut(&mut self.model).is_provisional = false;
                self.storage.hurry();
            }
            _ => {}
        }
    }
}
