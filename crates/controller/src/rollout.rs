//! Brings a new plan into force.

use std::collections::BTreeSet;
use std::sync::Arc;

use treegate_device::tables::entry::Key;
use treegate_device::tables::{Tables, entry};
use treegate_model::network::{LinkId, NodeId, Rejection};

use crate::event_kind::EventKind;
use crate::events::Action;
use crate::machine::Controller;
use crate::planning::{Model, NewSchedule, Planned};
use crate::reconciler::Changes;

impl Controller {
    pub(super) fn adopt(&mut self, Planned { model, mut tables, schedule, waves, follow_up, .. }: Planned) {
        let mut changes = Vec::new();
        for (switch, new) in model.config.network.switches().zip(&mut tables) {
            new.0.extend(self.failed_ports(&model, switch).0);
            let updates = self.reconciler.switches[switch.index()].wanted.differences(new);
            // The takeover writes the schedule, and discovery the stations.
            let is_ours = |key: &Key| !Key::SCHEDULE.contains(key) && !Key::STATIONS.contains(key);
            changes.extend(updates.filter(|update| is_ours(&update.key)).map(|update| (switch, update)));
        }
        self.roll_out_plan(changes, &waves);
        self.act(Action::Drop(Box::new(tables)));
        self.takeover.next = Some(schedule);
        self.replace_model(model);
        if let Some(purpose) = follow_up {
            self.planner.ask(purpose);
        }
    }

    pub(super) fn adopt_schedule(&mut self, NewSchedule { problem, solution, tables, .. }: NewSchedule) {
        let known = self.model.loss_names();
        let model = Arc::make_mut(&mut self.model);
        model.config.tas = problem;
        model.plan.tas = solution;
        self.roll_out_plan(Changes::new(), &[]);
        self.takeover.next = Some(tables);
        self.are_hosts_outdated = true;
        self.tell_of_losses(&known);
    }

    pub(super) fn roll_out_plan(&mut self, changes: Changes, waves: &[i64]) {
        self.context.record(EventKind::Planned, format!("a new plan changes {}", entries(changes.len())));
        self.planned_at = self.context.time.wall;
        self.planner.rollout = Some(self.reconciler.roll_out(changes, waves));
    }

    pub(super) fn replace_model(&mut self, model: Arc<Model>) {
        let old = std::mem::replace(&mut self.model, model);
        self.are_hosts_outdated = true;
        self.tell_of_losses(&old.loss_names());
        self.act(Action::Drop(Box::new(old)));
    }

    /// Logs the groups and streams that are not carried, but for those that are `known` not to be.
    pub(super) fn tell_of_losses(&mut self, known: &BTreeSet<String>) {
        for Rejection { name, reason, .. } in self.model.losses().filter(|loss| !known.contains(&loss.name)) {
            self.context.warn(EventKind::Rejected, format!("{name} is rejected: {reason}"));
        }
        for Rejection { name, reason, .. } in &self.model.plan.tas.moved {
            self.context.warn(EventKind::Moved, format!("{name} has to move: {reason}"));
        }
    }

    /// The links of a switch that `model` still counts on, but that are down.
    pub(super) fn failed_links(&self, model: &Model, switch: NodeId) -> Vec<LinkId> {
        let network = &model.config.network;
        let is_usable =
            |link| self.discovery.is_usable((switch, network.link(link).port), network.far_end(link));
        network.trunks(switch).filter(|&link| !is_usable(link)).collect()
    }

    pub(super) fn failed_ports(&self, model: &Model, switch: NodeId) -> Tables {
        let network = &model.config.network;
        let links = self.failed_links(model, switch).into_iter();
        let ports = links
            .filter(|_| network.switch(switch).capabilities().has_fast_reroute)
            .map(|link| network.link(link).port);
        Tables(ports.map(|port| (Key::FailedPort { port }, entry::Action::Down {})).collect())
    }
}

pub fn entries(count: usize) -> String {
    format!("{count} {}", if count == 1 { "entry" } else { "entries" })
}
