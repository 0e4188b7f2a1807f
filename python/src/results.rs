//! Results as dictionaries, with names for ids and nanoseconds for times. Each has a dataclass in `results.py`.

use std::collections::BTreeMap;

use pyo3::IntoPyObject;
use treegate::dataplane::Drops;
use treegate::network::{LinkId, Network};
use treegate::plan::{self, Shaper, Subject};
use treegate::testing;

/// The least, the mean and the greatest.
type Latency = Option<(i64, i64, i64)>;

fn latency(latency: Option<testing::Latency>) -> Latency {
    latency.map(|latency| (latency.min.0, latency.mean.0, latency.max.0))
}

pub fn drops(drops: &Drops) -> BTreeMap<&'static str, u64> {
    drops.iter().map(|(reason, count)| (reason.name(), count)).collect()
}

/// What `Config::link_from` takes for this link.
fn port_name(network: &Network, link: LinkId) -> String {
    let link = network.link(link);
    let node = network.name(link.from);
    if network.is_switch(link.from) { format!("{node}:{}", link.port) } else { node.to_owned() }
}

/// An admitted stream: its address, its send times and its latency bound.
#[derive(IntoPyObject)]
pub struct Stream {
    name: String,
    mac: String,
    vlan: u16,
    priority: u8,
    shaper: &'static str,
    offsets_ns: Vec<i64>,
    ports: Vec<String>,
    bound_ns: i64,
    matches: Option<String>,
    is_sent: bool,
}

impl Stream {
    pub fn new(network: &Network, stream: plan::PlannedStream) -> Self {
        Self {
            name: stream.name,
            mac: stream.mac.to_string(),
            vlan: stream.vlan,
            priority: stream.priority,
            shaper: match stream.shaper {
                Shaper::TimeAware => "tas",
                Shaper::CreditBased => "cbs",
                _ => "priority",
            },
            offsets_ns: stream.offsets.iter().map(|offset| offset.0).collect(),
            ports: stream.links.iter().map(|&link| port_name(network, link)).collect(),
            bound_ns: stream.bound.0,
            matches: stream.matches,
            is_sent: stream.is_sent,
        }
    }
}

/// Something that `verify` found wrong with a plan.
#[derive(IntoPyObject)]
pub struct Fault {
    kind: &'static str,
    name: Option<String>,
    message: String,
}

impl Fault {
    pub fn new(network: &Network, fault: plan::Fault) -> Self {
        let message = fault.to_string();
        let (kind, name) = match fault.subject {
            Subject::Switch(switch) => ("switch", Some(network.name(switch).to_owned())),
            Subject::Group(name) => ("group", Some(name)),
            Subject::Stream(name) => ("stream", Some(name)),
            Subject::Port(link) => ("port", Some(port_name(network, link))),
            _ => ("subdomains", None),
        };
        Self { kind, name, message }
    }
}

/// One table entry of a switch.
#[derive(IntoPyObject)]
pub struct Entry {
    table: &'static str,
    fields: BTreeMap<&'static str, String>,
    action: &'static str,
    params: BTreeMap<&'static str, String>,
}

impl From<treegate::Entry> for Entry {
    fn from(entry: treegate::Entry) -> Self {
        Self { table: entry.table, fields: entry.fields, action: entry.action, params: entry.params }
    }
}

/// How one stream's frames fared in a simulation.
#[derive(IntoPyObject)]
pub struct SimulatedStream {
    name: String,
    frames: u64,
    delivered: u64,
    lost: u64,
    missed: u64,
    latency: Latency,
}

impl From<testing::SimulatedStream> for SimulatedStream {
    fn from(stream: testing::SimulatedStream) -> Self {
        Self {
            name: stream.name,
            frames: stream.frames,
            delivered: stream.delivered,
            lost: stream.lost,
            missed: stream.missed,
            latency: latency(stream.latency),
        }
    }
}

/// Whether a stream kept its plan in a capture.
#[derive(IntoPyObject)]
pub struct Verdict {
    name: String,
    at: String,
    kept: bool,
    summary: String,
    received: u64,
    late: u64,
    early: u64,
    lost: u64,
    doubled: u64,
    wrong_size: u64,
    redundant: u64,
    latency: Latency,
    bound_ns: Option<i64>,
    reordered: u64,
    excess: u64,
    not_judged: Vec<String>,
}

impl From<testing::Verdict> for Verdict {
    fn from(verdict: testing::Verdict) -> Self {
        Self {
            name: verdict.name,
            at: verdict.at,
            kept: verdict.is_kept,
            summary: verdict.summary,
            received: verdict.received,
            late: verdict.late,
            early: verdict.early,
            lost: verdict.lost,
            doubled: verdict.doubled,
            wrong_size: verdict.wrong_size,
            redundant: verdict.redundant,
            latency: latency(verdict.latency),
            bound_ns: verdict.bound.map(|bound| bound.0),
            reordered: verdict.reordered,
            excess: verdict.excess,
            not_judged: verdict.not_judged,
        }
    }
}

/// The judgement of a capture.
#[derive(IntoPyObject)]
pub struct Check {
    verdicts: Vec<Verdict>,
    not_judged: Vec<String>,
    warnings: Vec<String>,
}

impl From<testing::Check> for Check {
    fn from(check: testing::Check) -> Self {
        Self {
            verdicts: check.verdicts.into_iter().map(Verdict::from).collect(),
            not_judged: check.not_judged,
            warnings: check.warnings,
        }
    }
}

/// What became of a capture's frames.
#[derive(IntoPyObject)]
pub struct Replay {
    frames: u64,
    received: BTreeMap<String, u64>,
    packet_ins: u64,
    drops: BTreeMap<&'static str, u64>,
    violations: BTreeMap<String, u64>,
}

impl Replay {
    pub fn new(network: &Network, replay: &testing::Replay) -> Self {
        let mut violations = BTreeMap::new();
        for stream in replay.streams.iter().filter(|stream| stream.violations() > 0) {
            *violations.entry(stream.name.clone()).or_default() += stream.violations();
        }
        Self {
            frames: replay.frames,
            received: replay
                .received
                .iter()
                .map(|(&host, &count)| (network.name(host).to_owned(), count))
                .collect(),
            packet_ins: replay.packet_ins,
            drops: drops(&replay.drops),
            violations,
        }
    }
}
