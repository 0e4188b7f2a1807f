//! The BIFT.

use std::collections::BTreeMap;

use treegate_model::network::{BierRouter, Host, NodeId, Port};
use treegate_wire::bier::BiftId;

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
        let mut remote =
            positions.behind(behind.values().flatten().copied().chain(positions.routers_at(self.switch)));
        for bift_id in own.keys().chain(remote.keys()).copied().collect::<std::collections::BTreeSet<_>>() {
            let own = own.remove(&bift_id).unwrap_or_default();
            let remote = remote.remove(&bift_id).unwrap_or_default();
            self.add(Key::BierSet { bift_id }, Action::BierSet { own, remote });
        }
        for (port, switches) in behind {
            for (bift_id, mask) in positions.behind(switches) {
                self.add(Key::Bift { bift_id, port }, Action::BierForward { mask });
            }
        }
        for router in positions.routers_at(self.switch) {
            self.hand_over(router);
        }
    }

    fn hand_over(&mut self, router: NodeId) {
        let &Host { mac, bier: Some(BierRouter { first_bift_id, nibble, .. }), .. } =
            self.network.host(router)
        else {
            return;
        };
        let Some(port) = self.local_port(router) else { return };
        for (ours, mask) in self.compiler.positions.bitstrings([router]) {
            let bift_id = first_bift_id.map_or(ours, |first| BiftId(first.0 + u32::from(ours.set())));
            self.add(Key::Bift { bift_id: ours, port }, Action::BierHandOver { mask, bift_id, nibble, mac });
        }
    }
}
