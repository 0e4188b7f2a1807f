//! Tree engineering: the tree that a group asks for, where that is not the underlay's.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use treegate_model::network::{Group, LinkId, Network, NodeId, PathTree, Shape, Steering};

use super::skeleton::Skeleton;

/// What a hop weighs, so that there is room for smaller preferences.
const HOP: f64 = 4096.0;

/// The group's trees, one for each copy. `loads` is each link's share of its rate that is taken.
pub fn trees(network: &Network, group: &Group, loads: &[f64]) -> Result<Vec<Skeleton>, String> {
    let steering = &group.steering;
    let mut root = network.switch_of(group.source)?;
    let mut targets: Vec<NodeId> = group.egresses(network).collect();
    targets.sort();
    targets.dedup();
    let cut_off = |switch: NodeId| match steering.avoided[..] {
        [] => network.no_path(group.source, switch),
        _ => network.no_path(group.source, switch) + " but through what it avoids",
    };
    if steering.is_protected {
        let can_carry =
            |switch: NodeId| !group.has_frer() || network.switch(switch).capabilities().has_frer();
        if let Some(&switch) = targets.iter().chain([&root]).find(|&&switch| !can_carry(switch)) {
            let kind = network.switch(switch).capabilities().kind;
            return Err(format!("{} is {kind}, which has no `frer`", network.name(switch)));
        }
        let is_allowed = |link: LinkId| {
            steering.allows(link) && network.carries_headers(link) && can_carry(network.link(link).to)
        };
        let trees =
            network.disjoint_switch_trees(root, &targets, is_allowed).map_err(|switch| {
                match network.switches().all(can_carry) {
                    true => cut_off(switch),
                    false => cut_off(switch) + ", other than through a switch that has no `frer`",
                }
            })?;
        return Ok(trees
            .iter()
            .map(|into| pruned(network, &[], root, &targets, into).with_waypoints(network))
            .collect());
    }

    let mut approach = Vec::new();
    for &via in &steering.via {
        let mut growth = Growth::new(network, group, loads, root);
        growth.reach(&[via]).map_err(cut_off)?;
        let leg: Vec<LinkId> = growth.back_from(via).collect();
        approach.extend(leg.into_iter().rev());
        root = via;
    }
    let mut growth = Growth::new(network, group, loads, root);
    for &link in steering.pinned.iter() {
        growth.pin(link);
    }
    growth.reach(&targets).map_err(cut_off)?;
    let skeleton = pruned(network, &approach, root, &targets, &growth.into);
    // Where only the number of links matters, the underlay's own way between two forks is no longer.
    let only_count_matters = *steering == Steering { shape: Shape::FewestLinks, ..Steering::default() };
    let is_loose = only_count_matters && group.rate.is_none() && !network.is_weighted();
    Ok(vec![if is_loose { skeleton } else { skeleton.with_waypoints(network) }])
}

/// Only the branches that lead to `targets`.
fn pruned(
    network: &Network,
    approach: &[LinkId],
    root: NodeId,
    targets: &[NodeId],
    into: &[Option<LinkId>],
) -> Skeleton {
    let mut needed = vec![None; into.len()];
    for mut switch in targets.iter().copied() {
        while let Some(link) =
            into[switch.index()].filter(|&link| needed[switch.index()].replace(link).is_none())
        {
            switch = network.link(link).from;
        }
    }
    Skeleton::new(network, approach, root, |switch| needed[switch.index()])
}

/// Dijkstra's algorithm. For the fewest links, each target's path counts as free once it is found,
/// which is Takahashi and Matsuyama's Steiner tree.
struct Growth<'a> {
    network: &'a Network,
    group: &'a Group,
    loads: &'a [f64],
    underlay: PathTree,
    into: Vec<Option<LinkId>>,
    distances: Vec<u64>,
    /// Whether a switch's place in the tree is final.
    is_fixed: Vec<bool>,
    frontier: BinaryHeap<Reverse<(u64, NodeId)>>,
}

impl<'a> Growth<'a> {
    fn new(network: &'a Network, group: &'a Group, loads: &'a [f64], root: NodeId) -> Self {
        let count = network.switches().len();
        let into = vec![None; count];
        let distances = vec![u64::MAX; count];
        let is_fixed = vec![false; count];
        let underlay = network.paths_from(root);
        let frontier = BinaryHeap::new();
        let mut growth = Self { network, group, loads, underlay, into, distances, is_fixed, frontier };
        growth.fix(root, 0);
        growth
    }

    fn is_steiner(&self) -> bool {
        self.group.steering.shape == Shape::FewestLinks
    }

    fn fix(&mut self, switch: NodeId, distance: u64) {
        let distance = if self.is_steiner() { 0 } else { distance };
        (self.is_fixed[switch.index()], self.distances[switch.index()]) = (true, distance);
        self.frontier.push(Reverse((distance, switch)));
    }

    fn pin(&mut self, id: LinkId) {
        let link = self.network.link(id);
        self.into[link.to.index()] = Some(id);
        self.fix(link.to, self.distances[link.from.index()].saturating_add(self.weight(id)));
    }

    /// A link gets dearer as it fills. Among equals the underlay's wins, because it needs no waypoint.
    fn weight(&self, id: LinkId) -> u64 {
        let link = self.network.link(id);
        let load =
            self.group.rate.map_or(0.0, |rate| self.loads[id.index()] + rate.0 as f64 / link.rate.0 as f64);
        let factor = 1.0 + 4.0 * load * load + if load > 1.0 { 1000.0 } else { 0.0 };
        let cost = if self.is_steiner() { 1 } else { link.cost };
        ((HOP * factor * f64::from(cost)) as u64)
            .saturating_add(u64::from(self.underlay.link_into(link.to) != Some(id)))
    }

    fn back_from(&self, switch: NodeId) -> impl Iterator<Item = LinkId> {
        std::iter::successors(self.into[switch.index()], |&link| {
            self.into[self.network.link(link).from.index()]
        })
    }

    /// `targets` are sorted. The error is one that no path leads to.
    fn reach(&mut self, targets: &[NodeId]) -> Result<(), NodeId> {
        while let Some(Reverse((distance, switch))) = self.frontier.pop() {
            if distance > self.distances[switch.index()] {
                continue;
            }
            if self.is_steiner() && distance > 0 && targets.binary_search(&switch).is_ok() {
                let branch = self.back_from(switch).map(|link| self.network.link(link).to);
                let branch: Vec<NodeId> =
                    branch.take_while(|switch| !self.is_fixed[switch.index()]).collect();
                for switch in branch {
                    self.fix(switch, 0);
                }
                continue;
            }
            for &(link, peer) in self.network.neighbours(switch) {
                let further = distance.saturating_add(self.weight(link)).min(u64::MAX - 1);
                if !self.is_fixed[peer.index()]
                    && further < self.distances[peer.index()]
                    && self.group.steering.allows(link)
                    && self.network.carries_headers(link)
                {
                    (self.distances[peer.index()], self.into[peer.index()]) = (further, Some(link));
                    self.frontier.push(Reverse((further, peer)));
                }
            }
        }
        targets
            .iter()
            .find(|target| self.distances[target.index()] == u64::MAX)
            .map_or(Ok(()), |&target| Err(target))
    }
}
