//! The tree that floods follow, and what that means for bridges which forward by address alone.

use std::borrow::Cow;

use super::{Forwarding, LinkId, Network, NodeId};

#[doc(hidden)]
impl Network {
    /// By link, whether floods use it: every host's uplink, and the underlay's tree from each island's first switch.
    pub fn spanning_tree(&self) -> &[bool] {
        self.spanning_tree.get_or_init(|| {
            let mut is_reached = vec![false; self.switches().len()];
            let mut links: Vec<_> = self.hosts().filter_map(|host| self.uplink(host)).collect();
            for root in self.switches() {
                if !is_reached[root.index()] {
                    let paths = self.paths_from(root);
                    for switch in paths.order.iter() {
                        is_reached[switch.index()] = true;
                    }
                    links.extend(paths.order.iter().filter_map(|&switch| paths.link_into(switch)));
                }
            }
            let mut is_on_tree = vec![false; self.links().len()];
            for link in links.iter().flat_map(|&link| [link, link.reverse()]) {
                is_on_tree[link.index()] = true;
            }
            is_on_tree
        })
    }

    /// A host counts as forwarding by tables, since it asks nothing of a path.
    pub fn forwarding(&self, node: NodeId) -> Forwarding {
        if self.is_switch(node) { self.switch(node).target.forwarding() } else { Forwarding::ByTables }
    }

    /// Whether it is a switch that has neither BIER nor SEET.
    pub fn is_plain_bridge(&self, node: NodeId) -> bool {
        self.forwarding(node) != Forwarding::ByTables
    }

    /// Whether the controller can send and get frames on a switch's ports.
    pub fn has_cpu_port(&self, switch: NodeId) -> bool {
        self.is_simulated || !self.is_plain_bridge(switch)
    }

    /// Plans still allow for the plain bridges, but built-in switches run in their place.
    pub fn simulate(&mut self) {
        self.is_simulated = true;
    }

    pub fn has_plain_bridges(&self) -> bool {
        self.switches().any(|switch| self.is_plain_bridge(switch))
    }

    pub fn has_vlan_bridges(&self) -> bool {
        self.switches().any(|switch| self.forwarding(switch) == Forwarding::ByVlanAndAddress)
    }

    /// Whether packets with BIER or SEET headers can take the link.
    pub fn carries_headers(&self, link: LinkId) -> bool {
        !self.is_plain_bridge(self.link(link).from) && !self.is_plain_bridge(self.link(link).to)
    }

    /// The network that unicast has. A bridge with VLANs floods to all ports of one, so it must keep the links that are
    /// not on the spanning tree out of the default VLAN.
    pub fn for_unicast(&self) -> Cow<'_, Self> {
        let has_vlans = |node| self.forwarding(node) == Forwarding::ByVlanAndAddress;
        let is_blocked = |&link: &LinkId| {
            let is_at_such_a_bridge = has_vlans(self.link(link).from) || has_vlans(self.link(link).to);
            is_at_such_a_bridge && self.is_trunk(link) && !self.spanning_tree()[link.index()]
        };
        let blocked: Vec<LinkId> = self.cables().filter(is_blocked).collect();
        if blocked.is_empty() { Cow::Borrowed(self) } else { Cow::Owned(self.clone().cut(blocked)) }
    }

    /// The link by which a switch sends unicast to a host.
    pub fn unicast_link(&self, switch: NodeId, host: NodeId) -> Option<LinkId> {
        let uplink = self.uplink(host)?;
        match self.link(uplink).to {
            last if last == switch => Some(uplink.reverse()),
            last => self.for_unicast().paths_from(switch).first_links()[last.index()],
        }
    }
}
