//! What a config asks for, and its plan or some of its switches do not do.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{Buffers, Capabilities, Gates, LinkId, Network, NodeId, Support};
use treegate_optimizers::tas::{QueueDemand, Stream};

use crate::Plan;
use crate::warnings::{list, switches_lacking};

pub fn all(config: &Config, plan: &Plan) -> Vec<String> {
    let mut warnings = shapers(config, plan);
    warnings.extend(unproved(config, plan));
    warnings.extend(too_long_a_cycle(config, plan));
    warnings.extend(stopped_gates(config, plan));
    warnings.extend(cut_through(config, plan));
    warnings.extend(preemption(config, plan));
    warnings.extend(reordering(config, plan));
    warnings.extend(over_fixed_queues(config, plan));
    warnings.extend(unknown_buffers(config, plan));
    warnings.extend(unused_phases(config));
    warnings
}

fn gated_ports(plan: &Plan) -> impl Iterator<Item = LinkId> {
    plan.tas.ports.keys().copied()
}

fn shaped_ports(plan: &Plan) -> impl Iterator<Item = LinkId> {
    plan.tas.queues.keys().map(|&(link, _)| link)
}

fn owners(network: &Network, ports: impl Iterator<Item = LinkId>) -> impl Iterator<Item = NodeId> {
    ports.map(|link| network.link(link).from)
}

/// `None` for a host's port.
fn capabilities_at(network: &Network, port: LinkId) -> Option<Capabilities> {
    let node = network.link(port).from;
    network.is_switch(node).then(|| network.switch(node).capabilities())
}

fn shapers(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let mut warnings = Vec::new();
    let credit_based = plan.tas.queues.iter().filter(|(_, queue)| queue.credit.is_some());
    let switches = owners(network, credit_based.map(|(&(link, _), _)| link));
    for (reason, names) in switches_lacking(network, switches, |can| can.credit_shaper.why_not()) {
        warnings.push(format!(
            "idle slopes are not enforced on {names}: {reason}, so bounds there are not proved"
        ));
    }
    let switches = owners(network, shaped_ports(plan));
    for (remedy, names) in switches_lacking(network, switches, |can| can.priorities.why_not()) {
        warnings.push(format!("priorities are not enforced on {names}: {remedy}"));
    }
    warnings
}

/// Where a device has the function, but not quite as the bounds assume it.
fn unproved(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let all = owners(network, gated_ports(plan).chain(shaped_ports(plan)));
    let behind_gates = plan
        .tas
        .queues
        .iter()
        .filter(|((link, _), queue)| queue.credit.is_some() && plan.tas.ports.contains_key(link));
    let behind_gates = owners(network, behind_gates.map(|(&(link, _), _)| link));
    let metered = plan.tas.trees(&config.tas).filter(|tree| !tree.stream.is_synchronized());
    let metering = metered.map(|tree| network.link(tree.links[0]).to);
    let findings = switches_lacking(network, all, |can| can.sends_at_once.why_not())
        .chain(switches_lacking(network, behind_gates, |can| {
            can.freezes_credit.why_not().filter(|_| can.sends_at_once == Support::Yes)
        }))
        .chain(switches_lacking(network, metering, |can| can.meters_exactly.why_not()));
    findings.map(|(reason, names)| format!("bounds through {names} are not proved: {reason}")).collect()
}

fn too_long_a_cycle(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let cycle = config.tas.time_scale.stretch(plan.tas.cycle);
    let lacking = switches_lacking(network, owners(network, gated_ports(plan)), move |can| {
        can.longest_cycle.filter(|&longest| cycle > longest)
    });
    lacking.map(move |(longest, names)| {
        format!(
            "the cycle is {cycle}, and {names} can take {longest}, so `apply` will refuse this plan; \
             lower `tas.time_scale`, or the longest `period`"
        )
    })
}

