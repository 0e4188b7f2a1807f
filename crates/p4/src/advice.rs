//! What to change when a switch fails without naming the cause. Each server has its own words for it.

use std::error::Error as _;

use tonic::Code;
use treegate_model::network::{Generation, Server, Switch};

use crate::session::transport::Error;

/// For a failure before the first write, if it has a usual cause.
pub fn after(switch: &Switch, error: &Error) -> Option<String> {
    let Error::Refused { status, .. } = error else { return None };
    let server = switch.target.chip().map(|chip| chip.server);
    match status.code() {
        Code::Unimplemented if server.is_some() => {
            Some("is `tofino.server` right? `treegate doctor` tells which server this is".to_owned())
        }
        Code::NotFound | Code::InvalidArgument | Code::Unknown if status.source().is_none() => {
            Some(device_id(switch))
        }
        _ => None,
    }
}

pub fn device_id(switch: &Switch) -> String {
    let id = switch.device_id;
    match switch.target.chip().map(|chip| chip.server) {
        None => format!("was it started with `--device-id {id}`?"),
        Some(Server::Stratum) if id == 0 => {
            "Stratum takes no `device_id` 0; give that of the node in its chassis config".to_owned()
        }
        Some(Server::Stratum) => format!("is `device_id` {id} that of the node in its chassis config?"),
        Some(_) if id == 0 => {
            "was the pipeline compiled for this chip and this SDE? See bf_switchd's log".to_owned()
        }
        Some(_) => {
            format!("`device_id` is {id}, but bf_switchd takes the chip's number, which is 0 for the first")
        }
    }
}

/// For a packet-out to the CPU port that does not come back.
pub fn cpu_port(switch: &Switch) -> String {
    let Some(chip) = switch.target.chip() else {
        return format!("was it started with `--cpu-port {}`?", switch.cpu_port);
    };
    let pcie = match chip.generation {
        Generation::First => "192 on a chip with two pipes, and 320 with four",
        Generation::Second => "0",
    };
    let driver = match chip.server {
        Server::BfRuntime => "is `tofino.cpu_interface` up, and does it lead there?",
        Server::SdeP4Runtime => "does bf_switchd have it, and not the kernel module bf_kpkt?",
        Server::Stratum => "is that this chip's?",
    };
    format!("`cpu_port` is {}: {driver} The PCIe port is {pcie}", chip.cpu_port)
}
