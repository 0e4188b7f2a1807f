//! Moves and swaps single BFERs for as long as that saves packets.

use std::collections::BTreeMap;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use treegate_model::network::NodeId;

use super::census::Census;
use super::task::{Assignment, Task};
use crate::effort::Effort;

const MOST_STEPS: u64 = 250_000_000;
const SHAKES_PER_BFER: usize = 5;
const MOST_SHAKING_STEPS: u64 = 30_000_000;
/// How many swaps between two subdomains may fail before the next two get their turn.
const STALL_LIMIT: usize = 8;

pub fn improve(task: &Task, assignment: &Assignment, effort: Effort) -> Assignment {
    let mut census = Census::new(task, assignment);
    while census.steps < MOST_STEPS && !effort.is_over() && sweep(&mut census) {}
    census.assignment
}

/// A whole branch may belong elsewhere although none of its switches does alone. So this exchanges
/// two random patches of equal size, descends from there, and keeps the result unless it is worse.
pub fn shake(task: &Task, mut best: Assignment, rng: &mut ChaCha8Rng, effort: Effort) -> Assignment {
    let mut census = Census::new(task, &best);
    let mut least = task.load(&task.trees, &best);
    for _ in 0..SHAKES_PER_BFER * task.members.len() {
        if census.steps > MOST_SHAKING_STEPS || effort.is_over() {
            break;
        }
        let size = rng.random_range(1..=task.capacity.div_ceil(2));
        let [one, other] = [(); 2].map(|()| {
            let centre = task.members[rng.random_range(0..task.members.len())];
            let nearest = task.network.paths_from(centre).order.into_iter();
            nearest
                .filter(|switch| best[switch.index()] == best[centre.index()])
                .take(size)
                .collect::<Vec<_>>()
        });
        let mut shaken = best.clone();
        for (a, b) in one.iter().zip(&other) {
            shaken.swap(a.index(), b.index());
        }
        census.reassign(&shaken);
        while sweep(&mut census) {}
        let load = task.load(&task.trees, &census.assignment);
        if load <= least {
            (best, least) = (census.assignment.clone(), load);
        }
    }
    best
}

/// Returns whether anything has changed.
fn sweep(census: &mut Census) -> bool {
    let task = census.task;
    let mut has_changed = false;
    // From one subdomain to another: the switches that might go, each with its change.
    let mut offers: BTreeMap<(u8, u8), Vec<(i64, NodeId)>> = BTreeMap::new();
    for &switch in task.members {
        let Some(from) = census.assignment[switch.index()] else { continue };
        let targets = nearby(census, switch, from);
        let gain = if targets.is_empty() { 0 } else { census.gain_of_leaving(switch) };
        for to in targets {
            let change = census.cost_of_joining(switch, to) - gain;
            if change < 0 && census.has_room(to) {
                census.assign(switch, to);
                has_changed = true;
                break;
            }
            offers.entry((from, to)).or_default().push((change, switch));
        }
    }
    for offers in offers.values_mut() {
        offers.sort();
    }
    for (&(from, to), going) in offers.iter().filter(|((from, to), _)| from < to) {
        let coming = offers.get(&(to, from)).map_or(&[][..], Vec::as_slice);
        let pairs = going
            .iter()
            .flat_map(|a| coming.iter().take_while(move |b| a.0 + b.0 < 0).map(move |b| (a.1, b.1)));
        let mut failures = 0;
        for (a, b) in pairs {
            if (census.assignment[a.index()], census.assignment[b.index()]) == (Some(from), Some(to))
                && failures < STALL_LIMIT
            {
                let is_swapped = census.try_swap(a, b);
                (has_changed, failures) = (has_changed || is_swapped, failures + usize::from(!is_swapped));
            }
        }
    }
    has_changed
}

/// The other subdomains that are worth a look: all of a few, or else those of the neighbours.
fn nearby(census: &Census, switch: NodeId, own: u8) -> Vec<u8> {
    let task = census.task;
    let mut subdomains: Vec<u8> = match task.count {
        count @ ..=8 if task.switches() <= 1024 => (0..count as u8).collect(),
        _ => task
            .network
            .neighbours(switch)
            .iter()
            .filter_map(|(_, peer)| census.assignment[peer.index()])
            .collect(),
    };
    subdomains.sort_unstable();
    subdomains.dedup();
    subdomains.retain(|&subdomain| subdomain != own);
    subdomains
}
