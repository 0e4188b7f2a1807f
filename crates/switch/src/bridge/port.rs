//! A port with gates or shapers: eight FIFO queues, and transmission selection (IEEE 802.1Q, 8.6.8).
//!
//! Of the frames that can start first, the one in the highest queue goes. A frame starts only if it
//! ends before its gate closes, and the port is then busy for its transmission time.

use treegate_device::drops::{DropReason, Drops};
use treegate_model::network::{Bytes, Nanos, Port};

use super::queue::{Frame, Queue};
use super::{Due, LinkTimes};
use crate::dataplane::credit::Credit;
use crate::dataplane::{Gates, OTHER_TRAFFIC};

const QUEUES: usize = 8;

/// A frame on its way into a queue.
pub struct Arrival<'a> {
    pub ingress: Port,
    pub queue: u8,
    /// When its first bit came in, and when it counts as being in the queue.
    pub first_bit: Nanos,
    pub queued: Nanos,
    pub header: &'a [u8],
    pub payload: &'a [u8],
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
}

impl QueuedPort {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            link: None,
            queues: Default::default(),
            is_shaped: [false; QUEUES],
            credits: [None; QUEUES],
            spare: Vec::new(),
            idle_from: Nanos::ZERO,
            selection: None,
        }
    }

    pub fn port(&self) -> Port {
        self.port
    }

    /// Follows a change to the gates or the link.
    pub fn configure(&mut self, link: Option<LinkTimes>) {
        self.link = link;
        self.selection = None;
    }

    pub fn link(&self) -> LinkTimes {
        self.link.unwrap_or_default()
    }

    /// Follows a change to a queue's entry in `shapers`.
    pub fn shape(&mut self, queue: u8, idle_slope_ppb: Option<u32>) {
        self.is_shaped[usize::from(queue) % QUEUES] = idle_slope_ppb.is_some();
        self.credits[usize::from(queue) % QUEUES] =
            idle_slope_ppb.and_then(|slope| Credit::new(self.port, queue, slope));
    }

    /// The same for `buffers`.
    pub fn set_buffer(&mut self, queue: u8, buffer: Option<Bytes>) {
        self.queues[usize::from(queue) % QUEUES].set_buffer(buffer);
    }

    pub fn has_shaped_queues(&self) -> bool {
        self.is_shaped.contains(&true)
    }

    pub fn is_scheduled(&self, queue: u8) -> bool {
        queue != OTHER_TRAFFIC && !self.is_shaped[usize::from(queue) % QUEUES]
    }

    /// Whether frames have to go through the queues, for the gates or to stay in order.
    pub fn is_in_use(&self) -> bool {
        self.link.is_some() || self.queues.iter().any(|queue| queue.front().is_some())
    }

    pub fn enqueue(&mut self, arrival: Arrival, drops: &mut Drops) {
        let Arrival { ingress, queued, header, payload, .. } = arrival;
        let queue = &mut self.queues[usize::from(arrival.queue) % QUEUES];
        if !queue.accepts(header.len() + payload.len()) {
            return drops.add(DropReason::QueueFull, 1);
        }
        let mut bytes = self.spare.pop().unwrap_or_default();
        bytes.clear();
        bytes.extend_from_slice(header);
        bytes.extend_from_slice(payload);
        if queue.push(Frame { queued, ingress, bytes }) {
            self.selection = None;
        }
        queue.admit(arrival.first_bit, drops);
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
            if let Some(start) = self.start(queue, frame, gates) {
                return Some(start);
            }
            drops.add(DropReason::GateClosed, 1);
            self.spare.extend(self.queues[usize::from(queue)].pop().map(|frame| frame.bytes));
        }
    }

    /// `None` if no window is long enough for the frame, or if it is scheduled and other frames have
    /// used up its window. It would take the next frame's place, that one the next, and so on for
    /// ever, since a schedule has no room to spare. So one late frame would make all later ones late.
    fn start(&self, queue: u8, frame: &Frame, gates: &Gates) -> Option<Nanos> {
        let duration = self.transmission(frame);
        let earliest = frame.queued.max(self.idle_from);
        if !self.is_scheduled(queue) {
            let eligible =
                self.credits[usize::from(queue)].map_or(earliest, |credit| credit.eligible(earliest));
            return Some(gates.window(self.port, queue, eligible, duration)?.start);
        }
        let window = gates.window(self.port, queue, frame.queued, duration)?;
        let start = window.start.max(earliest);
        (start + duration <= window.end).then_some(start)
    }

    fn transmission(&self, frame: &Frame) -> Nanos {
        self.link().transmission(frame.bytes.len())
    }

    /// Hands `send` the frame that [`Self::due`] has selected, with its start.
    pub fn transmit(&mut self, gates: &Gates, drops: &mut Drops, send: impl FnOnce(Nanos, &[u8])) {
        let Some(Selection { queue, due }) = self.selection.take() else { return };
        self.queues[queue].admit(due.any, drops);
        let Some(frame) = self.queues[queue].pop() else { return };
        send(due.any, &frame.bytes);
        let duration = self.transmission(&frame);
        if let Some(credit) = &mut self.credits[queue] {
            credit.spend(gates, frame.queued, due.any, duration);
        }
        self.idle_from = due.any + duration;
        self.spare.push(frame.bytes);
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
