//! BMv2 and the built-in switch. Their compiled pipeline is part of the binary.

use std::borrow::Cow;

use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::{GateStates, Phase};
use treegate_device::tables::replication::FIRST_SPARE_PORT;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_model::network::{Nanos, NodeId, Pipeline, Port, Switch, Target};

use super::{Architecture, NamedTables, P4Info};

pub static P4INFO: P4Info = P4Info {
    binary: include_bytes!("../../build/v1model.p4info.bin"),
    text: include_str!("../../build/v1model.p4info.txtpb"),
    file_name: "treegate.p4info.txtpb",
    is_full_width: false,
    has_clone_sessions: true,
};
pub const BMV2_JSON: &[u8] = include_bytes!("../../build/v1model.json");

/// The highest bit of the P4 program's `ports_t`.
pub const HIGHEST_PORT: Port = Port(255);

/// The target whose pipeline is written for the v1model architecture.
pub struct V1Model;

/// BMv2's JSON, of which only the tables' names are read.
#[derive(serde::Deserialize)]
struct Json {
    pipelines: Vec<NamedTables>,
}

fn check_tables(json: &[u8], switch: &Switch) -> Result<(), String> {
    let json: Json = serde_json::from_slice(json).map_err(|cause| cause.to_string())?;
    NamedTables::check(&json.pipelines, switch)
}

impl Architecture for V1Model {
    fn p4info(&self) -> &'static P4Info {
        &P4INFO
    }

    fn device_config(&self, switch: &Switch) -> Result<Cow<'static, [u8]>, String> {
        let Some(Pipeline { binary: path, .. }) = &switch.pipeline else { return Ok(BMV2_JSON.into()) };
        let json = Source::read_bytes(path).map_err(|error| error.to_string())?;
        check_tables(&json, switch)
            .map_err(|cause| format!("{} is not what p4c made with its P4Info: {cause}", path.display()))?;
        Ok(json.into())
    }

    fn check(&self, config: &Config, switch: NodeId) -> Result<(), String> {
        let network = &config.network;
        let mut ports = network.outgoing(switch).iter().map(|&link| network.link(link).port);
        if network.switch(switch).target == Target::Software {
            Err("its target is `software`, which has no P4Runtime server".to_owned())
        } else if let Some(port) = ports.find(|&port| port > HIGHEST_PORT) {
            Err(format!("port {port} is above the pipeline's highest, {HIGHEST_PORT}"))
        } else if network.switch(switch).cpu_port >= FIRST_SPARE_PORT {
            Err(format!("cpu_port must be below {FIRST_SPARE_PORT}"))
        } else {
            Ok(())
        }
    }

    fn open(&self, switch: &Switch, tables: &mut Tables) {
        tables.open_cpu_port(switch.cpu_port, switch.cpu_port);
    }

    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.underlay(switch)
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.schedule(switch)
    }

    fn trial_schedule(&self, port: Port, opening: Nanos, cycle: Nanos) -> Tables {
        let closed = Key::Gate { port, phase_ns: Phase { first: 0, last: opening.0 as u64 - 1 } };
        let clock = Action::SetClock { offset_ns: 0, cycle_ns: cycle.0 as u64 };
        // The built-in switch queues frames only where it knows the link's rate. This one is 1 Gbit/s.
        let link = Action::SetLink { byte_ps: 8000, delay_ns: 0, cut_through_bytes: 0 };
        Tables(
            [
                (Key::CLOCK, clock),
                (Key::Link { port }, link),
                (closed, Action::SetGates { open: GateStates::ALL_CLOSED }),
            ]
            .into(),
        )
    }

    fn warnings(&self, _: &Switch) -> Vec<String> {
        Vec::new()
    }
}
