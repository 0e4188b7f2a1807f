//! Who is on each edge port. A port has one host; further devices behind it get floods only.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rustc_hash::FxHashMap;

use super::IsNeeded;
use crate::network::{Host, Nanos, Network, Place};
use crate::wire::Mac;

/// An address, or a port's host, gives way to another when it has not been seen for this long.
const STALE: Nanos = Nanos::seconds(300);
/// A host moves no more often than this, so that a loop outside cannot keep the planner busy.
const SETTLING: Nanos = Nanos::seconds(1);

/// What one frame says of its sender.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub place: Place,
    pub mac: Mac,
    pub addresses: Vec<IpAddr>,
    /// From LLDP.
    pub name: Option<String>,
    pub description: Option<String>,
}

/// One of a host's addresses.
#[derive(Clone, Copy, Debug)]
pub struct Known<T> {
    configured: Option<T>,
    seen: Option<(T, Nanos)>,
}

impl<T: Copy + PartialEq> Known<T> {
    fn new(configured: Option<T>) -> Self {
        Self { configured, seen: None }
    }

    pub fn seen(&self) -> Option<T> {
        self.seen.map(|(value, _)| value)
    }

    pub fn value(&self) -> Option<T> {
        self.seen().or(self.configured)
    }

    fn is_stale(&self, now: Nanos) -> bool {
        self.seen.is_none_or(|(_, time)| now - time >= STALE)
    }

