//! Two trees that reach each leaf by paths with as little in common as the topology allows.
//!
//! These are the red and blue trees of Médard et al. The covered nodes stand in a line. Each new
//! switch gets two cheapest disjoint paths to them, which form an ear, and the ear's nodes join the
//! line after its lower end. Red enters an ear from the lower end and blue from the higher one, so a
//! node's red path stays below it and its blue path above it.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::{LinkId, Network, NodeId};

/// What it costs to use a switch or a link twice. Each outweighs all below it.
const SHARED_SWITCH: i128 = 1 << 64;
const SHARED_LINK: i128 = 1 << 96;

#[doc(hidden)]
impl Network {
    /// The error is a rejection's reason.
    pub fn disjoint_trees(&self, root: NodeId, leaves: &[NodeId]) -> Result<[Vec<LinkId>; 2], String> {
        self.switch_of(root)?;
        let mut cover =
            Cover { network: self, allows: &|_| true, line: vec![root], into: FxHashMap::default() };
        for &leaf in leaves {
            self.switch_of(leaf)?;
            let entries = self.outgoing(leaf).iter().map(|link| link.reverse());
            let entries: Vec<LinkId> = entries.filter(|&link| cover.reach(self.link(link).from)).collect();
            let pairs = entries.iter().flat_map(|&red| entries.iter().map(move |&blue| [red, blue]));
            let best = pairs.min_by_key(|&pair| cover.price(pair)).ok_or_else(|| self.no_path(root, leaf))?;
            cover.into.insert(leaf, best);
        }
        let tree = |colour: usize| self.tree(root, leaves, |node| Some(cover.into.get(&node)?[colour]));
        Ok([tree(0)?, tree(1)?])
    }

    /// Among switches, over the links that it `allows`: each tree's link into each switch. The error
    /// is a target that no path leads to.
    pub fn disjoint_switch_trees(
        &self,
        root: NodeId,
        targets: &[NodeId],
        allows: impl Fn(LinkId) -> bool,
    ) -> Result<[Vec<Option<LinkId>>; 2], NodeId> {
        let mut cover =
            Cover { network: self, allows: &allows, line: vec![root], into: FxHashMap::default() };
        targets.iter().try_for_each(|&target| cover.reach(target).then_some(()).ok_or(target))?;
        Ok([0, 1]
            .map(|colour| self.switches().map(|switch| Some(cover.into.get(&switch)?[colour])).collect()))
    }
}

/// The red and blue trees so far, which grow by one ear at a time.
struct Cover<'a> {
    network: &'a Network,
    allows: &'a dyn Fn(LinkId) -> bool,
    line: Vec<NodeId>,
    /// The red and the blue link into each covered node but the root.
    into: FxHashMap<NodeId, [LinkId; 2]>,
}

