//! Which switches and links can carry a stream.

use treegate_wire::flow::{self, Pattern};

use super::Stream;
use crate::network::{Bytes, DEFAULT_VLAN, ForeignBridge, Forwarding, LinkId, Network};

impl Stream {
    /// Names the first switch on these links that cannot carry such a stream, if there is one.
    pub fn check_switches(&self, network: &Network, links: &[LinkId]) -> Result<(), String> {
        let is_routed = self.matched.is_some_and(|matched| matched.is_routed);
        if self.is_synchronized() && !self.has_frer && !is_routed {
            return Ok(());
        }
        for link in links.iter().filter(|&&link| !network.is_trunk(link)).map(|&link| network.link(link)) {
            let is_first = link.from == self.talker;
            let switch = if is_first { link.to } else { link.from };
            let can = network.switch(switch).capabilities();
            let is_plain = network.is_plain_bridge(switch);
            let lack = if self.has_frer && !can.has_frer() {
                "can forward the copies of `frer`, but neither make nor remove them"
            } else if self.has_frer && is_plain && self.matched.is_some() {
                "has `frer` only for streams without a `match`"
            } else if is_first && !self.is_synchronized() && !can.takes_unsynchronized_talkers {
                "can neither police nor hold the frames of a talker with no synchronized clock"
            } else if is_first && is_routed && is_plain {
                "is no gateway between subnets"
            } else {
                continue;
            };
            return Err(format!("{} is {}, which {lack}", network.name(switch), can.kind));
        }
        Ok(())
    }

    /// Says why its first switch cannot send it on in its windows, if it cannot. `links` begin at the talker.
    pub fn check_holding(&self, network: &Network, links: &[LinkId]) -> Result<(), String> {
        let Some(first) = links.first().map(|&link| network.link(link).to) else { return Ok(()) };
        if self.is_synchronized() && !self.has_frer || !network.is_plain_bridge(first) {
            return Ok(());
        }
        let frames =
            if self.has_frer { "the second copy of `frer`" } else { "the frames of a talker with no clock" };
        Err(format!(
            "{} is {}, which cannot hold {frames} for a window; use `shaper: cbs` or `priority`",
            network.name(first),
            network.switch(first).capabilities().kind
        ))
    }

    /// Whether its frames fit the link's `mtu`, nothing in the link takes an unknown time, and the sender can be made to
    /// send them there.
    pub fn can_cross(&self, network: &Network, id: LinkId) -> bool {
        let link = network.link(id);
        self.size_on(network, id) <= link.largest_frame()
            && link.bridge != Some(ForeignBridge::Unknown)
            && self.obstacle_in_bridge(network, id).is_none()
    }

    /// Why a bridge that forwards by address would not send it on this link.
    fn obstacle_in_bridge(&self, network: &Network, id: LinkId) -> Option<&'static str> {
        let bridge = network.link(id).from;
        let forwarding = network.forwarding(bridge);
        if forwarding == Forwarding::ByTables {
            return None;
        }
        // Between their first and last switch, the copies of `frer` have the stream's own address and tag.
        let matched = self.matched.filter(|_| !self.has_frer);
        if matched.is_none() && forwarding == Forwarding::ByVlanAndAddress && self.vlan <= DEFAULT_VLAN {
            return Some("sends VLAN 1 without its tag; give the stream a `vlan` of 2 or more");
        }
        if forwarding == Forwarding::ByVlanAndAddress
            && matched.is_some_and(|matched| !can_identify(&matched.pattern))
        {
            return Some(
                "matches no `ether_type` but IP's, and no `protocol` but udp, tcp and sctp, which ports need",
            );
        }
        let destination = matched.map_or(self.mac, |matched| matched.destination);
        if !destination.is_group() {
            let is_its_way =
                matches!(self.listeners[..], [only] if network.unicast_link(bridge, only) == Some(id));
            return (!is_its_way).then_some("has one way for a unicast address, and that is another");
        }
        let is_flooded = matched.is_some() && !network.spanning_tree()[id.index()];
        is_flooded.then_some("sends the frames of a `match` to a group only along the spanning tree")
    }

    /// Names the first of these links that it cannot cross, if there is one.
    pub fn check_links(&self, network: &Network, links: &[LinkId]) -> Result<(), String> {
        let Some(&link) = links.iter().find(|&&link| !self.can_cross(network, link)) else {
            return Ok(());
        };
        if let Some(obstacle) = self.obstacle_in_bridge(network, link) {
            let bridge = network.switch(network.link(link).from);
            let kind = bridge.capabilities().kind;
            return Err(format!(
                "it cannot take {}: {} is {kind}, which {obstacle}",
                network.describe(link),
                bridge.name
            ));
        }
        if network.link(link).bridge == Some(ForeignBridge::Unknown) {
            let link = network.describe(link);
            return Err(format!(
                "{link} has a bridge in it; give its delay, as in `bridge: {{min: 2us, max: 20us}}`"
            ));
        }
        let size = self.size_on(network, link);
        let tags = if size > self.sent_size() { ", with the tags of `frer`," } else { "" };
        Err(format!(
            "its frames of {size}{tags} need an `mtu` of {}, and {} has {}",
            Bytes(size.0 - Bytes::PAYLOAD_OVERHEAD.0),
            network.describe(link),
            network.link(link).mtu
        ))
    }
}

/// Whether the null or the IP stream identification of IEEE 802.1CB has all of its fields.
fn can_identify(pattern: &Pattern) -> bool {
    match pattern.protocol {
        Some(protocol) => flow::has_ports(protocol),
        None => !pattern.has_ports() && (pattern.needs_ip() || pattern.ether_type.is_none()),
    }
}
