//! One egress port: eight queues, credit-based shapers, gates and preemption (IEEE 802.1Q, 8.6.8).
//!
//! Times are by the port's own clock.

use std::cmp::Reverse;
use std::collections::VecDeque;

use treegate_model::Config;
use treegate_model::network::{Bytes, Link, LinkId, Nanos, USUAL_QUEUE_FRAMES};
use treegate_plan::Plan;

use super::gates::Gates;

const OTHER_TRAFFIC: usize = 0;

/// The frames that wait in one traffic class.
struct Queue<F> {
    /// Each frame's size; a stream's frame also has a name.
    frames: VecDeque<(Bytes, Option<F>)>,
    /// How many more bytes it can take. That is the port's `buffer`, or for a shaped queue what the plan says it
    /// needs, if that is less.
    room: u64,
    shaper: Option<Shaper>,
}

/// In bits and nanoseconds.
struct Shaper {
    idle_slope: f64,
    credit: f64,
    as_of: Nanos,
}

/// What the port does when it is free.
pub enum Selection<F> {
    Idle,
    WaitUntil(Nanos),
    /// `frame` is `None` for other traffic, of which this may be only a fragment.
    Send {
        size: Bytes,
        frame: Option<F>,
        is_last_fragment: bool,
    },
}

/// Chooses the frame that a link sends next. `F` names a stream's frame.
pub struct Port<'a, F> {
    link: &'a Link,
    gates: Gates<'a>,
    queues: [Queue<F>; 8],
}

impl<'a, F> Port<'a, F> {
    pub fn new(config: &'a Config, plan: &'a Plan, link: LinkId) -> Self {
        let network = &config.network;
        let buffer = network.link(link).buffer.map_or(u64::MAX, |buffer| buffer.0.into());
        let has_gates = config.tas.has_gates || !network.is_switch(network.link(link).from);
        let gcl = plan.tas.ports.get(&link).filter(|_| has_gates);
        let queue = |priority: usize| {
            let shaped = plan.tas.queues.get(&(link, priority as u8));
            let shaper = shaped.and_then(|queue| queue.credit).map(|credit| Shaper {
                idle_slope: credit.idle_slope.0 as f64 / 1e9,
                credit: 0.0,
                as_of: Nanos::ZERO,
            });
            Queue {
                frames: VecDeque::new(),
                room: shaped.map_or(buffer, |queue| queue.backlog_bytes.min(buffer)),
                shaper,
            }
        };
        Self {
            link: network.link(link),
            gates: Gates::new(gcl.map_or(&[], Vec::as_slice)),
            queues: std::array::from_fn(queue),
        }
    }

    /// Returns whether the frame is now the first of its queue.
    pub fn enqueue(&mut self, priority: usize, size: Bytes, frame: Option<F>, now: Nanos) -> bool {
        self.update_credit(priority, now);
        let queue = &mut self.queues[priority];
        let has_usual_size = priority == OTHER_TRAFFIC && self.link.buffer.is_none();
        let is_full = has_usual_size && queue.frames.len() >= USUAL_QUEUE_FRAMES;
        let Some(room) = queue.room.checked_sub(size.0.into()).filter(|_| !is_full) else { return false };
        queue.room = room;
        queue.frames.push_back((size, frame));
        queue.frames.len() == 1
    }

    /// Credit grows while the gate is open, but past 0 only while a frame waits.
    fn update_credit(&mut self, priority: usize, now: Nanos) {
        let queue = &mut self.queues[priority];
        let Some(shaper) = queue.shaper.as_mut().filter(|shaper| shaper.as_of < now) else { return };
        let open = self.gates.open_time(priority, now) - self.gates.open_time(priority, shaper.as_of);
        shaper.credit += shaper.idle_slope * open.0 as f64;
        shaper.as_of = now;
        if queue.frames.is_empty() {
            shaper.credit = shaper.credit.min(0.0);
        }
    }

    fn can_be_preempted(&self, priority: usize, size: Bytes) -> bool {
        priority == OTHER_TRAFFIC && self.link.has_preemption && size > Bytes::LARGEST_UNPREEMPTABLE
    }

    /// No earlier than this can the queue's first frame start.
    fn start(&mut self, priority: usize, now: Nanos) -> Option<Nanos> {
        let &(size, _) = self.queues[priority].frames.front()?;
        self.update_credit(priority, now);
        let shaper = self.queues[priority].shaper.as_ref();
        let recovery =
            shaper.map_or(0.0, |shaper| (-shaper.credit / shaper.idle_slope - 1e-6).ceil().max(0.0));
        let least = if self.can_be_preempted(priority, size) { Bytes::SMALLEST_FRAME } else { size };
        self.gates.next_start(priority, now + Nanos(recovery as i64), self.link.rate.transmission(least))
    }

    /// Of the queues whose first frame may start, the highest sends.
    pub fn select(&mut self, now: Nanos) -> Selection<F> {
        let starts =
            (0..self.queues.len()).filter_map(|queue| Some((self.start(queue, now)?, Reverse(queue))));
        let Some((start, Reverse(priority))) = starts.min() else { return Selection::Idle };
        if start > now {
            return Selection::WaitUntil(start);
        }
        let Some((size, frame)) = self.queues[priority].frames.pop_front() else { return Selection::Idle };
        let transmission = self.link.rate.transmission(size);
        if self.can_be_preempted(priority, size) {
            let room = self.gates.room(priority, now, transmission);
            if room < transmission {
                return Selection::Send {
                    size: self.cut_fragment(size, room),
                    frame,
                    is_last_fragment: false,
                };
            }
        }
        let queue = &mut self.queues[priority];
        queue.room = queue.room.saturating_add(size.0.into());
        if let Some(shaper) = &mut queue.shaper {
            shaper.credit += shaper.idle_slope * transmission.0 as f64 - 8.0 * f64::from(size.0);
            shaper.as_of = now + transmission;
        }
        Selection::Send { size, frame, is_last_fragment: true }
    }

    /// Returns the largest fragment that takes no more than `time`, and queues the rest with an overhead of its own.
    fn cut_fragment(&mut self, size: Bytes, time: Nanos) -> Bytes {
        let fitting = (time.0 as u128 * u128::from(self.link.rate.0) / 8_000_000_000) as u32;
        let fragment = fitting.min(size.0 + Bytes::FRAME_OVERHEAD.0 - Bytes::SMALLEST_FRAME.0);
        let rest = Bytes(size.0 - fragment + Bytes::FRAME_OVERHEAD.0);
        let queue = &mut self.queues[OTHER_TRAFFIC];
        queue.room = queue.room.saturating_add((size.0 - rest.0).into());
        queue.frames.push_front((rest, None));
        Bytes(fragment)
    }
}
