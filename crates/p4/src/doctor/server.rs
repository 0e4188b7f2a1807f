//! Whether anything answers at a switch's address, which server that is, and whether it has the device.

use std::time::Duration;

use treegate_model::network::{Network, Server, Switch};

use super::equipment;
use crate::advice;
use crate::session::identity::{Device, Identity, Inquiry};
use treegate_device::finding::{Check, Finding};

/// Where a switch's own id finds nothing, those up to this are tried, and those of the config.
const HIGHEST_USUAL_ID: u64 = 16;

pub async fn check(
    network: &Network,
    switch: &Switch,
    timeout: Duration,
    findings: &mut Vec<Finding>,
) -> Result<(), Finding> {
    let equipment = equipment::of(switch);
    let start = equipment.how_to_start(switch).map_err(|cause| Check::Reachable.failed(cause))?;
    let inquiry = Inquiry::start(switch, timeout).await.map_err(|cause| {
        Check::Reachable.failed(cause).advise(format!("{start}; or correct `address` or `tls`"))
    })?;
    findings.push(Check::Reachable.ok(&switch.address));
    if inquiry.identity == Identity::Other {
        return Err(wrong_server(&inquiry.identity, "correct `address`"));
    }
    findings.push(equipment.check_identity(&inquiry.identity)?);
    findings.push(check_device(network, switch, &inquiry).await?);
    Ok(())
}

pub fn wrong_server(identity: &Identity, advice: &str) -> Finding {
    Check::Server.failed(format!("this is {identity}")).advise(advice)
}

async fn check_device(network: &Network, switch: &Switch, inquiry: &Inquiry) -> Result<Finding, Finding> {
    let ask = async |id| inquiry.device(id).await.map_err(|cause| Check::DeviceId.failed(cause));
    let id = switch.device_id;
    let own = ask(id).await?;
    if own == Device::Present {
        return Ok(Check::DeviceId.ok(id));
    }

    let numbers_chips = equipment::of(switch).numbers_chips();
    let mut candidates: Vec<u64> = (0..=if numbers_chips { 0 } else { HIGHEST_USUAL_ID }).collect();
    if !numbers_chips {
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
        _ if numbers_chips && id != 0 => Ok(Check::DeviceId.warning(id).advise(advice::device_id(switch))),
        _ => Ok(Check::DeviceId
            .ok(format!("{id} is not refused; some servers tell only once they have a pipeline"))),
    }
}
