//! IGMPv1 to v3 (RFC 3376) and MLDv1 and v2 (RFC 3810). They differ in little but address length.
//!
//! The newest reports have this form. Older ones are read as one such record.
//!
//! ```text
//! | type | 0 | checksum | 0 (16) | records (16) |
//! | record type | auxiliary words | sources (16) | group | sources | auxiliary data | ...
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpDscp, IpNumber, IpSlice, Ipv4Header, Ipv6Header, Ipv6RawExtHeader};

use crate::ip::Version;
use crate::query::Query;
use crate::{Error, Mac, ethernet, ip, split, take};

pub(super) const WHAT: &str = "membership message";

/// IGMP's types, and ICMPv6's for MLD.
pub mod message_type {
    pub const IGMP_QUERY: u8 = 0x11;
    pub const IGMP_V1_REPORT: u8 = 0x12;
    pub const IGMP_V2_REPORT: u8 = 0x16;
    pub const IGMP_V2_LEAVE: u8 = 0x17;
    pub const IGMP_V3_REPORT: u8 = 0x22;
    pub const IGMP_ROUTER_ADVERTISEMENT: u8 = 0x30;
    pub const MLD_QUERY: u8 = 130;
    pub const MLD_V1_REPORT: u8 = 131;
    pub const MLD_V1_DONE: u8 = 132;
    pub const MLD_V2_REPORT: u8 = 143;
    pub const MLD_ROUTER_ADVERTISEMENT: u8 = 151;
}

/// What a record says of its sources (RFC 3376, section 4.2.12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum RecordType {
    IsInclude = 1,
    IsExclude = 2,
    ToInclude = 3,
    ToExclude = 4,
    Allow = 5,
    Block = 6,
}

/// A host's protocol, oldest first (RFC 3376, section 7.3.2). MLDv1 is like IGMPv2, and MLDv2 like IGMPv3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CompatibilityMode {
    IgmpV1,
    IgmpV2,
    IgmpV3,
}

/// A group record of a report (RFC 3376, section 4.2.4). An older message is read as one.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub mode: CompatibilityMode,
    pub record_type: RecordType,
    pub group: IpAddr,
    pub sources: Vec<IpAddr>,
}

impl Record {
    /// Whether it asks for a group without saying from which sources.
    pub fn is_any_source(&self) -> bool {
        self.mode < CompatibilityMode::IgmpV3
            || matches!(self.record_type, RecordType::IsExclude | RecordType::ToExclude)
    }
}

/// The kinds that snooping tells apart.
#[derive(Clone, Debug, PartialEq)]
pub enum Message {
    Report(Vec<Record>),
    Query(Query),
    /// Multicast Router Discovery (RFC 4286).
    RouterAdvertisement,
    /// An unknown type, or a packet that only has MLD's first header and hop limit.
    Other,
}

/// Reads an IP packet.
pub fn parse(bytes: &[u8]) -> Result<Message, Error> {
    use CompatibilityMode::{IgmpV1, IgmpV2};
    use message_type::*;

    let packet = IpSlice::from_slice(bytes).map_err(|_| Error::Invalid("IP packet"))?;
    let source = packet.source_addr();
    let version = Version::of(source);
    let message = packet.payload();
    if message.fragmented || message.ip_number != protocol(version) {
        return Ok(Message::Other);
    }
    let (&[kind, code, ..], body) = split::<4>(message.payload, WHAT)?;
    if checksum(source, packet.destination_addr(), message.payload) != [0, 0] {
        return Err(Error::Checksum(WHAT));
    }
    let older = |mode, record_type| -> Result<Message, Error> {
        let mut rest = if version == Version::V4 { body } else { split::<4>(body, WHAT)?.1 };
        let group = address(version, &mut rest)?;
        Ok(Message::Report(vec![Record { mode, record_type, group, sources: Vec::new() }]))
    };
    let message = match (version, kind) {
        (Version::V4, IGMP_V1_REPORT) => older(IgmpV1, RecordType::IsExclude)?,
        (Version::V4, IGMP_V2_REPORT) | (Version::V6, MLD_V1_REPORT) => older(IgmpV2, RecordType::IsExclude)?,
        (Version::V4, IGMP_V2_LEAVE) | (Version::V6, MLD_V1_DONE) => older(IgmpV2, RecordType::ToInclude)?,
        (Version::V4, IGMP_V3_REPORT) | (Version::V6, MLD_V2_REPORT) => {
            Message::Report(records(version, body)?)
        }
        (Version::V4, IGMP_QUERY) | (Version::V6, MLD_QUERY) => {
            Message::Query(Query::parse(source, code, body)?)
        }
        (Version::V4, IGMP_ROUTER_ADVERTISEMENT) | (Version::V6, MLD_ROUTER_ADVERTISEMENT) => {
            Message::RouterAdvertisement
        }
        _ => return Ok(Message::Other),
    };
    // RFC 3810, sections 5.1.14, 5.2.13 and 7.4. A host that has no address yet reports from `::`.
    if let IpAddr::V6(source) = source {
        let is_early_report = source.is_unspecified() && matches!(message, Message::Report(_));
        if !source.is_unicast_link_local() && !is_early_report {
            return Err(Error::Invalid("MLD message's source, which must be link-local,"));
        } else if !has_router_alert(bytes) {
            return Err(Error::Invalid("MLD message, which needs a Router Alert option,"));
        }
    }
    Ok(message)
}

