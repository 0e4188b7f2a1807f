//! The YAML format as written, before defaults and validation. Values keep their place in the file.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_saphyr::Spanned;
use treegate_wire::Mac;

pub use super::values::{
    Count, CutThrough, Either, EtherType, Flag, HostIp, Length, Name, Protocol, Scale, Value,
};
use super::{InputError, Source};
use crate::network::{Bytes, Cage, Kernel, Nanos, Rate, Server, Shape, Transport};
use crate::tas::{Model, Objective, Period, Policing, Shaper, SlopeChoice, Utility};
use crate::{bier, seet};

/// A whole config file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct File {
    pub topology: Spanned<Either<Topology>>,
    #[serde(default)]
    pub bier: Bier,
    #[serde(default)]
    pub seet: Seet,
    #[serde(default)]
    pub tas: Tas,
    pub failover: Option<Spanned<Failover>>,
    #[serde(default)]
    pub controller: Controller,
    #[serde(default)]
    pub groups: Vec<Group>,
    #[serde(default)]
    pub streams: Vec<Stream>,
}

impl File {
    /// Reads a config, or a file whose top level is a topology.
    pub fn read(source: &Source) -> Result<Self, InputError> {
        source.yaml().or_else(|error| {
            if let Some(unknown) = super::import::if_foreign(source) {
                return Err(unknown);
            }
            let keys: BTreeMap<String, IgnoredAny> = source.yaml().unwrap_or_default();
            if !keys.contains_key("switches") || keys.contains_key("topology") {
                return Err(error);
            }
            let (bier, seet, tas, failover, controller, groups, streams) = Default::default();
            Ok(Self { topology: source.yaml()?, bier, seet, tas, failover, controller, groups, streams })
        })
    }
}

/// The `topology` section, or a topology file of its own.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Topology {
    #[serde(default)]
    pub defaults: Defaults,
    pub switches: Vec<Spanned<Either<Switch>>>,
    #[serde(default)]
    pub hosts: Vec<Spanned<Either<Host>>>,
    #[serde(default)]
    pub links: Vec<Spanned<Either<Link>>>,
}

/// `topology.defaults`: what holds for each switch and link that does not say otherwise.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Defaults {
    #[serde(default)]
    pub target: TargetName,
    pub mtu: Option<Value<Bytes>>,
    pub rate: Option<Value<Rate>>,
    pub propagation: Option<Value<Nanos>>,
    pub gcl_entries: Option<Value<Count>>,
    pub buffer: Option<Value<Bytes>>,
    pub processing: Option<Spanned<Either<Range<Nanos>>>>,
    pub cut_through: Option<Value<CutThrough>>,
    pub preemption: Option<Value<Flag>>,
    pub priority_queues: Option<Value<Flag>>,
    pub tls: Option<Tls>,
    pub tofino: Option<Spanned<Tofino>>,
    pub linux: Option<Spanned<Linux>>,
    pub netconf: Option<Spanned<Netconf>>,
    pub pipeline: Option<Spanned<Pipeline>>,
}

/// A value that is given as `{min, max}`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound = "T: FromStr<Err: Display>")]
pub struct Range<T> {
    pub min: Value<T>,
    pub max: Value<T>,
}

/// An item of `topology.switches`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub name: Name,
    pub address: Option<Spanned<String>>,
    pub device_id: Option<Value<Count>>,
    pub target: Option<TargetName>,
    pub cpu_port: Option<Value<Count>>,
    pub bfer: Option<Value<Flag>>,
    pub bfr_id: Option<Value<Count>>,
    pub rate: Option<Value<Rate>>,
    pub gcl_entries: Option<Value<Count>>,
    pub buffer: Option<Value<Bytes>>,
    pub processing: Option<Spanned<Either<Range<Nanos>>>>,
    pub cut_through: Option<Value<CutThrough>>,
    pub preemption: Option<Value<Flag>>,
    pub priority_queues: Option<Value<Flag>>,
    pub tls: Option<Tls>,
    pub tofino: Option<Spanned<Tofino>>,
    pub linux: Option<Spanned<Linux>>,
    pub netconf: Option<Spanned<Netconf>>,
    pub pipeline: Option<Spanned<Pipeline>>,
}

