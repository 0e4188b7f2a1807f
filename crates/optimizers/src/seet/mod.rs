//! SEET: the headers that carry each group's tree.
//!
//! A header names the switches where the tree branches, and the receivers at its leaves; the
//! underlay covers the stretches between. A tree too large for one header is split over several
//! packets, and each extra packet crosses some links a second time.
//!
//! `steering` finds a group's `skeleton`. An algorithm (`packing` or `greedy`) splits it into
//! packets, and `bundle` writes their headers.

mod addressing;
mod bundle;
mod flow;
mod greedy;
mod packing;
mod skeleton;
mod steering;

use std::cmp::Reverse;
use std::collections::BTreeMap;

pub use addressing::{Ids, Layout};
pub use flow::Tracer;
use rayon::prelude::*;
pub use skeleton::Skeleton;
use treegate_model::network::{Group, LinkId, Network, NodeId, Rejection, SeenSender, Transport};
pub use treegate_model::seet::{Algorithm, Problem};
use treegate_wire::ip;
use treegate_wire::seet::{NEXT_PROTOCOL_BYTES, SeetId};

/// How headers name one switch and its hosts.
#[derive(Clone, Debug, PartialEq)]
pub struct Addresses {
    pub id: SeetId,
    /// Bit `i` of a bitstring with BSI `k` selects `sets[k][i]`.
    pub sets: BTreeMap<u8, Vec<NodeId>>,
    pub static_groups: BTreeMap<u8, Vec<NodeId>>,
    /// By a link into the switch, an id that leads over that link, whatever the underlay says.
    pub entrances: BTreeMap<LinkId, SeetId>,
}

/// The switches' addresses and the groups' headers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Solution {
    pub switches: BTreeMap<NodeId, Addresses>,
    /// Each carried group's headers, by its index in the config.
    pub headers: BTreeMap<usize, Vec<Vec<u8>>>,
    pub rejected: Vec<Rejection>,
}

impl Solution {
    pub fn ids(&self, network: &Network) -> Ids {
        let entrances = self.switches.values().flat_map(|addresses| &addresses.entrances);
        let entrances = entrances.filter(|&(&link, _)| network.is_up(link)).map(|(&link, &id)| (link, id));
        let switches = self.switches.iter().map(|(&switch, addresses)| (switch, addresses.id));
        Ids { switches: switches.collect(), entrances: entrances.collect() }
    }

    /// Plans one group again. The error is a rejection's reason.
    pub fn replan(
        &mut self,
        network: &Network,
        layout: &mut Layout,
        problem: Problem,
        group: &Group,
        loads: &[f64],
    ) -> Result<Vec<Vec<u8>>, String> {
        let trees = match group.has_own_tree() {
            true => steering::trees(network, group, loads)?,
            false => {
                vec![Skeleton::of_underlay(network, &network.paths_from(network.switch_of(group.source)?))]
            }
        };
        if layout.add_entrances(&trees) {
            self.switches = layout.addresses(network);
        }
        headers_of_all(network, layout, problem, &trees, group)
    }
}

/// Plans each group that may take SEET. `loads` is each link's share of its rate that others take.
pub fn solve(
    network: &Network,
    problem: Problem,
    groups: &[Group],
    previous: &Ids,
    loads: Vec<f64>,
) -> Solution {
    let mut ours: Vec<(usize, &Group)> =
        groups.iter().enumerate().filter(|(_, g)| g.transport != Transport::Bier).collect();
    ours.sort_by_key(|(_, group)| network.attachment(group.source).map(|(switch, _)| switch));
    let (plain, steered): (Vec<_>, Vec<_>) = ours.into_iter().partition(|(_, g)| !g.has_own_tree());
    let steered = steer(network, steered, loads);
    let mut layout = Layout::new(network, previous);
    layout.add_entrances(steered.iter().flat_map(|(_, trees)| trees.iter().flatten()));

    // Groups are sorted by their first switch, so most can use the tree of the one before.
    let on_the_underlay = |last: &mut Option<Skeleton>, group: &Group| {
        let root = network.switch_of(group.source)?;
        last.take_if(|tree| tree.0[0].switch != root);
        let tree = last.get_or_insert_with(|| Skeleton::of_underlay(network, &network.paths_from(root)));
        headers(network, &layout, problem, tree, group)
    };
    let plain =
        plain.into_par_iter().map_init(|| None, |last, (index, group)| (index, on_the_underlay(last, group)));
    let steered = steered.into_par_iter().map(|(index, trees)| {
        (index, trees.and_then(|trees| headers_of_all(network, &layout, problem, &trees, &groups[index])))
    });
    let mut solution = Solution { switches: layout.addresses(network), ..Solution::default() };
    for (index, result) in plain.chain(steered).collect::<BTreeMap<_, _>>() {
        match result {
            Ok(headers) => _ = solution.headers.insert(index, headers),
            Err(reason) => solution.rejected.push(Rejection::new(&groups[index].name, reason)),
        }
    }
    solution
}

