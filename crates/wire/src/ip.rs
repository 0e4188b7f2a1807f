//! The little that a multicast switch reads of IPv4 and IPv6.
//!
//! Lengths and checksums are the hosts' business. The P4 pipeline does not check them either.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::IpNumber;

use crate::ethernet::ether_type;
use crate::{Error, Mac, split};

/// IPv4 or IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Version {
    /// IPv4.
    V4,
    /// IPv6.
    V6,
}

impl Version {
    #[doc(hidden)]
    pub const BOTH: [Self; 2] = [Self::V4, Self::V6];

    /// The version of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::V4 } else { Self::V6 }
    }

    /// The version that an EtherType names.
    pub fn from_ether_type(value: u16) -> Result<Self, Error> {
        match value {
            ether_type::IPV4 => Ok(Self::V4),
            ether_type::IPV6 => Ok(Self::V6),
            other => Err(Error::Protocol(other)),
        }
    }

    /// This version's EtherType.
    pub fn ether_type(self) -> u16 {
        match self {
            Self::V4 => ether_type::IPV4,
            Self::V6 => ether_type::IPV6,
        }
    }
}

/// A view of an IP packet.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    version: Version,
    bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Checks that `bytes` hold the fixed part of the header.
    #[inline]
    pub fn parse(version: Version, bytes: &'a [u8]) -> Result<Self, Error> {
        match version {
            Version::V4 => split::<20>(bytes, "IPv4 header").map(|_| Self { version, bytes }),
            Version::V6 => split::<40>(bytes, "IPv6 header").map(|_| Self { version, bytes }),
        }
    }

    /// IPv4 or IPv6.
    pub fn version(&self) -> Version {
        self.version
    }

    /// The whole packet.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The source address.
    #[inline]
    pub fn source(&self) -> IpAddr {
        self.address(12, 8)
    }

    /// The destination address.
    #[inline]
    pub fn destination(&self) -> IpAddr {
        self.address(16, 24)
    }

    /// Whether this is IGMP, or has MLD's hop-by-hop header and hop limit (RFC 3810, section 5).
    pub fn is_membership_protocol(&self) -> bool {
        match self.version {
            Version::V4 => IpNumber(self.bytes[9]) == IpNumber::IGMP,
            Version::V6 => {
                IpNumber(self.bytes[6]) == IpNumber::IPV6_HEADER_HOP_BY_HOP
                    && self.bytes[7] == 1
                    && self.destination().is_multicast()
            }
        }
    }

    /// Whether this is ICMPv6 with the hop limit of neighbour discovery (RFC 4861, section 3.1).
    #[doc(hidden)]
    pub fn is_neighbour_discovery(&self) -> bool {
        self.version == Version::V6 && IpNumber(self.bytes[6]) == IpNumber::IPV6_ICMP && self.bytes[7] == 255
    }

    /// Whether this is PIM to a link-local group, which only multicast routers send.
    #[doc(hidden)]
    pub fn is_link_local_pim(&self) -> bool {
        let protocol = match self.version {
            Version::V4 => self.bytes[9],
            Version::V6 => self.bytes[6],
        };
        IpNumber(protocol) == IpNumber::PIM && is_link_local_group(self.destination())
    }

    #[inline]
    fn address(&self, v4_offset: usize, v6_offset: usize) -> IpAddr {
        match self.version {
            Version::V4 => Ipv4Addr::from_octets(std::array::from_fn(|i| self.bytes[v4_offset + i])).into(),
            Version::V6 => Ipv6Addr::from_octets(std::array::from_fn(|i| self.bytes[v6_offset + i])).into(),
        }
    }
}

/// Whether `address` is in 224.0.0.0/24 or ffx2::/16. Switches flood these (RFC 4541).
pub(crate) fn is_link_local_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => matches!(v4.octets(), [224, 0, 0, _]),
        IpAddr::V6(v6) => v6.segments()[0] & 0xff0f == 0xff02,
    }
}

/// Whether `address` is in ffx0::/16 or ffx1::/16, which must not leave their node (RFC 4291, section 2.7).
#[doc(hidden)]
pub fn is_interface_local_group(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(v6) if v6.segments()[0] & 0xff0e == 0xff00)
}

/// Whether `address` is a group that switches carry with BIER or SEET.
#[doc(hidden)]
pub fn is_routable_group(address: IpAddr) -> bool {
    address.is_multicast() && !is_link_local_group(address) && !is_interface_local_group(address)
}

/// Whether a listener of `address` must name its sources: in 232.0.0.0/8 and ff3x::/32 (RFC 4607, section 1).
/// That RFC has no use for ff3x:: to ff3x::3fff:ffff, and labs take those for ordinary groups.
#[doc(hidden)]
pub fn is_source_specific_group(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.octets()[0] == 232,
        IpAddr::V6(v6) => {
            let [prefix, rest, ..] = v6.segments();
            prefix & 0xfff0 == 0xff30 && rest == 0 && v6.to_bits() << 32 >> 32 >= 0x4000_0000
        }
    }
}

/// The Ethernet address of a group (RFC 1112, section 6.4; RFC 2464, section 7).
pub fn group_mac(group: IpAddr) -> Mac {
    match group {
        IpAddr::V4(v4) => {
            let [_, b, c, d] = v4.octets();
            Mac([0x01, 0x00, 0x5e, b & 0x7f, c, d])
        }
        IpAddr::V6(v6) => {
            let [.., a, b, c, d] = v6.octets();
            Mac([0x33, 0x33, a, b, c, d])
        }
    }
}

/// An IPv4 address becomes `::ffff:a.b.c.d`.
#[doc(hidden)]
pub fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped(),
        IpAddr::V6(v6) => v6,
    }
}
