//! One device behind an edge port, and the addresses that it has been seen with.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use treegate_model::network::{BierRouter, Host, Nanos, Place, Subnet, Switch};
use treegate_wire::Mac;

/// What has not been seen for this long may give way to something new.
pub const AGEING_TIME: Nanos = Nanos::seconds(300);
/// An address that has been replaced this often within the ageing time is a second address, not a new one.
const MOST_REPLACEMENTS: usize = 2;
const REMEMBERED_REPLACEMENTS: usize = 16;

/// One of a host's addresses.
#[derive(Clone, Debug)]
pub struct Known<T> {
    pub configured: Option<T>,
    pub seen: Option<T>,
    /// Earlier ones, each with the time at which it gave way.
    replaced: Vec<(T, Nanos)>,
}

impl<T: Copy + PartialEq> Known<T> {
    fn new(configured: Option<T>) -> Self {
        Self { configured, seen: None, replaced: Vec::new() }
    }

    pub fn value(&self) -> Option<T> {
        self.seen.or(self.configured)
    }

    /// The host has said that this is its address. A host with several does not make them take turns for ever.
    pub fn claim(&mut self, value: T, now: Nanos) {
        self.replaced.retain(|&(_, time)| now - time < AGEING_TIME);
        let replacements = self.replaced.iter().filter(|&&(old, _)| old == value).count();
        if replacements >= MOST_REPLACEMENTS && self.configured != Some(value) {
            return;
        }
        if let Some(old) = self.seen.replace(value).filter(|&old| old != value) {
            self.remember(old, now);
        }
    }

    /// Another host has claimed `value`. Two that share an address do not take turns for ever either.
    fn give_up(&mut self, value: T, now: Nanos) {
        if self.seen.take_if(|seen| *seen == value).is_some() {
            self.remember(value, now);
        }
    }

    fn remember(&mut self, replaced: T, now: Nanos) {
        self.replaced.truncate(REMEMBERED_REPLACEMENTS - 1);
        self.replaced.insert(0, (replaced, now));
    }
}

/// How the controller has come to know of a station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The config has its link, and it stays there.
    Cabled,
    /// The config has it, but no link.
    Listed,
    Learned,
}

/// A device, by its MAC address.
#[derive(Clone, Debug)]
pub struct Station {
    pub name: String,
    pub origin: Origin,
    pub place: Option<Place>,
    pub mac: Known<Mac>,
    pub ipv4: Known<Ipv4Addr>,
    pub ipv6: Known<Ipv6Addr>,
    pub description: Option<String>,
    pub subnet: Subnet,
    pub bier: Option<BierRouter>,
    pub device: Option<Arc<Switch>>,
    pub last_seen: Nanos,
    /// When its port or its MAC address last changed.
    pub last_change: Option<Nanos>,
}

impl Station {
    pub fn new(name: String, origin: Origin, host: Option<&Host>) -> Self {
        Self {
            name,
            origin,
            place: None,
            mac: Known::new(host.map(|host| host.mac)),
            ipv4: Known::new(host.map(|host| host.ipv4)),
            ipv6: Known::new(host.map(|host| host.ipv6)),
            description: None,
            subnet: host.map(|host| host.subnet).unwrap_or_default(),
            bier: host.and_then(|host| host.bier),
            device: host.and_then(|host| host.device.clone()),
            last_seen: Nanos::ZERO,
            last_change: None,
        }
    }

    pub fn host(&self) -> Host {
        Host {
            name: self.name.clone(),
            mac: self.mac.value().unwrap_or(Mac([0; 6])),
            ipv4: self.ipv4.value().unwrap_or(Ipv4Addr::UNSPECIFIED),
            ipv6: self.ipv6.value().unwrap_or(Ipv6Addr::UNSPECIFIED),
            subnet: self.subnet,
            bier: self.bier,
            device: self.device.clone(),
        }
    }

    pub fn addresses(&self) -> String {
        let known = [
            self.mac.value().map(|mac| mac.to_string()),
            self.ipv4.value().map(|address| address.to_string()),
            self.ipv6.value().map(|address| address.to_string()),
        ];
        known.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    pub fn has(&self, address: IpAddr) -> bool {
        [self.ipv4.value().map(IpAddr::V4), self.ipv6.value().map(IpAddr::V6)].contains(&Some(address))
    }

    /// An address that is not `is_claimed` only counts while no other has been seen.
    pub fn see_address(&mut self, address: IpAddr, is_claimed: bool, now: Nanos) {
        match address {
            IpAddr::V4(v4) if is_claimed || self.ipv4.seen.is_none() => self.ipv4.claim(v4, now),
            IpAddr::V6(v6) if is_claimed || self.ipv6.seen.is_none() => self.ipv6.claim(v6, now),
            _ => {}
        }
    }

    /// Another device has this address now.
    pub fn forget_address(&mut self, address: IpAddr, now: Nanos) {
        match address {
            IpAddr::V4(v4) => self.ipv4.give_up(v4, now),
            IpAddr::V6(v6) => self.ipv6.give_up(v6, now),
        }
    }

    /// All that a plan depends on.
    pub fn facts(&self) -> impl PartialEq + use<> {
        (self.name.clone(), self.place, self.mac.value(), self.ipv4.value(), self.ipv6.value())
    }
}