    /// The first that is seen stays, unless the config's turns up.
    pub fn see(&mut self, value: T, now: Nanos) {
        if self.is_stale(now) || [self.seen(), self.configured].contains(&Some(value)) {
            self.seen = Some((value, now));
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// The config has its link, and it stays there.
    Cabled,
    /// The config has it, but no link.
    Listed,
    Learned,
}

#[derive(Clone, Debug)]
pub struct Station {
    pub name: String,
    pub origin: Origin,
    pub place: Option<Place>,
    pub mac: Known<Mac>,
    pub ipv4: Known<Ipv4Addr>,
    pub ipv6: Known<Ipv6Addr>,
    pub description: Option<String>,
    moved: Option<Nanos>,
}

impl Station {
    fn new(name: String, origin: Origin, host: Option<&Host>) -> Self {
        Self {
            name,
            origin,
            place: None,
            mac: Known::new(host.map(|host| host.mac)),
            ipv4: Known::new(host.map(|host| host.ipv4)),
            ipv6: Known::new(host.map(|host| host.ipv6)),
            description: None,
            moved: None,
        }
    }

    pub fn host(&self) -> Host {
        Host {
            name: self.name.clone(),
            mac: self.mac.value().unwrap_or(Mac([0; 6])),
            ipv4: self.ipv4.value().unwrap_or(Ipv4Addr::UNSPECIFIED),
            ipv6: self.ipv6.value().unwrap_or(Ipv6Addr::UNSPECIFIED),
        }
    }

    pub fn addresses(&self) -> String {
        let (mac, ipv4, ipv6) = (self.mac.value(), self.ipv4.value(), self.ipv6.value());
        let known = [mac.map(|a| a.to_string()), ipv4.map(|a| a.to_string()), ipv6.map(|a| a.to_string())];
        known.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    fn has(&self, address: IpAddr) -> bool {
        [self.ipv4.value().map(IpAddr::V4), self.ipv6.value().map(IpAddr::V6)].contains(&Some(address))
    }

    fn facts(&self) -> impl PartialEq + use<> {
        (self.name.clone(), self.place, self.mac.value(), self.ipv4.value(), self.ipv6.value())
    }
}

/// The config's hosts come first, in its order, and the others in the order in which they were seen.
pub struct Hosts {
    pub stations: Vec<Station>,
    /// Every port that the config gives to a host.
    cabled: FxHashMap<Place, usize>,
    by_place: FxHashMap<Place, usize>,
    by_mac: FxHashMap<Mac, usize>,
}

impl Hosts {
    pub fn new(network: &Network) -> Self {
        let (mut stations, mut cabled) = (Vec::new(), FxHashMap::default());
        for (index, id) in network.hosts().enumerate() {
            let (host, place) = (network.host(id), network.attachment(id));
            let origin = if place.is_some() { Origin::Cabled } else { Origin::Listed };
            stations.push(Station { place, ..Station::new(host.name.clone(), origin, Some(host)) });
            cabled.extend(network.outgoing(id).iter().map(|&link| (network.far_end(link), index)));
        }
        let mut hosts = Self { stations, cabled, by_place: Default::default(), by_mac: Default::default() };
        hosts.index();
        hosts
    }

    pub fn at(&self, place: Place) -> Option<&Station> {
        self.by_place.get(&place).map(|&index| &self.stations[index])
    }

    pub fn is_placed(&self, address: IpAddr) -> bool {
        self.stations.iter().any(|station| station.place.is_some() && station.has(address))
    }

    /// The name of the config's host, if its address is seen on a port that is not its own.
    pub fn misplaced(&self, place: Place, mac: Mac) -> Option<&str> {
        let &owner = self.by_mac.get(&mac).filter(|&owner| self.by_place.get(&place) != Some(owner))?;
        let is_fixed = self.stations[owner].origin == Origin::Cabled || self.cabled.contains_key(&place);
        (is_fixed && self.stations[owner].origin != Origin::Learned).then(|| &*self.stations[owner].name)
    }

    /// Returns the host if something about it has changed. A name that `is_needed` stays as it is.
    pub fn see(
        &mut self,
        network: &Network,
        sighting: Sighting,
        is_needed: IsNeeded,
        now: Nanos,
    ) -> Option<&Station> {
        let index = self.identify(&sighting, now)?;
        let is_free = |name: &String| {
            (1..=200).contains(&name.len())
                && network.node(name).is_none()
                && self.stations.iter().all(|station| station.name != *name)
        };
        let new_name = sighting.name.filter(is_free);
        let station = &mut self.stations[index];
        let before = station.facts();
        if station.origin != Origin::Cabled && station.place != Some(sighting.place) {
            (station.place, station.moved) = (Some(sighting.place), Some(now));
        }
        station.mac.seen = Some((sighting.mac, now));
        for address in sighting.addresses {
            match address {
                IpAddr::V4(v4) => station.ipv4.see(v4, now),
                IpAddr::V6(v6) => station.ipv6.see(v6, now),
            }
        }
        station.description = sighting.description.or(station.description.take());
        let is_nameless = station.origin == Origin::Learned && station.name == default_name(sighting.mac);
        if let Some(name) = new_name.filter(|_| is_nameless && !is_needed(&station.name)) {
            station.name = name;
        }
        if station.facts() == before {
            return None;
        }
        for (_, other) in self.stations.iter_mut().enumerate().filter(|&(other, _)| other != index) {
            if other.mac.seen() == Some(sighting.mac) || other.place == Some(sighting.place) {
                (other.place, other.mac.seen) = (None, other.mac.seen.filter(|seen| seen.0 != sighting.mac));
            }
        }
        self.tidy(is_needed);
        self.at(sighting.place)
    }

    /// The port has turned out to lead to a switch.
    pub fn vacate(&mut self, place: Place, is_needed: IsNeeded) {
        if let Some(&index) = self.by_place.get(&place) {
            self.stations[index].place = None;
            self.tidy(is_needed);
        }
    }

    /// The station to describe what was stored under `name`, unless the config now says otherwise.
    pub fn recall(&mut self, network: &Network, name: &str, mac: Option<Mac>) -> Option<&mut Station> {
        let owner = mac.and_then(|mac| self.by_mac.get(&mac)).map(|&index| &*self.stations[index].name);
        if owner.is_some_and(|owner| owner != name) {
            return None;
        }
        match network.node(name) {
            Some(node) => self.stations.get_mut(node.index().checked_sub(network.switches().len())?),
            None => Some(self.stations.push_mut(Station::new(name.to_owned(), Origin::Learned, None))),
        }
    }

    /// Forgets learned hosts that are nowhere, unless a group or stream names them.
    pub fn tidy(&mut self, is_needed: IsNeeded) {
        self.stations.retain(|s| s.origin != Origin::Learned || s.place.is_some() || is_needed(&s.name));
        self.index();
    }

    /// Which station sent the frame, if it may be on that port.
    fn identify(&mut self, sighting: &Sighting, now: Nanos) -> Option<usize> {
        let (owner, resident) = (self.by_mac.get(&sighting.mac).copied(), self.by_place.get(&sighting.place));
        if let Some(&cabled) = self.cabled.get(&sighting.place) {
            let station = &self.stations[cabled];
            let may_adopt = station.place == Some(sighting.place)
                && (station.mac.is_stale(now) || station.mac.configured == Some(sighting.mac));
            return owner.map_or(may_adopt, |owner| owner == cabled).then_some(cabled);
        }
        if resident.is_some_and(|&index| Some(index) != owner && !self.stations[index].mac.is_stale(now)) {
            return None;
        }
        let is_meant = |station: &Station| {
            let is_named = sighting.name.as_ref() == Some(&station.name);
            station.origin == Origin::Listed
                && station.place.is_none()
                && (is_named || sighting.addresses.iter().any(|&address| station.has(address)))
        };
        let is_listed = |&owner: &usize| self.stations[owner].origin != Origin::Learned;
        let known = owner.filter(is_listed).or_else(|| self.stations.iter().position(is_meant)).or(owner);
        let Some(index) = known else {
            let name = default_name(sighting.mac);
            let namesake = self.stations.iter().position(|station| station.name == name);
            return namesake.or_else(|| {
                self.stations.push(Station::new(name, Origin::Learned, None));
                Some(self.stations.len() - 1)
            });
        };
        let Station { place, moved, .. } = self.stations[index];
        let is_restless = moved.is_some_and(|moved| now - moved < SETTLING);
        (place.is_none_or(|place| place == sighting.place) || !is_restless).then_some(index)
    }

    fn index(&mut self) {
        let stations = || self.stations.iter().zip(0..);
        self.by_place = stations().filter_map(|(station, index)| Some((station.place?, index))).collect();
        self.by_place.extend(&self.cabled);
        self.by_mac = stations().filter_map(|(station, index)| Some((station.mac.value()?, index))).collect();
    }
}

fn default_name(mac: Mac) -> String {
    format!("host-{}", hex::encode(mac.0))
}
