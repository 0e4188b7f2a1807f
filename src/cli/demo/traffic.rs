//! The demo's frames: a broadcast, a few datagrams for each group, and one period of each stream.

use std::collections::BTreeSet;
use std::net::IpAddr;

use tokio::time::{sleep, timeout};

use crate::network::{LinkId, Nanos, Network, NodeId};
use crate::p4runtime::wall_time;
use crate::testbed::{Testbed, frames};
use crate::wire::Mac;
use crate::wire::ethernet::ether_type;
use crate::{Config, Plan};

const DATAGRAMS: usize = 3;
/// IEEE 802's EtherType for experiments.
const EXPERIMENTAL: u16 = 0x88b5;
const UDP_PORT: u16 = 5000;
/// How long to listen for stray copies once all wanted ones are in.
const SETTLING: Nanos = Nanos(100_000_000);
/// How long to wait for wanted ones, beyond what gates can account for.
const PATIENCE: Nanos = Nanos(5_000_000_000);

pub struct Flow {
    pub name: String,
    pub transport: &'static str,
    pub sender: NodeId,
    pub receivers: BTreeSet<NodeId>,
    pub latency_bound: Option<Nanos>,
    /// When each frame is due.
    pub sends: Vec<Nanos>,
    pub arrivals: Vec<Arrival>,
    /// How often each receiver should get each frame.
    copies: usize,
    links: Vec<LinkId>,
    form: Form,
}

enum Form {
    Datagram(IpAddr),
    /// The bytes before the payload.
    Raw(Vec<u8>),
}

pub struct Arrival {
    pub host: NodeId,
    pub latency: Nanos,
    frame: usize,
}

impl Flow {
    fn new(
        network: &Network,
        name: &str,
        transport: &'static str,
        sender: NodeId,
        receivers: &[NodeId],
        form: Form,
    ) -> Self {
        Self {
            name: name.to_owned(),
            transport,
            sender,
            receivers: receivers.iter().copied().collect(),
            latency_bound: None,
            sends: Vec::new(),
            arrivals: Vec::new(),
            copies: 1,
            links: network.uplink(sender).into_iter().collect(),
            form,
        }
    }

    pub fn wanted(&self) -> usize {
        self.sends.len() * self.receivers.len() * self.copies
    }

    /// Whether each receiver got its copies of each frame, and no one else got any.
    pub fn is_exact(&self) -> bool {
        let mut arrivals: Vec<_> =
            self.arrivals.iter().map(|arrival| (arrival.host, arrival.frame)).collect();
        arrivals.sort();
        let frames =
            self.receivers.iter().flat_map(|&host| (0..self.sends.len()).map(move |frame| (host, frame)));
        arrivals.into_iter().eq(frames.flat_map(|frame| std::iter::repeat_n(frame, self.copies)))
    }

    /// A frame that ends in its flow's number and its own.
    fn frame(&self, network: &Network, numbers: [usize; 2]) -> Vec<u8> {
        let payload = [vec![0; 48], numbers.map(|number| (number as u32).to_be_bytes()).concat()].concat();
        match &self.form {
            Form::Raw(header) => [&header[..], &payload].concat(),
            Form::Datagram(group) => frames::udp(network.host(self.sender), *group, 64, UDP_PORT, &payload),
        }
    }
}

fn numbers_of(frame: &[u8]) -> Option<[usize; 2]> {
    let (rest, frame_number) = frame.split_last_chunk()?;
    Some([rest.last_chunk()?, frame_number].map(|bytes| u32::from_be_bytes(*bytes) as usize))
}

pub fn flows(config: &Config, plan: &Plan, now: Nanos) -> Vec<Flow> {
    let network = &config.network;
    let mut flows: Vec<Flow> = broadcast(network, now).into_iter().collect();
    let carried = plan
        .bier
        .groups
        .iter()
        .map(|index| ("BIER", index))
        .chain(plan.seet.headers.keys().map(|index| ("SEET", index)));
    for (transport, group) in carried.map(|(transport, &index)| (transport, &config.groups[index])) {
        let flow = Flow::new(
            network,
            &group.name,
            transport,
            group.source,
            &group.receivers,
            Form::Datagram(group.address),
        );
        flows.push(Flow { sends: vec![now; DATAGRAMS], copies: group.copies(), ..flow });
    }

    let scale = i64::from(config.tas.time_scale);
    for (stream, vlan, scheduled) in plan.tas.copies(&config.tas) {
        let period = stream.period * scale;
        let start = period * ((now + SETTLING).0 / period.0 + 1);
        let tag = [ether_type::VLAN, u16::from(scheduled.priority) << 13 | vlan, EXPERIMENTAL];
        let header =
            [&stream.mac.0[..], &network.host(stream.talker).mac.0, tag.map(u16::to_be_bytes).as_flattened()]
                .concat();
        flows.push(Flow {
            sends: scheduled.offsets.iter().map(|&offset| start + offset * scale).collect(),
            latency_bound: Some(stream.max_latency.min(stream.deadline)),
            links: scheduled
                .links
                .iter()
                .copied()
                .filter(|&link| network.link(link).from == stream.talker)
                .collect(),
            ..Flow::new(network, &stream.name, "TAS", stream.talker, &stream.listeners, Form::Raw(header))
        });
    }
    flows
}

/// From the first linked host to all that it can reach.
fn broadcast(network: &Network, now: Nanos) -> Option<Flow> {
    let (sender, root) = network.hosts().find_map(|host| Some((host, network.attachment(host)?.0)))?;
    let paths = network.paths_from(root);
    let is_reached = |host: &NodeId| {
        *host != sender && network.attachment(*host).is_some_and(|(at, _)| paths.hops(at).is_some())
    };
    let receivers: Vec<NodeId> = network.hosts().filter(is_reached).collect();
    let header = [&Mac::BROADCAST.0[..], &network.host(sender).mac.0, &EXPERIMENTAL.to_be_bytes()].concat();
    Some(Flow {
        sends: vec![now],
        ..Flow::new(network, "(broadcast)", "spanning tree", sender, &receivers, Form::Raw(header))
    })
}

/// Sends every frame when it is due, and notes where copies arrive.
pub async fn exchange(config: &Config, plan: &Plan, testbed: &mut Testbed, flows: &mut [Flow]) {
    let network = &config.network;
    let mut due: Vec<(Nanos, [usize; 2])> = Vec::new();
    for (number, flow) in flows.iter().enumerate() {
        due.extend(flow.sends.iter().enumerate().map(|(frame, &time)| (time, [number, frame])));
    }
    due.sort();
    for (time, numbers) in due {
        if time > wall_time() {
            sleep((time - wall_time()).into()).await;
        }
        let flow = &flows[numbers[0]];
        flow.links.iter().for_each(|&link| testbed.send(link, flow.frame(network, numbers)));
    }

    let mut wanted: usize = flows.iter().map(|flow| flow.wanted()).sum();
    let patience = PATIENCE + plan.tas.cycle * i64::from(config.tas.time_scale);
    while let Ok(Some((host, time, frame))) =
        timeout(if wanted > 0 { patience } else { SETTLING }.into(), testbed.arrivals.recv()).await
    {
        if let Some([number, frame]) = numbers_of(&frame)
            && let Some(flow) = flows.get_mut(number)
            && let Some(&sent) = flow.sends.get(frame)
        {
            flow.arrivals.push(Arrival { host, latency: time - sent, frame });
            wanted = wanted.saturating_sub(1);
        }
    }
}
