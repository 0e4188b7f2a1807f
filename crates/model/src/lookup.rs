//! Finds nodes and ports by the names that a user types.

use crate::config::{Config, suggestion};
use crate::error::Error;
use crate::network::{LinkId, Network, NodeId, Port};

impl Config {
    /// The host with this name. The error suggests a similar one.
    pub fn host(&self, name: &str) -> Result<NodeId, Error> {
        find(&self.network, "host", name, self.network.hosts())
    }

    /// The switch with this name.
    pub fn switch(&self, name: &str) -> Result<NodeId, Error> {
        find(&self.network, "switch", name, self.network.switches())
    }

    /// The link that leaves by `SWITCH:PORT`, or leaves the host with this name.
    pub fn link_from(&self, place: &str) -> Result<LinkId, Error> {
        match port_link(&self.network, place)? {
            Some(link) => Ok(link),
            None => self.network.uplink(self.host(place)?).ok_or_else(|| no_link(place)),
        }
    }

    /// The links from one node to another, of which there is at least one. `SWITCH:PORT` picks one of parallel links.
    #[doc(hidden)]
    pub fn links_joining(&self, from: &str, to: &str) -> Result<Vec<LinkId>, Error> {
        let network = &self.network;
        let end = |name: &str| {
            network.end(name).ok_or_else(|| {
                let names = network.switches().chain(network.hosts()).map(|node| network.name(node));
                let help = suggestion(name, names).map(|help| format!("; {help}"));
                Error::Argument(format!("no switch or host is named `{name}`{}", help.unwrap_or_default()))
            })
        };
        let links = network.links_joining([end(from)?, end(to)?]);
        if links.is_empty() {
            Err(Error::Argument(format!("no link joins {from} and {to}")))
        } else {
            Ok(links)
        }
    }
}

/// The one of `nodes` that is named `name`.
pub fn find(
    network: &Network,
    kind: &str,
    name: &str,
    nodes: impl Iterator<Item = NodeId> + Clone,
) -> Result<NodeId, Error> {
    match network.node(name) {
        Some(node) if nodes.clone().any(|other| other == node) => Ok(node),
        Some(_) => Err(Error::Argument(format!("`{name}` is not a {kind}"))),
        None => {
            let help = suggestion(name, nodes.map(|node| network.name(node))).map(|help| format!("; {help}"));
            Err(Error::Argument(format!("no {kind} is named `{name}`{}", help.unwrap_or_default())))
        }
    }
}

/// The link that leaves by `SWITCH:PORT`, or `None` if the text does not have that form.
pub fn port_link(network: &Network, text: &str) -> Result<Option<LinkId>, Error> {
    let Some((name, port)) = text.rsplit_once(':').filter(|_| network.node(text).is_none()) else {
        return Ok(None);
    };
    let switch = find(network, "switch", name, network.switches())?;
    let link = port.parse().ok().and_then(|port| network.link_at(switch, Port(port)));
    link.map(Some).ok_or_else(|| no_link(text))
}

fn no_link(place: &str) -> Error {
    Error::Argument(format!("`{place}` has no link"))
}
