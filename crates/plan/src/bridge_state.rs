//! What a plan asks of one bridge or end station, in the terms of IEEE 802.1Q and of no device.
//!
//! The P4 tables and the exports are all made from this. Its times and rates are as planned, so whoever
//! writes them to a device stretches them by `tas.time_scale`.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, NodeId, Port};
use treegate_model::tas::TokenBucket;
use treegate_optimizers::tas::{CreditShaper, GclEntry, QueueDemand, Stream, TOP_QUEUE, Tree};
use treegate_wire::Mac;
use treegate_wire::flow::Pattern;

use crate::Plan;

/// The transmission side of a port that has gates or shaped streams.
pub struct PortState<'a> {
    /// The link that leaves by it.
    pub link: LinkId,
    pub port: Port,
    /// `None` if no scheduled stream leaves here.
    pub gates: Option<GateList<'a>>,
    /// Those that carry shaped streams, the lowest first.
    pub queues: Vec<QueueState>,
    /// By queue, the bytes that it must hold. `None` where a usual queue will do.
    pub buffers: [Option<u32>; TOP_QUEUE as usize + 1],
}

/// A gate control list (8.6.9). Its cycles count from the Unix epoch in UTC.
pub struct GateList<'a> {
    pub cycle: Nanos,
    pub entries: &'a [GclEntry],
    /// `tas.gates: false` leaves a switch's gates open.
    pub is_enabled: bool,
}

/// A queue's transmission selection algorithm (8.6.8).
pub struct QueueState {
    pub priority: u8,
    /// `None` under strict priority alone.
    pub credit: Option<CreditShaper>,
    /// The largest frame of its streams, if any is left.
    pub largest_frame: Option<Bytes>,
}

/// A static entry of the filtering database (8.8.1), for one copy of a stream.
pub struct StreamEntry<'a> {
    pub stream: &'a Stream,
    pub mac: Mac,
    pub vlan: u16,
    pub priority: u8,
    /// The link that its frames come by, and the port at this end.
    pub incoming: LinkId,
    pub ingress: Port,
    pub egress: Vec<Port>,
    /// Only the switch next to the talker has one.
    pub filter: Option<StreamFilter<'a>>,
    /// Set if it is a copy of a stream with `frer`.
    pub member: Option<Member<'a>>,
}

/// A member stream (IEEE 802.1CB, 7.1) at one switch.
#[derive(Clone)]
pub struct Member<'a> {
    pub stream: &'a Stream,
    pub is_scheduled: bool,
    /// Whether this switch numbers and splits the talker's frames.
    pub is_generated: bool,
    /// The ports on which it recovers the sequence, because they lead to listeners.
    pub recovered: Vec<Port>,
}

/// A stream identification function (IEEE 802.1CB, clause 6), which gives frames the address and VLAN of a [`StreamEntry`].
pub struct Identification {
    pub pattern: Pattern,
    pub mac: Mac,
    pub vlan: u16,
    /// Set at the first switch, if the talker sends to its gateway: the listener's address.
    pub routed_to: Option<Mac>,
}

/// What a stream filter (8.6.5) lets in during each period.
#[derive(Clone, Copy)]
pub struct StreamFilter<'a> {
    pub period: Nanos,
    /// Of a frame on the wire.
    pub min_size: Bytes,
    pub max_size: Bytes,
    /// Whether a frame that lacks Ethernet's padding, as on a veth pair, counts as a smallest one.
    pub takes_unpadded: bool,
    pub arrivals: Arrivals<'a>,
    /// Whether a frame that breaks this is dropped, or only counted.
    pub drops: bool,
}

/// When a stream's frames may come.
#[derive(Clone, Copy)]
pub enum Arrivals<'a> {
    /// One leaves the talker at each of these offsets, give or take the clock error.
    At { offsets: &'a [Nanos], clock_error: Nanos },
    /// At any time, up to so many.
    AnyTime { frames: u16 },
    /// At any time, as far as this admits them.
    Metered(TokenBucket),
    /// At any time. Each is held as if it had left the talker at the next of these offsets that is free, unless it would
    /// wait for longer than `longest_wait`.
    Held { offsets: &'a [Nanos], longest_wait: Nanos },
}

/// Derives each node's state on demand.
pub struct BridgeStates<'a> {
    config: &'a Config,
    plan: &'a Plan,
    /// By port and priority.
    demands: OnceLock<BTreeMap<(LinkId, u8), QueueDemand>>,
}

impl<'a> BridgeStates<'a> {
    pub fn new(config: &'a Config, plan: &'a Plan) -> Self {
        Self { config, plan, demands: OnceLock::new() }
    }

