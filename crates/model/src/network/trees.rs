//! Trees from one host to others, as lists of links with parents first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{LinkId, Nanos, Network, NodeId, Rate};

#[doc(hidden)]
impl Network {
    /// Follows `link_into` back from each leaf. The error is a rejection's reason.
    pub fn tree(
        &self,
        root: NodeId,
        leaves: &[NodeId],
        link_into: impl Fn(NodeId) -> Option<LinkId>,
    ) -> Result<Vec<LinkId>, String> {
        self.switch_of(root)?;
        let mut links = Vec::new();
        let mut reached = FxHashSet::from_iter([root]);
        for &leaf in leaves {
            self.switch_of(leaf)?;
            let branch = links.len();
            let mut node = leaf;
            while reached.insert(node) {
                let link = link_into(node).ok_or_else(|| self.no_path(root, leaf))?;
                links.push(link);
                node = self.link(link).from;
            }
            links[branch..].reverse();
        }
        Ok(links)
    }

    /// The least total `delay` to each leaf, over the links that have one. `delay` also takes the link
    /// before, because a switch cuts through only between links of one rate.
    ///
    /// This is Dijkstra's algorithm on links. A switch that cuts through is entered once for each rate.
    pub fn fastest_tree(
        &self,
        root: NodeId,
        leaves: &[NodeId],
        delay: impl Fn(Option<LinkId>, LinkId) -> Option<Nanos>,
    ) -> Result<Vec<LinkId>, String> {
        let mut first_link_into: Vec<Option<LinkId>> = vec![None; self.outgoing.len()];
        let mut entered: FxHashSet<(NodeId, Option<Rate>)> = FxHashSet::default();
        let mut link_before: FxHashMap<LinkId, LinkId> = FxHashMap::default();
        let mut frontier = BinaryHeap::new();
        for &link in self.outgoing(root) {
            frontier.extend(delay(None, link).map(|time| Reverse((time, link, None))));
        }
        while let Some(Reverse((time, link, before))) = frontier.pop() {
            let node = self.link(link).to;
            let cuts_through = self.is_switch(node) && self.switch(node).cut_through.is_some();
            if !entered.insert((node, cuts_through.then_some(self.link(link).rate))) {
                continue;
            }
            first_link_into[node.index()].get_or_insert(link);
            link_before.extend(before.map(|before| (link, before)));
            if !self.is_switch(node) {
                continue;
            }
            for &next in self.outgoing(node) {
                let peer = self.link(next).to;
                if self.is_switch(peer) || leaves.contains(&peer) {
                    frontier
                        .extend(delay(Some(link), next).map(|more| Reverse((time + more, next, Some(link)))));
                }
            }
        }

        // A tree enters each switch by one link. Where two leaves differ about it, the first has its way.
        let mut link_into: FxHashMap<NodeId, LinkId> = FxHashMap::default();
        for &leaf in leaves {
            let last = first_link_into[leaf.index()];
            let branch = std::iter::successors(last, |link| link_before.get(link).copied());
            let new_part: Vec<LinkId> =
                branch.take_while(|&link| !link_into.contains_key(&self.link(link).to)).collect();
            link_into.extend(new_part.into_iter().map(|link| (self.link(link).to, link)));
        }
        self.tree(root, leaves, |node| link_into.get(&node).copied())
    }

    /// The links of `tree` that lead to `leaf`, last first.
    pub fn branch(&self, tree: &[LinkId], leaf: NodeId) -> Vec<LinkId> {
        let mut node = leaf;
        let leads_on = |link: &LinkId| {
            let is_next = self.link(*link).to == node;
            if is_next {
                node = self.link(*link).from;
            }
            is_next
        };
        tree.iter().rev().copied().filter(leads_on).collect()
    }

    /// A cable between switches that both trees need to reach `leaf`.
    pub(crate) fn shared_trunk(&self, trees: [&[LinkId]; 2], leaf: NodeId) -> Option<LinkId> {
        let [first, second] = trees.map(|tree| self.branch(tree, leaf));
        let is_shared = |link: &LinkId| second.contains(link) || second.contains(&link.reverse());
        first.into_iter().rev().filter(|&link| self.is_trunk(link)).find(is_shared)
    }
}
