//! The senders and receivers that groups and streams name.

use rustc_hash::FxHashSet;

use super::schema::Name;
use super::{InputError, Source, suggestion};
use crate::network::{Network, NodeId};

pub fn host(source: &Source, network: &Network, name: &Name) -> Result<NodeId, InputError> {
    match network.node(&name.value) {
        Some(node) if !network.is_switch(node) => Ok(node),
        Some(_) => {
            Err(source.error(name, format!("`{}` is a switch; only hosts send and receive", name.value)))
        }
        None => Err(source
            .error(name, format!("no host is named `{}`", name.value))
            .help(suggestion(&name.value, network.hosts().map(|host| network.name(host))))),
    }
}

pub fn destinations(
    source: &Source,
    network: &Network,
    sender: NodeId,
    names: &[Name],
) -> Result<Vec<NodeId>, InputError> {
    let mut seen = FxHashSet::default();
    let resolve = |name: &Name| match host(source, network, name)? {
        node if node == sender => Err(source.error(name, format!("`{}` is the sender", name.value))),
        node if !seen.insert(node) => Err(source.error(name, format!("`{}` is listed twice", name.value))),
        node => Ok(node),
    };
    names.iter().map(resolve).collect()
}
