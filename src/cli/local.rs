//! `--local`, for `apply` and `doctor`: this Linux machine as one node of the config.

use std::path::PathBuf;

use anyhow::Result;
use treegate_device::apply::Outcome;
use treegate_device::dot1q::Bridge;
use treegate_device::dot1q::doctor::Inspection;
use treegate_linux::Permission;
#[cfg(target_os = "linux")]
use treegate_linux::machine::Machine;
use treegate_model::network::{Interfaces, Linux, Network, NodeId};

use super::input::find;

#[derive(clap::Args)]
pub struct Local {
    /// Only this Linux machine, as that switch or host. It needs no agent
    #[arg(long, value_name = "NODE")]
    local: Option<String>,
    /// What it calls its ports, as in swp{port} [default: the node's `interfaces`]
    #[arg(long, value_name = "TEMPLATE", requires = "local")]
    interface: Option<String>,
}

impl Local {
    /// `None` without `--local`.
    pub fn node(&self, network: &Network) -> Result<Option<(NodeId, Linux)>> {
        let Some(name) = &self.local else { return Ok(None) };
        let node = find(network, "node", name, network.switches().chain(network.hosts()))?;
        Ok(Some((node, linux_keys(network, node, self.interface.as_deref()))))
    }
}

/// The node's own keys, if it has any, with the interfaces of a flag.
pub fn linux_keys(network: &Network, node: NodeId, template: Option<&str>) -> Linux {
    let mut keys =
        treegate_linux::keys_of(network.device(node), network.name(node), !network.is_switch(node));
    if let Some(template) = template {
        keys.node.interfaces = Interfaces::from_template(template);
    }
    keys
}

#[cfg(target_os = "linux")]
pub fn configure(keys: Linux, wanted: &Bridge, permission: Permission) -> Result<Outcome, String> {
    let start = std::time::Instant::now();
    let changes = Machine { keys, ptp_socket: PathBuf::new() }.configure(wanted, permission)?;
    Ok(Outcome {
        settings: changes.lines,
        warnings: changes.warnings,
        write_time: start.elapsed(),
        ..Outcome::default()
    })
}

#[cfg(target_os = "linux")]
pub fn inspect(keys: Linux, ptp_socket: PathBuf) -> Result<Inspection, String> {
    Ok(Machine { keys, ptp_socket }.inspect())
}

#[cfg(not(target_os = "linux"))]
pub fn configure(_: Linux, _: &Bridge, _: Permission) -> Result<Outcome, String> {
    Err("this machine is not Linux".to_owned())
}

#[cfg(not(target_os = "linux"))]
pub fn inspect(_: Linux, _: PathBuf) -> Result<Inspection, String> {
    Err("this machine is not Linux".to_owned())
}
