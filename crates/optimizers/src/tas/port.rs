//! One egress port: its reservations, and which gaps between them go to other traffic.
//!
//! A gap costs two GCL entries, and other traffic loses a guard band at its end. So a short gap
//! stays with the streams, and so do the least useful ones where the port has too few entries.

use treegate_model::network::{LinkId, Nanos};

use super::lane::{Lane, Slot};
use super::routing::Routing;
use super::{Objective, TOP_QUEUE};
use crate::tas::StreamId;

/// A link between switches serves many hosts, so its bandwidth counts this many times a host's.
const TRUNK_WEIGHT: i64 = 8;

/// For short lists, a pair of entries is worth this many guard bands.
const PAIR_PRICE: i64 = 8;

/// From one time to another.
pub type Window = (Nanos, Nanos);

/// One frame's time in its queue, once in each `period`. The part from `earliest` on needs the wire.
#[derive(Clone, Copy)]
pub struct Stay {
    pub slot: Slot,
    pub earliest: Nanos,
    pub period: Nanos,
}

impl Stay {
    /// In the top queue a frame has the wire for all its stay. In a lower one, others pass while it is held.
    fn on_the_wire(&self) -> Slot {
        match self.slot.queue {
            TOP_QUEUE => self.slot,
            _ => Slot { start: self.earliest, is_held: false, ..self.slot },
        }
    }
}

/// What the scheduler has reserved on a port, and what that costs other traffic.
#[derive(Clone, Debug)]
pub struct Port {
    pub cycle: Nanos,
    pub guard_band: Nanos,
    pub gcl_entries: usize,
    /// What a nanosecond left to other traffic is worth. On a port without gates it is 0.
    pub weight: i64,
    pub is_talkers: bool,
    /// What two GCL entries count as, in time that other traffic loses.
    pub pair_price: Nanos,
    /// Transmissions. It is the top queue's lane too, so a frame that is held there blocks the wire.
    pub wire: Lane,
    /// The lanes of the queues below, where a held frame lets others pass.
    pub queues: Vec<Lane>,
    /// The guard band, or where entries are short, the longest gap that gets none.
    pub useless: Nanos,
    /// Whether entries are short and one is odd, so that a window begins or ends with the cycle.
    pub has_edge_window: bool,
    /// Reservations made since that was worked out.
    changes: usize,
}

impl Port {
    pub fn new(routing: &Routing, id: LinkId, cycle: Nanos, has_gates: bool) -> Self {
        let network = routing.network;
        let problem = routing.problem;
        let link = network.link(id);
        let guard_band = link.guard_band();
        let weight = if network.is_trunk(id) { TRUNK_WEIGHT } else { has_gates.into() };
        let lowest = routing.queues.last().unwrap_or(&TOP_QUEUE);
        let wire = Lane::new(cycle);
        let queues = vec![Lane::new(cycle); usize::from(TOP_QUEUE - lowest)];
        Self {
            cycle,
            guard_band,
            gcl_entries: link.gcl_entries,
            weight,
            is_talkers: !network.is_switch(link.from),
            pair_price: guard_band * if problem.objective == Objective::GclEntries { PAIR_PRICE } else { 0 },
            wire,
            queues,
            useless: guard_band,
            has_edge_window: link.gcl_entries == 2,
            changes: 0,
        }
    }

    pub fn lane(&self, queue: u8) -> &Lane {
        if queue == TOP_QUEUE { &self.wire } else { &self.queues[usize::from(TOP_QUEUE - 1 - queue)] }
    }

    pub fn reserve(&mut self, stay: Stay) {
        self.changes += 1;
        if stay.slot.queue != TOP_QUEUE {
            self.queues[usize::from(TOP_QUEUE - 1 - stay.slot.queue)].reserve(stay.slot, stay.period);
        }
        self.wire.reserve(stay.on_the_wire(), stay.period);
    }

    /// The same for many at once.
    pub fn reserve_all(&mut self, stays: &[Stay]) {
        self.changes += stays.len();
        self.wire.reserve_all(stays.iter().map(|stay| (stay.on_the_wire(), stay.period)).collect());
        for (lane, queue) in self.queues.iter_mut().zip((1..TOP_QUEUE).rev()) {
            let in_queue = stays.iter().filter(|stay| stay.slot.queue == queue);
            lane.reserve_all(in_queue.map(|stay| (stay.slot, stay.period)).collect());
        }
    }

    pub fn release(&mut self, owner: StreamId) {
        for lane in self.queues.iter_mut().chain([&mut self.wire]) {
            lane.release(owner);
        }
    }

    /// The share of the cycle for which the wire is reserved.
    pub fn load(&self) -> f64 {
        self.wire.slots().iter().map(|slot| slot.end - slot.start).sum::<Nanos>().0 as f64
            / self.cycle.0 as f64
    }

