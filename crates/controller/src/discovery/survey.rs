//! What discovery knows, as a network to plan for and as a topology file.

use std::collections::BTreeSet;
use std::fmt::Write;

use serde_json::Value;
use treegate_model::network::{ForeignBridge, Link, LinkId, Nanos, Network, NodeId, Port};

use super::cabling::{Cable, Ends};
use super::station::Origin;
use super::{Discovery, cabling};
use crate::views::types;

/// The config's nodes and links keep their ids, and what was found follows them.
pub struct Survey {
    pub network: Network,
    /// Its cables that carry nothing.
    pub down: Vec<LinkId>,
}

impl Discovery {
    pub fn survey(&self) -> Survey {
        let given = &self.config.network;
        let defaults = &self.config.link_defaults;
        let (mut links, mut found) = self.given_links();
        let mut guests = Vec::new();
        let node = |station: usize| NodeId::new(given.switches().len() + station);
        for (index, station) in self.hosts.stations.iter().enumerate() {
            let Some(place) = station.place.filter(|_| station.origin != Origin::Cabled) else { continue };
            match self.hosts.port_station(place).filter(|&first| first != index) {
                Some(first) => guests.push([index, first].map(node)),
                None => found.push([place, (node(index), Port(1))]),
            }
        }
        for [a, b] in found {
            links.extend([defaults.link(a.0, b.0, a.1), defaults.link(b.0, a.0, b.1)]);
        }
        for link in &mut links {
            if given.is_switch(link.from)
                && self.cabling.at((link.from, link.port)).is_some_and(Cable::has_bridge)
            {
                link.bridge.get_or_insert(ForeignBridge::Unknown);
            }
        }
        let switches = given.switches().map(|switch| given.switch(switch).clone()).collect();
        let hosts = self.hosts.stations.iter().map(|station| station.host()).collect();
        let mut network = Network::new(switches, hosts).with_links(links);
        for [guest, port_host] in guests {
            network.add_guest(guest, port_host);
        }
        let trunks = network.cables().filter(|&link| network.is_trunk(link));
        let down =
            trunks.filter(|&link| !self.is_usable(network.far_end(link), network.far_end(link.reverse())));
        Survey { down: down.collect(), network }
    }

    /// The config's links, and the other cables that were found. Such a cable takes the place of a link between
    /// the same switches that no probe has crossed, and so gets its rate and its streams.
    fn given_links(&self) -> (Vec<Link>, Vec<Ends>) {
        let given = &self.config.network;
        let mut links: Vec<_> = given.links().map(|link| given.link(link).clone()).collect();
        let cables = &self.cabling.cables;
        let mut found: BTreeSet<Ends> =
            cables.iter().filter(|(_, cable)| !cable.is_in_config).map(|(&ends, _)| ends).collect();
        for id in given.cables().filter(|&link| given.is_trunk(link)) {
            let [a, b] = cabling::ends(given.far_end(id), given.far_end(id.reverse()));
            if cables.get(&[a, b]).is_some_and(|cable| cable.is_confirmed || cable.down_since.is_none()) {
                continue;
            }
            let Some(ends) = found.iter().copied().find(|ends| [ends[0].0, ends[1].0] == [a.0, b.0]) else {
                continue;
            };
            found.remove(&ends);
            for link in [id, id.reverse()] {
                let link = &mut links[link.index()];
                link.port = ends[usize::from(link.from > link.to)].1;
            }
        }
        (links, found.into_iter().collect())
    }

    pub fn found(&self, now: Nanos) -> types::Found {
        let network = &self.config.network;
        let switches = network
            .switches()
            .map(|id| types::SwitchState { name: network.name(id).to_owned(), state: self.reach(id) });
        let hosts = self.hosts.stations.iter().map(|station| types::Host {
            name: station.name.clone(),
            at: station.place.map(|place| self.name(place)),
            mac: station.mac.value(),
            ip: station.ipv4.value(),
            ipv6: station.ipv6.value(),
            description: station.description.clone(),
            in_config: station.origin != Origin::Learned,
        });
        let links = self.cabling.cables.iter().map(|(&[a, b], cable)| types::Link {
            between: [self.name(a), self.name(b)],
            up: self.is_usable(a, b),
            confirmed: cable.is_confirmed,
            in_config: cable.is_in_config,
        });
        types::Found {
            switches: switches.collect(),
            hosts: hosts.collect(),
            links: links.collect(),
            miscabling: self.miscabling(now),
        }
    }

