//! BIER fast reroute (`repair.p4`).

use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::Port;
use treegate_wire::ethernet::ether_type;
use treegate_wire::repair::{BYTES, Header};

use super::pass::{Emit, Pass, Verdict};

impl<F: Emit> Pass<'_, F> {
    /// Sends the BIER copy that is meant for a failed port. Its header begins at `start`.
    #[cold]
    pub fn reroute(&mut self, port: Port, start: usize, payload: &[u8]) -> Verdict {
        let Some(&Action::Repair { id, exit_port }) = self.entries.get(&Key::Backup { port }) else {
            return Err(DropReason::LinkDown);
        };
        let (port, header) = self.repair_step(Header::new(id, exit_port))?;
        let Some(header) = header else {
            self.send(port, payload);
            return Ok(());
        };
        let ether_type = start - size_of::<u16>();
        self.header
            .splice(ether_type..start, ether_type::REPAIR.to_be_bytes().into_iter().chain(header.to_bytes()));
        self.send(port, payload);
        self.header.splice(ether_type..start + BYTES, ether_type::BIER.to_be_bytes());
        Ok(())
    }

    pub fn repair(&mut self, prefix: &[u8], header: Header, packet: &[u8]) -> Verdict {
        let (port, header) = self.repair_step(header)?;
        self.begin(prefix, if header.is_some() { ether_type::REPAIR } else { ether_type::BIER });
        self.header.extend(header.into_iter().flat_map(Header::to_bytes));
        self.send(port, packet);
        Ok(())
    }

    /// Where the packet goes, and with which header unless that ends here.
    fn repair_step(&self, mut header: Header) -> Result<(Port, Option<Header>), DropReason> {
        header.ttl = header.ttl.checked_sub(1).ok_or(DropReason::TtlExpired)?;
        let exit = || self.entries.get(&Key::RepairExit { port: header.port });
        match self.entries.get(&Key::SeetRoute { id: header.id }) {
            Some(&Action::SeetForward { port }) => Ok((port, Some(header))),
            Some(Action::SeetHere {}) if let Some(&Action::Leave { port }) = exit() => Ok((port, None)),
            _ => Err(DropReason::NoRoute),
        }
    }
}
