//! Which trees a stream may take. Each is worked out when it is first asked for.

use std::sync::OnceLock;

use super::route::{Margins, Route};
use super::{Objective, Problem, Stream};
use crate::network::{Link, LinkId, Nanos, Network, NodeId};

const MOST_DETOURS: usize = 6;
/// The golden ratio in 64 bits. Multiplying by it scatters numbers into the high bits.
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The candidate routes of all streams.
pub struct Routing<'a> {
    pub network: &'a Network,
    pub problem: &'a Problem,
    /// Those that scheduled streams may use, from the top down.
    pub queues: Vec<u8>,
    margins: Margins,
    /// Whether streams take the underlay's paths, where those keep their bounds.
    follows_underlay: bool,
    usual: Vec<OnceLock<Result<Vec<Route>, String>>>,
    detours: Vec<OnceLock<Vec<Route>>>,
}

impl<'a> Routing<'a> {
    pub fn new(network: &'a Network, problem: &'a Problem) -> Self {
        let margins = Margins::new(network, problem);
        let streams = problem.streams.len();
        let usual = vec![OnceLock::new(); streams];
        let detours = vec![OnceLock::new(); streams];
        let follows_underlay = problem.objective != Objective::Latency || is_underlay_fastest(network);
        Self { network, problem, queues: problem.usable_queues(), margins, follows_underlay, usual, detours }
    }

    pub fn along(&self, stream: &Stream, links: &[LinkId]) -> Route {
        self.margins.route(self.network, stream, links)
    }

    /// A route for each copy, or the reason to reject the stream even on an empty network.
    pub fn usual(&self, index: usize) -> Result<&[Route], &str> {
        let routes = self.usual[index].get_or_init(|| {
            let stream = &self.problem.streams[index];
            self.choose(stream).and_then(|routes| check_release(stream, &routes).map(|()| routes))
        });
        routes.as_deref().map_err(String::as_str)
    }

    /// The usual routes, of which a stream that must be rejected has none.
    pub fn routes(&self, index: usize) -> &[Route] {
        self.usual(index).unwrap_or_default()
    }

    /// The ways to route a stream: the usual one, and then each detour.
    pub fn choices(&self, index: usize) -> impl Iterator<Item = &[Route]> {
        [self.routes(index)].into_iter().chain(self.detours(index).chunks(1))
    }

    /// Other routes, fastest first: each avoids one link of the usual one.
    pub fn detours(&self, index: usize) -> &[Route] {
        self.detours[index].get_or_init(|| {
            let stream = &self.problem.streams[index];
            let (Ok([usual]), []) = (self.usual(index), &stream.trees[..]) else { return Vec::new() };
            let trees = usual.hops.iter().filter_map(|hop| self.fastest(stream, Some(hop.link)).ok());
            let mut routes: Vec<Route> =
                trees.filter_map(|links| self.checked(stream, &links).ok()).collect();
            routes.sort_by_cached_key(|route| (route.latency, route.links()));
            routes.dedup_by_key(|route| route.links());
            routes.truncate(MOST_DETOURS);
            routes
        })
    }

    /// A tree for each copy, whatever its times are.
    pub fn trees(&self, stream: &Stream) -> Result<Vec<Vec<LinkId>>, String> {
        if !stream.trees.is_empty() {
            return Ok(stream.trees.clone());
        }
        if stream.copies > 1 {
            let trees = self.network.disjoint_trees(stream.talker, &stream.listeners)?;
            (stream.check_trees(self.network, &[&trees[0], &trees[1]]))
                .map_err(|cause| format!("the topology has no disjoint paths for it: {cause}"))?;
            return Ok(trees.into());
        }
        Ok(vec![self.underlay(stream).or_else(|_| self.fastest(stream, None))?])
    }

    fn choose(&self, stream: &Stream) -> Result<Vec<Route>, String> {
        let all = |trees: &[Vec<LinkId>]| trees.iter().map(|links| self.checked(stream, links)).collect();
        if !stream.trees.is_empty() || stream.copies > 1 {
            return all(&self.trees(stream)?);
        }
        let links = self.follows_underlay.then(|| self.underlay(stream).ok()).flatten();
        let route = links.and_then(|links| self.checked(stream, &links).ok());
        Ok(vec![route.map_or_else(|| self.checked(stream, &self.fastest(stream, None)?), Ok)?])
    }

