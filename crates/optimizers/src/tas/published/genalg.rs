//! GenAlg (Pahlevan and Obermaisser): a genetic algorithm over routes. A gene is one stream's route, and
//! time tabling in a fixed order turns the genes into a schedule. The least flowspan is the fittest.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate_model::network::Nanos;

use super::{Finding, placements};
use crate::effort::Effort;
use crate::tas::StreamId;
use crate::tas::route::Route;
use crate::tas::timetable::Timetable;

const POPULATION: usize = 20;
/// The fittest pass into the next generation as they are.
const ELITE: usize = 2;
/// The search ends after this many generations without a gain.
const STALL_LIMIT: usize = 50;

/// One choice of routes for all streams, with its fitness.
#[derive(Clone)]
struct Individual<'a> {
    /// In the order of time tabling, each stream's routes.
    genes: Vec<&'a [Route]>,
    /// The streams left out, and the flowspan.
    score: (usize, Option<Nanos>),
}

pub fn schedule<'a>(timetable: &mut Timetable<'a>, streams: &[StreamId], effort: Effort) -> Finding {
    let order = timetable.by_deadline(streams);
    let alleles: Vec<Vec<&[Route]>> =
        order.iter().map(|&index| timetable.routing.choices(index).collect()).collect();
    let kept = timetable.clone();
    let express = |genes: &[&'a [Route]]| {
        let mut timetable = kept.clone();
        for (&index, routes) in order.iter().zip(genes) {
            timetable.book_without_waits(index, routes);
        }
        timetable
    };
    let mut rng = ChaCha8Rng::seed_from_u64(effort.seed);
    let mut phase = placements(effort);
    let mut parents: Vec<Individual> = Vec::new();
    let mut generation: Vec<Individual> = Vec::new();
    let mut record = (usize::MAX, None);
    let mut idle = 0;
    while idle < STALL_LIMIT {
        let genes = if generation.is_empty() {
            alleles.iter().map(|routes| routes[0]).collect()
        } else {
            offspring(if parents.is_empty() { &generation[..1] } else { &parents }, &alleles, &mut rng)
        };
        let child = express(&genes);
        let score = (child.rejected(), order.iter().filter_map(|&index| child.arrival(index)).max());
        if score < record {
            record = score;
            idle = 0;
            child.announce(effort);
            *timetable = child;
        }
        generation.push(Individual { genes, score });
        if generation.len() == POPULATION {
            generation.sort_by_key(|individual| individual.score);
            parents = generation.clone();
            generation.truncate(ELITE);
            idle += 1;
        }

        phase.spend(order.len() as u64);
        let Some(progress) = phase.progress().filter(|_| alleles.iter().any(|routes| routes.len() > 1))
        else {
            break;
        };
        effort.monitor.report(progress, "breeding routes".to_owned());
    }
    Ok(None)
}

/// Two tournaments choose the parents. Each gene comes from either, and a few mutate.
fn offspring<'a>(
    parents: &[Individual<'a>],
    alleles: &[Vec<&'a [Route]>],
    rng: &mut ChaCha8Rng,
) -> Vec<&'a [Route]> {
    let [mother, father] = [(); 2].map(|()| {
        let rivals = [(); 2].map(|()| &parents[rng.random_range(0..parents.len())]);
        std::cmp::min_by_key(rivals[0], rivals[1], |individual| individual.score)
    });
    let pairs = mother.genes.iter().zip(&father.genes);
    let mut genes: Vec<&[Route]> =
        pairs.map(|(&one, &other)| if rng.random() { one } else { other }).collect();
    for _ in 0..rng.random_range(1..=1 + genes.len() / 10) {
        let gene = rng.random_range(0..genes.len());
        genes[gene] = alleles[gene].choose(rng).copied().unwrap_or(genes[gene]);
    }
    genes
}
