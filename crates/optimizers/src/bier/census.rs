//! What lies below each link in each source's tree, so that one move's effect is quick to tell.

use treegate_model::network::NodeId;

use super::task::{Assignment, Task, Tree};
use super::traffic::Tally;

/// Bounds the memory for counts, and with it the sources that they are kept for.
const MOST_COUNTS: usize = 1 << 26;
/// A weighted packet of the task's groups outweighs any change of all-to-all traffic by one move.
const GROUPS_FIRST: i64 = 1 << 24;
const NO_LINK: u32 = u32::MAX;

/// An assignment of BFERs to subdomains, with those counts kept up to date.
pub struct Census<'a> {
    pub task: &'a Task<'a>,
    pub assignment: Assignment,
    pub sizes: Vec<usize>,
    /// Each is one source's share of one move looked at or made.
    pub steps: u64,
    sources: usize,
    /// By switch and source.
    parents: Vec<u32>,
    /// By switch, subdomain and source: of the switch and its children, how many lead to the subdomain.
    counts: Vec<u16>,
    tally: Tally<'a>,
}

impl<'a> Census<'a> {
    pub fn new(task: &'a Task<'a>, assignment: &Assignment) -> Self {
        let trees: &[Tree] = task.sample((MOST_COUNTS / task.switches() / task.count).clamp(1, 1024));
        let sources = trees.len();
        let mut parents = vec![NO_LINK; task.switches() * sources];
        for (source, tree) in trees.iter().enumerate() {
            for &(switch, parent) in tree.iter() {
                parents[switch as usize * sources + source] = parent;
            }
        }
        let counts = vec![0; parents.len() * task.count];
        let sizes = vec![0; task.count];
        let tally = Tally::new(&task.traffic, task.count);
        let mut census =
            Self { task, assignment: task.unassigned(), sizes, steps: 0, sources, parents, counts, tally };
        census.reassign(assignment);
        census
    }

    /// Makes each move that `assignment` has.
    pub fn reassign(&mut self, assignment: &Assignment) {
        for &switch in self.task.members {
            let new = assignment[switch.index()].filter(|&new| Some(new) != self.assignment[switch.index()]);
            if let Some(subdomain) = new {
                self.assign(switch, subdomain);
            }
        }
    }

    pub fn has_room(&self, subdomain: u8) -> bool {
        self.sizes[usize::from(subdomain)] < self.task.capacity
    }

    /// The packets that `subdomain` would add by taking `switch`.
    pub fn cost_of_joining(&mut self, switch: NodeId, subdomain: u8) -> i64 {
        self.run_of(switch, subdomain, 0)
    }

    /// The packets that the switch's subdomain would save without it.
    pub fn gain_of_leaving(&mut self, switch: NodeId) -> i64 {
        self.assignment[switch.index()].map_or(0, |subdomain| self.run_of(switch, subdomain, 1))
    }

    pub fn change(&mut self, switch: NodeId, subdomain: u8) -> i64 {
        self.cost_of_joining(switch, subdomain) - self.gain_of_leaving(switch)
    }

    /// Exchanges two switches' subdomains if that saves packets. The two moves' changes, each
    /// taken alone, add up to a bound that spares most exchanges the trial.
    pub fn try_swap(&mut self, a: NodeId, b: NodeId) -> bool {
        let (Some(from), Some(to)) = (self.assignment[a.index()], self.assignment[b.index()]) else {
            return false;
        };
        let first = self.change(a, to);
        if from == to || first + self.change(b, from) >= 0 {
            return false;
        }
        self.assign(a, to);
        let is_better = first + self.change(b, from) < 0;
        self.assign(if is_better { b } else { a }, from);
        is_better
    }

    pub fn assign(&mut self, switch: NodeId, subdomain: u8) {
        // Joining first keeps the walks short where both subdomains are near.
        self.count(switch, subdomain, 1);
        self.sizes[usize::from(subdomain)] += 1;
        if let Some(old) = self.assignment[switch.index()].replace(subdomain) {
            self.count(switch, old, -1);
            self.sizes[usize::from(old)] -= 1;
        }
    }

    #[inline]
    fn parent(&self, switch: usize, source: usize) -> Option<usize> {
        Some(self.parents[switch * self.sources + source])
            .filter(|&parent| parent != NO_LINK)
            .map(|parent| parent as usize)
    }

    #[inline]
    fn place(&self, switch: usize, subdomain: u8, source: usize) -> usize {
        (switch * self.task.count + usize::from(subdomain)) * self.sources + source
    }

    /// Over all sources, the links above `switch` for as long as their count is `count`.
    fn run_of(&mut self, switch: NodeId, subdomain: u8, count: u16) -> i64 {
        let mut links = 0;
        for source in 0..self.sources {
            let mut at = switch.index();
            while self.counts[self.place(at, subdomain, source)] == count
                && let Some(parent) = self.parent(at, source)
            {
                (at, links) = (parent, links + 1);
            }
        }
        self.steps += (self.sources + links) as u64;
        links as i64 + GROUPS_FIRST * self.tally.run_of(switch, subdomain, count)
    }

    fn count(&mut self, switch: NodeId, subdomain: u8, step: i16) {
        self.tally.count(switch, subdomain, step);
        for source in 0..self.sources {
            let mut at = switch.index();
            while let Some(parent) = self.parent(at, source) {
                let place = self.place(at, subdomain, source);
                let before = self.counts[place];
                self.counts[place] = before.wrapping_add_signed(step);
                self.steps += 1;
                if before != 0 && self.counts[place] != 0 {
                    break;
                }
                at = parent;
            }
        }
    }
}
