//! What a device says of itself that its configuration has to fit: its bridge's name, its ports' numbers, its limits.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use treegate_device::dot1q::Bridge;
use treegate_model::network::{Dot1q, Nanos, Port};
use treegate_wire::Mac;

use crate::xml::Element;

/// What treegate writes as `supported-cycle-max` where the model needs one, and the device has none. Limits beside
/// this value are therefore its own, and no device's.
pub const OWN_LONGEST_CYCLE: Nanos = Nanos::HOUR;

/// All of one device's.
pub struct Facts {
    pub bridge_name: String,
    pub bridge_address: Mac,
    pub component_name: String,
    pub ports: BTreeMap<Port, PortFacts>,
    /// Of the stream gates.
    pub gate_limits: Option<Limits>,
    pub most_meters: Option<u32>,
    /// The VLANs that have treegate's name, and the others.
    pub own_vlans: Vec<String>,
    pub foreign_vlans: Vec<String>,
}

/// One port's.
#[derive(Clone, Default)]
pub struct PortFacts {
    /// What the filtering database calls it.
    pub number: u32,
    /// For a file.
    pub description: Option<String>,
    pub limits: Option<Limits>,
    pub traffic_classes: Option<u8>,
    /// That of its gate control list, in PTP time.
    pub base_time: Option<Nanos>,
}

/// What a gate control list may be like.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub entries: Option<usize>,
    pub cycle: Option<Nanos>,
    pub interval: Option<u32>,
}

/// Marks a VLAN that treegate has made.
pub const VLAN_NAME: &str = "treegate";

impl Facts {
    /// For a file, whose device is not known.
    pub fn assumed(node: &Dot1q, bridge: &Bridge, describe: impl Fn(Port) -> String) -> Self {
        let digest = Sha256::digest(&node.name);
        let port = |&port: &Port| {
            (
                port,
                PortFacts {
                    number: port.0.into(),
                    description: Some(describe(port)),
                    ..PortFacts::default()
                },
            )
        };
        Self {
            // `name-type` has up to 32 characters.
            bridge_name: node.name.chars().take(32).collect(),
            bridge_address: Mac([0x02, digest[0], digest[1], digest[2], digest[3], digest[4]]),
            component_name: "relay".to_owned(),
            ports: bridge.ports.keys().map(port).collect(),
            gate_limits: None,
            most_meters: None,
            own_vlans: Vec::new(),
            foreign_vlans: Vec::new(),
        }
    }

    /// From the answer to a `<get>`. The error is for the user.
    pub fn read(node: &Dot1q, bridge: &Bridge, data: &Element) -> Result<Self, String> {
        let mut facts = Self::assumed(node, bridge, |_| String::new());
        let mut owner = "";
        for (&port, own) in &mut facts.ports {
            let name = node.interface(port)?;
            // Before RFC 8343, an interface's state was in a tree of its own.
            let lists = ["interfaces", "interfaces-state"].map(|list| data.at(list));
            let mut found = lists
                .into_iter()
                .flat_map(|list| list.all("interface"))
                .filter(|one| one.at("name").text == name);
            let interface = found.next().ok_or_else(|| {
                format!("it has no interface {name} for port {port}; name it with `netconf.interfaces`")
            })?;
            let places = ["bridge-port/gate-parameter-table", "gate-parameter-table", "gate-parameters"];
            let gates = places.map(|place| interface.at(place));
            let classes = "bridge-port/traffic-class/traffic-class-table/number-of-traffic-classes";
            *own = PortFacts {
                number: interface.value("bridge-port/port-number").unwrap_or(own.number),
                description: None,
                limits: gates.into_iter().find_map(Limits::read),
                traffic_classes: interface.value(classes),
                base_time: gates.into_iter().find_map(|table| time(table.at("admin-base-time"))),
            };
            owner = owner.max(&interface.at("bridge-port/bridge-name").text);
        }
        let bridges = data.at("bridges");
        if let Some(found) =
            bridges.all("bridge").find(|one| one.at("name").text == owner).or(bridges.child("bridge"))
        {
            let component = found.at("component");
            facts.bridge_name = found.at("name").text.clone();
            facts.bridge_address = mac(&found.at("address").text).unwrap_or(facts.bridge_address);
            facts.component_name = component.value("name").unwrap_or(facts.component_name);
            facts.gate_limits = Limits::read(component.at("stream-gates"));
            facts.most_meters = component.value("flow-meters/max-flow-meter-instances");
            for vlan in component.at("bridge-vlan").all("vlan") {
                let list = if vlan.at("name").text == VLAN_NAME {
                    &mut facts.own_vlans
                } else {
                    &mut facts.foreign_vlans
                };
                list.push(vlan.at("vid").text.clone());
            }
        }
        Ok(facts)
    }
}

impl Limits {
    /// `None` if the device states none.
    fn read(table: &Element) -> Option<Self> {
        let fraction = |part: &str| table.at("supported-cycle-max").value::<u32>(part).map(i64::from);
        let cycle = fraction("numerator").zip(fraction("denominator"));
        let limits = Self {
            entries: table.value("supported-list-max"),
            cycle: cycle
                .and_then(|(numerator, denominator)| (numerator * 1_000_000_000).checked_div(denominator))
                .map(Nanos),
            interval: table.value("supported-interval-max").filter(|&longest| longest > 0),
        };
        let is_stated = limits != Self { entries: None, cycle: None, interval: None };
        (is_stated && limits.cycle != Some(OWN_LONGEST_CYCLE)).then_some(limits)
    }
}

fn time(element: &Element) -> Option<Nanos> {
    let part: u32 = element.value("nanoseconds").or(element.value("fractional-seconds"))?;
    element.value::<i64>("seconds")?.checked_mul(1_000_000_000)?.checked_add(part.into()).map(Nanos)
}

/// As the IEEE or the IETF spells it.
pub fn mac(text: &str) -> Option<Mac> {
    text.replace('-', ":").parse().ok()
}
