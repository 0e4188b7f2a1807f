//! A port with gates or shapers: eight FIFO queues, and transmission selection (IEEE 802.1Q, 8.6.8).
//!
//! Of the frames that can start first, the one in the highest queue goes. A frame starts only if it
//! ends before its gate closes, and the port is then busy for its transmission time.

use super::trace::{Cause, Fate, History, Note, Tag, Transmission, Wait};
use super::wired::Wire;
use crate::dataplane::{Window, credit};
use std::ops::Range;
use treegate_device::drops::{DropReason, Drops};
use treegate_model::network::{Bytes, Nanos, Port};

use super::queue::{Frame, Queue};
use super::{Due, LinkTimes};
use crate::dataplane::credit::Credit;
use crate::dataplane::{Gates, OTHER_TRAFFIC};

const QUEUES: usize = 8;
/// Hellos bring buffers of their own, which would pile up.
const MOST_SPARE: usize = 1024;

/// A frame on its way into a queue.
pub struct Arrival<'a> {
    pub ingress: Port,
    pub queue: u8,
    /// When its first bit came in, and when it counts as being in the queue.
    pub first_bit: Nanos,
    pub queued: Nanos,
    /// How much of the time between the two it is held for its window.
    pub held_for: Nanos,
    pub header: &'a [u8],
    pub payload: &'a [u8],
    pub tag: Tag,
    /// Whether it waits for neither its gate nor its shaper.
    pub ignores_gates: bool,
}

/// The frame that goes next.
#[derive(Clone, Copy)]
struct Selection {
    queue: usize,
    due: Due,
}

/// The queues of one port, with their credits.
pub struct QueuedPort {
    port: Port,
    /// `None` once the port has lost its gates and shapers. It then sends what is left at once.
    link: Option<LinkTimes>,
    /// Where there is one, it counts instead.
    wire: Option<Wire>,
    has_gates: bool,
    queues: [Queue; QUEUES],
    /// Whether each carries shaped streams, and its credit if it has any.
    is_shaped: [bool; QUEUES],
    credits: [Option<Credit>; QUEUES],
    /// The buffers of frames that have gone, for those that come.
    spare: Vec<Vec<u8>>,
    /// When the latest transmission ends.
    idle_from: Nanos,
    /// `None` while it has to be worked out anew.
    selection: Option<Selection>,
    history: Option<History>,
    notes: Vec<Note>,
}

