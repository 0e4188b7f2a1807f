//! BIER's backup entries. They are installed ahead, and a port's `failed_ports` entry switches them on.

use treegate_model::network::PathTree;

use super::Builder;
use super::entry::{Action, Key};

impl Builder<'_> {
    pub(super) fn repair(&mut self, paths: &PathTree) {
        let network = self.network;
        for id in network.trunks(self.switch).filter(|&link| network.carries_headers(link)) {
            let port = network.link(id).port;
            if let Ok(number) = port.0.try_into() {
                self.add(Key::RepairExit { port: number }, Action::Leave { port });
            }
            if self.compiler.failed.contains(&id) {
                self.add(Key::FailedPort { port }, Action::Down {});
            }
            let crossing = self.first_links.contains(&Some(id)).then(|| network.repair(id, paths)).flatten();
            if let Some(link) = crossing.map(|link| network.link(link))
                && let Some(addresses) = self.compiler.plan.seet.switches.get(&link.from)
                && let Ok(exit_port) = link.port.0.try_into()
            {
                self.add(Key::Backup { port }, Action::Repair { id: addresses.id, exit_port });
            }
        }
    }
}
