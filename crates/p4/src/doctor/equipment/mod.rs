//! What the checks need to know of a switch's make, beyond its capabilities: its server, its ports, and the
//! advice that fits them.

mod software;
mod tofino;

use treegate_model::network::{Port, Switch};

use crate::session::identity::Identity;
use crate::session::protocol::Hardware;
use treegate_device::finding::Finding;

pub trait Equipment: Sync {
    /// The error says why it has no server at all.
    fn how_to_start(&self, switch: &Switch) -> Result<String, &'static str>;

    /// Whether the server that has answered is the one that the config expects.
    fn check_identity(&self, identity: &Identity) -> Result<Finding, Finding>;

    /// Whether its server takes the device id for the number of a chip, which is 0 for the first.
    fn numbers_chips(&self) -> bool;

    /// Holds the config's `cpu_port` against what the switch says of itself.
    fn check_cpu_port(&self, hardware: &Hardware) -> Result<(), Finding>;

    fn is_up(&self, port: Port, hardware: &Hardware) -> bool;

    /// For a port that has a link, and is down.
    fn port_advice(&self) -> &'static str;

    /// Those that are brought up whether or not they have a link.
    fn enabled_ports(&self) -> Vec<Port>;

    /// What to call a port that a probe has arrived on, if its number stands for none of the config's.
    fn name_unmapped(&self, switch: &Switch, port: Port) -> Option<String>;

    /// For a cable that leads elsewhere than the config says.
    fn cabling_advice(&self) -> &'static str;

    /// Whether its own packet-outs wait at its gates.
    fn queues_packet_outs(&self) -> bool;

    /// For gates that do not hold a frame, or do not release it.
    fn gate_advice(&self) -> &'static str;
}

pub fn of(switch: &Switch) -> &dyn Equipment {
    match switch.target.chip() {
        Some(chip) => chip,
        None => &software::SoftwareSwitch,
    }
}