fn stopped_gates(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let lacking = switches_lacking(network, owners(network, gated_ports(plan)), |can| match can.gates {
        Gates::Stopped { cause, remedy } => Some((cause, remedy)),
        Gates::Enforced | Gates::Missing { .. } => None,
    });
    lacking.map(|((cause, remedy), names)| format!("{cause} that works the gates of {names}; {remedy}"))
}

fn cut_through(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let carrying = owners(network, gated_ports(plan).chain(shaped_ports(plan)));
    let counted_on =
        carrying.filter(|&node| network.is_switch(node) && network.switch(node).cut_through.is_some());
    switches_lacking(network, counted_on, |can| (!can.can_cut_through).then_some(())).map(|((), names)| {
        format!("treegate does not switch cut-through on for {names}; without it, frames come late")
    })
}

fn preemption(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let preempting = gated_ports(plan).filter(|&link| network.link(link).has_preemption);
    let lack = |can: Capabilities| match can.sends_at_once {
        _ if can.can_preempt => None,
        Support::Yes => Some("treegate's pipelines do not preempt"),
        Support::No(_) => Some("Linux preempts only with `linux.offload: true`"),
    };
    switches_lacking(network, owners(network, preempting), lack).map(|(cause, names)| {
        format!("{cause}, so on {names} other traffic needs gaps in which whole frames fit")
    })
}

fn reordering(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let held = shaped_ports(plan).filter(|link| config.tas.has_gates && plan.tas.ports.contains_key(link));
    switches_lacking(network, owners(network, held), |can| (!can.gates_keep_order).then_some(can.kind)).map(|(kind, names)| {
        format!("{kind} keeps no order among the frames that wait at a gate, so {names} may reorder shaped streams")
    })
}

/// The plan is not kept to such queues, since the built-in switch can stand in for their switch.
fn over_fixed_queues(config: &Config, plan: &Plan) -> impl Iterator<Item = String> {
    let network = &config.network;
    let mut overfull: BTreeMap<&str, BTreeMap<LinkId, String>> = BTreeMap::new();
    for ((link, _), demand) in QueueDemand::of_all(&config.network, &config.tas, &plan.tas) {
        let Some(can) = capabilities_at(network, link) else { continue };
        let Buffers::Frames { gated, ungated } = can.buffers else { continue };
        let room = if plan.tas.ports.contains_key(&link) { gated } else { ungated };
        if demand.backlog_frames > room {
            let port = format!("{} ({} of {room})", network.describe(link), demand.backlog_frames);
            overfull.entry(can.kind).or_default().insert(link, port);
        }
    }
    overfull.into_iter().filter_map(|(kind, ports)| {
        let ports = list(ports.into_values())?;
        Some(format!("more frames can wait than a queue of {kind} holds, so some may be lost at {ports}"))
    })
}

fn unknown_buffers(config: &Config, plan: &Plan) -> Option<String> {
    let network = &config.network;
    let unchecked = plan.tas.queues.iter().filter_map(|(&(link, _), queue)| {
        let can = capabilities_at(network, link)?;
        let is_unchecked = can.buffers == Buffers::Unknown && network.link(link).buffer.is_none();
        is_unchecked.then_some((can.kind, link, queue.backlog_bytes))
    });
    let (kind, link, bytes) = unchecked.max_by_key(|&(_, _, bytes)| bytes)?;
    Some(format!(
        "treegate does not size {kind}'s queues, and the plan needs {bytes}B at {}; give `buffer` to keep it to what they hold",
        network.describe(link)
    ))
}

fn unused_phases(config: &Config) -> Option<String> {
    let has_phase = |stream: &&Stream| !stream.has_default_deadline || stream.has_release_window();
    let unscheduled = config.tas.streams.iter().filter(|stream| !stream.shaper.may_be_scheduled());
    let names = list(unscheduled.filter(has_phase).map(|stream| &stream.name))?;
    Some(format!("`deadline` and `release` apply only to scheduled streams, and so not to {names}"))
}
