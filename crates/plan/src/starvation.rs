//! Groups that the streams leave too little room to.

use std::collections::BTreeMap;

use rayon::prelude::*;
use treegate_model::Config;
use treegate_model::network::{Bytes, Flow, Group, LinkId, Load, Nanos};
use treegate_optimizers::seet::Tracer;
use treegate_optimizers::tas::{Split, windows};

use crate::Plan;
use crate::groups::add_load;
use crate::warnings::list;

/// What the wire adds to a group's packet: the addresses, the EtherType and [`Bytes::FRAME_OVERHEAD`].
const UNTAGGED_OVERHEAD: u64 = 38;

/// What becomes of the groups beside a plan's streams.
#[derive(Default)]
pub struct Starvation {
    /// By group, a port that never opens its gate for long enough.
    pub blocked: BTreeMap<usize, LinkId>,
    /// The ports where groups with a `rate` need more than the streams leave.
    short: Vec<Shortage>,
}

/// Shares of one link's rate.
struct Shortage {
    link: LinkId,
    needed: f64,
    left: f64,
    groups: Vec<usize>,
}

impl Starvation {
    pub fn new(config: &Config, plan: &Plan) -> Self {
        if plan.tas.admitted() == 0 {
            return Self::default();
        }
        let narrow = narrow_ports(config, plan);
        let flows = flows(config, plan, |group| group.rate.is_some() || !narrow.is_empty());
        let blocked = flows.iter().filter_map(|(&index, flow)| {
            let load = flow.iter().find(|load| {
                narrow
                    .get(&load.link)
                    .is_some_and(|&window| !passes(config, &config.groups[index], load, window))
            });
            Some((index, load?.link))
        });
        let blocked: BTreeMap<usize, LinkId> = blocked.collect();
        let mut short = shortages(config, plan, &flows);
        short.retain(|shortage| shortage.groups.iter().any(|index| !blocked.contains_key(index)));
        Self { blocked, short }
    }

    pub fn warnings(&self, config: &Config) -> Vec<String> {
        let network = &config.network;
        let mut warnings = Vec::new();
        let blocked = self.blocked.iter();
        let blocked = blocked
            .map(|(&index, &link)| format!("{} ({})", config.groups[index].name, network.describe(link)));
        if let Some(groups) = list(blocked) {
            warnings.push(format!("the schedule leaves no window that is long enough for the packets of {groups}, so they are lost"));
        }
        let short = self.short.iter().map(|Shortage { link, needed, left, groups }| {
            let names = list(groups.iter().map(|&index| &config.groups[index].name)).unwrap_or_default();
            format!(
                "{} ({:.0}% for {names}; {:.0}% is left)",
                network.describe(*link),
                100.0 * needed,
                100.0 * left
            )
        });
        warnings
            .extend(list(short).map(|ports| format!("groups need more than the streams leave of {ports}")));
        warnings
    }
}

/// The longest window of other traffic, at each port where the largest frame would not fit that.
fn narrow_ports(config: &Config, plan: &Plan) -> BTreeMap<LinkId, Nanos> {
    let mut ports = BTreeMap::new();
    for (&id, gcl) in &plan.tas.ports {
        let link = config.network.link(id);
        let is_enforced = config.tas.has_gates || !config.network.is_switch(link.from);
        let longest = windows(gcl, 0).into_iter().max().unwrap_or_default();
        if is_enforced && longest < plan.tas.cycle && longest <= link.rate.transmission(link.largest_frame())
        {
            ports.insert(id, longest);
        }
    }
    ports
}

/// A host goes by a frame's length. So do some switches, and the others start no frame within a guard band.
fn passes(config: &Config, group: &Group, load: &Load, window: Nanos) -> bool {
    let network = &config.network;
    let link = network.link(load.link);
    let knows_lengths =
        !network.is_switch(link.from) || network.switch(link.from).capabilities().gates_know_lengths;
    let size = load.bytes(group.size.0) / load.packets.max(1) + UNTAGGED_OVERHEAD;
    knows_lengths && link.rate.transmission(Bytes(size as u32)) <= window
}

/// By group, from its source to its receivers.
fn flows(config: &Config, plan: &Plan, is_wanted: impl Fn(&Group) -> bool + Sync) -> BTreeMap<usize, Flow> {
    let network = &config.network;
    let positions = plan.bier.positions(network);
    let tracer = Tracer::new(network, &plan.seet);
    let groups = config.groups.par_iter().enumerate();
    let groups = groups.filter(|(_, group)| !group.receivers.is_empty() && is_wanted(group));
    let flows = groups.filter_map(|(index, group)| {
        let mut flow = vec![Load { link: network.uplink(group.source)?, packets: 1, header_bytes: 0 }];
        flow.extend(plan.flow(config, &positions, &tracer, index)?);
        flow.extend(network.deliveries(&group.receivers));
        Some((index, flow))
    });
    flows.collect()
}

/// A link that groups overload by themselves has a warning of its own.
fn shortages(config: &Config, plan: &Plan, flows: &BTreeMap<usize, Flow>) -> Vec<Shortage> {
    let network = &config.network;
    let mut needed = vec![0.0; network.links().len()];
    for (&index, flow) in flows {
        add_load(network, &config.groups[index], flow, &mut needed);
    }
    let mut left = vec![1.0; network.links().len()];
    for (link, split) in Split::with_shaped(network, &config.tas, &plan.tas) {
        left[link.index()] = split.other_traffic;
    }
    let mut shortages: BTreeMap<LinkId, Shortage> = BTreeMap::new();
    for (&index, flow) in flows.iter().filter(|(index, _)| config.groups[**index].rate.is_some()) {
        for link in flow.iter().map(|load| load.link) {
            let (needed, left) = (needed[link.index()], left[link.index()].max(0.0));
            if left < needed && needed <= 1.0 {
                let shortage =
                    shortages.entry(link).or_insert(Shortage { link, needed, left, groups: Vec::new() });
                shortage.groups.extend((shortage.groups.last() != Some(&index)).then_some(index));
            }
        }
    }
    shortages.into_values().collect()
}
