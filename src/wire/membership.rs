//! IGMPv1 to v3 (RFC 3376) and MLDv1 and v2 (RFC 3810). They differ in little but address length.
//!
//! The newest reports have this form. Older ones are read as one such record.
//!
//! ```text
//! | type | 0 | checksum | 0 (16) | records (16) |
//! | record type | auxiliary words | sources (16) | group | sources | auxiliary data | ...
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, IpSlice};

use super::ip::{self, Version};
use super::{Error, Mac, ethernet, split, take};

const WHAT: &str = "membership message";

/// How often a message is sent, in case one is lost (RFC 3376, section 8.1).
pub const ROBUSTNESS: u8 = 2;
const IGMP_QUERY: u8 = 0x11;
const MLD_QUERY: u8 = 130;
/// A query's source. RFC 4541 lets a switch use 0.0.0.0; MLD needs a link-local address.
const QUERIER: (Ipv4Addr, Ipv6Addr) =
    (Ipv4Addr::UNSPECIFIED, Ipv6Addr::new(0xfe80, 0, 0, 0, 0x74, 0x67ff, 0xfe00, 1));

/// What a record says of its sources (RFC 3376, section 4.2.12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Filter {
    IsInclude,
    IsExclude,
    ToInclude,
    ToExclude,
    Allow,
    Block,
}

/// The age of a host's protocol, oldest first. MLDv1 is like IGMPv2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Generation {
    WithoutLeaves,
    WithoutSources,
    Current,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub generation: Generation,
    pub filter: Filter,
    pub group: IpAddr,
    pub sources: Vec<IpAddr>,
}

/// The records of an IP packet. Queries and unknown messages have none.
pub fn parse(packet: &[u8]) -> Result<Vec<Record>, Error> {
    let packet = IpSlice::from_slice(packet).map_err(|_| Error::Invalid("IP packet"))?;
    let (version, message) = (Version::of(packet.source_addr()), packet.payload());
    if message.fragmented || message.ip_number != protocol(version) {
        return Ok(Vec::new());
    }
    let (&[kind, ..], rest) = split::<4>(message.payload, WHAT)?;
    if checksum(packet.source_addr(), packet.destination_addr(), message.payload) != [0, 0] {
        return Err(Error::Checksum(WHAT));
    }
    let (generation, filter) = match (version, kind) {
        (Version::V4, 0x12) => (Generation::WithoutLeaves, Filter::IsExclude),
        (Version::V4, 0x16) | (Version::V6, 131) => (Generation::WithoutSources, Filter::IsExclude),
        (Version::V4, 0x17) | (Version::V6, 132) => (Generation::WithoutSources, Filter::ToInclude),
        (Version::V4, 0x22) | (Version::V6, 143) => return records(version, rest),
        _ => return Ok(Vec::new()),
    };
    let mut rest = if version == Version::V4 { rest } else { split::<4>(rest, WHAT)?.1 };
    Ok(vec![Record { generation, filter, group: address(version, &mut rest)?, sources: Vec::new() }])
}

fn records(version: Version, bytes: &[u8]) -> Result<Vec<Record>, Error> {
    use Filter::*;
    let (&[_, _, count @ ..], mut rest) = split::<4>(bytes, WHAT)?;
    let mut records = Vec::new();
    for _ in 0..u16::from_be_bytes(count) {
        let (&[kind, auxiliary, count @ ..], mut body) = split::<4>(rest, WHAT)?;
        let group = address(version, &mut body)?;
        let sources = (0..u16::from_be_bytes(count)).map(|_| address(version, &mut body));
        let sources = sources.collect::<Result<_, _>>()?;
        rest = take(body, 4 * usize::from(auxiliary), WHAT)?.1;
        let filters = [IsInclude, IsExclude, ToInclude, ToExclude, Allow, Block];
        if let Some(&filter) = filters.get(usize::from(kind).wrapping_sub(1)) {
            records.push(Record { generation: Generation::Current, filter, group, sources });
        }
    }
    Ok(records)
}

fn address(version: Version, bytes: &mut &[u8]) -> Result<IpAddr, Error> {
    let address;
    (address, *bytes) = match version {
        Version::V4 => split::<4>(bytes, WHAT).map(|(&octets, rest)| (octets.into(), rest))?,
        Version::V6 => split::<16>(bytes, WHAT).map(|(&octets, rest)| (octets.into(), rest))?,
    };
    Ok(address)
}

/// An IGMPv3 or MLDv2 query, which older hosts understand too.
pub struct Query<'a> {
    /// The unspecified address asks for all groups.
    pub group: IpAddr,
    pub sources: &'a [IpAddr],
    /// How long a host may wait with its answer. Up to 12.7 s.
    pub patience: Duration,
    /// The time between general queries.
    pub interval: Duration,
}

