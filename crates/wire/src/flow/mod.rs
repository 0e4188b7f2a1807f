//! Knows an application's frames by their headers (stream identification, IEEE 802.1CB, clause 6).

mod classifier;
mod sample;
mod ternary;

use std::fmt;
use std::net::IpAddr;

pub use classifier::Classifier;
pub use ternary::TERNARY_BYTES;

use crate::ethernet::{ADDRESS_BYTES, Frame};
use crate::{Mac, ip};

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const SCTP: u8 = 132;
/// The protocols that have a name in a config.
pub const PROTOCOLS: [(&str, u8); 5] =
    [("icmp", 1), ("tcp", TCP), ("udp", UDP), ("icmpv6", 58), ("sctp", SCTP)];

const IPV4_HEADER_BYTES: usize = 20;
const IPV6_HEADER_BYTES: usize = 40;
const UDP_HEADER_BYTES: usize = 8;
const TCP_HEADER_BYTES: usize = 20;
const SCTP_HEADER_BYTES: usize = 12;

/// One end of a flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum Address {
    Mac(Mac),
    Ip(IpAddr),
}

/// The header fields that a frame must have. `None` takes any value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Pattern {
    pub source: Address,
    pub destination: Address,
    /// These two are the outer tag's, so they take only tagged frames.
    pub vlan: Option<u16>,
    pub priority: Option<u8>,
    /// The one behind any tags.
    pub ether_type: Option<u16>,
    /// For IPv6, the fixed header's next header.
    pub protocol: Option<u8>,
    pub dscp: Option<u8>,
    pub source_port: Option<u16>,
    pub destination_port: Option<u16>,
}

impl Pattern {
    /// All frames between two addresses.
    pub fn between(source: Address, destination: Address) -> Self {
        Self {
            source,
            destination,
            vlan: None,
            priority: None,
            ether_type: None,
            protocol: None,
            dscp: None,
            source_port: None,
            destination_port: None,
        }
    }

    /// The flow that a frame belongs to. An IP packet's has its addresses, protocol and ports. Any other frame's has
    /// its addresses, tag and EtherType.
    pub fn of(frame: &Frame) -> Self {
        let Some(packet) = frame.ip() else {
            let addresses = Self::between(Address::Mac(frame.source), Address::Mac(frame.destination));
            return Self {
                vlan: frame.vlan,
                priority: priority(frame),
                ether_type: Some(frame.ether_type),
                ..addresses
            };
        };
        let (source_port, destination_port) = ports(packet).unzip();
        let [source, destination] =
            [packet.source(), packet.destination()].map(|ip| Address::Ip(ip.to_canonical()));
        Self {
            protocol: Some(protocol(packet)),
            source_port,
            destination_port,
            ..Self::between(source, destination)
        }
    }

    /// Whether it takes only IP packets.
    pub fn needs_ip(&self) -> bool {
        matches!(self.source, Address::Ip(_))
            || matches!(self.destination, Address::Ip(_))
            || self.protocol.is_some()
            || self.dscp.is_some()
            || self.has_ports()
    }

    pub fn has_ports(&self) -> bool {
        self.source_port.is_some() || self.destination_port.is_some()
    }

    /// Whether a frame has its fields, apart from addresses and ports. `packet` is the payload, if that is IP.
    #[inline]
    fn matches_but_for_ends(&self, frame: &Frame, packet: Option<ip::Packet>) -> bool {
        fn has<T: PartialEq>(wanted: Option<T>, actual: impl FnOnce() -> Option<T>) -> bool {
            wanted.is_none() || wanted == actual()
        }
        has(self.protocol, || packet.map(protocol))
            && has(self.dscp, || packet.map(dscp))
            && has(self.ether_type, || Some(frame.ether_type))
            && has(self.vlan, || frame.vlan)
            && has(self.priority, || priority(frame))
    }

    /// Whether one frame can have the fields of both, apart from its addresses.
    pub fn shares_fields_with(&self, other: &Self) -> bool {
        fn agree<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
            one.is_none() || other.is_none() || one == other
        }
        let excludes_ip = |pattern: &Self| {
            pattern.ether_type.is_some_and(|kind| ip::Version::from_ether_type(kind).is_err())
        };
        let excludes_ports = |pattern: &Self| pattern.protocol.is_some_and(|protocol| !has_ports(protocol));
        agree(self.vlan, other.vlan)
            && agree(self.priority, other.priority)
            && agree(self.implied_ether_type(), other.implied_ether_type())
            && agree(self.protocol, other.protocol)
            && agree(self.dscp, other.dscp)
            && agree(self.source_port, other.source_port)
            && agree(self.destination_port, other.destination_port)
            && !(self.needs_ip() && excludes_ip(other))
            && !(other.needs_ip() && excludes_ip(self))
            && !(self.has_ports() && excludes_ports(other))
            && !(other.has_ports() && excludes_ports(self))
    }

    /// Its own, or that of an IP address in it.
    pub fn implied_ether_type(&self) -> Option<u16> {
        let address = self.destination.ip().or(self.source.ip());
        self.ether_type.or(address.map(|address| ip::Version::of(address).ether_type()))
    }
}

