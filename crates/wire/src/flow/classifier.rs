//! Finds the pattern that a frame matches, with one hash lookup for each kind of pattern in use (tuple space search).

use std::net::IpAddr;

use rustc_hash::FxHashMap;

use super::{Address, Pattern, ports};
use crate::ethernet::Frame;
use crate::{Mac, ip};

/// Patterns, each with a value. Where several match a frame, any of them is found.
#[derive(Clone, Debug)]
pub struct Classifier<T> {
    /// By a digest of the addresses, and of the ports that the pattern has.
    buckets: FxHashMap<u64, Vec<(Pattern, T)>>,
    /// The kinds that any pattern has had since the classifier was last empty.
    kinds: Vec<Kind>,
}

/// Whether a pattern's addresses are IP's or Ethernet's, and which ports it has.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Kind {
    has_ip_source: bool,
    has_ip_destination: bool,
    /// All ones for a port that it has, as in `port_bits`.
    port_mask: u32,
}

impl<T> Default for Classifier<T> {
    fn default() -> Self {
        Self { buckets: FxHashMap::default(), kinds: Vec::new() }
    }
}

impl<T> Classifier<T> {
    /// Adds or replaces a pattern's value, or removes the pattern.
    pub fn set(&mut self, pattern: Pattern, value: Option<T>) {
        let [source, destination] = [pattern.source, pattern.destination].map(|address| match address {
            Address::Mac(mac) => mac_bits(mac),
            Address::Ip(address) => ip_bits(address),
        });
        let ports = [pattern.source_port, pattern.destination_port];
        let key = digest(source, destination, port_bits(ports.map(|port| port.unwrap_or(0)).into()));
        let bucket = self.buckets.entry(key).or_default();
        bucket.retain(|(other, _)| *other != pattern);
        bucket.extend(value.map(|value| (pattern, value)));
        if bucket.is_empty() {
            self.buckets.remove(&key);
        }

        let kind = Kind {
            has_ip_source: pattern.source.ip().is_some(),
            has_ip_destination: pattern.destination.ip().is_some(),
            port_mask: port_bits(ports.map(|port| port.map_or(0, |_| u16::MAX)).into()),
        };
        if self.buckets.is_empty() {
            self.kinds.clear();
        } else if !self.kinds.contains(&kind) {
            self.kinds.push(kind);
        }
    }

    /// `packet` is the frame's payload, if that is IP.
    #[inline]
    pub fn find(&self, frame: &Frame, packet: Option<ip::Packet>) -> Option<&T> {
        self.kinds.iter().find_map(|kind| {
            let source = if kind.has_ip_source { ip_bits(packet?.source()) } else { mac_bits(frame.source) };
            let destination = if kind.has_ip_destination {
                ip_bits(packet?.destination())
            } else {
                mac_bits(frame.destination)
            };
            let ports = if kind.port_mask == 0 { 0 } else { port_bits(ports(packet?)?) & kind.port_mask };
            let bucket = self.buckets.get(&digest(source, destination, ports))?;
            bucket.iter().find(|(pattern, _)| pattern.matches(frame, packet)).map(|(_, value)| value)
        })
    }
}

/// The last four bytes tell most hosts of a network apart. They are also the same in `a.b.c.d` and `::ffff:a.b.c.d`.
#[inline]
fn ip_bits(address: IpAddr) -> u32 {
    match address {
        IpAddr::V4(v4) => v4.to_bits(),
        IpAddr::V6(v6) => v6.to_bits() as u32,
    }
}

#[inline]
fn mac_bits(Mac([_, _, a, b, c, d]): Mac) -> u32 {
    u32::from_be_bytes([a, b, c, d])
}

#[inline]
fn port_bits((source, destination): (u16, u16)) -> u32 {
    u32::from(source) << 16 | u32::from(destination)
}

/// Each port covers the upper bytes of its address, which differ least within a network.
#[inline]
fn digest(source: u32, destination: u32, ports: u32) -> u64 {
    u64::from(source ^ (ports & 0xffff_0000)) << 32 | u64::from(destination ^ (ports << 16))
}
