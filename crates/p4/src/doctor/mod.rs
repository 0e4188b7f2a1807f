//! Checks a network from the connection up to its gates, and says what to change.
//!
//! Only the test of gates writes entries. The other checks read, and send probes as the primary of a
//! switch that has none.

mod cabling;
mod equipment;
mod gates;
mod offsets;
mod ports;
mod server;
mod switch_under_test;

use std::collections::BTreeMap;

use futures::future::join_all;
pub use switch_under_test::Options;
use switch_under_test::SwitchUnderTest;
use treegate_device::finding::{Check, Finding};
use treegate_model::Config;
use treegate_model::network::{Network, NodeId};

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
    let involved = involved.filter(|&id| !network.is_plain_bridge(id));
    let mut all_tested: Vec<SwitchUnderTest> =
        join_all(involved.map(|id| SwitchUnderTest::connect(config, id, options))).await;

    compare_clocks(network, &mut all_tested);
    cabling::check(network, &mut all_tested).await;
    // The probes have crossed the links by now, so the counters show which are up.
    join_all(all_tested.iter_mut().map(|tested| ports::check(network, tested))).await;
    // One after the other, since a closed gate may hold the frame of a neighbour's test.
    for index in 0..all_tested.len() {
        if switches.contains(&all_tested[index].id) {
            let finding = gates::check(network, &all_tested[index], &all_tested, options.test_gates).await;
            all_tested[index].findings.extend(finding);
        }
    }

    let mut findings: BTreeMap<NodeId, Vec<Finding>> =
        join_all(all_tested.into_iter().map(SwitchUnderTest::release)).await.into_iter().collect();
    findings.retain(|id, _| switches.contains(id));
    findings
}

/// Switches that are said to be synchronized must all have the time of the first.
fn compare_clocks(network: &Network, all_tested: &mut [SwitchUnderTest]) {
    let mut first = None;
    for tested in all_tested {
        let switch = network.switch(tested.id);
        let Some(contact) = &tested.contact else { continue };
        if switch.capabilities().is_synchronized {
            let (name, reference) = *first.get_or_insert((&switch.name, contact.clock));
            if let Some(failure) = offsets::check_synchronized(contact.clock, reference, name) {
                tested.findings.retain(|finding| finding.check != Check::Clock);
                tested.findings.push(failure);
            }
        }
    }
}