    /// The ports of a switch or a host that need any setting, by number.
    pub fn ports(&self, node: NodeId) -> Vec<PortState<'a>> {
        let links = self.config.network.outgoing(node).iter();
        let mut ports: Vec<PortState> = links.filter_map(|&link| self.port(link)).collect();
        ports.sort_by_key(|state| state.port);
        ports
    }

    /// The streams that pass a switch, in the order of the config.
    pub fn streams(&self, switch: NodeId) -> Vec<StreamEntry<'a>> {
        self.plan.tas.trees(&self.config.tas).filter_map(|tree| self.stream(tree, switch)).collect()
    }

    /// Those of all streams with a `match`, also where they do not pass. A later switch could not tell such a frame from
    /// one that has been policed, so none may go on from anywhere else.
    pub fn identifications(&self, switch: NodeId) -> Vec<Identification> {
        let network = &self.config.network;
        let mut identifications = Vec::new();
        for Tree { stream, vlan, links, .. } in self.plan.tas.trees(&self.config.tas).filter(Tree::is_sent) {
            let Some(matched) = stream.matched else { continue };
            let is_first = network.link(links[0]).to == switch;
            let routed_to = (matched.is_routed && is_first).then_some(matched.destination);
            identifications.push(Identification {
                pattern: matched.pattern,
                mac: stream.mac,
                vlan,
                routed_to,
            });
        }
        identifications
    }

    fn port(&self, id: LinkId) -> Option<PortState<'a>> {
        let network = &self.config.network;
        let tas = &self.plan.tas;
        let link = network.link(id);
        let gates = tas.ports.get(&id).map(|entries| GateList {
            cycle: tas.cycle,
            entries,
            is_enabled: self.config.tas.has_gates || !network.is_switch(link.from),
        });
        let queues = tas.queues_at(id).map(|(priority, queue)| QueueState {
            priority,
            credit: queue.credit,
            largest_frame: self.demand(id, priority).map(|demand| demand.largest_frame),
        });
        let queues: Vec<QueueState> = queues.collect();
        if gates.is_none() && queues.is_empty() {
            return None;
        }
        let buffers = std::array::from_fn(|queue| self.buffer(id, queue as u8));
        Some(PortState { link: id, port: link.port, gates, queues, buffers })
    }

    fn demand(&self, link: LinkId, priority: u8) -> Option<&QueueDemand> {
        self.demands
            .get_or_init(|| QueueDemand::of_all(&self.config.network, &self.config.tas, &self.plan.tas))
            .get(&(link, priority))
    }

    fn buffer(&self, id: LinkId, priority: u8) -> Option<u32> {
        let link = self.config.network.link(id);
        if let Some(given) = link.buffer {
            return Some(given.0);
        }
        // The plan takes a host's queues to be as long as they need be.
        if !self.config.network.is_switch(link.from) {
            return Some(u32::MAX);
        }
        let needed = self.demand(id, priority)?.room(link.largest_frame())?;
        Some(u32::try_from(needed).unwrap_or(u32::MAX))
    }

    fn stream(&self, tree: Tree<'a>, switch: NodeId) -> Option<StreamEntry<'a>> {
        let network = &self.config.network;
        let &incoming = tree.links.iter().find(|&&link| network.link(link).to == switch)?;
        let onward = tree.links.iter().map(|&link| network.link(link)).filter(|link| link.from == switch);
        let is_first = network.link(incoming).from == tree.stream.talker;
        Some(StreamEntry {
            stream: tree.stream,
            mac: tree.stream.mac,
            vlan: tree.vlan,
            priority: tree.priority,
            incoming,
            ingress: network.far_end(incoming).1,
            egress: onward.clone().map(|link| link.port).collect(),
            filter: is_first.then(|| self.filter(tree, incoming)).flatten(),
            member: tree.stream.has_frer.then(|| Member {
                stream: tree.stream,
                is_scheduled: tree.scheduled.is_some(),
                is_generated: is_first,
                recovered: onward.filter(|link| !network.is_switch(link.to)).map(|link| link.port).collect(),
            }),
        })
    }

    fn filter(&self, tree: Tree<'a>, incoming: LinkId) -> Option<StreamFilter<'a>> {
        if tree.is_sent() { Some(self.talker_filter(tree, incoming)) } else { self.second_copy_filter(tree) }
    }

    /// The first copy's filter has let the frame in. This one only holds it for the second copy's windows.
    fn second_copy_filter(&self, tree: Tree<'a>) -> Option<StreamFilter<'a>> {
        let (stream, offsets) = (tree.stream, &tree.scheduled?.offsets);
        let clock_error = self.config.tas.clock_error;
        let lags =
            offsets.iter().zip(tree.send_offsets().unwrap_or_default()).map(|(&own, &sent)| own - sent);
        let longest_wait = lags.max().map_or(stream.window_wait, |lag| lag + clock_error) + clock_error;
        Some(StreamFilter {
            period: stream.period,
            min_size: Bytes::SMALLEST_FRAME,
            max_size: stream.size,
            takes_unpadded: true,
            arrivals: Arrivals::Held { offsets, longest_wait },
            drops: true,
        })
    }

    fn talker_filter(&self, tree: Tree<'a>, incoming: LinkId) -> StreamFilter<'a> {
        let problem = &self.config.tas;
        let stream = tree.stream;
        StreamFilter {
            period: stream.period,
            min_size: stream.min_size,
            max_size: stream.sent_size(),
            takes_unpadded: stream.matched.is_some(),
            arrivals: match (tree.scheduled, stream.token_bucket()) {
                (Some(copy), None) => {
                    Arrivals::At { offsets: &copy.offsets, clock_error: problem.clock_error }
                }
                (Some(copy), Some(_)) => Arrivals::Held {
                    offsets: &copy.offsets,
                    longest_wait: stream.window_wait + problem.clock_error,
                },
                (None, None) => Arrivals::AnyTime { frames: self.most_in_a_period(stream, incoming) },
                (None, Some(bucket)) => Arrivals::Metered(bucket),
            },
            drops: problem.drops_violations_of(stream),
        }
    }

    /// Frames of a shaped stream that wait at their talker can come in one period with later ones.
    fn most_in_a_period(&self, stream: &Stream, uplink: LinkId) -> u16 {
        let queue = self.plan.tas.queues.get(&(uplink, stream.queue));
        let periods = 2 + queue.map_or(0, |queue| queue.delay.0 / stream.period.0);
        u16::try_from(periods * stream.frames as i64).unwrap_or(u16::MAX)
    }
}
