//! A tree of switches in depth-first order, with the places where a header has to spell it out.

use std::rc::Rc;

use treegate_model::network::{LinkId, Network, NodeId, PathTree};
use treegate_wire::seet::SEGMENT_BYTES;

/// One switch of a [`Skeleton`].
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub switch: NodeId,
    /// The link from its parent.
    pub link: Option<LinkId>,
    pub depth: u32,
    /// False on the way to the last `via`, where a switch may be passed that the tree comes back to.
    pub delivers: bool,
    /// Every packet through here must name it, or the underlay would lead the packet off the tree.
    pub is_waypoint: bool,
    /// Not even its parent's underlay takes `link`, so it is named by that link's own id.
    pub is_entrance: bool,
    /// The bytes that waypoints above it add to a header.
    pub reserved: u32,
}

/// A group's tree without its hosts, parents first.
#[derive(Clone, Debug)]
pub struct Skeleton(pub Vec<Node>);

impl Skeleton {
    pub fn of_underlay(network: &Network, paths: &PathTree) -> Self {
        Self::new(network, &[], paths.root(), |switch| paths.link_into(switch))
    }

    /// `approach` is a path that ends at `root`. There the tree of `link_into` begins.
    pub fn new(
        network: &Network,
        approach: &[LinkId],
        root: NodeId,
        link_into: impl Fn(NodeId) -> Option<LinkId>,
    ) -> Self {
        let node = |switch, link, depth, delivers| Node {
            switch,
            link,
            depth,
            delivers,
            is_waypoint: false,
            is_entrance: false,
            reserved: 0,
        };
        let mut nodes = Vec::new();
        let mut last = None;
        for (&link, depth) in approach.iter().zip(0..) {
            nodes.push(node(network.link(link).from, last.replace(link), depth, false));
        }
        let mut stack = vec![node(root, last, approach.len() as u32, true)];
        while let Some(parent) = stack.pop() {
            nodes.push(parent);
            let children = network
                .neighbours(parent.switch)
                .iter()
                .rev()
                .filter(|&&(link, peer)| link_into(peer) == Some(link));
            stack.extend(children.map(|&(link, peer)| node(peer, Some(link), parent.depth + 1, true)));
        }
        Self(nodes)
    }

    /// Follows the underlay from each waypoint for as long as it agrees with the tree.
    pub fn with_waypoints(mut self, network: &Network) -> Self {
        let paths = |node: &Node| Rc::new(network.paths_from(node.switch));
        // The path to the node at hand, and for each node on it the underlay that leads on from there.
        let mut path: Vec<(usize, Rc<PathTree>)> = vec![(0, paths(&self.0[0]))];
        for index in 1..self.0.len() {
            let node = self.0[index];
            path.truncate(node.depth as usize);
            let (parent, underlay) = &mut path[node.depth as usize - 1];
            if underlay.link_into(node.switch) != node.link && underlay.root() != self.0[*parent].switch {
                (self.0[*parent].is_waypoint, *underlay) = (true, paths(&self.0[*parent]));
            }
            let is_entrance = underlay.link_into(node.switch) != node.link;
            let onward = if is_entrance { paths(&node) } else { underlay.clone() };
            self.0[index] = Node { is_entrance, is_waypoint: is_entrance, ..node };
            path.push((index, onward));
        }
        let mut reserved = vec![0];
        for node in &mut self.0 {
            reserved.truncate(node.depth as usize + 1);
            node.reserved = reserved[node.depth as usize];
            reserved.push(node.reserved + u32::from(node.is_waypoint) * SEGMENT_BYTES as u32);
        }
        self
    }
}

impl Node {
    pub fn entrance(&self) -> Option<LinkId> {
        self.link.filter(|_| self.is_entrance)
    }
}
