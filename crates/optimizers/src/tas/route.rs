//! A frame's times along a tree (the ERS paper's Equations 1, 2 and 8 to 12).
//!
//! The three models differ only here, in the margins that they put around a transmission.

use rustc_hash::FxHashMap;
use treegate_model::network::{Bytes, Link, LinkId, Nanos, Network, NodeId, Switch};

use super::{Model, Problem, Stream};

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
    /// On the way into a listener, the time from the latest start to the latest arrival. It includes the stream's
    /// `window_wait`, which comes before the offset but counts towards the latency all the same.
    pub delivery: Option<Nanos>,
    /// There, how much sooner than that the frame can arrive after its start, for its size and the clocks.
    pub spread: Nanos,
}

impl Hop {
    /// How long a frame that is not held reserves the port.
    pub fn span(&self) -> Nanos {
        self.latest - self.earliest + self.length
    }
}

/// A stream's tree from its talker to its listeners, with the times of each hop.
#[derive(Clone, Debug)]
pub struct Route {
    /// Parents first.
    pub hops: Vec<Hop>,
    /// The worst latency to any listener, if no gate holds the frame.
    pub latency: Nanos,
    /// Whether the last gate before each listener must hold the frame, to keep the stream's `max_jitter`.
    pub is_dejittered: bool,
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
        let mut earliest = hop.earliest;
        let mut latest = hop.latest;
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

    /// The most by which the latencies of frames with these holds can differ at one listener.
    pub fn jitter<'h>(&self, rows: impl Iterator<Item = &'h [Option<Nanos>]> + Clone) -> Nanos {
        let last_hops = self.hops.iter().enumerate().filter(|(_, hop)| hop.delivery.is_some());
        let jitters = last_hops.filter_map(|(index, hop)| {
            let visits = rows.clone().map(|holds| self.visit(index, holds));
            let latest = visits.clone().map(|visit| visit.latest).max()?;
            Some(latest - visits.map(|visit| visit.earliest).min()? + hop.spread)
        });
        jitters.max().unwrap_or_default()
    }

    /// Adds the holds that a route needs which `is_dejittered`.
    pub fn dejitter(&self, holds: &mut Holds) {
        holds.resize(self.hops.len(), None);
        for (index, _) in self.hops.iter().enumerate().filter(|(_, hop)| hop.delivery.is_some()) {
            holds[index] = Some(self.visit(index, holds).latest);
        }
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

    /// How long a frame reserves a switch's port, apart from any jitter.
    pub fn length(&self, link: &Link, size: Bytes) -> Nanos {
        link.rate.transmission(size).max(self.race_gap) + self.clock_error
    }

    /// What a frame's latest times allow for it.
    pub fn longest_processing(&self, switch: &Switch) -> Nanos {
        if self.model == Model::Ers { switch.max_processing } else { switch.min_processing }
    }

    /// `links` is a tree from the stream's talker, parents first. The smallest frame is the earliest,
    /// and the largest the latest. TS and NRS leave the processing jitter out of the times.
    pub fn route(&self, network: &Network, stream: &Stream, links: &[LinkId]) -> Route {
        let mut hops: Vec<Hop> = Vec::with_capacity(links.len());
        // For each node, the hop into it, and the processing jitter that has built up before that.
        let mut into: FxHashMap<NodeId, (usize, Nanos)> = FxHashMap::default();
        let mut own_jitter = Nanos::ZERO;
        for &id in links {
            let link = network.link(id);
            let shortest = link.rate.transmission(stream.min_size);
            let longest = link.rate.transmission(stream.size);
            // A talker's frames share one clock, so they need no margin but for a software gate.
            let mut hop = Hop {
                link: id,
                parent: None,
                earliest: Nanos::ZERO,
                latest: Nanos::ZERO,
                length: longest + network.talker_margin(link, self.clock_error),
                lead: Nanos::ZERO,
                delivery: (!network.is_switch(link.to))
                    .then(|| link.crossing(stream.size) + self.clock_error + stream.window_wait),
                spread: longest - shortest + self.clock_error * 2 + stream.window_wait,
            };
            let mut jitter = Nanos::ZERO;
            if let Some(&(parent, earlier_jitter)) = into.get(&link.from) {
                let before = &hops[parent];
                let switch = network.switch(link.from);
                let processing = self.longest_processing(switch);
                hop.parent = Some(parent);
                hop.earliest = before.earliest
                    + network.reception(before.link, id, stream.min_size)
                    + switch.min_processing;
                hop.latest = before.latest + network.reception(before.link, id, stream.size) + processing;
                hop.length = self.length(link, stream.size);
                hop.lead = (self.clock_error - shortest + Nanos(1)).max(Nanos::ZERO);
                jitter = earlier_jitter + switch.max_processing - switch.min_processing;
            }
            own_jitter = own_jitter.max(jitter);
            into.insert(link.to, (hops.len(), jitter));
            hops.push(hop);
        }
        if self.model == Model::Nrs {
            widen(&mut hops, self.worst_jitter.max(own_jitter));
        }
        let mut route = Route { hops, latency: Nanos::ZERO, is_dejittered: false };
        route.latency = route.latency_with(&vec![None; links.len()]);
        if stream.max_jitter.is_some_and(|most| route.jitter(std::iter::once(&[][..])) > most) {
            route.is_dejittered = true;
            // Room is looked for as if no gate held the frame, so the lead becomes part of its times.
            for hop in route.hops.iter_mut().filter(|hop| hop.delivery.is_some()) {
                hop.earliest = hop.earliest - std::mem::take(&mut hop.lead);
            }
        }
        route
    }
}

/// NRS puts one fixed gap in the place of each frame's own jitter.
fn widen(hops: &mut [Hop], gap: Nanos) {
    for hop in hops.iter_mut().filter(|hop| hop.parent.is_some()) {
        hop.length += gap;
        hop.spread += gap;
        hop.delivery = hop.delivery.map(|delivery| delivery + gap);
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
