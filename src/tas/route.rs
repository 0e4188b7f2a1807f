//! A frame's times along a tree (the ERS paper's Equations 1, 2 and 8 to 12).
//!
//! The three models differ only here, in the margins that they put around a transmission.

use rustc_hash::FxHashMap;

use super::{Model, Problem, Stream};
use crate::network::{LinkId, Nanos, Network, NodeId};

/// One port on a route. Its times count from the frame's offset, and hold if no gate holds it.
#[derive(Clone, Debug)]
pub struct Hop {
    pub link: LinkId,
    /// The hop before; `None` at the talker.
    pub parent: Option<usize>,
    /// The earliest and latest time at which the frame is queued.
    pub earliest: Nanos,
    pub latest: Nanos,
    /// How long the port stays reserved after the latest start: transmission and margins.
    pub length: Nanos,
    /// How long before the earliest arrival a gate must close to be sure of holding the frame.
    pub lead: Nanos,
    /// On the way into a listener, the time from the latest start to the latest arrival.
    pub delivery: Option<Nanos>,
}

impl Hop {
    /// How long a frame that is not held reserves the port.
    pub fn span(&self) -> Nanos {
        self.latest - self.earliest + self.length
    }
}

#[derive(Clone, Debug)]
pub struct Route {
    /// Parents first.
    pub hops: Vec<Hop>,
    /// The worst latency to any listener, if no gate holds the frame.
    pub latency: Nanos,
}

/// A frame's times at one port, from its offset.
#[derive(Clone, Copy)]
pub struct Visit {
    /// From when it may need its queue.
    pub queued: Nanos,
    /// The earliest and latest start of its transmission.
    pub earliest: Nanos,
    pub latest: Nanos,
    pub is_held: bool,
}

/// For each hop, until when a gate holds the frame, from its offset. Empty if none does.
pub type Holds = Vec<Option<Nanos>>;

impl Route {
    /// A hold ends at a fixed time, so jitter builds up afresh after it.
    pub fn visit(&self, index: usize, holds: &[Option<Nanos>]) -> Visit {
        let hop = &self.hops[index];
        let (mut earliest, mut latest) = (hop.earliest, hop.latest);
        if holds.is_empty() {
            return Visit { queued: earliest, earliest, latest, is_held: false };
        }
        let mut ancestors = std::iter::successors(hop.parent, |&index| self.hops[index].parent);
        if let Some((anchor, until)) = ancestors.find_map(|index| Some((&self.hops[index], holds[index]?))) {
            (earliest, latest) = (until + earliest - anchor.earliest, until + latest - anchor.latest);
        }
        match holds[index] {
            Some(until) => {
                Visit { queued: earliest - hop.lead, earliest: until, latest: until, is_held: true }
            }
            None => Visit { queued: earliest, earliest, latest, is_held: false },
        }
    }

    pub fn latency_with(&self, holds: &[Option<Nanos>]) -> Nanos {
        if holds.is_empty() {
            return self.latency;
        }
        let hops = self.hops.iter().enumerate();
        let arrivals = hops.filter_map(|(index, hop)| Some(hop.delivery? + self.visit(index, holds).latest));
        arrivals.max().unwrap_or_default()
    }

    /// The first and last offset at which a frame that is never held keeps the stream's bounds.
    pub fn window(&self, stream: &Stream) -> (Nanos, Nanos) {
        (stream.release.0, stream.release.1.min(stream.deadline - self.latency))
    }

    /// How long a frame may wait at gates, in all.
    pub fn allowance(&self, stream: &Stream) -> Nanos {
        stream.max_latency.min(stream.deadline) - self.latency
    }

    pub fn links(&self) -> Vec<LinkId> {
        self.hops.iter().map(|hop| hop.link).collect()
    }
}

/// What a model allows for.
#[derive(Clone, Copy)]
pub struct Margins {
    model: Model,
    clock_error: Nanos,
    race_gap: Nanos,
    /// For NRS, the jitter of the network's longest path (Equation 13).
    worst_jitter: Nanos,
}

impl Margins {
    pub fn new(network: &Network, problem: &Problem) -> Self {
        Self::of_model(network, problem, problem.model)
    }

    pub fn of_model(network: &Network, problem: &Problem, model: Model) -> Self {
        let Problem { clock_error, race_gap, .. } = *problem;
        let none = Self { model, clock_error: Nanos::ZERO, race_gap: Nanos::ZERO, worst_jitter: Nanos::ZERO };
        match model {
            Model::Ts => none,
            Model::Ers => Self { clock_error, race_gap, ..none },
            Model::Nrs => Self { model, clock_error, race_gap, worst_jitter: worst_jitter(network) },
        }
    }

    /// `links` is a tree from the stream's talker, parents first.
    pub fn route(&self, network: &Network, stream: &Stream, links: &[LinkId]) -> Route {
        let mut hops: Vec<Hop> = Vec::with_capacity(links.len());
        let mut into: FxHashMap<NodeId, usize> = FxHashMap::default();
        let crossing = |link: LinkId| network.link(link).crossing(stream.size);
        for &id in links {
            let (link, zero) = (network.link(id), Nanos::ZERO);
            let (parent, length) = (into.get(&link.from).copied(), link.rate.transmission(stream.size));
            let delivery = (!network.is_switch(link.to)).then(|| crossing(id) + self.clock_error);
            // A talker's frames share one clock, so they need no margin.
            let mut hop =
                Hop { link: id, parent, earliest: zero, latest: zero, length, lead: zero, delivery };
            if let Some(before) = parent.map(|parent| &hops[parent]) {
                let switch = network.switch(link.from);
                hop.earliest = before.earliest + crossing(before.link) + switch.min_processing;
                hop.latest = before.latest + crossing(before.link) + switch.max_processing;
                hop.length = length.max(self.race_gap) + self.clock_error;
                hop.lead = (self.clock_error - length + Nanos(1)).max(zero);
            }
            into.insert(link.to, hops.len());
            hops.push(hop);
        }
        if self.model != Model::Ers {
            self.flatten(&mut hops);
        }
        let mut route = Route { hops, latency: Nanos::ZERO };
        route.latency = route.latency_with(&vec![None; links.len()]);
        route
    }

    /// TS and NRS plan with points in time. NRS puts one fixed gap in the place of the intervals.
    fn flatten(&self, hops: &mut [Hop]) {
        let own_jitter = hops.iter().map(|hop| hop.latest - hop.earliest).max().unwrap_or_default();
        let gap = if self.model == Model::Nrs { self.worst_jitter.max(own_jitter) } else { Nanos::ZERO };
        for hop in hops.iter_mut().filter(|hop| hop.parent.is_some()) {
            hop.latest = hop.earliest;
            hop.length += gap;
            hop.delivery = hop.delivery.map(|delivery| delivery + gap);
        }
    }
}

fn worst_jitter(network: &Network) -> Nanos {
    let has_hosts = |switch: &NodeId| network.trunks(*switch).count() < network.outgoing(*switch).len();
    let from = |root: NodeId| {
        let tree = network.paths_from(root);
        let mut sums = vec![Nanos::ZERO; network.switches().len()];
        for &id in &tree.order {
            let before = tree.link_into(id).map_or(Nanos::ZERO, |link| sums[network.link(link).from.index()]);
            sums[id.index()] = before + network.switch(id).max_processing - network.switch(id).min_processing;
        }
        tree.order.into_iter().filter(has_hosts).map(|switch| sums[switch.index()]).max()
    };
    network.switches().filter(has_hosts).filter_map(from).max().unwrap_or_default()
}