impl Address {
    pub fn ip(self) -> Option<IpAddr> {
        if let Self::Ip(address) = self { Some(address) } else { None }
    }

    pub fn mac(self) -> Option<Mac> {
        if let Self::Mac(mac) = self { Some(mac) } else { None }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Mac(mac) => mac.fmt(f),
            Self::Ip(address) => address.fmt(f),
        }
    }
}

/// As in `udp 10.0.0.1 > 10.0.0.3:5005`, or `02:00:00:00:00:01 > 02:00:00:00:00:02 type 0x8892 priority 6`.
impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let end = |address: Address, port: Option<u16>| match (address, port) {
            (_, None) => address.to_string(),
            (Address::Ip(IpAddr::V4(v4)), Some(port)) => format!("{v4}:{port}"),
            (_, Some(port)) => format!("[{address}]:{port}"),
        };
        let mut words = Vec::from_iter(self.protocol.map(|protocol| match protocol_name(protocol) {
            number if number == protocol.to_string() => format!("protocol {number}"),
            name => name,
        }));
        words.push(format!(
            "{} > {}",
            end(self.source, self.source_port),
            end(self.destination, self.destination_port)
        ));
        words.extend(self.ether_type.map(|kind| format!("type {kind:#06x}")));
        words.extend(self.vlan.map(|vlan| format!("vlan {vlan}")));
        words.extend(self.priority.map(|priority| format!("priority {priority}")));
        words.extend(self.dscp.map(|dscp| format!("dscp {dscp}")));
        f.write_str(&words.join(" "))
    }
}

/// Its name, or else its number.
pub fn protocol_name(protocol: u8) -> String {
    let known = PROTOCOLS.iter().find(|&&(_, number)| number == protocol);
    known.map_or(protocol.to_string(), |(name, _)| (*name).to_owned())
}

/// What follows the headers that a pattern can name.
pub fn payload<'a>(frame: &Frame<'a>) -> &'a [u8] {
    let Some(packet) = frame.ip() else { return frame.payload };
    let headers = fixed_header_bytes(packet.version()) + transport_header_bytes(protocol(packet));
    packet.bytes().get(headers..).unwrap_or_default()
}

fn fixed_header_bytes(version: ip::Version) -> usize {
    match version {
        ip::Version::V4 => IPV4_HEADER_BYTES,
        ip::Version::V6 => IPV6_HEADER_BYTES,
    }
}

/// Without options. It is 0 for a protocol that has no ports.
fn transport_header_bytes(protocol: u8) -> usize {
    match protocol {
        UDP => UDP_HEADER_BYTES,
        TCP => TCP_HEADER_BYTES,
        SCTP => SCTP_HEADER_BYTES,
        _ => 0,
    }
}

pub fn has_ports(protocol: u8) -> bool {
    transport_header_bytes(protocol) > 0
}

#[inline]
fn mac_bits(Mac([a, b, c, d, e, f]): Mac) -> u128 {
    u64::from_be_bytes([0, 0, a, b, c, d, e, f]).into()
}

#[inline]
fn priority(frame: &Frame) -> Option<u8> {
    frame.prefix.get(ADDRESS_BYTES + 2).map(|control| control >> 5)
}

#[inline]
fn protocol(packet: ip::Packet) -> u8 {
    match packet.version() {
        ip::Version::V4 => packet.bytes()[9],
        ip::Version::V6 => packet.bytes()[6],
    }
}

fn dscp(packet: ip::Packet) -> u8 {
    let bytes = packet.bytes();
    match packet.version() {
        ip::Version::V4 => bytes[1] >> 2,
        ip::Version::V6 => (bytes[0] & 0x0f) << 2 | bytes[1] >> 6,
    }
}

/// The source port and the destination port, if they follow the fixed header. Only a datagram's first fragment has
/// them. That counts as having none too, so that all fragments go one way.
#[inline]
fn ports(packet: ip::Packet) -> Option<(u16, u16)> {
    const WORDS_WITHOUT_OPTIONS: u8 = 5;
    const MORE_FRAGMENTS_AND_OFFSET: u16 = 0x3fff;
    let bytes = packet.bytes();
    let is_plain = packet.version() == ip::Version::V6
        || bytes[0] & 0x0f == WORDS_WITHOUT_OPTIONS
            && u16::from_be_bytes([bytes[6], bytes[7]]) & MORE_FRAGMENTS_AND_OFFSET == 0;
    let &[a, b, c, d] = bytes[fixed_header_bytes(packet.version())..].first_chunk()?;
    (is_plain && has_ports(protocol(packet)))
        .then(|| (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d])))
}
