//! One frame's way through a switch: which feature takes it (`treegate.p4`), and how it leaves.

use treegate_device::counters::Counters;
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::{Ports, Role};
use treegate_device::tables::replication;
use treegate_device::tables::replication::Replica;
use treegate_model::network::{Nanos, Port};
use treegate_wire::ethernet::{Frame, PACKET_OUT_MARKER, ether_type};
use treegate_wire::flow::Classifier;
use treegate_wire::hello::Hello;
use treegate_wire::{AddressMap, bypass, ip, r_tag};

use super::gates::Gates;
use super::meters::Meters;
use super::policing::Policers;
use super::sequences::{Sequences, Turn};
use super::streams::Identity;
use super::{Egress, Output};

/// The queue of all traffic but streams.
pub const OTHER_TRAFFIC: u8 = 0;

/// Whether a frame went on, or why it was dropped.
pub type Verdict = Result<(), DropReason>;

/// Takes each frame that leaves, before any gate has held it.
pub trait Emit: FnMut(Output, &Gates, &mut Counters) {}

impl<F: FnMut(Output, &Gates, &mut Counters)> Emit for F {}

/// The parts of a pipeline, borrowed for one frame.
pub struct Pass<'a, F> {
    pub entries: &'a AddressMap<Key, Action>,
    pub gates: &'a Gates,
    pub matches: &'a Classifier<Identity>,
    pub policers: &'a mut Policers,
    pub meters: &'a mut Meters,
    pub sequences: &'a mut Sequences,
    pub has_failed_ports: bool,
    pub has_numbered_groups: bool,
    /// The ports that are down, and have bypasses.
    pub bypassed: &'a [Port],
    pub counters: &'a mut Counters,
    /// What `send` puts before the payload.
    pub header: &'a mut Vec<u8>,
    pub ingress: Port,
    pub arrival: Nanos,
    /// The same, until a policer that holds the frame moves it on.
    pub now: Nanos,
    /// The number of a group's packet with an R-TAG. That tag then counts as the end of its prefix.
    pub sequence: Option<u16>,
    pub emit: F,
}

impl<'a, F: Emit> Pass<'a, F> {
    pub fn ingress(&mut self, bytes: &[u8], pushed: &mut Vec<u8>) -> Verdict {
        let frame = Frame::parse(bytes)?;
        if frame.destination == PACKET_OUT_MARKER {
            return Err(DropReason::Forged);
        }
        match frame.ether_type {
            ether_type::BIER => {
                let packet = treegate_wire::bier::Packet::parse(frame.payload)?;
                // RFC 8296, section 2.1.2: the BIFT-id gives the length, and the BSL field must agree.
                if packet.bift_id().bsl()?.bytes() != packet.bitstring().len() {
                    return Err(DropReason::Malformed);
                }
                self.require_switch_port()?;
                self.bier(frame.prefix, packet)
            }
            ether_type::SEET => self.receive_seet(frame.prefix, frame.payload),
            ether_type::R_TAG
                if let Some(tagged) = r_tag::Tagged::of(&frame)?
                    && tagged.next_type == ether_type::SEET =>
            {
                self.sequence = Some(tagged.sequence);
                self.receive_seet(&bytes[..frame.prefix.len() + r_tag::BYTES], tagged.payload)
            }
            // The bridge has read it.
            ether_type::REPAIR if Hello::of(&frame)?.is_some() => {
                if self.role() == Ok(Role::Host) {
                    Err(DropReason::Forged)
                } else {
                    Ok(())
                }
            }
            ether_type::REPAIR if let Some((header, rest)) = bypass::Header::parse(frame.payload)? => {
                self.require_switch_port()?;
                self.follow_bypass(frame.prefix, header, rest, pushed)
            }
            ether_type::REPAIR => {
                let (header, packet) = treegate_wire::repair::Header::parse(frame.payload)?;
                self.require_switch_port()?;
                self.repair(frame.prefix, header, packet)
            }
            other => {
                let version = ip::Version::from_ether_type(other).ok();
                let packet = version.map(|version| ip::Packet::parse(version, frame.payload)).transpose()?;
                self.native(bytes, &frame, packet, pushed)
            }
        }
    }

    #[inline]
    fn receive_seet(&mut self, prefix: &[u8], payload: &[u8]) -> Verdict {
        let packet = treegate_wire::seet::Packet::parse(payload)?;
        super::seet::outermost(packet.stack)?;
        self.require_switch_port()?;
        self.seet(prefix, packet)
    }

    pub fn role(&self) -> Result<Role, DropReason> {
        match self.entries.get(&Key::Port { port: self.ingress }) {
            Some(&Action::Face { role }) if role != Role::Controller => Ok(role),
            _ => Err(DropReason::UnknownPort),
        }
    }

    fn require_switch_port(&self) -> Verdict {
        if self.role()? == Role::Switch { Ok(()) } else { Err(DropReason::Forged) }
    }

    pub fn drop(&mut self, reason: DropReason) {
        self.counters.drops.add(reason, 1);
    }

    /// Begins the outgoing header: the addresses and tag as they came, then `ether_type`.
    pub fn begin(&mut self, prefix: &[u8], ether_type: u16) {
        self.header.clear();
        self.header.extend_from_slice(prefix);
        self.header.extend_from_slice(&ether_type.to_be_bytes());
    }

    pub fn replicas(&self, id: u32) -> &'a [Replica] {
        match self.entries.get(&Key::Replication { id }) {
            Some(Action::Replicate { replicas }) => replicas.as_slice(),
            _ => &[],
        }
    }

    pub fn replicate(&mut self, group: u32, ports: &Ports, queue: u8, payload: &[u8]) {
        for replica in self.replicas(group).iter().filter(|replica| ports.contains(replica.port)) {
            self.send_from(queue, replica.port, payload);
        }
    }

    pub fn punt(&mut self, payload: &[u8]) {
        for _ in self.replicas(replication::CONTROLLER) {
            self.emit(Egress::Controller, OTHER_TRAFFIC, payload, None);
        }
    }

    pub fn send(&mut self, port: Port, payload: &[u8]) {
        self.send_from(OTHER_TRAFFIC, port, payload);
    }

    pub fn send_from(&mut self, queue: u8, port: Port, payload: &[u8]) {
        self.emit(Egress::Port(port), queue, payload, None);
    }

    pub fn emit(&mut self, egress: Egress, queue: u8, payload: &[u8], turn: Option<Turn>) {
        let output = Output { egress, time: self.now, header: self.header, payload, queue, turn };
        (self.emit)(output, self.gates, self.counters);
    }
}