impl Cover<'_> {
    fn is_covered(&self, node: NodeId) -> bool {
        node == self.line[0] || self.network.is_switch(node) && self.into.contains_key(&node)
    }

    /// What the red and blue paths that end in these links have in common, and then their length.
    fn price(&self, last: [LinkId; 2]) -> i128 {
        let from = |link: &LinkId| self.network.link(*link).from;
        let [red, blue] = [0, 1].map(|colour| -> Vec<LinkId> {
            std::iter::successors(Some(last[colour]), |link| Some(self.into.get(&from(link))?[colour]))
                .collect()
        });
        let links = red.iter().filter(|link| blue.contains(link) || blue.contains(&link.reverse())).count();
        let switches = red.iter().filter(|link| blue.iter().any(|other| from(other) == from(link))).count();
        SHARED_LINK * links as i128 + SHARED_SWITCH * switches as i128 + (red.len() + blue.len()) as i128
    }

    /// Covers `switch`, if any path leads there.
    fn reach(&mut self, switch: NodeId) -> bool {
        if self.is_covered(switch) {
            return true;
        }
        let Some([mut first, mut second]) = self.two_paths(switch) else { return false };
        // Where the paths meet before `switch`, one ear ends and the next begins.
        let to = |link: &LinkId| self.network.link(*link).to;
        while let Some(meeting) =
            first.iter().enumerate().find_map(|(i, a)| Some((i, second.iter().position(|b| to(a) == to(b))?)))
        {
            self.add_ear([first.drain(..=meeting.0).collect(), second.drain(..=meeting.1).collect()]);
        }
        true
    }

    /// Both sides lead from covered nodes to the same new one.
    fn add_ear(&mut self, mut sides: [Vec<LinkId>; 2]) {
        let place =
            |side: &[LinkId]| self.line.iter().position(|&node| node == self.network.link(side[0]).from);
        sides.sort_by_key(|side| place(side));
        let after = place(&sides[0]).map_or(0, |place| place + 1);
        let [low, high] = sides;
        let red: Vec<LinkId> = low.into_iter().chain(high.into_iter().rev().map(LinkId::reverse)).collect();
        let nodes =
            red.array_windows().map(|&[into, onward]| (self.network.link(into).to, [into, onward.reverse()]));
        self.line.splice(after..after, nodes.clone().map(|(node, _)| node));
        self.into.extend(nodes);
    }

    /// The cheapest flow of two units from the covered nodes to `target` (Suurballe's problem).
    fn two_paths(&self, target: NodeId) -> Option<[Vec<LinkId>; 2]> {
        let network = self.network;
        // Each node is split in an entrance and an exit, so that passing through it has a price.
        let entrance = |node: NodeId| 2 * node.index();
        let exit = |node: NodeId| 2 * node.index() + 1;
        let source = 2 * network.outgoing.len();
        let mut flow = Flow { arcs: Vec::new(), leaving: vec![Vec::new(); source + 1] };
        let talker = Some(self.line[0]).filter(|&root| !network.is_switch(root));
        for node in network.switches().chain(talker) {
            let from = if self.is_covered(node) { source } else { entrance(node) };
            flow.add(from, exit(node), 0, if network.is_switch(node) { SHARED_SWITCH } else { 0 }, None);
            for id in
                network.trunks(node).filter(|&id| (self.allows)(id) && !self.is_covered(network.link(id).to))
            {
                let link = network.link(id);
                flow.add(exit(node), entrance(link.to), link.cost.into(), SHARED_LINK, Some(id));
            }
        }
        flow.augment(source, entrance(target))?;
        flow.augment(source, entrance(target))?;
        Some([(); 2].map(|()| flow.take_path(source)))
    }
}

/// An arc for one unit. Its twin, at the index with the lowest bit flipped, undoes it.
struct Arc {
    to: usize,
    cost: i128,
    is_free: bool,
    link: Option<LinkId>,
}

/// A residual graph, in which a min-cost flow of two units gives two disjoint paths.
struct Flow {
    arcs: Vec<Arc>,
    leaving: Vec<Vec<usize>>,
}

impl Flow {
    /// Room for two units, of which the second pays `surcharge`.
    fn add(&mut self, from: usize, to: usize, cost: i128, surcharge: i128, link: Option<LinkId>) {
        for cost in [cost, cost + surcharge] {
            for (from, to, cost, is_free) in [(from, to, cost, true), (to, from, -cost, false)] {
                self.leaving[from].push(self.arcs.len());
                self.arcs.push(Arc { to, cost, is_free, link });
            }
        }
    }

    /// Sends one more unit the cheapest way, by Bellman and Ford.
    fn augment(&mut self, source: usize, sink: usize) -> Option<()> {
        let mut best: Vec<Option<(i128, usize)>> = vec![None; self.leaving.len()];
        let mut queue = VecDeque::from([(source, 0)]);
        while let Some((node, cost)) = queue.pop_front() {
            if best[node].is_some_and(|(known, _)| known < cost) {
                continue;
            }
            for &index in &self.leaving[node] {
                let arc = &self.arcs[index];
                if arc.is_free
                    && arc.to != source
                    && best[arc.to].is_none_or(|(known, _)| cost + arc.cost < known)
                {
                    best[arc.to] = Some((cost + arc.cost, index));
                    queue.push_back((arc.to, cost + arc.cost));
                }
            }
        }
        let mut node = sink;
        while node != source {
            let (_, index) = best[node]?;
            (self.arcs[index].is_free, self.arcs[index ^ 1].is_free) = (false, true);
            node = self.arcs[index ^ 1].to;
        }
        Some(())
    }

    fn take_path(&mut self, mut node: usize) -> Vec<LinkId> {
        let mut links = Vec::new();
        while let Some(&index) = self.leaving[node].iter().find(|&&i| i % 2 == 0 && !self.arcs[i].is_free) {
            let arc = &mut self.arcs[index];
            (arc.is_free, node) = (true, arc.to);
            links.extend(arc.link);
        }
        links
    }
}
