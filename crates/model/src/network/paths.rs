//! The underlay: least total cost, and among equal next hops the switch listed first.
//!
//! That rule picks the lexicographically least of the shortest paths. Every part of such a path is
//! one too, so one tree from the source agrees with hop-by-hop forwarding.

use petgraph::graph::{NodeIndex, UnGraph};

use super::{LinkId, Network, NodeId};

/// The underlay's paths from one switch to all that it reaches.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct PathTree {
    /// The switches reached, parents before children. The root is first.
    pub order: Vec<NodeId>,
    /// By switch.
    steps: Vec<Step>,
}

/// How a switch is reached. Only the hops mean anything for the root.
#[derive(Clone, Copy, Debug)]
struct Step {
    hops: u32,
    parent: NodeId,
    link: LinkId,
}

const UNREACHED: u32 = u32::MAX;

impl PathTree {
    pub fn root(&self) -> NodeId {
        self.order[0]
    }

    pub fn hops(&self, switch: NodeId) -> Option<u32> {
        Some(self.steps[switch.index()].hops).filter(|&hops| hops != UNREACHED)
    }

    /// The last link of the path to `switch`.
    pub fn link_into(&self, switch: NodeId) -> Option<LinkId> {
        (self.hops(switch)? > 0).then_some(self.steps[switch.index()].link)
    }

    /// Each switch but the root, with its parent and the link from there; parents first.
    pub fn branches(&self) -> impl DoubleEndedIterator<Item = (NodeId, NodeId, LinkId)> {
        self.order[1..]
            .iter()
            .map(|&switch| (switch, self.steps[switch.index()].parent, self.steps[switch.index()].link))
    }

    /// The links of the path to `switch`, last first.
    pub fn back_from(&self, network: &Network, switch: NodeId) -> impl Iterator<Item = LinkId> {
        std::iter::successors(self.link_into(switch), |&link| self.link_into(network.link(link).from))
    }

    /// The underlay's links between any two switches, last first. That is quick if they are in this tree.
    pub fn between(&self, network: &Network, from: NodeId, to: NodeId) -> Option<Vec<LinkId>> {
        let down = self.hops(to).zip(self.hops(from)).and_then(|(to, from)| to.checked_sub(from));
        let links: Vec<LinkId> = self.back_from(network, to).take(down.unwrap_or(0) as usize).collect();
        if links.last().map_or(to, |&link| network.link(link).from) == from {
            return Some(links);
        }
        let own = network.paths_from(from);
        own.hops(to).map(|_| own.back_from(network, to).collect())
    }

    /// The root's link towards each switch, by the switch's index.
    pub fn first_links(&self) -> Vec<Option<LinkId>> {
        let mut first = vec![None; self.steps.len()];
        for (switch, parent, link) in self.branches() {
            first[switch.index()] = first[parent.index()].or(Some(link));
        }
        first
    }

    /// The link after that one, where the path has it.
    pub fn second_links(&self) -> Vec<Option<LinkId>> {
        let mut second = vec![None; self.steps.len()];
        for (switch, parent, link) in self.branches().filter(|&(_, parent, _)| parent != self.root()) {
            second[switch.index()] = second[parent.index()].or(Some(link));
        }
        second
    }

    /// The total cost of the path to each switch that is reached, by its index.
    pub fn costs(&self, network: &Network) -> Vec<u64> {
        let mut costs = vec![0; self.steps.len()];
        for (switch, parent, link) in self.branches() {
            costs[switch.index()] = costs[parent.index()] + u64::from(network.link(link).cost);
        }
        costs
    }

    /// With only the paths to these switches, so that work on one group's tree does not visit all the others.
    pub fn pruned(&self, switches: impl Iterator<Item = NodeId>) -> Self {
        let root = self.root();
        let unreached = Step { hops: UNREACHED, ..self.steps[root.index()] };
        let mut tree = Self { order: vec![root], steps: vec![unreached; self.steps.len()] };
        tree.steps[root.index()].hops = 0;
        for mut switch in switches.filter(|&switch| self.hops(switch).is_some()) {
            let known = tree.order.len();
            while tree.hops(switch).is_none() {
                tree.steps[switch.index()] = self.steps[switch.index()];
                tree.order.push(switch);
                switch = self.steps[switch.index()].parent;
            }
            tree.order[known..].reverse();
        }
        tree
    }

    /// Adds `switch`, unless it is in the tree already.
    #[inline]
    fn grow(&mut self, parent: NodeId, link: LinkId, switch: NodeId) -> bool {
        let is_new = self.steps[switch.index()].hops == UNREACHED;
        if is_new {
            self.steps[switch.index()] = Step { hops: self.steps[parent.index()].hops + 1, parent, link };
            self.order.push(switch);
        }
        is_new
    }
}

#[doc(hidden)]
impl Network {
    pub fn paths_from(&self, root: NodeId) -> PathTree {
        let unreached = Step { hops: UNREACHED, parent: root, link: LinkId::new(0) };
        let mut tree = PathTree {
            order: Vec::with_capacity(self.switches.len()),
            steps: vec![unreached; self.switches.len()],
        };
        tree.order.push(root);
        tree.steps[root.index()].hops = 0;
        match &self.weighted {
            None => self.breadth_first(&mut tree),
            Some(graph) => self.least_cost(graph, &mut tree),
        }
        tree
    }

    /// The same, from `last` if that has this root. For a walk over groups that are sorted by their first switch.
    pub fn paths_reusing<'a>(&self, last: &'a mut Option<PathTree>, root: NodeId) -> &'a PathTree {
        last.take_if(|paths| paths.root() != root);
        last.get_or_insert_with(|| self.paths_from(root))
    }

    /// Whether the links between switches differ in cost.
    pub fn is_weighted(&self) -> bool {
        self.weighted.is_some()
    }

    fn breadth_first(&self, tree: &mut PathTree) {
        let mut next = 0;
        while let Some(&switch) = tree.order.get(next) {
            for &(link, peer) in &self.neighbours[switch.index()] {
                tree.grow(switch, link, peer);
            }
            next += 1;
        }
    }

    /// Depth-first search over the links of shortest paths meets each switch by its least path first.
    fn least_cost(&self, graph: &UnGraph<(), u64>, tree: &mut PathTree) {
        let root = tree.root();
        let mut distance = vec![0; self.switches.len()];
        for (node, cost) in
            petgraph::algo::dijkstra(graph, NodeIndex::new(root.index()), None, |e| *e.weight())
        {
            distance[node.index()] = cost;
        }
        let mut stack: Vec<LinkId> = self.trunks(root).rev().collect();
        while let Some(id) = stack.pop() {
            let link = self.link(id);
            let is_shortest = distance[link.from.index()] + u64::from(link.cost) == distance[link.to.index()];
            if is_shortest && tree.grow(link.from, id, link.to) {
                stack.extend(self.trunks(link.to).rev());
            }
        }
    }

    /// The graph for Dijkstra's algorithm, or `None` where equal costs let breadth-first search do.
    pub(super) fn weighted_graph(&self) -> Option<UnGraph<(), u64>> {
        let links = self.switches().flat_map(|switch| self.trunks(switch)).map(|link| self.link(link));
        let cables: Vec<_> = links.filter(|link| link.from < link.to).collect();
        cables.iter().any(|link| link.cost != cables[0].cost).then(|| {
            let mut graph = UnGraph::default();
            let nodes: Vec<NodeIndex> = self.switches().map(|_| graph.add_node(())).collect();
            for link in cables {
                graph.add_edge(nodes[link.from.index()], nodes[link.to.index()], link.cost.into());
            }
            graph
        })
    }
}