/// Searches an IPv6 packet's hop-by-hop options (RFC 2711).
fn has_router_alert(packet: &[u8]) -> bool {
    const HEADER_BYTES: usize = 40;
    const PAD_1: u8 = 0;
    const ROUTER_ALERT: u8 = 5;
    let Some([_, length, rest @ ..]) = packet.get(HEADER_BYTES..) else { return false };
    let mut options = rest.get(..6 + 8 * usize::from(*length)).unwrap_or_default();
    loop {
        options = match options {
            [ROUTER_ALERT, ..] => return true,
            [PAD_1, rest @ ..] => rest,
            [_, length, rest @ ..] => rest.get(usize::from(*length)..).unwrap_or_default(),
            _ => return false,
        };
    }
}

fn records(version: Version, bytes: &[u8]) -> Result<Vec<Record>, Error> {
    use RecordType::*;
    let (&[_, _, count @ ..], mut rest) = split::<4>(bytes, WHAT)?;
    let mut records = Vec::new();
    for _ in 0..u16::from_be_bytes(count) {
        let (&[kind, auxiliary, count @ ..], mut body) = split::<4>(rest, WHAT)?;
        let group = address(version, &mut body)?;
        let sources = (0..u16::from_be_bytes(count)).map(|_| address(version, &mut body));
        let sources = sources.collect::<Result<_, _>>()?;
        rest = take(body, 4 * usize::from(auxiliary), WHAT)?.1;
        let known = [IsInclude, IsExclude, ToInclude, ToExclude, Allow, Block];
        if let Some(record_type) = known.into_iter().find(|&known| known as u8 == kind) {
            records.push(Record { mode: CompatibilityMode::IgmpV3, record_type, group, sources });
        }
    }
    Ok(records)
}

/// Takes an address off the front of `bytes`.
pub(super) fn address(version: Version, bytes: &mut &[u8]) -> Result<IpAddr, Error> {
    let address;
    (address, *bytes) = match version {
        Version::V4 => split::<4>(bytes, WHAT).map(|(&octets, rest)| (octets.into(), rest))?,
        Version::V6 => split::<16>(bytes, WHAT).map(|(&octets, rest)| (octets.into(), rest))?,
    };
    Ok(address)
}

/// Fills in the message's checksum, and gives it one hop to live and a router alert.
pub fn frame(from: Mac, source: IpAddr, destination: IpAddr, mut message: Vec<u8>) -> Vec<u8> {
    let version = Version::of(source);
    let sum = checksum(source, destination, &message);
    message[2..4].copy_from_slice(&sum);
    let header = match (source, destination) {
        (IpAddr::V4(source), IpAddr::V4(destination)) => ipv4_header(source, destination, message.len()),
        _ => ipv6_headers(as_ipv6(source), as_ipv6(destination), message.len()),
    };
    ethernet::frame(ip::group_mac(destination), from, version.ether_type(), &[header, message].concat())
}

fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// RFC 3376, section 4.
fn ipv4_header(source: Ipv4Addr, destination: Ipv4Addr, message_bytes: usize) -> Vec<u8> {
    /// RFC 2113.
    const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
    let mut header = Ipv4Header {
        dscp: IpDscp::CS6,
        dont_fragment: true,
        time_to_live: 1,
        protocol: IpNumber::IGMP,
        source: source.octets(),
        destination: destination.octets(),
        options: ROUTER_ALERT.into(),
        ..Ipv4Header::default()
    };
    header.total_len = (header.header_len() + message_bytes) as u16;
    header.header_checksum = header.calc_header_checksum();
    header.to_bytes().to_vec()
}

