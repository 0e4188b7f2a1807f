//! One frame's way through a switch: which feature takes it (`treegate.p4`), and how it leaves.

use rustc_hash::FxHashMap;

use super::gates::Gates;
use super::policing::Policers;
use super::{Counters, DropReason, Egress, Output};
use crate::network::{Nanos, Port};
use crate::tables::entry::{Action, Key};
use crate::tables::field::{Ports, Role};
use crate::tables::replication::{self, Replica};
use crate::wire::ethernet::{Frame, ether_type};
use crate::wire::{self, Mac, ip};

/// What the P4 program's packet-out header starts with. No frame on the wire may.
pub const PACKET_OUT_MARKER: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0x0f]);
/// The queue of all traffic but streams.
pub const OTHER_TRAFFIC: u8 = 0;

pub type Verdict = Result<(), DropReason>;

/// Takes each frame that leaves, before any gate has held it.
pub trait Emit: FnMut(Output, &Gates, &mut Counters) {}

impl<F: FnMut(Output, &Gates, &mut Counters)> Emit for F {}

pub struct Pass<'a, F> {
    pub entries: &'a FxHashMap<Key, Action>,
    pub gates: &'a Gates,
    pub policers: &'a mut Policers,
    pub has_failed_ports: bool,
    pub counters: &'a mut Counters,
    /// What `send` puts before the payload.
    pub header: &'a mut Vec<u8>,
    pub ingress: Port,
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
                let packet = wire::bier::Packet::parse(frame.payload)?;
                self.require_switch_port()?;
                self.bier(frame.prefix, packet)
            }
            ether_type::SEET => {
                let packet = wire::seet::Packet::parse(frame.payload)?;
                super::seet::outermost(packet.stack)?;
                self.require_switch_port()?;
                self.seet(frame.prefix, packet)
            }
            ether_type::REPAIR => {
                let (header, packet) = wire::repair::Header::parse(frame.payload)?;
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

    fn role(&self) -> Result<Role, DropReason> {
        match self.entries.get(&Key::Port { port: self.ingress }) {
            Some(&Action::Face { role }) if role != Role::Controller => Ok(role),
            _ => Err(DropReason::UnknownPort),
        }
    }

    fn require_switch_port(&self) -> Verdict {
        if self.role()? == Role::Switch { Ok(()) } else { Err(DropReason::Forged) }
    }

    /// A frame as hosts send it. It leaves unchanged, unless it is a group's.
    fn native(
        &mut self,
        bytes: &[u8],
        frame: &Frame,
        packet: Option<ip::Packet>,
        pushed: &mut Vec<u8>,
    ) -> Verdict {
        self.header.clear();
        if frame.ether_type == ether_type::LLDP
            || packet.is_some_and(|packet| packet.is_membership_protocol())
        {
            self.punt(bytes);
            return Ok(());
        }
        let is_from_host = self.role().inspect_err(|_| self.learn(bytes))? == Role::Host;
        let (port, mac) = (self.ingress, frame.destination);
        let stream = frame.vlan.and_then(|vlan| self.entries.get(&Key::Stream { port, mac, vlan }));
        if let (Some(_), Some(vlan)) = (stream, frame.vlan) {
            self.police(Key::Policer { port, mac, vlan }, bytes.len())?;
        }
        match (stream, packet) {
            (Some(&Action::StreamForward { port, queue }), _) => self.send_from(queue, port, bytes),
            (Some(Action::StreamReplicate { ports, queue }), _) => {
                self.replicate(replication::ALL, ports, *queue, bytes)
            }
            (_, Some(packet)) if ip::is_routable_group(packet.destination()) => {
                if !self.encapsulate(frame.prefix, packet, pushed)? {
                    if is_from_host {
                        self.learn(bytes);
                    }
                    return Err(DropReason::UnknownGroup);
                }
            }
            _ => {
                let is_discovery = frame.ether_type == ether_type::ARP
                    || packet.is_some_and(|packet| packet.is_neighbour_discovery());
                if is_from_host && is_discovery {
                    self.learn(bytes);
                }
                return self.bridge(bytes, mac, packet);
            }
        }
        Ok(())
    }

    /// Only a stream's first switch has a policer for it, and that needs the clock.
    fn police(&mut self, key: Key, length: usize) -> Verdict {
        let (Some(police), Some(now_ns)) = (self.entries.get(&key), self.gates.epoch_time(self.now)) else {
            return Ok(());
        };
        if self.policers.admits(police, length, now_ns) { Ok(()) } else { Err(DropReason::Policed) }
    }

    fn bridge(&mut self, bytes: &[u8], mac: Mac, packet: Option<ip::Packet>) -> Verdict {
        if let Some(&Action::Forward { port }) = self.entries.get(&Key::Unicast { mac }) {
            self.send(port, bytes);
            return Ok(());
        }
        let is_link_local = packet.is_some_and(|packet| ip::is_link_local_group(packet.destination()));
        if mac.is_group() && mac != Mac::BROADCAST && !is_link_local {
            return Err(DropReason::UnknownGroup);
        }
        let Some(Action::Flood { ports }) = self.entries.get(&Key::SpanningTree { port: self.ingress })
        else {
            return Err(DropReason::OffTree);
        };
        self.replicate(replication::ALL, ports, OTHER_TRAFFIC, bytes);
        Ok(())
    }

    /// Pushes each of the group's headers on a copy, and handles that as if it had been received.
    /// Returns whether the group is known here.
    fn encapsulate(
        &mut self,
        prefix: &[u8],
        payload: ip::Packet,
        pushed: &mut Vec<u8>,
    ) -> Result<bool, DropReason> {
        let (port, group) = (self.ingress, payload.destination());
        for copy in 0..=u16::MAX {
            pushed.clear();
            let (verdict, more) = match self.entries.get(&Key::Encapsulation { port, group, copy }) {
                Some(&Action::PushBier { bift_id, bfir_id, ref bitstring, more }) => {
                    let (bsl, ttl) = (bift_id.bsl()?, wire::bier::INITIAL_TTL);
                    let header = wire::bier::Header {
                        bift_id,
                        bsl,
                        ttl,
                        payload: payload.version(),
                        bfir_id,
                        bitstring,
                    };
                    (self.bier(prefix, header.push(payload, pushed)), more)
                }
                Some(&Action::PushSeet { ref stack, bytes, more }) => {
                    stack.emit(bytes.into(), pushed);
                    (self.seet(prefix, wire::seet::Packet { stack: pushed, payload }), more)
                }
                Some(Action::Discard {}) => return Err(DropReason::NoReceivers),
                _ if copy == 0 => return Ok(false),
                _ => return Err(DropReason::UnknownGroup),
            };
            verdict.unwrap_or_else(|reason| self.drop(reason));
            if !more {
                break;
            }
        }
        Ok(true)
    }

    /// Gives a copy to a controller that has asked for news of hosts and sources.
    fn learn(&mut self, frame: &[u8]) {
        if self.entries.contains_key(&Key::LEARNING) {
            self.punt(frame);
        }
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

    fn replicate(&mut self, group: u32, ports: &Ports, queue: u8, payload: &[u8]) {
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

    fn send_from(&mut self, queue: u8, port: Port, payload: &[u8]) {
        self.emit(Egress::Port(port), queue, payload);
    }

    fn emit(&mut self, egress: Egress, queue: u8, payload: &[u8]) {
        let output = Output { egress, time: self.now, header: self.header, payload, queue };
        (self.emit)(output, self.gates, self.counters);
    }
}
