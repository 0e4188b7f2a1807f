//! The topology: switches, hosts, links, and the underlay's paths through them.

mod bypass;
#[doc(hidden)]
mod capabilities;
#[doc(hidden)]
mod chip;
mod disjoint;
#[doc(hidden)]
mod dot1q;
mod flooding;
mod flow;
mod group;
mod host;
mod ids;
mod link;
mod parallel;
mod paths;
#[doc(hidden)]
mod pipeline;
mod repair;
#[doc(hidden)]
pub mod shapes;
#[doc(hidden)]
mod target;
mod trees;
mod units;

use std::cmp::Reverse;
use std::path::PathBuf;
use std::sync::OnceLock;

#[doc(hidden)]
pub use bypass::{Bypass, Bypasses};
#[doc(hidden)]
pub use capabilities::{
    Buffers, Capabilities, Forwarding, Gates, Hellos, Recirculation, Support, TableSizes, TimingError,
    USUAL_QUEUE_FRAMES,
};
#[doc(hidden)]
pub use chip::{Cage, Chip, Generation, Server};
#[doc(hidden)]
pub use dot1q::{DEFAULT_VLAN, Dot1q, Interfaces, Kernel, Linux, MOST_TAPRIO_ENTRIES, Netconf, UTC_OFFSET};
#[doc(hidden)]
pub use flow::{Flow, Load};
pub use group::Group;
#[doc(hidden)]
pub use group::{SeenSender, Shape, Steering, Transport};
pub use host::Host;
#[doc(hidden)]
pub use host::{BierRouter, Subnet};
pub use ids::{LinkId, NodeId, Port};
#[doc(hidden)]
pub use link::ForeignBridge;
pub use link::Link;
#[doc(hidden)]
pub use paths::PathTree;
use petgraph::graph::UnGraph;
#[doc(hidden)]
pub use pipeline::{P4InfoFile, Pipeline};
use rustc_hash::FxHashMap;
#[doc(hidden)]
pub use target::{Target, V1MODEL_TABLES};
pub use units::{Bytes, Nanos, Rate};

/// A switch, or the management side of a host that has a `target`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Switch {
    /// Its name in the config.
    pub name: String,
    /// Its gRPC or NETCONF server, as `host:port`.
    pub address: String,
    /// Its P4Runtime device id.
    pub device_id: u64,
    /// The port of packet-in and packet-out.
    pub cpu_port: Port,
    /// Whether it has a bit in BIER bitstrings.
    pub bfer: bool,
    /// The shortest time from a frame's last bit arriving to the frame being queued.
    pub min_processing: Nanos,
    /// The longest such time.
    pub max_processing: Nanos,
    /// The bytes of a frame after which it starts processing, if it does not wait for the last.
    #[doc(hidden)]
    pub cut_through: Option<Bytes>,
    /// Whether a BMv2 has been started with eight queues for each port.
    #[doc(hidden)]
    pub has_priority_queues: bool,
    #[doc(hidden)]
    pub target: Target,
    #[doc(hidden)]
    pub tls: Option<Tls>,
    #[doc(hidden)]
    pub pipeline: Option<Pipeline>,
    /// If the config fixes it.
    #[doc(hidden)]
    pub bfr_id: Option<u16>,
}

impl Switch {
    #[doc(hidden)]
    pub fn capabilities(&self) -> Capabilities {
        let can = self.target.capabilities(self.has_priority_queues);
        match &self.pipeline {
            Some(pipeline) => pipeline.limit(can),
            None => can,
        }
    }
}

/// How to reach a P4Runtime server over TLS. The files are PEM.
#[derive(Clone, Debug, PartialEq)]
#[doc(hidden)]
pub struct Tls {
    /// Who has signed the server's certificate.
    pub ca: PathBuf,
    /// Our certificate and key, for mutual TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The name in the server's certificate, if that is not the host of its address.
    pub server_name: Option<String>,
}

/// A port of a node.
#[doc(hidden)]
pub type Place = (NodeId, Port);

/// A group or stream that an optimizer could not carry.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Rejection {
    /// The group or stream.
    pub name: String,
    /// Why, in a sentence.
    pub reason: String,
}

