//! The packet ordering function (RFC 9550). When the faster of a sequence's two paths comes back, its frames are ahead
//! of those still on the slower one. They wait here for their turn.

use rustc_hash::FxHashMap;
use treegate_model::network::{Nanos, Port};
use treegate_model::tas::HISTORY_FRAMES;

use super::port::Arrival;
use crate::dataplane::Turn;

/// A frame for a listener's port.
pub struct Frame {
    pub egress: Port,
    /// With none of its bytes.
    pub arrival: Arrival<'static>,
    pub bytes: Vec<u8>,
}

/// What one recovery's port has been given, and what is ahead of its turn.
#[derive(Default)]
struct Sequence {
    last: u16,
    last_queued: Nanos,
    /// In their order, each with its number and the end of its patience.
    waiting: Vec<(u16, Nanos, Frame)>,
}

/// The sequences of one bridge.
#[derive(Default)]
pub struct Order {
    sequences: FxHashMap<u16, Sequence>,
    /// The recoveries that have frames waiting.
    stalled: Vec<u16>,
    ready: Vec<Frame>,
}

impl Order {
    pub fn push(&mut self, turn: Turn, egress: Port, arrival: Arrival) {
        let bytes = [arrival.header, arrival.payload].concat();
        let frame = Frame { egress, arrival: Arrival { header: &[], payload: &[], ..arrival }, bytes };
        let sequence = self.sequences.entry(turn.recovery).or_default();
        let now = frame.arrival.first_bit;
        if turn.is_first {
            sequence.release(sequence.waiting.len(), now, &mut self.ready);
            sequence.last = turn.sequence.wrapping_sub(1);
        }
        let place = |number: u16| number.wrapping_sub(sequence.last) as i16;
        if place(turn.sequence) <= 0 {
            return self.ready.push(frame); // its successors have given up on it
        }
        let index = sequence.waiting.partition_point(|&(other, ..)| place(other) < place(turn.sequence));
        sequence.waiting.insert(index, (turn.sequence, frame.arrival.queued + turn.patience, frame));
        // The recovery would no longer pass a frame that is so far behind.
        let is_full = sequence.waiting.len() >= HISTORY_FRAMES.into();
        sequence.release(is_full.into(), now, &mut self.ready);
        self.stalled.retain(|&other| other != turn.recovery);
        self.stalled.extend((!sequence.waiting.is_empty()).then_some(turn.recovery));
    }

    /// When the first frame loses its patience.
    pub fn due(&self) -> Nanos {
        let waiting = self.stalled.iter().flat_map(|recovery| &self.sequences[recovery].waiting);
        waiting.map(|&(_, until, _)| until).min().unwrap_or(Nanos::NEVER)
    }

    /// Lets go each frame that has lost its patience by `now`, with all before it.
    pub fn advance(&mut self, now: Nanos) {
        self.stalled.retain(|recovery| {
            self.sequences.get_mut(recovery).is_some_and(|sequence| {
                let last = sequence.waiting.iter().rposition(|&(_, until, _)| until <= now);
                sequence.release(last.map_or(0, |last| last + 1), now, &mut self.ready);
                !sequence.waiting.is_empty()
            })
        });
    }

    #[inline]
    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub fn take_ready(&mut self) -> impl Iterator<Item = Frame> {
        self.ready.drain(..)
    }

    /// Lets every frame go, and forgets all times.
    pub fn flush(&mut self, now: Nanos) {
        self.advance(Nanos::NEVER);
        for frame in &mut self.ready {
            frame.arrival.queued = now;
        }
        for sequence in self.sequences.values_mut() {
            sequence.last_queued = now;
        }
    }
}

impl Sequence {
    /// Releases the first `count` frames, and then those whose turn it is.
    fn release(&mut self, mut count: usize, now: Nanos, ready: &mut Vec<Frame>) {
        self.last = count.checked_sub(1).map_or(self.last, |last| self.waiting[last].0);
        while self.waiting.get(count).is_some_and(|&(number, ..)| number == self.last.wrapping_add(1)) {
            self.last = self.last.wrapping_add(1);
            count += 1;
        }
        for (_, _, mut frame) in self.waiting.drain(..count) {
            self.last_queued = self.last_queued.max(frame.arrival.queued).max(now);
            frame.arrival.queued = self.last_queued;
            ready.push(frame);
        }
    }
}
