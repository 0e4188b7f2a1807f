//! The entries that name device ports and queues (`ports.p4`). All others use the config's numbers.

use std::collections::BTreeMap;

use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::replication::{Replica, instance};
use treegate_model::network::{Chip, Generation, Port, Server};

/// The queues of a port that have a gate.
pub const QUEUES: u8 = 8;
/// The group that leads to the first recirculation port. Those of the others follow.
const FIRST_REST_GROUP: u32 = 16;

/// Front-panel ports take turns at the recirculation ports, and a frame stays with the one it got.
pub fn map(chip: &Chip, cpu_port: Port, tables: &mut Tables) {
    let loops = || chip.recirculation.iter().copied().zip(FIRST_REST_GROUP..);
    for (loop_port, rest_group) in loops() {
        let replicas = [Replica { port: loop_port, instance: instance::REST }].into_iter().collect();
        tables.0.insert(Key::Replication { id: rest_group }, Action::Replicate { replicas });
        tables.0.insert(Key::Entrance { device_port: loop_port }, Action::Reenter { loop_port, rest_group });
    }
    // Verdicts come back by these.
    for (device_port, (loop_port, rest_group)) in greeted_ports(chip).into_keys().zip(loops().cycle()) {
        tables.0.entry(Key::Entrance { device_port }).or_insert(Action::Reenter { loop_port, rest_group });
    }
    let ports = chip.ports.iter().chain([(&cpu_port, &chip.cpu_port)]);
    for ((&port, &device_port), (loop_port, rest_group)) in ports.zip(loops().cycle()) {
        let only = (port != cpu_port).then_some(port).into_iter().collect();
        tables.0.extend([
            (Key::Entrance { device_port }, Action::Enter { port, loop_port, rest_group }),
            (Key::DevicePort { port }, Action::Send { device_port }),
            (Key::Exit { device_port }, Action::ExitBy { port, only }),
        ]);
    }
}

/// A multicast group of these front-panel ports.
pub fn replicate(chip: &Chip, replicas: impl Iterator<Item = Replica>) -> Action {
    let replicas =
        replicas.filter_map(|replica| Some(Replica { port: *chip.ports.get(&replica.port)?, ..replica }));
    Action::Replicate { replicas: replicas.collect() }
}

/// For each packet generator, the front-panel and device ports that the batches of its ticks stand for.
pub fn ticked_ports(chip: &Chip) -> BTreeMap<Port, Vec<(Port, Port)>> {
    by_generator(chip, chip.generation == Generation::Second)
}

/// The same for its hellos.
pub fn greeted_ports(chip: &Chip) -> BTreeMap<Port, Vec<(Port, Port)>> {
    let has_hellos = chip.hello_interval.is_some() && chip.server != Server::Stratum;
    by_generator(chip, has_hellos)
}

fn by_generator(chip: &Chip, is_wanted: bool) -> BTreeMap<Port, Vec<(Port, Port)>> {
    let mut pipes: BTreeMap<Port, Vec<_>> = BTreeMap::new();
    for (&port, &device_port) in chip.ports.iter().filter(|_| is_wanted) {
        pipes.entry(chip.generation.generator_port(device_port)).or_default().push((port, device_port));
    }
    pipes
}

/// On Tofino 2: a queue's port group within the pipe, and its number in that group.
pub fn queue_address(device_port: Port, queue: u8) -> (u32, u32) {
    let device_port = u32::from(device_port.0);
    (device_port % 128 / 8, device_port % 8 * 16 + u32::from(queue))
}

/// The packets of a batch stand for the queues of one port.
pub fn ticks(chip: &Chip) -> Vec<(Key, Action)> {
    let mut entries = Vec::new();
    for (tick_port, ports) in ticked_ports(chip) {
        for (batch, (port, device_port)) in (0..).zip(ports) {
            entries.extend((0..QUEUES).map(|queue| {
                // | 1 | pipe (2) | port group (4) | unused (3) | queue (7) | credit (15) |
                let (group, number) = queue_address(device_port, queue);
                let resume = 1 << 31 | u32::from(Chip::pipe(device_port)) << 29 | group << 25 | number << 15;
                (Key::Tick { device_port: tick_port, batch, queue }, Action::Watch { port, resume })
            }));
        }
    }
    entries
}
