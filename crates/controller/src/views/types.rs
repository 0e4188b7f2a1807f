//! The answers of the API. Their schemas in `/openapi.json` are derived from these types and comments.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use schemars::JsonSchema;
use serde::Serialize;
use treegate_device::counters::{Conformance, PolicerCounts};
use treegate_wire::Mac;

use crate::discovery::Reach;

#[derive(Debug, JsonSchema, Serialize)]
pub struct Health {
    /// It is `waiting` while it knows of no leader.
    pub role: Role,
    /// It leads, and every switch that is up has the newest plan and has refused none of it.
    pub settled: bool,
    /// It leads, and the state file has everything, joins included.
    pub stored: bool,
    pub switches: usize,
    pub switches_up: usize,
    /// The id of the newest event.
    pub last_event: u64,
    /// It leads, every switch is up and has refused nothing, and /v1/problems is empty.
    pub healthy: bool,
    /// Between switches.
    pub links_down: usize,
    /// Streams and groups that are not carried.
    pub rejected: usize,
    /// Streams and groups that do not reach all of their listeners.
    pub cut_off: usize,
    /// Redundant streams of which a listener gets only one copy.
    pub unprotected: usize,
    /// When the plan has last changed, since the Unix epoch. Joins and leaves do not count.
    pub planned_us: i64,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Problem {
    pub kind: ProblemKind,
    /// What has it.
    #[schemars(extend("enum" = ["switch", "link", "stream", "group"]))]
    pub of: String,
    pub name: String,
    pub message: String,
}

// The worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, JsonSchema, Serialize)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
pub enum ProblemKind {
    SwitchDown,
    CutOff,
    LinkDown,
    Unprotected,
    Rejected,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct KeptPlan {
    pub id: u64,
    /// When a reload has replaced it, since the Unix epoch.
    pub replaced_us: i64,
    /// In its config.
    pub groups: usize,
    pub streams: usize,
}

#[derive(Debug, Default, JsonSchema, Serialize)]
pub struct Traffic {
    /// Of the switches that are up. A switch's counts begin when it gets the pipeline.
    pub ports: Vec<PortTraffic>,
    pub drops: Vec<SwitchDrops>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct PortTraffic {
    pub switch: String,
    pub port: u16,
    pub peer: String,
    pub received_frames: u64,
    pub received_bytes: u64,
    pub sent_frames: u64,
    pub sent_bytes: u64,
    /// The link's, as the config has it.
    pub rate_bps: u64,
    /// On the wire, between the last two readings.
    pub sending_bps: Option<u64>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct SwitchDrops {
    pub switch: String,
    /// Frames, for each reason that has occurred.
    pub reasons: BTreeMap<&'static str, u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema, Serialize)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub enum Role {
    Leader,
    Standby,
    Waiting,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Topology {
    #[serde(flatten)]
    pub found: Found,
    /// Ports with a multicast router, each as SWITCH:PORT.
    pub router_ports: Vec<String>,
}

// What discovery knows, which is all that `treegate discover` prints.
#[derive(Debug, JsonSchema, Serialize)]
pub struct Found {
    pub switches: Vec<SwitchState>,
    pub hosts: Vec<Host>,
    pub links: Vec<Link>,
    pub miscabling: Vec<String>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct SwitchState {
    pub name: String,
    pub state: Reach,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct Host {
    pub name: String,
    #[schemars(example = &"s1:3")]
    pub at: Option<String>,
    #[schemars(with = "Option<String>")]
    pub mac: Option<Mac>,
    pub ip: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    /// From its LLDP.
    pub description: Option<String>,
    pub in_config: bool,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct Link {
    pub between: [String; 2],
    pub up: bool,
    /// Probes have crossed it.
    pub confirmed: bool,
    pub in_config: bool,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Switch {
    pub name: String,
    pub address: String,
    pub device_id: u64,
    pub state: Reach,
    /// Why it is down, or what it last refused.
    pub error: Option<String>,
    pub entries: Option<usize>,
    /// The most that the last measurement can be off.
    pub clock_error_ns: Option<i64>,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Policing {
    /// What becomes of a frame that does not conform.
    #[schemars(with = "String", extend("enum" = ["count", "drop"]))]
    pub policing: treegate_model::tas::Policing,
    /// Those whose first switch is up. A switch's counts begin when it gets the pipeline.
    pub streams: Vec<PolicedStream>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct PolicedStream {
    pub name: String,
    pub talker: String,
    pub frames: Frames,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct Frames {
    pub conforming: u64,
    pub wrong_size: u64,
    pub outside_window: u64,
    /// More frames than their window is for.
    pub excess: u64,
}

impl From<PolicerCounts> for Frames {
    fn from(counts: PolicerCounts) -> Self {
        Self {
            conforming: counts.get(Conformance::Conforming),
            wrong_size: counts.get(Conformance::WrongSize),
            outside_window: counts.get(Conformance::OutsideWindow),
            excess: counts.get(Conformance::Excess),
        }
    }
}

#[derive(Debug, Default, JsonSchema, Serialize)]
pub struct Protection {
    /// The ports whose switches are up and watch their links. A switch's counts begin when it gets the pipeline.
    pub bypasses: Vec<Bypassed>,
    /// For each stream or group with `frer`, and each port that delivers it.
    pub recoveries: Vec<Recovery>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct Bypassed {
    #[schemars(example = &"s1:3")]
    pub at: String,
    /// The frames that were for this port, and took a bypass.
    pub repaired: u64,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct Recovery {
    pub name: String,
    #[schemars(example = &"s3:1")]
    pub at: String,
    pub passed: u64,
    /// While both copies arrive, this keeps up with `passed`.
    pub discarded: u64,
    /// Only one copy arrives.
    pub latent_error: bool,
}

// A group or a stream.
#[derive(Debug, JsonSchema, Serialize)]
#[schemars(rename = "{T}")]
pub struct Item<T> {
    pub name: String,
    /// Only a group comes from `demand`.
    pub origin: Origin,
    /// Why it is not carried at present.
    pub rejected: Option<String>,
    // Missing for one of the API's that names a host which the network does not have now.
    #[serde(flatten)]
    pub details: Option<T>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, JsonSchema, Serialize)]
#[serde(rename_all = "lowercase")]
#[schemars(inline)]
pub enum Origin {
    Config,
    Api,
    Demand,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Group {
    pub address: IpAddr,
    pub source: String,
    /// The source's IP address. A port can have several.
    pub sender: IpAddr,
    pub receivers: Vec<String>,
    pub unreachable: Vec<String>,
    #[schemars(extend("enum" = ["bier", "seet", null]))]
    pub transport: Option<&'static str>,
}

#[derive(Debug, JsonSchema, Serialize)]
pub struct Stream {
    pub talker: String,
    pub listeners: Vec<String>,
    pub unreachable: Vec<String>,
    /// What its talker sends, in words.
    pub traffic: String,
    /// The frames that its `match` takes, in words.
    pub r#match: Option<String>,
    /// As planned. Of a period that is no whole number of nanoseconds, the fewest that make one.
    pub period_ns: i64,
    /// How many times slower than planned the switches run the schedule.
    pub time_scale: u32,
    /// The period on the wire. Periods count from the Unix epoch in UTC.
    pub stretched_period_ns: i64,
    /// Of its largest frame.
    pub size_bytes: u32,
    pub min_size_bytes: u32,
    pub utility: f64,
    /// The destination address that its frames must have.
    #[schemars(with = "String")]
    pub mac: Mac,
    /// Its talker sends only the first copy, and its listeners get each frame once.
    pub frer: bool,
    pub copies: Vec<StreamCopy>,
}

#[derive(Debug, JsonSchema, Serialize)]
#[schemars(inline)]
pub struct StreamCopy {
    pub vlan: u16,
    pub priority: u8,
    /// Only with `tas` does it have offsets.
    #[schemars(extend("enum" = ["tas", "cbs", "priority"]))]
    pub shaper: &'static str,
    /// Its proved latency, as planned.
    pub bound_ns: i64,
    /// As planned, from the start of the period.
    pub offsets_ns: Vec<i64>,
    /// When to send, from the start of the stretched period.
    pub stretched_offsets_ns: Vec<i64>,
    pub links: Vec<[String; 2]>,
    /// The port that each link leaves by.
    pub ports: Vec<u16>,
}