    pub fn held(&self) -> impl Iterator<Item = &Slot> {
        self.queues.iter().chain([&self.wire]).flat_map(Lane::slots).filter(|slot| slot.is_held)
    }

    /// What is left after two entries for each held frame, and one for the start of the cycle.
    pub fn spare_entries(&self) -> isize {
        self.gcl_entries as isize - 1 - 2 * self.held().count() as isize
    }

    /// A slot takes two entries for its gap, and at most two for a hold in a lower queue.
    fn has_ample_entries(&self) -> bool {
        4 * self.wire.slots().len() < self.gcl_entries
    }

    /// Whether `useless` may be far off.
    pub fn needs_appraisal(&self) -> bool {
        !self.has_ample_entries() && 64 * self.changes >= self.wire.slots().len()
    }

    /// The free time at the cycle's start, and that at its end.
    pub fn edges(&self) -> (Nanos, Nanos) {
        let slots = self.wire.slots();
        match slots.first().zip(slots.last()) {
            Some((first, last)) if last.end <= self.cycle => (first.opens, self.cycle - last.end),
            Some(_) => (Nanos::ZERO, Nanos::ZERO),
            None => (self.cycle, self.cycle),
        }
    }

    /// Each gap, and whether its gate closes anyway to hold the frame after it.
    fn gaps(&self) -> impl Iterator<Item = (Window, bool)> {
        let slots = self.wire.slots();
        let ends =
            slots.last().map(|last| last.end - self.cycle).into_iter().chain(slots.iter().map(|s| s.end));
        ends.zip(slots).map(|(end, slot)| ((end, slot.opens), slot.is_held))
    }

    #[inline]
    fn usable(&self, (start, end): Window) -> Nanos {
        (end - start - self.guard_band).max(Nanos::ZERO)
    }

    /// When the gates of other traffic are open, and the longest gap that is left out.
    pub fn windows(&self) -> (Vec<Window>, Nanos) {
        let optional = self.gaps().filter(|&(gap, is_forced)| !is_forced && self.usable(gap) > Nanos::ZERO);
        let mut gaps: Vec<Window> = optional.map(|(gap, _)| gap).collect();
        let spare = self.spare_entries().max(0) as usize;
        if gaps.len() > spare / 2 {
            gaps.select_nth_unstable_by_key(spare / 2, |&(start, end)| (start - end, start));
        }
        let mut left_out = gaps.split_off(gaps.len().min(spare / 2));
        // An odd entry buys one side of the gap around time 0, where the list has a boundary anyway.
        let is_around_zero = |gap: &Window| gap.0 <= Nanos::ZERO;
        let side = |(start, end): Window| {
            if start + end < Nanos::ZERO { (start, Nanos::ZERO) } else { (Nanos::ZERO, end) }
        };
        if spare % 2 == 1 && !left_out.is_empty() {
            if let Some(index) = left_out.iter().position(is_around_zero) {
                gaps.extend(Some(side(left_out.remove(index))).filter(|&gap| self.usable(gap) > Nanos::ZERO));
            } else if let Some(whole) = gaps.iter_mut().find(|gap| is_around_zero(gap))
                && self.usable(side(*whole)) + self.usable(left_out[0]) > self.usable(*whole)
            {
                *whole = side(*whole);
                gaps.push(left_out.remove(0));
            }
        }
        gaps.extend(self.gaps().filter_map(|(gap, is_forced)| is_forced.then_some(gap)));
        let useless = left_out.iter().map(|&(start, end)| end - start).max().unwrap_or(self.guard_band);
        (gaps, useless)
    }

    /// Updates `useless`, and returns the weighted time that other traffic cannot use, with the entries' price.
    pub fn appraise(&mut self) -> i128 {
        self.changes = 0;
        if self.weight == 0 || self.wire.slots().is_empty() {
            return 0;
        }
        let gaps = self.gaps().map(|(gap, _)| self.usable(gap));
        let (sum, count) =
            gaps.fold((Nanos::ZERO, 0), |(sum, count), time| (sum + time, count + isize::from(time.0 > 0)));
        let is_short = !self.has_ample_entries() && 2 * count > self.spare_entries();
        self.has_edge_window = is_short && self.spare_entries() % 2 == 1;
        let usable: Nanos = if is_short {
            let windows;
            (windows, self.useless) = self.windows();
            windows.into_iter().map(|window| self.usable(window)).sum()
        } else {
            self.useless = self.guard_band;
            sum
        };
        // Cutting a host off is worse than the bandwidth says.
        let weight = if usable == Nanos::ZERO { self.weight + TRUNK_WEIGHT } else { self.weight };
        let held = if self.pair_price == Nanos::ZERO { 0 } else { self.held().count() as isize };
        let pairs = count.min(self.gcl_entries as isize / 2) + held;
        (weight * (self.cycle - usable + self.pair_price * pairs as i64).0).into()
    }
}
