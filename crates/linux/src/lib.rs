//! The driver for Linux: a bridge with static forwarding, `flower` filters, `taprio` and `cbs`.
//!
//! [`scheduler`] and [`filters`] say what each interface needs, and do no I/O. `kernel` writes that over netlink, and
//! [`script`] as `tc` commands. The [`agent`] does the former for a controller on another machine.
//!
//! Nothing here is a stable interface.

pub mod agent;
mod filters;
#[cfg(target_os = "linux")]
mod kernel;
#[cfg(target_os = "linux")]
pub mod machine;
#[cfg(target_os = "linux")]
mod ptp;
mod scheduler;
pub mod script;

use std::time::Duration;

use treegate_device::dot1q::{Bridge, Dot1qConnector};
use treegate_model::network::{Dot1q, Linux, Switch, Target};

use crate::scheduler::{Card, Mode, Scheduler};

/// Where `ptp4l` listens, unless it is told otherwise.
pub const PTP_SOCKET: &str = "/var/run/ptp4l";
/// `IFNAMSIZ`, less its final zero.
const LONGEST_INTERFACE_NAME: usize = 15;

/// How far a run may go.
#[derive(Clone, Copy, Debug, Default)]
pub struct Permission {
    /// Without it, changes are only listed.
    pub may_write: bool,
    /// Whether it may replace a bridge or a root qdisc that treegate has not made.
    pub takes_over: bool,
}

/// Reaches each device through its agent.
pub static LINUX: Dot1qConnector = Dot1qConnector {
    open: agent::connect,
    check,
    has_transactions: false,
    poll_interval: Duration::from_millis(200),
};

/// The device's own keys. One with another target is taken for Linux with the defaults.
pub fn keys_of(device: Option<&Switch>, name: &str, is_host: bool) -> Linux {
    match device.map(|device| &device.target) {
        Some(Target::Linux(keys)) => Linux::clone(keys),
        other => {
            let node = other.and_then(Target::dot1q).cloned();
            let node = node.unwrap_or_else(|| Dot1q::named(name, is_host));
            Linux { node, offload: None, kernel: None }
        }
    }
}

fn check(device: &Switch, bridge: &Bridge) -> Result<(), String> {
    let keys = keys_of(Some(device), &device.name, false);
    check_names(&keys, bridge)?;
    for (&port, wanted) in &bridge.ports {
        let interface = keys.node.interface(port)?;
        let mode = if keys.offload == Some(true) { Mode::Offloaded } else { Mode::Software };
        Scheduler::new(&keys, bridge, port, &Card::assumed(&keys, wanted), mode)
            .map_err(|cause| format!("{interface} {cause}"))?;
    }
    Ok(())
}

fn check_names(keys: &Linux, bridge: &Bridge) -> Result<(), String> {
    if !keys.node.is_host {
        check_name(&keys.node.name).map_err(|cause| format!("its bridge {cause}"))?;
    }
    bridge.ports.keys().try_for_each(|&port| {
        check_name(&keys.node.interface(port)?)
            .map_err(|cause| format!("port {port} {cause}; set `linux.interfaces`"))
    })
}

/// `dev_valid_name` in `net/core/dev.c`.
fn check_name(name: &str) -> Result<(), String> {
    let is_forbidden = |c: char| c.is_whitespace() || "/:%".contains(c);
    if name.len() > LONGEST_INTERFACE_NAME || name.contains(is_forbidden) || [".", ".."].contains(&name) {
        return Err(format!(
            "would be `{name}`, and a Linux interface has up to {LONGEST_INTERFACE_NAME} bytes with no space, slash or colon"
        ));
    }
    Ok(())
}