/// The values of `target`.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum TargetName {
    #[default]
    Bmv2,
    #[serde(rename = "built-in")]
    BuiltIn,
    Software,
    Tofino,
    Tofino2,
    Linux,
    Netconf,
}

/// The settings that only Linux has.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Linux {
    pub interfaces: Option<Spanned<Either<BTreeMap<String, Name>>>>,
    pub offload: Option<Value<Flag>>,
    pub kernel: Option<Value<Kernel>>,
    pub utc_offset: Option<Value<Count>>,
}

/// The settings that only a NETCONF device has.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Netconf {
    pub interfaces: Option<Spanned<Either<BTreeMap<String, Name>>>>,
    pub user: Option<Name>,
    pub key: Option<Name>,
    pub known_hosts: Option<Name>,
    pub password_env: Option<Name>,
    pub utc_offset: Option<Value<Count>>,
}

/// A P4 program of the user's.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pipeline {
    pub p4info: Option<Spanned<String>>,
    pub binary: Option<Spanned<String>>,
    pub entries: Option<Spanned<String>>,
    pub relay: Option<Spanned<String>>,
}

/// The settings that only a Tofino has.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tofino {
    pub pipeline: Option<String>,
    pub server: Option<Server>,
    pub packing: Option<Spanned<Packing>>,
    pub ports: Option<BTreeMap<String, Value<Count>>>,
    pub cages: Option<BTreeMap<String, Value<Cage>>>,
    pub fec: Option<Value<Flag>>,
    pub autoneg: Option<Value<Flag>>,
    pub recirculation: Option<Vec<Value<Count>>>,
    pub cpu_interface: Option<Spanned<String>>,
    pub synchronized: Option<Value<Flag>>,
}

/// Names a P4Runtime server by the form in which it takes a pipeline.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Packing {
    Stratum,
    Pi,
}

/// The certificates for the connection to a switch, as paths.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tls {
    pub ca: Spanned<String>,
    pub cert: Option<Spanned<String>>,
    pub key: Option<Spanned<String>>,
    pub server_name: Option<String>,
}

/// An item of `topology.hosts`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Host {
    pub name: Name,
    pub ip: Option<Value<HostIp>>,
    pub ipv6: Option<Value<HostIp>>,
    pub gateway: Option<Value<Ipv4Addr>>,
    pub mac: Option<Value<Mac>>,
    pub bier: Option<BierRouter>,
    pub target: Option<Spanned<TargetName>>,
    pub address: Option<Spanned<String>>,
    pub tls: Option<Tls>,
    pub linux: Option<Spanned<Linux>>,
    pub netconf: Option<Spanned<Netconf>>,
}

/// A host's `bier`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BierRouter {
    pub bfr_id: Value<Count>,
    pub bift_id: Option<Value<Count>>,
    pub nibble: Option<Value<Count>>,
}

/// An item of `topology.links`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    pub between: Vec<Name>,
    pub rate: Option<Value<Rate>>,
    pub propagation: Option<Value<Nanos>>,
    pub cost: Option<Value<Count>>,
    pub bridge: Option<Spanned<Either<Range<Nanos>>>>,
    pub mtu: Option<Value<Bytes>>,
    pub gcl_entries: Option<Value<Count>>,
    pub buffer: Option<Value<Bytes>>,
    pub preemption: Option<Value<Flag>>,
}

/// The `bier` section.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bier {
    pub bitstring_length: Option<Value<Length>>,
    pub subdomain_size: Option<Value<Count>>,
    pub algorithm: Option<Spanned<bier::Algorithm>>,
    pub optimize_for: Option<Spanned<bier::Workload>>,
}

/// The `seet` section.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Seet {
    pub max_header: Option<Value<Bytes>>,
    #[serde(default)]
    pub algorithm: seet::Algorithm,
}

/// The `tas` section.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Tas {
    #[serde(default)]
    pub model: Model,
    #[serde(default)]
    pub objective: Objective,
    pub queues: Option<Value<Count>>,
    pub clock_error: Option<Value<Nanos>>,
    pub race_gap: Option<Value<Nanos>>,
    pub time_scale: Option<Value<Scale>>,
    #[serde(default)]
    pub policing: Policing,
    pub gates: Option<Value<Flag>>,
    pub talker_gates: Option<Value<Flag>>,
    #[serde(default)]
    pub idle_slopes: SlopeChoice,
    #[serde(default)]
    pub pinned_slopes: Vec<PinnedSlope>,
}

