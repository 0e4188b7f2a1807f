//! Streams: which one a frame belongs to (`matches.p4`), and its way along the tree (`streams.p4`).

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication;
use treegate_wire::ethernet::{Frame, ether_type};
use treegate_wire::{Mac, ip};

use super::frer::Split;
use super::pass::{Emit, Pass, Verdict};
use super::policing::Stamp;

/// What an entry of `matches` makes of a frame.
#[derive(Clone, Copy, Debug)]
pub struct Identity {
    mac: Mac,
    vlan: u16,
    /// Takes the place of a gateway's address.
    routed_to: Option<Mac>,
}

impl Identity {
    pub fn of(action: &Action) -> Option<Self> {
        match *action {
            Action::Identify { mac, vlan } => Some(Self { mac, vlan, routed_to: None }),
            Action::IdentifyAndRoute { mac, vlan, destination } => {
                Some(Self { mac, vlan, routed_to: Some(destination) })
            }
            _ => None,
        }
    }
}

impl<F: Emit> Pass<'_, F> {
    /// Returns whether the frame is a stream's, and has been sent on.
    #[inline]
    pub fn stream(
        &mut self,
        mut bytes: &[u8],
        frame: &Frame,
        packet: Option<ip::Packet>,
        pushed: &mut Vec<u8>,
    ) -> Result<bool, DropReason> {
        let matched = self.matches.find(frame, packet).copied();
        let tagged = || Some(Identity { mac: frame.destination, vlan: frame.vlan?, routed_to: None });
        let Some(Identity { mac, vlan, routed_to }) = matched.or_else(tagged) else { return Ok(false) };
        let port = self.ingress;
        let Some(action) = self.entries.get(&Key::Stream { port, mac, vlan }) else {
            return if matched.is_some() { Err(DropReason::UnknownGroup) } else { Ok(false) };
        };
        self.police(Key::Policer { port, mac, vlan }, bytes.len())?;
        if let Action::StreamSplit { generator, pushes_tag, first_queue, second_queue } = *action {
            let priorities = pushes_tag.then_some([first_queue, second_queue]);
            self.split(bytes, frame, Split { mac, vlan, generator, priorities }, pushed);
            return Ok(true);
        }
        if frame.ether_type == ether_type::R_TAG {
            return self.send_member(action, bytes, frame).map(|()| true);
        }
        if let Some(listener) = routed_to {
            self.header.extend_from_slice(&listener.0);
            bytes = &bytes[listener.0.len()..];
        }
        match *action {
            Action::StreamForward { port, queue } => self.send_from(queue, port, bytes),
            Action::StreamReplicate { ref ports, queue } => {
                self.replicate(replication::ALL, ports, queue, bytes)
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    /// Only a stream's first switch has a policer for it, and that needs the clock.
    pub fn police(&mut self, key: Key, length: usize) -> Verdict {
        let (Some(police), Some(since_epoch_ns)) = (self.entries.get(&key), self.gates.epoch_time(self.now))
        else {
            return Ok(());
        };
        self.now += self
            .policers
            .admit(police, length, Stamp { own: self.now, since_epoch_ns })
            .ok_or(DropReason::Policed)?;
        Ok(())
    }
}
