//! Local repair (`bypasses.p4`): what is routed to a port that is down goes into a tunnel round the fault.

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::Port;
use treegate_wire::Mac;
use treegate_wire::bier::{FIXED_BYTES, Packet};
use treegate_wire::bypass::{Address, Header};
use treegate_wire::ethernet::ether_type;

use super::pass::{Emit, Pass, Verdict};

/// The bytes of an EtherType.
const TYPE_BYTES: usize = size_of::<u16>();

impl<F: Emit> Pass<'_, F> {
    /// Whether the port is down, and has bypasses.
    #[inline]
    pub fn is_bypassed(&self, port: Port) -> bool {
        self.bypassed.contains(&port)
    }

    /// Sends a frame that is for a port that is down to the host with this address.
    #[cold]
    pub fn bypass_unicast(&mut self, port: Port, mac: Mac, bytes: &[u8], prefix: &[u8]) {
        self.header.clear();
        self.header.extend_from_slice(&mac.0);
        self.header.extend_from_slice(&prefix[mac.0.len()..]);
        match self.entries.get(&Key::UnicastBypass { port, mac }) {
            Some(&Action::Bypass { address }) => {
                self.enter_bypass(port, address, prefix.len(), &bytes[prefix.len()..])
            }
            _ => self.send(port, &bytes[prefix.len()..]),
        }
    }

    /// Sends a part of the BIER copy that is meant for `port` into each bypass. Its header begins at `start`.
    #[cold]
    pub fn bypass_bier(&mut self, port: Port, start: usize, packet: Packet) {
        let bift_id = packet.bift_id();
        let bits = self.header[start + FIXED_BYTES..].to_vec();
        for copy in 0..=u16::MAX {
            let Some(&Action::BierBypass { ref mask, address, more }) =
                self.entries.get(&Key::BierBypass { bift_id, port, copy })
            else {
                break;
            };
            if mask.and(&bits, &mut self.header[start + FIXED_BYTES..]) {
                self.enter_bypass(port, address, start - TYPE_BYTES, packet.payload().bytes());
            }
            if !more {
                break;
            }
        }
    }

    /// Sends a frame with a bypass header at `place` in the outgoing header, which is left as it was.
    pub fn enter_bypass(&mut self, port: Port, address: Address, place: usize, payload: &[u8]) {
        *self.counters.repaired.entry(port).or_default() += 1;
        let Some(&Action::BypassForward { port }) = self.entries.get(&Key::BypassRoute { address }) else {
            return self.drop(DropReason::NoRoute);
        };
        let header = Header { ttl: Header::new(address).ttl - 1, address };
        let length = self.header.len();
        self.header
            .splice(place..place, ether_type::REPAIR.to_be_bytes().into_iter().chain(header.to_bytes()));
        self.send(port, payload);
        self.header.drain(place..place + self.header.len() - length);
    }

    /// `rest` begins with the frame's own EtherType.
    pub fn follow_bypass(
        &mut self,
        prefix: &[u8],
        header: Header,
        rest: &[u8],
        pushed: &mut Vec<u8>,
    ) -> Verdict {
        let ttl = header.ttl.checked_sub(1).ok_or(DropReason::TtlExpired)?;
        match self.entries.get(&Key::BypassRoute { address: header.address }) {
            Some(&Action::BypassForward { port }) => {
                self.begin(prefix, ether_type::REPAIR);
                self.header.extend(Header { ttl, ..header }.to_bytes());
                self.send(port, rest);
                Ok(())
            }
            Some(Action::BypassEnd {}) => self.ingress(&[prefix, rest].concat(), pushed),
            _ => Err(DropReason::NoRoute),
        }
    }
}
