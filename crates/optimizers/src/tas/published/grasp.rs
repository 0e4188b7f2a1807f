//! GRASP (Gavrilut et al.): build a schedule from choices that are good but random, improve it by
//! local search, and begin again. Frames may wait, and each stream has a choice of queues.

use rand::SeedableRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;
use treegate_model::network::Nanos;

use super::{Finding, placements};
use crate::effort::{Effort, Phase};
use crate::tas::timetable::Timetable;
use crate::tas::{StreamId, TOP_QUEUE};

const ROUNDS: usize = 20;
/// The length of the restricted candidate list.
const CANDIDATES: usize = 3;
/// How many others the local search takes out with a stream.
const NEIGHBOURS: usize = 3;

/// The streams left out, the waiting, and the streams in lower queues.
type Score = (usize, Nanos, usize);
const IDEAL: Score = (0, Nanos::ZERO, 0);

pub fn schedule(best: &mut Timetable, streams: &[StreamId], effort: Effort) -> Finding {
    let kept = best.clone();
    let order = best.by_deadline(streams);
    let mut phase = placements(effort);
    let mut rng = ChaCha8Rng::seed_from_u64(effort.seed);
    for round in 0..ROUNDS {
        effort.monitor.report(round as f64 / ROUNDS as f64, "building and improving".to_owned());
        let mut timetable = kept.clone();
        for &index in order.iter() {
            insert(&mut timetable, index, CANDIDATES, &mut rng, &mut phase);
        }
        timetable.announce(effort);
        while improve(&mut timetable, streams, &mut rng, &mut phase) {
            timetable.announce(effort);
        }
        if score(&timetable, streams) < score(best, streams) {
            *best = timetable;
        }
        if score(best, streams) == IDEAL || phase.progress().is_none() {
            break;
        }
    }
    Ok(None)
}

fn score(timetable: &Timetable, streams: &[StreamId]) -> Score {
    let copies = streams.iter().flat_map(|&index| timetable.bookings(index));
    (
        streams.iter().filter(|&&index| !timetable.has(index)).count(),
        copies.clone().map(|copy| copy.waiting()).sum(),
        copies.filter(|copy| copy.queue != TOP_QUEUE).count(),
    )
}

/// Tries a stream without waits and with waits in each queue, and takes one of the best few ways.
fn insert(timetable: &mut Timetable, index: StreamId, few: usize, rng: &mut ChaCha8Rng, phase: &mut Phase) {
    let queues = timetable.routing.queues.iter().copied().map(Some);
    let ways = [None].into_iter().chain(queues).filter_map(|queue| {
        phase.spend(1);
        let is_in = match queue {
            None => timetable.book_without_waits(index, timetable.usual(index)),
            Some(queue) => timetable.book_with_waits(index, queue),
        };
        is_in.then(|| (score(timetable, &[index]), timetable.cancel(index)))
    });
    let mut ways: Vec<_> = ways.collect();
    ways.sort_by_key(|&(score, _)| score);
    if let Some((_, copies)) = ways[..few.min(ways.len())].choose(rng) {
        timetable.restore(index, copies.clone());
    }
}

/// Places each stream that could do better again, with a few that share its ports. Returns whether any did.
fn improve(timetable: &mut Timetable, streams: &[StreamId], rng: &mut ChaCha8Rng, phase: &mut Phase) -> bool {
    let mut has_improved = false;
    for &index in streams {
        if score(timetable, &[index]) == IDEAL || phase.progress().is_none() {
            continue;
        }
        let slots =
            timetable.usual(index)[0].hops.iter().flat_map(|hop| timetable.port(hop.link).wire.slots());
        let mut others: Vec<StreamId> = slots.map(|slot| slot.owner).collect();
        others.sort_unstable();
        others.dedup();
        others.retain(|other| *other != index && streams.binary_search(other).is_ok());
        let group = [&[index], &*others.partial_shuffle(rng, NEIGHBOURS).0].concat();

        let before = score(timetable, &group);
        let old: Vec<_> = group.iter().map(|&index| timetable.cancel(index)).collect();
        for &index in group.iter() {
            insert(timetable, index, 1, rng, phase);
        }
        if score(timetable, &group) < before {
            has_improved = true;
        } else {
            for &index in group.iter() {
                _ = timetable.cancel(index);
            }
            for (&index, copies) in group.iter().zip(old) {
                timetable.restore(index, copies);
            }
        }
    }
    has_improved
}
