//! The demo's traffic beside its streams: a broadcast, and a few datagrams for each group.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treegate_model::Config;
use treegate_model::network::{Network, NodeId};
use treegate_plan::Plan;
use treegate_switch::frames;
use treegate_testbed::Testbed;
use treegate_wire::ethernet::{Frame, ether_type};
use treegate_wire::{Mac, ethernet};

const DATAGRAMS: usize = 3;
const UDP_PORT: u16 = 5000;
/// At least so many bytes stand before the numbers that end a frame, so that no padding follows them.
const LEAST_FILLER: usize = 48;
const NUMBERS_BYTES: usize = 8;
/// Of IP and UDP.
const IPV4_HEADERS: usize = 28;
const IPV6_HEADERS: usize = 48;

/// One sender's frames, who should get them, and who has.
pub struct Flow {
    pub name: String,
    pub transport: &'static str,
    pub sender: NodeId,
    /// Each copy's host, and the number of its frame.
    pub arrivals: Vec<(NodeId, usize)>,
    /// Whether the plan has warned that gates keep its packets out. Nothing waits for those.
    pub is_starved: bool,
    receivers: BTreeSet<NodeId>,
    filler_bytes: usize,
    /// `None` for a broadcast.
    group: Option<IpAddr>,
    frames: usize,
    /// How often each receiver should get each frame.
    copies: usize,
}

/// One frame of one flow, by their numbers.
#[derive(Clone, Copy)]
pub struct Datagram {
    flow: usize,
    frame: usize,
}

impl Flow {
    pub fn wanted(&self) -> usize {
        self.frames * self.receivers.len() * self.copies
    }

    /// Whether each receiver got its copies of each frame, and no one else got any.
    pub fn is_exact(&self) -> bool {
        let mut arrivals = self.arrivals.clone();
        arrivals.sort();
        let frames = self.receivers.iter().flat_map(|&host| (0..self.frames).map(move |frame| (host, frame)));
        arrivals.into_iter().eq(frames.flat_map(|frame| std::iter::repeat_n(frame, self.copies)))
    }

    /// A frame that ends in its flow's number and its own.
    fn frame(&self, network: &Network, numbers: [usize; 2]) -> Vec<u8> {
        let mut payload = vec![0; self.filler_bytes];
        payload.extend(numbers.map(|number| (number as u32).to_be_bytes()).as_flattened());
        let sender = network.host(self.sender);
        match self.group {
            None => ethernet::frame(Mac::BROADCAST, sender.mac, ether_type::EXPERIMENTAL, &payload),
            Some(group) => frames::udp(sender, group, 64, UDP_PORT, &payload),
        }
    }
}

pub fn flows(config: &Config, plan: &Plan) -> Vec<Flow> {
    let mut flows: Vec<Flow> = broadcast(&config.network).into_iter().collect();
    let starved = plan.starved_groups(config);
    let by_bier = plan.bier.groups.iter().map(|index| ("BIER", index));
    for (transport, &index) in by_bier.chain(plan.seet.headers.keys().map(|index| ("SEET", index))) {
        let group = &config.groups[index];
        let headers = if group.address.is_ipv4() { IPV4_HEADERS } else { IPV6_HEADERS };
        flows.push(Flow {
            name: group.name.clone(),
            transport,
            sender: group.source,
            arrivals: Vec::new(),
            is_starved: starved.binary_search(&index).is_ok(),
            filler_bytes: (group.size.0 as usize).saturating_sub(headers + NUMBERS_BYTES).max(LEAST_FILLER),
            receivers: group.receivers.iter().copied().collect(),
            group: Some(group.address),
            frames: DATAGRAMS,
            copies: group.delivered_copies(),
        });
    }
    flows
}

/// From the first linked host to all that it can reach.
fn broadcast(network: &Network) -> Option<Flow> {
    let (sender, root) = network.hosts().find_map(|host| Some((host, network.attachment(host)?.0)))?;
    let paths = network.paths_from(root);
    let is_reached = |host: &NodeId| {
        *host != sender && network.attachment(*host).is_some_and(|(at, _)| paths.hops(at).is_some())
    };
    Some(Flow {
        name: "(broadcast)".to_owned(),
        transport: "spanning tree",
        sender,
        arrivals: Vec::new(),
        is_starved: false,
        filler_bytes: LEAST_FILLER,
        receivers: network.hosts().filter(is_reached).collect(),
        group: None,
        frames: 1,
        copies: 1,
    })
}

pub fn datagrams(flows: &[Flow]) -> Vec<Datagram> {
    let mut datagrams = Vec::new();
    for (number, flow) in flows.iter().enumerate() {
        datagrams.extend((0..flow.frames).map(|frame| Datagram { flow: number, frame }));
    }
    datagrams
}

/// Returns how many copies are worth waiting for.
pub fn send(network: &Network, flows: &[Flow], datagram: Datagram, testbed: &Testbed) -> usize {
    let flow = &flows[datagram.flow];
    let Some(link) = network.uplink(flow.sender) else { return 0 };
    testbed.send(link, flow.frame(network, [datagram.flow, datagram.frame]));
    if flow.is_starved { 0 } else { flow.receivers.len() * flow.copies }
}

/// Notes a frame that a host has received, and returns its flow if it has one.
pub fn observe<'a>(flows: &'a mut [Flow], host: NodeId, frame: &[u8]) -> Option<&'a Flow> {
    let is_untagged = Frame::parse(frame).is_ok_and(|frame| frame.vlan.is_none());
    let [number, frame] = numbers_of(frame).filter(|_| is_untagged)?;
    let flow = flows.get_mut(number)?;
    flow.arrivals.push((host, frame));
    Some(flow)
}

fn numbers_of(frame: &[u8]) -> Option<[usize; 2]> {
    let (rest, frame_number) = frame.split_last_chunk()?;
    Some([rest.last_chunk()?, frame_number].map(|bytes| u32::from_be_bytes(*bytes) as usize))
}
