//! The set-up of a Tofino that P4Runtime cannot reach: ports, queues and the packet generator.

use std::fmt::Write;

use crate::network::{Chip, Generation, Network, NodeId, Port, Rate};
use crate::target::tofino::{QUEUES, queue_address, ticked_ports};

const SCRIPT: &str = include_str!("tofino_setup.py.in");
/// In gigabits a second.
const SPEEDS: [u64; 8] = [1, 10, 25, 40, 50, 100, 200, 400];
const GIGABIT: u64 = 1_000_000_000;

/// A port to bring up.
struct Cage {
    port: Port,
    device_port: Port,
    gigabits: u64,
}

/// The ports with links. A switch whose links are to be discovered has all that it maps, at `usual`.
fn cages(
    network: &Network,
    switch: NodeId,
    chip: &Chip,
    usual: impl Fn(Port) -> Rate,
) -> Result<Vec<Cage>, String> {
    let rate = |port| match network.link_at(switch, port) {
        Some(link) => Some(network.link(link).rate),
        None => network.outgoing(switch).is_empty().then(|| usual(port)),
    };
    let cage = |(port, device_port, rate): (Port, Port, Rate)| {
        let gigabits = SPEEDS.into_iter().find(|speed| speed * GIGABIT == rate.0);
        let cause = || {
            format!(
                "{} has {rate}, and a Tofino's ports have one of {SPEEDS:?} Gbps",
                network.place_name((switch, port))
            )
        };
        Ok(Cage { port, device_port, gigabits: gigabits.ok_or_else(cause)? })
    };
    chip.ports
        .iter()
        .filter_map(|(&port, &device_port)| Some((port, device_port, rate(port)?)))
        .map(cage)
        .collect()
}

fn setup(config: &crate::Config, switch: NodeId) -> Result<(&Chip, Vec<Cage>), String> {
    let network = &config.network;
    let chip = network
        .switch(switch)
        .target
        .chip()
        .ok_or_else(|| format!("{} is no Tofino", network.name(switch)))?;
    Ok((chip, cages(network, switch, chip, |port| config.link_defaults.link(switch, switch, port).rate)?))
}

/// A script for the SDE's `bfshell -b`.
pub fn bfrt_script(config: &crate::Config, switch: NodeId) -> Result<String, String> {
    let (chip, cages) = setup(config, switch)?;
    let list = |items: Vec<String>| items.join(", ");
    let recirculation = |is_internal: bool| {
        let ports =
            chip.recirculation.iter().filter(|&&port| chip.generation.is_internal(port) == is_internal);
        list(ports.map(Port::to_string).collect())
    };
    let gated = cages.iter().filter(|_| chip.generation == Generation::Second).map(|cage| {
        let (group, queue) = queue_address(cage.device_port, 0);
        format!("{}: ({group}, {queue})", cage.device_port)
    });
    let values = [
        ("CHIP", if chip.generation == Generation::First { "tf1" } else { "tf2" }.to_owned()),
        ("QUEUES", QUEUES.to_string()),
        (
            "SPEEDS",
            list(cages.iter().map(|cage| format!("{}: {}", cage.device_port, cage.gigabits)).collect()),
        ),
        ("LOOPBACK_SPEED", (Chip::RECIRCULATION_RATE.0 / GIGABIT).to_string()),
        ("LOOPBACKS", recirculation(false)),
        ("RECIRCULATION", recirculation(true)),
        ("GATED", list(gated.collect())),
        (
            "BATCHES",
            list(ticked_ports(chip).iter().map(|(port, ports)| format!("{port}: {}", ports.len())).collect()),
        ),
    ];
    Ok(values
        .iter()
        .fold(SCRIPT.to_owned(), |script, (name, value)| script.replace(&format!("@{name}@"), value)))
}

/// Stratum's `chassis_config.pb.txt`. It finds each device port from the cage.
pub fn chassis_config(config: &crate::Config, switch: NodeId) -> Result<String, String> {
    let ((chip, cages), node) = (setup(config, switch)?, config.network.switch(switch).device_id);
    let mut text = format!(
        "chassis {{ platform: PLT_GENERIC_BAREFOOT_{} }}\nnodes {{ id: {node} slot: 1 index: 1 }}\n",
        chip.generation.name().to_uppercase()
    );
    for Cage { port, gigabits, .. } in cages {
        _ = writeln!(
            text,
            "singleton_ports {{\n  id: {port} name: \"{port}/0\" node: {node} slot: 1 port: {port} speed_bps: {}\n  \
             config_params {{ admin_state: ADMIN_STATE_ENABLED }}\n}}",
            gigabits * GIGABIT
        );
    }
    Ok(text)
}
