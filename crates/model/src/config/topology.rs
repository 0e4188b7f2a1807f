//! The `topology` section: defaults filled in, names resolved, clashes refused.

use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use serde_saphyr::{Location, Spanned};
use treegate_wire::{AddressMap, Mac};

use super::bfr_ids::BfrIds;
use super::links::LinkDefaults;
use super::pipeline::Pipelines;
use super::schema::{CutThrough, Either, Flag, HostIp, Name, Range};
use super::{InputError, Source, links, schema, target};
use crate::network::{Host, Nanos, Network, Port, Server, Subnet, Switch, Tls};

const PROCESSING: (Nanos, Nanos) = (Nanos(1400), Nanos(1700));
const FIRST_GRPC_PORT: usize = 50051;
const GRPC_PORTS_PER_ADDRESS: usize = 15000;
const BF_RUNTIME_ADDRESS: &str = "127.0.0.1:50052";

pub fn build<T>(
    source: &Source,
    place: &Spanned<T>,
    topology: &schema::Topology,
) -> Result<(Network, LinkDefaults), InputError> {
    if topology.switches.is_empty() {
        return Err(source.error(place, "the topology has no switch"));
    }
    let mut names = Unique::new(source);
    let mut bfr_ids = BfrIds::new(source);
    let switches = switches(source, topology, &mut names, &mut bfr_ids)?;
    let hosts = hosts(source, topology, &mut names, &mut bfr_ids)?;
    let nodes = Network::new(switches, hosts);
    let defaults = LinkDefaults::read(source, topology, &nodes)?;
    let links = links::build(source, topology, &nodes, &defaults)?;
    let mut network = nodes.with_links(links);
    network.set_port_rates(|switch| defaults.link(switch, switch, Port(0)).rate);
    network.allow_for_bridges();
    Ok((network, defaults))
}

/// Values that may stand only once, with the line where each does.
pub struct Unique<'a, K> {
    source: &'a Source,
    lines: AddressMap<K, u64>,
}

impl<'a, K: Eq + Hash> Unique<'a, K> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, lines: AddressMap::default() }
    }

    pub fn claim(&mut self, key: K, at: Location, what: impl FnOnce() -> String) -> Result<(), InputError> {
        match self.lines.insert(key, at.line()) {
            None => Ok(()),
            Some(line) => Err(self.source.error_at(at, format!("{} is used on line {line} too", what()))),
        }
    }

    /// Claims the first free key.
    pub fn first_free(&mut self, mut candidates: impl Iterator<Item = K>, at: Location) -> Option<K>
    where
        K: Copy,
    {
        let key = candidates.find(|key| !self.lines.contains_key(key))?;
        self.lines.insert(key, at.line());
        Some(key)
    }
}

impl Unique<'_, String> {
    pub fn claim_name(&mut self, name: &str, at: Location) -> Result<String, InputError> {
        if name.trim().is_empty() || name.len() > 200 || name.contains(char::is_control) {
            return Err(self.source.error_at(at, "a name has 1 to 200 bytes, and no control characters"));
        }
        // XML 1.0, section 2.2, has no way to write these two, so no export could carry the name.
        if name.contains(['\u{fffe}', '\u{ffff}']) {
            return Err(self
                .source
                .error_at(at, "a name cannot have U+FFFE or U+FFFF, which are no characters"));
        }
        self.claim(name.to_owned(), at, || format!("the name `{name}`"))?;
        Ok(name.to_owned())
    }

    fn claim_node<T>(
        &mut self,
        item: &Spanned<Either<T>>,
        name: impl Fn(&T) -> &Name,
    ) -> Result<String, InputError> {
        match &item.value {
            Either::Scalar(_) => self.claim_name(self.source.scalar(item), item.referenced),
            Either::Mapping(full) => self.claim_name(&name(full).value, name(full).referenced),
            Either::List(_) => Err(self.source.error(item, "expected a name, or a mapping with `name`")),
        }
    }
}

