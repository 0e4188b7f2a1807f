//! Keeps the gates and shapers of the hosts that have an agent or a NETCONF server in line with the schedule.

use treegate_device::apply::Outcome;
use treegate_device::tables::Compiler;

use crate::event_kind::EventKind;
use crate::events::Action;
use crate::machine::Controller;

impl Controller {
    /// Hosts follow once the switches have the schedule.
    pub(super) fn configure_hosts(&mut self) {
        if !self.takeover.is_idle() || !std::mem::take(&mut self.are_hosts_outdated) {
            return;
        }
        let model = self.model.clone();
        let mut managed = model.config.network.managed_hosts().peekable();
        let mut hosts = Vec::new();
        if managed.peek().is_some() {
            let compiler = Compiler::new(&model.config, &model.plan);
            hosts
                .extend(managed.map(|(id, host)| (host.clone(), (self.drivers)(host).tables(&compiler, id))));
        }
        if std::mem::replace(&mut self.has_managed_hosts, !hosts.is_empty()) || !hosts.is_empty() {
            self.act(Action::Hosts(hosts, self.config.controller.audit_interval));
        }
    }

    pub(super) fn release_hosts(&mut self) {
        if std::mem::take(&mut self.has_managed_hosts) {
            self.act(Action::Hosts(Vec::new(), self.config.controller.audit_interval));
        }
    }

    pub(super) fn host_configured(&mut self, name: &str, result: Result<Outcome, String>) {
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(cause) => return self.context.warn_once(EventKind::Refused, format!("{name}: {cause}")),
        };
        if let Some(first) = outcome.settings.first() {
            let count = outcome.settings.len();
            self.context
                .inform(EventKind::Planned, format!("{name} is configured: {first}, of {count} in all"));
        }
        for warning in outcome.warnings {
            self.context.warn_once(EventKind::Config, format!("{name}: {warning}"));
        }
    }
}
