//! The groups, the streams and the plan, as the API shows them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};
use treegate_export::report;
use treegate_model::config::{Intent, Kind};
use treegate_model::network::NodeId;
use treegate_model::tas::StreamId;
use treegate_optimizers::bier::Savings;
use treegate_optimizers::effort::{Effort, Monitor};
use treegate_optimizers::tas::Budget;
use treegate_plan::reached;

use super::types::{Group, Item, Origin, Stream, StreamCopy};
use crate::planning::Model;

const REGROUPING_TIME: Duration = Duration::from_secs(3);

/// The groups, streams and plan at one moment. They can be large, so they are read off the event loop.
pub struct View {
    pub(crate) model: Arc<Model>,
    pub(super) intents: Vec<Arc<Intent>>,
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
    pub fn regrouping(&self) -> Savings {
        let Model { config, plan, .. } = &*self.model;
        let monitor = Monitor::default();
        let effort = Effort::new(0, Some(REGROUPING_TIME), &monitor);
        Savings::new(&config.network, &config.bier, &config.groups, &plan.bier, effort)
    }

    pub fn all(&self, kind: Kind) -> Value {
        self.select(kind, |_| true).into()
    }

    pub fn one(&self, kind: Kind, name: &str) -> Option<Value> {
        self.select(kind, |other| other == name).pop()
    }

    fn select(&self, kind: Kind, is_wanted: impl Fn(&str) -> bool) -> Vec<Value> {
        match kind {
            Kind::Group => self.groups(is_wanted).iter().map(|group| json!(group)).collect(),
            Kind::Stream => self.streams(is_wanted).iter().map(|stream| json!(stream)).collect(),
        }
    }

    fn groups(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Item<Group>> {
        let groups = self.model.config.groups.iter().enumerate().filter(|(_, group)| is_wanted(&group.name));
        let planned = groups.map(|(index, group)| {
            let origin = if index < self.model.listed.len() { Origin::Config } else { Origin::Demand };
            (&*group.name, origin, self.group(index))
        });
        self.items(Kind::Group, planned, &is_wanted)
    }

    fn streams(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<Item<Stream>> {
        let streams =
            self.model.config.tas.streams.iter_enumerated().filter(|(_, stream)| is_wanted(&stream.name));
        let planned = streams.map(|(index, stream)| (&*stream.name, Origin::Config, self.stream(index)));
        self.items(Kind::Stream, planned, &is_wanted)
    }

    /// Those that the planner was given, and then the API's intents that make no sense in the network as it is.
    fn items<'a, T>(
        &self,
        kind: Kind,
        planned: impl Iterator<Item = (&'a str, Origin, T)>,
        is_wanted: impl Fn(&str) -> bool,
    ) -> Vec<Item<T>> {
        let model = &self.model;
        let added: BTreeSet<&str> =
            self.intents.iter().filter(|intent| intent.kind == kind).map(|intent| &*intent.name).collect();
        let mut items = Vec::new();
        for (name, origin, details) in planned {
            let is_added = added.contains(name) && model.why_unresolved(kind, name).is_none();
            items.push(Item {
                name: name.to_owned(),
                origin: if is_added { Origin::Api } else { origin },
                rejected: model.why_rejected(kind, name).map(str::to_owned),
                details: Some(details),
            });
        }
        for (_, rejection) in
            model.unresolved.iter().filter(|(of, lost)| *of == kind && is_wanted(&lost.name))
        {
            items.push(Item {
                name: rejection.name.clone(),
                origin: Origin::Api,
                rejected: Some(rejection.reason.clone()),
                details: None,
            });
        }
        items
    }

    fn group(&self, index: usize) -> Group {
        let Model { config, plan, .. } = &*self.model;
        let group = &config.groups[index];
        Group {
            address: group.address,
            source: self.name(group.source),
            sender: group.sender(&config.network),
            receivers: self.names(&group.receivers),
            unreachable: self.names(self.model.unreachable(index)),
            transport: match plan.seet.headers.contains_key(&index) {
                true => Some("seet"),
                false => plan.bier.groups.contains(&index).then_some("bier"),
            },
        }
    }

    fn stream(&self, index: StreamId) -> Stream {
        let Model { config, plan, .. } = &*self.model;
        let network = &config.network;
        let stream = &config.tas.streams[index];
        let scale = config.tas.time_scale;
        let budgets = Budget::of_stream(network, &config.tas, &plan.tas, index);
        let served: Vec<NodeId> = budgets.iter().flat_map(|(tree, _)| reached(network, tree.links)).collect();
        let copies = budgets.iter().map(|(tree, budget)| {
            let offsets = tree.send_offsets().unwrap_or_default();
            let links = tree.links.iter().map(|&link| network.link(link));
            StreamCopy {
                vlan: stream.vlan_on_the_wire(tree.vlan).unwrap_or(0),
                priority: tree.priority,
                shaper: tree.shaper_name(),
                bound_ns: budget.bound.0,
                offsets_ns: offsets.iter().map(|offset| offset.0).collect(),
                stretched_offsets_ns: offsets.iter().map(|&offset| scale.stretch(offset).0).collect(),
                links: links.clone().map(|link| [self.name(link.from), self.name(link.to)]).collect(),
                ports: links.map(|link| link.port.0).collect(),
            }
        });
        Stream {
            talker: self.name(stream.talker),
            listeners: self.names(&stream.listeners),
            unreachable: self.names(stream.listeners.iter().filter(|host| !served.contains(host))),
            traffic: stream.describe_traffic(),
            r#match: stream.matched.map(|matched| matched.pattern.to_string()),
            period_ns: stream.traffic.period.whole.0,
            time_scale: scale.factor,
            stretched_period_ns: scale.stretch(stream.traffic.period.whole).0,
            size_bytes: stream.sent_size().0,
            min_size_bytes: stream.min_size.0,
            utility: stream.utility.value(),
            mac: stream.destination(),
            frer: stream.has_frer,
            copies: copies.collect(),
        }
    }

    fn name(&self, node: NodeId) -> String {
        self.model.config.network.name(node).to_owned()
    }

    fn names<'a>(&self, nodes: impl IntoIterator<Item = &'a NodeId>) -> Vec<String> {
        nodes.into_iter().map(|&node| self.name(node)).collect()
    }
}
