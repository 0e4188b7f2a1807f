//! Whether the ports with links are up.

use treegate_model::network::{Link, Network, Port};

use super::equipment;
use super::switch_under_test::SwitchUnderTest;
use crate::counters;
use crate::session::Session;
use treegate_device::finding::{Check, Finding};

pub async fn check(network: &Network, tested: &mut SwitchUnderTest) {
    let Some(session) = &tested.session else { return };
    if tested.findings.iter().any(|finding| finding.check == Check::Ports) {
        return;
    }
    let mut links: Vec<&Link> = network.outgoing(tested.id).iter().map(|&link| network.link(link)).collect();
    links.sort_by_key(|link| link.port);
    let equipment = equipment::of(network.switch(tested.id));
    let finding = match &tested.hardware {
        _ if links.is_empty() => Check::Ports.skipped("the config gives it no link"),
        Some(hardware) => match those_not(network, &links, |port| equipment.is_up(port, hardware)) {
            None => Check::Ports.ok("all with a link are up"),
            Some(down) => Check::Ports.failed(format!("down: {down}")).advise(equipment.port_advice()),
        },
        None => by_counters(network, &links, session).await,
    };
    tested.findings.push(finding);
}

/// P4Runtime does not tell a port's state. But one that has received a frame has been up.
async fn by_counters(network: &Network, links: &[&Link], session: &Session) -> Finding {
    let ports: Vec<Port> = links.iter().map(|link| link.port).collect();
    match counters::read_ports(session, &ports).await {
        Err(cause) => Check::Ports.failed(cause),
        Ok(counters) => match those_not(network, links, |port| counters.received_on(port).packets > 0) {
            None => Check::Ports.ok("all with a link have received frames"),
            Some(silent) => Check::Ports
                .warning(format!("nothing has come in yet: {silent}"))
                .advise("send something from there, such as a ping, and look again"),
        },
    }
}

fn those_not(network: &Network, links: &[&Link], is_good: impl Fn(Port) -> bool) -> Option<String> {
    let bad = links.iter().filter(|link| !is_good(link.port));
    let names: Vec<String> =
        bad.map(|link| format!("port {} to {}", link.port, network.name(link.to))).collect();
    (!names.is_empty()).then(|| names.join(", "))
}
