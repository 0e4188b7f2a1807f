//! The list of drivers. Only this file knows them all.

use treegate_device::{Connector, Driver};
use treegate_model::network::{Switch, Target};
use treegate_p4::P4;

pub fn connector(switch: &Switch) -> &'static dyn Connector {
    match switch.target {
        Target::Bmv2 | Target::BuiltIn | Target::Software | Target::Tofino(_) => &P4,
    }
}

pub fn driver(switch: &Switch) -> &'static dyn Driver {
    connector(switch)
}
