//! One FIFO queue of a port, and the limit on what it holds.
//!
//! A bridge gets a stream's frame with its first bit, before it counts as queued. A limit in bytes is
//! applied as of that later time, so a queue that is just as large as its proved backlog loses nothing.

use super::trace::Tag;
use std::collections::VecDeque;

use treegate_model::network::{Bytes, Nanos, Port, USUAL_QUEUE_FRAMES};
use treegate_wire::hello::Hello;

/// Bounds the memory of frames that do not count as queued yet, however far links are stretched.
const MOST_UNDER_WAY: usize = 1 << 16;

/// A frame that waits in a queue.
pub struct Frame {
    /// When it counts as being in the queue.
    pub queued: Nanos,
    /// How long before that it is held for its window. It takes no room in the queue meanwhile.
    pub held_for: Nanos,
    pub ingress: Port,
    pub bytes: Vec<u8>,
    /// When its first bit came in.
    pub arrived: Nanos,
    /// What is left to send of a frame that has been preempted, with the overhead of a fragment.
    pub rest: Option<Bytes>,
    pub ignores_gates: bool,
    pub tag: Tag,
}

impl Frame {
    pub fn is_hello(&self) -> bool {
        Hello::in_bytes(&self.bytes).is_some()
    }

    fn is_held(&self) -> bool {
        self.held_for > Nanos::ZERO
    }

    fn size(&self) -> u64 {
        Bytes::on_the_wire(self.bytes.len()).0.into()
    }
}

/// Its frames are in the order of their times.
#[derive(Default)]
pub struct Queue {
    frames: VecDeque<Frame>,
    /// Without one, it holds [`USUAL_QUEUE_FRAMES`].
    buffer: Option<Bytes>,
    /// How many of the first frames have been given room in the buffer, and how much.
    admitted: usize,
    admitted_bytes: u64,
    /// How many of its frames have been held. Their policers limit them.
    held: usize,
}

impl Queue {
    pub fn set_buffer(&mut self, buffer: Option<Bytes>) {
        self.buffer = buffer;
        self.admitted = 0;
        self.admitted_bytes = 0;
    }

    pub fn front(&self) -> Option<&Frame> {
        self.frames.front()
    }

    pub fn front_mut(&mut self) -> Option<&mut Frame> {
        self.frames.front_mut()
    }

    /// Whether a frame of `length` bytes may be pushed. Its buffer may still have no room for it when its time comes.
    pub fn accepts(&self, length: usize, is_held: bool) -> bool {
        match self.buffer {
            None if is_held => self.held < MOST_UNDER_WAY,
            None => self.frames.len() - self.held < USUAL_QUEUE_FRAMES,
            Some(buffer) => {
                Bytes::on_the_wire(length) <= buffer && self.frames.len() - self.admitted < MOST_UNDER_WAY
            }
        }
    }

    /// Returns whether the frame is now the first.
    pub fn push(&mut self, mut frame: Frame) -> bool {
        // Ports are read in turn, and their delays differ, so a frame can be ahead of those that came before it.
        // It never passes one from its own port: on a cable, it could not have begun until that one had ended.
        let is_ahead = |other: &Frame| {
            other.queued <= frame.queued || (other.ingress == frame.ingress && !other.is_held())
        };
        let place = self.frames.iter().rposition(is_ahead).map_or(0, |ahead| ahead + 1).max(self.admitted);
        if let Some(ahead) = place.checked_sub(1) {
            frame.queued = frame.queued.max(self.frames[ahead].queued);
        }
        self.held += usize::from(frame.is_held());
        self.frames.insert(place, frame);
        place == 0
    }

    /// Puts a hello before all other frames. It takes the place of one that is still waiting.
    pub fn push_hello(&mut self, hello: Frame) {
        if let Some(waiting) = self.frames.front_mut().filter(|frame| frame.is_hello()) {
            return waiting.bytes = hello.bytes;
        }
        if self.admitted > 0 {
            self.admitted += 1;
            self.admitted_bytes += hello.size();
        }
        self.frames.push_front(hello);
    }

    /// Whether it has any frame but a hello.
    pub fn has_traffic(&self) -> bool {
        self.frames.iter().any(|frame| !frame.is_hello())
    }

    /// Gives room to the frames that are queued by `now`, and drops those that find none. Only [`Self::pop`] makes
    /// room, so the result is that of each frame's own time, if this is called before every pop.
    pub fn admit(&mut self, now: Nanos, mut drop: impl FnMut(&Frame)) {
        let Some(buffer) = self.buffer else { return };
        while let Some(frame) = self.frames.get(self.admitted).filter(|frame| frame.queued <= now) {
            // The port has chosen by the first frame, so that one stays even if the buffer has shrunk.
            if self.admitted == 0 || self.admitted_bytes + frame.size() <= buffer.0.into() {
                self.admitted_bytes += frame.size();
                self.admitted += 1;
            } else {
                drop(frame);
                self.held -= usize::from(frame.is_held());
                self.frames.remove(self.admitted);
            }
        }
    }

    pub fn pop(&mut self) -> Option<Frame> {
        let frame = self.frames.pop_front()?;
        self.held -= usize::from(frame.is_held());
        if self.admitted > 0 {
            self.admitted -= 1;
            self.admitted_bytes -= frame.size();
        }
        Some(frame)
    }

    /// No frame is later than `now` from here on.
    pub fn rewind(&mut self, now: Nanos) {
        for frame in &mut self.frames {
            frame.queued = frame.queued.min(now);
        }
    }
}
