//! A Tofino, behind any of its three servers.

use treegate_model::network::{Chip, Port, Server, Switch};

use super::Equipment;
use crate::doctor::server::wrong_server;
use crate::session::identity::Identity;
use crate::session::protocol::Hardware;
use treegate_device::finding::{Check, Finding};

/// The pipeline gives this number to a device port that has no entry.
const UNMAPPED: Port = Port(0);

impl Equipment for Chip {
    fn how_to_start(&self, switch: &Switch) -> Result<String, &'static str> {
        Ok(match self.server {
            Server::Stratum => "start Stratum, which listens on port 9559".to_owned(),
            Server::SdeP4Runtime => format!("start bf_switchd with `--p4rt-server {}`", switch.address),
            Server::BfRuntime => "start bf_switchd, which listens on port 50052".to_owned(),
        })
    }

    fn check_identity(&self, identity: &Identity) -> Result<Finding, Finding> {
        match (identity, self.server) {
            (&Identity::Tofino(found), given) if found != given => {
                Err(wrong_server(identity, &format!("set `tofino.server: {}`", found.name())))
            }
            (Identity::P4Runtime(_), Server::BfRuntime) => {
                Err(wrong_server(identity, "correct `address`, or `tofino.server`"))
            }
            (Identity::P4Runtime(_), Server::Stratum) => Ok(Check::Server
                .warning(format!("this is {identity}, and not Stratum"))
                .advise("if it is bf_switchd, set `tofino.server: sde-p4runtime`")),
            _ => Ok(Check::Server.ok(identity)),
        }
    }

    fn numbers_chips(&self) -> bool {
        self.server != Server::Stratum
    }

    fn check_cpu_port(&self, hardware: &Hardware) -> Result<(), Finding> {
        let has_mac = self.generation.is_ethernet_cpu_port(self.cpu_port)
            || !self.generation.is_internal(self.cpu_port);
        let pcie = hardware.pcie_cpu_port;
        if has_mac || self.cpu_port == pcie {
            return Ok(());
        }
        Err(Check::CpuPort
            .failed(format!("`cpu_port` is {}, and the chip's PCIe port is {pcie}", self.cpu_port))
            .advise(format!("set `cpu_port: {pcie}`, and run `treegate apply`")))
    }

    fn is_up(&self, port: Port, hardware: &Hardware) -> bool {
        self.ports.get(&port).is_some_and(|device_port| hardware.ports_up.contains(device_port))
    }

    fn port_advice(&self) -> &'static str {
        "check the cable, `tofino.ports` and the link's `rate`; both ends must agree on `tofino.fec` and `autoneg`"
    }

    fn enabled_ports(&self) -> Vec<Port> {
        self.rates.keys().copied().collect()
    }

    fn name_unmapped(&self, switch: &Switch, port: Port) -> Option<String> {
        (port == UNMAPPED).then(|| format!("a device port that the `tofino.ports` of {} lack", switch.name))
    }

    fn cabling_advice(&self) -> &'static str {
        "move the cable, or correct `links` or `tofino.ports`"
    }

    fn queues_packet_outs(&self) -> bool {
        true
    }

    fn gate_advice(&self) -> &'static str {
        match self.server {
            Server::BfRuntime => "see in bfshell whether `pktgen.app_cfg` counts ticks, and the port is up",
            Server::SdeP4Runtime => "start the packet generator with the script of `treegate export bfrt`",
            Server::Stratum => "Stratum cannot start the packet generator; use `tofino.server: bf-runtime`",
        }
    }
}
