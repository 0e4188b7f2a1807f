//! The state file's `members` and `ports`. Timers are not kept: they start afresh, and so does the querier.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treegate_model::network::Network;
use treegate_wire::ip::Version;

use super::listener::Listener;
use super::members::SENDER_SLOTS;
use super::{Members, Membership, routers};
use crate::context::{Context, Time};

/// By group.
pub type Saved = BTreeMap<IpAddr, Group>;

/// By port.
#[derive(Default, Serialize, Deserialize)]
pub struct Group {
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    listeners: BTreeMap<String, Filter>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    senders: BTreeMap<String, IpAddr>,
    /// Those in any slot but the first, by slot.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    more_senders: BTreeMap<String, BTreeMap<u8, IpAddr>>,
}

/// By port.
pub type SavedPorts = BTreeMap<String, Port>;

/// What is known of an edge port: its VLANs, and whether a multicast router is behind it.
#[derive(Default, Serialize, Deserialize)]
pub struct Port {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    vlans: Vec<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    ipv4_router: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    ipv6_router: bool,
}

/// A listener's source filter (RFC 3376, Section 3).
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Filter {
    Include(Vec<IpAddr>),
    Exclude(Vec<IpAddr>),
}

impl Members {
    pub fn save(&self, network: &Network) -> Saved {
        let mut saved = Saved::new();
        for (&(group, place), listener) in &self.listeners {
            let filter = match listener.filter() {
                (true, sources) => Filter::Exclude(sources),
                (false, sources) => Filter::Include(sources),
            };
            saved.entry(group).or_default().listeners.insert(network.place_name(place), filter);
        }
        for (&((group, place), slot), sender) in &self.senders {
            let group = saved.entry(group).or_default();
            let port = network.place_name(place);
            match slot {
                0 => group.senders.insert(port, sender.source),
                _ => group.more_senders.entry(port).or_default().insert(slot, sender.source),
            };
        }
        saved
    }
}

impl Membership {
    pub fn save_ports(&self) -> SavedPorts {
        let network = &self.config.network;
        let mut saved = SavedPorts::new();
        for (&place, vlans) in self.querier.vlans.iter().filter(|(_, vlans)| !vlans.is_empty()) {
            saved.entry(network.place_name(place)).or_default().vlans =
                vlans.keys().map(ToString::to_string).collect();
        }
        for &(version, place) in self.learned_routers.keys() {
            let port = saved.entry(network.place_name(place)).or_default();
            match version {
                Version::V4 => port.ipv4_router = true,
                Version::V6 => port.ipv6_router = true,
            }
        }
        saved
    }

    pub fn restore(&mut self, groups: &Saved, ports: &SavedPorts, time: Time) {
        let quiet = &mut Context { time, ..Context::default() };
        for (&address, group) in groups {
            self.restore_group(address, group, quiet);
        }
        for (name, port) in ports {
            let Some(place) = self.config.network.place(name) else { continue };
            for vlan in port.vlans.iter().filter_map(|vlan| vlan.parse().ok()) {
                self.querier.note_vlan(place, vlan, quiet);
            }
            for (version, is_router) in [(Version::V4, port.ipv4_router), (Version::V6, port.ipv6_router)] {
                if is_router {
                    self.see_router((version, place), routers::USUAL_LIFETIME, name, quiet);
                }
            }
        }
        self.changed.clear();
        self.have_routers_changed = false;
    }

    fn restore_group(&mut self, address: IpAddr, group: &Group, quiet: &mut Context) {
        let until = Some(self.querier.deadlines(quiet.now()).membership);
        for (port, filter) in &group.listeners {
            let Some(place) = self.config.network.place(port) else { continue };
            let mut listener = Listener::default();
            match filter {
                Filter::Include(sources) => {
                    listener.sources.extend(sources.iter().map(|&source| (source, until)))
                }
                Filter::Exclude(sources) => {
                    listener.group_timer = until;
                    listener.sources.extend(sources.iter().map(|&source| (source, None)));
                }
            }
            self.put((address, place), listener, port, quiet);
        }
        let first = group.senders.iter().map(|(port, &source)| (port, 0, source));
        let more = group.more_senders.iter().flat_map(|(port, slots)| {
            slots.range(1..SENDER_SLOTS).map(move |(&slot, &source)| (port, slot, source))
        });
        for (port, slot, source) in first.chain(more) {
            if let Some(place) = self.config.network.place(port) {
                self.add_sender((address, place), slot, source, port, quiet);
            }
        }
    }
}