impl Query<'_> {
    pub fn frame(&self, from: Mac) -> Vec<u8> {
        let millis = self.patience.as_millis().clamp(100, 12_700);
        let (source, all_nodes, mut message): (IpAddr, IpAddr, _) = match self.group {
            IpAddr::V4(_) => {
                (QUERIER.0.into(), [224, 0, 0, 1].into(), vec![IGMP_QUERY, (millis / 100) as u8, 0, 0])
            }
            IpAddr::V6(_) => {
                let [high, low] = (millis as u16).to_be_bytes();
                (
                    QUERIER.1.into(),
                    [0xff02, 0, 0, 0, 0, 0, 0, 1].into(),
                    vec![MLD_QUERY, 0, 0, 0, high, low, 0, 0],
                )
            }
        };
        message.extend(octets(self.group));
        message.extend([ROBUSTNESS, floating(self.interval.as_secs() as u16)]);
        message.extend((self.sources.len() as u16).to_be_bytes());
        message.extend(self.sources.iter().copied().flat_map(octets));
        frame(from, source, if self.group.is_unspecified() { all_nodes } else { self.group }, message)
    }
}

/// Fills in the message's checksum, and gives it one hop to live and a router alert.
pub fn frame(from: Mac, source: IpAddr, destination: IpAddr, mut message: Vec<u8>) -> Vec<u8> {
    let (version, sum) = (Version::of(source), checksum(source, destination, &message));
    message[2..4].copy_from_slice(&sum);
    let (addresses, protocol) = ([octets(source), octets(destination)].concat(), protocol(version).0);
    let length = |header: usize| ((header + message.len()) as u16).to_be_bytes();
    let header = match version {
        Version::V4 => {
            let mut header = [
                &[0x46, 0xc0][..],
                &length(24),
                &[0, 0, 0x40, 0, 1, protocol, 0, 0],
                &addresses,
                &[0x94, 4, 0, 0],
            ]
            .concat();
            let sum = Sum16BitWords::new().add_slice(&header).ones_complement();
            header[10..12].copy_from_slice(&sum.to_ne_bytes());
            header
        }
        Version::V6 => {
            [&[0x60, 0, 0, 0][..], &length(8), &[0, 1], &addresses, &[protocol, 0, 5, 2, 0, 0, 1, 0]].concat()
        }
    };
    ethernet::frame(ip::group_mac(destination), from, version.ether_type(), &[header, message].concat())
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

/// A number as one byte (RFC 3376, section 4.1.7), rounded down.
fn floating(number: u16) -> u8 {
    if number < 128 {
        return number as u8;
    }
    let exponent = number.ilog2() - 7;
    0x80 | (exponent as u8) << 4 | (number >> (exponent + 3)) as u8 & 0xf
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(source: &str, message: &str) -> Result<Vec<String>, Error> {
        let source: IpAddr = source.parse().unwrap();
        let to = if source.is_ipv4() { "224.0.0.22" } else { "ff02::16" }.parse().unwrap();
        let frame = frame(Mac([2; 6]), source, to, hex::decode(message.replace(' ', "")).unwrap());
        let describe = |r: &Record| format!("{:?} {:?} {} {:?}", r.generation, r.filter, r.group, r.sources);
        Ok(parse(&frame[14..])?.iter().map(describe).collect())
    }

    #[test]
    fn older_messages_are_read_as_records() {
        let group = "ff3e0000000000000000000000000001";
        for (source, message, record) in [
            ("10.0.0.1", "12000000 ef010101", "WithoutLeaves IsExclude 239.1.1.1 []"),
            ("10.0.0.1", "16000000 ef010101", "WithoutSources IsExclude 239.1.1.1 []"),
            ("10.0.0.1", "17000000 ef010101", "WithoutSources ToInclude 239.1.1.1 []"),
            ("fe80::1", &format!("83000000 00000000 {group}"), "WithoutSources IsExclude ff3e::1 []"),
            ("fe80::1", &format!("84000000 00000000 {group}"), "WithoutSources ToInclude ff3e::1 []"),
        ] {
            assert_eq!(read(source, message).unwrap(), [record]);
        }
    }

    #[test]
    fn auxiliary_data_and_unknown_records_are_skipped() {
        let message =
            "22000000 00000003  05010001 e8000001 0a000009 aaaaaaaa  09000000 e8000002  04000000 e8000003";
        let records = ["Current Allow 232.0.0.1 [10.0.0.9]", "Current ToExclude 232.0.0.3 []"];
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
    fn long_intervals_take_the_floating_form() {
        assert_eq!([125, 128, 255, 3600].map(floating), [125, 0x80, 0x8f, 0xcc]);
    }
}
