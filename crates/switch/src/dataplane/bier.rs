//! BIER forwarding (`bier.p4`): each neighbour gets the bits of its F-BM, if the packet has any.

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication;
use treegate_wire::bier::{FIXED_BYTES, Packet, offset, relabel};
use treegate_wire::ethernet::ether_type;
use treegate_wire::{Mac, ip};

use super::pass::{Emit, OTHER_TRAFFIC, Pass, Verdict};

impl<F: Emit> Pass<'_, F> {
    pub fn bier(&mut self, prefix: &[u8], packet: Packet) -> Verdict {
        let bift_id = packet.bift_id();
        let bitstring = packet.bitstring();
        let Some(Action::BierSet { own, remote }) = self.entries.get(&Key::BierSet { bift_id }) else {
            return Err(DropReason::UnknownSet);
        };
        // RFC 8296, section 2.1.1.2: TTL 1 is good for delivery here, but not for another hop.
        match (packet.ttl(), remote.intersects(bitstring)) {
            (0, _) => return Err(DropReason::TtlExpired),
            (1, true) => self.drop(DropReason::TtlExpired),
            (_, true) => self.bier_onward(prefix, packet),
            (_, false) => {}
        }
        if !own.covers_with(remote, bitstring) {
            self.drop(DropReason::NoRoute);
        }
        if own.intersects(bitstring) { self.bier_deliver(prefix, packet) } else { Ok(()) }
    }

    fn bier_onward(&mut self, prefix: &[u8], packet: Packet) {
        let bift_id = packet.bift_id();
        self.begin(prefix, ether_type::BIER);
        let start = self.header.len();
        self.header.extend_from_slice(packet.header());
        self.header[start + offset::TTL] -= 1;
        for replica in self.replicas(replication::SWITCHES) {
            let port = replica.port;
            if let Some(action @ (Action::BierForward { mask } | Action::BierHandOver { mask, .. })) =
                self.entries.get(&Key::Bift { bift_id, port })
                && mask.and(packet.bitstring(), &mut self.header[start + FIXED_BYTES..])
            {
                if let &Action::BierHandOver { bift_id, nibble, mac, .. } = action {
                    self.header[..mac.0.len()].copy_from_slice(&mac.0);
                    relabel(&mut self.header[start..], bift_id, nibble);
                    self.send(port, packet.payload().bytes());
                    self.header[..prefix.len()].copy_from_slice(prefix);
                    relabel(
                        &mut self.header[start..],
                        packet.bift_id(),
                        packet.header()[offset::VERSION] >> 4,
                    );
                } else if self.is_bypassed(port) {
                    self.bypass_bier(port, start, packet);
                } else if self.has_failed_ports && self.entries.contains_key(&Key::FailedPort { port }) {
                    self.reroute(port, start, packet.payload().bytes())
                        .unwrap_or_else(|reason| self.drop(reason));
                } else {
                    self.send(port, packet.payload().bytes());
                }
            }
        }
    }

    fn bier_deliver(&mut self, prefix: &[u8], packet: Packet) -> Verdict {
        let payload = packet.payload();
        let source = payload.source().to_canonical();
        let group = payload.destination().to_canonical();
        let specific = self.entries.get(&Key::SourceReceivers { source, group });
        match specific.or_else(|| self.entries.get(&Key::Receivers { group })) {
            Some(Action::Deliver { ports }) if !ports.is_empty() => {
                self.begin(prefix, payload.version().ether_type());
                // Another maker's router addresses a BIER packet to its next hop.
                if let Some(destination) =
                    self.header.first_chunk_mut().filter(|bytes| !Mac(**bytes).is_group())
                {
                    *destination = ip::group_mac(payload.destination()).0;
                }
                self.replicate(replication::HOSTS, ports, OTHER_TRAFFIC, payload.bytes());
            }
            _ => return Err(DropReason::NoReceivers),
        }
        Ok(())
    }
}
