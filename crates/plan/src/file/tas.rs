//! The plan file's `tas` section.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use treegate_model::network::{Bytes, LinkId, Nanos, Network, Rate, Rejection};
use treegate_model::tas::StreamId;
use treegate_model::{Config, InputError, network};
use treegate_optimizers::solver::Verdict;
use treegate_optimizers::tas;
use treegate_optimizers::tas::{
    CreditShaper, Earlier, Scheduled, Shaped, ShapedQueue, ShapedStreams, Solution, Streams,
};

use super::Reader;

/// The schedule, the shaped streams, and the streams that were rejected or moved.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tas {
    cycle_ns: i64,
    streams: Vec<Stream>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    shaped: Vec<ShapedStream>,
    #[serde(default)]
    pub(super) rejected: Vec<Rejection>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    moved: Vec<Rejection>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    milp: Option<Verdict>,
    ports: Vec<Port>,
}

/// One copy of a scheduled stream.
#[derive(Clone, Serialize, Deserialize)]
struct Stream {
    name: String,
    #[serde(default, skip_serializing_if = "is_zero")]
    copy: usize,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    period_ns: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    size_bytes: Option<u32>,
    priority: u8,
    offsets_ns: Vec<i64>,
    links: Vec<[String; 2]>,
    /// The port that each link leaves by, if any of them has a parallel one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ports: Vec<Option<u16>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    holds_ns: Vec<Vec<Option<i64>>>,
}

/// One copy of a stream that has a proved bound and no windows.
#[derive(Clone, Serialize, Deserialize)]
struct ShapedStream {
    name: String,
    #[serde(default, skip_serializing_if = "is_zero")]
    copy: usize,
    priority: u8,
    links: Vec<[String; 2]>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ports: Vec<Option<u16>>,
    bound_ns: i64,
}

fn is_zero(number: &usize) -> bool {
    *number == 0
}

/// An egress port's gate control list and shaped queues.
#[derive(Clone, Serialize, Deserialize)]
struct Port {
    node: String,
    peer: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    port: Option<u16>,
    #[serde(default)]
    gcl: Vec<GclEntry>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    idle_slopes_bps: BTreeMap<u8, u64>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    queues: BTreeMap<u8, Queue>,
}

/// The proved bounds of one queue.
#[derive(Clone, Serialize, Deserialize)]
struct Queue {
    delay_ns: i64,
    backlog_bytes: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    hi_credit_bytes: Option<u64>,
}

/// One entry of a gate control list. `gates` has a bit for each queue that is open.
#[derive(Clone, Serialize, Deserialize)]
struct GclEntry {
    gates: u8,
    duration_ns: i64,
}

/// Where and when one copy of a stream is sent.
pub(super) struct Placement<'a> {
    pub links: &'a [[String; 2]],
    pub priority: u8,
    /// Empty for a shaped stream.
    pub offsets: &'a [i64],
    pub period: Option<i64>,
}

impl Tas {
    /// By name, each stream's copies.
    pub(super) fn placements(&self) -> BTreeMap<&str, Vec<Placement<'_>>> {
        let mut copies: BTreeMap<&str, Vec<Placement>> = BTreeMap::new();
        for Stream { name, links, priority, offsets_ns, period_ns, .. } in &self.streams {
            let placement = Placement { links, priority: *priority, offsets: offsets_ns, period: *period_ns };
            copies.entry(name).or_default().push(placement);
        }
        for ShapedStream { name, links, priority, .. } in &self.shaped {
            copies.entry(name).or_default().push(Placement {
                links,
                priority: *priority,
                offsets: &[],
                period: None,
            });
        }
        copies
    }
}

fn ends(network: &Network, link: LinkId) -> [String; 2] {
    [network.link(link).from, network.link(link).to].map(|node| network.name(node).to_owned())
}

fn telling_ports(network: &Network, links: &[LinkId]) -> Vec<Option<u16>> {
    let ports: Vec<_> = links.iter().map(|&link| Some(network.telling_port(link)?.0)).collect();
    if ports.iter().any(Option::is_some) { ports } else { Vec::new() }
}

