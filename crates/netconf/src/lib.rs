//! The driver for devices with NETCONF (RFC 6241) and IEEE's YANG modules.
//!
//! `document` turns a [`Bridge`] into instance data, in the [`Models`] that a device has. `edit` finds the difference
//! to what it runs, and `session` commits that. [`export`] writes the same data to a file.
//!
//! Nothing here is a stable interface.

mod document;
mod edit;
mod facts;
mod models;
mod rpc;
mod session;
mod ssh;
mod state;
mod tree;
mod xml;

use std::time::Duration;

pub use models::{Models, Style};
use treegate_device::dot1q::{Bridge, Dot1qConnector};
use treegate_model::network::{DEFAULT_VLAN, Dot1q, Port, Switch};

/// Reaches each device through `ssh`.
pub static NETCONF: Dot1qConnector = Dot1qConnector {
    open: session::connect,
    check,
    has_transactions: true,
    poll_interval: Duration::from_secs(1),
};

/// A device's limits are read when it is written to.
fn check(_: &Switch, _: &Bridge) -> Result<(), String> {
    Ok(())
}

/// One device's configuration, for a file.
pub struct Export {
    pub xml: String,
    /// As RFC 7951 has it.
    pub json: serde_json::Value,
    /// What the models cannot say.
    pub warnings: Vec<String>,
}

/// `describe` names a port's link.
pub fn export(
    node: &Dot1q,
    bridge: &Bridge,
    models: Models,
    describe: impl Fn(Port) -> String,
) -> Result<Export, String> {
    let facts = facts::Facts::assumed(node, bridge, describe);
    let mut document = document::build(node, bridge, &models, &facts, document::Purpose::File)?;
    let in_default_vlan =
        bridge.streams.iter().find(|rule| rule.matched.is_none() && rule.vlan <= DEFAULT_VLAN);
    if let Some(rule) = in_default_vlan.filter(|_| !node.is_host) {
        document.warnings.push(format!(
            "a bridge sends VLAN 1 without its tag, so streams such as {} need a `vlan` of 2 or more; \
             `target: netconf` gives them that",
            rule.name
        ));
    }
    Ok(Export { xml: document.root.to_xml(), json: document.root.to_json(), warnings: document.warnings })
}