impl Rejection {
    #[doc(hidden)]
    pub fn new(name: &str, reason: String) -> Self {
        Self { name: name.to_owned(), reason }
    }
}

/// A validated topology. Switches have the lowest ids, in the order of the config; hosts follow.
#[derive(Clone, Debug)]
pub struct Network {
    switches: Vec<Switch>,
    hosts: Vec<Host>,
    links: Vec<Link>,
    /// Each node's outgoing links, by the peer's id: switches first, which is the tie-break order.
    outgoing: Vec<Vec<LinkId>>,
    /// The same for only the switches that each node links to, with those switches.
    neighbours: Vec<Vec<(LinkId, NodeId)>>,
    /// By link: whether another cable joins the same nodes, cut or not.
    is_parallel: Vec<bool>,
    /// Hosts that have no link of their own, each with the host whose port it is behind.
    guests: FxHashMap<NodeId, NodeId>,
    by_name: FxHashMap<String, NodeId>,
    /// The switches with their link costs, unless all costs are equal.
    weighted: Option<UnGraph<(), u64>>,
    spanning_tree: OnceLock<Vec<bool>>,
    /// Whether built-in switches run in the place of the plain bridges.
    is_simulated: bool,
}

impl Network {
    /// The node with this name.
    pub fn node(&self, name: &str) -> Option<NodeId> {
        self.by_name.get(name).copied()
    }

    /// A node's name.
    pub fn name(&self, node: NodeId) -> &str {
        if self.is_switch(node) { &self.switch(node).name } else { &self.host(node).name }
    }

    /// Whether `node` is a switch rather than a host.
    pub fn is_switch(&self, node: NodeId) -> bool {
        node.index() < self.switches.len()
    }

    /// The switch `node`. Panics if it is a host.
    pub fn switch(&self, node: NodeId) -> &Switch {
        &self.switches[node.index()]
    }

    /// The host `node`. Panics if it is a switch.
    pub fn host(&self, node: NodeId) -> &Host {
        &self.hosts[node.index() - self.switches.len()]
    }

    /// All switches.
    pub fn switches(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (0..self.switches.len()).map(NodeId::new)
    }

    /// All hosts.
    pub fn hosts(&self) -> impl ExactSizeIterator<Item = NodeId> + Clone + use<> {
        (self.switches.len()..self.outgoing.len()).map(NodeId::new)
    }

    /// All links; a cable counts twice.
    pub fn links(&self) -> impl ExactSizeIterator<Item = LinkId> + Clone + use<> {
        (0..self.links.len()).map(LinkId::new)
    }

    /// The link `id`.
    pub fn link(&self, id: LinkId) -> &Link {
        &self.links[id.index()]
    }

    /// The links that leave `node`: those to switches, then those to hosts.
    pub fn outgoing(&self, node: NodeId) -> &[LinkId] {
        &self.outgoing[node.index()]
    }

    /// The link from one node to another. Of parallel links it is the cheapest, then the fastest, then the first.
    pub fn link_between(&self, from: NodeId, to: NodeId) -> Option<LinkId> {
        self.links_between(from, to).first().copied()
    }

    /// The link that leaves `node` by `port`.
    pub fn link_at(&self, node: NodeId, port: Port) -> Option<LinkId> {
        self.outgoing(node).iter().copied().find(|&link| self.link(link).port == port)
    }

    /// A host's first link in the config. All its traffic but streams uses that one.
    pub fn uplink(&self, host: NodeId) -> Option<LinkId> {
        self.outgoing(host).iter().min().copied()
    }

    /// The switch and port at the far end of a host's uplink.
    pub fn attachment(&self, host: NodeId) -> Option<(NodeId, Port)> {
        self.uplink(host).map(|link| self.far_end(link))
    }

    /// The node and port where `link` arrives.
    pub fn far_end(&self, link: LinkId) -> (NodeId, Port) {
        let back = self.link(link.reverse());
        (back.from, back.port)
    }
}

