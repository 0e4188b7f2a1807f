//! From the packets of each link type to Ethernet frames.

use pcap_file::DataLink;
use rustc_hash::{FxHashMap, FxHashSet};
use treegate_model::text::counted;

use super::container::{Channel, Packet};
use super::mpacket::Reassembly;
use super::{cooked, dsa};

/// Ethernet's frame check sequence.
pub const FCS_BYTES: usize = 4;
/// With its frame check sequence.
const SHORTEST_FRAME: usize = 64;

/// A frame, or its first part.
pub struct Captured {
    pub bytes: Vec<u8>,
    /// How many bytes the capture left off its end.
    pub missing: u32,
}

/// What a link type has around its Ethernet frames.
enum Encapsulation {
    Plain,
    Cooked,
    MPacket,
    SwitchTag(dsa::Tag),
}

impl Encapsulation {
    fn of(link_type: DataLink) -> Option<Self> {
        match link_type {
            DataLink::ETHERNET => Some(Self::Plain),
            DataLink::LINUX_SLL | DataLink::LINUX_SLL2 => Some(Self::Cooked),
            DataLink::ETHERNET_MPACKET => Some(Self::MPacket),
            _ => dsa::Tag::of(link_type).map(Self::SwitchTag),
        }
    }
}

pub fn is_understood(link_type: DataLink) -> bool {
    Encapsulation::of(link_type).is_some()
}

/// Takes a file's packets in their order, and counts those that are of no use.
#[derive(Default)]
pub struct LinkLayer {
    reassemblies: FxHashMap<Channel, Reassembly>,
    /// Those that have had a right checksum. Some taps overwrite them all, with zeros or with a timestamp.
    true_to_checksums: FxHashSet<Channel>,
    pub not_ethernet: u64,
    damaged: u64,
    kept_despite_checksum: u64,
}

impl LinkLayer {
    /// The frame that this packet is or completes, if a receiver would take it.
    pub fn frame(&mut self, packet: Packet) -> Option<Captured> {
        let missing = packet.length.saturating_sub(packet.bytes.len() as u32);
        let frame = match Encapsulation::of(packet.link_type) {
            Some(Encapsulation::Plain) => return self.without_fcs(packet),
            Some(Encapsulation::MPacket) => {
                let reassembly = self.reassemblies.entry(packet.channel).or_default();
                return reassembly.receive(&packet.bytes, missing);
            }
            Some(Encapsulation::SwitchTag(tag)) => {
                let tagged = self.without_fcs(packet)?;
                tag.remove(&tagged.bytes).map(|bytes| Captured { bytes, missing: tagged.missing })
            }
            Some(Encapsulation::Cooked) => {
                cooked::as_ethernet(packet.link_type, &packet.bytes).map(|bytes| Captured { bytes, missing })
            }
            None => None,
        };
        self.not_ethernet += u64::from(frame.is_none());
        frame
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.not_ethernet > 0 {
            let frames = counted(self.not_ethernet, "frame");
            warnings.push(format!("skipped {frames} from interfaces that are not Ethernet"));
        }
        if self.damaged > 0 {
            let frames = counted(self.damaged, "frame");
            warnings.push(format!("skipped {frames} with a wrong checksum, as a receiver would"));
        }
        if self.kept_despite_checksum > 0 {
            let frames = counted(self.kept_despite_checksum, "frame");
            warnings.push(format!(
                "kept {frames} with a wrong checksum: none before was right, so the tap may overwrite them"
            ));
        }
        let unusable: u64 = self.reassemblies.values().map(Reassembly::unusable).sum();
        if unusable > 0 {
            let mpackets = counted(unusable, "mPacket");
            warnings
                .push(format!("skipped {mpackets}: damaged, cut short, or of a frame that lacks a fragment"));
        }
        warnings
    }

    fn without_fcs(&mut self, packet: Packet) -> Option<Captured> {
        let Packet { mut bytes, channel, .. } = packet;
        let length = bytes.len().max(packet.length as usize);
        let is_whole = bytes.len() == length;
        let is_checksum_right = is_whole && ends_with_its_fcs(&bytes);
        let fcs_length = match packet.fcs_length {
            Some(declared) => declared as usize,
            // `ethtool -K eth0 rx-fcs on` leaves it on, and tcpdump does not say so.
            None if is_checksum_right && length >= SHORTEST_FRAME => FCS_BYTES,
            None => 0,
        };

        let is_checksum_wrong = is_whole && fcs_length == FCS_BYTES && !is_checksum_right;
        if packet.has_crc_error || (is_checksum_wrong && self.true_to_checksums.contains(&channel)) {
            self.damaged += 1;
            return None;
        }
        self.kept_despite_checksum += u64::from(is_checksum_wrong);
        if is_checksum_right {
            self.true_to_checksums.insert(channel);
        }

        let length = length.saturating_sub(fcs_length);
        bytes.truncate(length);
        Some(Captured { missing: (length - bytes.len()) as u32, bytes })
    }
}

fn ends_with_its_fcs(frame: &[u8]) -> bool {
    frame.split_last_chunk().is_some_and(|(data, fcs)| crc32fast::hash(data) == u32::from_le_bytes(*fcs))
}
