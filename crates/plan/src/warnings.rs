//! What is valid, but perhaps not what the user wants.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use treegate_model::Config;
use treegate_model::network::{
    Capabilities, Flow, Gates, Group, LinkId, Nanos, Network, NodeId, TimingError,
};
use treegate_model::text::first_few;
use treegate_optimizers::seet::Tracer;
use treegate_optimizers::tas::{Model, Policing, Split, TimeScale};

use crate::groups::add_load;
use crate::starvation::Starvation;
use crate::{Plan, protection, recirculation, unenforced};

pub fn all(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let positions = plan.bier.positions(network);
    let tracer = Tracer::new(network, &plan.seet);
    // Most groups need no closer look.
    let least_mtu = network.links().map(|link| network.link(link).mtu.0).min().unwrap_or(u32::MAX);
    let longest_header = config.seet.max_header.0.max(positions.header_bytes() as u32);
    let groups = config.groups.par_iter().enumerate();
    let flows = groups.filter(|(_, group)| group.rate.is_some() || group.size.0 + longest_header > least_mtu);
    let flows = flows.filter_map(|(index, group)| {
        let mut flow = plan.flow(config, &positions, &tracer, index)?;
        for _ in 0..group.delivered_copies() {
            flow.extend(network.deliveries(&group.receivers));
        }
        Some((group, flow))
    });
    let flows: Vec<(&Group, Flow)> = flows.collect();

    let mut warnings: Vec<String> =
        flows.iter().filter_map(|(group, flow)| too_large(network, group, flow)).collect();
    let protected =
        plan.seet.headers.iter().filter(|&(&index, _)| config.groups[index].steering.is_protected);
    warnings.extend(
        protected
            .filter_map(|(&index, headers)| unprotected(network, &tracer, &config.groups[index], headers)),
    );
    warnings.extend(overloaded(network, &flows).into_iter().chain(closed_ports(config, plan)));
    warnings.extend(Starvation::new(config, plan).warnings(config));
    warnings.extend(too_long(config, plan));
    warnings.extend(ungated(config, plan));
    warnings.extend(over_recirculated(config, plan));
    warnings.extend(partly_policed(config, plan));
    warnings.extend(unenforced::all(config, plan));
    warnings.extend(protection::warnings(config, plan));
    if !config.tas.has_gates && !plan.tas.ports.is_empty() {
        warnings.push("`tas.gates` is false, so every gate stays open and streams may be late".to_owned());
    }
    warnings
}

/// A switch's timing error acts like a clock error, so the stretched `tas.clock_error` must cover it.
pub fn too_fast(config: &Config, plan: &Plan) -> Option<String> {
    let network = &config.network;
    let problem = &config.tas;
    let gated = plan.tas.ports.keys().filter_map(|&link| network.device(network.link(link).from));
    let errors = gated.filter_map(|switch| switch.capabilities().timing_error);
    let TimingError { most: error, of: kind } = errors.max_by_key(|error| error.most)?;
    if problem.model == Model::Ts || problem.clock_error == Nanos::ZERO {
        return Some(format!(
            "{kind} can be {error} off, and this schedule allows no clock error, so streams will be late or lost"
        ));
    }
    let allowed = problem.time_scale.stretch(problem.clock_error);
    let factor = TimeScale::covering(error, problem.clock_error);
    (allowed < error).then(|| {
        format!(
            "{kind} can be {error} off, and the schedule allows {allowed}, so streams may be late or lost; \
             set tas.time_scale to auto, or to {factor} or more"
        )
    })
}

fn gated_switches(network: &Network, plan: &Plan) -> BTreeSet<NodeId> {
    plan.tas
        .ports
        .keys()
        .map(|&link| network.link(link).from)
        .filter(|&node| network.is_switch(node))
        .collect()
}

fn partly_policed(config: &Config, plan: &Plan) -> Vec<String> {
    if config.tas.policing != Policing::Drop {
        return Vec::new();
    }
    let network = &config.network;
    let links = plan.tas.streams.values().flatten().flat_map(|copy| &copy.links).map(|&id| network.link(id));
    let first_switches = links.filter(|link| !network.is_switch(link.from)).map(|link| link.to);
    let lacking =
        switches_lacking(network, first_switches.clone(), |can| (!can.polices_sizes).then_some(can.kind));
    let without_sizes = lacking.map(|(kind, names)| {
        format!(
            "policing on {names} checks only when frames arrive, not their size or number, \
             and only for as many streams as {kind}'s tables hold"
        )
    });
    let lacking = switches_lacking(network, first_switches, |can| (!can.polices_windows).then_some(()));
    let without_windows = lacking.map(|((), names)| {
        format!(
            "policing on {names} checks the size and rate of frames, not when they arrive, \
             so a talker that misses its window can delay others"
        )
    });
    without_sizes.chain(without_windows).collect()
}

