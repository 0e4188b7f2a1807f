//! Pipelines wired up as the topology says. Links take no time and never queue; only gates and shapers delay.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use treegate_device::counters::PolicerCounts;
use treegate_device::drops::{DropReason, Drops};
use treegate_device::tables::Tables;
use treegate_device::tables::entry::Key;
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Port};
use treegate_wire::seet::{MAX_HEADER_BYTES, SEGMENT_BYTES};

use super::{Egress, Pipeline};

/// A frame on a link.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Crossing {
    /// The link.
    pub link: LinkId,
    /// When the frame crosses.
    pub time: Nanos,
    /// Its bytes.
    pub frame: Vec<u8>,
}

/// A frame that a switch sends to the controller.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PacketIn {
    /// The switch.
    pub switch: NodeId,
    /// The port where the frame came in.
    pub port: Port,
    /// Its bytes.
    pub frame: Vec<u8>,
}

/// A network of software switches.
pub struct Fabric<'a> {
    network: &'a Network,
    tables: Box<dyn FnMut(NodeId) -> Tables + 'a>,
    pipelines: FxHashMap<NodeId, Pipeline>,
    link_at: FxHashMap<(NodeId, Port), LinkId>,
    /// Both directions of each cable that is cut.
    cut: Vec<LinkId>,
    /// Drops outside any switch.
    drops: Drops,
    packet_ins: u64,
    last_packet_ins: Vec<PacketIn>,
}

impl<'a> Fabric<'a> {
    /// `tables` is asked for a switch's entries when the first frame reaches that switch.
    pub fn new(network: &'a Network, tables: impl FnMut(NodeId) -> Tables + 'a) -> Self {
        let link_at =
            network.links().map(|id| ((network.link(id).from, network.link(id).port), id)).collect();
        Self {
            network,
            tables: Box::new(tables),
            pipelines: FxHashMap::default(),
            link_at,
            cut: Vec::new(),
            drops: Drops::default(),
            packet_ins: 0,
            last_packet_ins: Vec::new(),
        }
    }

    /// From now on, the cable loses every frame.
    pub fn cut(&mut self, link: LinkId) {
        self.cut.extend([link, link.reverse()]);
    }

    /// Sends a frame from `host`, and returns each host that receives a copy, with the copy.
    pub fn send(&mut self, host: NodeId, frame: &[u8], time: Nanos) -> Vec<(NodeId, Crossing)> {
        let Some(link) = self.network.uplink(host) else {
            self.last_packet_ins.clear();
            self.drops.add(DropReason::UnknownSender, 1);
            return Vec::new();
        };
        let network = self.network;
        let arrivals =
            self.trace(link, frame, time).into_iter().map(|copy| (network.link(copy.link).to, copy));
        arrivals.filter(|&(node, _)| !network.is_switch(node)).collect()
    }

    /// Puts a frame on `link`, and returns it and all its copies on every link that they cross.
    pub fn trace(&mut self, link: LinkId, frame: &[u8], time: Nanos) -> Vec<Crossing> {
        // Each SEET segment may send a frame across the whole network once.
        let most_hops = self.network.switches().len() * (MAX_HEADER_BYTES / SEGMENT_BYTES);
        self.last_packet_ins.clear();
        let mut crossings = Vec::new();
        let mut in_flight = VecDeque::from([(Crossing { link, time, frame: frame.to_vec() }, 0)]);
        while let Some((crossing, hops)) = in_flight.pop_front() {
            let (node, port) = self.network.far_end(crossing.link);
            if self.cut.contains(&crossing.link) {
                self.drops.add(DropReason::LinkDown, 1);
                continue;
            } else if hops > most_hops {
                self.drops.add(DropReason::Looped, 1);
            } else if self.network.is_switch(node) {
                let pipeline =
                    self.pipelines.entry(node).or_insert_with(|| Pipeline::new((self.tables)(node)));
                pipeline.process(port, &crossing.frame, crossing.time, |output| match output.egress {
                    Egress::Controller => {
                        self.packet_ins += 1;
                        self.last_packet_ins.push(PacketIn { switch: node, port, frame: output.to_vec() });
                    }
                    Egress::Port(port) => match self.link_at.get(&(node, port)) {
                        Some(&link) => in_flight.push_back((
                            Crossing { link, time: output.time, frame: output.to_vec() },
                            hops + 1,
                        )),
                        None => self.drops.add(DropReason::UnknownPort, 1),
                    },
                });
            }
            crossings.push(crossing);
        }
        crossings
    }

    /// What the whole network has dropped so far.
    pub fn drops(&self) -> Drops {
        let mut drops = self.drops.clone();
        for pipeline in self.pipelines.values() {
            drops += pipeline.drops();
        }
        drops
    }

    /// What the policer for `key` at `switch` has counted so far.
    #[doc(hidden)]
    pub fn policed(&self, switch: NodeId, key: Key) -> Option<PolicerCounts> {
        let pipeline = self.pipelines.get(&switch)?;
        pipeline.policers.counts_of(pipeline.entries.get(&key)?.policer()?)
    }

    /// What went to the controller during the last [`send`](Self::send) or [`trace`](Self::trace).
    pub fn last_packet_ins(&self) -> &[PacketIn] {
        &self.last_packet_ins
    }

    /// How many frames have gone to the controller so far.
    pub fn packet_ins(&self) -> u64 {
        self.packet_ins
    }
}
