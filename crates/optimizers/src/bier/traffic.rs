//! The packets of given groups, as an objective. A group's packet crosses a link of its tree once for each
//! subdomain with a receiver below that link.

use std::cmp::Reverse;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use treegate_model::network::{Group, Network, NodeId};

/// The busiest group's weight. The others' are in proportion, and at least 1.
const MOST_WEIGHT: u64 = 1 << 16;
/// Bounds the memory for counts. Beyond it, the quietest groups are left out.
const MOST_COUNTS: usize = 1 << 25;
const ROOT: u32 = u32::MAX;

/// A link of one group's tree.
#[derive(Clone, Copy)]
struct Branch {
    /// The link before it, among all groups' links.
    parent: u32,
    weight: u32,
}

/// The groups' trees.
#[derive(Default)]
pub struct Traffic {
    branches: Vec<Branch>,
    /// By switch: for each group with a receiver there, the link into it.
    leaves: Vec<Vec<u32>>,
    /// Each group's egress switches, the group that would lose most by a split first.
    pub groups: Vec<Vec<NodeId>>,
}

impl Traffic {
    pub fn new(network: &Network, groups: &[&Group], subdomains: usize) -> Self {
        let mut groups = groups.to_vec();
        groups.sort_by_key(|group| Reverse((group.packet_rate(), group.receivers.len())));
        let busiest = u128::from(groups.first().map_or(1, |group| group.packet_rate()));
        let trees: Vec<Tree> = groups.par_iter().map(|group| Tree::new(network, group)).collect();

        let mut traffic = Self { leaves: vec![Vec::new(); network.switches().len()], ..Self::default() };
        for (group, tree) in groups.iter().zip(trees) {
            let first = traffic.branches.len() as u32;
            if (first as usize + tree.parents.len()) * subdomains > MOST_COUNTS {
                break;
            }
            let weight = (u128::from(group.packet_rate()) * u128::from(MOST_WEIGHT)).div_ceil(busiest) as u32;
            let parents = tree.parents.iter().map(|parent| parent.map_or(ROOT, |parent| first + parent));
            traffic.branches.extend(parents.map(|parent| Branch { parent, weight }));
            for &(switch, branch) in &tree.leaves {
                traffic.leaves[switch.index()].push(first + branch);
            }
            traffic.groups.push(tree.leaves.into_iter().map(|(switch, _)| switch).collect());
        }
        traffic
    }

    pub fn is_empty(&self) -> bool {
        self.branches.is_empty()
    }

    /// The load of IP multicast, which no subdomains can beat.
    pub fn least_load(&self) -> i64 {
        self.branches.iter().map(|branch| i64::from(branch.weight)).sum()
    }

    pub fn mean_weight(&self) -> f64 {
        self.least_load() as f64 / self.branches.len() as f64
    }

    /// How many switches are an egress of some group.
    pub fn egress_switches(&self) -> usize {
        self.leaves.iter().filter(|leaves| !leaves.is_empty()).count()
    }

    fn leaves(&self, switch: NodeId) -> &[u32] {
        self.leaves.get(switch.index()).map_or(&[], Vec::as_slice)
    }
}

/// The links from a group's source to its egress switches.
#[derive(Default)]
struct Tree {
    parents: Vec<Option<u32>>,
    /// Each egress switch but the source's own, and the link into it.
    leaves: Vec<(NodeId, u32)>,
}

impl Tree {
    fn new(network: &Network, group: &Group) -> Self {
        let mut tree = Self::default();
        let Ok(root) = network.switch_of(group.source) else { return tree };
        let paths = network.paths_from(root);
        let mut egresses: Vec<NodeId> = group.egresses(network).collect();
        egresses.sort();
        egresses.dedup();
        let mut numbers = FxHashMap::default();
        for egress in egresses {
            let links: Vec<_> = paths.back_from(network, egress).collect();
            let mut parent = None;
            for link in links.into_iter().rev() {
                let number = *numbers.entry(link).or_insert_with(|| {
                    tree.parents.push(parent);
                    tree.parents.len() as u32 - 1
                });
                parent = Some(number);
            }
            tree.leaves.extend(parent.map(|branch| (egress, branch)));
        }
        tree
    }
}

/// What lies below each link of the groups' trees, so that one move's effect is quick to tell.
pub struct Tally<'a> {
    traffic: &'a Traffic,
    subdomains: usize,
    /// By link and subdomain: of the link's far end and the links after it, how many lead to the subdomain.
    counts: Vec<u16>,
    /// The weighted packets on all links.
    pub load: i64,
    /// Each is one link looked at.
    pub steps: u64,
}

impl<'a> Tally<'a> {
    /// With no switch in any subdomain.
    pub fn new(traffic: &'a Traffic, subdomains: usize) -> Self {
        Self { traffic, subdomains, counts: vec![0; traffic.branches.len() * subdomains], load: 0, steps: 0 }
    }

    /// The weight of the links above `switch`, for as long as their count for the subdomain is `count`.
    pub fn run_of(&self, switch: NodeId, subdomain: u8, count: u16) -> i64 {
        let mut weight = 0;
        for &leaf in self.traffic.leaves(switch) {
            let mut at = leaf;
            while at != ROOT && self.counts[self.place(at, subdomain)] == count {
                let branch = self.traffic.branches[at as usize];
                weight += i64::from(branch.weight);
                at = branch.parent;
            }
        }
        weight
    }

    /// `step` is 1 if the switch joins the subdomain, and -1 if it leaves.
    pub fn count(&mut self, switch: NodeId, subdomain: u8, step: i16) {
        for &leaf in self.traffic.leaves(switch) {
            let mut at = leaf;
            while at != ROOT {
                let place = self.place(at, subdomain);
                let before = self.counts[place];
                self.counts[place] = before.wrapping_add_signed(step);
                self.steps += 1;
                if before != 0 && self.counts[place] != 0 {
                    break;
                }
                let branch = self.traffic.branches[at as usize];
                self.load += i64::from(step) * i64::from(branch.weight);
                at = branch.parent;
            }
        }
    }

    fn place(&self, branch: u32, subdomain: u8) -> usize {
        branch as usize * self.subdomains + usize::from(subdomain)
    }
}
