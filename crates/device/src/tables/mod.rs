//! A plan as the entries of one switch, and the difference between two sets of entries.

mod bier;
mod bridging;
mod deviations;
mod diff;
mod dot1q;
pub mod entry;
pub mod failover;
pub mod field;
mod frer;
mod groups;
mod learning;
pub mod policing;
mod repair;
pub mod replication;
mod seet;
mod tas;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::OnceLock;

pub use deviations::deviations;
pub use diff::{Change, Update, diff, in_stages};
use entry::{Action, Key};
use groups::GroupIndex;
pub use groups::{Groups, Placed};
use treegate_model::Config;
use treegate_model::network::{Bypasses, LinkId, Network, NodeId, Port};
use treegate_optimizers::bier::Positions;
use treegate_plan::Plan;
use treegate_plan::bridge_state::BridgeStates;

/// All entries of one switch.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Tables(#[doc(hidden)] pub BTreeMap<Key, Action>);

/// One entry of a table. Names are those of the P4 program, and values are spelled as `treegate tables` prints them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The table's name.
    pub table: &'static str,
    /// The match fields, by name.
    pub fields: BTreeMap<&'static str, String>,
    /// The action's name.
    pub action: &'static str,
    /// The action's parameters, by name.
    pub params: BTreeMap<&'static str, String>,
}

impl Tables {
    /// The entries, table by table.
    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        fn spelled(values: Vec<(&'static str, &dyn field::Field)>) -> BTreeMap<&'static str, String> {
            values.into_iter().map(|(name, value)| (name, value.to_string())).collect()
        }
        self.0.iter().map(|(key, action)| Entry {
            table: key.name(),
            fields: spelled(key.fields()),
            action: action.name(),
            params: spelled(action.fields()),
        })
    }

    /// How many entries there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// One line an entry.
impl fmt::Display for Tables {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|(key, action)| writeln!(f, "{key} -> {action}"))
    }
}

/// Derives each switch's entries on demand, so that a large network's are never all in memory.
pub struct Compiler<'a> {
    #[doc(hidden)]
    pub config: &'a Config,
    #[doc(hidden)]
    pub plan: &'a Plan,
    positions: Positions,
    for_unicast: Cow<'a, Network>,
    /// Whether hosts need a gateway to reach each other.
    has_subnets: bool,
    #[doc(hidden)]
    pub states: BridgeStates<'a>,
    group_index: OnceLock<GroupIndex>,
    bypasses: OnceLock<Bypasses>,
    has_backups: bool,
    /// Both directions of each cable that is down.
    failed: Vec<LinkId>,
}

impl<'a> Compiler<'a> {
    /// `plan` must have been made for `config`, or pass [`Plan::verify`] with it.
    pub fn new(config: &'a Config, plan: &'a Plan) -> Self {
        let positions = plan.bier.positions(&config.network);
        Self {
            config,
            plan,
            positions,
            for_unicast: config.network.for_unicast(),
            has_subnets: config.network.has_subnets(),
            states: BridgeStates::new(config, plan),
            group_index: OnceLock::new(),
            bypasses: OnceLock::new(),
            has_backups: true,
            failed: Vec::new(),
        }
    }

    /// Switches BIER's fast reroute on for a cable, or its bypasses with `failover`, by one entry at each of its ends.
    pub fn with_failed(mut self, link: LinkId) -> Self {
        self.failed.extend([link, link.reverse()]);
        self
    }

    /// The entries of `switch` for BMv2 and the software data plane, whatever its target is.
    pub fn tables(&self, switch: NodeId) -> Tables {
        let mut tables = self.underlay(switch);
        tables.0.extend(self.groups(switch).0.into_iter().chain(self.schedule(switch).0));
        tables
    }
}

#[doc(hidden)]
impl<'a> Compiler<'a> {
    /// Leaves out the entries of fast reroute and failover, which take the longest to work out.
    pub fn without_backups(self) -> Self {
        Self { has_backups: false, ..self }
    }

    pub fn groups(&self, switch: NodeId) -> Tables {
        let groups = Groups { config: self.config, plan: self.plan, positions: &self.positions };
        let index = self.group_index.get_or_init(|| GroupIndex::new(self.config));
        let entries = index.at(switch).flat_map(|indices| groups.entries(indices, |at| at == switch));
        Tables(entries.map(|(_, key, action)| (key, action)).collect())
    }

    /// Whether the switch has the same links, next hops and spanning tree ports under both. Their networks must
    /// differ only in the links that are cut.
    pub fn has_same_ways(&self, other: &Self, switch: NodeId) -> bool {
        let [ours, theirs] = [self, other].map(|compiler| &compiler.config.network);
        let links = ours.outgoing(switch);
        links == theirs.outgoing(switch)
            && links
                .iter()
                .all(|link| ours.spanning_tree()[link.index()] == theirs.spanning_tree()[link.index()])
            && !ours.has_vlan_bridges()
            && ours.paths_from(switch).first_links() == theirs.paths_from(switch).first_links()
    }

    /// The entries that belong to no group or stream.
    pub fn underlay(&self, switch: NodeId) -> Tables {
        let paths = self.config.network.paths_from(switch);
        let mut builder = self.builder(switch, paths.first_links());
        builder.replication();
        builder.bridging();
        builder.bift();
        if self.has_backups {
            builder.repair(&paths);
        }
        builder.seet();
        if let Some(failover) = self.config.failover.filter(|_| self.has_backups) {
            builder.failover(failover, &paths);
        }
        builder.tables
    }

    /// The streams, their policers, the gates and the clock.
    pub fn schedule(&self, switch: NodeId) -> Tables {
        let mut builder = self.builder(switch, Vec::new());
        let streams = self.states.streams(switch);
        builder.streams(&streams);
        builder.frer(&streams);
        builder.stream_addresses();
        builder.matches();
        builder.ports();
        builder.policing(&streams);
        builder.tables
    }

    /// The gates and shapers that the plan expects of a host, as a built-in switch would have them.
    pub fn host_ports(&self, host: NodeId) -> Tables {
        let mut builder = self.builder(host, Vec::new());
        builder.ports();
        builder.tables
    }

    fn builder(&self, switch: NodeId, first_links: Vec<Option<LinkId>>) -> Builder<'_> {
        Builder {
            compiler: self,
            network: &self.config.network,
            switch,
            first_links,
            tables: Tables::default(),
        }
    }
}

/// One switch's entries in the making. Each feature adds its own in its file.
struct Builder<'a> {
    compiler: &'a Compiler<'a>,
    network: &'a Network,
    switch: NodeId,
    first_links: Vec<Option<LinkId>>,
    tables: Tables,
}

impl Builder<'_> {
    fn add(&mut self, key: Key, action: Action) {
        self.tables.0.insert(key, action);
    }

    /// Whether a neighbour sends and gets packets with their BIER headers on.
    fn takes_headers(&self, node: NodeId) -> bool {
        self.network.is_switch(node) || self.network.bier_router(node).is_some()
    }

    /// The underlay's port towards another switch, for packets with headers.
    fn port_to_switch(&self, switch: NodeId) -> Option<Port> {
        self.first_links[switch.index()]
            .filter(|&link| self.network.carries_headers(link))
            .map(|link| self.network.link(link).port)
    }

    /// The port of a host, if it is attached here.
    fn local_port(&self, host: NodeId) -> Option<Port> {
        self.network.attachment(host).filter(|&(switch, _)| switch == self.switch).map(|(_, port)| port)
    }
}
