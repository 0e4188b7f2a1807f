//! The set-up of a Tofino that P4Runtime cannot reach: ports, queues and the packet generator.

use std::fmt::Write;

use treegate_model::network::{Cage, Chip, Generation, Server, Switch};

use crate::architecture::tofino::setup::{Greeter, Job, Mac, Setup, TICK_BYTES};
use crate::architecture::tofino::{QUEUES, queue_address};

const SCRIPT: &str = include_str!("tofino_setup.py.in");
/// Stratum's `PortSpeedHalToBf` knows no higher speed.
const MOST_GIGABITS_OF_STRATUM: u64 = 100;
/// Stratum needs a buffer for each queue that it configures. These are the figures of its own example.
const QUEUE_BUFFER: &str = "minimum_guaranteed_cells: 100 pool: EGRESS_APP_POOL_0 base_use_limit: 200 baf: BAF_80_PERCENT hysteresis: 50";

fn setup(switch: &Switch) -> Result<(&Chip, Setup), String> {
    let chip = switch.target.chip().ok_or_else(|| format!("{} is no Tofino", switch.name))?;
    Ok((chip, Setup::of(chip).map_err(|cause| format!("{}: {cause}", switch.name))?))
}

fn list(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

/// A script for the SDE's `bfshell -b`.
pub fn bfrt_script(switch: &Switch) -> Result<String, String> {
    let (chip, setup) = setup(switch)?;
    let ports = setup.macs.iter().map(|mac| {
        let names = [&mac.speed_name(), mac.fec_name(), mac.negotiation_name(), mac.loopback_name()];
        format!("    {}: {names:?},\n", mac.device_port)
    });
    let gated = setup.front_panel().filter(|_| chip.generation == Generation::Second).map(|mac| {
        let (group, queue) = queue_address(mac.device_port, 0);
        format!("{}: ({group}, {queue})", mac.device_port)
    });
    let generators =
        setup.generators.iter().map(|one| format!("{}: ({}, {})", one.port, one.batches, one.round.0));
    let greeters = setup.greeters.iter().map(|one| {
        format!("{}: ([{}], {})", one.port, list(one.watched.iter().map(ToString::to_string)), one.interval.0)
    });
    let values = [
        ("CHIP", if chip.generation == Generation::First { "tf1" } else { "tf2" }.to_owned()),
        ("QUEUES", QUEUES.to_string()),
        ("TICK_BYTES", TICK_BYTES.to_string()),
        ("PORTS", ports.collect()),
        ("FRONT_PANEL", list(setup.front_panel().map(|mac| mac.device_port.to_string()))),
        ("RECIRCULATION", list(setup.recirculation.iter().map(ToString::to_string))),
        ("GATED", list(gated)),
        ("GENERATORS", list(generators)),
        ("HELLO", hex::encode(Greeter::frame())),
        ("GREETERS", list(greeters)),
    ];
    Ok(values
        .iter()
        .fold(SCRIPT.to_owned(), |script, (name, value)| script.replace(&format!("@{name}@"), value)))
}

/// Stratum's `chassis_config.pb.txt`, with the ports and their queues' priorities.
pub fn chassis_config(switch: &Switch) -> Result<String, String> {
    let (chip, setup) = setup(switch)?;
    let fault = |cause: String| format!("{}: {cause}", switch.name);
    let node = switch.device_id;
    if node == 0 {
        return Err(fault(match chip.server {
            Server::Stratum => "Stratum takes no `device_id` 0".to_owned(),
            other => format!("its `tofino.server` is {}, not stratum", other.name()),
        }));
    }
    let mut text = format!(
        "chassis {{ platform: PLT_GENERIC_BAREFOOT_{} }}\nnodes {{ id: {node} slot: 1 index: 1 }}\n",
        chip.generation.name().to_uppercase()
    );
    let mut cages = Vec::new();
    for mac in &setup.macs {
        let cage = cage(chip, mac).map_err(fault)?;
        if cages.contains(&cage) {
            return Err(fault(format!("two of its ports are in cage {cage}; give both in `tofino.cages`")));
        }
        cages.push(cage);
        text += &singleton_port(mac, cage, node).map_err(fault)?;
    }

    _ = writeln!(text, "vendor_config {{ tofino_config {{ node_id_to_qos_config {{ key: {node} value {{");
    for mac in setup.front_panel() {
        // Stratum refuses a device port here that is none of the cages', so a wrong cage does not go unseen.
        _ = writeln!(text, "  queue_configs {{\n    sdk_port: {}", mac.device_port);
        for queue in 0..QUEUES {
            _ = writeln!(
                text,
                "    queue_mapping {{ queue_id: {queue} priority: PRIO_{queue} weight: 1 {QUEUE_BUFFER} }}"
            );
        }
        text += "  }\n";
    }
    Ok(text + "} } } }\n")
}

/// Its `build-bf-sde.sh` leaves Tofino 2 out.
pub fn not_packaged(switch: &Switch) -> Option<String> {
    (switch.target.chip()?.generation == Generation::Second).then(|| {
        format!("{} is a Tofino 2, which Stratum's packages lack; build Stratum for it, or use `tofino.server: bf-runtime`", switch.name)
    })
}

/// Stratum finds a device port by its cage. Unless the config says otherwise, a port that has a MAC to
/// itself is in the cage of its own number.
fn cage(chip: &Chip, mac: &Mac) -> Result<Cage, String> {
    if let Some(&cage) = chip.cages.get(&mac.device_port) {
        return Ok(cage);
    }
    let lanes = chip.generation.lanes_of_a_mac();
    let has_breakouts = chip.ports.values().any(|device_port| device_port.0 % lanes != 0);
    match mac.job {
        Job::FrontPanel(port) if !has_breakouts => Ok(Cage { connector: port.0, channel: 0 }),
        _ => Err(format!(
            "Stratum needs the cage of device port {0}; give it as in `tofino.cages: {{{0}: 1/{1}}}`",
            mac.device_port,
            mac.device_port.0 % lanes
        )),
    }
}

fn singleton_port(mac: &Mac, cage: Cage, node: u64) -> Result<String, String> {
    if mac.gigabits > MOST_GIGABITS_OF_STRATUM {
        return Err(format!(
            "Stratum takes at most {MOST_GIGABITS_OF_STRATUM} Gbps, and device port {} has {}",
            mac.device_port, mac.gigabits
        ));
    }
    let id = match mac.job {
        Job::FrontPanel(port) => port.0,
        Job::Loopback | Job::Cpu => Chip::HIGHEST_PORT.0 + 1 + mac.device_port.0,
    };
    let mut parameters = vec!["admin_state: ADMIN_STATE_ENABLED"];
    if mac.has_fec == Some(true) && mac.gigabits > 1 {
        parameters.push("fec_mode: FEC_MODE_ON");
    }
    parameters.extend(
        mac.negotiates.map(|does| if does { "autoneg: TRI_STATE_TRUE" } else { "autoneg: TRI_STATE_FALSE" }),
    );
    if mac.job == Job::Loopback {
        parameters.push("loopback_mode: LOOPBACK_STATE_MAC");
    }
    // Stratum counts channels from 1.
    Ok(format!(
        "singleton_ports {{\n  id: {id} name: \"{cage}\" node: {node} slot: 1 port: {} channel: {} speed_bps: {}\n  \
         config_params {{ {} }}\n}}\n",
        cage.connector,
        cage.channel + 1,
        mac.gigabits * 1_000_000_000,
        parameters.join(" ")
    ))
}
