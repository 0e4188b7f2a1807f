//! Who is behind each edge port. A port may have many devices: containers, VMs, an unmanaged switch.

use std::collections::BTreeSet;
use std::net::IpAddr;

use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Nanos, Network, NodeId, Place};
use treegate_wire::Mac;

use super::IsNeeded;
use super::station::{AGEING_TIME, Origin, Station};

/// A host moves no more often than this, so that a loop outside cannot keep the planner busy.
const HOLD_DOWN: Nanos = Nanos::millis(500);
/// No more are learned, so that every target's `unicast` table holds them.
pub const MOST_DEVICES: usize = 16_000;

/// What one frame says of its sender.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub place: Place,
    pub mac: Mac,
    pub addresses: Vec<IpAddr>,
    /// Whether the addresses are surely the sender's own.
    pub is_claimed: bool,
    /// From LLDP.
    pub name: Option<String>,
    pub description: Option<String>,
}

/// What a sighting has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Nothing,
    /// The device has another name or address.
    Changed,
    /// It is new on this port.
    Arrived,
    PortIsFull,
    NetworkIsFull,
}

/// The config's hosts come first, in its order, and the others in the order in which they were seen.
pub struct Hosts {
    pub stations: Vec<Station>,
    /// The switches whose `stations` entries are out of date.
    pub outdated: BTreeSet<NodeId>,
    /// Every port that the config gives to a host.
    cabled: FxHashMap<Place, usize>,
    /// The first of each port's stations has the port's link.
    by_place: FxHashMap<Place, Vec<usize>>,
    by_mac: FxHashMap<Mac, usize>,
}

impl Hosts {
    pub fn new(network: &Network) -> Self {
        let mut hosts = Self {
            stations: Vec::new(),
            outdated: network.switches().collect(),
            cabled: FxHashMap::default(),
            by_place: FxHashMap::default(),
            by_mac: FxHashMap::default(),
        };
        for (index, id) in network.hosts().enumerate() {
            let host = network.host(id);
            let place = network.attachment(id);
            let origin = if place.is_some() { Origin::Cabled } else { Origin::Listed };
            hosts.stations.push_mut(Station::new(host.name.clone(), origin, Some(host))).place = place;
            hosts.cabled.extend(network.outgoing(id).iter().map(|&link| (network.far_end(link), index)));
        }
        hosts.index();
        hosts
    }

    /// The station that has the port's link. Any others are its guests.
    pub fn at(&self, place: Place) -> Option<&Station> {
        self.port_station(place).map(|index| &self.stations[index])
    }

    pub fn port_station(&self, place: Place) -> Option<usize> {
        self.by_place.get(&place)?.first().copied()
    }

    pub fn with_mac(&self, place: Place, mac: Mac) -> Option<&Station> {
        self.by_mac
            .get(&mac)
            .map(|&index| &self.stations[index])
            .filter(|station| station.place == Some(place))
    }

    pub fn place_of(&self, mac: Mac) -> Option<Place> {
        self.stations[*self.by_mac.get(&mac)?].place
    }

    pub fn is_placed(&self, address: IpAddr) -> bool {
        self.stations.iter().any(|station| station.place.is_some() && station.has(address))
    }

    /// The name of a cabled host, if its address is seen on a port that is not its own.
    pub fn misplaced(&self, place: Place, mac: Mac) -> Option<&str> {
        let &owner = self.by_mac.get(&mac).filter(|&owner| self.cabled.get(&place) != Some(owner))?;
        (self.stations[owner].origin == Origin::Cabled).then(|| &*self.stations[owner].name)
    }

    /// A name that `is_needed` stays as it is.
    pub fn see(&mut self, config: &Config, sighting: Sighting, is_needed: IsNeeded, now: Nanos) -> Outcome {
        let Sighting { place, mac, .. } = sighting;
        let is_second_link =
            self.cabled.get(&place).is_some_and(|&host| self.stations[host].place != Some(place));
        let known = self.identify(&sighting);
        if is_second_link || known.is_some_and(|index| self.is_held_down(index, &sighting, now)) {
            return Outcome::Nothing;
        }
        let is_arrival = known.is_none_or(|index| self.stations[index].place != Some(place));
        if is_arrival && let Err(refusal) = self.make_room(config, place, known.is_none(), now) {
            return refusal;
        }
        let index = known.unwrap_or_else(|| {
            self.stations.push(Station::new(default_name(mac), Origin::Learned, None));
            self.stations.len() - 1
        });
        let before = self.stations[index].facts();
        self.update(&config.network, index, &sighting, is_needed, now);
        if self.stations[index].facts() == before {
            return Outcome::Nothing;
        }
        self.disown_others(index, &sighting, now);
        if is_arrival && self.stations[index].origin == Origin::Learned {
            // A port's link stays with the station that has it, and that is the first in this order.
            self.stations[index..].rotate_left(1);
        }
        self.tidy(is_needed);
        if is_arrival { Outcome::Arrived } else { Outcome::Changed }
    }

