//! Trees from one host to others, as lists of links with parents first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashSet;

use super::{LinkId, Nanos, Network, NodeId};

impl Network {
    /// Follows `link_into` back from each leaf. The error is a rejection's reason.
    pub(crate) fn tree(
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

    /// The least total `delay` to each leaf, over the links that have one.
    pub(crate) fn fastest_tree(
        &self,
        root: NodeId,
        leaves: &[NodeId],
        delay: impl Fn(LinkId) -> Option<Nanos>,
    ) -> Result<Vec<LinkId>, String> {
        let mut link_into: Vec<Option<LinkId>> = vec![None; self.outgoing.len()];
        let onward = |node: NodeId, time: Nanos| {
            let links = self.outgoing(node).iter().copied();
            let useful =
                |&link: &LinkId| self.is_switch(self.link(link).to) || leaves.contains(&self.link(link).to);
            let delay = &delay;
            links.filter(useful).filter_map(move |link| Some(Reverse((time + delay(link)?, link))))
        };
        let mut frontier: BinaryHeap<_> = onward(root, Nanos::ZERO).collect();
        while let Some(Reverse((time, link))) = frontier.pop() {
            let node = self.link(link).to;
            if link_into[node.index()].is_none() {
                link_into[node.index()] = Some(link);
                frontier.extend(self.is_switch(node).then(|| onward(node, time)).into_iter().flatten());
            }
        }
        self.tree(root, leaves, |node| link_into[node.index()])
    }

    /// The links of `tree` that lead to `leaf`, last first.
    pub(crate) fn branch(&self, tree: &[LinkId], leaf: NodeId) -> Vec<LinkId> {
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
