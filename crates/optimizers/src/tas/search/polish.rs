//! Ruin and recreate: take out a few streams that share ports, and put each back where it costs
//! least. A worse result is accepted by a margin that shrinks to nothing.

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use treegate_model::network::Nanos;

use super::chain::Chain;
use crate::tas::StreamId;

/// The greatest margin at the start, in guard bands.
const HEAT: f64 = 8.0;
/// The most tries to add a stream to those taken out.
const LONGEST_WALK: usize = 14;
/// How often the walk goes to any stream of a port, rather than to the next in time.
const LEAP_CHANCE: f64 = 0.4;

impl Chain<'_> {
    /// One move. Returns whether there is anything to move.
    pub fn polish(&mut self, progress: f64) -> bool {
        self.steps += 100;
        let before = self.timetable.cost();
        let Some((mut ruined, guard_band)) = self.neighbours() else {
            return self.pool.len() < self.movable.len();
        };
        for &index in ruined.iter() {
            self.cancel(index);
        }
        ruined.shuffle(&mut self.rng);
        let is_whole = ruined.iter().all(|&index| self.place(index));
        // No logarithm, because only sums and products round alike on every machine.
        let luck = self.rng.random::<f64>() * self.rng.random::<f64>();
        let margin = HEAT * guard_band as f64 * (1.0 - progress) * luck;
        if is_whole && (self.timetable.cost().loss - before.loss) as f64 <= margin {
            self.commit();
        } else {
            self.undo();
        }
        true
    }

    /// A random walk from stream to stream, and the most that a window costs on its ports.
    fn neighbours(&mut self) -> Option<(Vec<StreamId>, i64)> {
        let rng = &mut self.rng;
        let mut streams = vec![*self.movable.choose(rng).filter(|&&index| self.timetable.has(index))?];
        let mut guard_band = 0;
        for _ in 0..rng.random_range(1..=LONGEST_WALK) {
            let booking = self.timetable.bookings(*streams.choose(rng)?).choose(rng)?;
            let passage = booking.passages.choose(rng)?;
            let at = rng.random_range(0..booking.route.hops.len());
            let port = self.timetable.port(booking.route.hops[at].link);
            guard_band = guard_band.max(port.weight * (port.guard_band + port.pair_price).0);

            // Find this frame among the reservations of the port, and step to the one after or before it.
            let lap = passage.period * rng.random_range(0..port.cycle.0 / passage.period.0);
            let time = lap + passage.offset + booking.route.visit(at, &passage.holds).latest;
            let slots = port.wire.slots();
            let next = slots.partition_point(|slot| slot.start <= Nanos(time.0 % port.cycle.0));
            let beside = if rng.random() { next } else { next + 2 * slots.len() - 2 };
            let place = if rng.random_bool(LEAP_CHANCE) { rng.random_range(0..slots.len()) } else { beside };
            let other = slots[place % slots.len()].owner;
            if self.difficulty[other].is_some() && !streams.contains(&other) {
                streams.push(other);
            }
        }
        Some((streams, guard_band))
    }
}
