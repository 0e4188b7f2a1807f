//! `doctor`'s checks of such devices. They only read.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{Link, Nanos, Network, NodeId};

use super::{Failure, Session, Status, Synchronization};
use crate::finding::{Check, Finding};

/// What one device has said of itself.
pub struct Inspection {
    pub description: String,
    pub status: Result<Status, Failure>,
    pub clock: Result<Synchronization, Failure>,
}

impl Inspection {
    pub async fn of(mut session: Box<dyn Session>) -> Self {
        let inspection = Self {
            description: session.describe(),
            status: session.status().await,
            clock: session.synchronization().await,
        };
        session.close().await;
        inspection
    }
}

/// Each device's findings. All are judged together, since their clocks must have one grandmaster.
pub fn judge(
    config: &Config,
    all: &BTreeMap<NodeId, Result<Inspection, Failure>>,
) -> BTreeMap<NodeId, Vec<Finding>> {
    let network = &config.network;
    let clocks =
        all.iter().filter_map(|(&node, seen)| Some((node, seen.as_ref().ok()?.clock.as_ref().ok()?)));
    // One that follows another clock is the better witness of who the grandmaster is.
    let reference = clocks
        .filter(|(_, clock)| clock.grandmaster.is_some())
        .min_by_key(|(_, clock)| clock.offset.is_none());
    let is_followed = reference.is_some_and(|(_, clock)| clock.offset.is_some());
    let mut findings = BTreeMap::new();
    for (&node, seen) in all {
        let seen = match seen {
            Ok(seen) => seen,
            Err(failure) => {
                findings.insert(node, vec![Check::Reachable.failed(failure)]);
                continue;
            }
        };
        let mut own = vec![Check::Reachable.ok(&seen.description)];
        match &seen.status {
            Ok(status) => own.extend(ports(network, node, status)),
            Err(failure) => own.push(Check::Ports.failed(failure)),
        }
        own.push(match (&seen.clock, reference) {
            (Err(failure), _) => {
                Check::Clock.failed(failure).advise("without PTP, gates are not in step; see docs/linux.md")
            }
            (Ok(clock), Some((other, theirs)))
                if clock.grandmaster.is_some() && clock.grandmaster != theirs.grandmaster =>
            {
                let detail = format!("its grandmaster is not that of {}", network.name(other));
                Check::Clock.failed(detail).advise("run PTP on every port between the two, in one domain")
            }
            (Ok(clock), _) => offset(config, clock, is_followed),
        });
        if let Ok(status) = &seen.status {
            own.push(cabling(network, node, status, all));
        }
        findings.insert(node, own);
    }
    findings
}

fn links(network: &Network, node: NodeId) -> impl Iterator<Item = &Link> {
    network.outgoing(node).iter().map(|&link| network.link(link))
}

fn ports(network: &Network, node: NodeId, status: &Status) -> Vec<Finding> {
    let mut findings = Vec::new();
    for link in links(network, node) {
        let port = link.port;
        let Some(seen) = status.ports.get(&port) else {
            let finding = Check::Ports.failed(format!("it has no interface for port {port}"));
            findings.push(finding.advise("name its ports with `interfaces`"));
            continue;
        };
        match (seen.is_up, seen.rate) {
            (None, _) => {
                findings.push(Check::Ports.warning(format!("it does not say whether port {port} is up")))
            }
            (Some(false), _) => findings.push(Check::Ports.failed(format!("port {port} is down"))),
            (_, Some(rate)) if rate != link.rate => {
                let detail = format!("port {port} runs at {rate}, and the config says {}", link.rate);
                let finding =
                    if rate < link.rate { Check::Ports.failed(detail) } else { Check::Ports.warning(detail) };
                findings.push(finding.advise("give the link its real `rate`"));
            }
            _ => {}
        }
    }
    if findings.is_empty() {
        findings.push(Check::Ports.ok("all that have a link are up"));
    }
    findings
}

/// `clock_error` is between any two clocks, so each may be off by half of it.
fn offset(config: &Config, clock: &Synchronization, is_followed: bool) -> Finding {
    let allowed = Nanos(config.tas.time_scale.stretch(config.tas.clock_error).0 / 2);
    match clock.offset.map(|offset| Nanos(offset.0.saturating_abs())) {
        None if is_followed => Check::Clock.ok("it is the grandmaster"),
        None => Check::Clock
            .warning("it follows no other clock, and none was seen to follow it")
            .advise("that is right only if it is the grandmaster"),
        Some(offset) if offset <= allowed => {
            Check::Clock.ok(format!("{offset} from its grandmaster, and the schedule allows {allowed}"))
        }
        Some(offset) => Check::Clock
            .failed(format!("{offset} from its grandmaster, and the schedule allows {allowed}"))
            .advise("wait for PTP to settle, or raise `tas.clock_error`"),
    }
}

fn cabling(
    network: &Network,
    node: NodeId,
    status: &Status,
    all: &BTreeMap<NodeId, Result<Inspection, Failure>>,
) -> Finding {
    let chassis_of = |node| all.get(&node)?.as_ref().ok()?.status.as_ref().ok()?.chassis.as_deref();
    let mut confirmed = 0;
    for (&port, seen) in &status.ports {
        let Some(found) = seen.neighbours.iter().find_map(|neighbour| neighbour.place(network, chassis_of))
        else {
            continue;
        };
        match network.link_at(node, port).map(|link| network.far_end(link)) {
            Some(planned) if planned == found => confirmed += 1,
            Some(planned) => {
                let [found, planned] = [found, planned].map(|place| network.place_name(place));
                let detail = format!("port {port} leads to {found}, and the config says {planned}");
                return Check::Cabling.failed(detail).advise("`treegate discover` finds the links");
            }
            None => {
                let found = network.place_name(found);
                return Check::Cabling
                    .warning(format!("port {port} leads to {found}, which is no link of the config"));
            }
        }
    }
    match confirmed {
        0 => Check::Cabling.skipped("it has heard no switch by LLDP"),
        _ => Check::Cabling.ok(format!("LLDP confirms {confirmed} of its links")),
    }
}
