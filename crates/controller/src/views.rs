//! What the API shows (`src/daemon/api/openapi.yaml`).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use treegate_export::report;
use treegate_model::config::{Intent, Kind};
use treegate_model::network::NodeId;
use treegate_optimizers::bier::Savings;
use treegate_optimizers::effort::{Effort, Monitor};
use treegate_optimizers::tas::Budget;
use treegate_plan::reached;
use treegate_wire::ip::Version;

use crate::discovery::Reach;
use crate::election::Role;
use crate::journal::Entry;
use crate::machine::Controller;
use crate::planning::Model;

const REGROUPING_TIME: Duration = Duration::from_secs(3);

impl Controller {
    pub fn health(&self) -> Value {
        let reach =
            |wanted| self.config.network.switches().filter(|&id| self.discovery.reach(id) == wanted).count();
        let has_request = !self.requests.is_empty() || self.storage.staged.is_some();
        let is_idle = self.planner.is_idle() && !has_request && self.takeover.is_idle();
        let is_repairing = self.discovery.has_changed || self.planner.owes_repair();
        let is_known = reach(Reach::Connecting) == 0 && !self.discovery.has_changed;
        json!({
            "role": match self.election.role {
                Role::Leader(_) => "leader",
                _ if self.election.is_taken() => "standby",
                _ => "waiting",
            },
            "settled": self.leads() && is_known && is_idle && self.reconciler.is_settled(),
            "last_event": self.context.journal.last_id(),
            "stored": self.leads() && self.storage.is_clean() && !is_repairing,
            "switches": self.config.network.switches().len(),
            "switches_up": if self.leads() { reach(Reach::Up) } else { 0 },
        })
    }

    pub fn topology(&self) -> Value {
        let mut topology = self.discovery.to_json(self.context.now());
        let members = &self.membership.members;
        let routers: BTreeSet<_> =
            Version::BOTH.into_iter().flat_map(|of| members.router_ports(of)).collect();
        topology["router_ports"] =
            routers.into_iter().map(|place| self.config.network.place_name(place)).collect();
        topology
    }

    pub fn topology_file(&self) -> String {
        self.discovery.to_yaml()
    }

    pub fn switches(&self) -> Value {
        let switches = self.config.network.switches().zip(&self.reconciler.switches).map(|(id, switch)| {
            let given = self.config.network.switch(id);
            let session = switch.session.as_ref();
            json!({
                "name": given.name,
                "address": given.address,
                "device_id": given.device_id,
                "state": self.discovery.reach(id),
                "error": switch.error,
                "entries": session.map(|session| session.installed.len()),
                "clock_error_ns": session.and_then(|session| Some(session.clock_error?.0)),
            })
        });
        switches.collect()
    }

    /// What has been written to a switch, as `treegate tables` prints it.
    pub fn tables(&self, name: &str) -> Option<String> {
        let switch = self.reconciler.switches.get(self.config.network.node(name)?.index())?;
        Some(switch.session.as_ref().map(|session| session.installed.to_string()).unwrap_or_default())
    }

    pub fn events(&self, after: u64, kind: Option<&str>) -> Vec<Entry> {
        let entries = self.context.journal.after(after);
        entries.filter(|entry| kind.is_none_or(|kind| entry.kind == kind)).cloned().collect()
    }

    pub fn policing(&self) -> Value {
        let config = &self.model.config;
        let streams = self.policed().into_iter().map(|(stream, counts)| {
            json!({"name": stream.name, "talker": config.network.name(stream.talker), "frames": counts})
        });
        json!({"policing": config.tas.policing, "streams": streams.collect::<Value>()})
    }

    pub fn view(&self) -> View {
        View { model: self.model.clone(), intents: self.intents.clone() }
    }
}

/// The groups, streams and plan at one moment. They can be large, so they are read off the event loop.
pub struct View {
    pub model: Arc<Model>,
    intents: Vec<Arc<Intent>>,
}

impl View {
    pub fn plan(&self) -> String {
        self.model.plan.to_json(&self.model.config)
    }

    pub fn report(&self) -> Value {
        report::data(&self.model.config, &self.model.plan)
    }

    pub fn studies(&self) -> Value {
        report::studies(&self.model.config, &self.model.plan, Effort::new(0, None, &Monitor::default()))
    }

    /// Searches for new subdomains, so it has a time limit.
    pub fn regrouping(&self) -> Value {
        let Model { config, plan, .. } = &*self.model;
        let monitor = Monitor::default();
        let effort = Effort::new(0, Some(REGROUPING_TIME), &monitor);
        json!(Savings::new(&config.network, &config.bier, &config.groups, &plan.bier, effort))
    }