#[doc(hidden)]
impl Network {
    /// The nodes, with no link yet.
    pub fn new(switches: Vec<Switch>, hosts: Vec<Host>) -> Self {
        let names = switches.iter().map(|s| s.name.clone()).chain(hosts.iter().map(|h| h.name.clone()));
        let by_name = names.enumerate().map(|(i, name)| (name, NodeId::new(i))).collect();
        let outgoing = vec![Vec::new(); switches.len() + hosts.len()];
        Self {
            switches,
            hosts,
            links: Vec::new(),
            outgoing,
            neighbours: Vec::new(),
            is_parallel: Vec::new(),
            guests: FxHashMap::default(),
            by_name,
            weighted: None,
            spanning_tree: OnceLock::new(),
            is_simulated: false,
        }
    }

    /// Replaces the links. `links` holds both directions of each cable, one after the other.
    pub fn with_links(self, mut links: Vec<Link>) -> Self {
        let mut outgoing = vec![Vec::new(); self.outgoing.len()];
        for (i, link) in links.iter().enumerate() {
            outgoing[link.from.index()].push(LinkId::new(i));
        }
        let mut is_parallel = vec![false; links.len()];
        for row in &mut outgoing {
            row.sort_by_key(|id| {
                let link = &links[id.index()];
                (link.to, link.cost, Reverse(link.rate))
            });
            for [a, b] in row.array_windows().filter(|[a, b]| links[a.index()].to == links[b.index()].to) {
                is_parallel[a.index()] = true;
                is_parallel[b.index()] = true;
            }
        }
        for (node, row) in (0..).map(NodeId::new).zip(&outgoing) {
            let Some(can) = self.device(node).map(Switch::capabilities) else { continue };
            let share = can.gcl_entries.map_or(can.gcl_entries_of_a_port, |all| all / row.len().max(1));
            for id in row.iter() {
                links[id.index()].gcl_entries = links[id.index()].gcl_entries.min(share);
            }
        }
        Self { links, outgoing, is_parallel, ..self }.with_underlay()
    }

    /// The same network with one cable cut. Its ids stay.
    pub fn without(&self, link: LinkId) -> Self {
        self.clone().cut([link])
    }

    pub fn cut(mut self, cables: impl IntoIterator<Item = LinkId>) -> Self {
        for link in cables.into_iter().flat_map(|link| [link, link.reverse()]) {
            self.outgoing[self.links[link.index()].from.index()].retain(|&other| other != link);
        }
        self.with_underlay()
    }

    /// Whether the link has not been cut.
    pub fn is_up(&self, link: LinkId) -> bool {
        self.links_between(self.link(link).from, self.link(link).to).contains(&link)
    }

    /// For each switch, the first switch that it has a path to.
    pub fn islands(&self) -> Vec<NodeId> {
        let mut islands: Vec<NodeId> = self.switches().collect();
        for root in self.switches() {
            if islands[root.index()] == root {
                for switch in self.paths_from(root).order.iter() {
                    islands[switch.index()] = root;
                }
            }
        }
        islands
    }

    fn with_underlay(mut self) -> Self {
        let peers = |row: &Vec<LinkId>| {
            let peers = row.iter().map(|&link| (link, self.link(link).to));
            peers.take_while(|&(_, peer)| self.is_switch(peer)).collect()
        };
        self.neighbours = self.outgoing.iter().map(peers).collect();
        self.weighted = self.weighted_graph();
        self.spanning_tree = OnceLock::new();
        self
    }

    /// Tells each Tofino which ports to bring up: those with links, and those that the config maps. One
    /// whose links are all to be discovered has all. A port without a link gets the switch's `usual` rate.
    pub(crate) fn set_port_rates(&mut self, usual: impl Fn(NodeId) -> Rate) {
        for id in self.switches() {
            let links = self.outgoing(id).iter().map(|&link| self.link(link));
            let linked: Vec<(Port, Rate)> = links.map(|link| (link.port, link.rate)).collect();
            let Target::Tofino(chip) = &mut self.switches[id.index()].target else { continue };
            let chip = std::sync::Arc::make_mut(chip);
            chip.usual_rate = usual(id);
            if chip.is_mapped || linked.is_empty() {
                chip.rates = chip.ports.keys().map(|&port| (port, chip.usual_rate)).collect();
            }
            chip.rates.extend(linked);
        }
    }

