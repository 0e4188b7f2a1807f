//! What new subdomains would save for the groups that a plan carries.

use rayon::prelude::*;
use serde::Serialize;
use treegate_model::network::{Group, Network};

use super::{Positions, Problem, Solution, cluster};
use crate::effort::Effort;

/// Packets on the links between switches: a second's for a group with a `rate`, and else one packet's.
#[derive(Serialize)]
pub struct Savings {
    pub groups: usize,
    pub packets: u64,
    pub regrouped_packets: u64,
    /// No subdomains need fewer.
    pub ip_multicast_packets: u64,
    /// The share of `packets` that regrouping would save.
    pub saving: f64,
}

impl Savings {
    /// The bitstrings keep their length.
    pub fn new(
        network: &Network,
        problem: &Problem,
        groups: &[Group],
        now: &Solution,
        effort: Effort,
    ) -> Self {
        let groups = carried(groups, now);
        let (packets, ip_multicast_packets) = count(network, &groups, &now.positions(network));
        let mut regrouped_packets = packets;
        if packets > ip_multicast_packets {
            let members: Vec<_> = network.bfers().collect();
            let capacity = problem.capacity(now.bsl);
            let (subdomains, _) = cluster(network, &members, capacity, Default::default(), &groups, effort);
            regrouped_packets =
                packets.min(count(network, &groups, &Positions::new(network, now.bsl, &subdomains)).0);
        }
        let saving = (packets - regrouped_packets) as f64 / packets.max(1) as f64;
        Self { groups: groups.len(), packets, regrouped_packets, ip_multicast_packets, saving }
    }

    /// Those of the solution's groups as it is, and with IP multicast.
    pub fn packets(network: &Network, groups: &[Group], solution: &Solution) -> (u64, u64) {
        count(network, &carried(groups, solution), &solution.positions(network))
    }
}

fn carried<'a>(groups: &'a [Group], solution: &Solution) -> Vec<&'a Group> {
    solution.groups.iter().map(|&index| &groups[index]).collect()
}

/// With BIER, and with IP multicast.
fn count(network: &Network, groups: &[&Group], positions: &Positions) -> (u64, u64) {
    let of_group = |group: &&Group| {
        let paths = network.paths_from(network.switch_of(group.source).ok()?);
        let (flow, _) = positions.flow(network, &paths, group.egresses(network));
        let packets: u64 = flow.iter().map(|load| load.packets).sum();
        let links = flow.iter().filter(|load| load.packets > 0).count() as u64;
        Some((packets.saturating_mul(group.packet_rate()), links.saturating_mul(group.packet_rate())))
    };
    let add = |a: (u64, u64), b: (u64, u64)| (a.0.saturating_add(b.0), a.1.saturating_add(b.1));
    groups.par_iter().filter_map(of_group).reduce(|| (0, 0), add)
}
