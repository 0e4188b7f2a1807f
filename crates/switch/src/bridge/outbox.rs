//! What the bridges have sent since the medium last took it.

use std::ops::Range;

use treegate_model::network::Nanos;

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
    bytes: Range<usize>,
}

impl Outbox {
    pub fn push(&mut self, from: Endpoint, time: Nanos, header: &[u8], payload: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(header);
        self.bytes.extend_from_slice(payload);
        self.frames.push(Outgoing { from, time, bytes: start..self.bytes.len() });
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

    pub fn clear_frames(&mut self) {
        self.bytes.clear();
        self.frames.clear();
    }
}
