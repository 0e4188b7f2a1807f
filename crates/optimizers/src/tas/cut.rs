//! Proofs that no routing can carry all streams.
//!
//! Every stream from a set of switches to a listener outside it crosses one of the links that leave the
//! set. If those streams need more time than the links have, some must be left out. The search for such a
//! cut is a heuristic; what it finds is checked exactly.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rayon::prelude::*;
use treegate_model::network::{LinkId, Nanos, Network, NodeId};

use super::route::Margins;
use super::{Problem, Stream, gcd};
use crate::tas::StreamId;

/// How many of the fullest links a cut is grown from.
const MOST_SEEDS: usize = 16;
/// The estimate leaves out margins and deadlines, so cuts from this load on get the exact check.
const PROMISING: f64 = 0.5;

/// Links that cannot carry the streams which must cross them.
#[derive(Clone, Debug)]
pub struct Cut {
    pub links: Vec<LinkId>,
    /// Those streams, in order.
    pub streams: Vec<StreamId>,
    /// The time that they need, over the time that the links have for them. It is above 1.
    pub load: f64,
    /// No schedule leaves out fewer of them.
    pub least_rejected: usize,
}

impl Cut {
    /// Overloaded cuts for `streams`, the worst first. `loads` has each link's in a schedule, to start from.
    pub fn find(network: &Network, problem: &Problem, streams: &[StreamId], loads: &[f64]) -> Vec<Self> {
        let demands = Demands::new(network, problem, streams);
        let mut fullest: Vec<LinkId> = network.links().filter(|&link| network.is_trunk(link)).collect();
        fullest.sort_by(|a, b| loads[b.index()].total_cmp(&loads[a.index()]));
        fullest.truncate(MOST_SEEDS);
        let seeds = fullest.into_par_iter().flat_map_iter(|link| [(link, true), (link, false)]);
        let mut sides: Vec<Vec<bool>> =
            seeds.filter_map(|(link, is_forward)| demands.grow(link, is_forward, loads)).collect();
        sides.sort();
        sides.dedup();
        let mut cuts: Vec<Self> = sides.iter().filter_map(|is_inside| demands.check(is_inside)).collect();
        cuts.sort_by(|a, b| b.least_rejected.cmp(&a.least_rejected).then(b.load.total_cmp(&a.load)));
        cuts
    }

    /// The load, rounded up so that it reads as more than 100%.
    pub fn percent(&self) -> String {
        format!("{:.1}%", (1000.0 * self.load - 1e-9).ceil().max(1001.0) / 10.0)
    }

    pub fn describe(&self, network: &Network) -> String {
        self.links.iter().map(|&link| network.describe(link)).collect::<Vec<_>>().join(", ")
    }
}

/// A stream, by its switches. A host with several links has no one switch, and is left out.
struct Demand {
    index: StreamId,
    source: NodeId,
    sinks: Vec<NodeId>,
    bits_a_second: f64,
}

/// The streams' rates between switches, to be held against the capacity of cuts.
struct Demands<'a> {
    network: &'a Network,
    problem: &'a Problem,
    margins: Margins,
    all: Vec<Demand>,
    /// By switch: the demands that begin or end there.
    of_switch: Vec<Vec<usize>>,
}

/// A set of switches, with an estimate of the load on the links that leave it.
struct Side<'a> {
    demands: &'a Demands<'a>,
    is_inside: Vec<bool>,
    needed: f64,
    capacity: f64,
}

impl Demand {
    fn crosses(&self, is_inside: &[bool]) -> bool {
        is_inside[self.source.index()] && self.sinks.iter().any(|sink| !is_inside[sink.index()])
    }
}

impl<'a> Demands<'a> {
    fn new(network: &'a Network, problem: &'a Problem, streams: &[StreamId]) -> Self {
        let only_switch = |host: NodeId| match network.outgoing(host) {
            [link] => Some(network.link(*link).to).filter(|&node| network.is_switch(node)),
            _ => None,
        };
        let mut all = Vec::new();
        let mut of_switch = vec![Vec::new(); network.switches().len()];
        for &index in streams {
            let stream = &problem.streams[index];
            let Some(source) = only_switch(stream.talker) else { continue };
            let mut sinks: Vec<NodeId> =
                stream.listeners.iter().filter_map(|&host| only_switch(host)).collect();
            sinks.retain(|&sink| sink != source);
            sinks.sort();
            sinks.dedup();
            for switch in sinks.iter().chain([&source]) {
                of_switch[switch.index()].push(all.len());
            }
            let bits = 8.0 * f64::from(stream.size.0) * (stream.frames * stream.copies) as f64;
            all.push(Demand { index, source, sinks, bits_a_second: bits * 1e9 / stream.period.0 as f64 });
        }
        Self { network, problem, margins: Margins::new(network, problem), all, of_switch }
    }