fn switches(
    source: &Source,
    topology: &schema::Topology,
    names: &mut Unique<String>,
    bfr_ids: &mut BfrIds,
) -> Result<Vec<Switch>, InputError> {
    let default_delays = delays(source, topology.defaults.processing.as_ref(), PROCESSING)?;
    let default_cut_through = source.value_or(topology.defaults.cut_through.as_ref(), CutThrough(None))?;
    let default_queues = source.value_or(topology.defaults.priority_queues.as_ref(), Flag(false))?;
    let mut devices = Unique::new(source);
    let mut pipelines = Pipelines::new(source, &topology.defaults);
    let mut switches = Vec::new();
    for (index, item) in topology.switches.iter().enumerate() {
        let full = item.value.mapping();
        let (min_processing, max_processing) =
            delays(source, full.and_then(|s| s.processing.as_ref()), default_delays)?;
        let name = names.claim_node(item, |switch| &switch.name)?;
        let (target, cpu_port) = target::build(source, &topology.defaults, &name, full)?;
        let has_bier = target.dot1q().is_none();
        if let Some(item) = full.and_then(|s| s.bfr_id.as_ref()).filter(|_| !has_bier) {
            return Err(source.error(item, "this `target` has no BIER"));
        }
        let server = target.chip().map(|chip| chip.server);
        // bf_switchd takes a device id for the number of a chip.
        let usual_id = if matches!(server, None | Some(Server::Stratum)) { index as u64 + 1 } else { 0 };
        let bfr_id = full.and_then(|s| s.bfr_id.as_ref());
        let switch = Switch {
            name,
            address: match full.and_then(|s| s.address.as_ref()) {
                None if server == Some(Server::BfRuntime) => BF_RUNTIME_ADDRESS.to_owned(),
                given => address(source, given, index)?,
            },
            device_id: source
                .count(full.and_then(|s| s.device_id.as_ref()), 0, u64::MAX)?
                .unwrap_or(usual_id),
            cpu_port,
            bfer: source.value_or(full.and_then(|s| s.bfer.as_ref()), Flag(true))?.0 && has_bier,
            min_processing,
            max_processing,
            cut_through: source.value_or(full.and_then(|s| s.cut_through.as_ref()), default_cut_through)?.0,
            has_priority_queues: source
                .value_or(full.and_then(|s| s.priority_queues.as_ref()), default_queues)?
                .0,
            pipeline: pipelines.build(full.and_then(|s| s.pipeline.as_ref()), &target)?,
            bfr_id: bfr_id.map(|item| bfr_ids.claim(item)).transpose()?,
            target,
            tls: (full.and_then(|s| s.tls.as_ref()).or(topology.defaults.tls.as_ref()))
                .map(|given| tls(source, given))
                .transpose()?,
        };
        if let Some(item) = bfr_id.filter(|_| !switch.bfer) {
            return Err(source.error(item, "a switch with `bfer: false` has no BFR-id"));
        }
        let what = || format!("device {} at {}", switch.device_id, switch.address);
        devices.claim((switch.address.clone(), switch.device_id), item.referenced, what)?;
        switches.push(switch);
    }
    Ok(switches)
}

fn device(
    source: &Source,
    defaults: &schema::Defaults,
    host: &schema::Host,
) -> Result<Option<Arc<Switch>>, InputError> {
    let Some(target) = target::of_host(source, defaults, host)? else { return Ok(None) };
    Ok(Some(Arc::new(Switch {
        name: host.name.value.clone(),
        address: host
            .address
            .as_ref()
            .map(|given| address(source, Some(given), 0))
            .transpose()?
            .unwrap_or_default(),
        device_id: 0,
        cpu_port: Port(0),
        bfer: false,
        min_processing: Nanos::ZERO,
        max_processing: Nanos::ZERO,
        cut_through: None,
        has_priority_queues: false,
        target,
        tls: host.tls.as_ref().or(defaults.tls.as_ref()).map(|given| tls(source, given)).transpose()?,
        pipeline: None,
        bfr_id: None,
    })))
}

fn address(source: &Source, given: Option<&Spanned<String>>, index: usize) -> Result<String, InputError> {
    let Some(given) = given else {
        let lap = index / GRPC_PORTS_PER_ADDRESS;
        let step = index % GRPC_PORTS_PER_ADDRESS;
        return Ok(format!("127.0.0.{}:{}", 1 + lap, FIRST_GRPC_PORT + step));
    };
    let is_host = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._:[]".contains(c))
    };
    match given.value.trim().rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok() => {
            Ok(given.value.trim().to_owned())
        }
        _ => Err(source.error(given, "expected a host and a port, as in \"127.0.0.1:50051\"")),
    }
}