/// Groups with a rate choose one after the other, the heaviest first, and each sees the load so far.
fn steer(
    network: &Network,
    groups: Vec<(usize, &Group)>,
    mut loads: Vec<f64>,
) -> Vec<(usize, Result<Vec<Skeleton>, String>)> {
    let (mut rated, unrated): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|(_, group)| group.rate.is_some());
    let mut steered: Vec<_> =
        unrated.par_iter().map(|&(index, group)| (index, steering::trees(network, group, &loads))).collect();
    rated.sort_by_key(|&(index, group)| (Reverse(group.rate), index));
    for (index, group) in rated {
        let trees = steering::trees(network, group, &loads);
        for link in trees.iter().flatten().flat_map(|tree| &tree.0).filter_map(|node| node.link) {
            loads[link.index()] +=
                group.rate.map_or(0, |rate| rate.0) as f64 / network.link(link).rate.0 as f64;
        }
        steered.push((index, trees));
    }
    steered
}

fn headers_of_all(
    network: &Network,
    layout: &Layout,
    problem: Problem,
    trees: &[Skeleton],
    group: &Group,
) -> Result<Vec<Vec<u8>>, String> {
    let each = trees.iter().map(|tree| headers(network, layout, problem, tree, group));
    Ok(each.collect::<Result<Vec<_>, _>>()?.concat())
}

/// The headers that carry a group along one tree. The error is a rejection's reason.
pub fn headers(
    network: &Network,
    layout: &Layout,
    problem: Problem,
    tree: &Skeleton,
    group: &Group,
) -> Result<Vec<Vec<u8>>, String> {
    let beyond = |node: NodeId| {
        format!(
            "SEET has {} ids, each for up to 1920 hosts, and {} is beyond them",
            SeetId::MAX,
            network.name(node)
        )
    };
    let members = layout
        .members(&group.receivers)
        .map_err(|host| network.switch_of(host).err().unwrap_or_else(|| beyond(host)))?;
    let room = problem.max_header.0 as usize - NEXT_PROTOCOL_BYTES;
    let leaves = match problem.algorithm {
        Algorithm::Packing => packing::leaves(layout, tree, &members, room),
        Algorithm::Greedy => greedy::leaves(layout, tree, &members, room),
    };
    let leaves = leaves.map_err(|switch| {
        format!("max_header is too small to reach a receiver at {}", network.name(switch))
    })?;
    if leaves.iter().map(|placed| placed.leaf.receivers()).sum::<usize>() < group.receivers.len() {
        let is_reached = |host: NodeId| tree.0.iter().any(|node| network.switch_of(host) == Ok(node.switch));
        let missing = group.receivers.iter().find(|&&host| !is_reached(host));
        return Err(network.no_path(group.source, *missing.unwrap_or(&group.source)));
    }
    let form = (&ip::Version::of(group.address).ether_type().to_be_bytes()[..], room);
    let headers = match problem.algorithm {
        Algorithm::Packing => bundle::assemble(layout, tree, leaves, form, packing::pack),
        Algorithm::Greedy => bundle::assemble(layout, tree, leaves, form, |_, _| {}),
    }
    .map_err(beyond)?;
    let is_on_demand = group.seen_sender.is_some_and(|sender| sender.first_copy > 0);
    if is_on_demand && headers.len() > SeenSender::COPIES.into() {
        return Err(format!("it needs over {} headers; raise max_header", SeenSender::COPIES));
    }
    Ok(headers)
}