    /// The port has turned out to lead to a switch.
    pub fn vacate(&mut self, place: Place, is_needed: IsNeeded) {
        let Some(indices) = self.by_place.remove(&place) else { return };
        for index in indices {
            self.stations[index].place = None;
        }
        self.outdated.insert(place.0);
        self.tidy(is_needed);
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

    /// Which of the known stations sent the frame.
    fn identify(&self, sighting: &Sighting) -> Option<usize> {
        let owner = self.by_mac.get(&sighting.mac).copied();
        if owner.is_some_and(|owner| self.stations[owner].origin != Origin::Learned) {
            return owner;
        }
        let has_address = |station: &Station| sighting.addresses.iter().any(|&address| station.has(address));
        let is_meant = |station: &Station| match station.place {
            _ if station.origin == Origin::Learned => false,
            None => sighting.name.as_ref() == Some(&station.name) || has_address(station),
            // The config's host has changed its MAC address, or has gone back to the config's.
            Some(place) => {
                place == sighting.place
                    && (station.mac.configured == Some(sighting.mac)
                        || sighting.is_claimed && has_address(station))
            }
        };
        // The first device to speak on a cabled port is taken for the config's host.
        let unheard =
            self.cabled.get(&sighting.place).copied().filter(|&host| self.stations[host].mac.seen.is_none());
        self.stations.iter().position(is_meant).or(owner).or(unheard).or_else(|| {
            let name = default_name(sighting.mac);
            self.stations.iter().position(|station| station.name == name)
        })
    }

    fn is_held_down(&self, index: usize, sighting: &Sighting, now: Nanos) -> bool {
        let station = &self.stations[index];
        let is_same = station.place == Some(sighting.place)
            && [station.mac.seen, station.mac.configured].contains(&Some(sighting.mac));
        !is_same && station.place.is_some() && station.last_change.is_some_and(|time| now - time < HOLD_DOWN)
    }

    /// At a limit, the learned device that has been silent longest goes, if that is over the ageing time.
    fn make_room(&mut self, config: &Config, place: Place, is_new: bool, now: Nanos) -> Result<(), Outcome> {
        let is_port_full =
            self.by_place.get(&place).map_or(0, Vec::len) >= config.controller.devices_per_port;
        if !is_port_full && (!is_new || self.stations.len() < MOST_DEVICES) {
            return Ok(());
        }
        let learned = self.stations.iter_mut().filter(|station| station.origin == Origin::Learned);
        let oldest = learned
            .filter(|station| station.place.is_some_and(|at| at == place || !is_port_full))
            .min_by_key(|station| station.last_seen)
            .filter(|station| now - station.last_seen >= AGEING_TIME)
            .ok_or(if is_port_full { Outcome::PortIsFull } else { Outcome::NetworkIsFull })?;
        self.outdated.extend(oldest.place.take().map(|(switch, _)| switch));
        Ok(())
    }

    fn update(
        &mut self,
        network: &Network,
        index: usize,
        sighting: &Sighting,
        is_needed: IsNeeded,
        now: Nanos,
    ) {
        let is_free = |name: &&String| {
            (1..=200).contains(&name.len())
                && network.node(name).is_none()
                && self.stations.iter().all(|station| station.name != **name)
        };
        let new_name = sighting.name.as_ref().filter(is_free);
        let station = &mut self.stations[index];
        if station.place != Some(sighting.place) || station.mac.seen != Some(sighting.mac) {
            self.outdated.extend(station.place.into_iter().chain([sighting.place]).map(|(switch, _)| switch));
            station.place = Some(sighting.place);
            station.mac.seen = Some(sighting.mac);
            station.last_change = Some(now);
        }
        station.last_seen = now;
        for &address in &sighting.addresses {
            station.see_address(address, sighting.is_claimed, now);
        }
        if sighting.description.is_some() {
            station.description.clone_from(&sighting.description);
        }
        let is_nameless = station.origin == Origin::Learned && station.name == default_name(sighting.mac);
        if let Some(name) = new_name.filter(|_| is_nameless && !is_needed(&station.name)) {
            station.name.clone_from(name);
        }
    }

    /// No other learned station has the sighting's MAC address, or an IP address that it has claimed.
    fn disown_others(&mut self, index: usize, sighting: &Sighting, now: Nanos) {
        let mut claimed = sighting.addresses.clone();
        claimed.retain(|&address| sighting.is_claimed && self.stations[index].has(address));
        for (_, other) in self.stations.iter_mut().enumerate().filter(|&(other, _)| other != index) {
            if other.origin != Origin::Learned {
                continue;
            }
            if other.mac.seen.take_if(|mac| *mac == sighting.mac).is_some() {
                self.outdated.extend(other.place.take().map(|(switch, _)| switch));
                continue;
            }
            for &address in &claimed {
                other.forget_address(address, now);
            }
        }
    }

    fn index(&mut self) {
        self.by_place = self.cabled.iter().map(|(&place, &index)| (place, vec![index])).collect();
        self.by_mac.clear();
        for (index, station) in self.stations.iter().enumerate() {
            if let Some(place) = station.place.filter(|_| station.origin != Origin::Cabled) {
                self.by_place.entry(place).or_default().push(index);
            }
            if let Some(mac) = station.mac.value() {
                self.by_mac.insert(mac, index);
            }
        }
    }
}

fn default_name(mac: Mac) -> String {
    format!("host-{}", hex::encode(mac.0))
}