pub fn write(config: &Config, solution: &Solution) -> Tas {
    let name = |index: StreamId| config.tas.streams[index].name.clone();
    let streams = solution.streams.iter().flat_map(|(&index, copies)| {
        copies.iter().enumerate().map(move |(copy, scheduled)| Stream {
            name: name(index),
            copy,
            period_ns: scheduled.period.map(|period| period.0),
            size_bytes: scheduled.size.map(|size| size.0),
            priority: scheduled.priority,
            offsets_ns: scheduled.offsets.iter().map(|offset| offset.0).collect(),
            links: scheduled.links.iter().map(|&link| ends(&config.network, link)).collect(),
            ports: telling_ports(&config.network, &scheduled.links),
            holds_ns: scheduled
                .holds
                .iter()
                .map(|row| row.iter().map(|hold| Some((*hold)?.0)).collect())
                .collect(),
        })
    });
    let shaped = solution.shaped.iter().flat_map(|(&index, copies)| {
        copies.iter().enumerate().map(move |(copy, shaped)| ShapedStream {
            name: name(index),
            copy,
            priority: shaped.priority,
            links: shaped.links.iter().map(|&link| ends(&config.network, link)).collect(),
            ports: telling_ports(&config.network, &shaped.links),
            bound_ns: shaped.bound.0,
        })
    });
    let links: BTreeSet<LinkId> =
        solution.ports.keys().copied().chain(solution.queues.keys().map(|&(link, _)| link)).collect();
    let ports = links.into_iter().map(|link| write_port(&config.network, solution, link));
    Tas {
        cycle_ns: solution.cycle.0,
        streams: streams.collect(),
        shaped: shaped.collect(),
        rejected: solution.rejected.clone(),
        moved: solution.moved.clone(),
        milp: solution.verdict,
        ports: ports.collect(),
    }
}

fn write_port(network: &Network, solution: &Solution, link: LinkId) -> Port {
    let [node, peer] = ends(network, link);
    let gcl = solution.ports.get(&link).into_iter().flatten();
    let mut port = Port {
        node,
        peer,
        port: network.telling_port(link).map(|port| port.0),
        gcl: gcl.map(|entry| GclEntry { gates: entry.gates, duration_ns: entry.duration.0 }).collect(),
        idle_slopes_bps: BTreeMap::new(),
        queues: BTreeMap::new(),
    };
    for (priority, queue) in solution.queues_at(link) {
        port.idle_slopes_bps.extend(queue.credit.map(|credit| (priority, credit.idle_slope.0)));
        let hi_credit_bytes = queue.credit.map(|credit| credit.hi_credit_bytes);
        let proved = Queue { delay_ns: queue.delay.0, backlog_bytes: queue.backlog_bytes, hi_credit_bytes };
        port.queues.insert(priority, proved);
    }
    port
}

