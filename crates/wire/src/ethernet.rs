//! Ethernet II, with up to two IEEE 802.1Q tags.

use std::fmt;
use std::str::FromStr;

use crate::{Error, ip, split};

/// The EtherTypes that the pipeline knows.
#[allow(missing_docs)]
pub mod ether_type {
    pub const IPV4: u16 = 0x0800;
    pub const ARP: u16 = 0x0806;
    pub const SEET: u16 = 0x0900;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86dd;
    pub(crate) const SERVICE_VLAN: u16 = 0x88a8;
    /// IEEE 802's first EtherType for local use, which treegate's own test frames have.
    #[doc(hidden)]
    pub const EXPERIMENTAL: u16 = 0x88b5;
    /// IEEE 802's second EtherType for local use.
    pub const REPAIR: u16 = 0x88b6;
    pub const LLDP: u16 = 0x88cc;
    pub const BIER: u16 = 0xab37;
    /// That of IEEE 802.1CB's redundancy tag.
    pub const R_TAG: u16 = 0xf1c1;
}

/// A frame with more tags than this has a tag's EtherType.
pub(crate) const MOST_TAGS: usize = 2;
#[doc(hidden)]
pub const VLAN_ID_MASK: u16 = 0xfff;
#[doc(hidden)]
pub const VLAN_TAG_BYTES: usize = 4;
/// The destination and the source.
#[doc(hidden)]
pub const ADDRESS_BYTES: usize = 12;

/// A MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// `ff:ff:ff:ff:ff:ff`.
    pub const BROADCAST: Self = Self([0xff; 6]);
    /// Stands for the destination where a capture has none.
    #[doc(hidden)]
    pub const UNKNOWN: Self = Self([0; 6]);

    /// Whether the group bit is set, as in multicast and broadcast addresses.
    pub fn is_group(self) -> bool {
        self.0[0] & 1 == 1
    }

    /// Whether it is one of the 16 addresses that no bridge forwards to (IEEE 802.1Q, table 8-1).
    #[doc(hidden)]
    pub fn is_reserved(self) -> bool {
        matches!(self.0, [0x01, 0x80, 0xc2, 0, 0, 0..=0x0f])
    }
}

/// What the P4 program's packet-out header starts with. No frame on the wire may.
#[doc(hidden)]
pub const PACKET_OUT_MARKER: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0x0f]);

/// The source of every frame that the controller or a switch makes. It is locally administered.
#[doc(hidden)]
pub const OWN_MAC: Mac = Mac([0x02, 0x74, 0x67, 0, 0, 1]);

impl FromStr for Mac {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut bytes = [0; 6];
        match hex::decode_to_slice(text.trim().replace([':', '-', '.'], ""), &mut bytes) {
            Ok(()) => Ok(Self(bytes)),
            Err(_) => Err(format!("`{text}` is not a MAC address such as 08:00:00:00:00:01")),
        }
    }
}

impl serde::Serialize for Mac {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Mac {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02x}")).join(":"))
    }
}

/// A frame, padded to Ethernet's least length.
#[doc(hidden)]
pub fn frame(destination: Mac, source: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    const SHORTEST: usize = 60;
    let mut frame = [&destination.0[..], &source.0, &ether_type.to_be_bytes(), payload].concat();
    frame.resize(frame.len().max(SHORTEST), 0);
    frame
}

/// A view of a frame.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// Everything before the EtherType: both addresses, and any tags.
    pub prefix: &'a [u8],
    /// The destination address.
    pub destination: Mac,
    /// The source address.
    pub source: Mac,
    /// The outer tag's VLAN id.
    pub vlan: Option<u16>,
    /// The payload's type.
    pub ether_type: u16,
    /// Everything after the EtherType.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Checks that `bytes` hold a whole Ethernet header.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        const WHAT: &str = "Ethernet header";
        let (destination, rest) = split(bytes, WHAT)?;
        let (source, rest) = split(rest, WHAT)?;
        let (mut kind, mut payload) = split(rest, WHAT)?;
        let mut vlan = None;
        for _ in 0..MOST_TAGS {
            if !matches!(u16::from_be_bytes(*kind), ether_type::VLAN | ether_type::SERVICE_VLAN) {
                break;
            }
            let (control, rest) = split(payload, WHAT)?;
            vlan.get_or_insert(u16::from_be_bytes(*control) & VLAN_ID_MASK);
            (kind, payload) = split(rest, WHAT)?;
        }
        Ok(Self {
            prefix: &bytes[..bytes.len() - payload.len() - kind.len()],
            destination: Mac(*destination),
            source: Mac(*source),
            vlan,
            ether_type: u16::from_be_bytes(*kind),
            payload,
        })
    }

    /// The payload, if it is IP.
    #[doc(hidden)]
    pub fn ip(&self) -> Option<ip::Packet<'a>> {
        ip::Packet::parse(ip::Version::from_ether_type(self.ether_type).ok()?, self.payload).ok()
    }
}
