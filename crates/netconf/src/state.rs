//! What a device reports: its ports, its LLDP neighbours, its clock and its counters.

use treegate_device::counters::Traffic;
use treegate_device::dot1q::{Bridge, FilterCounts, Neighbour, PortStatus, Reading, Status, Synchronization};
use treegate_model::network::{Dot1q, Nanos, Port, Rate};

use crate::facts::mac;
use crate::xml::Element;

/// The modules of IEEE 1588e, with its two sets of terms, and RFC 8575.
pub const PTP_MODULES: [&str; 4] = ["ieee1588-ptp-tt", "ieee1588-ptp-ms", "ieee1588-ptp", "ietf-ptp"];

fn interfaces<'a>(node: &'a Dot1q, data: &'a Element) -> impl Iterator<Item = (Port, &'a Element)> {
    let all = data.at("interfaces").all("interface").chain(data.at("interfaces-state").all("interface"));
    all.filter_map(|interface| Some((node.port(&interface.at("name").text)?, interface)))
}

pub fn status(node: &Dot1q, data: &Element) -> Status {
    let lldp = data.at("lldp");
    let mut status = Status { chassis: lldp.value("local-system-data/chassis-id"), ..Status::default() };
    for (port, interface) in interfaces(node, data) {
        let own: &mut PortStatus = status.ports.entry(port).or_default();
        own.is_up = match &*interface.at("oper-status").text {
            "up" => Some(true),
            "" | "unknown" => own.is_up,
            _ => Some(false),
        };
        own.rate = interface.value("speed").filter(|&rate| rate > 0).map(Rate).or(own.rate);
    }
    for agent in lldp.all("port") {
        if let Some(own) = node.port(&agent.at("name").text).and_then(|port| status.ports.get_mut(&port)) {
            own.neighbours.extend(agent.all("remote-systems-data").map(neighbour));
        }
    }
    status
}

fn neighbour(remote: &Element) -> Neighbour {
    let chassis = remote.at("chassis-id").text.clone();
    let port = remote.at("port-id").text.clone();
    let address = mac(&port).or(mac(&chassis));
    // Where a port's ID is its address, as with lldpd, its description is its name.
    let port = if mac(&port).is_some() { remote.value("port-desc").unwrap_or(port) } else { port };
    Neighbour { chassis, port, system_name: remote.value("system-name"), mac: address }
}

/// That of its first PTP instance.
pub fn synchronization(data: &Element) -> Result<Synchronization, String> {
    let ptp = data.at("ptp");
    let instance = ptp
        .at("instances")
        .child("instance")
        .or(ptp.child("instance-list"))
        .ok_or("it has no PTP instance")?;
    let current = instance.at("current-ds");
    let offset = current.value::<i64>("offset-from-time-transmitter").or(current.value("offset-from-master"));
    let offset = match current.value::<u16>("steps-removed") {
        Some(0) => None,
        // A `time-interval` has 16 bits for parts of a nanosecond.
        _ => Some(Nanos(offset.ok_or("its PTP instance does not say how far off it is")? >> 16)),
    };
    let identity: Option<String> = instance.value("parent-ds/grandmaster-identity");
    // As `ptp4l` has it. RFC 8575 has it in base64, which cannot be compared with that.
    let identity =
        identity.filter(|text| text.contains('-')).map(|text| text.replace('-', "").to_lowercase());
    Ok(Synchronization { grandmaster: identity, offset })
}

pub fn counters(node: &Dot1q, installed: &Bridge, data: &Element) -> Reading {
    let mut reading = Reading::default();
    for (port, interface) in interfaces(node, data) {
        let count = |name: String| interface.at("statistics").value(&name).unwrap_or(0u64);
        let traffic = |way| Traffic {
            packets: ["unicast", "multicast", "broadcast"]
                .map(|kind| count(format!("{way}-{kind}-pkts")))
                .into_iter()
                .fold(0, u64::saturating_add),
            bytes: count(format!("{way}-octets")),
        };
        reading.ports.insert(port, ["in", "out"].map(traffic));
    }
    for filter in data.at("bridges/bridge/component/stream-filters").all("stream-filter-instance-table") {
        let rule = filter
            .value::<usize>("stream-handle")
            .and_then(|handle| installed.streams.get(handle.checked_sub(1)?));
        let Some((rule, port)) = rule.and_then(|rule| Some((rule, rule.ingress?))) else { continue };
        let Some(matching) = filter.value::<u64>("matching-frames-count") else { continue };
        let refused = ["not-passing-sdu-count", "not-passing-frames-count", "red-frames-count"]
            .map(|name| filter.value(name).unwrap_or(0));
        let frames =
            [refused.into_iter().fold(matching, u64::saturating_sub), refused[0], refused[1], refused[2]];
        reading.filters.push(FilterCounts { port, mac: rule.mac, vlan: rule.vlan, frames });
    }
    reading
}
