//! Routes to SEET ids, and this switch's sets.

use std::collections::BTreeMap;

use treegate_model::network::Port;
use treegate_optimizers::seet::Addresses;
use treegate_wire::Bits;

use super::Builder;
use super::entry::{Action, Key};

impl Builder<'_> {
    pub(super) fn seet(&mut self) {
        let solution = &self.compiler.plan.seet;
        for (&switch, addresses) in &solution.switches {
            if switch == self.switch {
                self.add(Key::SeetRoute { id: addresses.id }, Action::SeetHere {});
                for &id in addresses.entrances.values() {
                    self.add(Key::SeetRoute { id }, Action::SeetHere {});
                }
                self.seet_sets(addresses);
            } else if let Some(port) = self.port_to_switch(switch) {
                self.add(Key::SeetRoute { id: addresses.id }, Action::SeetForward { port });
            }
            for (&link, &id) in &addresses.entrances {
                if self.network.link(link).from == self.switch && self.network.is_up(link) {
                    self.add(
                        Key::SeetRoute { id },
                        Action::SeetForward { port: self.network.link(link).port },
                    );
                }
            }
        }
    }

    fn seet_sets(&mut self, addresses: &Addresses) {
        for (&set, hosts) in &addresses.sets {
            self.add(Key::SeetSet { set }, Action::SeetSet { members: (0..hosts.len()).collect() });
            let mut bits: BTreeMap<Port, Vec<usize>> = BTreeMap::new();
            for (bit, port) in
                hosts.iter().enumerate().filter_map(|(bit, &host)| Some((bit, self.local_port(host)?)))
            {
                bits.entry(port).or_default().push(bit);
            }
            for (port, bits) in bits {
                self.add(Key::SeetMember { set, port }, Action::SeetMember { mask: Bits::from_iter(bits) });
            }
        }
        for (&set, hosts) in &addresses.static_groups {
            let ports = hosts.iter().filter_map(|&host| self.local_port(host)).collect();
            self.add(Key::SeetStaticGroup { set }, Action::SeetDeliver { ports });
        }
    }
}
