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
use treegate_wire::{AddressMap, ip};

use super::gates::Gates;
use super::meters::Meters;
use super::policing::Policers;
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
    pub has_failed_ports: bool,
    pub counters: &'a mut Counters,
    /// What `send` puts before the payload.
    pub header: &'a mut Vec<u8>,
    pub ingress: Port,
    /// When the frame has come. A policer that holds it moves this on.
    pub now: Nanos,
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
            ether_type::SEET => {
                let packet = treegate_wire::seet::Packet::parse(frame.payload)?;
                super::seet::outermost(packet.stack)?;
                self.require_switch_port()?;
                self.seet(frame.prefix, packet)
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

    /// Decapsulates, and sends to these host ports.
    pub fn deliver(&mut self, prefix: &[u8], ports: &Ports, payload: ip::Packet) {
        self.begin(prefix, payload.version().ether_type());
        self.replicate(replication::HOSTS, ports, OTHER_TRAFFIC, payload.bytes());
    }

    pub fn replicate(&mut self, group: u32, ports: &Ports, queue: u8, payload: &[u8]) {
        for replica in self.replicas(group).iter().filter(|replica| ports.contains(replica.port)) {
            self.send_from(queue, replica.port, payload);
        }
    }

    pub fn punt(&mut self, payload: &[u8]) {
        for _ in self.replicas(replication::CONTROLLER) {
            self.emit(Egress::Controller, OTHER_TRAFFIC, payload);
        }
    }

    pub fn send(&mut self, port: Port, payload: &[u8]) {
        self.send_from(OTHER_TRAFFIC, port, payload);
    }

    pub fn send_from(&mut self, queue: u8, port: Port, payload: &[u8]) {
        self.emit(Egress::Port(port), queue, payload);
    }

    fn emit(&mut self, egress: Egress, queue: u8, payload: &[u8]) {
        let output = Output { egress, time: self.now, header: self.header, payload, queue };
        (self.emit)(output, self.gates, self.counters);
    }
}
