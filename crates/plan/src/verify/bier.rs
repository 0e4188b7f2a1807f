//! Every BFER has exactly one bit, and every carried group can reach its receivers.

use rayon::prelude::*;
use treegate_model::Config;
use treegate_model::network::{Group, Network};
use treegate_optimizers::bier::{Solution, most_subdomains};
use treegate_wire::bier::INITIAL_TTL;

use crate::{Fault, Subject};

pub fn faults(config: &Config, solution: &Solution) -> Vec<Fault> {
    let network = &config.network;
    let problem = &config.bier;
    let mut faults = Vec::new();
    let mut add = |sentence| faults.push(Fault::new(Subject::Subdomains, sentence));
    if !problem.lengths.contains(&solution.bsl) {
        let allowed: Vec<String> = problem.lengths.iter().map(|bsl| bsl.bits().to_string()).collect();
        add(format!(
            "bitstrings have {} bits, but the config says {}",
            solution.bsl.bits(),
            allowed.join(" or ")
        ));
    }
    if solution.subdomains.len() > most_subdomains(solution.bsl) {
        add(format!("{} subdomains are more than BIER can number", solution.subdomains.len()));
    }
    let bits = solution.bsl.bits().min(problem.subdomain_size);
    let mut positions = vec![0; network.switches().len()];
    for (set, members) in solution.subdomains.iter().enumerate() {
        if members.len() > bits {
            add(format!("subdomain {set} has {} positions, and may have {bits}", members.len()));
        }
        for switch in members.iter().flatten() {
            positions[switch.index()] += 1;
        }
    }
    for switch in network.switches() {
        let found = positions[switch.index()];
        let wanted = u32::from(network.switch(switch).bfer);
        if found != wanted {
            let sentence = format!("{} has {found} bit positions instead of {wanted}", network.name(switch));
            faults.push(Fault::new(Subject::Switch(switch), sentence));
        }
    }

    for (node, id) in network.fixed_bfr_ids() {
        let index = usize::from(id) - 1;
        let members = solution.subdomains.get(index / solution.bsl.bits());
        let holder = members.and_then(|members| *members.get(index % solution.bsl.bits())?);
        if holder != Some(node).filter(|&node| network.is_switch(node)) {
            let holder = holder.map_or("no switch", |switch| network.name(switch));
            let sentence =
                format!("the config gives BFR-id {id} to {}, and the plan to {holder}", network.name(node));
            faults.push(Fault::new(Subject::Subdomains, sentence));
        }
    }

    let carried = solution.groups.par_iter().map(|&index| &config.groups[index]);
    let unreachable = carried.filter(|group| !reaches_all(network, group));
    faults.par_extend(
        unreachable.map(|group| Fault::of_group(&group.name, "BIER cannot reach every receiver")),
    );
    faults
}

fn reaches_all(network: &Network, group: &Group) -> bool {
    let Some((ingress, _)) = network.attachment(group.source) else { return false };
    let paths = network.paths_from(ingress);
    let hops = |&receiver| {
        paths.hops(network.switch_of(receiver).ok().filter(|&switch| network.switch(switch).bfer)?)
    };
    group.receivers.iter().map(hops).all(|hops| hops.is_some_and(|hops| hops < INITIAL_TTL.into()))
}
