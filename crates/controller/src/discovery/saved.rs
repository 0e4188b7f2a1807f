//! The state file's `topology`: what was found, by names. Ports are written as in a config.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};
use treegate_model::network::{Nanos, Place};
use treegate_wire::Mac;

use super::station::Origin;
use super::{Discovery, IsNeeded, Reach, cabling};

/// The switches, links and hosts as the state file keeps them.
#[derive(Default, Serialize, Deserialize)]
pub struct Saved {
    switches_down: Vec<String>,
    links: Vec<Link>,
    hosts: Vec<Host>,
}

/// A link between two switches' ports.
#[derive(Serialize, Deserialize)]
struct Link {
    between: [String; 2],
    up: bool,
    confirmed: bool,
}

/// Only what was seen, so that a change to the config still counts.
#[derive(Serialize, Deserialize)]
struct Host {
    name: String,
    at: Option<String>,
    mac: Option<Mac>,
    ip: Option<Ipv4Addr>,
    ipv6: Option<Ipv6Addr>,
    description: Option<String>,
}

impl Discovery {
    pub fn save(&self) -> Saved {
        let network = &self.config.network;
        let down = network.switches().filter(|&switch| self.reach(switch) == Reach::Down);
        let links = self.cabling.cables.iter().map(|(ends, cable)| Link {
            between: ends.map(|end| self.name(end)),
            up: cable.down_since.is_none(),
            confirmed: cable.is_confirmed,
        });
        let seen = self.hosts.stations.iter().filter(|s| s.mac.seen.is_some() || s.origin == Origin::Learned);
        let hosts = seen.map(|station| Host {
            name: station.name.clone(),
            at: station.place.map(|place| self.name(place)),
            mac: station.mac.seen,
            ip: station.ipv4.seen,
            ipv6: station.ipv6.seen,
            description: station.description.clone(),
        });
        Saved {
            switches_down: down.map(|switch| network.name(switch).to_owned()).collect(),
            links: links.collect(),
            hosts: hosts.collect(),
        }
    }

    /// Takes over whatever the config does not contradict.
    pub fn restore(&mut self, saved: &Saved, is_needed: IsNeeded, now: Nanos) {
        let config = self.config.clone();
        let network = &config.network;
        let settings = &config.controller;
        for switch in network.switches().filter(|&id| saved.switches_down.contains(&network.switch(id).name))
        {
            self.reach[switch.index()] = Reach::Down;
        }
        for link in &saved.links {
            let [Some(a), Some(b)] = link.between.each_ref().map(|end| network.place(end)) else { continue };
            let ends = cabling::ends(a, b);
            let is_open = |end: &Place| end.1 <= settings.highest_port && self.hosts.at(*end).is_none();
            let is_found = link.confirmed && a.0 != b.0 && ends.iter().all(is_open);
            if self.cabling.cables.contains_key(&ends) || is_found {
                let cable = self.cabling.lay(network, ends);
                (cable.is_confirmed, cable.down_since) = (link.confirmed, (!link.up).then_some(now));
            }
        }
        for host in saved.hosts.iter().filter(|_| settings.learn_hosts) {
            let place = host.at.as_ref().and_then(|at| network.place(at));
            let is_second_link = |place| self.hosts.at(place).is_some_and(|host| host.place != Some(place));
            let free = place.filter(|&place| !is_second_link(place) && self.cabling.at(place).is_none());
            let Some(station) = self.hosts.recall(network, &host.name, host.mac) else { continue };
            match station.origin {
                Origin::Cabled if station.place != place => continue,
                Origin::Cabled => {}
                _ => station.place = free,
            }
            station.mac.seen = host.mac;
            station.ipv4.seen = host.ip;
            station.ipv6.seen = host.ipv6;
            station.last_seen = now;
            station.description.clone_from(&host.description);
        }
        self.hosts.tidy(is_needed);
    }
}
