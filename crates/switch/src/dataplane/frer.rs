//! Frames with an R-TAG (`frer.p4`): a stream's two copies at its first switch, and their merge at a listener's port.

use std::net::IpAddr;

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication::{self, LOOP_PORT};
use treegate_model::network::Port;
use treegate_wire::ethernet::{ADDRESS_BYTES, Frame, VLAN_ID_MASK, VLAN_TAG_BYTES, ether_type};
use treegate_wire::{Mac, ip, r_tag};

use super::Egress;
use super::pass::{Emit, OTHER_TRAFFIC, Pass, Verdict};
use super::sequences::Terms;

/// Where a VLAN tag has its priority.
const PRIORITY_SHIFT: u16 = 13;

/// What `stream_split` makes of a frame.
pub struct Split {
    pub mac: Mac,
    /// That of the first copy. The second has the next.
    pub vlan: u16,
    pub generator: u16,
    /// Those for the tags that it pushes. Without them, the frame's own tag gets each copy's VLAN.
    pub priorities: Option<[u8; 2]>,
}

impl<F: Emit> Pass<'_, F> {
    /// Each copy becomes a member stream, and is then forwarded like any stream. The second has windows of its own, so
    /// it has not been held with the first.
    pub fn split(&mut self, bytes: &[u8], frame: &Frame, split: Split, member: &mut Vec<u8>) {
        let sequence = self.sequences.generate(split.generator);
        for (copy, start) in [self.now, self.arrival].into_iter().enumerate() {
            let vlan = (split.vlan + copy as u16) & VLAN_ID_MASK;
            member.clear();
            member.extend_from_slice(&split.mac.0);
            member.extend_from_slice(&frame.source.0);
            let mut rest = &bytes[ADDRESS_BYTES..];
            match (split.priorities, rest.split_first_chunk::<VLAN_TAG_BYTES>()) {
                (None, Some((tag, behind))) if frame.vlan.is_some() => {
                    member.extend(with_vlan(tag, vlan));
                    rest = behind;
                }
                (priorities, _) => {
                    let priority = priorities.map_or(0, |priorities| u16::from(priorities[copy]));
                    member.extend(ether_type::VLAN.to_be_bytes());
                    member.extend((priority << PRIORITY_SHIFT | vlan).to_be_bytes());
                }
            }
            member.extend(r_tag::to_bytes(sequence));
            member.extend_from_slice(rest);
            self.now = start;
            self.member(member, split.mac, vlan).unwrap_or_else(|reason| self.drop(reason));
        }
    }

    fn member(&mut self, bytes: &[u8], mac: Mac, vlan: u16) -> Verdict {
        let action =
            self.entries.get(&Key::Stream { port: LOOP_PORT, mac, vlan }).ok_or(DropReason::UnknownGroup)?;
        self.police(Key::Policer { port: LOOP_PORT, mac, vlan }, bytes.len())?;
        self.send_member(action, bytes, &Frame::parse(bytes)?)
    }

    /// Sends a stream's frame with an R-TAG along its tree.
    pub fn send_member(&mut self, action: &Action, bytes: &[u8], frame: &Frame) -> Verdict {
        match *action {
            Action::StreamForward { port, queue } => self.merge_stream(port, queue, bytes, frame)?,
            Action::StreamReplicate { ref ports, queue } => {
                let replicas = self.replicas(replication::ALL);
                for replica in replicas.iter().filter(|replica| ports.contains(replica.port)) {
                    self.merge_stream(replica.port, queue, bytes, frame)
                        .unwrap_or_else(|reason| self.drop(reason));
                }
            }
            _ => return Err(DropReason::UnknownGroup),
        }
        Ok(())
    }

    /// A listener gets the first copy, as its talker has sent it. Any other port gets the frame as it is.
    fn merge_stream(&mut self, port: Port, queue: u8, bytes: &[u8], frame: &Frame) -> Verdict {
        self.header.clear();
        let key = frame.vlan.map(|vlan| Key::StreamRecovery { port, mac: frame.destination, vlan });
        let action = key.and_then(|key| self.entries.get(&key));
        let (Some(action), Some(tagged)) = (action, r_tag::Tagged::of(frame)?) else {
            self.send_from(queue, port, bytes);
            return Ok(());
        };
        let Some((tag, inner_tags)) = frame.prefix[ADDRESS_BYTES..].split_first_chunk() else {
            return Ok(());
        };
        self.header.extend_from_slice(&frame.prefix[..ADDRESS_BYTES]);
        match *action {
            Action::RecoverTagged { vlan, .. } => self.header.extend(with_vlan(tag, vlan)),
            Action::RecoverMatched { mac, .. } => self.header[..mac.0.len()].copy_from_slice(&mac.0),
            _ => {}
        }
        self.header.extend_from_slice(inner_tags);
        self.header.extend(tagged.next_type.to_be_bytes());
        self.recover(action, tagged.sequence, port, queue, tagged.payload)
    }

    /// If the group has `frer`, this gives its packet a number, and returns the prefix with the R-TAG behind it.
    #[inline]
    pub fn number(&mut self, prefix: &[u8], group: IpAddr) -> Option<Vec<u8>> {
        let key = self.has_numbered_groups.then_some(Key::NumberedGroup { port: self.ingress, group })?;
        let &Action::Number { generator } = self.entries.get(&key)? else { return None };
        let sequence = *self.sequence.insert(self.sequences.generate(generator));
        Some([prefix, &r_tag::to_bytes(sequence)].concat())
    }

    /// Sends a group's packet to a host, unless its other copy has been there first.
    #[inline]
    pub fn send_to_receiver(&mut self, port: Port, packet: ip::Packet) {
        let recovery = self.sequence.and_then(|sequence| {
            let (source, group) = (packet.source().to_canonical(), packet.destination().to_canonical());
            let specific = self.entries.get(&Key::SourceRecovery { port, source, group });
            Some((specific.or_else(|| self.entries.get(&Key::GroupRecovery { port, group }))?, sequence))
        });
        match recovery {
            Some((action, sequence)) => self
                .recover(action, sequence, port, OTHER_TRAFFIC, packet.bytes())
                .unwrap_or_else(|reason| self.drop(reason)),
            None => self.send(port, packet.bytes()),
        }
    }

    fn recover(&mut self, action: &Action, sequence: u16, port: Port, queue: u8, payload: &[u8]) -> Verdict {
        let terms = Terms::of(action).ok_or(DropReason::UnknownGroup)?;
        let verdict = self.sequences.recover(terms, sequence, self.now);
        let counts = self.counters.recovered.entry(terms.recovery).or_default();
        *(if verdict.is_ok() { &mut counts.passed } else { &mut counts.discarded }) += 1;
        self.emit(Egress::Port(port), queue, payload, verdict?);
        Ok(())
    }
}

fn with_vlan(&[type_high, type_low, high, low]: &[u8; VLAN_TAG_BYTES], vlan: u16) -> [u8; VLAN_TAG_BYTES] {
    let [high, low] = (u16::from_be_bytes([high, low]) & !VLAN_ID_MASK | vlan & VLAN_ID_MASK).to_be_bytes();
    [type_high, type_low, high, low]
}