    /// The route, if the stream can keep its bounds there with the network to itself.
    fn checked(&self, stream: &Stream, links: &[LinkId]) -> Result<Route, String> {
        let route = self.along(stream, links);
        let slowest = route.hops.iter().map(|hop| hop.length).max().unwrap_or_default();
        let burst = slowest * (stream.frames as i64 - 1);
        let latency = if stream.is_message { burst + route.latency } else { route.latency };
        let too_slow = |needed: Nanos, key: &str, bound: Nanos| {
            format!("it needs at least {needed} even on an empty network, and its {key} is {bound}")
        };
        if latency > stream.max_latency {
            return Err(too_slow(latency, "max_latency", stream.max_latency));
        }
        let arrival = stream.release.0 + burst + route.latency;
        if arrival > stream.deadline {
            let mut reason = too_slow(arrival, "deadline", stream.deadline);
            if stream.has_default_deadline {
                reason += &format!(" by default; `deadline: {arrival}` would fit");
            }
            return Err(reason);
        }
        let last_hops = route.hops.iter().filter(|hop| hop.delivery.is_some());
        let least_jitter = last_hops.map(|hop| hop.spread).max().unwrap_or_default();
        if let Some(most) = stream.max_jitter.filter(|&most| least_jitter > most) {
            return Err(format!(
                "its sizes and the clock error leave a jitter of {least_jitter}, and its max_jitter is {most}"
            ));
        }
        for hop in &route.hops {
            let needed = hop.span() * stream.frames as i64;
            if needed > stream.period {
                let link = self.network.describe(hop.link);
                let period = stream.period;
                return Err(format!("it needs {link} for {needed}, and its period is {period}"));
            }
        }
        Ok(route)
    }

    /// The paths that all other traffic takes.
    fn underlay(&self, stream: &Stream) -> Result<Vec<LinkId>, String> {
        let network = self.network;
        let paths = network.paths_from(network.switch_of(stream.talker)?);
        let link_into = |node: NodeId| match network.is_switch(node) {
            true if node == paths.order[0] => network.uplink(stream.talker),
            true => paths.link_into(node),
            false => network.uplink(node).map(LinkId::reverse),
        };
        network.tree(stream.talker, &stream.listeners, link_into)
    }

    pub fn fastest(&self, stream: &Stream, avoided: Option<LinkId>) -> Result<Vec<LinkId>, String> {
        let network = self.network;
        let processing =
            |link: &Link| network.is_switch(link.to).then(|| network.switch(link.to).max_processing);
        // A few arbitrary nanoseconds on each link spread detours over the paths that are equally fast.
        let seed = avoided.map_or(0, |link| (link.index() as u64) << 32 | stream.talker.index() as u64);
        let noise = |id: LinkId| (seed.wrapping_mul(MIXER) ^ id.index() as u64).wrapping_mul(MIXER) >> 60;
        let delay = |id: LinkId| {
            let link = network.link(id);
            (Some(id) != avoided).then(|| {
                link.crossing(stream.size)
                    + processing(link).unwrap_or_default()
                    + Nanos(avoided.map_or(0, |_| noise(id) as i64))
            })
        };
        network.fastest_tree(stream.talker, &stream.listeners, delay)
    }
}

/// So it is where all links between switches are alike, and no host has a choice.
fn is_underlay_fastest(network: &Network) -> bool {
    let trunks = network.links().filter(|&link| network.is_trunk(link)).map(|link| network.link(link));
    let mut kinds =
        trunks.map(|link| (link.rate, link.propagation, link.cost, network.switch(link.to).max_processing));
    kinds.next().is_none_or(|first| kinds.all(|kind| kind == first))
        && network.hosts().all(|host| network.outgoing(host).len() <= 1)
}

/// The frames that leave the talker by one link do so one after the other.
fn check_release(stream: &Stream, routes: &[Route]) -> Result<(), String> {
    let first_hops = || routes.iter().flat_map(|route| &route.hops).filter(|hop| hop.parent.is_none());
    let frames = |link: LinkId| first_hops().filter(|hop| hop.link == link).count() * stream.frames;
    let needed = first_hops().map(|hop| hop.length * (frames(hop.link) as i64 - 1)).max().unwrap_or_default();
    match stream.release.1 - stream.release.0 {
        window if window < needed => {
            Err(format!("its frames need a release window of {needed}, and it has {window}"))
        }
        _ => Ok(()),
    }
}
