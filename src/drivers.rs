//! The list of drivers. Only this file knows them all.

use treegate_device::dot1q::Dot1qConnector;
use treegate_device::{Connector, Driver};
use treegate_linux::LINUX;
use treegate_model::network::{Switch, Target};
use treegate_netconf::NETCONF;
use treegate_p4::P4;

/// `None` for a switch with a P4 program.
pub fn dot1q(device: &Switch) -> Option<&'static Dot1qConnector> {
    match device.target {
        Target::Bmv2 | Target::BuiltIn | Target::Software | Target::Tofino(_) => None,
        Target::Linux(_) => Some(&LINUX),
        Target::Netconf(_) => Some(&NETCONF),
    }
}

pub fn connector(device: &Switch) -> &'static dyn Connector {
    dot1q(device).map_or(&P4, |connector| connector)
}

pub fn driver(device: &Switch) -> &'static dyn Driver {
    connector(device)
}
