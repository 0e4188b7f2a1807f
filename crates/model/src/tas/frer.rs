//! Streams whose switches replicate their frames and eliminate the duplicates (IEEE 802.1CB).

use std::collections::BTreeSet;

use treegate_wire::ethernet::VLAN_TAG_BYTES;
use treegate_wire::r_tag;

use super::Stream;
use crate::network::{Bytes, LinkId, Network};

/// How many frames a recovery remembers: `frerSeqRcvyHistoryLength`.
pub const HISTORY_FRAMES: u16 = 128;

impl Stream {
    /// What its first switch adds to each frame. A stream with a `match` has no VLAN tag of its own for the copy.
    pub fn tag_bytes(&self) -> u32 {
        match (self.has_frer, self.matched) {
            (false, _) => 0,
            (true, None) => r_tag::BYTES as u32,
            (true, Some(_)) => (r_tag::BYTES + VLAN_TAG_BYTES) as u32,
        }
    }

    /// Its largest frame as its talker sends it and its listeners get it.
    pub fn sent_size(&self) -> Bytes {
        Bytes(self.size.0 - self.tag_bytes())
    }

    /// How many copies of a frame each listener gets.
    pub fn delivered_copies(&self) -> usize {
        if self.has_frer { 1 } else { self.copies }
    }

    pub fn size_on(&self, network: &Network, link: LinkId) -> Bytes {
        if network.is_trunk(link) { self.size } else { self.sent_size() }
    }

    /// Whether its second copy, if it is scheduled, is a frame that the talker has sent at the first one's offset.
    pub fn follows_its_first_copy(&self) -> bool {
        self.has_frer && self.is_synchronized()
    }

    /// A frame is sent once and delivered once, so both trees must have the same link to each host.
    pub(super) fn check_ends(&self, network: &Network, trees: [&[LinkId]; 2]) -> Result<(), String> {
        if !self.has_frer {
            return Ok(());
        }
        let ends: BTreeSet<LinkId> =
            trees.concat().into_iter().filter(|&link| !network.is_trunk(link)).collect();
        if ends.len() > 1 + self.listeners.len() {
            return Err("with `frer`, both of its trees must take the same link at each host".to_owned());
        }
        Ok(())
    }
}
