//! SEET forwarding (`seet.p4`). Nested segments are shorter than their parent, so recursion ends.

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication;
use treegate_wire::ethernet::ether_type;
use treegate_wire::seet::{Body, Packet, Segment};
use treegate_wire::{Bits, ip};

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
                self.begin(prefix, ether_type::SEET);
                self.header.extend_from_slice(&payload.version().ether_type().to_be_bytes());
                self.header.extend_from_slice(stack);
                self.send(port, payload.bytes());
                Ok(())
            }
            _ => Err(DropReason::NoRoute),
        }
    }

    fn seet_here(&mut self, prefix: &[u8], segment: Segment, payload: ip::Packet) -> Verdict {
        if segment.deliver {
            self.begin(prefix, payload.version().ether_type());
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
                Some(Action::SeetDeliver { ports }) => self.deliver(prefix, ports, payload),
                _ => return Err(DropReason::UnknownSet),
            },
            Body::Bitstring { set, bits } => return self.seet_bitstring(prefix, set, bits, payload),
        }
        Ok(())
    }

    fn seet_bitstring(&mut self, prefix: &[u8], set: u8, bits: &[u8], payload: ip::Packet) -> Verdict {
        let Some(Action::SeetSet { members }) = self.entries.get(&Key::SeetSet { set }) else {
            return Err(DropReason::UnknownSet);
        };
        self.begin(prefix, payload.version().ether_type());
        for replica in self.replicas(replication::HOSTS) {
            let member = self.entries.get(&Key::SeetMember { set, port: replica.port });
            if matches!(member, Some(Action::SeetMember { mask }) if mask.intersects(bits)) {
                self.send(replica.port, payload.bytes());
            }
        }
        if members.covers_with(&Bits::default(), bits) { Ok(()) } else { Err(DropReason::NoReceivers) }
    }
}
