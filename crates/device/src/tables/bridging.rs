//! Port roles, unicast routes by MAC and IP address, and the spanning tree for floods.

use std::borrow::Cow;

use treegate_model::network::{Host, LinkId, NodeId, Port};

use super::Builder;
use super::entry::{Action, Key};
use super::field::Role;

impl Builder<'_> {
    fn port_to_host(&self, first_links: &[Option<LinkId>], host: NodeId) -> Option<Port> {
        let (switch, port) = self.network.attachment(host)?;
        if switch == self.switch {
            Some(port)
        } else {
            first_links[switch.index()].map(|link| self.network.link(link).port)
        }
    }

    pub(super) fn bridging(&mut self) {
        let network = self.network;
        for link in network.outgoing(self.switch).iter().map(|&link| network.link(link)) {
            let role = if self.takes_headers(link.to) { Role::Switch } else { Role::Host };
            self.add(Key::Port { port: link.port }, Action::Face { role });
        }

        self.unicast();
        self.floods();
    }

    pub(super) fn unicast(&mut self) {
        let network = self.network;
        let first_links = match &self.compiler.for_unicast {
            Cow::Borrowed(_) => self.first_links.clone(),
            Cow::Owned(fewer_links) => fewer_links.paths_from(self.switch).first_links(),
        };
        let is_gateway = self.compiler.has_subnets && network.access_links(self.switch).next().is_some();
        for id in network.hosts() {
            let Some(port) = self.port_to_host(&first_links, network.port_host(id)) else { continue };
            let &Host { mac, ipv4, .. } = network.host(id);
            self.add(Key::Unicast { mac }, Action::Forward { port });
            if is_gateway && !ipv4.is_unspecified() {
                self.add(Key::Route { address: ipv4.into() }, Action::Route { mac, port });
            }
        }
    }

    pub(super) fn floods(&mut self) {
        let network = self.network;
        let on_tree =
            network.outgoing(self.switch).iter().filter(|link| network.spanning_tree()[link.index()]);
        let on_tree: Vec<Port> = on_tree.map(|&link| network.link(link).port).collect();
        for &port in &on_tree {
            let ports = on_tree.iter().copied().filter(|&other| other != port).collect();
            self.add(Key::SpanningTree { port }, Action::Flood { ports });
        }
    }
}
