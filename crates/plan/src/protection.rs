//! What a single failure would still cost, in spite of `failover` and `frer`.

use std::collections::BTreeSet;

use treegate_model::Config;
use treegate_model::failover::Failover;
use treegate_model::network::{Bypass, Bypasses, Capabilities, Hellos, LinkId, Nanos, Network, NodeId};
use treegate_model::tas::{HISTORY_FRAMES, Stream};
use treegate_optimizers::tas::{Budget, GclEntry, Tree};
use treegate_wire::bypass::Avoided;

use crate::Plan;
use crate::warnings::{list, switches_lacking};

pub fn warnings(config: &Config, plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(failover) = config.failover {
        warnings.extend(without_bypass(&config.network));
        warnings.extend(single_copies(config, plan));
        warnings.extend(too_fast(&config.network, failover));
        warnings.extend(slowed_by_gates(config, plan, failover));
    }
    for (index, stream) in config.tas.streams.iter_enumerated().filter(|(_, stream)| stream.has_frer) {
        if let [first, second] = Budget::of_stream(&config.network, &config.tas, &plan.tas, index)[..] {
            warnings.extend(shared_switch(&config.network, first.0, second.0));
            warnings.extend(too_far_apart(stream, [first, second]));
        }
    }
    warnings
}

fn without_bypass(network: &Network) -> Vec<String> {
    let trunks = || network.cables().filter(|&link| network.is_trunk(link) && network.is_up(link));
    let linked = trunks().flat_map(|link| [network.link(link).from, network.link(link).to]);
    let lacks = |can: Capabilities| match can.hellos {
        Hellos::Never(reason) => Some((reason, "so only the controller repairs the links of")),
        Hellos::ByGenerator => {
            Some(("a Tofino repairs one port at a time and does not damp flaps", "which holds for"))
        }
        Hellos::ByTimer | Hellos::ByTraffic => None,
    };
    let mut warnings: Vec<String> = switches_lacking(network, linked, lacks)
        .map(|((reason, consequence), names)| format!("{reason}, {consequence} {names}"))
        .collect();

    let bypasses = Bypasses::new(network);
    let has_bypass = |link: LinkId| bypasses.round(network, link, None).is_some();
    let bridges = trunks().filter(|&link| network.can_monitor(link) && !has_bypass(link));
    warnings.extend(
        list(bridges.map(|link| network.describe(link)))
            .map(|links| format!("no bypass leads round {links}")),
    );

    // A switch is passed if each neighbour has a bypass to each other one.
    let is_passed = |switch: NodeId| {
        let links: Vec<LinkId> = network.trunks(switch).filter(|&link| network.can_monitor(link)).collect();
        links.iter().all(|&link| {
            let bypass = Bypass { link, avoided: Avoided::Switch };
            let heads = links.iter().map(|&other| network.link(other).to);
            heads
                .filter(|&head| head != network.link(link).to)
                .all(|head| bypasses.at(head).contains_key(&bypass))
        })
    };
    let needed = network.switches().filter(|&switch| !is_passed(switch)).map(|switch| network.name(switch));
    warnings.extend(list(needed).map(|names| format!("no bypass leads round the failure of {names}")));
    warnings
}

fn single_copies(config: &Config, plan: &Plan) -> Option<String> {
    let trees = plan.tas.trees(&config.tas).filter(|tree| tree.stream.copies == 1);
    let exposed = trees.filter(|tree| tree.links.iter().any(|&link| config.network.is_trunk(link)));
    Some(format!(
        "no bypass has room reserved for a stream, so a failure stops {} until the controller has moved it; see `frer`",
        list(exposed.map(|tree| &tree.stream.name))?
    ))
}

/// Both ends of a link can be held up, one after the other.
fn too_fast(network: &Network, failover: Failover) -> impl Iterator<Item = String> {
    let monitoring =
        network.switches().filter(|&switch| network.trunks(switch).any(|link| network.can_monitor(link)));
    let lacking = switches_lacking(network, monitoring, move |can| {
        can.timing_error.filter(|error| error.most * 2 + failover.interval > failover.detection())
    });
    lacking.map(move |(error, names)| {
        format!(
            "{} can be {} late, and hellos fail a link after {}, so healthy links of {names} may go down; raise `failover.interval`",
            error.of,
            error.most,
            failover.detection()
        )
    })
}

fn slowed_by_gates(config: &Config, plan: &Plan, failover: Failover) -> Option<String> {
    let network = &config.network;
    let gated = plan.tas.ports.iter().filter(|&(&link, _)| config.tas.has_gates && network.can_monitor(link));
    let closed = gated.map(|(&link, gcl)| (config.tas.time_scale.stretch(longest_closed(gcl)), link));
    let (time, link) = closed.max().filter(|&(time, _)| time * 2 > failover.interval)?;
    Some(format!(
        "hellos wait for the gate of other traffic, so a failure of {} may be found up to {time} later",
        network.describe(link)
    ))
}

fn longest_closed(gcl: &[GclEntry]) -> Nanos {
    // Twice, for a run across the start of the cycle.
    let twice = [gcl, gcl].concat();
    let runs = twice.split(|entry| !entry.is_scheduled());
    runs.map(|run| run.iter().map(|entry| entry.duration).sum()).max().unwrap_or_default()
}

fn shared_switch(network: &Network, first: Tree, second: Tree) -> Option<String> {
    let shared = first.stream.listeners.iter().flat_map(|&listener| {
        // Without the first switch and the last.
        let [own, other] = [first, second].map(|tree| {
            let trunks =
                network.branch(tree.links, listener).into_iter().filter(|&link| network.is_trunk(link));
            trunks.skip(1).map(|link| network.name(network.link(link).to)).collect::<BTreeSet<_>>()
        });
        &own & &other
    });
    Some(format!("{}: both copies pass {}", first.stream.name, list(shared.collect::<BTreeSet<_>>())?))
}

/// Says where a recovery cannot take the faster copy back. It then lives on the slower one, until that has stopped.
fn too_far_apart(stream: &Stream, copies: [(Tree, Budget); 2]) -> Option<String> {
    let slowest = copies.iter().map(|(_, budget)| budget.bound).max()?;
    let fastest = copies.iter().map(|(_, budget)| budget.transmission + budget.forwarding).min()?;
    let skew = slowest - fastest;
    let sent = stream.frame_curve();
    let are_too_many = match copies[0].0.scheduled {
        // The frames of one period must all have come before any of the next.
        Some(_) => skew - stream.window_wait >= stream.traffic.period.rounded_down(),
        None => ((skew + sent.jitter).0 / sent.period.0 + 1) * sent.frames as i64 >= HISTORY_FRAMES.into(),
    };
    are_too_many.then(|| {
        format!(
            "{}: its copies can be {skew} apart, so the faster one may not be taken back after a failure",
            stream.name
        )
    })
}