    /// Grows a side from one end of `seed`, always over the emptiest link, so that full ones remain in the
    /// cut. From the best side on the way, single switches move while that raises the load.
    fn grow(&self, seed: LinkId, is_forward: bool, loads: &[f64]) -> Option<Vec<bool>> {
        let network = self.network;
        let ends = network.link(seed);
        let (root, barred) = if is_forward { (ends.from, ends.to) } else { (ends.to, ends.from) };
        let is_inside = vec![!is_forward; network.switches().len()];
        let mut side = Side { demands: self, is_inside, needed: 0.0, capacity: 0.0 };
        let mut frontier = BinaryHeap::from([(Reverse(0), root)]);
        let mut order = Vec::new();
        let mut best_load = 0.0;
        let mut best_size = 0;
        while let Some((_, switch)) = frontier.pop() {
            if switch == barred || side.is_inside[switch.index()] == is_forward {
                continue;
            }
            side.flip(switch);
            order.push(switch);
            if side.load() > best_load {
                best_load = side.load();
                best_size = order.len();
            }
            for link in self.trunks(switch) {
                let load = loads[if is_forward { link } else { link.reverse() }.index()];
                frontier.push((Reverse((load * 1e6) as u64), network.link(link).to));
            }
        }
        for &switch in &order[best_size..] {
            side.flip(switch);
        }
        side.climb();
        (side.load() > PROMISING).then_some(side.is_inside)
    }

    fn trunks(&self, switch: NodeId) -> impl Iterator<Item = LinkId> {
        self.network.outgoing(switch).iter().copied().filter(|&link| self.network.is_trunk(link))
    }

    /// Times count in proportion to their link's rate, so that links of several rates can be added up.
    fn check(&self, is_inside: &[bool]) -> Option<Cut> {
        let network = self.network;
        let cycle = self.problem.cycle();
        let margins = self.margins;
        let inside = network.switches().filter(|switch| is_inside[switch.index()]);
        let leaving = inside.flat_map(|switch| self.trunks(switch));
        let links: Vec<LinkId> = leaving.filter(|&link| !is_inside[network.link(link).to.index()]).collect();
        let crossing = self.all.iter().filter(|demand| demand.crosses(is_inside));
        let indices: Vec<StreamId> = crossing.map(|demand| demand.index).collect();
        let streams: Vec<&Stream> = indices.iter().map(|&index| &self.problem.streams[index]).collect();
        let weighted = |link: LinkId, time: Nanos| i128::from(time.0) * i128::from(network.link(link).rate.0);

        let mut needs = Vec::new();
        for stream in &streams {
            let on_link = |&link: &LinkId| weighted(link, margins.length(network.link(link), stream.size));
            let frames = (stream.frames * stream.copies) as i128 * i128::from(cycle.0 / stream.period.0);
            needs.push(links.iter().map(on_link).min()? * frames);
        }
        let usable = |&link: &LinkId| weighted(link, usable_time(network, &margins, cycle, link, &streams));
        let capacity: i128 = links.iter().map(usable).sum();
        let mut needed: i128 = needs.iter().sum();
        let load = needed as f64 / capacity as f64;

        needs.sort_unstable();
        let mut least_rejected = 0;
        while needed > capacity {
            needed -= needs.pop()?;
            least_rejected += 1;
        }
        (least_rejected > 0 && capacity > 0).then_some(Cut { links, streams: indices, load, least_rejected })
    }
}

impl Side<'_> {
    fn load(&self) -> f64 {
        if self.capacity > 0.0 { self.needed / self.capacity } else { 0.0 }
    }

    /// Moves a switch to the other side.
    fn flip(&mut self, switch: NodeId) {
        self.count(switch, -1.0);
        self.is_inside[switch.index()] ^= true;
        self.count(switch, 1.0);
    }

    fn count(&mut self, switch: NodeId, sign: f64) {
        let demands = self.demands;
        for demand in demands.of_switch[switch.index()].iter().map(|&demand| &demands.all[demand]) {
            if demand.crosses(&self.is_inside) {
                self.needed += sign * demand.bits_a_second;
            }
        }
        for link in demands.trunks(switch).map(|link| demands.network.link(link)) {
            if self.is_inside[link.from.index()] != self.is_inside[link.to.index()] {
                self.capacity += sign * link.rate.0 as f64;
            }
        }
    }

    fn climb(&mut self) {
        loop {
            let start = self.load();
            for switch in self.demands.network.switches() {
                let before = self.load();
                self.flip(switch);
                if self.load() <= before + 1e-9 {
                    self.flip(switch);
                }
            }
            if self.load() <= start + 1e-9 {
                return;
            }
        }
    }
}

/// A link between switches is idle until the first frame can reach it, and from when the last could no
/// longer meet its deadline. Only whole frames count of the time between.
fn usable_time(network: &Network, margins: &Margins, cycle: Nanos, id: LinkId, streams: &[&Stream]) -> Nanos {
    let link = network.link(id);
    // The least time from the start on one link to that on any next one.
    let hop = |from: LinkId, stream: &Stream| {
        let switch = network.link(from).to;
        let receptions = network.outgoing(switch).iter().map(|&to| network.reception(from, to, stream.size));
        receptions.min().unwrap_or_default() + network.switch(switch).min_processing
    };
    let mut opens = Nanos::NEVER;
    let mut closes = Nanos::ZERO;
    let mut unit = 0;
    for stream in streams {
        let length = margins.length(link, stream.size);
        let first_hop = network.uplink(stream.talker).map_or(Nanos::ZERO, |uplink| hop(uplink, stream));
        let downlinks = stream.listeners.iter().flat_map(|&listener| network.outgoing(listener));
        let last_hop = downlinks.map(|link| network.link(link.reverse()).crossing(stream.size)).min();
        let last_start = stream.deadline - hop(id, stream) - last_hop.unwrap_or_default();
        opens = opens.min(stream.release.0 + first_hop);
        closes = closes.max(cycle + stream.part().start_of(-1) + last_start + length);
        unit = gcd(unit, length.0);
    }
    let time = (closes - opens).clamp(Nanos::ZERO, cycle);
    Nanos(time.0 - time.0 % unit.max(1))
}