/// An item of `tas.pinned_slopes`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PinnedSlope {
    pub from: Name,
    pub to: Name,
    pub queue: Value<Count>,
    pub rate: Value<Rate>,
}

/// The `failover` section.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Failover {
    pub interval: Option<Value<Nanos>>,
    pub misses: Option<Value<Count>>,
    pub hold_down: Option<Value<Nanos>>,
}

/// The `controller` section.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Controller {
    pub probe_interval: Option<Value<Nanos>>,
    pub probe_misses: Option<Value<Count>>,
    pub ports: Option<Value<Count>>,
    pub learn_hosts: Option<Value<Flag>>,
    pub transport: Option<Transport>,
    pub query_interval: Option<Value<Nanos>>,
    pub leave_delay: Option<Value<Nanos>>,
    pub audit_interval: Option<Value<Nanos>>,
    pub clock_interval: Option<Value<Nanos>>,
    pub counter_interval: Option<Value<Nanos>>,
    pub packet_in_rate: Option<Value<Count>>,
    pub groups_per_host: Option<Value<Count>>,
    pub devices_per_port: Option<Value<Count>>,
    pub querier: Option<Value<Ipv4Addr>>,
    pub querier_ipv6: Option<Value<Ipv6Addr>>,
    #[serde(default)]
    pub router_ports: Vec<Name>,
}

/// An item of `groups`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Group {
    pub name: Name,
    pub address: Value<IpAddr>,
    pub source: Name,
    #[serde(default)]
    pub receivers: Vec<Name>,
    pub transport: Option<Spanned<Transport>>,
    pub size: Option<Value<Bytes>>,
    pub rate: Option<Value<Rate>>,
    #[serde(default)]
    pub tree: Shape,
    #[serde(default)]
    pub paths: Vec<Path>,
    #[serde(default)]
    pub via: Vec<Name>,
    #[serde(default)]
    pub avoid: Vec<Spanned<Either<IgnoredAny>>>,
    pub protection: Option<Spanned<Protection>>,
    pub frer: Option<Value<Flag>>,
}

/// The values of a group's `protection`.
#[derive(Clone, Copy, Deserialize, PartialEq)]
pub enum Protection {
    #[serde(rename = "none")]
    None,
    #[serde(rename = "1+1")]
    OnePlusOne,
}

/// An item of `streams`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stream {
    pub name: Name,
    pub talker: Name,
    pub listeners: Spanned<Vec<Name>>,
    pub r#match: Option<Spanned<Match>>,
    pub period: Option<Value<Period>>,
    pub jitter: Option<Value<Nanos>>,
    pub rate: Option<Value<Rate>>,
    pub burst: Option<Value<Bytes>>,
    pub size: Option<Spanned<Either<Range<Bytes>>>>,
    pub frames: Option<Value<Count>>,
    pub message: Option<Value<Bytes>>,
    pub shaper: Option<Spanned<Shaper>>,
    pub queue: Option<Value<Count>>,
    pub utility: Option<Value<Utility>>,
    pub max_jitter: Option<Value<Nanos>>,
    pub deadline: Option<Value<Nanos>>,
    pub max_latency: Option<Value<Nanos>>,
    pub release: Option<Spanned<Either<Release>>>,
    pub redundancy: Option<Value<Count>>,
    pub frer: Option<Value<Flag>>,
    pub path: Option<Path>,
    pub paths: Option<Spanned<Vec<Path>>>,
    pub mac: Option<Value<Mac>>,
    pub vlan: Option<Value<Count>>,
}

/// A stream's `match`.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Match {
    pub source: Option<Value<IpAddr>>,
    pub destination: Option<Value<IpAddr>>,
    pub protocol: Option<Value<Protocol>>,
    pub source_port: Option<Value<Count>>,
    pub destination_port: Option<Value<Count>>,
    pub dscp: Option<Value<Count>>,
    pub ether_type: Option<Value<EtherType>>,
    pub priority: Option<Value<Count>>,
}

/// A route that the user has fixed, as the names along it.
pub type Path = Spanned<Vec<Name>>;

/// When in its period a talker may send.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Release {
    pub earliest: Option<Value<Nanos>>,
    pub latest: Option<Value<Nanos>>,
}
