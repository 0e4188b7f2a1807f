//! The `controller` section, which only `run` and `discover` use.

use super::schema::{self, Flag, Value};
use super::{InputError, Source};
use crate::network::{Nanos, Port, Transport};

#[derive(Clone, Copy, Debug)]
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
}

pub fn build(source: &Source, section: &schema::Controller) -> Result<Settings, InputError> {
    let time = |item: &Option<Value<Nanos>>, least: Nanos, default: Nanos| {
        item.as_ref().map_or(Ok(default), |item| source.within(item, least, Nanos::HOUR))
    };
    Ok(Settings {
        probe_interval: time(&section.probe_interval, Nanos::millis(10), Nanos::millis(200))?,
        probe_misses: source.count(section.probe_misses.as_ref(), 1, 1000)?.unwrap_or(3) as u32,
        highest_port: Port(source.count(section.ports.as_ref(), 0, 255)?.unwrap_or(64) as u16),
        learn_hosts: source.value_or(section.learn_hosts.as_ref(), Flag(true))?.0,
        transport: section.transport.unwrap_or(Transport::Bier),
        query_interval: time(&section.query_interval, Nanos::seconds(1), Nanos::seconds(125))?,
        leave_delay: time(&section.leave_delay, Nanos::ZERO, Nanos::seconds(2))?,
        audit_interval: time(&section.audit_interval, Nanos::millis(50), Nanos::seconds(30))?,
        clock_interval: time(&section.clock_interval, Nanos::millis(50), Nanos::seconds(10))?,
        counter_interval: time(&section.counter_interval, Nanos::millis(50), Nanos::seconds(1))?,
        packet_in_rate: source.count(section.packet_in_rate.as_ref(), 100, 1_000_000)?.unwrap_or(1000) as u32,
        groups_per_host: source.count(section.groups_per_host.as_ref(), 0, 32768)?.unwrap_or(1024) as usize,
    })
}
