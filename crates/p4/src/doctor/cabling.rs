//! Sends a probe out of each port, and compares where it arrives with the config's links.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use treegate_device::agent::Urgency;
use treegate_model::network::{Network, NodeId, Place, Port};
use treegate_system::clock::wall_time;
use treegate_wire::ethernet::{self, Frame, OWN_MAC, ether_type};
use treegate_wire::lldp;
use treegate_wire::lldp::Advertisement;

use super::equipment;
use super::switch_under_test::SwitchUnderTest;
use treegate_device::finding::{Check, Finding};

/// Probes are sent again until all that are expected have come, or for this many rounds.
const MOST_ROUNDS: usize = 8;
const ROUND: Duration = Duration::from_millis(250);
/// A local OUI and a subtype.
const OUI_AND_SUBTYPE: [u8; 4] = [2, 0, 0, 0xd0];

/// For each port that a probe has left by, where it has arrived.
type Arrivals = BTreeMap<Place, Place>;

pub async fn check(network: &Network, all_tested: &mut [SwitchUnderTest]) {
    let in_contact: BTreeSet<NodeId> =
        all_tested.iter().filter(|one| one.contact.is_some()).map(|one| one.id).collect();
    let trunks = network.links().map(|id| network.link(id));
    let trunks = trunks.filter(|link| in_contact.contains(&link.from) && in_contact.contains(&link.to));
    let expected: Vec<Place> = trunks.map(|link| (link.from, link.port)).collect();
    // The time tells these probes from any of an earlier run.
    let mark = [&OUI_AND_SUBTYPE[..], &wall_time().0.to_be_bytes()].concat();

    let mut arrivals = Arrivals::new();
    for _ in 0..MOST_ROUNDS {
        for tested in &*all_tested {
            send_probes(network, tested, &mark);
        }
        tokio::time::sleep(ROUND).await;
        for tested in &*all_tested {
            for (port, frame) in tested.contact.iter().flat_map(|contact| contact.packet_ins.try_iter()) {
                arrivals.extend(origin(network, &frame, &mark).map(|origin| (origin, (tested.id, port))));
            }
        }
        if expected.iter().all(|place| arrivals.contains_key(place)) {
            break;
        }
    }
    for tested in all_tested.iter_mut().filter(|tested| tested.contact.is_some()) {
        tested.findings.extend(judge(network, tested.id, &arrivals, &in_contact));
    }
}

/// Those with links, and any others that are up.
fn probed_ports(network: &Network, switch: NodeId) -> BTreeSet<Port> {
    let linked = network.outgoing(switch).iter().map(|&link| network.link(link).port);
    linked.chain(equipment::of(network.switch(switch)).enabled_ports()).collect()
}

/// A probe is LLDP with a TTL of 0, so a host that hears it keeps nothing.
fn send_probes(network: &Network, tested: &SwitchUnderTest, mark: &[u8]) {
    let Some(contact) = &tested.contact else { return };
    for port in probed_ports(network, tested.id) {
        let advertisement = lldp::emit(network.name(tested.id), &port.to_string(), 0, mark);
        let frame = ethernet::frame(lldp::THROUGH_BRIDGES, OWN_MAC, ether_type::LLDP, &advertisement);
        contact.primary.outlet().send(port, frame, Urgency::Urgent);
    }
}

fn origin(network: &Network, frame: &[u8], mark: &[u8]) -> Option<Place> {
    let frame = Frame::parse(frame).ok().filter(|frame| frame.ether_type == ether_type::LLDP)?;
    let probe = Advertisement::parse(frame.payload).ok().filter(|probe| probe.organizational == [mark])?;
    Some((network.node(&probe.chassis)?, Port(probe.port.parse().ok()?)))
}

fn judge(
    network: &Network,
    switch: NodeId,
    arrivals: &Arrivals,
    in_contact: &BTreeSet<NodeId>,
) -> Vec<Finding> {
    let name = |(node, port): Place| {
        let switch = network.switch(node);
        equipment::of(switch).name_unmapped(switch, port).unwrap_or_else(|| network.place_name((node, port)))
    };
    let remedy = equipment::of(network.switch(switch)).cabling_advice();
    let mut findings = Vec::new();
    let mut unheard = BTreeSet::new();
    let mut confirmed = 0;
    for port in probed_ports(network, switch) {
        let planned = network.link_at(switch, port).map(|link| network.far_end(link));
        match (arrivals.get(&(switch, port)).copied(), planned) {
            (Some(found), Some(planned)) if found == planned => confirmed += 1,
            (Some(found), Some(planned)) => {
                let planned = if network.is_switch(planned.0) {
                    name(planned)
                } else {
                    network.name(planned.0).to_owned()
                };
                let detail = format!("port {port} leads to {}, and the config says {planned}", name(found));
                findings.push(Check::Cabling.failed(detail).advise(remedy));
            }
            (Some(found), None) => {
                findings.push(Check::Cabling.warning(format!(
                    "port {port} leads to {}, which is no link of the config",
                    name(found)
                )));
            }
            (None, Some(planned)) if in_contact.contains(&planned.0) => {
                let detail = format!("nothing that leaves port {port} reaches {}", name(planned));
                findings.push(
                    Check::Cabling
                        .failed(detail)
                        .advise("see whether both ports are up; `treegate discover` finds the links"),
                );
            }
            (None, Some((peer, _))) if network.is_switch(peer) => _ = unheard.insert(network.name(peer)),
            (None, _) => {}
        }
    }
    if !unheard.is_empty() {
        findings.push(
            Check::Cabling
                .skipped(format!("probes cannot be heard at {}", Vec::from_iter(unheard).join(", "))),
        );
    }
    if findings.is_empty() {
        findings.push(match confirmed {
            0 => Check::Cabling.skipped("the config has no link to another switch"),
            1 => Check::Cabling.ok("its link to another switch is as in the config"),
            _ => Check::Cabling.ok(format!("its {confirmed} links to other switches are as in the config")),
        });
    }
    findings
}