    /// The config's cables that no probe has crossed.
    pub fn missing(&self) -> impl Iterator<Item = String> {
        let cables = self.cabling.cables.iter().filter(|(_, cable)| !cable.is_believed());
        cables.map(|(&[a, b], cable)| {
            let lack = if cable.is_probed { "no probe crossed" } else { "neither end has seen" };
            format!("{lack} the link {} - {}", self.name(a), self.name(b))
        })
    }

    /// A topology file with the cables that probes have crossed.
    pub fn to_yaml(&self) -> String {
        let network = &self.config.network;
        let quoted = |text: &str| Value::from(text);
        let mut text = "switches:\n".to_owned();
        for switch in network.switches().map(|id| network.switch(id)) {
            let name = quoted(&switch.name);
            let address = quoted(&switch.address);
            let id = switch.device_id;
            let target = switch.target_keys();
            _ = writeln!(text, "  - {{name: {name}, address: {address}, device_id: {id}, {target}}}");
        }
        let mut hosts = String::new();
        let mut links = String::new();
        for (&[a, b], cable) in self.cabling.cables.iter().filter(|(_, cable)| cable.is_believed()) {
            let ends = format!("[{}, {}]", quoted(&self.name(a)), quoted(&self.name(b)));
            _ = match cable.has_bridge() {
                true => writeln!(links, "  - {{between: {ends}, bridge: unknown}}"),
                false => writeln!(links, "  - {ends}"),
            };
        }
        // A config gives each address to one host, whatever the hosts themselves think.
        let mut taken = rustc_hash::FxHashSet::default();
        for (index, station) in self.hosts.stations.iter().enumerate() {
            let mut fields = format!("name: {}", quoted(&station.name));
            let subnet = station.subnet;
            let addresses = [
                ("mac", station.mac.value().map(|mac| mac.to_string()), None),
                ("ip", station.ipv4.value().map(|ip| ip.to_string()), subnet.ipv4_prefix_length),
                ("ipv6", station.ipv6.value().map(|ip| ip.to_string()), subnet.ipv6_prefix_length),
            ];
            for (key, address, prefix_length) in addresses {
                if let Some(address) = address.filter(|address| taken.insert(address.clone())) {
                    let suffix = prefix_length.map(|length| format!("/{length}")).unwrap_or_default();
                    _ = write!(fields, ", {key}: {}", quoted(&(address + &suffix)));
                }
            }
            if let Some(gateway) = subnet.gateway {
                _ = write!(fields, ", gateway: {}", quoted(&gateway.to_string()));
            }
            if let Some(router) = station.bier {
                let bift_id =
                    router.first_bift_id.map(|id| format!(", bift_id: {}", id.0)).unwrap_or_default();
                _ = write!(
                    fields,
                    ", bier: {{bfr_id: {}, nibble: {}{bift_id}}}",
                    router.bfr_id, router.nibble
                );
            }
            if let Some(device) = &station.device {
                _ = write!(fields, ", {}", device.target_keys());
                if !device.address.is_empty() {
                    _ = write!(fields, ", address: {}", quoted(&device.address));
                }
            }
            let comment = station.description.as_ref().map(|text| format!("  # {text}")).unwrap_or_default();
            _ = writeln!(hosts, "  - {{{fields}}}{comment}");
            let Some(place) = station.place else { continue };
            let link = format!("[{}, {}]", quoted(&station.name), quoted(&self.name(place)));
            if self.hosts.port_station(place) == Some(index) {
                _ = writeln!(links, "  - {link}");
            } else {
                _ = writeln!(
                    links,
                    "  # {link}: a port has one link, and `run` finds its other devices again"
                );
            }
        }
        for (key, lines) in
            [("hosts", hosts), ("links", links)].into_iter().filter(|(_, lines)| !lines.is_empty())
        {
            _ = write!(text, "{key}:\n{lines}");
        }
        text
    }
}
