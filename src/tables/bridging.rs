//! Port roles, unicast routes, and the spanning tree for floods.

use super::Builder;
use super::entry::{Action, Key};
use super::field::Role;
use crate::network::{Network, Port};

/// Which links floods use: every host's uplink, and the underlay's tree from each island's first switch.
pub fn spanning_tree(network: &Network) -> Vec<bool> {
    let mut is_reached = vec![false; network.switches().len()];
    let mut links: Vec<_> = network.hosts().filter_map(|host| network.uplink(host)).collect();
    for root in network.switches() {
        if !is_reached[root.index()] {
            let paths = network.paths_from(root);
            paths.order.iter().for_each(|switch| is_reached[switch.index()] = true);
            links.extend(paths.order.iter().filter_map(|&switch| paths.link_into(switch)));
        }
    }
    let mut is_on_tree = vec![false; network.links().len()];
    links.iter().flat_map(|&link| [link, link.reverse()]).for_each(|link| is_on_tree[link.index()] = true);
    is_on_tree
}

impl Builder<'_> {
    pub(super) fn bridging(&mut self) {
        let network = self.network;
        for link in network.outgoing(self.switch).iter().map(|&link| network.link(link)) {
            let role = if network.is_switch(link.to) { Role::Switch } else { Role::Host };
            self.add(Key::Port { port: link.port }, Action::Face { role });
        }

        for host in network.hosts() {
            let remote = || self.port_to_switch(network.attachment(host)?.0);
            if let Some(port) = self.local_port(host).or_else(remote) {
                self.add(Key::Unicast { mac: network.host(host).mac }, Action::Forward { port });
            }
        }

        let on_tree =
            network.outgoing(self.switch).iter().filter(|link| self.compiler.spanning_tree[link.index()]);
        let on_tree: Vec<Port> = on_tree.map(|&link| network.link(link).port).collect();
        for &port in &on_tree {
            let ports = on_tree.iter().copied().filter(|&other| other != port).collect();
            self.add(Key::SpanningTree { port }, Action::Flood { ports });
        }
    }
}
