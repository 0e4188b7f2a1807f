//! Whether anything answers at a switch's address, which server that is, and whether it has the device.

use std::time::Duration;

use super::finding::{Check, Finding};
use crate::network::{Network, Server, Switch, Target};
use crate::p4runtime::advice;
use crate::p4runtime::identity::{Device, Identity, Inquiry};

/// Where a switch's own id finds nothing, those up to this are tried, and those of the config.
const HIGHEST_USUAL_ID: u64 = 16;

pub async fn check(
    network: &Network,
    switch: &Switch,
    timeout: Duration,
    findings: &mut Vec<Finding>,
) -> Result<(), Finding> {
    if switch.target == Target::Software {
        return Err(Check::Reachable.failed("its target is `software`, which has no server"));
    }
    let inquiry = Inquiry::start(switch, timeout).await;
    let inquiry = inquiry.map_err(|cause| Check::Reachable.failed(cause).advise(how_to_start(switch)))?;
    findings.push(Check::Reachable.ok(&switch.address));
    findings.push(check_identity(switch, &inquiry.identity)?);
    findings.push(check_device(network, switch, &inquiry).await?);
    Ok(())
}

fn how_to_start(switch: &Switch) -> String {
    let address = &switch.address;
    let start = match switch.target.chip().map(|chip| chip.server) {
        Some(Server::Stratum) => "start Stratum, which listens on port 9559".to_owned(),
        Some(Server::SdeP4Runtime) => format!("start bf_switchd with `--p4rt-server {address}`"),
        Some(Server::BfRuntime) => "start bf_switchd, which listens on port 50052".to_owned(),
        None if switch.target == Target::BuiltIn => format!("start `treegate switch --listen {address}`"),
        None => format!("start simple_switch_grpc with `--grpc-server-addr {address}`"),
    };
    format!("{start}; or correct `address` or `tls`")
}

fn check_identity(switch: &Switch, identity: &Identity) -> Result<Finding, Finding> {
    let wrong = |advice: String| Err(Check::Server.failed(format!("this is {identity}")).advise(advice));
    match (identity, switch.target.chip().map(|chip| chip.server)) {
        (Identity::Other, _) => wrong("correct `address`".to_owned()),
        (&Identity::Tofino(found), Some(given)) if found != given => {
            wrong(format!("set `tofino.server: {}`", found.name()))
        }
        (Identity::Tofino(Server::BfRuntime), None) => {
            wrong("set `target: tofino` or `tofino2`, and `tofino.server: bf-runtime`".to_owned())
        }
        (Identity::P4Runtime(_), Some(Server::BfRuntime)) => {
            wrong("correct `address`, or `tofino.server`".to_owned())
        }
        (Identity::P4Runtime(_), Some(Server::Stratum)) => {
            let detail = format!("this is {identity}, and not Stratum");
            Ok(Check::Server
                .warning(detail)
                .advise("if it is bf_switchd, set `tofino.server: sde-p4runtime`"))
        }
        // An old BMv2 has the same server as the SDE, and Stratum also runs on BMv2.
        (Identity::Tofino(Server::SdeP4Runtime), None) => Ok(Check::Server.ok("P4Runtime 1.2")),
        _ => Ok(Check::Server.ok(identity)),
    }
}

async fn check_device(network: &Network, switch: &Switch, inquiry: &Inquiry) -> Result<Finding, Finding> {
    let ask = async |id| inquiry.device(id).await.map_err(|cause| Check::DeviceId.failed(cause));
    let id = switch.device_id;
    let own = ask(id).await?;
    if own == Device::Present {
        return Ok(Check::DeviceId.ok(id));
    }

    let is_bf_switchd = switch.target.chip().is_some_and(|chip| chip.server != Server::Stratum);
    let mut candidates: Vec<u64> = (0..=if is_bf_switchd { 0 } else { HIGHEST_USUAL_ID }).collect();
    if !is_bf_switchd {
        candidates.extend(
            network
                .switches()
                .map(|other| network.switch(other).device_id)
                .filter(|&id| id > HIGHEST_USUAL_ID),
        );
    }
    let is_in_config = |candidate| {
        let mut switches = network.switches().map(|other| network.switch(other));
        switches.any(|other| other.address == switch.address && other.device_id == candidate)
    };
    for candidate in candidates.into_iter().filter(|&candidate| !is_in_config(candidate)) {
        let other = ask(candidate).await?;
        // Stratum calls every id but 0 empty, whether it has that node or not.
        if other == Device::Present || other > own && inquiry.identity != Identity::Tofino(Server::Stratum) {
            let detail = format!("the server has device {candidate}, and the config says {id}");
            return Err(Check::DeviceId.failed(detail).advise(format!("set `device_id: {candidate}`")));
        }
    }
    match own {
        Device::Absent => Err(Check::DeviceId
            .failed(format!("the server has no device {id}"))
            .advise(advice::device_id(switch))),
        _ if is_bf_switchd && id != 0 => Ok(Check::DeviceId.warning(id).advise(advice::device_id(switch))),
        _ => Ok(Check::DeviceId
            .ok(format!("{id} is not refused; some servers tell only once they have a pipeline"))),
    }
}
