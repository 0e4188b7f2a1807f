//! What a port can tell of single frames: when they left, why they waited, and why they were dropped.

use std::collections::VecDeque;

use treegate_device::drops::DropReason;
use treegate_model::network::{Nanos, Port};

use crate::dataplane::Gates;

/// Travels with a frame and all its copies in virtual time. On real links, every frame has the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    /// What has made the frame, its number there, and what it counts towards. A bridge reads none of these.
    pub source: u32,
    pub number: u64,
    pub flow: u32,
    pub sent: Nanos,
    pub hops: u32,
    /// How many bytes at its end only stand for those that a capture has left off.
    pub padding: u16,
    /// Set if ports are to leave a [`Note`] of it.
    pub journey: Option<u32>,
}

/// What has become of a traced frame at one port.
pub struct Note {
    pub tag: Tag,
    pub port: Port,
    pub queue: u8,
    /// When its first bit came in, and when it was queued.
    pub arrived: Nanos,
    pub queued: Nanos,
    pub fate: Fate,
}

pub enum Fate {
    /// The times are those of its last fragment, if it was preempted.
    Sent {
        start: Nanos,
        end: Nanos,
        waits: Vec<Wait>,
    },
    Dropped(DropReason),
}

/// A time in which a frame could not start, for one reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    pub start: Nanos,
    pub end: Nanos,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// Its first switch held it for its stream's next free window.
    Window,
    ClosedGate,
    /// The gate was open, but the queue's first frame would not have ended before it closed.
    GuardBand,
    Credit,
    /// The link was sending so many other frames.
    Frames {
        first: Tag,
        count: u32,
    },
    /// It was sending an earlier fragment of this one.
    OwnFragment,
}

/// One frame or fragment on the link.
#[derive(Clone, Copy)]
pub struct Transmission {
    pub start: Nanos,
    pub end: Nanos,
    pub queue: u8,
    /// From when its shaper would have let it go.
    pub eligible: Nanos,
    pub tag: Tag,
}

/// A port's latest transmissions, in order.
#[derive(Default)]
pub struct History(VecDeque<Transmission>);

impl History {
    /// No frame that still waits was queued before `oldest`.
    pub fn add(&mut self, transmission: Transmission, oldest: Nanos) {
        while self.0.pop_front_if(|earlier| earlier.end <= oldest).is_some() {}
        self.0.push_back(transmission);
    }

    /// Divides the time from `queued` until `own` starts among its causes.
    pub fn waits(&self, gates: &Gates, port: Port, queued: Nanos, own: &Transmission) -> Vec<Wait> {
        let mut waits: Vec<Wait> = Vec::new();
        let mut now = queued;
        while now < own.start {
            let (cause, until) = self.cause_at(gates, port, now, own);
            let end = until.clamp(now + Nanos(1), own.start);
            match (waits.last_mut(), cause) {
                (
                    Some(Wait { end: last_end, cause: Cause::Frames { count, .. }, .. }),
                    Cause::Frames { .. },
                ) => {
                    *last_end = end;
                    *count += 1;
                }
                (Some(last), _) if last.cause == cause => last.end = end,
                _ => waits.push(Wait { start: now, end, cause }),
            }
            now = end;
        }
        waits
    }

    /// With the time until which it holds. Of several causes, the one counts that would hold the frame on an idle link.
    fn cause_at(&self, gates: &Gates, port: Port, now: Nanos, own: &Transmission) -> (Cause, Nanos) {
        let closes = match gates.window(port, own.queue, now, Nanos(1)) {
            Some(window) if window.start <= now => window.end,
            later => return (Cause::ClosedGate, later.map_or(own.start, |window| window.start)),
        };
        let mut to_come = self.0.range(self.0.partition_point(|earlier| earlier.end <= now)..);
        let next = to_come.clone().next().unwrap_or(own);
        let first_of_queue = to_come.find(|other| other.queue == own.queue).unwrap_or(own);
        if now < first_of_queue.eligible {
            (Cause::Credit, first_of_queue.eligible.min(closes))
        } else if next.start > now {
            (Cause::GuardBand, next.start.min(closes))
        } else if next.tag == own.tag {
            (Cause::OwnFragment, next.end.min(closes))
        } else {
            (Cause::Frames { first: next.tag, count: 1 }, next.end.min(closes))
        }
    }
}
