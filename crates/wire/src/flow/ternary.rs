//! A pattern as the value and the mask of one ternary field, as `matches.p4` lays it out.
//!
//! ```text
//! | destination (48) | source (48) | priority (3) | is tagged (1) | VLAN (12) | EtherType (16) |
//! | is IP (1) | has ports (1) | DSCP (6) | protocol (8) | source (128) | destination (128) | ports (16, 16) |
//! ```

use std::net::{IpAddr, Ipv6Addr};

use bitvec::field::BitField;
use bitvec::order::Msb0;
use bitvec::view::BitView;

use super::{Address, Pattern, mac_bits};
use crate::{Mac, ip};

pub const TERNARY_BYTES: usize = 54;
/// In bits, in the order of the picture.
const WIDTHS: [usize; 14] = [48, 48, 3, 1, 12, 16, 1, 1, 6, 8, 128, 128, 16, 16];

/// A value for each of the `WIDTHS`, or `None` where any will do.
type Fields = [Option<u128>; WIDTHS.len()];
type Bytes = [u8; TERNARY_BYTES];

impl Pattern {
    /// The value, and the mask.
    pub fn to_ternary(&self) -> [Bytes; 2] {
        let [mut value, mut mask] = [[0; TERNARY_BYTES]; 2];
        let mut start = 0;
        for (field, width) in self.fields().into_iter().zip(WIDTHS) {
            if let Some(field) = field {
                value.view_bits_mut::<Msb0>()[start..start + width].store_be(field);
                mask.view_bits_mut::<Msb0>()[start..start + width].fill(true);
            }
            start += width;
        }
        [value, mask]
    }

    /// `None` unless [`to_ternary`](Self::to_ternary) gives just that of some pattern.
    pub fn from_ternary([value, mask]: [Bytes; 2]) -> Option<Self> {
        let mut end = 0;
        let fields: Fields = WIDTHS.map(|width| {
            end += width;
            mask.view_bits::<Msb0>()[end - 1].then(|| value.view_bits::<Msb0>()[end - width..end].load_be())
        });
        let [
            to_mac,
            from_mac,
            priority,
            _,
            vlan,
            ether_type,
            _,
            _,
            dscp,
            protocol,
            from_ip,
            to_ip,
            from_port,
            to_port,
        ] = fields;
        let pattern = Self {
            source: address(from_mac, from_ip)?,
            destination: address(to_mac, to_ip)?,
            vlan: vlan.map(|id| id as u16),
            priority: priority.map(|priority| priority as u8),
            ether_type: ether_type.map(|kind| kind as u16),
            protocol: protocol.map(|number| number as u8),
            dscp: dscp.map(|code| code as u8),
            source_port: from_port.map(|port| port as u16),
            destination_port: to_port.map(|port| port as u16),
        };
        (pattern.to_ternary() == [value, mask]).then_some(pattern)
    }

    fn fields(&self) -> Fields {
        let flag = |is_needed: bool| is_needed.then_some(1);
        [
            self.destination.mac().map(mac_bits),
            self.source.mac().map(mac_bits),
            self.priority.map(u128::from),
            flag(self.priority.is_some() || self.vlan.is_some()),
            self.vlan.map(u128::from),
            self.ether_type.map(u128::from),
            flag(self.needs_ip()),
            flag(self.has_ports()),
            self.dscp.map(u128::from),
            self.protocol.map(u128::from),
            self.source.ip().map(ip_number),
            self.destination.ip().map(ip_number),
            self.source_port.map(u128::from),
            self.destination_port.map(u128::from),
        ]
    }
}

fn ip_number(address: IpAddr) -> u128 {
    ip::as_ipv6(address).to_bits()
}

fn address(mac: Option<u128>, ip: Option<u128>) -> Option<Address> {
    match mac {
        Some(number) => Some(Address::Mac(Mac(*number.to_be_bytes().last_chunk()?))),
        None => Some(Address::Ip(Ipv6Addr::from_bits(ip?).to_canonical())),
    }
}
