//! What the API shows.

mod intents;
pub(crate) mod problems;
pub mod types;

use std::collections::BTreeSet;

pub use intents::View;
use treegate_plan::PlanFile;
use treegate_wire::ip::Version;
use types::{
    Bypassed, Health, KeptPlan, PolicedStream, Policing, PortTraffic, ProblemKind, Protection, Recovery,
    Switch, SwitchDrops, Topology, Traffic,
};

use crate::discovery::Reach;
use crate::election::Role;
pub use crate::journal::Entry as Event;
use crate::machine::Controller;

impl Controller {
    pub fn health(&self) -> Health {
        let reach =
            |wanted| self.config.network.switches().filter(|&id| self.discovery.reach(id) == wanted).count();
        let has_request = !self.requests.is_empty() || self.storage.staged.is_some();
        let is_idle = self.planner.is_idle() && !has_request && self.takeover.is_idle();
        let is_repairing = self.discovery.has_changed || self.planner.owes_repair();
        let is_known = reach(Reach::Connecting) == 0 && !self.discovery.has_changed;
        let problems = self.problems();
        let count = |kind| problems.iter().filter(|problem| problem.kind == kind).count();
        Health {
            healthy: self.leads()
                && problems.is_empty()
                && reach(Reach::Connecting) == 0
                && !self.has_refusals(),
            links_down: count(ProblemKind::LinkDown),
            rejected: count(ProblemKind::Rejected),
            cut_off: count(ProblemKind::CutOff),
            unprotected: count(ProblemKind::Unprotected),
            planned_us: self.planned_at.0 / 1000,
            role: match self.election.role {
                Role::Leader(_) => types::Role::Leader,
                _ if self.election.is_taken() => types::Role::Standby,
                _ => types::Role::Waiting,
            },
            settled: self.leads() && is_known && is_idle && self.reconciler.is_settled(),
            stored: self.leads() && self.storage.is_clean() && !is_repairing,
            switches: self.config.network.switches().len(),
            switches_up: if self.leads() { reach(Reach::Up) } else { 0 },
            last_event: self.context.journal.last_id(),
        }
    }

    fn has_refusals(&self) -> bool {
        self.reconciler.switches.iter().any(|switch| switch.error.is_some())
    }

    pub fn kept_plans(&self) -> Vec<KeptPlan> {
        let plans = self.kept_plans.0.iter().rev().map(|kept| KeptPlan {
            id: kept.id,
            replaced_us: kept.replaced_at.0 / 1000,
            groups: kept.config.groups.len(),
            streams: kept.config.tas.streams.len(),
        });
        plans.collect()
    }

    pub fn kept_plan(&self, id: u64) -> Option<PlanFile> {
        self.kept_plans.get(id).map(|kept| kept.plan.file.clone())
    }

    pub fn traffic(&self) -> Traffic {
        let network = &self.model.config.network;
        let mut view = Traffic::default();
        for (id, switch) in network.switches().zip(&self.reconciler.switches) {
            let Some(traffic) = switch.session.as_ref().map(|session| &session.traffic) else { continue };
            let Some(counters) = traffic.counters() else { continue };
            let name = network.name(id);
            for link in network.outgoing(id).iter().map(|&link| network.link(link)) {
                let (received, sent) = (counters.received_on(link.port), counters.sent_on(link.port));
                let rate = traffic.sending_rate(link.port);
                view.ports.push(PortTraffic {
                    switch: name.to_owned(),
                    port: link.port.0,
                    peer: network.name(link.to).to_owned(),
                    received_frames: received.packets,
                    received_bytes: received.bytes,
                    sent_frames: sent.packets,
                    sent_bytes: sent.bytes,
                    rate_bps: link.rate.0,
                    sending_bps: rate.map(|rate| rate.0),
                });
            }
            let reasons = counters.drops.iter().map(|(reason, frames)| (reason.name(), frames));
            view.drops.push(SwitchDrops { switch: name.to_owned(), reasons: reasons.collect() });
        }
        view
    }

    pub fn topology(&self) -> Topology {
        let members = &self.membership.members;
        let routers: BTreeSet<_> =
            Version::BOTH.into_iter().flat_map(|of| members.router_ports(of)).collect();
        Topology {
            found: self.discovery.found(self.context.now()),
            router_ports: routers.into_iter().map(|place| self.config.network.place_name(place)).collect(),
        }
    }

    pub fn topology_file(&self) -> String {
        self.discovery.to_yaml()
    }

    pub fn switches(&self) -> Vec<Switch> {
        let switches = self.config.network.switches().zip(&self.reconciler.switches).map(|(id, switch)| {
            let given = self.config.network.switch(id);
            let session = switch.session.as_ref();
            Switch {
                name: given.name.clone(),
                address: given.address.clone(),
                device_id: given.device_id,
                state: self.discovery.reach(id),
                error: switch.error.clone(),
                entries: session.map(|session| session.installed.len()),
                clock_error_ns: session.and_then(|session| Some(session.clock_error?.0)),
            }
        });
        switches.collect()
    }

    /// What has been written to a switch, as `treegate tables` prints it.
    pub fn tables(&self, name: &str) -> Option<String> {
        let switch = self.reconciler.switches.get(self.config.network.node(name)?.index())?;
        Some(switch.session.as_ref().map(|session| session.installed.to_string()).unwrap_or_default())
    }

    pub fn events(&self, after: u64, kind: Option<&str>) -> Vec<Event> {
        let entries = self.context.journal.after(after);
        entries.filter(|entry| kind.is_none_or(|kind| entry.kind.name() == kind)).cloned().collect()
    }

    pub fn policing(&self) -> Policing {
        let config = &self.model.config;
        let streams = self.policed().into_iter().map(|(stream, counts)| PolicedStream {
            name: stream.name.clone(),
            talker: config.network.name(stream.talker).to_owned(),
            frames: counts.into(),
        });
        Policing { policing: config.tas.policing, streams: streams.collect() }
    }

    pub fn protection(&self) -> Protection {
        let config = &self.model.config;
        let mut view = Protection::default();
        for (id, switch) in self.config.network.switches().zip(&self.reconciler.switches) {
            let Some(protection) = switch.session.as_ref().map(|session| &session.protection) else {
                continue;
            };
            let at = |port| self.config.network.place_name((id, port));
            let repaired = protection.counters.repaired.iter();
            view.bypasses.extend(repaired.map(|(&port, &repaired)| Bypassed { at: at(port), repaired }));
            view.recoveries.extend(protection.counters.merges(config).into_iter().map(|merge| Recovery {
                at: at(merge.port),
                passed: merge.counts.passed,
                discarded: merge.counts.discarded,
                latent_error: protection.is_degraded(merge.cell),
                name: merge.name,
            }));
        }
        view
    }

    pub fn view(&self) -> View {
        View { model: self.model.clone(), intents: self.intents.clone() }
    }
}
