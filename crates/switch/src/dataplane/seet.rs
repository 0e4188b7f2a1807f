//! SEET forwarding (`seet.p4`). Nested segments are shorter than their parent, so recursion ends.

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication;
use treegate_wire::ethernet::ether_type;
use treegate_wire::seet::{Body, Packet, Segment};
use treegate_wire::{Bits, ip, r_tag};

use super::pass::{Emit, Pass, Verdict};

/// Checks as much as the P4 parser does: the outermost segment, and the first one nested in it.
pub fn outermost(stack: &[u8]) -> Result<Segment<'_>, treegate_wire::Error> {
    let (segment, _) = Segment::parse(stack)?;
    if let Body::Nested(nested @ [_, ..]) = segment.body {
        Segment::parse(nested)?;
    }
    Ok(segment)
}

impl<F: Emit> Pass<'_, F> {
    pub fn seet(&mut self, prefix: &[u8], Packet { stack, payload }: Packet) -> Verdict {
        let segment = outermost(stack)?;
        match self.entries.get(&Key::SeetRoute { id: segment.id }) {
            Some(Action::SeetHere {}) => self.seet_here(prefix, segment, payload),
            Some(&Action::SeetForward { port }) => {
                // A packet with an R-TAG has its other copy.
                let is_bypassed = self.is_bypassed(port) && self.sequence.is_none();
                let bypass = is_bypassed.then(|| self.entries.get(&Key::SeetBypass { port, id: segment.id }));
                let address = match bypass.flatten() {
                    // The next switch may be dead, so what is nested in its segment leaves from here.
                    Some(Action::SplitOrBypass { .. })
                        if !segment.deliver && matches!(segment.body, Body::Nested([_, ..])) =>
                    {
                        return self.seet_here(prefix, segment, payload);
                    }
                    Some(&(Action::Bypass { address } | Action::SplitOrBypass { address })) => Some(address),
                    _ => None,
                };
                self.begin(prefix, ether_type::SEET);
                self.header.extend_from_slice(&payload.version().ether_type().to_be_bytes());
                self.header.extend_from_slice(stack);
                match address {
                    Some(address) => self.enter_bypass(port, address, prefix.len(), payload.bytes()),
                    None => self.send(port, payload.bytes()),
                }
                Ok(())
            }
            _ => Err(DropReason::NoRoute),
        }
    }

    fn seet_here(&mut self, prefix: &[u8], segment: Segment, payload: ip::Packet) -> Verdict {
        if segment.deliver {
            self.decapsulate(prefix, payload);
            self.punt(payload.bytes());
        }
        match segment.body {
            Body::Nested([]) if !segment.deliver => return Err(DropReason::NoReceivers),
            Body::Nested(mut nested) => {
                while !nested.is_empty() {
                    let (_, rest) = Segment::parse(nested)?;
                    let stack = &nested[..nested.len() - rest.len()];
                    self.seet(prefix, Packet { stack, payload }).unwrap_or_else(|reason| self.drop(reason));
                    nested = rest;
                }
            }
            Body::StaticGroup(set) => match self.entries.get(&Key::SeetStaticGroup { set }) {
                Some(Action::SeetDeliver { ports }) => {
                    self.decapsulate(prefix, payload);
                    for replica in
                        self.replicas(replication::HOSTS).iter().filter(|it| ports.contains(it.port))
                    {
                        self.send_to_receiver(replica.port, payload);
                    }
                }
                _ => return Err(DropReason::UnknownSet),
            },
            Body::Bitstring { set, bits } => return self.seet_bitstring(prefix, set, bits, payload),
        }
        Ok(())
    }

    /// Begins the header that a host or the controller gets.
    fn decapsulate(&mut self, prefix: &[u8], payload: ip::Packet) {
        let r_tag_bytes = if self.sequence.is_some() { r_tag::BYTES } else { 0 };
        self.begin(&prefix[..prefix.len() - r_tag_bytes], payload.version().ether_type());
    }

    fn seet_bitstring(&mut self, prefix: &[u8], set: u8, bits: &[u8], payload: ip::Packet) -> Verdict {
        let Some(Action::SeetSet { members }) = self.entries.get(&Key::SeetSet { set }) else {
            return Err(DropReason::UnknownSet);
        };
        self.decapsulate(prefix, payload);
        for replica in self.replicas(replication::HOSTS) {
            let member = self.entries.get(&Key::SeetMember { set, port: replica.port });
            if matches!(member, Some(Action::SeetMember { mask }) if mask.intersects(bits)) {
                self.send_to_receiver(replica.port, payload);
            }
        }
        if members.covers_with(&Bits::default(), bits) { Ok(()) } else { Err(DropReason::NoReceivers) }
    }
}
