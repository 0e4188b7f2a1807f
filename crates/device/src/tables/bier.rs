//! The BIFT.

use std::collections::BTreeMap;

use treegate_model::network::{NodeId, Port};

use super::Builder;
use super::entry::{Action, Key};

impl Builder<'_> {
    pub(super) fn bift(&mut self) {
        let positions = &self.compiler.positions;
        let mut behind: BTreeMap<Port, Vec<NodeId>> = BTreeMap::new();
        for switch in self.network.switches() {
            if let Some(port) = self.port_to_switch(switch) {
                behind.entry(port).or_default().push(switch);
            }
        }
        let mut own = positions.bitstrings([self.switch]);
        let mut remote = positions.bitstrings(behind.values().flatten().copied());
        for bift_id in own.keys().chain(remote.keys()).copied().collect::<std::collections::BTreeSet<_>>() {
            let own = own.remove(&bift_id).unwrap_or_default();
            let remote = remote.remove(&bift_id).unwrap_or_default();
            self.add(Key::BierSet { bift_id }, Action::BierSet { own, remote });
        }
        for (port, switches) in behind {
            for (bift_id, mask) in positions.bitstrings(switches) {
                self.add(Key::Bift { bift_id, port }, Action::BierForward { mask });
            }
        }
    }
}