impl QueuedPort {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            link: None,
            wire: None,
            has_gates: false,
            queues: Default::default(),
            is_shaped: [false; QUEUES],
            credits: [None; QUEUES],
            spare: Vec::new(),
            idle_from: Nanos::ZERO,
            selection: None,
            history: None,
            notes: Vec::new(),
        }
    }

    pub fn port(&self) -> Port {
        self.port
    }

    /// Follows a change to the gates or the link.
    pub fn configure(&mut self, link: Option<LinkTimes>, has_gates: bool) {
        self.link = link;
        self.has_gates = has_gates;
        self.selection = None;
    }

    pub fn set_wire(&mut self, wire: Wire) {
        self.wire = Some(wire);
        for queue in &mut self.queues {
            queue.set_buffer(wire.buffer);
        }
    }

    pub fn link(&self) -> LinkTimes {
        self.wire.map(Wire::times).or(self.link).unwrap_or_default()
    }

    pub fn keep_history(&mut self) {
        self.history.get_or_insert_default();
    }

    pub fn take_notes(&mut self) -> impl Iterator<Item = Note> {
        self.notes.drain(..)
    }

    /// Follows a change to a queue's entry in `shapers`.
    pub fn shape(&mut self, queue: u8, idle_slope_ppb: Option<u32>) {
        self.is_shaped[usize::from(queue) % QUEUES] = idle_slope_ppb.is_some();
        self.credits[usize::from(queue) % QUEUES] =
            idle_slope_ppb.and_then(|slope| Credit::new(self.port, queue, slope));
    }

    /// The same for `buffers`.
    pub fn set_buffer(&mut self, queue: u8, buffer: Option<Bytes>) {
        let limits = buffer.into_iter().chain(self.wire.and_then(|wire| wire.buffer));
        self.queues[usize::from(queue) % QUEUES].set_buffer(limits.min());
    }

    pub fn has_shaped_queues(&self) -> bool {
        self.is_shaped.contains(&true)
    }

    pub fn is_scheduled(&self, queue: u8) -> bool {
        queue != OTHER_TRAFFIC && !self.is_shaped[usize::from(queue) % QUEUES]
    }

    /// Whether frames have to go through the queues, for the gates or to stay in order.
    pub fn is_in_use(&self) -> bool {
        self.link.is_some() || self.wire.is_some() || self.queues.iter().any(|queue| queue.front().is_some())
    }

    pub fn has_traffic(&self) -> bool {
        self.queues.iter().any(Queue::has_traffic)
    }

    /// A hello is other traffic, so it keeps out of scheduled windows. It waits for no frame of its queue.
    pub fn enqueue_hello(&mut self, bytes: Vec<u8>, ignores_gates: bool, now: Nanos) {
        self.queues[usize::from(OTHER_TRAFFIC)].push_hello(Frame {
            queued: now,
            held_for: Nanos::ZERO,
            ingress: self.port,
            bytes,
            arrived: now,
            rest: None,
            ignores_gates,
            tag: Tag::default(),
        });
        self.selection = None;
    }

    pub fn enqueue(&mut self, arrival: Arrival, drops: &mut Drops) {
        let Arrival { ingress, first_bit, queued, held_for, header, payload, tag, ignores_gates, .. } =
            arrival;
        let index = arrival.queue % QUEUES as u8;
        let queue = &mut self.queues[usize::from(index)];
        let mut frame = Frame {
            queued,
            held_for,
            ingress,
            bytes: Vec::new(),
            arrived: first_bit,
            rest: None,
            ignores_gates,
            tag,
        };
        if !queue.accepts(header.len() + payload.len(), held_for > Nanos::ZERO) {
            self.notes.extend(note(self.port, index, &frame, || Fate::Dropped(DropReason::QueueFull)));
            return drops.add(DropReason::QueueFull, 1);
        }
        frame.bytes = self.spare.pop().unwrap_or_default();
        frame.bytes.clear();
        frame.bytes.extend_from_slice(header);
        frame.bytes.extend_from_slice(payload);
        if queue.push(frame) {
            self.selection = None;
        }
        self.admit(index, first_bit, drops);
    }

    fn admit(&mut self, queue: u8, now: Nanos, drops: &mut Drops) {
        self.queues[usize::from(queue)].admit(now, |frame| {
            drops.add(DropReason::QueueFull, 1);
            self.notes.extend(note(self.port, queue, frame, || Fate::Dropped(DropReason::QueueFull)));
        });
    }

    /// Returns whether the queue had a frame.
    fn drop_first(&mut self, queue: u8, reason: DropReason, drops: &mut Drops) -> bool {
        let Some(frame) = self.queues[usize::from(queue)].pop() else { return false };
        drops.add(reason, (!frame.is_hello()).into());
        self.notes.extend(note(self.port, queue, &frame, || Fate::Dropped(reason)));
        self.spare.push(frame.bytes);
        true
    }

    pub fn drop_all(&mut self, reason: DropReason, drops: &mut Drops) {
        for queue in 0..QUEUES as u8 {
            while self.drop_first(queue, reason, drops) {}
        }
        self.selection = None;
    }

    /// When the next frames start. Those that cannot go are dropped on the way.
    pub fn due(&mut self, gates: &Gates, drops: &mut Drops) -> Due {
        if let Some(selection) = self.selection {
            return selection.due;
        }
        let mut best = Selection { queue: 0, due: Due::NEVER };
        for queue in (0..QUEUES as u8).rev() {
            let Some(start) = self.start_of_first(queue, gates, drops) else { continue };
            if start < best.due.any {
                best.queue = queue.into();
                best.due.any = start;
            }
            if self.is_scheduled(queue) {
                best.due.stream = best.due.stream.min(start);
            }
        }
        self.selection = Some(best);
        best.due
    }

    fn start_of_first(&mut self, queue: u8, gates: &Gates, drops: &mut Drops) -> Option<Nanos> {
        loop {
            let frame = self.queues[usize::from(queue)].front()?;
            if let Some(window) = self.window(queue, frame, gates) {
                return Some(window.start);
            }
            self.drop_first(queue, DropReason::GateClosed, drops);
        }
    }

    /// From when the frame can start until its gate closes.
    ///
    /// `None` if no window is long enough for the frame, or if it is scheduled and other frames have
    /// used up its window. It would take the next frame's place, that one the next, and so on for
    /// ever, since a schedule has no room to spare. So one late frame would make all later ones late.
    fn window(&self, queue: u8, frame: &Frame, gates: &Gates) -> Option<Window> {
        let earliest = self.eligible(queue, frame).max(self.idle_from);
        if frame.ignores_gates || !self.has_gates {
            return Some(Window { start: earliest, end: Nanos::NEVER });
        }
        let least = if self.can_preempt(queue, frame) { Bytes::SMALLEST_FRAME } else { size_left(frame) };
        let duration = self.transmission(least);
        if !self.is_scheduled(queue) {
            return gates.window(self.port, queue, earliest, duration);
        }
        let window = gates.window(self.port, queue, frame.queued, duration)?;
        let start = window.start.max(earliest);
        (start + duration <= window.end).then_some(Window { start, ..window })
    }

    /// From when its shaper lets it go.
    fn eligible(&self, queue: u8, frame: &Frame) -> Nanos {
        let credit = self.credits[usize::from(queue)].as_ref().filter(|_| !frame.ignores_gates);
        credit.map_or(frame.queued, |credit| credit.eligible(frame.queued))
    }

    fn can_preempt(&self, queue: u8, frame: &Frame) -> bool {
        queue == OTHER_TRAFFIC
            && self.wire.is_some_and(|wire| wire.has_preemption)
            && size_left(frame) > Bytes::LARGEST_UNPREEMPTABLE
    }

    fn transmission(&self, size: Bytes) -> Nanos {
        credit::time_of(self.link().byte_ps, size)
    }

    /// The largest part of the frame that ends before its gate closes, unless all of it does (IEEE 802.3br).
    /// What is left must make a whole smallest frame.
    fn fragment(&self, queue: u8, frame: &Frame, gates: &Gates) -> Option<Bytes> {
        let window = self.can_preempt(queue, frame).then(|| self.window(queue, frame, gates))??;
        let size = size_left(frame);
        let room = window.end - window.start;
        (room < self.transmission(size)).then(|| {
            let fitting = (room.0 as u128 * 1000 / u128::from(self.link().byte_ps)) as u32;
            let most = size.0 + Bytes::FRAME_OVERHEAD.0 - Bytes::SMALLEST_FRAME.0;
            Bytes(fitting.clamp(Bytes::SMALLEST_FRAME.0, most.max(Bytes::SMALLEST_FRAME.0)))
        })
    }

    /// Sends what [`Self::due`] has selected. `send` gets the frame and its times, unless a part of it is still to come.
    pub fn transmit(&mut self, gates: &Gates, drops: &mut Drops, send: impl FnOnce(Range<Nanos>, &Frame)) {
        let Some(Selection { queue: index, due }) = self.selection.take() else { return };
        let queue = index as u8;
        let start = due.any;
        self.admit(queue, start, drops);
        let Some(frame) = self.queues[index].front() else { return };
        let size = size_left(frame);
        let fragment = self.fragment(queue, frame, gates);
        let end = start + self.transmission(fragment.unwrap_or(size));
        self.idle_from = end;
        if self.history.is_some() {
            self.record(queue, start..end, fragment.is_none(), gates);
        }
        if let Some((fragment, frame)) = fragment.zip(self.queues[index].front_mut()) {
            frame.rest = Some(Bytes(size.0 - fragment.0 + Bytes::FRAME_OVERHEAD.0));
            return;
        }

        let Some(frame) = self.queues[index].pop() else { return };
        send(start..end, &frame);
        if let Some(credit) = self.credits[index].as_mut().filter(|_| !frame.ignores_gates) {
            credit.spend(gates, frame.queued, start, end - start);
        }
        if self.spare.len() < MOST_SPARE {
            self.spare.push(frame.bytes);
        }
    }

    /// Adds the transmission of the queue's first frame to the history.
    fn record(
        &mut self,
        queue: u8,
        Range { start, end }: Range<Nanos>,
        is_last_fragment: bool,
        gates: &Gates,
    ) {
        let Some(frame) = self.queues[usize::from(queue)].front() else { return };
        let own = Transmission { start, end, queue, eligible: self.eligible(queue, frame), tag: frame.tag };
        let oldest = self.queues.iter().filter_map(Queue::front).map(|frame| frame.queued).min();
        let Some(history) = &mut self.history else { return };
        if is_last_fragment {
            let no_gates = Gates::default();
            let gates = if frame.ignores_gates { &no_gates } else { gates };
            let sent = || {
                let for_window =
                    Wait { start: frame.queued - frame.held_for, end: frame.queued, cause: Cause::Window };
                let mut waits = Vec::from_iter((frame.held_for > Nanos::ZERO).then_some(for_window));
                waits.extend(history.waits(gates, self.port, frame.queued, &own));
                Fate::Sent { start, end, waits }
            };
            self.notes.extend(note(self.port, queue, frame, sent));
        }
        history.add(own, oldest.unwrap_or(start));
    }

    /// Nothing is later than `now` from here on.
    pub fn rewind(&mut self, now: Nanos) {
        self.idle_from = self.idle_from.min(now);
        for credit in self.credits.iter_mut().flatten() {
            credit.rewind(now);
        }
        for queue in &mut self.queues {
            queue.rewind(now);
        }
        self.selection = None;
    }
}

/// On the wire.
fn size_left(frame: &Frame) -> Bytes {
    frame.rest.unwrap_or_else(|| Bytes::on_the_wire(frame.bytes.len()))
}

/// `None` unless the frame is traced.
fn note(port: Port, queue: u8, frame: &Frame, fate: impl FnOnce() -> Fate) -> Option<Note> {
    let Frame { tag, arrived, queued, held_for, .. } = *frame;
    tag.journey.map(|_| Note { tag, port, queue, arrived, queued: queued - held_for, fate: fate() })
}
