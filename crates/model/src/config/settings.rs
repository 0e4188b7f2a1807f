//! The `controller` section, which only `run` and `discover` use.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use treegate_wire::ip::Version;

use super::schema::{Flag, Value};
use super::{InputError, Source, schema, suggestion};
use treegate_p4info::Feature;

use crate::network::{Nanos, Network, Place, Port, Transport};

/// The highest link-local address, so that any router wins the election. For IPv4, 0.0.0.0 does that.
const QUERIER_IPV6: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0xffff, 0xffff, 0xffff, 0xffff);

/// The section's keys, with their defaults filled in.
#[derive(Clone, Debug)]
pub struct Settings {
    pub probe_interval: Nanos,
    /// So many lost probes in a row take a link down.
    pub probe_misses: u32,
    /// Links and hosts are looked for up to this port. P4Runtime does not say which ports exist.
    pub highest_port: Port,
    pub learn_hosts: bool,
    /// For groups that are set up on demand.
    pub transport: Transport,
    pub query_interval: Nanos,
    /// RFC 3376's Last Member Query Time.
    pub leave_delay: Nanos,
    pub audit_interval: Nanos,
    pub clock_interval: Nanos,
    /// Between readings of the policers' counters.
    pub counter_interval: Nanos,
    /// For each port, in a second.
    pub packet_in_rate: u32,
    pub groups_per_host: usize,
    pub devices_per_port: usize,
    querier_ipv4: Ipv4Addr,
    querier_ipv6: Ipv6Addr,
    /// They count as such without a word from the router.
    pub router_ports: Vec<Place>,
}

impl Settings {
    /// The source address of our queries.
    pub fn querier(&self, version: Version) -> IpAddr {
        match version {
            Version::V4 => self.querier_ipv4.into(),
            Version::V6 => self.querier_ipv6.into(),
        }
    }
}

pub fn build(
    source: &Source,
    network: &Network,
    section: &schema::Controller,
) -> Result<Settings, InputError> {
    let time = |item: &Option<Value<Nanos>>, least: Nanos, default: Nanos| {
        item.as_ref().map_or(Ok(default), |item| source.within(item, least, Nanos::HOUR))
    };
    Ok(Settings {
        probe_interval: time(&section.probe_interval, Nanos::millis(10), Nanos::millis(200))?,
        probe_misses: source.count(section.probe_misses.as_ref(), 1, 1000)?.unwrap_or(3) as u32,
        highest_port: Port(source.count(section.ports.as_ref(), 0, 255)?.unwrap_or(64) as u16),
        learn_hosts: source.value_or(section.learn_hosts.as_ref(), Flag(true))?.0,
        transport: transport(network, section.transport),
        query_interval: time(&section.query_interval, Nanos::seconds(1), Nanos::seconds(125))?,
        leave_delay: time(&section.leave_delay, Nanos::ZERO, Nanos::seconds(2))?,
        audit_interval: time(&section.audit_interval, Nanos::millis(50), Nanos::seconds(30))?,
        clock_interval: time(&section.clock_interval, Nanos::millis(50), Nanos::seconds(10))?,
        counter_interval: time(&section.counter_interval, Nanos::millis(50), Nanos::seconds(1))?,
        packet_in_rate: source.count(section.packet_in_rate.as_ref(), 100, 1_000_000)?.unwrap_or(1000) as u32,
        groups_per_host: source.count(section.groups_per_host.as_ref(), 0, 32768)?.unwrap_or(1024) as usize,
        devices_per_port: source.count(section.devices_per_port.as_ref(), 1, 4096)?.unwrap_or(256) as usize,
        querier_ipv4: querier_ipv4(source, network, section)?,
        querier_ipv6: querier_ipv6(source, section)?,
        router_ports: section
            .router_ports
            .iter()
            .map(|name| router_port(source, network, name))
            .collect::<Result<_, _>>()?,
    })
}

fn querier_ipv4(
    source: &Source,
    network: &Network,
    section: &schema::Controller,
) -> Result<Ipv4Addr, InputError> {
    let Some(item) = &section.querier else { return Ok(Ipv4Addr::UNSPECIFIED) };
    let address = source.unicast_address(item)?;
    match network.hosts().map(|host| network.host(host)).find(|host| host.ipv4 == address) {
        Some(host) => {
            Err(source.error(item, format!("{} has {address}, and would ignore the queries", host.name)))
        }
        None => Ok(address),
    }
}

fn querier_ipv6(source: &Source, section: &schema::Controller) -> Result<Ipv6Addr, InputError> {
    let Some(item) = &section.querier_ipv6 else { return Ok(QUERIER_IPV6) };
    match source.value(item)? {
        address if address.is_unicast_link_local() => Ok(address),
        _ => Err(source.error(item, "hosts ignore an MLD query unless it comes from fe80::/10")),
    }
}

fn router_port(source: &Source, network: &Network, name: &schema::Name) -> Result<Place, InputError> {
    let Some((switch, port)) = network.place(&name.value) else {
        return Err(match name.value.rsplit_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()) {
            Some((switch, _)) => source
                .error(name, format!("no switch is named `{switch}`"))
                .help(suggestion(switch, network.switches().map(|switch| network.name(switch)))),
            None => source.error(name, "expected a switch and its port, as in \"s1:4\""),
        });
    };
    if !(1..=255).contains(&port.0) || port == network.switch(switch).cpu_port {
        return Err(source.error(name, "a router's port is from 1 to 255, and not the CPU port"));
    }
    if network.link_at(switch, port).is_some_and(|link| network.is_trunk(link)) {
        return Err(source.error(name, format!("{} leads to another switch", name.value)));
    }
    Ok((switch, port))
}

/// Groups on demand take what the switches' programs have.
fn transport(network: &Network, given: Option<Transport>) -> Transport {
    match [Feature::Bier, Feature::Seet].map(|feature| network.require(feature).is_ok()) {
        [true, false] => Transport::Bier,
        [false, true] => Transport::Seet,
        _ => given.unwrap_or(Transport::Bier),
    }
}
