//! One interface's `flower` filters: which queue a frame takes, what is policed, and what goes no further.
//!
//! Linux takes a frame's queue from its socket's priority or its TOS, and a bridge ignores the VLAN priority. So a
//! stream's frames get their priority as they leave, and all others get priority 0.

use treegate_device::dot1q::{Bridge, Filter, StreamRule};
use treegate_model::network::{Bytes, Dot1q, Nanos, Port};
use treegate_wire::Mac;
use treegate_wire::ethernet::{VLAN_TAG_BYTES, ether_type};
use treegate_wire::flow::{self, Address, Pattern};

use crate::scheduler::Scheduler;

/// The preferences of treegate's filters. Those of `tc`'s own choosing come later, and are left alone.
pub const PREFERENCES: std::ops::Range<u16> = 7400..7700;
/// At ingress, the kernel's length of a frame lacks this too.
const ETHERNET_HEADER: u32 = 14;

/// The two hooks of `clsact`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hook {
    Ingress,
    Egress,
}

/// In the order in which a frame meets them. The number is the first of its preferences.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    Streams = 7400,
    /// On a host, for frames whose tag a filter cannot read.
    RawStreams = 7475,
    Strays = 7550,
    OtherTraffic = 7625,
}

/// One filter.
#[derive(Clone, Debug, PartialEq)]
pub struct Flower {
    pub hook: Hook,
    pub stage: Stage,
    pub key: Key,
    pub actions: Vec<Action>,
    /// The stream's place in [`Bridge::streams`].
    pub stream: Option<usize>,
}

/// The frames that a filter takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Key {
    /// The interface that a forwarded frame has come by.
    pub from: Option<String>,
    pub is_tagged: bool,
    /// An address that is [`Mac::UNKNOWN`] takes any.
    pub pattern: Pattern,
}

/// What a filter does, in order. After the last one a frame meets no more filters, unless that says so.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Sets priority 0, and goes on to the next filter.
    Reset {
        queue: Option<u8>,
    },
    /// A connected socket remembers its first transmit queue, so on the way out the priority alone does not pick it.
    Prioritize {
        priority: u8,
        queue: Option<u8>,
    },
    /// A frame that fails is dropped, or else only counted.
    CheckLength {
        most: u32,
        drops: bool,
    },
    Meter(Meter),
    /// Leaves the priority that the frame's socket has given it.
    Pass,
    Drop,
}

/// A token bucket as tc-police(8) has it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Meter {
    pub bytes_a_second: u64,
    pub depth: Nanos,
    /// Added to each frame's length, and the least that a frame counts as.
    pub overhead: u16,
    pub least: u16,
    pub drops: bool,
}

impl Key {
    fn to(destination: Mac) -> Self {
        let pattern = Pattern::between(Address::Mac(Mac::UNKNOWN), Address::Mac(destination));
        Self { from: None, is_tagged: false, pattern }
    }

    /// A pattern that names no tag takes frames with one and without, and ports are those of three protocols.
    fn of(pattern: Pattern, from: Option<String>) -> Vec<Self> {
        let ether_type = pattern.implied_ether_type().or(pattern.needs_ip().then_some(ether_type::IPV4));
        let protocols = match pattern.protocol {
            None if pattern.has_ports() => [flow::TCP, flow::UDP, flow::SCTP].map(Some).to_vec(),
            own => vec![own],
        };
        let needs_tag = pattern.vlan.is_some() || pattern.priority.is_some();
        let mut keys = Vec::new();
        for protocol in protocols {
            let key = |is_tagged| Self {
                from: from.clone(),
                is_tagged,
                pattern: Pattern { ether_type, protocol, ..pattern },
            };
            keys.extend((!needs_tag).then(|| key(false)));
            keys.extend((needs_tag || ether_type.is_some()).then(|| key(true)));
        }
        keys
    }

    /// The frame's first EtherType, if the filter needs one.
    pub fn protocol(&self) -> Option<u16> {
        if self.is_tagged { Some(ether_type::VLAN) } else { self.pattern.ether_type }
    }
}

