//! Finds the pattern that a frame matches, with one hash lookup for each kind of pattern in use (tuple space search).

use rustc_hash::FxHashMap;

use super::{Address, Pattern, mac_bits, ports};
use crate::ethernet::Frame;
use crate::ip;

/// Patterns, each with a value. Where several match a frame, any of them is found.
#[derive(Clone, Debug)]
pub struct Classifier<T> {
    /// None is empty.
    tables: Vec<Table<T>>,
}

/// The patterns of one kind.
#[derive(Clone, Debug)]
struct Table<T> {
    kind: Kind,
    patterns: FxHashMap<Ends, Vec<(Pattern, T)>>,
}

/// Whether a pattern's addresses are IP's or Ethernet's, and which ports it has.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Kind {
    has_ip_source: bool,
    has_ip_destination: bool,
    /// All ones for a port that it has, as in `port_bits`.
    port_mask: u32,
}

/// The addresses and ports that a kind looks at. An IPv4 address is `::ffff:a.b.c.d`, as in the P4 program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Ends {
    source: u128,
    destination: u128,
    ports: u32,
}

impl<T> Default for Classifier<T> {
    fn default() -> Self {
        Self { tables: Vec::new() }
    }
}

impl<T> Classifier<T> {
    /// Adds or replaces a pattern's value, or removes the pattern.
    pub fn set(&mut self, pattern: Pattern, value: Option<T>) {
        let (kind, ends) = (Kind::of(&pattern), Ends::of_pattern(&pattern));
        let place = self.tables.iter().position(|table| table.kind == kind).unwrap_or_else(|| {
            self.tables.push(Table { kind, patterns: FxHashMap::default() });
            self.tables.len() - 1
        });
        let patterns = &mut self.tables[place].patterns;
        let alike = patterns.entry(ends).or_default();
        alike.retain(|(other, _)| *other != pattern);
        alike.extend(value.map(|value| (pattern, value)));
        if alike.is_empty() {
            patterns.remove(&ends);
        }
        self.tables.retain(|table| !table.patterns.is_empty());
    }

    /// `packet` is the frame's payload, if that is IP.
    #[inline]
    pub fn find(&self, frame: &Frame, packet: Option<ip::Packet>) -> Option<&T> {
        self.tables.iter().find_map(|table| {
            let alike = table.patterns.get(&Ends::of_frame(frame, packet, table.kind)?)?;
            alike
                .iter()
                .find(|(pattern, _)| pattern.matches_but_for_ends(frame, packet))
                .map(|(_, value)| value)
        })
    }
}

impl Kind {
    fn of(pattern: &Pattern) -> Self {
        let mask = |port: Option<u16>| port.map_or(0, |_| u16::MAX);
        Self {
            has_ip_source: pattern.source.ip().is_some(),
            has_ip_destination: pattern.destination.ip().is_some(),
            port_mask: port_bits((mask(pattern.source_port), mask(pattern.destination_port))),
        }
    }
}

impl Ends {
    fn of_pattern(pattern: &Pattern) -> Self {
        let [source, destination] = [pattern.source, pattern.destination].map(|address| match address {
            Address::Mac(mac) => mac_bits(mac),
            Address::Ip(address) => ip::as_ipv6(address).to_bits(),
        });
        let ports = port_bits((pattern.source_port.unwrap_or(0), pattern.destination_port.unwrap_or(0)));
        Self { source, destination, ports }
    }

    /// `None` if the frame lacks a field of that kind.
    #[inline]
    fn of_frame(frame: &Frame, packet: Option<ip::Packet>, kind: Kind) -> Option<Self> {
        let addresses = packet.map(address_bits);
        Some(Self {
            source: if kind.has_ip_source { addresses?.0 } else { mac_bits(frame.source) },
            destination: if kind.has_ip_destination { addresses?.1 } else { mac_bits(frame.destination) },
            ports: if kind.port_mask == 0 { 0 } else { port_bits(ports(packet?)?) & kind.port_mask },
        })
    }
}

/// The source and the destination. Going through an `IpAddr` would take longer than the rest of a lookup.
#[inline]
fn address_bits(packet: ip::Packet) -> (u128, u128) {
    const MAPPED: u128 = 0xffff << 32;
    let bytes = packet.bytes();
    let v4 = |at: usize| {
        bytes[at..].first_chunk().map_or(0, |&bits| MAPPED | u128::from(u32::from_be_bytes(bits)))
    };
    let v6 = |at: usize| bytes[at..].first_chunk().map_or(0, |&bits| u128::from_be_bytes(bits));
    match packet.version() {
        ip::Version::V4 => (v4(12), v4(16)),
        ip::Version::V6 => (v6(8), v6(24)),
    }
}

#[inline]
fn port_bits((source, destination): (u16, u16)) -> u32 {
    u32::from(source) << 16 | u32::from(destination)
}
