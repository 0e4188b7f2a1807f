//! A bridge on links that take time, as in a network in virtual time.
//!
//! On a veth pair a frame crosses at once, so only ports with gates or shapers have queues, and they learn
//! their link's times from entries. Here every port has queues, and its link is a fact that no entry changes.

use treegate_device::drops::DropReason;
use treegate_model::network::{Bytes, Nanos, Port};

use super::port::Arrival;
use super::trace::{Note, Tag};
use super::{Bridge, Endpoint, LinkTimes, Outbox};
use crate::dataplane::{Egress, Output};

/// The link at a port.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    /// The picoseconds that a byte takes.
    pub byte_ps: u64,
    pub cut_through: Option<Bytes>,
    /// The most that each queue holds.
    pub buffer: Option<Bytes>,
    /// Whether a frame of other traffic is interrupted when its gate closes.
    pub has_preemption: bool,
}

impl Wire {
    pub(super) fn times(self) -> LinkTimes {
        let cut_through_bytes = self.cut_through.map_or(0, |bytes| bytes.0 as u16);
        LinkTimes { byte_ps: self.byte_ps, delay: Nanos::ZERO, cut_through_bytes }
    }
}

/// A frame that comes in over a wire.
#[derive(Clone, Copy)]
pub struct Reception {
    pub port: Port,
    /// Of its last fragment, if it was preempted.
    pub first_bit: Nanos,
    pub last_bit: Nanos,
    pub processing: Nanos,
    pub tag: Tag,
}

/// A frame that a host hands to one of its queues.
#[derive(Clone, Copy)]
pub struct Handover {
    pub port: Port,
    pub queue: u8,
    pub time: Nanos,
    /// A captured frame has passed its sender's gates and shapers already. It waits only for the link.
    pub is_captured: bool,
    pub tag: Tag,
}

impl Bridge {
    /// A [`reset`](Self::reset) takes it off again.
    pub fn wire(&mut self, port: Port, wire: Wire) {
        self.queued_port(port).set_wire(wire);
    }

    /// From now on, its ports can say why a traced frame has waited.
    pub fn keep_history(&mut self) {
        for port in &mut self.queued {
            port.keep_history();
        }
    }

    /// Returns how many copies it has handed to queues. Each of those is later sent or dropped.
    pub fn receive_wired(&mut self, frame: &[u8], reception: Reception, outbox: &mut Outbox) -> usize {
        let Reception { port, first_bit, last_bit, processing, tag } = reception;
        self.hear(port, frame, || last_bit);
        let Self { pipeline: Some(pipeline), queued, places, index, order, .. } = self else { return 0 };
        let place_of = |port: Port| places.get(usize::from(port.0)).copied().flatten();
        let link = place_of(port).map(|place| queued[place].link()).unwrap_or_default();
        let can_cut_through =
            link.cut_through_bytes > 0 && last_bit - first_bit >= link.transmission(frame.len());
        let mut copies = 0;
        pipeline.forward(port, frame, first_bit, |output, counters| {
            let Egress::Port(egress) = output.egress else {
                return outbox.punt(Endpoint { bridge: *index, port }, output.to_vec());
            };
            let Some(place) = place_of(egress) else { return counters.drops.add(DropReason::UnknownPort, 1) };
            let egress = &mut queued[place];
            let received = if can_cut_through {
                first_bit + link.time_to_queue(frame.len(), egress.link())
            } else {
                last_bit
            };
            let Output { queue, header, payload, time, .. } = output;
            let held_for = time - first_bit;
            let arrival = Arrival {
                ingress: port,
                queue,
                first_bit,
                queued: received + processing + held_for,
                held_for,
                header,
                payload,
                tag,
                ignores_gates: false,
            };
            match output.turn {
                Some(turn) => order.push(turn, egress.port(), arrival),
                None => egress.enqueue(arrival, &mut counters.drops),
            }
            copies += 1;
        });
        self.send_in_order(outbox);
        self.is_stale |= copies > 0;
        copies
    }

    /// Queues a frame of its own, as a host does. Returns whether it has a pipeline, and a wire at that port.
    pub fn hand_over(&mut self, frame: &[u8], handover: Handover) -> bool {
        let Handover { port, queue, time, is_captured, tag } = handover;
        let place = self.places.get(usize::from(port.0)).copied().flatten();
        let Some((pipeline, place)) = self.pipeline.as_mut().zip(place) else { return false };
        let arrival = Arrival {
            ingress: port,
            queue,
            first_bit: time,
            queued: time,
            held_for: Nanos::ZERO,
            header: &[],
            payload: frame,
            tag,
            ignores_gates: is_captured,
        };
        self.queued[place].enqueue(arrival, &mut pipeline.counters.drops);
        self.is_stale = true;
        true
    }

    /// Whether any frame waits, other than a hello.
    pub fn has_traffic(&self) -> bool {
        self.order.due() < Nanos::NEVER || self.queued.iter().any(|port| port.has_traffic())
    }

    /// Drops every frame that waits.
    pub fn drop_all(&mut self, reason: DropReason, now: Nanos) {
        self.order.flush(now);
        self.send_in_order(&mut Outbox::default());
        let Some(pipeline) = &mut self.pipeline else { return };
        for port in &mut self.queued {
            port.drop_all(reason, &mut pipeline.counters.drops);
        }
        self.is_stale = true;
    }

    /// What has become of traced frames since the last call.
    pub fn take_notes(&mut self) -> impl Iterator<Item = Note> {
        self.queued.iter_mut().flat_map(|port| port.take_notes())
    }
}
