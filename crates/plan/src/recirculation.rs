//! What a plan's groups put on each switch's recirculation ports.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::NodeId;
use treegate_optimizers::seet::Tracer;

use crate::Plan;

/// What a pass adds to an IP packet and its SEET header: Ethernet on the wire, and the loop header.
const OVERHEAD_BYTES: usize = 38 + 10;

/// The recirculated traffic of one switch.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Load {
    /// How many groups recirculate here, and how often in all if each sends one packet.
    pub groups: usize,
    pub passes: usize,
    /// At most, for the groups that state their rate.
    pub bits_a_second: f64,
}

/// For each switch that recirculates.
pub fn loads(config: &Config, plan: &Plan) -> BTreeMap<NodeId, Load> {
    let network = &config.network;
    let switches =
        network.switches().filter(|&switch| network.switch(switch).capabilities().recirculation.is_some());
    let mut loads: BTreeMap<NodeId, Load> = switches.map(|switch| (switch, Load::default())).collect();
    if loads.is_empty() {
        return loads;
    }
    let positions = plan.bier.positions(network);
    let tracer = Tracer::new(network, &plan.seet);
    for (index, group) in config.groups.iter().enumerate() {
        let Ok(root) = network.switch_of(group.source) else { continue };
        let mut passes = BTreeMap::<NodeId, usize>::new();
        let mut longest = 0;
        if let Some(headers) = plan.seet.headers.get(&index) {
            // Each header takes a pass to be read, and each but the first one more to be pushed.
            passes.insert(root, (2 * headers.len()).saturating_sub(1));
            for (switch, nested, own) in tracer.splits(root, headers) {
                *passes.entry(switch).or_default() += nested - 1 + own;
            }
            longest = headers.iter().map(Vec::len).max().unwrap_or(0);
        } else if plan.bier.groups.contains(&index) {
            passes.insert(root, positions.of_group(network, group).len().saturating_sub(1));
        }
        let growth = 1.0 + (longest + OVERHEAD_BYTES) as f64 / f64::from(group.size.0);
        for (switch, count) in passes.into_iter().filter(|&(_, count)| count > 0) {
            let Some(load) = loads.get_mut(&switch) else { continue };
            (load.groups, load.passes) = (load.groups + 1, load.passes + count);
            load.bits_a_second += group.rate.map_or(0, |rate| rate.0) as f64 * growth * count as f64;
        }
    }
    loads
}
