//! Membership queries of IGMP (RFC 3376, section 4.1) and MLD (RFC 3810, section 5.1).
//!
//! ```text
//! IGMP: | 0x11 | Max Resp Code | checksum | group |
//! MLD:  | 130  | 0 | checksum | Maximum Response Code (16) | 0 (16) | group |
//! then, from IGMPv3 and MLDv2 on: | 0 (4) | S | QRV (3) | QQIC | sources (16) | sources ...
//! ```

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use crate::ip::Version;
use crate::membership::{WHAT, address, message_type, octets};
use crate::{Error, Mac, membership, split};

/// The Robustness Variable: how often a message is sent, in case one is lost (RFC 3376, section 8.1).
pub const ROBUSTNESS: u8 = 2;
/// RFC 3376, section 8.2. Older queries do not state theirs.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(125);
/// IGMPv1's queries have no Max Resp Code.
const IGMP_V1_RESPONSE_TIME: Duration = Duration::from_secs(10);
const ALL_SYSTEMS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
const S_FLAG: u8 = 0x08;
const QRV_MASK: u8 = 0x07;

/// A general query if its group is unspecified, and otherwise one for that group or its sources.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    pub querier: IpAddr,
    /// The unspecified address asks for all groups.
    pub group: IpAddr,
    pub sources: Vec<IpAddr>,
    /// How long a host may wait with its answer. Up to 12.7 s can be sent.
    pub max_response_time: Duration,
    /// The S flag: routers must not lower their timers for this query.
    pub suppresses_router_processing: bool,
    pub robustness: u8,
    /// The time between general queries.
    pub interval: Duration,
}

impl Query {
    /// `code` is the message's second byte, and `body` what follows its checksum.
    pub(super) fn parse(querier: IpAddr, code: u8, mut body: &[u8]) -> Result<Self, Error> {
        let version = Version::of(querier);
        let mut response_code = u16::from(code);
        if version == Version::V6 {
            let (&[high, low, ..], rest) = split::<4>(body, WHAT)?;
            response_code = u16::from_be_bytes([high, low]);
            body = rest;
        }
        let mut query = Self {
            querier,
            group: address(version, &mut body)?,
            sources: Vec::new(),
            max_response_time: IGMP_V1_RESPONSE_TIME,
            suppresses_router_processing: false,
            robustness: ROBUSTNESS,
            interval: DEFAULT_INTERVAL,
        };
        // The length tells the version (RFC 3376, section 7.1).
        let is_older = body.is_empty();
        let milliseconds = match (version, is_older) {
            (Version::V4, true) if code == 0 => return Ok(query),
            (Version::V4, true) => 100 * u64::from(response_code),
            (Version::V4, false) => 100 * from_floating(response_code, 4),
            (Version::V6, true) => u64::from(response_code),
            (Version::V6, false) => from_floating(response_code, 12),
        };
        query.max_response_time = Duration::from_millis(milliseconds);
        if is_older {
            return Ok(query);
        }
        let (&[flags, interval_code, count @ ..], mut sources) = split::<4>(body, WHAT)?;
        query.suppresses_router_processing = flags & S_FLAG != 0;
        if flags & QRV_MASK != 0 {
            query.robustness = flags & QRV_MASK;
        }
        if interval_code != 0 {
            query.interval = Duration::from_secs(from_floating(interval_code.into(), 4));
        }
        for _ in 0..u16::from_be_bytes(count) {
            query.sources.push(address(version, &mut sources)?);
        }
        Ok(query)
    }

    /// As IGMPv3 or MLDv2, which older hosts understand too.
    pub fn frame(&self, from: Mac) -> Vec<u8> {
        let milliseconds = self.max_response_time.as_millis().clamp(100, 12_700) as u16;
        let [high, low] = milliseconds.to_be_bytes();
        let (everyone, mut message): (IpAddr, _) = match self.group {
            IpAddr::V4(_) => {
                (ALL_SYSTEMS.into(), vec![message_type::IGMP_QUERY, (milliseconds / 100) as u8, 0, 0])
            }
            IpAddr::V6(_) => (ALL_NODES.into(), vec![message_type::MLD_QUERY, 0, 0, 0, high, low, 0, 0]),
        };
        message.extend(octets(self.group));
        message.push(if self.suppresses_router_processing { S_FLAG } else { 0 } | self.robustness);
        message.push(to_floating(self.interval.as_secs() as u16));
        message.extend((self.sources.len() as u16).to_be_bytes());
        message.extend(self.sources.iter().copied().flat_map(octets));
        let destination = if self.group.is_unspecified() { everyone } else { self.group };
        membership::frame(from, self.querier, destination, message)
    }
}

/// A number as one byte (RFC 3376, section 4.1.7), rounded down.
fn to_floating(number: u16) -> u8 {
    if number < 128 {
        return number as u8;
    }
    let exponent = number.ilog2() - 7;
    0x80 | (exponent as u8) << 4 | (number >> (exponent + 3)) as u8 & 0xf
}

/// A code is its own value, unless its highest bit is set. Then an exponent of three bits follows.
fn from_floating(code: u16, mantissa_bits: u32) -> u64 {
    let code = u64::from(code);
    if code >> (mantissa_bits + 3) == 0 {
        return code;
    }
    let exponent = code >> mantissa_bits & 7;
    let mantissa = code & ((1 << mantissa_bits) - 1);
    (mantissa | 1 << mantissa_bits) << (exponent + 3)
}

#[cfg(test)]
mod tests {
    use super::membership::Message;
    use super::*;

    #[test]
    fn long_intervals_take_the_floating_form() {
        assert_eq!([125, 128, 255, 3600].map(to_floating), [125, 0x80, 0x8f, 0xcc]);
        assert_eq!([125, 0x80, 0x8f, 0xcc].map(|code| from_floating(code, 4)), [125, 128, 248, 3584]);
        assert_eq!([32767, 0x8000, 0xffff].map(|code| from_floating(code, 12)), [32767, 32768, 8_387_584]);
    }

    #[test]
    fn a_query_is_read_back() {
        for [querier, group, source] in
            [["10.0.0.9", "239.0.0.1", "10.0.0.1"], ["fe80::9", "ff0e::1", "fd00::1"]]
        {
            let query = Query {
                querier: querier.parse().unwrap(),
                group: group.parse().unwrap(),
                sources: vec![source.parse().unwrap()],
                max_response_time: Duration::from_millis(1500),
                suppresses_router_processing: true,
                robustness: 3,
                interval: Duration::from_secs(256),
            };
            assert_eq!(membership::parse(&query.frame(Mac([2; 6]))[14..]), Ok(Message::Query(query)));
        }
    }

    #[test]
    fn the_length_tells_a_querys_version() {
        let read =
            |code, body: &[u8]| Query::parse([10, 0, 0, 9].into(), code, body).map(|q| q.max_response_time);
        assert_eq!(read(0, &[0; 4]), Ok(Duration::from_secs(10)));
        assert_eq!(read(200, &[0; 4]), Ok(Duration::from_secs(20)));
        assert_eq!(read(200, &[0; 8]), Ok(Duration::from_millis(307_200)));
        assert!(read(100, &[0; 6]).is_err());
    }
}