    pub(crate) fn set_hello_interval(&mut self, interval: Option<Nanos>) {
        for switch in &mut self.switches {
            if let Target::Tofino(chip) = &mut switch.target {
                std::sync::Arc::make_mut(chip).hello_interval =
                    interval.map(|time| time.min(Chip::LONGEST_TIMER));
            }
        }
    }

    /// A built-in switch at `address` takes the switch's place.
    pub fn stand_in(&mut self, switch: NodeId, address: String) {
        let switch = &mut self.switches[switch.index()];
        switch.address = address;
        switch.pipeline = None;
        if switch.target != Target::Software {
            switch.target = Target::BuiltIn;
        }
    }

    /// Built-in switches take the place of every BMv2.
    pub(crate) fn replace_bmv2(&mut self) {
        for switch in self.switches.iter_mut().filter(|switch| switch.target == Target::Bmv2) {
            switch.target = Target::BuiltIn;
        }
    }

    /// A bridge before a switch makes frames reach its queues at less certain times, as its own processing does.
    pub(crate) fn allow_for_bridges(&mut self) {
        for id in self.switches() {
            let spreads = self.trunks(id).filter_map(|link| match self.link(link).bridge? {
                ForeignBridge::Timed { spread } => Some(spread),
                ForeignBridge::Unknown => None,
            });
            let spread = spreads.max().unwrap_or_default();
            self.switches[id.index()].max_processing += spread;
        }
    }

    /// The switches that have a bit position in BIER.
    pub fn bfers(&self) -> impl Iterator<Item = NodeId> {
        self.switches().filter(|&switch| self.switch(switch).bfer)
    }

    /// One direction of each cable.
    pub fn cables(&self) -> impl Iterator<Item = LinkId> + use<> {
        self.links().step_by(2)
    }

    /// Whether `link` joins two switches.
    pub fn is_trunk(&self, link: LinkId) -> bool {
        self.is_switch(self.link(link).from) && self.is_switch(self.link(link).to)
    }

    /// The links from `node` to switches.
    pub fn trunks(&self, node: NodeId) -> impl DoubleEndedIterator<Item = LinkId> + '_ {
        self.neighbours(node).iter().map(|&(link, _)| link)
    }

    /// The same, each with its switch.
    pub fn neighbours(&self, node: NodeId) -> &[(LinkId, NodeId)] {
        &self.neighbours[node.index()]
    }

    /// The links from `switch` to the hosts whose uplink ends there.
    pub fn access_links(&self, switch: NodeId) -> impl Iterator<Item = LinkId> + '_ {
        self.outgoing(switch).iter().copied().filter(|&link| {
            let peer = self.link(link).to;
            !self.is_switch(peer) && self.uplink(peer) == Some(link.reverse())
        })
    }

    /// A link as `from -> to`, for messages.
    pub fn describe(&self, link: LinkId) -> String {
        format!("{} -> {}", self.end_name(link), self.end_name(link.reverse()))
    }

    /// A port as `node:port`, the way that a config has it.
    pub fn place_name(&self, (node, port): Place) -> String {
        format!("{}:{port}", self.name(node))
    }

    /// The inverse for a switch's port.
    pub fn place(&self, name: &str) -> Option<Place> {
        let (switch, port) = name.rsplit_once(':')?;
        Some((self.node(switch).filter(|&node| self.is_switch(node))?, Port(port.parse().ok()?)))
    }

    /// The switch of a host that must have one; the error is a rejection's reason.
    pub fn switch_of(&self, host: NodeId) -> Result<NodeId, String> {
        match (self.attachment(host), self.guests.get(&host)) {
            (Some((switch, _)), _) => Ok(switch),
            (None, Some(&other)) => {
                Err(format!("{} shares its port with {}", self.name(host), self.name(other)))
            }
            (None, None) => Err(format!("{} has no link", self.name(host))),
        }
    }

    /// The reason to reject what needs a path between two nodes that have none.
    pub fn no_path(&self, from: NodeId, to: NodeId) -> String {
        format!("no path leads from {} to {}", self.name(from), self.name(to))
    }
}