    pub fn all(&self, kind: Kind) -> Value {
        self.select(kind, |_| true).into()
    }

    pub fn one(&self, kind: Kind, name: &str) -> Option<Value> {
        self.select(kind, |other| other == name).pop()
    }

    fn select(&self, kind: Kind, is_wanted: impl Fn(&str) -> bool) -> Vec<Value> {
        let model = &self.model;
        let config = &self.model.config;
        let mut items: Vec<Value> = match kind {
            Kind::Group => (0..config.groups.len())
                .filter(|&i| is_wanted(&config.groups[i].name))
                .map(|i| self.group(i))
                .collect(),
            Kind::Stream => (0..config.tas.streams.len())
                .filter(|&i| is_wanted(&config.tas.streams[i].name))
                .map(|i| self.stream(i))
                .collect(),
        };
        let added: BTreeSet<&str> =
            self.intents.iter().filter(|i| i.kind == kind).map(|i| &*i.name).collect();
        for item in &mut items {
            let name = item["name"].as_str().unwrap_or_default().to_owned();
            item["rejected"] = model.why_rejected(kind, &name).into();
            if added.contains(&*name) && model.why_unresolved(kind, &name).is_none() {
                item["origin"] = "api".into();
            }
        }
        let unresolved =
            model.unresolved.iter().filter(|(of, rejection)| *of == kind && is_wanted(&rejection.name));
        items.extend(unresolved.map(|(_, r)| json!({"name": r.name, "origin": "api", "rejected": r.reason})));
        items
    }

    fn group(&self, index: usize) -> Value {
        let Model { config, plan, listed, .. } = &*self.model;
        let group = &config.groups[index];
        let listed = listed.get(index);
        let missing = listed.into_iter().flat_map(|listed| &listed.receivers);
        let is_served = |host| {
            let port_host = config.network.port_host(host);
            port_host == group.source || group.receivers.binary_search(&port_host).is_ok()
        };
        json!({
            "name": group.name,
            "origin": if listed.is_some() { "config" } else { "demand" },
            "address": group.address,
            "source": config.network.name(group.source),
            "sender": group.sender(&config.network),
            "receivers": self.names(&group.receivers),
            "unreachable": self.names(missing.filter(|&&host| !is_served(host))),
            "transport": match plan.seet.headers.contains_key(&index) {
                true => Some("seet"),
                false => plan.bier.groups.contains(&index).then_some("bier"),
            },
        })
    }

    fn stream(&self, index: usize) -> Value {
        let Model { config, plan, .. } = &*self.model;
        let network = &config.network;
        let stream = &config.tas.streams[index];
        let scale = config.tas.time_scale;
        let budgets = Budget::of_stream(network, &config.tas, &plan.tas, index);
        let served: Vec<NodeId> = budgets.iter().flat_map(|(tree, _)| reached(network, tree.links)).collect();
        let copies = budgets.iter().map(|(tree, budget)| {
            let offsets = tree.scheduled.map_or(&[][..], |copy| &copy.offsets);
            let links =
                tree.links.iter().map(|&link| self.names(&[network.link(link).from, network.link(link).to]));
            json!({
                "vlan": tree.vlan,
                "priority": tree.priority,
                "shaper": tree.shaper_name(),
                "bound_ns": budget.bound.0,
                "offsets_ns": offsets.iter().map(|offset| offset.0).collect::<Value>(),
                "stretched_offsets_ns": offsets.iter().map(|&at| scale.stretch(at).0).collect::<Value>(),
                "links": links.collect::<Value>(),
                "ports": tree.links.iter().map(|&link| network.link(link).port.0).collect::<Value>(),
            })
        });
        json!({
            "name": stream.name,
            "origin": "config",
            "talker": network.name(stream.talker),
            "listeners": self.names(&stream.listeners),
            "unreachable": self.names(stream.listeners.iter().filter(|host| !served.contains(host))),
            "period_ns": stream.period.0,
            "time_scale": scale.factor,
            "stretched_period_ns": scale.stretch(stream.period).0,
            "size_bytes": stream.size.0,
            "min_size_bytes": stream.min_size.0,
            "utility": stream.utility.value(),
            "mac": stream.mac,
            "copies": copies.collect::<Value>(),
        })
    }

    fn names<'a>(&self, nodes: impl IntoIterator<Item = &'a NodeId>) -> Value {
        nodes.into_iter().map(|&node| self.model.config.network.name(node)).collect()
    }
}
