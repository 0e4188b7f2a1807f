//! The BIER paper's heuristic (Section IV-E).
//!
//! Each subdomain starts at a random centre. In turn, each takes the free BFER nearest to its
//! centre. The best of several such growths is improved by swaps of BFERs on borders.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use treegate_model::network::NodeId;

use super::census::Census;
use super::task::{Assignment, Task};
use crate::effort::Effort;

const GROWTHS_PER_SUBDOMAIN: usize = 10;
const RUNS: usize = 20;
/// The paper takes days for 8,192 switches. Above this size there are fewer runs, on sampled sources.
const FULL_SIZE: usize = 1024;

pub fn cluster(task: &Task, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let excess = task.switches().div_ceil(FULL_SIZE);
    let seeds: Vec<u64> = (0..(RUNS / (excess * excess)).max(1)).map(|_| rng.random()).collect();
    let run = |seed: u64| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let growths = (0..GROWTHS_PER_SUBDOMAIN * task.count).map(|_| grow(task, &mut rng));
        let growths = growths.enumerate().take_while(|&(number, _)| number == 0 || !effort.is_over());
        let best = task.best(task.sample(FULL_SIZE / excess), growths.map(|(_, growth)| growth).collect());
        swap(Census::new(task, &best), &mut rng, effort)
    };
    task.best(&task.trees, seeds.into_par_iter().map(run).collect())
}

fn grow(task: &Task, rng: &mut ChaCha8Rng) -> Assignment {
    // A bubble that has filled its island goes on with any BFER.
    let nearest = task.members.sample(rng, task.count).map(|&centre| {
        let mut paths = task.network.paths_from(centre);
        let mut order = std::mem::take(&mut paths.order);
        order.sort_by_key(|&switch| paths.hops(switch));
        order.into_iter().chain(task.members.iter().copied())
    });
    let (mut nearest, mut is_free): (Vec<_>, _) = (nearest.collect(), vec![false; task.switches()]);
    for member in task.members.iter() {
        is_free[member.index()] = true;
    }
    let mut assignment = task.unassigned();
    for turn in (0..task.count).cycle().take(task.members.len()) {
        let taken = nearest[turn].find(|switch| std::mem::take(&mut is_free[switch.index()]));
        if let Some(switch) = taken {
            assignment[switch.index()] = Some(turn as u8);
        }
    }
    assignment
}

/// Ends when as many swaps in a row have failed as there are BFERs.
fn swap(mut census: Census, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let task = census.task;
    let border = |assignment: &Assignment| -> Vec<NodeId> {
        let is_foreign = |a: NodeId, b: NodeId| assignment[a.index()] != assignment[b.index()];
        let members = task.members.iter().copied();
        members
            .filter(|&switch| {
                task.network.neighbours(switch).iter().any(|&(_, peer)| is_foreign(switch, peer))
            })
            .collect()
    };
    let mut failures = 0;
    let mut candidates = border(&census.assignment);
    let subdomain = |census: &Census, switch: &NodeId| census.assignment[switch.index()];
    while failures < task.members.len() && !effort.is_over() {
        let Some(a) = candidates.choose(rng) else { break };
        let others: Vec<&NodeId> =
            candidates.iter().filter(|b| subdomain(&census, b) != subdomain(&census, a)).collect();
        failures += 1;
        if others.choose(rng).is_some_and(|&&b| census.try_swap(*a, b)) {
            (failures, candidates) = (0, border(&census.assignment));
        }
    }
    census.assignment
}
