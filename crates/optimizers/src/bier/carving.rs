//! Cuts a spanning tree into subdomains, from the leaves up. That is best, or nearly so, where the
//! network is itself a tree, a line or a ring.
//!
//! A subdomain takes the largest subtree that fits. Then it climbs, and fills up with the subtrees
//! that hang beside its way and with the switches on it, whose links carry its packets anyway.

use std::cmp::Reverse;

use treegate_model::network::NodeId;

use super::task::{Assignment, Task};

pub fn cluster(task: &Task, root: NodeId) -> Assignment {
    let mut forest = Forest::new(task, root);
    for subdomain in 0..task.count {
        let mut room = task.capacity;
        while let Some(mut at) = forest.largest_within(room) {
            room -= forest.take_all(at, subdomain as u8);
            while let Some(parent) = forest.parents[at].filter(|_| room > 0) {
                let mut beside = forest.children[parent].clone();
                beside.sort_by_key(|&child| Reverse(forest.left[child]));
                for child in beside {
                    room -=
                        if forest.left[child] <= room { forest.take_all(child, subdomain as u8) } else { 0 };
                }
                room -= if room > 0 { forest.take(parent, subdomain as u8) } else { 0 };
                at = parent;
            }
        }
    }
    forest.assignment
}

/// The switch furthest from the ends of a long path through `start`'s island.
pub fn centre(task: &Task, start: NodeId) -> NodeId {
    let furthest = |from: NodeId| {
        let paths = task.network.paths_from(from);
        (paths.order.iter().copied().max_by_key(|&switch| paths.hops(switch)).unwrap_or(from), paths)
    };
    let (end, paths) = furthest(furthest(start).0);
    let middle = paths.back_from(task.network, end).nth(paths.hops(end).unwrap_or(0) as usize / 2);
    middle.map_or(end, |link| task.network.link(link).to)
}

/// The spanning tree, and what of it has not been cut off yet.
struct Forest {
    parents: Vec<Option<usize>>,
    children: Vec<Vec<usize>>,
    is_free: Vec<bool>,
    /// The free members in each switch's subtree.
    left: Vec<usize>,
    assignment: Assignment,
}

impl Forest {
    fn new(task: &Task, root: NodeId) -> Self {
        let count = task.switches();
        let mut parents = vec![None; count];
        let mut children = vec![Vec::new(); count];
        let mut is_free = vec![false; count];
        for member in task.members.iter() {
            is_free[member.index()] = true;
        }
        let mut left: Vec<usize> = is_free.iter().map(|&is_free| is_free.into()).collect();
        for root in [root].into_iter().chain(task.members.iter().copied()) {
            if parents[root.index()].is_none() && children[root.index()].is_empty() {
                for (switch, parent, _) in task.network.paths_from(root).branches().rev() {
                    parents[switch.index()] = Some(parent.index());
                    children[parent.index()].push(switch.index());
                    left[parent.index()] += left[switch.index()];
                }
            }
        }
        Self { parents, children, is_free, left, assignment: task.unassigned() }
    }

    fn largest_within(&self, room: usize) -> Option<usize> {
        (0..self.left.len()).filter(|&at| (1..=room).contains(&self.left[at])).max_by_key(|&at| self.left[at])
    }

    /// These two return how many members they took.
    fn take(&mut self, switch: usize, subdomain: u8) -> usize {
        if !std::mem::take(&mut self.is_free[switch]) {
            return 0;
        }
        self.assignment[switch] = Some(subdomain);
        let mut at = Some(switch);
        while let Some(ancestor) = at {
            self.left[ancestor] -= 1;
            at = self.parents[ancestor];
        }
        1
    }

    fn take_all(&mut self, top: usize, subdomain: u8) -> usize {
        let mut stack = vec![top];
        let mut taken = 0;
        while let Some(switch) = stack.pop() {
            stack.extend(self.children[switch].iter().filter(|&&child| self.left[child] > 0));
            taken += self.take(switch, subdomain);
        }
        taken
    }
}
