//! Mean-field annealing on the true objective.
//!
//! Every BFER belongs to each subdomain with some probability. Two passes over a source's tree give
//! the expected packets that each choice would add, for all BFERs and subdomains at once. The
//! probabilities follow those costs, ever more sharply, and each round draws other sources.
//!
//! Only sums, products and quotients occur, in a fixed order, so every machine gets the same result.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::task::{Assignment, Task, Tree};
use crate::effort::Effort;

/// A round's sources are split in this many lanes, whatever the number of threads.
pub const LANES: usize = 4;
const SOURCES_PER_LANE: usize = 8;
/// In packets for each source. No network has been seen to take shape above it.
const FIRST_TEMPERATURE: f32 = 0.6;
/// The temperature is steered so that the impurity falls from this share of its most to nothing.
const FIRST_IMPURITY: f32 = 0.8;
/// How fast the temperature's logarithm may change over a whole run, and what error in the impurity takes that.
const STEERING: (f32, f32) = (10.0, 0.1);
/// Breaks the symmetry between subdomains. As a share of the temperature.
const NOISE: f32 = 0.3;
/// How much a round's costs count against those before it: at the start, and at the end.
const PACE: (f32, f32) = (0.55, 0.05);
/// Prices are good enough when no subdomain is this much over its capacity.
const TOLERANCE: f32 = 1.005;
const MOST_PRICE_STEPS: usize = 10;
/// No probability reaches 1, because costs are divided by the rest.
const LEAST_REST: f32 = 1e-3;
/// Smaller products count as nothing, and would be slow to compute with.
const TINY: f32 = 1e-12;

/// A value for each switch and subdomain.
type Matrix = Vec<f32>;

/// About the products in one round.
pub fn steps_per_round(task: &Task) -> u64 {
    (LANES * SOURCES_PER_LANE * task.switches() * (task.count + 12)) as u64
}

pub fn cluster(task: &Task, rounds: u64, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let size = task.switches() * task.count;
    let mut field =
        Field { task, costs: vec![0.0; size], prices: vec![0.0; task.count], absence: vec![1.0; size] };
    let mut lanes = vec![Lane { below: vec![0.0; size], sums: vec![0.0; size] }; LANES];
    let mut phase = effort.phase(rounds);
    let mut temperature = FIRST_TEMPERATURE;
    let mut was_left = 1.0;
    while let Some(progress) = phase.progress() {
        effort.monitor.report(progress, "forming BIER subdomains".to_owned());
        for cost in field.costs.iter_mut() {
            *cost += NOISE * temperature * rng.random::<f32>();
        }
        let impurity = field.settle(temperature);
        let left = 1.0 - progress as f32;
        let error = (impurity - FIRST_IMPURITY * left * (2.0 - left)) / STEERING.1;
        temperature *= 1.0 - (STEERING.0 * (was_left - left)).min(0.2) * error.clamp(-1.0, 1.0);
        was_left = left;

        let starts: Vec<usize> = (0..LANES).map(|_| rng.random_range(0..task.trees.len())).collect();
        lanes.par_iter_mut().zip(starts).for_each(|(lane, start)| {
            lane.sums.fill(0.0);
            let trees = task.trees.iter().cycle().skip(start).take(SOURCES_PER_LANE);
            for tree in trees {
                lane.add(tree, &field.absence, task.count);
            }
        });
        field.follow(&lanes, PACE.1 + (PACE.0 - PACE.1) * left);
        phase.spend(1);
    }
    field.decide()
}

/// The annealing's state: for each switch and subdomain, how likely the one is in the other.
struct Field<'a> {
    task: &'a Task<'a>,
    /// The packets for each source that a switch would add to a subdomain, averaged over some rounds.
    costs: Matrix,
    /// What keeps each subdomain within its capacity.
    prices: Vec<f32>,
    /// The probability that a switch is not in a subdomain.
    absence: Matrix,
}

