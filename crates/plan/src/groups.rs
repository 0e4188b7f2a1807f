//! Which of BIER and SEET carries each group, and what it puts on the links.

use rayon::prelude::*;
use treegate_model::Config;
use treegate_model::network::{Flow, Group, Network, Transport};
use treegate_optimizers::bier::Positions;
use treegate_optimizers::effort::Effort;
use treegate_optimizers::seet::Tracer;
use treegate_optimizers::{bier, seet};

/// BIER keeps to the underlay, so its load is a given for the groups that SEET can spread.
pub fn solve(
    config: &Config,
    previous: &super::Previous,
    effort: Effort,
) -> (bier::Solution, seet::Solution) {
    let network = &config.network;
    let groups = &config.groups;
    let mut bier = bier::solve(network, &config.bier, groups, previous.subdomains.as_ref(), effort);
    let positions = bier.positions(network);
    let mut loads = vec![0.0; network.links().len()];
    for group in bier.groups.iter().map(|&index| &groups[index]) {
        if group.transport == Transport::Bier && group.rate.is_some() {
            add_load(network, group, &bier_flow(network, &positions, group), &mut loads);
        }
    }
    let mut seet = seet::solve(network, config.seet, groups, &previous.seet_ids, loads);
    let undecided = (0..groups.len()).filter(|&index| groups[index].transport == Transport::Auto);
    choose(config, &positions, undecided.collect(), &mut bier, &mut seet);
    (bier, seet)
}

/// Both have planned the groups with a choice. Each stays with one, or is rejected by one.
pub fn choose(
    config: &Config,
    positions: &Positions,
    undecided: Vec<usize>,
    bier: &mut bier::Solution,
    seet: &mut seet::Solution,
) {
    if undecided.is_empty() {
        return;
    }
    let network = &config.network;
    let groups = &config.groups;
    let tracer = Tracer::new(network, seet);
    let choices = undecided.into_par_iter().map(|index| {
        let group = &groups[index];
        let bytes = |flow: Flow| flow.iter().map(|load| load.bytes(group.size.0)).sum::<u64>();
        let by_bier = bier.groups.contains(&index).then(|| bytes(bier_flow(network, positions, group)));
        let by_seet =
            seet.headers.get(&index).map(|headers| bytes(seet_flow(network, &tracer, group, headers)));
        (index, by_bier.is_some_and(|by_bier| by_seet.is_none_or(|by_seet| by_bier <= by_seet)))
    });
    for (index, is_bier) in choices.collect::<Vec<_>>() {
        bier.rejected.retain(|rejection| rejection.name != groups[index].name);
        if is_bier {
            seet.headers.remove(&index);
            seet.rejected.retain(|rejection| rejection.name != groups[index].name);
        } else {
            bier.groups.remove(&index);
        }
    }
}

impl super::Plan {
    /// What a group puts on the links between switches, if it is carried.
    #[doc(hidden)]
    pub fn flow(
        &self,
        config: &Config,
        positions: &Positions,
        tracer: &Tracer,
        index: usize,
    ) -> Option<Flow> {
        let network = &config.network;
        let group = &config.groups[index];
        match self.seet.headers.get(&index) {
            Some(headers) => Some(seet_flow(network, tracer, group, headers)),
            None => self.bier.groups.contains(&index).then(|| bier_flow(network, positions, group)),
        }
    }
}

fn bier_flow(network: &Network, positions: &Positions, group: &Group) -> Flow {
    let Ok(root) = network.switch_of(group.source) else { return Flow::new() };
    positions.flow(network, &network.paths_from(root), group.egresses(network)).0
}

fn seet_flow(network: &Network, tracer: &Tracer, group: &Group, headers: &[Vec<u8>]) -> Flow {
    network
        .switch_of(group.source)
        .map(|root| tracer.flow(&network.paths_from(root), headers))
        .unwrap_or_default()
}

/// Adds the share of each link's rate that a group takes, if it states its own.
pub fn add_load(network: &Network, group: &Group, flow: &Flow, loads: &mut [f64]) {
    let packets_a_second = group.rate.map_or(0, |rate| rate.0) as f64 / f64::from(group.size.0);
    for load in flow {
        loads[load.link.index()] +=
            packets_a_second * load.bytes(group.size.0) as f64 / network.link(load.link).rate.0 as f64;
    }
}
