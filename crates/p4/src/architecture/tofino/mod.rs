//! Tofino 1 and 2, which run `p4/tna`.

mod failover;
mod packing;
mod policing;
mod ports;
mod schedule;
pub mod setup;
mod steps;

use std::borrow::Cow;

pub use packing::{BfPipelineConfig, PROGRAM};
pub use ports::{QUEUES, queue_address};
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Compiler, Tables, replication};
use treegate_model::Config;
use treegate_model::network::{Chip, Generation, Nanos, NodeId, Port, Server, Switch};

use super::{Architecture, P4Info};

pub static P4INFO: P4Info = P4Info {
    binary: include_bytes!("../../../build/tofino.p4info.bin"),
    text: include_str!("../../../build/tofino.p4info.txtpb"),
    file_name: "treegate.tofino.p4info.txtpb",
    is_full_width: true,
    has_clone_sessions: false,
};
pub static P4INFO_2: P4Info = P4Info {
    binary: include_bytes!("../../../build/tofino2.p4info.bin"),
    text: include_str!("../../../build/tofino2.p4info.txtpb"),
    file_name: "treegate.tofino2.p4info.txtpb",
    is_full_width: true,
    has_clone_sessions: false,
};

impl Architecture for Chip {
    fn p4info(&self) -> &'static P4Info {
        match self.generation {
            Generation::First => &P4INFO,
            Generation::Second => &P4INFO_2,
        }
    }

    fn device_config(&self, switch: &Switch) -> Result<Cow<'static, [u8]>, String> {
        packing::device_config(self, switch).map(Cow::from)
    }

    /// The config's reader has checked the ports' numbers. Only over BF Runtime do we set their speeds.
    fn check(&self, _: &Config, _: NodeId) -> Result<(), String> {
        if self.server == Server::BfRuntime {
            setup::Setup::of(self)?;
        }
        Ok(())
    }

    fn open(&self, switch: &Switch, tables: &mut Tables) {
        tables.open_cpu_port(switch.cpu_port, self.cpu_port);
        ports::map(self, switch.cpu_port, tables);
    }

    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        let underlay = compiler.underlay(switch);
        let mut tables = failover::entries(self, &underlay);
        for (key, action) in underlay.0.into_iter().filter(|(key, _)| !failover::is_replaced(key)) {
            let action = match (key, action) {
                (
                    Key::Replication { id: replication::HOSTS..=replication::ALL },
                    Action::Replicate { replicas },
                ) => ports::replicate(self, replicas.as_slice().iter().copied()),
                (
                    Key::Replication { .. }
                    | Key::Backup { .. }
                    | Key::FailedPort { .. }
                    | Key::SeetSet { .. },
                    _,
                ) => continue,
                (_, Action::BierSet { own, .. }) => Action::BierOwn { own },
                (Key::SeetRoute { id }, here @ Action::SeetHere {}) => {
                    tables.0.insert(Key::OwnId { id }, Action::Own {});
                    here
                }
                (_, action) => action,
            };
            tables.0.insert(key, action);
        }
        self.open(compiler.config.network.switch(switch), &mut tables);
        tables.0.extend(ports::ticks(self));
        tables
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        schedule::entries(self, compiler, switch)
    }

    fn trial_schedule(&self, port: Port, opening: Nanos, cycle: Nanos) -> Tables {
        schedule::trial(port, opening.0 as u64, cycle.0 as u64)
    }

    fn warnings(&self, switch: &Switch) -> Vec<String> {
        if self.is_mapped {
            return Vec::new();
        }
        vec![format!(
            "{} has no `tofino.ports`, and few boards number their ports as the chip does",
            switch.name
        )]
    }
}
