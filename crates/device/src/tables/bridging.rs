//! Port roles, unicast routes by MAC and IP address, and the spanning tree for floods.

use treegate_model::network::{Host, Network, NodeId, Port};

use super::Builder;
use super::entry::{Action, Key};
use super::field::Role;

/// Which links floods use: every host's uplink, and the underlay's tree from each island's first switch.
pub fn spanning_tree(network: &Network) -> Vec<bool> {
    let mut is_reached = vec![false; network.switches().len()];
    let mut links: Vec<_> = network.hosts().filter_map(|host| network.uplink(host)).collect();
    for root in network.switches() {
        if !is_reached[root.index()] {
            let paths = network.paths_from(root);
            for switch in paths.order.iter() {
                is_reached[switch.index()] = true;
            }
            links.extend(paths.order.iter().filter_map(|&switch| paths.link_into(switch)));
        }
    }
    let mut is_on_tree = vec![false; network.links().len()];
    for link in links.iter().flat_map(|&link| [link, link.reverse()]) {
        is_on_tree[link.index()] = true;
    }
    is_on_tree
}

impl Builder<'_> {
    fn port_to_host(&self, host: NodeId) -> Option<Port> {
        self.local_port(host).or_else(|| self.port_to_switch(self.network.attachment(host)?.0))
    }

    pub(super) fn bridging(&mut self) {
        let network = self.network;
        for link in network.outgoing(self.switch).iter().map(|&link| network.link(link)) {
            let role = if self.takes_headers(link.to) { Role::Switch } else { Role::Host };
            self.add(Key::Port { port: link.port }, Action::Face { role });
        }

        let is_gateway = self.compiler.has_subnets && network.access_links(self.switch).next().is_some();
        for id in network.hosts() {
            let Some(port) = self.port_to_host(network.port_host(id)) else { continue };
            let &Host { mac, ipv4, .. } = network.host(id);
            self.add(Key::Unicast { mac }, Action::Forward { port });
            if is_gateway && !ipv4.is_unspecified() {
                self.add(Key::Route { address: ipv4.into() }, Action::Route { mac, port });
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