fn over_recirculated(config: &Config, plan: &Plan) -> Vec<String> {
    let mut overloaded: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for (switch, load) in recirculation::loads(config, plan) {
        let switch = config.network.switch(switch);
        let Some(ports) = switch.capabilities().recirculation else { continue };
        let share = load.bits_a_second / ports.rate.0 as f64;
        if share > 1.0 {
            overloaded.entry(ports.key).or_default().push(format!("{} ({:.0}%)", switch.name, 100.0 * share));
        }
    }
    let warnings = overloaded.into_iter().filter_map(|(key, switches)| {
        Some(format!(
            "groups may overload the recirculation ports of {}; list more in `{key}`",
            list(switches)?
        ))
    });
    warnings.collect()
}

fn ungated(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let lacking = switches_lacking(network, gated_switches(network, plan), |can| match can.gates {
        Gates::Missing { model } => Some(model),
        Gates::Enforced | Gates::Stopped { .. } => None,
    });
    let warnings = lacking.map(|(model, names)| {
        format!(
            "gates are not enforced on {names}: {model} only polices talkers and sends streams first, \
             so frames may miss their deadlines"
        )
    });
    warnings.collect()
}

/// Sorts the switches among `nodes`, and the hosts with a `target`, by what `lack` finds, and lists the names for each finding.
pub(super) fn switches_lacking<T: Ord>(
    network: &Network,
    nodes: impl IntoIterator<Item = NodeId>,
    lack: impl Fn(Capabilities) -> Option<T>,
) -> impl Iterator<Item = (T, String)> {
    let nodes: BTreeSet<NodeId> = nodes.into_iter().collect();
    let mut names: BTreeMap<T, Vec<&str>> = BTreeMap::new();
    for device in nodes.into_iter().filter_map(|node| network.device(node)) {
        if let Some(finding) = lack(device.capabilities()) {
            names.entry(finding).or_default().push(&device.name);
        }
    }
    names.into_iter().filter_map(|(finding, names)| Some((finding, list(names)?)))
}

fn too_long(config: &Config, plan: &Plan) -> Option<String> {
    let switches = config.network.switches().map(|switch| config.network.switch(switch));
    let names = list(
        switches
            .filter(|switch| !switch.capabilities().bitstrings.contains(&plan.bier.bsl))
            .map(|switch| &switch.name),
    )?;
    Some(format!(
        "the target of {names} cannot take {} bits, so `apply` will refuse this plan",
        plan.bier.bsl.bits()
    ))
}

fn too_large(network: &Network, group: &Group, flow: &Flow) -> Option<String> {
    let sizes = flow.iter().map(|load| (load.bytes(group.size.0) / load.packets, load.link));
    let over: Vec<(u64, LinkId)> =
        sizes.filter(|&(size, link)| size > network.link(link).mtu.0.into()).collect();
    let links = list(over.iter().map(|&(_, link)| network.describe(link)).collect::<BTreeSet<_>>())?;
    Some(format!(
        "{}: header and payload take up to {}B, which passes the MTU of {links}",
        group.name,
        over.iter().max()?.0
    ))
}

fn overloaded(network: &Network, flows: &[(&Group, Flow)]) -> Option<String> {
    let mut loads = vec![0.0; network.links().len()];
    for (group, flow) in flows.iter() {
        add_load(network, group, flow, &mut loads);
    }
    let links = network.links().zip(loads).filter(|&(_, load)| load > 1.0);
    let links = list(links.map(|(link, load)| format!("{} ({:.0}%)", network.describe(link), 100.0 * load)))?;
    Some(format!("groups need more than the rate of {links}"))
}

/// Says where both trees need the same cable, or else the same switch.
fn unprotected(network: &Network, tracer: &Tracer, group: &Group, headers: &[Vec<u8>]) -> Option<String> {
    let paths = network.paths_from(network.switch_of(group.source).ok()?);
    let mut ways: BTreeMap<NodeId, BTreeSet<Vec<LinkId>>> = BTreeMap::new();
    for (switch, way) in tracer.ways(&paths, headers) {
        _ = ways.entry(switch).or_default().insert(way);
    }
    let weak_point = |&receiver: &NodeId| {
        let ways = ways.get(&network.switch_of(receiver).ok()?)?;
        let first = ways.first()?;
        let second = ways.last()?;
        let link = first.iter().find(|link| second.contains(link) || second.contains(&link.reverse()));
        let from = |link: &LinkId| network.link(*link).from;
        let switch =
            || first.iter().skip(1).map(from).find(|&switch| second.iter().any(|link| from(link) == switch));
        let point =
            link.map(|&link| network.describe(link)).or_else(|| Some(network.name(switch()?).to_owned()))?;
        Some(format!("{} ({point})", network.name(receiver)))
    };
    let receivers = list(group.receivers.iter().filter_map(weak_point))?;
    Some(format!("{}: the topology has no disjoint paths to {receivers}", group.name))
}

/// The first few names, unless there are none.
pub(super) fn list<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> Option<String> {
    const SHOWN: usize = 5;
    let names: Vec<T> = names.into_iter().collect();
    (!names.is_empty()).then(|| first_few(&names, SHOWN))
}

fn closed_ports(config: &Config, plan: &Plan) -> Option<String> {
    let splits = Split::of_ports(&config.network, &config.tas, &plan.tas);
    let closed = splits.into_iter().filter(|(_, split)| split.other_traffic <= 0.0);
    let ports = list(closed.map(|(link, _)| config.network.describe(link)))?;
    Some(format!("no time is left to other traffic on {ports}"))
}
