//! Who listens to which group, and who sends to it: all that a plan needs of membership.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;

use treegate_model::network::{Nanos, NodeId, Place, Port, SeenSender};
use treegate_wire::ip::Version;

use super::listener::Listener;

/// A group, and an edge port.
pub type GroupPort = (IpAddr, Place);

/// How many sources behind one port can send to one group.
pub const SENDER_SLOTS: u8 = (u16::MAX / SeenSender::COPIES) as u8;

/// A source that was seen sending to a group.
#[derive(Clone, Copy, Debug)]
pub struct Sender {
    pub source: IpAddr,
    pub since: Nanos,
}

/// Listeners, senders and router ports, without their timers.
#[derive(Clone, Default)]
pub struct Members {
    pub(super) listeners: BTreeMap<GroupPort, Listener>,
    /// By slot too, which says where the sender's entries are.
    pub(super) senders: BTreeMap<(GroupPort, u8), Sender>,
    /// They get every group of their IP version (RFC 4541, section 2.1.2).
    pub(super) router_ports: BTreeSet<(Version, Place)>,
}

impl Members {
    /// The ports that want what `source` sends to `group`.
    pub fn listeners(&self, group: IpAddr, source: IpAddr) -> impl Iterator<Item = Place> {
        let version = Version::of(group);
        let listeners = self.listeners.range(all_ports(group)).filter(move |&(&(_, place), listener)| {
            listener.wants(source) && !self.router_ports.contains(&(version, place))
        });
        listeners.map(|(&(_, place), _)| place).chain(self.router_ports(version))
    }

    /// The ports that want anything of `group`, without the routers'.
    pub fn joined(&self, group: IpAddr) -> impl Iterator<Item = Place> {
        self.listeners.range(all_ports(group)).map(|(&(_, place), _)| place)
    }

    pub fn router_ports(&self, version: Version) -> impl Iterator<Item = Place> {
        self.router_ports.iter().filter(move |&&(of, _)| of == version).map(|&(_, place)| place)
    }

    pub fn senders(&self, group: IpAddr) -> impl Iterator<Item = (Place, SeenSender)> {
        self.slots(group).map(|(((_, place), slot), sender)| {
            let first_copy = (u16::from(slot) + 1) * SeenSender::COPIES;
            (place, SeenSender { address: sender.source, first_copy })
        })
    }

    pub(super) fn slots(&self, group: IpAddr) -> impl Iterator<Item = ((GroupPort, u8), Sender)> {
        let (first, last) = all_ports(group).into_inner();
        self.senders.range((first, 0)..=(last, u8::MAX)).map(|(&key, &sender)| (key, sender))
    }

    pub fn groups_sent_to(&self) -> BTreeSet<IpAddr> {
        self.senders.keys().map(|&((group, _), _)| group).collect()
    }

    pub fn memberships(&self) -> usize {
        self.listeners.len()
    }
}

fn all_ports(group: IpAddr) -> RangeInclusive<GroupPort> {
    (group, (NodeId::new(0), Port(0)))..=(group, (NodeId::new(u32::MAX as usize), Port(u16::MAX)))
}