/// The files are read at each connection, so that certificates can be renewed.
fn tls(source: &Source, given: &schema::Tls) -> Result<Tls, InputError> {
    let path = |item: &Spanned<String>| source.folder().join(&item.value);
    let identity = match (&given.cert, &given.key) {
        (Some(cert), Some(key)) => Some((path(cert), path(key))),
        (None, None) => None,
        (Some(half), None) | (None, Some(half)) => {
            return Err(source.error(half, "mutual TLS needs both `cert` and `key`"));
        }
    };
    Ok(Tls { ca: path(&given.ca), identity, server_name: given.server_name.clone() })
}

fn delays(
    source: &Source,
    given: Option<&Spanned<Either<Range<Nanos>>>>,
    default: (Nanos, Nanos),
) -> Result<(Nanos, Nanos), InputError> {
    given.map_or(Ok(default), |given| source.range(given, "a time"))
}

/// Host number `n` defaults to address number `n`, or the next that the config does not give away.
fn hosts(
    source: &Source,
    topology: &schema::Topology,
    names: &mut Unique<String>,
    bfr_ids: &mut BfrIds,
) -> Result<Vec<Host>, InputError> {
    let mut macs = Unique::new(source);
    let mut ipv4s = Unique::new(source);
    let mut ipv6s = Unique::new(source);
    let mut given = vec![(None, None, None, Subnet::default()); topology.hosts.len()];
    for (item, (mac, ipv4, ipv6, subnet)) in topology.hosts.iter().zip(&mut given) {
        let Some(host) = item.value.mapping() else { continue };
        if let Some(item) = &host.mac {
            let address = *mac.insert(source.value(item)?);
            if address.is_group() {
                return Err(source.error(item, format!("{address} is a multicast address, not a host's")));
            }
            macs.claim(address, item.referenced, || address.to_string())?;
        }
        for item in host.ip.iter().chain(&host.ipv6) {
            let HostIp { address, prefix_length } = source.value(item)?;
            match address {
                IpAddr::V4(v4) if ipv4.replace(v4).is_none() => {
                    ipv4s.claim(v4, item.referenced, || v4.to_string())?;
                    subnet.ipv4_prefix_length = prefix_length;
                }
                IpAddr::V6(v6) if ipv6.replace(v6).is_none() => {
                    ipv6s.claim(v6, item.referenced, || v6.to_string())?;
                    subnet.ipv6_prefix_length = prefix_length;
                }
                _ => return Err(source.error(item, "a host has one IPv4 and one IPv6 address")),
            }
        }
        subnet.gateway = host.gateway.as_ref().map(|item| source.unicast_address(item)).transpose()?;
    }
    let default_mac = |n: u32| Mac([0x08, 0, (n >> 24) as u8, (n >> 16) as u8, (n >> 8) as u8, n as u8]);
    let default_ipv4 = |n: u32| Ipv4Addr::from_bits(10 << 24 | n);
    let default_ipv6 = |n: u32| Ipv6Addr::from_bits(0xfd << 120 | u128::from(n));
    let hosts = (1..).zip(topology.hosts.iter().zip(given)).map(|(n, (item, (mac, ipv4, ipv6, subnet)))| {
        let at = item.referenced;
        let none_left = || source.error(item, "no default address is left");
        // After its own number, a host tries numbers that are no other host's default.
        let numbers = || std::iter::once(n).chain(n + topology.hosts.len() as u32..1 << 24);
        let router = item.value.mapping().and_then(|host| host.bier.as_ref());
        Ok(Host {
            name: names.claim_node(item, |host| &host.name)?,
            mac: mac.or_else(|| macs.first_free(numbers().map(default_mac), at)).ok_or_else(none_left)?,
            ipv4: ipv4.or_else(|| ipv4s.first_free(numbers().map(default_ipv4), at)).ok_or_else(none_left)?,
            ipv6: ipv6.or_else(|| ipv6s.first_free(numbers().map(default_ipv6), at)).ok_or_else(none_left)?,
            subnet,
            bier: router.map(|keys| bfr_ids.router(keys)).transpose()?,
            device: item
                .value
                .mapping()
                .map(|host| device(source, &topology.defaults, host))
                .transpose()?
                .flatten(),
        })
    });
    hosts.collect()
}
