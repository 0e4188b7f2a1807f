//! Which host a captured frame came from.

use std::net::IpAddr;

use rustc_hash::FxHashMap;
use treegate_model::network::{LinkId, Network};
use treegate_wire::Mac;
use treegate_wire::ethernet::Frame;

/// Tells a frame's sender by its MAC address, or else by its IP address.
pub struct Senders {
    by_mac: FxHashMap<Mac, LinkId>,
    by_ip: FxHashMap<IpAddr, LinkId>,
}

impl Senders {
    pub fn new(network: &Network) -> Self {
        let hosts = network.hosts().filter_map(|host| Some((network.host(host), network.uplink(host)?)));
        Self {
            by_mac: hosts.clone().map(|(host, link)| (host.mac, link)).collect(),
            by_ip: hosts
                .flat_map(|(host, link)| [(host.ipv4.into(), link), (host.ipv6.into(), link)])
                .collect(),
        }
    }

    /// Fills in the destination that a cooked capture has left out, if the IP packet is for a host.
    pub fn address(&self, network: &Network, frame: &mut [u8]) {
        let packet = Frame::parse(frame)
            .ok()
            .filter(|frame| frame.destination == Mac::UNKNOWN)
            .and_then(|frame| frame.ip());
        if let Some(&link) = packet.and_then(|packet| self.by_ip.get(&packet.destination())) {
            frame[..6].copy_from_slice(&network.host(network.link(link).from).mac.0);
        }
    }

    pub fn link_of(&self, frame: &[u8]) -> Option<LinkId> {
        let frame = Frame::parse(frame).ok()?;
        self.by_mac.get(&frame.source).or_else(|| self.by_ip.get(&frame.ip()?.source())).copied()
    }
}
