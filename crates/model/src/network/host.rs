//! End stations: their addresses, their subnets, and those that share a port.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use treegate_wire::bier::BiftId;
use treegate_wire::{Mac, ip};

use super::{Network, NodeId, Switch};

/// An end station. It never forwards.
#[derive(Clone, Debug)]
pub struct Host {
    /// Its name in the config.
    pub name: String,
    /// Its Ethernet address.
    pub mac: Mac,
    /// Its IPv4 address.
    pub ipv4: Ipv4Addr,
    /// Its IPv6 address.
    pub ipv6: Ipv6Addr,
    #[doc(hidden)]
    pub subnet: Subnet,
    #[doc(hidden)]
    pub bier: Option<BierRouter>,
    /// If it has a `target`. The `address` is empty unless the config gives one.
    #[doc(hidden)]
    pub device: Option<Arc<Switch>>,
}

/// Another maker's BIER router, in a host's place. It sends and gets groups' packets with their headers on.
#[derive(Clone, Copy, Debug)]
#[doc(hidden)]
pub struct BierRouter {
    pub bfr_id: u16,
    /// What it calls set 0, if not what treegate does. The other sets follow.
    pub first_bift_id: Option<BiftId>,
    /// The first four bits behind the TTL.
    pub nibble: u8,
}

/// What the config says of the addresses that a host takes for its neighbours'.
#[derive(Clone, Copy, Debug, Default)]
#[doc(hidden)]
pub struct Subnet {
    pub ipv4_prefix_length: Option<u8>,
    pub ipv6_prefix_length: Option<u8>,
    /// Where it sends IPv4 packets for all others.
    pub gateway: Option<Ipv4Addr>,
}

impl Host {
    /// Its address of the given version.
    pub fn ip(&self, version: ip::Version) -> IpAddr {
        match version {
            ip::Version::V4 => self.ipv4.into(),
            ip::Version::V6 => self.ipv6.into(),
        }
    }

    pub(crate) fn is_on_link(&self, address: Ipv4Addr) -> bool {
        let common_bits = (self.ipv4.to_bits() ^ address.to_bits()).leading_zeros();
        self.subnet.ipv4_prefix_length.is_none_or(|length| common_bits >= length.into())
    }
}

#[doc(hidden)]
impl Network {
    /// Whether some host has a gateway, or needs one to reach another host.
    pub fn has_subnets(&self) -> bool {
        let addresses =
            || self.hosts.iter().map(|host| host.ipv4).filter(|address| !address.is_unspecified());
        let (Some(lowest), Some(highest)) = (addresses().min(), addresses().max()) else { return false };
        let needs_gateway = |host: &Host| !host.is_on_link(lowest) || !host.is_on_link(highest);
        self.hosts.iter().any(|host| host.subnet.gateway.is_some() || needs_gateway(host))
    }

    /// A switch, or a host that has a `target`.
    pub fn device(&self, node: NodeId) -> Option<&Switch> {
        if self.is_switch(node) { Some(self.switch(node)) } else { self.host(node).device.as_deref() }
    }

    /// The hosts that `apply` and `run` configure.
    pub fn managed_hosts(&self) -> impl Iterator<Item = (NodeId, &Switch)> {
        self.hosts().filter_map(|id| Some((id, self.device(id).filter(|device| !device.address.is_empty())?)))
    }

    /// All that they configure: the switches, and then those hosts.
    pub fn managed(&self) -> impl Iterator<Item = (NodeId, &Switch)> {
        self.switches().map(|id| (id, self.switch(id))).chain(self.managed_hosts())
    }

    pub fn bier_router(&self, node: NodeId) -> Option<BierRouter> {
        if self.is_switch(node) { None } else { self.host(node).bier }
    }

    /// Those of switches and of routers.
    pub fn fixed_bfr_ids(&self) -> impl Iterator<Item = (NodeId, u16)> {
        let of_switches = self.switches().filter_map(|id| Some((id, self.switch(id).bfr_id?)));
        of_switches.chain(self.hosts().filter_map(|id| Some((id, self.host(id).bier?.bfr_id))))
    }

    /// Makes ordinary hosts of the BIER routers.
    pub fn forget_bier_routers(&mut self) {
        for host in &mut self.hosts {
            host.bier = None;
        }
    }

    /// Puts a host without a link behind the port of `port_host`, as a container is behind its machine's.
    pub fn add_guest(&mut self, guest: NodeId, port_host: NodeId) {
        self.guests.insert(guest, port_host);
    }

    /// The host whose link carries this one's traffic. That is itself, unless it is a guest.
    pub fn port_host(&self, host: NodeId) -> NodeId {
        self.guests.get(&host).copied().unwrap_or(host)
    }
}
