//! The default clustering: carve spanning trees, anneal a few times, and improve the best results.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::task::{Assignment, Task};
use super::{annealing, carving, descent};
use crate::effort::Effort;

/// Spanning trees from random roots, beside the one from the centre.
const ROOTS: usize = 15;
/// Annealing takes a round for each switch, within these bounds.
const ROUNDS: (u64, u64) = (100, 900);
/// In steps of [`annealing::steps_per_round`]: the most for one run, and for several together.
const LONGEST_RUN: u64 = 8_000_000_000;
const ALL_RUNS: u64 = 2_000_000_000;
const MOST_RUNS: u64 = 4;
/// With a time limit, a run may have this many times the rounds.
const STALL_LIMIT: u64 = 30;
/// How many results get a descent: many of a small network's, and at least two.
const DESCENTS_TIMES_SWITCHES: usize = 2048;
/// In a larger network, one descent takes too long to repeat it hundreds of times.
const MOST_SHAKEN: usize = 256;

pub fn cluster(task: &Task, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let steps = annealing::steps_per_round(task);
    let rounds = (task.switches() as u64).clamp(ROUNDS.0, ROUNDS.1).min(LONGEST_RUN / steps);
    let (rounds, runs) = match effort.deadline {
        None => (rounds, (ALL_RUNS / (rounds.max(1) * steps)).clamp(1, MOST_RUNS)),
        Some(_) => (STALL_LIMIT * rounds, rayon::current_num_threads().div_ceil(annealing::LANES) as u64),
    };
    let mut candidates = starts(task, rounds, runs, rng, effort.share(0.8));
    candidates.truncate((DESCENTS_TIMES_SWITCHES / task.switches()).max(2));
    let mut improved: Vec<Assignment> =
        candidates.par_iter().map(|start| descent::improve(task, start, effort)).collect();
    // A descent on few sources may be worse for all of them.
    improved.push(candidates.swap_remove(0));
    let best = task.best(&task.trees, improved);
    if task.switches() > MOST_SHAKEN {
        return best;
    }
    let seeds: [u64; MOST_RUNS as usize] = rng.random();
    let shake = |seed| descent::shake(task, best.clone(), &mut ChaCha8Rng::seed_from_u64(seed), effort);
    task.best(&task.trees, seeds.into_par_iter().map(shake).collect())
}

/// A quick result, to compare bitstring lengths by.
pub fn draft(task: &Task, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let rounds = ROUNDS.0.min(ALL_RUNS / annealing::steps_per_round(task));
    starts(task, rounds, 1, rng, effort).swap_remove(0)
}

/// The best first.
fn starts(task: &Task, rounds: u64, runs: u64, rng: &mut ChaCha8Rng, effort: Effort) -> Vec<Assignment> {
    let centre = carving::centre(task, task.members[0]);
    let roots: Vec<_> = [centre].into_iter().chain(task.members.sample(rng, ROOTS).copied()).collect();
    let mut candidates: Vec<Assignment> =
        roots.into_par_iter().map(|root| carving::cluster(task, root)).collect();
    let seeds: Vec<u64> = (0..runs).map(|_| rng.random()).collect();
    let anneal = |seed| annealing::cluster(task, rounds, &mut ChaCha8Rng::seed_from_u64(seed), effort);
    candidates.par_extend(seeds.into_par_iter().map(anneal));
    candidates.sort_by_cached_key(|candidate| task.load(task.sample(1024), candidate));
    candidates
}
