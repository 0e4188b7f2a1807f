//! What one multicast packet puts on each link, from its first switch on.

use super::{LinkId, Network, NodeId, PathTree};

/// The copies of a packet that cross one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct Load {
    pub link: LinkId,
    pub packets: u64,
    /// Their BIER or SEET headers, in all.
    pub header_bytes: u64,
}

/// A link may stand more than once.
#[doc(hidden)]
pub type Flow = Vec<Load>;

impl Load {
    pub fn bytes(&self, payload: u32) -> u64 {
        self.header_bytes + self.packets * u64::from(payload)
    }
}

#[doc(hidden)]
impl Network {
    /// One bare copy to each of these hosts.
    pub fn deliveries(&self, hosts: &[NodeId]) -> impl Iterator<Item = Load> {
        let links = hosts.iter().filter_map(|&host| Some(self.uplink(host)?.reverse()));
        links.map(|link| Load { link, packets: 1, header_bytes: 0 })
    }

    /// Hands each switch's value up the tree, and asks `load` for the packets and header bytes that
    /// all below a link put on it.
    pub fn gather<T: Copy>(
        &self,
        tree: &PathTree,
        mut values: Vec<T>,
        join: impl Fn(T, T) -> T,
        load: impl Fn(T) -> (u64, u64),
    ) -> Flow {
        let mut flow = Vec::new();
        for (switch, parent, link) in tree.branches().rev() {
            let (packets, header_bytes) = load(values[switch.index()]);
            values[parent.index()] = join(values[parent.index()], values[switch.index()]);
            if packets > 0 {
                flow.push(Load { link, packets, header_bytes });
            }
        }
        flow
    }
}
