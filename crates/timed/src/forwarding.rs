//! Moves frames: into a node, out of its ports, and over a link.

use rand::RngExt;
use treegate_device::drops::DropReason;
use treegate_model::Error;
use treegate_model::network::{LinkId, Nanos, NodeId, Port};
use treegate_switch::bridge::trace::{self, Fate, Note, Tag};
use treegate_switch::bridge::wired::{Handover, Reception};
use treegate_wire::ethernet::{Frame, OWN_MAC, ether_type};
use treegate_wire::seet::{MAX_HEADER_BYTES, SEGMENT_BYTES};

use crate::agenda::{InFlight, Step};
use crate::flows::Flows;
use crate::journey::{Cause, Hop, Journey, Wait};
use crate::network::Network;

/// A frame that has crossed a link.
#[doc(hidden)]
pub struct Crossing<'a> {
    pub link: LinkId,
    /// The receiver, unless that is a switch.
    pub host: Option<NodeId>,
    /// The times of its first bit at both ends.
    pub departed: Nanos,
    pub arrived: Nanos,
    /// From when it was handed over until its last bit.
    pub latency: Nanos,
    pub is_first_link: bool,
    pub frame: &'a [u8],
    /// How many more bytes it had, which its capture has left off.
    pub missing: u32,
}

/// Sees each crossing, in the order of arrival.
#[doc(hidden)]
pub type Tap<'a> = &'a mut dyn FnMut(&Crossing) -> Result<(), Error>;

impl Network {
    /// Queues a frame at the port that `link` leaves by.
    pub(crate) fn hand_over(&mut self, link: LinkId, queue: u8, is_captured: bool, tag: Tag, frame: &[u8]) {
        let link = self.config.network.link(link);
        let (id, port) = (link.from, link.port);
        let node = &mut self.nodes[id.index()];
        let handover = Handover { port, queue, time: self.now + node.clock, is_captured, tag };
        if node.bridge.hand_over(frame, handover) {
            self.serve(id);
        } else {
            self.lose(id, tag, DropReason::SwitchDown);
        }
    }

