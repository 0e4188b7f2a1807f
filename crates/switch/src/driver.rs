//! The driver of switches that are the software data plane itself, with no server before them.

use treegate_device::Driver;
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;
use treegate_model::network::{NodeId, Switch};

/// It takes entries as they are, and its tables have no limit.
pub struct Software;

impl Driver for Software {
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.underlay(switch)
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        compiler.schedule(switch)
    }

    fn open_cpu_port(&self, switch: &Switch, tables: &mut Tables) {
        tables.open_cpu_port(switch.cpu_port, switch.cpu_port);
    }

    fn check_fit(&self, _: &Config, _: NodeId, _: &Tables) -> Result<(), String> {
        Ok(())
    }

    fn has_room(&self, _: &Switch, _: &Tables, _: Key, _: usize) -> bool {
        true
    }
}
