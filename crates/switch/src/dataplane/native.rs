//! Frames as hosts send them: groups, bridging, and what the controller gets to see.

use treegate_device::counters::Meter;
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Role;
use treegate_device::tables::replication;
use treegate_wire::ethernet::{Frame, ether_type};
use treegate_wire::{Mac, ip};

use super::pass::{Emit, OTHER_TRAFFIC, Pass, Verdict};

impl<F: Emit> Pass<'_, F> {
    /// The frame leaves unchanged, unless it is a group's or is routed.
    pub fn native(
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
            if !self.meters.is_green(Meter::Control, self.ingress, self.now) {
                return Err(DropReason::RateLimited);
            }
            self.punt(bytes);
            return Ok(());
        }
        let is_from_host = self.role().inspect_err(|_| self.learn(bytes))? == Role::Host;
        if self.stream(bytes, frame, packet, pushed)? {
            return Ok(());
        }
        let mac = frame.destination;
        match packet {
            _ if is_filtered(mac, packet) => return Err(DropReason::Filtered),
            Some(packet) if ip::is_routable_group(packet.destination()) => {
                if !self.encapsulate(frame.prefix, packet, pushed)? {
                    if is_from_host {
                        self.learn(bytes);
                    }
                    return Err(DropReason::UnknownGroup);
                }
            }
            _ => {
                if is_from_host && self.tells_of_its_sender(frame, packet) {
                    self.learn(bytes);
                }
                return self.bridge(bytes, frame, packet, is_from_host);
            }
        }
        Ok(())
    }

    fn bridge(
        &mut self,
        bytes: &[u8],
        frame: &Frame,
        packet: Option<ip::Packet>,
        is_from_host: bool,
    ) -> Verdict {
        let mac = frame.destination;
        if let Some(&Action::Forward { port }) = self.entries.get(&Key::Unicast { mac }) {
            // Devices behind one port have heard each other already.
            if is_from_host && port == self.ingress {
                return Err(DropReason::Filtered);
            }
            if self.is_bypassed(port) {
                self.bypass_unicast(port, mac, bytes, frame.prefix);
            } else {
                self.send(port, bytes);
            }
            return Ok(());
        }
        if self.entries.contains_key(&Key::StreamAddress { mac }) {
            return Err(DropReason::UnknownGroup);
        }
        let route = packet.map(|packet| Key::Route { address: packet.destination().to_canonical() });
        if let Some(&Action::Route { mac, port }) = route.and_then(|key| self.entries.get(&key)) {
            if self.is_bypassed(port) {
                self.bypass_unicast(port, mac, bytes, frame.prefix);
            } else {
                self.header.extend_from_slice(&mac.0);
                self.send(port, &bytes[mac.0.len()..]);
            }
            return Ok(());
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
        let port = self.ingress;
        let group = payload.destination();
        let source = payload.source().to_canonical();
        let first_copy = match self.entries.get(&Key::Sender { port, source, group }) {
            Some(&Action::StartAt { copy }) => copy,
            _ => 0,
        };
        let tagged_prefix = self.number(prefix, group);
        let seet_prefix = tagged_prefix.as_deref().unwrap_or(prefix);
        for copy in first_copy..=u16::MAX {
            pushed.clear();
            let (verdict, more) = match self.entries.get(&Key::Encapsulation { port, group, copy }) {
                Some(&Action::PushBier { bift_id, bfir_id, ref bitstring, more }) => {
                    let bsl = bift_id.bsl()?;
                    let ttl = treegate_wire::bier::INITIAL_TTL;
                    let header = treegate_wire::bier::Header {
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
                    (self.seet(seet_prefix, treegate_wire::seet::Packet { stack: pushed, payload }), more)
                }
                Some(Action::Discard {}) => return Err(DropReason::NoReceivers),
                _ if copy == first_copy => return Ok(false),
                _ => return Err(DropReason::UnknownGroup),
            };
            verdict.unwrap_or_else(|reason| self.drop(reason));
            if !more {
                break;
            }
        }
        Ok(true)
    }

    /// ARP, neighbour discovery and PIM do, and so does any frame of a device that has not been seen here.
    fn tells_of_its_sender(&self, frame: &Frame, packet: Option<ip::Packet>) -> bool {
        let Some(&Action::Learn { stations }) = self.entries.get(&Key::LEARNING) else { return false };
        frame.ether_type == ether_type::ARP
            || packet.is_some_and(|packet| packet.is_neighbour_discovery() || packet.is_link_local_pim())
            || stations && !self.entries.contains_key(&Key::Station { port: self.ingress, mac: frame.source })
    }

    /// Gives a copy to a controller that has asked for news of hosts and sources.
    fn learn(&mut self, frame: &[u8]) {
        if self.entries.contains_key(&Key::LEARNING)
            && self.meters.is_green(Meter::Learning, self.ingress, self.now)
        {
            self.punt(frame);
        }
    }
}

fn is_filtered(destination: Mac, packet: Option<ip::Packet>) -> bool {
    destination.is_reserved()
        || packet.is_some_and(|packet| ip::is_interface_local_group(packet.destination()))
}
