//! The plan file's `tas` section.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Reader;
use crate::config::{Config, InputError};
use crate::network::{self, Bytes, LinkId, Nanos, Network, Rejection};
use crate::solver::Verdict;
use crate::tas::{self, Scheduled, Solution, Streams};

#[derive(Serialize, Deserialize)]
pub struct Tas {
    cycle_ns: i64,
    streams: Vec<Stream>,
    #[serde(default)]
    rejected: Vec<Rejection>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    moved: Vec<Rejection>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    milp: Option<Verdict>,
    ports: Vec<Port>,
}

#[derive(Serialize, Deserialize)]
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

fn is_zero(number: &usize) -> bool {
    *number == 0
}

#[derive(Serialize, Deserialize)]
struct Port {
    node: String,
    peer: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    port: Option<u16>,
    gcl: Vec<GclEntry>,
}

#[derive(Serialize, Deserialize)]
struct GclEntry {
    gates: u8,
    duration_ns: i64,
}

fn ends(network: &Network, link: LinkId) -> [String; 2] {
    [network.link(link).from, network.link(link).to].map(|node| network.name(node).to_owned())
}

fn telling_ports(network: &Network, links: &[LinkId]) -> Vec<Option<u16>> {
    let ports: Vec<_> = links.iter().map(|&link| Some(network.telling_port(link)?.0)).collect();
    if ports.iter().any(Option::is_some) { ports } else { Vec::new() }
}

pub fn write(config: &Config, solution: &Solution) -> Tas {
    let name = |index: usize| config.tas.streams[index].name.clone();
    let streams = solution.streams.iter().flat_map(|(&index, copies)| {
        copies.iter().enumerate().map(move |(copy, scheduled)| Stream {
            name: name(index),
            copy,
            period_ns: scheduled.shape.map(|(period, _)| period.0),
            size_bytes: scheduled.shape.map(|(_, size)| size.0),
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
    let ports = solution.ports.iter().map(|(&link, gcl)| {
        let [node, peer] = ends(&config.network, link);
        let gcl = gcl.iter().map(|entry| GclEntry { gates: entry.gates, duration_ns: entry.duration.0 });
        let port = config.network.telling_port(link).map(|port| port.0);
        Port { node, peer, port, gcl: gcl.collect() }
    });
    Tas {
        cycle_ns: solution.cycle.0,
        streams: streams.collect(),
        rejected: solution.rejected.clone(),
        moved: solution.moved.clone(),
        milp: solution.verdict,
        ports: ports.collect(),
    }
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
        let mut streams = Streams::new();
        for stream in &section.streams {
            let (name, copies) = (&stream.name, streams.entry(index(&stream.name)?).or_default());
            if stream.copy != copies.len() {
                return Err(
                    self.error(name, format!("the plan has `{name}` twice, or its copies out of order"))
                );
            }
            copies.push(self.scheduled(stream)?);
        }
        let mut ports = BTreeMap::new();
        for Port { node, peer, port, gcl } in section.ports {
            self.switch(&node)?;
            let gcl = gcl
                .iter()
                .map(|entry| tas::GclEntry { gates: entry.gates, duration: Nanos(entry.duration_ns) });
            if ports.insert(self.link(&node, &peer, port.map(network::Port))?, gcl.collect()).is_some() {
                return Err(self.error("ports", format!("the port from `{node}` to `{peer}` has two GCLs")));
            }
        }
        Ok(Solution {
            cycle: Nanos(section.cycle_ns),
            streams,
            rejected: section.rejected,
            ports,
            moved: section.moved,
            verdict: section.milp,
        })
    }

    /// The streams that the config still has. A copy that has lost a link has none.
    pub fn previous_streams(&self, section: &Tas) -> Streams {
        let (indices, mut streams) = (self.stream_indices(), Streams::new());
        for stream in &section.streams {
            if let Some(&index) = indices.get(&*stream.name) {
                streams.entry(index).or_default().push(self.scheduled(stream).unwrap_or_default());
            }
        }
        streams
    }

    fn stream_indices(&self) -> FxHashMap<&str, usize> {
        self.config.tas.streams.iter().map(|stream| &*stream.name).zip(0..).collect()
    }

    fn scheduled(&self, stream: &Stream) -> Result<Scheduled, InputError> {
        let link = |(hop, [from, to]): (usize, &[String; 2])| {
            self.link(from, to, stream.ports.get(hop).copied().flatten().map(network::Port))
        };
        Ok(Scheduled {
            shape: stream.period_ns.map(Nanos).zip(stream.size_bytes.map(Bytes)),
            priority: stream.priority,
            offsets: stream.offsets_ns.iter().copied().map(Nanos).collect(),
            links: stream.links.iter().enumerate().map(link).collect::<Result<_, _>>()?,
            holds: stream
                .holds_ns
                .iter()
                .map(|row| row.iter().map(|hold| hold.map(Nanos)).collect())
                .collect(),
        })
    }
}
