//! The v1model program's entries for failover, as a chip takes them (`hellos.p4`, `bypasses.p4`).

use std::collections::BTreeMap;

use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::failover::micros;
use treegate_device::tables::replication::{self, Replica, instance};
use treegate_device::tables::{Compiler, Tables};
use treegate_model::network::{Chip, Nanos, NodeId, Port};
use treegate_wire::bypass::Address;

use super::ports;

/// It has a copy for each pipe.
const PIPES_GROUP: u32 = 8;
/// Each port has two groups from here on, which lead BIER round it.
const FIRST_DETOUR_GROUP: u32 = 256;

/// Whether [`entries`] stands for this one.
pub fn is_replaced(key: &Key) -> bool {
    Key::BYPASSES.contains(key) || matches!(key, Key::Failover { .. } | Key::CloneSession { .. })
}

/// `underlay` is the v1model program's.
pub fn entries(chip: &Chip, underlay: &Tables) -> Tables {
    let mut tables = Tables::default();
    let (Some(interval), Some(&Action::SetTimers { hold_down_us, .. })) =
        (chip.hello_interval, underlay.0.get(&Key::FAILOVER))
    else {
        return tables;
    };
    let first_hop = |address| match underlay.0.get(&Key::BypassRoute { address })? {
        &Action::BypassForward { port } => Some(port),
        _ => None,
    };
    // By the port that is down, the bypasses of BIER. A copy's instance is that port and its place here.
    let mut detours: BTreeMap<Port, Vec<Address>> = BTreeMap::new();
    for (&key, action) in underlay.0.range(Key::BYPASSES) {
        match (key, action) {
            (Key::BypassRoute { address: Address { avoided, id, port } }, _) => {
                tables.0.insert(Key::BypassStep { kind: avoided as u8, id, port }, action.clone());
            }
            (Key::BierBypass { bift_id, port, .. }, &Action::BierBypass { ref mask, address, .. }) => {
                let addresses = detours.entry(port).or_default();
                addresses.extend((!addresses.contains(&address)).then_some(address));
                let instance =
                    instance_of(port, addresses.iter().take_while(|&&other| other != address).count());
                tables.0.insert(
                    Key::BierDetour { bift_id, instance },
                    Action::BierDetour { mask: mask.clone(), address, port },
                );
            }
            (
                Key::UnicastBypass { port, .. } | Key::SeetBypass { port, .. },
                &(Action::Bypass { address } | Action::SplitOrBypass { address }),
            ) => {
                let Some(&device_port) = first_hop(address).and_then(|port| chip.ports.get(&port)) else {
                    continue;
                };
                detours.entry(port).or_default();
                tables.0.insert(key, Action::BypassBy { address, device_port });
                if let (Key::SeetBypass { id, .. }, Action::SplitOrBypass { .. }) = (key, action) {
                    tables.0.insert(Key::StandIn { port, id }, Action::StandIn {});
                }
            }
            _ => {}
        }
    }

    for (&port, addresses) in &detours {
        let stand_ins = addresses.iter().enumerate().filter_map(|(place, &address)| {
            Some(Replica { port: first_hop(address)?, instance: instance_of(port, place) })
        });
        let switches = FIRST_DETOUR_GROUP + 2 * u32::from(port.0);
        for (id, usual) in [(switches, replication::SWITCHES), (switches + 1, replication::ALL)] {
            let Some(Action::Replicate { replicas }) = underlay.0.get(&Key::Replication { id: usual }) else {
                continue;
            };
            let others = replicas.as_slice().iter().copied().filter(|replica| replica.port != port);
            tables.0.insert(Key::Replication { id }, ports::replicate(chip, others.chain(stand_ins.clone())));
        }
        tables.0.insert(Key::Detour { port }, Action::FloodRound { switches, all: switches + 1 });
    }

    // A port that is no longer monitored still needs its verdict, which brings it up.
    let pipes = ports::greeted_ports(chip);
    for (&device_port, ports) in &pipes {
        for &(port, own) in ports {
            let action = Action::TimeHello {
                port,
                interval_us: micros(interval),
                hold_down_us,
                has_bypass: detours.contains_key(&port),
            };
            tables.0.insert(Key::HelloTick { device_port, lane: Chip::lane(own) as u8 }, action);
        }
    }
    let replicas = pipes.into_keys().map(|port| Replica { port, instance: instance::HELLO }).collect();
    tables.0.insert(Key::Replication { id: PIPES_GROUP }, Action::Replicate { replicas });
    tables
}

fn instance_of(port: Port, place: usize) -> u16 {
    port.0 << 8 | place as u16
}

/// The entries of `hellos`. A hello waits for as long as its port's queue is paused, so these belong to the schedule.
pub fn hellos(
    compiler: &Compiler,
    switch: NodeId,
    longest_pause: impl Fn(Port) -> Nanos,
) -> Vec<(Key, Action)> {
    let network = &compiler.config.network;
    let Some(failover) = compiler.config.failover else { return Vec::new() };
    let ports = network.monitored_links(switch).map(|link| network.link(link).port);
    ports
        .map(|port| {
            (
                Key::Hello { port },
                Action::Greet { detection_us: micros(failover.detection() + longest_pause(port)) },
            )
        })
        .collect()
}
