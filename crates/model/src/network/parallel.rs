//! Several cables between the same two switches. Their ports tell them apart.

use std::cmp::Reverse;

use super::{LinkId, Network, NodeId, Port};

#[doc(hidden)]
impl Network {
    /// The links from one node to another. The underlay's comes first: see [`Self::link_between`].
    pub fn links_between(&self, from: NodeId, to: NodeId) -> &[LinkId] {
        let row = self.outgoing(from);
        let start = row.partition_point(|&link| self.link(link).to < to);
        let end = row.partition_point(|&link| self.link(link).to <= to);
        &row[start..end]
    }

    /// The port that `link` leaves by, if its ends alone do not tell it from another link.
    pub fn telling_port(&self, link: LinkId) -> Option<Port> {
        self.is_parallel[link.index()].then(|| self.link(link).port)
    }

    /// The inverse. Without a port it is the fastest link, and then the first listed. A plan names none where
    /// it was made for one link, and an import that kept only one kept that.
    pub fn named_link(&self, from: NodeId, to: NodeId, port: Option<Port>) -> Option<LinkId> {
        let links = self.links_between(from, to).iter().copied();
        links
            .filter(|&link| port.is_none_or(|port| self.link(link).port == port))
            .min_by_key(|&link| (Reverse(self.link(link).rate), link))
    }

    /// The links between two ends, each a node with or without its port.
    pub fn links_joining(&self, [from, to]: [(NodeId, Option<Port>); 2]) -> Vec<LinkId> {
        let fits = |link: LinkId, port: Option<Port>| port.is_none_or(|port| self.link(link).port == port);
        let links = self.links_between(from.0, to.0).iter().copied();
        links.filter(|&link| fits(link, from.1) && fits(link.reverse(), to.1)).collect()
    }

    /// Reads `s1`, or `s1:5` with its port. A name may have a colon of its own.
    pub fn end(&self, name: &str) -> Option<(NodeId, Option<Port>)> {
        match self.node(name) {
            Some(node) => Some((node, None)),
            None => self.place(name).map(|(switch, port)| (switch, Some(port))),
        }
    }

    /// The sender of `link`, with its port where that is needed.
    pub fn end_name(&self, link: LinkId) -> String {
        let from = self.link(link).from;
        match self.telling_port(link) {
            Some(port) => self.place_name((from, port)),
            None => self.name(from).to_owned(),
        }
    }
}
