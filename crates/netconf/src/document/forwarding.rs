//! The filtering database and the VLANs (IEEE 802.1Q, 8.8).
//!
//! Other traffic is in the default VLAN, which has only the ports of the spanning tree. A stream's VLAN has the ports
//! that its streams take.

use std::collections::{BTreeMap, BTreeSet};

use treegate_device::dot1q::StreamRule;
use treegate_model::network::{DEFAULT_VLAN, Port};
use treegate_wire::Mac;

use super::Builder;
use crate::facts::VLAN_NAME;
use crate::tree::{Node, Rule, container, entry, leaf};
use crate::xml::Element;

/// Its VLANs neither learn nor flood, and no spanning tree blocks them (8.9).
const TRAFFIC_ENGINEERING_MSTID: u16 = 0xffe;

/// The VLAN that the bridge forwards a stream in. The second copy of `frer` gets its own on the way out.
fn vlan_of(rule: &StreamRule) -> u16 {
    match (&rule.frer, rule.matched) {
        (Some(frer), _) if frer.is_generated => frer.vlan,
        (_, Some(pattern)) => pattern.vlan.unwrap_or(DEFAULT_VLAN),
        (_, None) => rule.vlan,
    }
    .max(DEFAULT_VLAN)
}

impl Builder<'_> {
    /// The children of the bridge's component. Each VLAN has the database of its own number.
    pub(super) fn forwarding(&self) -> Vec<Node> {
        let bridge = self.bridge;
        let mut addresses: BTreeMap<(u16, Mac), BTreeSet<Port>> = BTreeMap::new();
        addresses.extend(bridge.unicast.iter().map(|(&mac, &port)| ((DEFAULT_VLAN, mac), [port].into())));
        addresses.extend(bridge.reserved.iter().map(|&mac| ((DEFAULT_VLAN, mac), BTreeSet::new())));
        let flooding = bridge.ports.iter().filter(|(_, port)| port.floods).map(|(&port, _)| port);
        let mut members: BTreeMap<u16, BTreeSet<Port>> = [(DEFAULT_VLAN, flooding.collect())].into();
        for rule in &bridge.streams {
            let vlan = vlan_of(rule);
            // The group of a `match` has other frames too, so it is flooded.
            if rule.matched.is_none() || !rule.destination.is_group() {
                addresses.entry((vlan, rule.destination)).or_default().extend(&rule.egress);
            }
            if vlan != DEFAULT_VLAN {
                members.entry(vlan).or_default().extend(rule.egress.iter().chain(&rule.ingress));
            }
        }

        let numbers: BTreeSet<String> =
            self.facts.ports.values().map(|port| port.number.to_string()).collect();
        let is_on_our_ports = move |other: &Element| {
            other.at("entry-type").text == "static"
                && other.all("port-map").all(|map| numbers.contains(&map.at("port-ref").text))
        };
        let database = container(
            "filtering-database",
            addresses.iter().map(|(&key, ports)| self.filtering_entry(key, ports)),
        )
        .with(members.iter().map(|(&vlan, ports)| self.registration(vlan, ports)))
        .owning("filtering-entry", &["database-id", "vids", "address"], is_on_our_ports)
        .owning("vlan-registration-entry", &["database-id", "vids"], self.is_in_own_vlan("vids"));

        let stream_vlans = || members.keys().copied().filter(|&vlan| vlan != DEFAULT_VLAN);
        let is_own = |vlan: &u16| !self.facts.foreign_vlans.contains(&vlan.to_string());
        let names = stream_vlans()
            .filter(is_own)
            .map(|vlan| entry("vlan", [leaf("vid", vlan)]).with([leaf("name", VLAN_NAME)]));
        // Off the spanning tree, a frame to an unknown address could go round for ever.
        let may_loop = |vlan: &u16| members[vlan].iter().any(|port| !bridge.ports[port].floods);
        let databases = stream_vlans()
            .filter(may_loop)
            .map(|vlan| entry("vid-to-fid", [leaf("vid", vlan)]).with([leaf("fid", vlan)]));
        let instances = stream_vlans().filter(may_loop).map(|vlan| {
            entry("fid-to-mstid", [leaf("fid", vlan)]).with([leaf("mstid", TRAFFIC_ENGINEERING_MSTID)])
        });
        let vlans = container("bridge-vlan", names.chain(databases))
            .owning("vlan", &["vid"], self.is_in_own_vlan("vid"))
            .owning("vid-to-fid", &["vid"], self.is_in_own_vlan("vid"));
        vec![
            database,
            vlans,
            container("bridge-mst", instances).owning("fid-to-mstid", &["fid"], self.is_in_own_vlan("fid")),
        ]
    }

    fn is_in_own_vlan(&self, key: &'static str) -> impl Fn(&Element) -> bool + 'static {
        let own = self.facts.own_vlans.clone();
        move |other| own.contains(&other.at(key).text)
    }

    fn port_map(&self, port: Port, setting: Node) -> Node {
        entry("port-map", [leaf("port-ref", self.facts.ports[&port].number)]).with([setting])
    }

    fn filtering_entry(&self, (vlan, mac): (u16, Mac), forwarding: &BTreeSet<Port>) -> Node {
        let maps = self.bridge.ports.keys().map(|&port| {
            let control = if forwarding.contains(&port) { "forward" } else { "filter" };
            self.port_map(port, container("static-filtering-entries", [leaf("control-element", control)]))
        });
        entry(
            "filtering-entry",
            [leaf("database-id", vlan), leaf("vids", vlan.to_string()), leaf("address", mac)],
        )
        .with([leaf("entry-type", "static")])
        .with(maps)
        .ruled(Rule::Replace)
    }

    /// It says nothing of ports that the config lacks, such as one for management.
    fn registration(&self, vlan: u16, members: &BTreeSet<Port>) -> Node {
        let tagging = if vlan == DEFAULT_VLAN { "untagged" } else { "tagged" };
        // A VLAN that someone else has made may carry more than streams.
        let is_shared = self.facts.foreign_vlans.contains(&vlan.to_string()) && vlan != DEFAULT_VLAN;
        let ports = self.bridge.ports.keys().filter(|port| !is_shared || members.contains(port));
        let maps = ports.map(|&port| {
            let control = if members.contains(&port) { "fixed-new-ignored" } else { "forbidden" };
            let settings = [leaf("registrar-admin-control", control), leaf("vlan-transmitted", tagging)];
            self.port_map(port, container("static-vlan-registration-entries", settings))
        });
        entry("vlan-registration-entry", [leaf("database-id", vlan), leaf("vids", vlan.to_string())])
            .with([leaf("entry-type", "static")])
            .with(maps)
    }
}
