//! BMv2 and the built-in switch.

use treegate_model::network::{Port, Server, Switch, Target};

use super::Equipment;
use crate::doctor::server::wrong_server;
use crate::session::identity::Identity;
use crate::session::protocol::Hardware;
use treegate_device::finding::{Check, Finding};

pub struct SoftwareSwitch;

impl Equipment for SoftwareSwitch {
    fn how_to_start(&self, switch: &Switch) -> Result<String, &'static str> {
        let address = &switch.address;
        match switch.target {
            Target::Software => Err("its target is `software`, which has no server"),
            Target::BuiltIn => Ok(format!("start `treegate switch --listen {address}`")),
            _ => Ok(format!("start simple_switch_grpc with `--grpc-server-addr {address}`")),
        }
    }

    fn check_identity(&self, identity: &Identity) -> Result<Finding, Finding> {
        match identity {
            Identity::Tofino(Server::BfRuntime) => Err(wrong_server(
                identity,
                "set `target: tofino` or `tofino2`, and `tofino.server: bf-runtime`",
            )),
            // An old BMv2 has the same server as the SDE, and Stratum also runs on BMv2.
            Identity::Tofino(Server::SdeP4Runtime) => Ok(Check::Server.ok("P4Runtime 1.2")),
            _ => Ok(Check::Server.ok(identity)),
        }
    }

    fn numbers_chips(&self) -> bool {
        false
    }

    fn check_cpu_port(&self, _: &Hardware) -> Result<(), Finding> {
        Ok(())
    }

    fn is_up(&self, port: Port, hardware: &Hardware) -> bool {
        hardware.ports_up.contains(&port)
    }

    fn port_advice(&self) -> &'static str {
        "check the cable"
    }

    fn enabled_ports(&self) -> Vec<Port> {
        Vec::new()
    }

    fn name_unmapped(&self, _: &Switch, _: Port) -> Option<String> {
        None
    }

    fn cabling_advice(&self) -> &'static str {
        "move the cable, or correct `links`"
    }

    fn queues_packet_outs(&self) -> bool {
        false
    }

    fn gate_advice(&self) -> &'static str {
        "see whether the machine is overloaded"
    }
}
