//! What nodes and interfaces are called in Mininet.

use treegate_model::network::{LinkId, Network, NodeId};

/// An interface's name has 15 bytes, and ends in `-eth255` at most.
const LONGEST_STEM: usize = 8;

/// Mininet puts names into shell commands, so any but a plain word is replaced.
pub fn node_name(network: &Network, node: NodeId) -> String {
    let given = network.name(node);
    let is_plain = given.starts_with(|c: char| c.is_ascii_alphabetic())
        && given.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if is_plain { given.to_owned() } else { stand_in(node) }
}

/// The interface that `link` leaves by. A switch's has its port's number, and a host's count from 0.
pub fn interface_name(network: &Network, link: LinkId) -> String {
    let link = network.link(link);
    let name = Some(node_name(network, link.from)).filter(|name| name.len() <= LONGEST_STEM);
    let rank =
        || network.outgoing(link.from).iter().filter(|&&other| network.link(other).port < link.port).count();
    let number = if network.is_switch(link.from) { link.port.0.into() } else { rank() };
    format!("{}-eth{number}", name.unwrap_or_else(|| stand_in(link.from)))
}

/// No name that is kept begins like this.
fn stand_in(node: NodeId) -> String {
    format!("_n{}", node.index() + 1)
}