    pub(crate) fn select(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.index()];
        if node.next_selection == self.now {
            node.next_selection = Nanos::NEVER;
            node.bridge.advance(self.now + node.clock, &mut self.outbox);
            while let Some((port, notice)) = self.outbox.take_packet_in() {
                self.packet_in(id, port, notice, Tag::default());
            }
            self.serve(id);
        }
    }

    /// Follows anything that a node's bridge has done: its frames go onto their links, and its next selection
    /// onto the agenda.
    pub(crate) fn serve(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.index()];
        node.bridge.keep_up(self.now + node.clock);
        let due = node.bridge.due().any;
        if due == Nanos::NEVER {
            node.next_selection = Nanos::NEVER;
        } else if let time = (due - node.clock).max(self.now)
            && time < node.next_selection
        {
            node.next_selection = time;
            self.agenda.add(time, Step::Selection(id));
        }
        if self.tracer.is_on() {
            for note in Vec::from_iter(self.nodes[id.index()].bridge.take_notes()) {
                self.note(id, note);
            }
        }
        if !self.outbox.frames().is_empty() {
            self.transmit(id, None);
        }
    }

    /// Puts the outbox's frames on their links, with their own tags or with `tag`.
    pub(crate) fn transmit(&mut self, id: NodeId, tag: Option<Tag>) {
        for index in 0..self.outbox.frames().len() {
            let outgoing = &self.outbox.frames()[index];
            let tag = tag.unwrap_or(outgoing.tag);
            let Some(link) = self.nodes[id.index()].link_at(outgoing.from.port) else { continue };
            let cable = &self.cables[link.index()];
            if !cable.is_up {
                self.lose(cable.far_end.0, tag, DropReason::LinkDown);
            } else if cable.loss > 0.0 && self.rng.random_bool(cable.loss) {
                self.lose(cable.far_end.0, tag, DropReason::LinkLoss);
            } else {
                let mut bytes = self.spare.pop().unwrap_or_default();
                bytes.clear();
                bytes.extend_from_slice(self.outbox.bytes(outgoing));
                self.pending += usize::from(tag.flow != Flows::CONTROLLER);
                let frame = InFlight { link, duration: outgoing.end - outgoing.time, bytes, tag };
                self.agenda.add(self.now + cable.propagation, Step::Arrival(frame));
            }
        }
        self.outbox.clear_frames();
    }

    /// A frame's first bit has reached the far end of its link.
    pub(crate) fn arrive(
        &mut self,
        InFlight { link, duration, bytes, tag }: InFlight,
        tap: Tap,
    ) -> Result<(), Error> {
        self.pending -= usize::from(tag.flow != Flows::CONTROLLER);
        let cable = &self.cables[link.index()];
        let (id, port) = cable.far_end;
        let is_host = !self.config.network.is_switch(id);
        let mut result = Ok(());
        if !cable.is_up {
            self.lose(id, tag, DropReason::LinkDown);
        } else {
            let is_seen = tag.flow != Flows::CONTROLLER || !is_probe_or_query(&bytes);
            let latency = self.now + duration - tag.sent;
            if is_seen {
                result = tap(&Crossing {
                    link,
                    host: is_host.then_some(id),
                    departed: self.now - cable.propagation,
                    arrived: self.now,
                    latency,
                    is_first_link: tag.hops == 0,
                    frame: &bytes[..bytes.len().saturating_sub(tag.padding.into())],
                    missing: tag.padding.into(),
                });
            }
            if !is_host {
                self.forward(id, port, &bytes, duration, tag);
            } else if is_seen {
                self.deliver(id, duration, tag);
            } else {
                self.answer_query(id, &bytes);
            }
        }
        self.spare.push(bytes);
        result
    }

    fn deliver(&mut self, host: NodeId, duration: Nanos, tag: Tag) {
        self.flows.count_received(tag.flow, host, self.now + duration - tag.sent);
        if tag.journey.is_some() {
            let hop = Hop { received: self.now + duration, ..self.hop_at(host) };
            self.tracer.add_hop(tag, hop);
            self.tracer.replace_copy(tag, 0);
        }
    }

    fn forward(&mut self, id: NodeId, port: Port, frame: &[u8], duration: Nanos, mut tag: Tag) {
        // Each SEET segment may send a frame across the whole network once.
        let most_hops = self.config.network.switches().len() * (MAX_HEADER_BYTES / SEGMENT_BYTES);
        let node = &mut self.nodes[id.index()];
        let Some(pipeline) = node.bridge.pipeline() else {
            return self.lose(id, tag, DropReason::SwitchDown);
        };
        tag.hops += 1;
        if tag.hops as usize > most_hops {
            return self.lose(id, tag, DropReason::Looped);
        }
        let drops_before = tag.journey.map(|_| pipeline.drops().clone());
        let (least, most) = node.processing;
        let processing =
            if self.options.has_jitter { Nanos(self.rng.random_range(least.0..=most.0)) } else { least };
        let first_bit = self.now + node.clock;
        let reception = Reception { port, first_bit, last_bit: first_bit + duration, processing, tag };
        node.bridge.keep_up(first_bit);
        let copies = node.bridge.receive_wired(frame, reception, &mut self.outbox);

        if let Some((before, pipeline)) = drops_before.zip(node.bridge.pipeline()) {
            // A full queue leaves a note of its own, and a duplicate is no loss.
            let reasons = pipeline.drops().iter().filter(|&(reason, count)| count > before.get(reason));
            let is_loss = |reason| !matches!(reason, DropReason::QueueFull | DropReason::Duplicate);
            for (reason, _) in Vec::from_iter(reasons.filter(|&(reason, _)| is_loss(reason))) {
                let hop = Hop { dropped: Some(reason), ..self.hop_at(id) };
                self.tracer.add_hop(tag, hop);
            }
        }
        while let Some((_, frame)) = self.outbox.take_packet_in() {
            self.packet_ins += u64::from(tag.flow != Flows::CONTROLLER);
            if tag.journey.is_some() {
                let hop = Hop { to: Some("the controller".to_owned()), ..self.hop_at(id) };
                self.tracer.add_hop(tag, hop);
            }
            self.packet_in(id, port, frame, tag);
        }
        self.tracer.replace_copy(tag, copies);
        self.serve(id);
    }

    /// A copy ends on its way to `node`, or there. The controller's own frames do not count.
    fn lose(&mut self, node: NodeId, tag: Tag, reason: DropReason) {
        self.drops.add(reason, u64::from(tag.flow != Flows::CONTROLLER));
        if tag.journey.is_some() {
            let hop = Hop { dropped: Some(reason), ..self.hop_at(node) };
            self.tracer.add_hop(tag, hop);
            self.tracer.replace_copy(tag, 0);
        }
    }

    fn hop_at(&self, node: NodeId) -> Hop {
        Hop::new(self.config.network.name(node), self.now)
    }

    /// Turns a port's note into a hop, in the network's time.
    fn note(&mut self, id: NodeId, Note { tag, port, queue, arrived, queued, fate }: Note) {
        let network = &self.config.network;
        let node = &self.nodes[id.index()];
        let mut hop = Hop {
            to: node.link_at(port).map(|link| network.name(network.link(link).to).to_owned()),
            received: queued - node.clock,
            queue: Some(queue),
            ..Hop::new(network.name(id), arrived - node.clock)
        };
        match fate {
            Fate::Sent { start, end, waits } => {
                hop.departed = Some((start - node.clock, end - node.clock));
                for trace::Wait { start, end, cause } in waits {
                    hop.waits.push(Wait {
                        start: start - node.clock,
                        end: end - node.clock,
                        cause: self.name_cause(cause),
                    });
                }
                self.tracer.add_hop(tag, hop);
            }
            Fate::Dropped(reason) => {
                hop.dropped = Some(reason);
                self.tracer.add_hop(tag, hop);
                self.tracer.replace_copy(tag, 0);
            }
        }
    }

    fn name_cause(&self, cause: trace::Cause) -> Cause {
        match cause {
            trace::Cause::Window => Cause::Window,
            trace::Cause::ClosedGate => Cause::ClosedGate,
            trace::Cause::GuardBand => Cause::GuardBand,
            trace::Cause::Credit => Cause::Credit,
            trace::Cause::OwnFragment => Cause::Preemption,
            trace::Cause::Frames { first, count } => Cause::Frames {
                first: Journey::frame_name(self.flows.name(first.source), first.number),
                count,
            },
        }
    }
}

/// The controller also answers ARP, and a host wants to see that.
fn is_probe_or_query(frame: &[u8]) -> bool {
    Frame::parse(frame).is_ok_and(|frame| frame.source == OWN_MAC && frame.ether_type != ether_type::ARP)
}
