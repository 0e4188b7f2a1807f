//! Bridges in virtual time, with no thread and no clock. Each node of a network is one, hosts too.

use std::collections::BTreeMap;

use treegate_device::drops::Drops;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Port};

use super::{Bridge, Outbox};

/// A frame whose first bit goes onto a link.
pub struct Departure {
    pub time: Nanos,
    pub link: LinkId,
    pub frame: Vec<u8>,
}

/// The bridges of some nodes, and the frames between them.
pub struct Bridges<'a> {
    network: &'a Network,
    bridges: BTreeMap<NodeId, Bridge>,
    /// By time, and then in the order of sending.
    in_flight: BTreeMap<(Nanos, u64), (LinkId, Vec<u8>)>,
    sent: u64,
    outbox: Outbox,
    /// What has left for a host, or for a switch that has no bridge here.
    departures: Vec<Departure>,
}

impl<'a> Bridges<'a> {
    /// A switch has all its entries. A host has the gates and shapers that the plan expects of it.
    pub fn new(compiler: &Compiler<'a>, nodes: impl Iterator<Item = NodeId>) -> Self {
        let network = &compiler.config.network;
        let bridges = nodes.map(|node| match network.is_switch(node) {
            true => (node, bridge(node, network.switch(node).cpu_port, compiler.tables(node))),
            false => (node, bridge(node, Port(0), compiler.host_ports(node))),
        });
        Self {
            network,
            bridges: bridges.collect(),
            in_flight: BTreeMap::new(),
            sent: 0,
            outbox: Outbox::default(),
            departures: Vec::new(),
        }
    }

    /// A host hands a frame to `queue` of the port that `link` leaves by. Times must not go back.
    pub fn send(&mut self, time: Nanos, link: LinkId, queue: u8, frame: &[u8]) {
        self.run_until(time - Nanos(1));
        let link = self.network.link(link);
        if let Some(host) = self.bridges.get_mut(&link.from) {
            host.originate(link.port, queue, frame, time, &mut self.outbox);
            self.flush();
        }
    }

    /// The frame's first bit goes onto `link` at `time`, which may lie ahead.
    pub fn put_on_link(&mut self, time: Nanos, link: LinkId, frame: Vec<u8>) {
        self.sent += 1;
        self.in_flight.insert((time, self.sent), (link, frame));
    }

    /// Runs until no frame is left. Returns those that have left these nodes, and the drops of all.
    pub fn finish(mut self) -> (Vec<Departure>, Drops) {
        self.run_until(Nanos::NEVER - Nanos(1));
        let mut drops = Drops::default();
        for pipeline in self.bridges.values().filter_map(Bridge::pipeline) {
            drops += pipeline.drops();
        }
        (self.departures, drops)
    }

    /// At one instant, frames arrive before any port chooses among them.
    fn run_until(&mut self, until: Nanos) {
        loop {
            let arrival = self.in_flight.first_key_value().map_or(Nanos::NEVER, |(&(time, _), _)| time);
            let dues = self.bridges.iter_mut().map(|(&node, bridge)| (bridge.due().any, node));
            let Some((due, sender)) = dues.min().filter(|&(due, _)| due.min(arrival) <= until) else {
                return;
            };
            if arrival <= due {
                self.receive_next();
            } else if let Some(bridge) = self.bridges.get_mut(&sender) {
                bridge.advance(due, &mut self.outbox);
            }
            self.flush();
        }
    }

    fn receive_next(&mut self) {
        let Some(((time, _), (link, frame))) = self.in_flight.pop_first() else { return };
        let (node, port) = self.network.far_end(link);
        match self.bridges.get_mut(&node).filter(|_| self.network.is_switch(node)) {
            Some(switch) => _ = switch.receive(port, &frame, time, &mut self.outbox),
            None => self.departures.push(Departure { time, link, frame }),
        }
    }

    fn flush(&mut self) {
        let mut outbox = std::mem::take(&mut self.outbox);
        for frame in outbox.frames() {
            if let Some(link) = self.network.link_at(NodeId::new(frame.from.bridge), frame.from.port) {
                self.put_on_link(frame.time, link, outbox.bytes(frame).to_vec());
            }
        }
        outbox.clear_frames();
        outbox.take_packet_ins().for_each(drop);
        self.outbox = outbox;
    }
}

fn bridge(node: NodeId, cpu_port: Port, tables: Tables) -> Bridge {
    let mut bridge = Bridge::new(node.index(), cpu_port);
    bridge.reset(true);
    for (key, action) in tables.0 {
        bridge.set(key, Some(action));
    }
    bridge
}
