//! LLDP (IEEE 802.1AB): a list of TLVs, of which the first three are fixed.
//!
//! ```text
//! | type (7) | length (9) | value |
//! ```

use std::net::IpAddr;

use crate::{Error, Mac, split, take};

/// No bridge forwards a frame with this destination.
pub const NEAREST_BRIDGE: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0x0e]);
/// A locally administered group address, which a plain bridge floods.
pub const THROUGH_BRIDGES: Mac = Mac([0x03, 0x74, 0x67, 0, 0, 1]);

const WHAT: &str = "LLDPDU";

mod kind {
    pub const END: u16 = 0;
    pub const CHASSIS: u16 = 1;
    pub const PORT: u16 = 2;
    pub const TTL: u16 = 3;
    pub const SYSTEM_NAME: u16 = 5;
    pub const SYSTEM_DESCRIPTION: u16 = 6;
    pub const MANAGEMENT_ADDRESS: u16 = 8;
    pub const ORGANIZATION: u16 = 127;
}

const CHASSIS_IS_MAC: u8 = 4;
const PORT_IS_MAC: u8 = 3;
const LOCALLY_ASSIGNED: u8 = 7;
/// IANA's address family numbers.
const FAMILY_IPV4: u8 = 1;
const FAMILY_IPV6: u8 = 2;

/// What a neighbour says of itself. Other TLVs are skipped.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Advertisement<'a> {
    pub chassis: String,
    pub port: String,
    /// In seconds. A neighbour that shuts down sends 0.
    pub ttl: u16,
    pub system_name: Option<String>,
    pub description: Option<String>,
    pub addresses: Vec<IpAddr>,
    /// Each begins with an OUI and a subtype.
    pub organizational: Vec<&'a [u8]>,
}

impl<'a> Advertisement<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Error> {
        let mut required = |wanted: u16| match next(&mut bytes)? {
            (kind, value @ [_, _, ..]) if kind == wanted => Ok(value),
            _ => Err(Error::Invalid(WHAT)),
        };
        let mut found = Self {
            chassis: id(required(kind::CHASSIS)?, CHASSIS_IS_MAC),
            port: id(required(kind::PORT)?, PORT_IS_MAC),
            ttl: u16::from_be_bytes(*split(required(kind::TTL)?, WHAT)?.0),
            ..Self::default()
        };
        while !bytes.is_empty() {
            match next(&mut bytes)? {
                (kind::END, _) => break,
                (kind::SYSTEM_NAME, value) => found.system_name = Some(text(value)),
                (kind::SYSTEM_DESCRIPTION, value) => found.description = Some(text(value)),
                (kind::MANAGEMENT_ADDRESS, value) => found.addresses.extend(address(value)),
                (kind::ORGANIZATION, value) => found.organizational.push(value),
                _ => {}
            }
        }
        Ok(found)
    }
}

/// An LLDPDU with locally assigned ids of up to 255 bytes, and one organizational TLV.
pub fn emit(chassis: &str, port: &str, ttl: u16, organizational: &[u8]) -> Vec<u8> {
    let tlvs: [(u16, &[&[u8]]); 6] = [
        (kind::CHASSIS, &[&[LOCALLY_ASSIGNED], chassis.as_bytes()]),
        (kind::PORT, &[&[LOCALLY_ASSIGNED], port.as_bytes()]),
        (kind::TTL, &[&ttl.to_be_bytes()]),
        (kind::SYSTEM_NAME, &[chassis.as_bytes()]),
        (kind::ORGANIZATION, &[organizational]),
        (kind::END, &[]),
    ];
    let mut bytes = Vec::new();
    for (kind, parts) in tlvs {
        let length: usize = parts.iter().map(|part| part.len()).sum();
        bytes.extend((kind << 9 | length as u16).to_be_bytes());
        for part in parts.iter() {
            bytes.extend_from_slice(part);
        }
    }
    bytes
}

fn next<'a>(bytes: &mut &'a [u8]) -> Result<(u16, &'a [u8]), Error> {
    let (head, rest) = split(bytes, WHAT)?;
    let head = u16::from_be_bytes(*head);
    let (value, rest) = take(rest, (head & 0x1ff).into(), WHAT)?;
    *bytes = rest;
    Ok((head >> 9, value))
}

/// A subtype, and at least one byte.
fn id(value: &[u8], is_mac: u8) -> String {
    match (value[1..].try_into(), str::from_utf8(&value[1..])) {
        (Ok(mac), _) if value[0] == is_mac => Mac(mac).to_string(),
        (_, Ok(name)) if !name.contains(char::is_control) => name.to_owned(),
        _ => hex::encode(&value[1..]),
    }
}

/// On one line, and safe to print.
fn text(value: &[u8]) -> String {
    let text = String::from_utf8_lossy(value);
    let words = text.split(|c: char| c.is_control() || c.is_whitespace()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ")
}

fn address(value: &[u8]) -> Option<IpAddr> {
    match value {
        [5, FAMILY_IPV4, rest @ ..] => rest.first_chunk::<4>().map(|&octets| octets.into()),
        [17, FAMILY_IPV6, rest @ ..] => rest.first_chunk::<16>().map(|&octets| octets.into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_emitted_is_read_back() {
        let bytes = emit("cell 4", "12", 5, &[2, 0, 0, 1, 9]);
        let read = Advertisement::parse(&bytes).unwrap();
        assert_eq!((&*read.chassis, &*read.port, read.ttl), ("cell 4", "12", 5));
        assert_eq!(read.organizational, [[2, 0, 0, 1, 9]]);
    }

    #[test]
    fn another_vendors_ids_and_text_become_printable() {
        let tlvs = "0207 04 020000000001  0403 01 ff00  0602 0078  0a04 610a1b62  0e04 00140004  \
                    100c 0501c0000201 020000000100";
        let bytes = hex::decode(tlvs.replace(' ', "")).unwrap();
        let read = Advertisement::parse(&bytes).unwrap();
        assert_eq!((&*read.chassis, &*read.port), ("02:00:00:00:00:01", "ff00"));
        assert_eq!(read.system_name.as_deref(), Some("a b"));
        assert_eq!(read.addresses, [IpAddr::from([192, 0, 2, 1])]);
    }

    #[test]
    fn the_first_three_tlvs_are_required() {
        let bytes = emit("s", "1", 5, &[]);
        assert!((0..12).all(|length| Advertisement::parse(&bytes[..length]).is_err()));
        assert_eq!(Advertisement::parse(&bytes[4..]), Err(Error::Invalid(WHAT)));
    }
}
