//! The clustering problem, and its objective: the packets on all links when every BFER sends to
//! every other (Equation 1 of "Efficiency of BIER Multicast in Large Networks"). Given groups come before that.

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use treegate_model::network::{Group, Network, NodeId};

use super::traffic::Traffic;

/// Bounds the memory for trees. With more than 4,096 switches, a sample of sources stands for all.
const MOST_BRANCHES: usize = 1 << 24;

/// Each switch's subdomain, by its index.
pub type Assignment = Vec<Option<u8>>;

/// A source's paths: each other switch with its parent, parents first.
pub type Tree = Vec<(u32, u32)>;

/// The BFERs to divide, the number of subdomains, and the size of each.
pub struct Task<'a> {
    pub network: &'a Network,
    pub members: &'a [NodeId],
    /// How many subdomains there are, and how many members each may have.
    pub count: usize,
    pub capacity: usize,
    /// In random order, so that any run of them is a sample.
    pub trees: Vec<Tree>,
    /// The groups whose packets count first, if any.
    pub traffic: Traffic,
}

impl<'a> Task<'a> {
    pub fn new(
        network: &'a Network,
        members: &'a [NodeId],
        count: usize,
        capacity: usize,
        rng: &mut ChaCha8Rng,
    ) -> Self {
        let sources: Vec<NodeId> =
            members.sample(rng, MOST_BRANCHES.div_ceil(network.switches().len())).copied().collect();
        let tree = |&source: &NodeId| {
            let paths = network.paths_from(source);
            paths
                .branches()
                .map(|(switch, parent, _)| (switch.index() as u32, parent.index() as u32))
                .collect()
        };
        let trees = sources.par_iter().map(tree).collect();
        Self { network, members, count, capacity, trees, traffic: Traffic::default() }
    }

    pub fn with_groups(self, groups: &[&Group]) -> Self {
        Self { traffic: Traffic::new(self.network, groups, self.count), ..self }
    }

    pub fn switches(&self) -> usize {
        self.network.switches().len()
    }

    pub fn unassigned(&self) -> Assignment {
        vec![None; self.switches()]
    }

    /// At most `count` trees.
    pub fn sample(&self, count: usize) -> &[Tree] {
        &self.trees[..count.min(self.trees.len())]
    }

    /// A link carries a packet for each subdomain with a member below it.
    pub fn load(&self, trees: &[Tree], assignment: &Assignment) -> u64 {
        let of_word = |word: usize| -> u64 {
            let bit = |subdomain: &Option<u8>| {
                subdomain.filter(|k| usize::from(k / 64) == word).map_or(0, |k| 1 << (k % 64))
            };
            let own: Vec<u64> = assignment.iter().map(bit).collect();
            let of_tree = |tree: &Tree| -> u64 {
                let mut below = own.clone();
                let packets = tree.iter().rev().map(|&(switch, parent)| {
                    below[parent as usize] |= below[switch as usize];
                    u64::from(below[switch as usize].count_ones())
                });
                packets.sum()
            };
            trees.par_iter().with_min_len(16).map(of_tree).sum()
        };
        (0..self.count.div_ceil(64)).map(of_word).sum()
    }

    /// The first of the best.
    pub fn best(&self, trees: &[Tree], assignments: Vec<Assignment>) -> Assignment {
        let loads: Vec<u64> = assignments.par_iter().map(|assignment| self.load(trees, assignment)).collect();
        assignments
            .into_iter()
            .zip(loads)
            .min_by_key(|&(_, load)| load)
            .map(|(best, _)| best)
            .unwrap_or_default()
    }
}
