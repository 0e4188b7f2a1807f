//! The reservations of one wire or one queue. They repeat with the cycle, and never overlap.

use treegate_model::network::Nanos;

use crate::tas::{Stream, StreamId};

/// One frame's reservation. It starts within the cycle, and may run over into the next.
#[derive(Clone, Copy, Debug)]
pub struct Slot {
    pub start: Nanos,
    /// The frame's latest start. Its gate need not open before.
    pub opens: Nanos,
    pub end: Nanos,
    /// The stream's index.
    pub owner: StreamId,
    pub queue: u8,
    /// Whether its gate has to be closed until `opens`.
    pub is_held: bool,
}

impl Slot {
    #[inline]
    pub fn shifted(self, by: Nanos) -> Self {
        Self { start: self.start + by, opens: self.opens + by, end: self.end + by, ..self }
    }
}

/// The times in a cycle at which a wire or a queue is taken.
#[derive(Clone, Debug)]
pub struct Lane {
    cycle: Nanos,
    /// In order.
    slots: Vec<Slot>,
}

impl Lane {
    pub fn new(cycle: Nanos) -> Self {
        Self { cycle, slots: Vec::new() }
    }

    pub fn slots(&self) -> &[Slot] {
        &self.slots
    }

    /// Reserves `slot` once in each `period`.
    pub fn reserve(&mut self, slot: Slot, period: Nanos) {
        let first = slot.shifted(Nanos(slot.start.0.rem_euclid(period.0)) - slot.start);
        let laps = (self.cycle.0 / period.0) as usize;
        // A merge from the back moves each old slot once.
        let mut unmoved = self.slots.len();
        self.slots.resize(unmoved + laps, first);
        for lap in (0..laps).rev() {
            let slot = first.shifted(period * lap as i64);
            let place = self.slots[..unmoved].partition_point(|other| other.start < slot.start);
            self.slots.copy_within(place..unmoved, place + lap + 1);
            (self.slots[place + lap], unmoved) = (slot, place);
        }
    }

    /// The same for many, each with its period. One at a time, each would move all the slots before it.
    pub fn reserve_all(&mut self, mut slots: Vec<(Slot, Nanos)>) {
        for (slot, period) in &mut slots {
            *slot = slot.shifted(Nanos(slot.start.0.rem_euclid(period.0)) - slot.start);
        }
        slots.sort_unstable_by_key(|&(slot, period)| (period, slot.start));
        let count: i64 = slots.iter().map(|(_, period)| self.cycle.0 / period.0).sum();
        self.slots.reserve(count as usize);
        for same_period in slots.chunk_by(|a, b| a.1 == b.1) {
            for lap in self.cycle.laps(same_period[0].1) {
                self.slots.extend(same_period.iter().map(|(slot, _)| slot.shifted(lap)));
            }
        }
        // Each period has added one sorted run, and a stable sort only merges those.
        self.slots.sort_by_key(|slot| slot.start);
    }

    pub fn release(&mut self, owner: StreamId) {
        self.slots.retain(|slot| slot.owner != owner);
    }

    /// At the first gap that reaches `time`. An empty lane has no gaps to speak of.
    #[inline]
    pub fn gap_at(&self, time: Nanos) -> Option<Gap<'_>> {
        let last = self.slots.len().checked_sub(1)?;
        let base = self.cycle * time.0.div_euclid(self.cycle.0);
        let (index, base) = match self.slots.partition_point(|slot| base + slot.start < time) {
            0 => (last, base - self.cycle),
            next => (next - 1, base),
        };
        let mut gap = Gap { lane: self, index, base, start: Nanos::ZERO, end: Nanos::ZERO };
        gap.advance();
        Some(gap)
    }

    /// The slots that end after `time`, from cycle to cycle.
    pub fn slots_after(&self, time: Nanos) -> impl Iterator<Item = Slot> {
        let last = self.slots.len().saturating_sub(1);
        let mut gap = self.gap_at(time).map(|gap| match gap.index {
            0 => Gap { index: last, base: gap.base - self.cycle, ..gap },
            index => Gap { index: index - 1, ..gap },
        });
        let slots = std::iter::from_fn(move || {
            let slot = gap.as_ref()?.next_slot();
            gap.as_mut()?.advance();
            Some(slot)
        });
        slots.skip_while(move |slot| slot.end <= time)
    }

    /// How much later the times from `start` to `end` must begin to clear a slot that they meet in
    /// some `period`.
    pub fn obstacle(&self, start: Nanos, end: Nanos, period: Nanos) -> Option<Nanos> {
        self.cycle.laps(period).find_map(|lap| {
            let gap = self.gap_at(lap + end)?;
            Some(gap.start - lap - start).filter(|&overlap| overlap > Nanos::ZERO)
        })
    }

    /// The same in any part of the stream's period.
    pub fn obstacle_to(&self, stream: &Stream, start: Nanos, end: Nanos) -> Option<Nanos> {
        stream
            .part_starts(stream.period)
            .find_map(|part| self.obstacle(start + part, end + part, stream.period))
    }
}

/// Joins the spans that overlap. Between two that only touch, an instant stays free.
pub fn merged(mut spans: Vec<(Nanos, Nanos)>) -> Vec<(Nanos, Nanos)> {
    spans.sort_unstable();
    spans.dedup_by(|next, last| {
        let overlaps = next.0 < last.1;
        last.1 = if overlaps { last.1.max(next.1) } else { last.1 };
        overlaps
    });
    spans
}

/// The free time between two slots, and a cursor that goes on from cycle to cycle.
pub struct Gap<'a> {
    lane: &'a Lane,
    /// The slot after the gap, and the start of its cycle.
    index: usize,
    base: Nanos,
    pub start: Nanos,
    pub end: Nanos,
}

impl Gap<'_> {
    #[inline]
    pub fn next_slot(&self) -> Slot {
        self.lane.slots[self.index].shifted(self.base)
    }

    #[inline]
    pub fn advance(&mut self) {
        self.start = self.next_slot().end;
        self.index += 1;
        if self.index == self.lane.slots.len() {
            (self.index, self.base) = (0, self.base + self.lane.cycle);
        }
        self.end = self.next_slot().start;
    }

    /// Goes on to the first gap that reaches `time`.
    #[inline]
    pub fn reach(&mut self, time: Nanos) {
        while self.end < time {
            self.advance();
        }
    }
}
