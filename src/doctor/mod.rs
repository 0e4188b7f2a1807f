//! Checks a network from the connection up to its gates, and says what to change.
//!
//! Only the test of gates writes entries. The other checks read, and send probes as the primary of a
//! switch that has none.

mod cabling;
mod finding;
mod gates;
mod offsets;
mod patient;
mod ports;
mod server;

use std::collections::BTreeMap;

use futures::future::join_all;

use crate::config::Config;
use crate::network::{Network, NodeId};
pub use finding::{Check, Finding, Outcome};
pub use patient::Options;
use patient::Patient;

/// The findings of `switches`, at least one for each check. Their neighbours take part in the probes.
pub async fn examine(
    config: &Config,
    switches: &[NodeId],
    options: Options,
) -> BTreeMap<NodeId, Vec<Finding>> {
    let network = &config.network;
    let is_neighbour =
        |id| network.outgoing(id).iter().any(|&link| switches.contains(&network.link(link).to));
    let involved = network.switches().filter(|&id| switches.contains(&id) || is_neighbour(id));
    let mut patients: Vec<Patient> = join_all(involved.map(|id| Patient::admit(config, id, options))).await;

    compare_clocks(network, &mut patients);
    cabling::check(network, &mut patients).await;
    // The probes have crossed the links by now, so the counters show which are up.
    join_all(patients.iter_mut().map(|patient| ports::check(network, patient))).await;
    // One after the other, since a closed gate may hold the frame of a neighbour's test.
    for index in 0..patients.len() {
        if switches.contains(&patients[index].id) {
            let finding = gates::check(network, &patients[index], &patients, options.test_gates).await;
            patients[index].findings.extend(finding);
        }
    }

    let mut findings: BTreeMap<NodeId, Vec<Finding>> =
        join_all(patients.into_iter().map(Patient::discharge)).await.into_iter().collect();
    findings.retain(|id, _| switches.contains(id));
    findings
}

/// Chips that are said to be synchronized must all have the time of the first.
fn compare_clocks(network: &Network, patients: &mut [Patient]) {
    let mut first = None;
    for patient in patients {
        let switch = network.switch(patient.id);
        let Some(contact) = &patient.contact else { continue };
        if switch.target.chip().is_some_and(|chip| chip.is_synchronized) {
            let (name, reference) = *first.get_or_insert((&switch.name, contact.clock));
            if let Some(failure) = offsets::check_synchronized(contact.clock, reference, name) {
                patient.findings.retain(|finding| finding.check != Check::Clock);
                patient.findings.push(failure);
            }
        }
    }
}