impl Reader<'_> {
    pub fn tas(&self, section: Tas) -> Result<Solution, InputError> {
        let indices = self.stream_indices();
        let index = |name: &String| {
            indices
                .get(&**name)
                .copied()
                .ok_or_else(|| self.error(name, format!("the config has no stream `{name}`")))
        };
        let twice = |name: &String| {
            self.error(name, format!("the plan has `{name}` twice, or its copies out of order"))
        };
        let mut streams = Streams::new();
        for stream in &section.streams {
            let copies = streams.entry(index(&stream.name)?).or_default();
            if stream.copy != copies.len() {
                return Err(twice(&stream.name));
            }
            copies.push(self.scheduled(stream)?);
        }
        let mut shaped = ShapedStreams::new();
        for stream in &section.shaped {
            let index = index(&stream.name)?;
            let copies = shaped.entry(index).or_default();
            if stream.copy != copies.len() || streams.contains_key(&index) {
                return Err(twice(&stream.name));
            }
            copies.push(self.shaped(stream)?);
        }
        let mut solution = Solution {
            cycle: Nanos(section.cycle_ns),
            streams,
            shaped,
            rejected: section.rejected,
            ports: BTreeMap::new(),
            queues: BTreeMap::new(),
            moved: section.moved,
            verdict: section.milp,
        };
        let mut seen = BTreeSet::new();
        for port in &section.ports {
            let Port { node, peer, .. } = port;
            let link = self.link(node, peer, port.port.map(network::Port))?;
            if !seen.insert(link) {
                return Err(self.error("ports", format!("the port from `{node}` to `{peer}` has two GCLs")));
            }
            if let Some(queue) = port.idle_slopes_bps.keys().find(|queue| !port.queues.contains_key(queue)) {
                let message = format!(
                    "queue {queue} from `{node}` to `{peer}` has an idle slope, but no entry in `queues`"
                );
                return Err(self.error("idle_slopes_bps", message));
            }
            read_port(port, link, &mut solution);
        }
        Ok(solution)
    }

    /// The streams that the config still has. A copy that has lost a link has none.
    pub fn earlier(&self, section: &Tas) -> Earlier {
        let indices = self.stream_indices();
        let mut ports = Solution { cycle: Nanos(section.cycle_ns), ..Solution::default() };
        for port in &section.ports {
            if let Ok(link) = self.link(&port.node, &port.peer, port.port.map(network::Port)) {
                read_port(port, link, &mut ports);
            }
        }
        let mut earlier =
            Earlier { cycle: ports.cycle, ports: ports.ports, queues: ports.queues, ..Earlier::default() };
        for stream in &section.streams {
            if let Some(&index) = indices.get(&*stream.name) {
                earlier.streams.entry(index).or_default().push(self.scheduled(stream).unwrap_or_default());
            }
        }
        for stream in &section.shaped {
            if let Some(&index) = indices.get(&*stream.name) {
                earlier.shaped.entry(index).or_default().push(self.shaped(stream).unwrap_or_default());
            }
        }
        earlier
    }

    fn stream_indices(&self) -> FxHashMap<&str, StreamId> {
        self.config.tas.streams.iter_enumerated().map(|(index, stream)| (&*stream.name, index)).collect()
    }

    fn tree(&self, links: &[[String; 2]], ports: &[Option<u16>]) -> Result<Vec<LinkId>, InputError> {
        let link = |(hop, [from, to]): (usize, &[String; 2])| {
            self.link(from, to, ports.get(hop).copied().flatten().map(network::Port))
        };
        links.iter().enumerate().map(link).collect()
    }

    fn scheduled(&self, stream: &Stream) -> Result<Scheduled, InputError> {
        Ok(Scheduled {
            period: stream.period_ns.map(Nanos),
            size: stream.size_bytes.map(Bytes),
            priority: stream.priority,
            offsets: stream.offsets_ns.iter().copied().map(Nanos).collect(),
            links: self.tree(&stream.links, &stream.ports)?,
            holds: stream
                .holds_ns
                .iter()
                .map(|row| row.iter().map(|hold| hold.map(Nanos)).collect())
                .collect(),
        })
    }

    fn shaped(&self, stream: &ShapedStream) -> Result<Shaped, InputError> {
        let links = self.tree(&stream.links, &stream.ports)?;
        Ok(Shaped { priority: stream.priority, links, bound: Nanos(stream.bound_ns) })
    }
}

fn read_port(port: &Port, link: LinkId, solution: &mut Solution) {
    if !port.gcl.is_empty() {
        let gcl = port
            .gcl
            .iter()
            .map(|entry| tas::GclEntry { gates: entry.gates, duration: Nanos(entry.duration_ns) });
        solution.ports.insert(link, gcl.collect());
    }
    for (&priority, queue) in &port.queues {
        let credit = port.idle_slopes_bps.get(&priority).map(|&bps| CreditShaper {
            idle_slope: Rate(bps),
            hi_credit_bytes: queue.hi_credit_bytes.unwrap_or(0),
        });
        let proved = ShapedQueue { credit, delay: Nanos(queue.delay_ns), backlog_bytes: queue.backlog_bytes };
        solution.queues.insert((link, priority), proved);
    }
}
