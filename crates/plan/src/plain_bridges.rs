//! Keeps groups off the switches that have no BIER or SEET.
//!
//! The underlay and steered trees go round those where they can. So a group that still needs one has no other way.

use treegate_model::Config;
use treegate_model::network::{Group, Network, NodeId, Rejection, Transport};

use crate::Plan;

/// Gives each group that needs a plain bridge that as its reason, whatever the optimizers have made of it.
pub fn reject_groups(config: &Config, plan: &mut Plan, indices: impl Iterator<Item = usize>) {
    let network = &config.network;
    if !network.has_plain_bridges() {
        return;
    }
    for index in indices {
        let group = &config.groups[index];
        let Some(reason) = obstacle(network, group) else { continue };
        plan.forget(config, index);
        let rejected = if group.transport == Transport::Seet {
            &mut plan.seet.rejected
        } else {
            &mut plan.bier.rejected
        };
        rejected.push(Rejection::new(&group.name, reason));
    }
}

/// Names a plain bridge that the group cannot do without, and the node that is at or behind it.
pub fn obstacle(network: &Network, group: &Group) -> Option<String> {
    let root = network.switch_of(group.source).ok()?;
    let paths = network.paths_from(root);
    let pinned = group.steering.pinned.iter().map(|&link| network.link(link).to);
    let ends = [group.source].into_iter().chain(group.receivers.iter().copied());
    let mut needed = ends.chain(group.steering.via.iter().copied()).chain(pinned);
    needed.find_map(|node| {
        let switch = if network.is_switch(node) { node } else { network.switch_of(node).ok()? };
        let on_the_way = paths.back_from(network, switch).map(|link| network.link(link).to);
        let bridge = on_the_way.chain([root]).find(|&other| network.is_plain_bridge(other))?;
        Some(describe(network, node, bridge))
    })
}

fn describe(network: &Network, node: NodeId, bridge: NodeId) -> String {
    let name = network.name(bridge);
    let kind = network.switch(bridge).capabilities().kind;
    match node == bridge {
        true => format!("it is steered through {name}, which is {kind} and has no BIER or SEET"),
        false => {
            format!(
                "its way to or from {} needs {name}, which is {kind} and has no BIER or SEET",
                network.name(node)
            )
        }
    }
}
