//! What the bridges have sent since the medium last took it.

use super::trace::Tag;
use std::ops::Range;

use treegate_model::network::{Nanos, Port};

use super::Endpoint;

/// Frames lie one after the other in a buffer that is used again, so none needs an allocation.
#[derive(Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    frames: Vec<Outgoing>,
    packet_ins: Vec<(Endpoint, Vec<u8>)>,
}

/// A frame in the outbox.
pub struct Outgoing {
    pub from: Endpoint,
    /// When its first bit is due on the link.
    pub time: Nanos,
    /// When its last bit is. Only a port with queues knows; for the others, this is `time`.
    pub end: Nanos,
    pub tag: Tag,
    bytes: Range<usize>,
}

impl Outbox {
    pub fn push(&mut self, from: Endpoint, time: Nanos, header: &[u8], payload: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(header);
        self.bytes.extend_from_slice(payload);
        self.frames.push(Outgoing {
            from,
            time,
            end: time,
            tag: Tag::default(),
            bytes: start..self.bytes.len(),
        });
    }

    /// The same from a port that knows how long the frame takes.
    pub fn push_timed(&mut self, from: Endpoint, times: Range<Nanos>, frame: &[u8], tag: Tag) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(frame);
        self.frames.push(Outgoing {
            from,
            time: times.start,
            end: times.end,
            tag,
            bytes: start..self.bytes.len(),
        });
    }

    /// Hands the controller a frame that came in at `ingress`.
    pub fn punt(&mut self, ingress: Endpoint, frame: Vec<u8>) {
        self.packet_ins.push((ingress, frame));
    }

    /// Puts each port's frames side by side, still in their order, so that they can go in one batch.
    pub fn sort_by_port(&mut self) {
        self.frames.sort_unstable_by_key(|frame| (frame.from, frame.bytes.start));
    }

    pub fn frames(&self) -> &[Outgoing] {
        &self.frames
    }

    pub fn bytes(&self, frame: &Outgoing) -> &[u8] {
        &self.bytes[frame.bytes.clone()]
    }

    pub fn take_packet_ins(&mut self) -> impl Iterator<Item = (Endpoint, Vec<u8>)> {
        self.packet_ins.drain(..)
    }

    /// The latest one, with the port that it came in on.
    pub fn take_packet_in(&mut self) -> Option<(Port, Vec<u8>)> {
        self.packet_ins.pop().map(|(ingress, frame)| (ingress.port, frame))
    }

    pub fn clear_frames(&mut self) {
        self.bytes.clear();
        self.frames.clear();
    }
}
