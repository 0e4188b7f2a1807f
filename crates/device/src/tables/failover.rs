//! Failover: the ports that a switch monitors, and a bypass for all that it routes through each of them.

use std::collections::BTreeMap;

use treegate_model::failover::Failover;
use treegate_model::network::{Bypass, Bypasses, LinkId, Nanos, NodeId, PathTree};
use treegate_wire::bier::BiftId;
use treegate_wire::{Bits, bypass};

use super::Builder;
use super::entry::{Action, Key};
use super::replication::{Replica, instance, session};

/// As an entry has a time. It is never 0.
pub fn micros(time: Nanos) -> u32 {
    (time.0 as u64).div_ceil(1000).clamp(1, u32::MAX.into()) as u32
}

impl<'a> Builder<'a> {
    fn bypasses(&self) -> &'a Bypasses {
        self.compiler.bypasses.get_or_init(|| Bypasses::new(self.network))
    }

    /// `None` where a header cannot name the bypass.
    fn address(&self, Bypass { link, avoided }: Bypass) -> Option<bypass::Address> {
        let (end, port) = self.network.far_end(link);
        let id = self.compiler.plan.seet.switches.get(&end)?.id;
        Some(bypass::Address { avoided, id, port: port.0.try_into().ok()? })
    }

    /// For a packet that should take `first` and then `second`.
    fn way_round(&self, first: LinkId, second: Option<LinkId>) -> Option<bypass::Address> {
        self.address(self.bypasses().round(self.network, first, second)?)
    }

    pub(super) fn failover(&mut self, failover: Failover, paths: &PathTree) {
        self.hellos(failover);
        for (&bypass, step) in self.bypasses().at(self.switch) {
            let Some(address) = self.address(bypass) else { continue };
            let action = match *step {
                Some(link) => Action::BypassForward { port: self.network.link(link).port },
                None => Action::BypassEnd {},
            };
            self.add(Key::BypassRoute { address }, action);
        }

        // By destination.
        let starts = self.first_links.iter().zip(paths.second_links());
        let ways: Vec<_> =
            starts.map(|(&first, second)| Some((first?, self.way_round(first?, second)?))).collect();
        self.unicast_bypasses(&ways);
        self.bier_bypasses(&ways);
        self.seet_bypasses(&ways);
    }

    fn hellos(&mut self, failover: Failover) {
        let network = self.network;
        let mut replicas = Vec::new();
        for link in network.monitored_links(self.switch) {
            let port = network.link(link).port;
            self.add(
                Key::MonitoredPort { port },
                Action::Monitor { has_bypass: self.way_round(link, None).is_some() },
            );
            replicas.push(Replica { port, instance: instance::HELLO });
        }
        if replicas.is_empty() {
            return;
        }
        let notice = Replica { port: network.switch(self.switch).cpu_port, instance: instance::NOTICE };
        for (id, replicas) in [(session::HELLOS, replicas), (session::NOTICE, vec![notice])] {
            self.add(
                Key::CloneSession { id },
                Action::Replicate { replicas: replicas.into_iter().collect() },
            );
        }
        let timers = Action::SetTimers {
            interval_us: micros(failover.interval),
            misses: failover.misses,
            detection_us: micros(failover.detection()),
            hold_down_us: micros(failover.hold_down),
        };
        self.add(Key::FAILOVER, timers);
    }

    fn unicast_bypasses(&mut self, ways: &[Way]) {
        let network = self.network;
        for host in network.hosts() {
            let Some((switch, _)) = network.attachment(network.port_host(host)) else { continue };
            let Some((first, address)) = ways[switch.index()] else { continue };
            let key = Key::UnicastBypass { port: network.link(first).port, mac: network.host(host).mac };
            self.add(key, Action::Bypass { address });
        }
    }

    /// A port's F-BM falls into a part for each bypass.
    fn bier_bypasses(&mut self, ways: &[Way]) {
        let mut behind: BTreeMap<(LinkId, bypass::Address), Vec<NodeId>> = BTreeMap::new();
        for (switch, way) in self.network.switches().zip(ways) {
            if let Some(way) = *way {
                behind.entry(way).or_default().push(switch);
            }
        }
        let mut parts: BTreeMap<(BiftId, LinkId), Vec<(Bits, bypass::Address)>> = BTreeMap::new();
        for ((first, address), switches) in behind {
            for (bift_id, mask) in self.compiler.positions.behind(switches) {
                parts.entry((bift_id, first)).or_default().push((mask, address));
            }
        }
        for ((bift_id, first), parts) in parts {
            let (port, count) = (self.network.link(first).port, parts.len());
            for (copy, (mask, address)) in (0..).zip(parts) {
                let more = usize::from(copy) + 1 < count;
                self.add(Key::BierBypass { bift_id, port, copy }, Action::BierBypass { mask, address, more });
            }
        }
    }

    fn seet_bypasses(&mut self, ways: &[Way]) {
        let network = self.network;
        for (&switch, addresses) in &self.compiler.plan.seet.switches {
            if let Some((first, address)) = ways[switch.index()] {
                let is_next = network.link(first).to == switch;
                let action =
                    if is_next { Action::SplitOrBypass { address } } else { Action::Bypass { address } };
                self.add(Key::SeetBypass { port: network.link(first).port, id: addresses.id }, action);
            }
            for (&entrance, &id) in addresses.entrances.iter().filter(|&(&link, _)| network.is_up(link)) {
                let from = network.link(entrance).from;
                if from == self.switch {
                    let Some(address) = self.way_round(entrance, None) else { continue };
                    self.add(
                        Key::SeetBypass { port: network.link(entrance).port, id },
                        Action::SplitOrBypass { address },
                    );
                } else if switch != self.switch
                    && let Some(first) = network.link_between(self.switch, from)
                    && let Some(address) = self.way_round(first, Some(entrance))
                {
                    // Once it has split a neighbour's segment, it has the ids that only that neighbour would know.
                    let port = network.link(first).port;
                    self.add(Key::SeetRoute { id }, Action::SeetForward { port });
                    self.add(Key::SeetBypass { port, id }, Action::Bypass { address });
                }
            }
        }
    }
}

/// The link towards a destination and the bypass for it, unless there is none.
type Way = Option<(LinkId, bypass::Address)>;
