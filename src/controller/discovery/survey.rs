//! What discovery knows, as a network to plan for and as a topology file.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::{Value, json};

use super::Discovery;
use super::cabling::Ends;
use super::hosts::Origin;
use crate::network::{LinkId, Nanos, Network, NodeId, Port, Switch};

/// The config's nodes and links keep their ids, and what was found follows them.
pub struct Survey {
    pub network: Network,
    /// Its cables that carry nothing.
    pub down: Vec<LinkId>,
}

impl Discovery {
    pub fn survey(&self) -> Survey {
        let (given, defaults) = (&self.config.network, &self.config.link_defaults);
        let mut links: Vec<_> = given.links().map(|link| given.link(link).clone()).collect();
        let mut chosen = self.one_cable_a_pair();
        for cable in links.chunks_mut(2) {
            let (from, to) = (cable[0].from, cable[0].to);
            if let Some(ends) = chosen.remove(&(from.min(to), from.max(to))) {
                cable.iter_mut().for_each(|link| link.port = ends[usize::from(link.from > link.to)].1);
            }
        }
        let stations = self.hosts.stations.iter().zip(given.switches().len()..);
        let found = stations.filter(|(station, _)| station.origin != Origin::Cabled);
        let found = found.filter_map(|(station, id)| Some([station.place?, (NodeId::new(id), Port(1))]));
        for [a, b] in chosen.into_values().chain(found) {
            links.extend([defaults.link(a.0, b.0, a.1), defaults.link(b.0, a.0, b.1)]);
        }
        let switches = given.switches().map(|switch| given.switch(switch).clone()).collect();
        let hosts = self.hosts.stations.iter().map(|station| station.host()).collect();
        let network = Network::new(switches, hosts).with_links(links);
        let trunks = network.cables().filter(|&link| network.is_trunk(link));
        let down =
            trunks.filter(|&link| !self.is_usable(network.far_end(link), network.far_end(link.reverse())));
        Survey { down: down.collect(), network }
    }

    /// A network has one link between two switches. Further cables are spares.
    fn one_cable_a_pair(&self) -> BTreeMap<(NodeId, NodeId), Ends> {
        let mut cables: Vec<_> = self.cabling.cables.iter().collect();
        cables.sort_by_key(|&(&[a, b], cable)| (self.is_usable(a, b), cable.is_in_config));
        cables.into_iter().map(|(&ends @ [a, b], _)| ((a.0, b.0), ends)).collect()
    }

    pub fn to_json(&self, now: Nanos) -> Value {
        let network = &self.config.network;
        let switches =
            network.switches().map(|id| json!({"name": network.name(id), "state": self.reach(id)}));
        let hosts = self.hosts.stations.iter().map(|station| {
            json!({
                "name": station.name,
                "at": station.place.map(|place| self.name(place)),
                "mac": station.mac.value(),
                "ip": station.ipv4.value(),
                "ipv6": station.ipv6.value(),
                "description": station.description,
                "in_config": station.origin != Origin::Learned,
            })
        });
        let links = self.cabling.cables.iter().map(|(&[a, b], cable)| {
            json!({
                "between": [self.name(a), self.name(b)],
                "up": self.is_usable(a, b),
                "confirmed": cable.is_confirmed,
                "in_config": cable.is_in_config,
            })
        });
        json!({
            "switches": switches.collect::<Value>(),
            "hosts": hosts.collect::<Value>(),
            "links": links.collect::<Value>(),
            "miscabling": self.miscabling(now),
        })
    }

    /// The config's cables that no probe has crossed.
    pub fn missing(&self) -> impl Iterator<Item = String> {
        let cables = self.cabling.cables.iter().filter(|(_, cable)| !cable.is_confirmed);
        cables.map(|(&[a, b], _)| format!("no probe crossed the link {} - {}", self.name(a), self.name(b)))
    }

    /// A topology file with the cables that probes have crossed.
    pub fn to_yaml(&self) -> String {
        let (network, quoted) = (&self.config.network, |text: &str| Value::from(text));
        let mut text = "switches:\n".to_owned();
        for switch in network.switches().map(|id| network.switch(id)) {
            let (name, address) = (quoted(&switch.name), quoted(&switch.address));
            let (id, target) = (switch.device_id, target_keys(switch));
            _ = writeln!(text, "  - {{name: {name}, address: {address}, device_id: {id}, {target}}}");
        }
        let (mut hosts, mut links) = (String::new(), String::new());
        let cables =
            self.one_cable_a_pair().into_values().filter(|ends| self.cabling.cables[ends].is_confirmed);
        cables.for_each(|[a, b]| {
            _ = writeln!(links, "  - [{}, {}]", quoted(&self.name(a)), quoted(&self.name(b)))
        });
        // A config gives each address to one host, whatever the hosts themselves think.
        let mut taken = rustc_hash::FxHashSet::default();
        for station in &self.hosts.stations {
            let mut fields = format!("name: {}", quoted(&station.name));
            let addresses = [
                ("mac", station.mac.value().map(|mac| mac.to_string())),
                ("ip", station.ipv4.value().map(|ip| ip.to_string())),
                ("ipv6", station.ipv6.value().map(|ip| ip.to_string())),
            ];
            for (key, address) in addresses {
                let address = address.filter(|address| taken.insert(address.clone()));
                address.iter().for_each(|address| _ = write!(fields, ", {key}: {}", quoted(address)));
            }
            let comment = station.description.as_ref().map(|text| format!("  # {text}")).unwrap_or_default();
            _ = writeln!(hosts, "  - {{{fields}}}{comment}");
            if let Some(place) = station.place {
                _ = writeln!(links, "  - [{}, {}]", quoted(&station.name), quoted(&self.name(place)));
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

/// As they stand in a config.
fn target_keys(switch: &Switch) -> String {
    let Some(chip) = switch.target.chip() else { return format!("cpu_port: {}", switch.cpu_port) };
    let ports = chip.ports.iter().map(|(port, device_port)| (port.to_string(), device_port.0));
    let mut keys = json!({
        "packing": format!("{:?}", chip.packing).to_lowercase(),
        "ports": Value::from_iter(ports),
        "recirculation": Value::from_iter(chip.recirculation.iter().map(|port| port.0)),
        "synchronized": chip.is_synchronized,
    });
    if let Some(path) = chip.pipeline.as_ref().and_then(|path| std::path::absolute(path).ok()) {
        keys["pipeline"] = path.to_string_lossy().into();
    }
    format!("cpu_port: {}, target: {}, tofino: {keys}", chip.cpu_port, chip.generation.name())
}
