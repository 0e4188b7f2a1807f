//! Subdomains for given groups, from those for all-to-all traffic.
//!
//! One start is the all-to-all result, and one packs switches that share groups into the same subdomain.
//! Annealing improves both for the groups alone. A last descent breaks the ties by all-to-all traffic.

use std::cmp::Reverse;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use treegate_model::network::NodeId;

use super::descent;
use super::task::{Assignment, Task};
use super::traffic::Tally;
use crate::effort::Effort;

/// Annealing looks at this many links for each receiving switch of each group, up to a limit.
const STEPS_PER_RECEIVER: u64 = 20_000;
const MOST_STEPS: u64 = 150_000_000;
/// With a time limit, it may take this many times the steps.
const STALL_LIMIT: u64 = 30;
/// The greatest margin for a worse result, in links of a mean group for each group of a mean switch.
const HEAT: f64 = 1.0;
const MOVES_PER_ROUND: usize = 1000;

/// The groups of `task.traffic` never need more packets than with `all_to_all`.
pub fn improve(task: &Task, all_to_all: Assignment, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    if task.traffic.is_empty() {
        return all_to_all;
    }
    let starts = [(all_to_all.clone(), rng.random()), (pack(task, &all_to_all), rng.random())];
    let improve = |(start, seed): (Assignment, u64)| {
        let annealed =
            State::new(task, start).anneal(&mut ChaCha8Rng::seed_from_u64(seed), effort.share(0.8));
        descent::improve(task, &annealed, effort)
    };
    let mut candidates: Vec<Assignment> = starts.into_par_iter().map(improve).collect();
    candidates.push(all_to_all);
    best(task, candidates)
}

/// A quick result, to compare bitstring lengths by.
pub fn draft(task: &Task, all_to_all: Assignment) -> Assignment {
    if task.traffic.is_empty() {
        return all_to_all;
    }
    best(task, vec![pack(task, &all_to_all), all_to_all])
}

fn best(task: &Task, candidates: Vec<Assignment>) -> Assignment {
    let loads = |candidate: &Assignment| {
        (State::new(task, candidate.clone()).tally.load, task.load(task.sample(1024), candidate))
    };
    candidates.into_iter().min_by_key(loads).unwrap_or_default()
}

/// Joins each group's switches into a cluster, where that still fits a subdomain. From the largest on, each
/// cluster goes where most of its switches `were`, if there is room.
fn pack(task: &Task, were: &Assignment) -> Assignment {
    let mut cluster_of: Vec<usize> = (0..task.switches()).collect();
    let mut clusters = vec![Vec::new(); task.switches()];
    for &member in task.members {
        clusters[member.index()].push(member);
    }
    for group in &task.traffic.groups {
        let mut parts: Vec<usize> = group.iter().map(|switch| cluster_of[switch.index()]).collect();
        parts.sort_unstable();
        parts.dedup();
        if parts.iter().map(|&part| clusters[part].len()).sum::<usize>() > task.capacity {
            continue;
        }
        for &part in parts.iter().skip(1) {
            for switch in std::mem::take(&mut clusters[part]) {
                cluster_of[switch.index()] = parts[0];
                clusters[parts[0]].push(switch);
            }
        }
    }

    clusters.sort_by_key(|cluster| Reverse(cluster.len()));
    let mut assignment = task.unassigned();
    let mut rooms = vec![task.capacity; task.count];
    for mut cluster in clusters {
        while !cluster.is_empty() {
            let mut stayers = vec![0; task.count];
            for subdomain in cluster.iter().filter_map(|switch| were[switch.index()]) {
                stayers[usize::from(subdomain)] += 1;
            }
            let merit = |&subdomain: &usize| (rooms[subdomain].min(cluster.len()), stayers[subdomain]);
            let subdomain = (0..task.count).max_by_key(merit).unwrap_or(0);
            let taken = rooms[subdomain].min(cluster.len());
            rooms[subdomain] -= taken;
            for switch in cluster.drain(..taken) {
                assignment[switch.index()] = Some(subdomain as u8);
            }
        }
    }
    assignment
}

/// An assignment of switches to subdomains, with the count of the packets that it causes.
struct State<'a> {
    task: &'a Task<'a>,
    assignment: Assignment,
    /// By subdomain.
    members: Vec<Vec<NodeId>>,
    tally: Tally<'a>,
}

impl<'a> State<'a> {
    fn new(task: &'a Task<'a>, assignment: Assignment) -> Self {
        let mut members = vec![Vec::new(); task.count];
        let mut tally = Tally::new(&task.traffic, task.count);
        for &switch in task.members {
            if let Some(subdomain) = assignment[switch.index()] {
                members[usize::from(subdomain)].push(switch);
                tally.count(switch, subdomain, 1);
            }
        }
        Self { task, assignment, members, tally }
    }

    /// Returns the best assignment on the way.
    fn anneal(mut self, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
        let traffic = &self.task.traffic;
        let receivers: usize = traffic.groups.iter().map(Vec::len).sum();
        let heat = HEAT * traffic.mean_weight() * receivers as f64 / traffic.egress_switches() as f64;
        let steps = (STEPS_PER_RECEIVER * receivers as u64).min(MOST_STEPS);
        let mut phase = effort.phase(if effort.deadline.is_some() { steps * STALL_LIMIT } else { steps });
        let least = traffic.least_load();
        let mut best_load = self.tally.load;
        let mut best = self.assignment.clone();
        while let Some(progress) = phase.progress().filter(|_| best_load > least) {
            effort.monitor.report(progress, "fitting subdomains to the groups".to_owned());
            for _ in 0..MOVES_PER_ROUND {
                // No logarithm, because only sums and products round alike on every machine.
                let luck = rng.random::<f64>() * rng.random::<f64>();
                self.follow_a_peer((heat * (1.0 - progress) * luck) as i64, rng);
                if self.tally.load == least {
                    break;
                }
            }
            if self.tally.load < best_load {
                best_load = self.tally.load;
                best.clone_from(&self.assignment);
            }
            phase.spend(std::mem::take(&mut self.tally.steps) + 10 * MOVES_PER_ROUND as u64);
        }
        best
    }

    /// A receiver joins the subdomain of another of its group. If that is full, a random member makes room.
    fn follow_a_peer(&mut self, margin: i64, rng: &mut ChaCha8Rng) -> Option<()> {
        let group = self.task.traffic.groups.choose(rng)?;
        let switch = *group.choose(rng)?;
        let from = self.assignment[switch.index()]?;
        let to = self.assignment[group.choose(rng)?.index()].filter(|&to| to != from)?;
        let seats = &self.members[usize::from(to)];
        let other = seats.get(rng.random_range(0..self.task.capacity)).copied();

        let before = self.tally.load;
        self.count_exchange(switch, other, from, to);
        if self.tally.load - before > margin {
            self.count_exchange(switch, other, to, from);
            return None;
        }
        self.reassign(switch, from, to);
        if let Some(other) = other {
            self.reassign(other, to, from);
        }
        Some(())
    }

    fn count_exchange(&mut self, switch: NodeId, other: Option<NodeId>, from: u8, to: u8) {
        self.tally.count(switch, to, 1);
        self.tally.count(switch, from, -1);
        if let Some(other) = other {
            self.tally.count(other, from, 1);
            self.tally.count(other, to, -1);
        }
    }

    fn reassign(&mut self, switch: NodeId, from: u8, to: u8) {
        self.members[usize::from(from)].retain(|&member| member != switch);
        self.members[usize::from(to)].push(switch);
        self.assignment[switch.index()] = Some(to);
    }
}
