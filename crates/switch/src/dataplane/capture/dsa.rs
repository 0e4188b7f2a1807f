//! The tags by which a switch chip and Linux's Distributed Switch Architecture tell each other a frame's port.

use pcap_file::DataLink;
use treegate_wire::ethernet::{ADDRESS_BYTES, ether_type};

const TAG_BYTES: usize = 4;

/// A kind of tag.
#[derive(Clone, Copy)]
pub enum Tag {
    /// After the addresses.
    Broadcom,
    /// Before them.
    BroadcomPrepended,
    /// After the addresses, in the place of the frame's VLAN tag.
    Marvell,
    /// The same behind an EtherType and two reserved bytes.
    MarvellEtherType,
}

impl Tag {
    pub fn of(link_type: DataLink) -> Option<Self> {
        match link_type {
            DataLink::DSA_TAG_BRCM => Some(Self::Broadcom),
            DataLink::DSA_TAG_BRCM_PREPEND => Some(Self::BroadcomPrepended),
            DataLink::DSA_TAG_DSA => Some(Self::Marvell),
            DataLink::DSA_TAG_EDSA => Some(Self::MarvellEtherType),
            _ => None,
        }
    }

    /// The frame as it is at the switch's outer port. `None` if it ends before the tag does.
    pub fn remove(self, frame: &[u8]) -> Option<Vec<u8>> {
        let (addresses, rest) = frame.split_at_checked(ADDRESS_BYTES)?;
        match self {
            Self::Broadcom => Some([addresses, rest.get(TAG_BYTES..)?].concat()),
            Self::BroadcomPrepended => Some(frame[TAG_BYTES..].to_vec()),
            Self::Marvell => without_marvell_tag(addresses, rest),
            Self::MarvellEtherType => without_marvell_tag(addresses, rest.get(TAG_BYTES..)?),
        }
    }
}

fn without_marvell_tag(addresses: &[u8], rest: &[u8]) -> Option<Vec<u8>> {
    const WAS_TAGGED: u8 = 0x20;
    const DROP_ELIGIBLE: u8 = 0x10;
    let (&[mode, port, priority_and_vlan, vlan], rest) = rest.split_first_chunk()?;
    if mode & WAS_TAGGED == 0 {
        return Some([addresses, rest].concat());
    }
    // The last two bytes are those of IEEE 802.1Q, except that its drop eligible bit has moved behind the port.
    let drop_eligible = if port & 1 == 1 { DROP_ELIGIBLE } else { 0 };
    let control = [priority_and_vlan & !DROP_ELIGIBLE | drop_eligible, vlan];
    Some([addresses, &ether_type::VLAN.to_be_bytes(), &control, rest].concat())
}