/// RFC 3810, section 5.
fn ipv6_headers(source: Ipv6Addr, destination: Ipv6Addr, message_bytes: usize) -> Vec<u8> {
    /// RFC 2711's option with the value for MLD, and then two bytes of padding.
    const ROUTER_ALERT: [u8; 6] = [5, 2, 0, 0, 1, 0];
    let hop_by_hop =
        Ipv6RawExtHeader::new_raw(IpNumber::IPV6_ICMP, &ROUTER_ALERT).expect("the options fill 8 bytes");
    let header = Ipv6Header {
        payload_length: (hop_by_hop.header_len() + message_bytes) as u16,
        next_header: IpNumber::IPV6_HEADER_HOP_BY_HOP,
        hop_limit: 1,
        source: source.octets(),
        destination: destination.octets(),
        ..Ipv6Header::default()
    };
    [&header.to_bytes()[..], &hop_by_hop.to_bytes()].concat()
}

fn protocol(version: Version) -> IpNumber {
    if version == Version::V4 { IpNumber::IGMP } else { IpNumber::IPV6_ICMP }
}

/// MLD's covers a pseudo-header. It is zero for a message that has its checksum.
fn checksum(source: IpAddr, destination: IpAddr, message: &[u8]) -> [u8; 2] {
    let mut sum = Sum16BitWords::new();
    if let (IpAddr::V6(source), IpAddr::V6(destination)) = (source, destination) {
        sum = sum.add_16bytes(source.octets()).add_16bytes(destination.octets());
        sum = sum.add_4bytes((message.len() as u32).to_be_bytes()).add_2bytes([0, IpNumber::IPV6_ICMP.0]);
    }
    sum.add_slice(message).ones_complement().to_ne_bytes()
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(source: &str, message: &str) -> Result<Vec<String>, Error> {
        let source: IpAddr = source.parse().unwrap();
        let to = if source.is_ipv4() { "224.0.0.22" } else { "ff02::16" }.parse().unwrap();
        let frame = frame(Mac([2; 6]), source, to, hex::decode(message.replace(' ', "")).unwrap());
        let Message::Report(records) = parse(&frame[14..])? else { return Ok(Vec::new()) };
        let describe = |r: &Record| format!("{:?} {:?} {} {:?}", r.mode, r.record_type, r.group, r.sources);
        Ok(records.iter().map(describe).collect())
    }

    #[test]
    fn older_messages_are_read_as_records() {
        let group = "ff3e0000000000000000000000000001";
        for (source, message, record) in [
            ("10.0.0.1", "12000000 ef010101", "IgmpV1 IsExclude 239.1.1.1 []"),
            ("10.0.0.1", "16000000 ef010101", "IgmpV2 IsExclude 239.1.1.1 []"),
            ("10.0.0.1", "17000000 ef010101", "IgmpV2 ToInclude 239.1.1.1 []"),
            ("fe80::1", &format!("83000000 00000000 {group}"), "IgmpV2 IsExclude ff3e::1 []"),
            ("fe80::1", &format!("84000000 00000000 {group}"), "IgmpV2 ToInclude ff3e::1 []"),
        ] {
            assert_eq!(read(source, message).unwrap(), [record]);
        }
    }

    #[test]
    fn auxiliary_data_and_unknown_records_are_skipped() {
        let message =
            "22000000 00000003  05010001 e8000001 0a000009 aaaaaaaa  09000000 e8000002  04000000 e8000003";
        let records = ["IgmpV3 Allow 232.0.0.1 [10.0.0.9]", "IgmpV3 ToExclude 232.0.0.3 []"];
        assert_eq!(read("10.0.0.1", message).unwrap(), records);
    }

    #[test]
    fn counts_and_checksums_are_checked() {
        assert_eq!(read("10.0.0.1", "22000000 00000001 0500ffff e8000001"), Err(Error::Truncated(WHAT)));
        let mut frame = frame(
            Mac([2; 6]),
            [10, 0, 0, 1].into(),
            [239, 1, 1, 1].into(),
            vec![0x16, 0, 0, 0, 239, 1, 1, 1],
        );
        frame[45] ^= 1;
        assert_eq!(parse(&frame[14..]), Err(Error::Checksum(WHAT)));
    }

    #[test]
    fn mld_must_come_from_the_link() {
        let report = "83000000 00000000 ff0e0000000000000000000000000001";
        assert_eq!(
            ["fe80::1", "::", "fd00::1"].map(|source| read(source, report).is_ok()),
            [true, true, false]
        );
        let address = |text: &str| text.parse().unwrap();
        let message = hex::decode(report.replace(' ', "")).unwrap();
        let mut frame = frame(Mac([2; 6]), address("fe80::1"), address("ff0e::1"), message);
        frame[56] = 1; // padding, where the Router Alert was
        assert!(parse(&frame[14..]).unwrap_err().to_string().contains("Router Alert"));
    }
}