/// All filters of one port. Only their actions depend on its `scheduler`.
pub fn of_port(
    node: &Dot1q,
    bridge: &Bridge,
    port: Port,
    scheduler: Option<&Scheduler>,
) -> Result<Vec<Flower>, String> {
    let queue = |priority: u8| scheduler.map(|scheduler| scheduler.class_of[usize::from(priority)]);
    let mut filters = Vec::new();
    let mut add =
        |hook, stage, key, actions, stream| filters.push(Flower { hook, stage, key, actions, stream });
    if bridge.leaving_by(port).next().is_some() {
        add(
            Hook::Egress,
            Stage::OtherTraffic,
            Key::to(Mac::UNKNOWN),
            vec![Action::Reset { queue: queue(0) }],
            None,
        );
    }
    for (index, rule) in bridge.streams.iter().enumerate() {
        let leave = Action::Prioritize { priority: rule.priority, queue: queue(rule.priority) };
        // A switch chip forwards without the egress hook, so the priority is set on the way in too.
        if rule.ingress == Some(port) {
            for key in Key::of(rule.pattern(), None) {
                let mut actions = vec![Action::Prioritize { priority: rule.priority, queue: None }];
                actions.extend(rule.filter.iter().flat_map(|filter| policing(filter, key.is_tagged)));
                add(Hook::Ingress, Stage::Streams, key, actions, Some(index));
            }
        }
        if rule.egress.contains(&port) {
            let from = rule.ingress.map(|ingress| node.interface(ingress)).transpose()?;
            for key in Key::of(rule.pattern(), from) {
                add(Hook::Egress, Stage::Streams, key, vec![leave.clone()], Some(index));
            }
        }
        if let Some((key, is_told)) = raw_frames(bridge, index, port) {
            let action = if is_told { leave } else { Action::Pass };
            add(Hook::Egress, Stage::RawStreams, key, vec![action], Some(index));
        }
        if can_stray(bridge, rule, port) {
            for key in Key::of(rule.pattern(), None) {
                add(Hook::Egress, Stage::Strays, key, vec![Action::Drop], Some(index));
            }
        }
    }
    for &mac in &bridge.reserved {
        add(Hook::Egress, Stage::Strays, Key::to(mac), vec![Action::Drop], None);
    }
    Ok(filters)
}

/// Where a packet socket has put the tag into the frame, `flower` looks for it in the wrong place (`packet_parse_headers`
/// in `af_packet.c`). So a talker's tagged frames also go by their destination alone. Returns that key, and
/// whether it tells their priority; otherwise their socket has to. `None` but for the first stream with the destination.
fn raw_frames(bridge: &Bridge, index: usize, port: Port) -> Option<(Key, bool)> {
    let rule = &bridge.streams[index];
    let is_alike = |other: &&StreamRule| {
        let pattern = other.pattern();
        let is_tagged = pattern.vlan.is_some() || pattern.priority.is_some();
        is_tagged
            && other.ingress.is_none()
            && other.destination == rule.destination
            && other.egress.contains(&port)
    };
    if !is_alike(&rule) || bridge.streams[..index].iter().any(|other| is_alike(&other)) {
        return None;
    }
    let is_told = rule.destination.is_group()
        && bridge
            .streams
            .iter()
            .filter(is_alike)
            .all(|other| other.matched.is_none() && other.priority == rule.priority);
    let key = Key { is_tagged: true, ..Key::to(rule.destination) };
    Some((key, is_told))
}

/// Whether the bridge would send its frames here, even those that have come by a wrong port, and no reserved address
/// stops them.
fn can_stray(bridge: &Bridge, rule: &StreamRule, port: Port) -> bool {
    let is_reserved = rule.matched.is_none() && bridge.reserved.contains(&rule.mac);
    rule.ingress.is_some() && !is_reserved && (rule.destination.is_group() || rule.egress.contains(&port))
}

/// Windows are not checked. Once the timer of the `gate` action has been late for a whole entry, each entry lasts a cycle
/// for good, and half of a good stream is dropped (`gate_timer_func` in `act_gate.c`).
fn policing(filter: &Filter, is_tagged: bool) -> Vec<Action> {
    let Filter { largest_frame, bucket, drops, .. } = *filter;
    let unseen = Bytes::FRAME_OVERHEAD.0 + if is_tagged { VLAN_TAG_BYTES as u32 } else { 0 };
    let meter = Meter {
        bytes_a_second: 1_000_000_000_000u64.div_ceil(bucket.byte_cost_ps.max(1)),
        depth: bucket.depth,
        overhead: (unseen + ETHERNET_HEADER) as u16,
        least: Bytes::SMALLEST_FRAME.0 as u16,
        drops,
    };
    // `pkts_rate` takes only whole frames a second. Where every frame counts as a largest one, a rate in bytes is finer.
    let meter = match bucket.frame_cost {
        Nanos::ZERO => meter,
        cost => Meter {
            bytes_a_second: (u64::from(largest_frame.0) * 1_000_000_000).div_ceil(cost.0 as u64),
            least: largest_frame.0 as u16,
            ..meter
        },
    };
    vec![Action::CheckLength { most: largest_frame.0 - unseen, drops }, Action::Meter(meter)]
}