impl Field<'_> {
    /// Finds prices by Newton's method, and returns the Gini impurity of the choices: 1 if all subdomains are equally
    /// likely for every BFER, and 0 if each is sure.
    fn settle(&mut self, temperature: f32) -> f32 {
        let count = self.task.count as f32;
        let capacity = self.task.capacity as f32;
        let mut impurity = 0.0;
        for _ in 0..MOST_PRICE_STEPS {
            let sizes = self.choose(temperature);
            for (price, &(size, variance)) in self.prices.iter_mut().zip(&sizes) {
                // Damped, because all prices move at once.
                *price = (*price
                    + 0.7 * temperature * ((size - capacity) / (variance + 1.0)).clamp(-2.0, 2.0))
                .max(0.0);
            }
            impurity = sizes.iter().map(|&(_, variance)| variance).sum();
            if sizes.iter().all(|&(size, _)| size < TOLERANCE * capacity) {
                break;
            }
        }
        impurity / self.task.members.len() as f32 * count / (count - 1.0)
    }

    /// Turns costs and prices into probabilities. Returns the mean and variance of each subdomain's size.
    fn choose(&mut self, temperature: f32) -> Vec<(f32, f32)> {
        let count = self.task.count;
        let mut sizes = vec![(0.0, 0.0); count];
        for member in self.task.members {
            let row = member.index() * count..(member.index() + 1) * count;
            let costs = &self.costs[row.clone()];
            let weights = &mut self.absence[row];
            let totals = || costs.iter().zip(&self.prices).map(|(cost, price)| cost + price);
            let least = totals().fold(f32::MAX, f32::min);
            for (weight, total) in weights.iter_mut().zip(totals()) {
                *weight = decay((total - least) / temperature);
            }
            let sum: f32 = weights.iter().sum();
            for (weight, (size, variance)) in weights.iter_mut().zip(&mut sizes) {
                let share = *weight / sum;
                (*size, *variance) = (*size + share, *variance + share * (1.0 - share));
                *weight = (1.0 - share).max(LEAST_REST);
            }
        }
        sizes
    }

    fn follow(&mut self, lanes: &[Lane], pace: f32) {
        let sources = (LANES * SOURCES_PER_LANE) as f32;
        for (at, (cost, absence)) in self.costs.iter_mut().zip(&self.absence).enumerate() {
            let sum: f32 = lanes.iter().map(|lane| lane.sums[at]).sum();
            *cost += pace * (sum / (absence * sources) - *cost);
        }
    }

    /// The switches with the most to lose choose first.
    fn decide(&self) -> Assignment {
        let task = self.task;
        let ranked = task.members.iter().map(|member| {
            let costs = self.costs[member.index() * task.count..].iter().zip(&self.prices);
            let mut choices: Vec<(f32, u8)> =
                costs.map(|(cost, price)| cost + price).zip(0..=u8::MAX).collect();
            choices.sort_by(|a, b| a.0.total_cmp(&b.0));
            (choices[1].0 - choices[0].0, member, choices)
        });
        let mut ranked: Vec<_> = ranked.collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut assignment = task.unassigned();
        let mut sizes = vec![0; task.count];
        for (_, member, choices) in ranked {
            let choice = choices.iter().map(|&(_, k)| k).find(|&k| sizes[usize::from(k)] < task.capacity);
            if let Some(k) = choice {
                sizes[usize::from(k)] += 1;
            }
            assignment[member.index()] = choice;
        }
        assignment
    }
}

/// Close to `exp(-x)`, for `x` from 0.
#[inline]
fn decay(x: f32) -> f32 {
    (0..5).fold((1.0 - x / 32.0).max(0.5), |power, _| power * power)
}

/// The working memory of one worker, which sums up the costs on its share of the sources' trees.
#[derive(Clone)]
struct Lane {
    below: Matrix,
    sums: Matrix,
}

impl Lane {
    /// Going up, `below` becomes the probability that a link has no packet of a subdomain. Going
    /// down, it becomes the sum of those along the path.
    fn add(&mut self, tree: &Tree, absence: &Matrix, count: usize) {
        let row = |switch: u32| switch as usize * count..(switch as usize + 1) * count;
        self.below.copy_from_slice(absence);
        for &(switch, parent) in tree.iter().rev() {
            let Ok([own, above]) = self.below.get_disjoint_mut([row(switch), row(parent)]) else { continue };
            for (above, own) in above.iter_mut().zip(own) {
                *above = (*above * *own).max(TINY);
            }
        }
        let Some(&(_, source)) = tree.first() else { return };
        self.below[row(source)].fill(0.0);
        for &(switch, parent) in tree {
            let Ok([own, above]) = self.below.get_disjoint_mut([row(switch), row(parent)]) else { continue };
            for ((own, above), sum) in own.iter_mut().zip(above).zip(&mut self.sums[row(switch)]) {
                *own += *above;
                *sum += *own;
            }
        }
    }
}
