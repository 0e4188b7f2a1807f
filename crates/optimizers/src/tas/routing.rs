//! Which trees a stream may take. Each is worked out when it is first asked for.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use treegate_model::network::{Link, LinkId, Nanos, Network, NodeId, Rate};

use super::route::{Margins, Route};
use super::{GclEntry, Objective, Problem, Shaper, Stream};
use crate::tas::{ByStream, StreamId};

const MOST_DETOURS: usize = 6;
/// The golden ratio in 64 bits. Multiplying by it scatters numbers into the high bits.
const MIXER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The candidate routes of all streams.
pub struct Routing<'a> {
    pub network: &'a Network,
    pub problem: &'a Problem,
    /// Those that scheduled streams may use, from the top down.
    pub queues: Vec<u8>,
    /// Set where a running schedule may change on a few ports only.
    pub scope: Option<Scope<'a>>,
    margins: Margins,
    /// Whether streams take the underlay's paths, where those keep their bounds.
    follows_underlay: bool,
    usual: ByStream<OnceLock<Result<Vec<Route>, String>>>,
    detours: ByStream<OnceLock<Vec<Route>>>,
}

/// The ports of a running schedule that a small change touches. No others are booked, so they cost
/// nothing however many frames the cycle has, and no stream may take a detour over them.
pub struct Scope<'a> {
    pub links: BTreeSet<LinkId>,
    /// The running gate control lists, which stay on the other ports.
    pub gcls: &'a BTreeMap<LinkId, Vec<GclEntry>>,
}

impl<'a> Routing<'a> {
    pub fn new(network: &'a Network, problem: &'a Problem) -> Self {
        let margins = Margins::new(network, problem);
        let streams = problem.streams.len();
        let usual = vec![OnceLock::new(); streams].into();
        let detours = vec![OnceLock::new(); streams].into();
        let follows_underlay = problem.objective != Objective::Latency || is_underlay_fastest(network);
        let queues = problem.usable_queues();
        Self { network, problem, queues, scope: None, margins, follows_underlay, usual, detours }
    }

    pub fn along(&self, stream: &Stream, links: &[LinkId]) -> Route {
        self.margins.route(self.network, stream, links)
    }

    /// A route for each copy, or the reason to reject the stream even on an empty network.
    pub fn usual(&self, index: StreamId) -> Result<&[Route], &str> {
        let routes = self.usual[index].get_or_init(|| {
            let stream = &self.problem.streams[index];
            self.choose(stream).and_then(|routes| check_release(stream, &routes).map(|()| routes))
        });
        routes.as_deref().map_err(String::as_str)
    }

    /// The usual routes, of which a stream that must be rejected has none.
    pub fn routes(&self, index: StreamId) -> &[Route] {
        self.usual(index).unwrap_or_default()
    }

    /// The ways to route a stream: the usual one, and then each detour.
    pub fn choices(&self, index: StreamId) -> impl Iterator<Item = &[Route]> {
        [self.routes(index)].into_iter().chain(self.detours(index).chunks(1))
    }

    /// Other routes, fastest first: each avoids one link of the usual one.
    pub fn detours(&self, index: StreamId) -> &[Route] {
        self.detours[index].get_or_init(|| {
            let stream = &self.problem.streams[index];
            let (Ok([usual]), [], None) = (self.usual(index), &stream.trees[..], &self.scope) else {
                return Vec::new();
            };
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
        let trees = if !stream.trees.is_empty() {
            stream.trees.clone()
        } else if stream.copies > 1 {
            self.disjoint(stream)?
        } else {
            vec![self.underlay(stream).or_else(|_| self.fastest(stream, None))?]
        };
        trees.iter().try_for_each(|links| stream.check_switches(self.network, links))?;
        trees.iter().try_for_each(|links| stream.check_links(self.network, links))?;
        Ok(trees)
    }

    fn disjoint(&self, stream: &Stream) -> Result<Vec<Vec<LinkId>>, String> {
        let trees = disjoint_trees(self.network, stream)?;
        let Err(cause) = trees.iter().try_for_each(|links| stream.check_links(self.network, links)) else {
            return Ok(trees);
        };
        let impassable = self.network.cables().filter(|&link| !stream.can_cross(self.network, link));
        disjoint_trees(&self.network.clone().cut(impassable), stream).map_err(|_| cause)
    }

    fn choose(&self, stream: &Stream) -> Result<Vec<Route>, String> {
        if !stream.trees.is_empty() || stream.copies > 1 {
            return self.trees(stream)?.iter().map(|links| self.checked(stream, links)).collect();
        }
        let links = self.follows_underlay.then(|| self.underlay(stream).ok()).flatten();
        if let Some(route) = links.and_then(|links| self.checked(stream, &links).ok()) {
            return Ok(vec![route]);
        }
        let mut best = self.along(stream, &self.fastest(stream, None)?);
        // The way that is fastest for one frame may have a link that is too slow for all of a period's.
        let mut slowest = self.slowest_rate(&best);
        while self.check(stream, &best).is_err()
            && let Ok(links) = self.fastest_over(stream, |_, link| link.rate > slowest, None)
        {
            let wider = self.along(stream, &links);
            slowest = self.slowest_rate(&wider);
            let is_quicker =
                burst_time(stream, &wider) + wider.latency < burst_time(stream, &best) + best.latency;
            if is_quicker || self.check(stream, &wider).is_ok() || self.check_load(stream, &best).is_err() {
                best = wider;
            }
        }
        self.check(stream, &best).map(|()| vec![best])
    }

    fn slowest_rate(&self, route: &Route) -> Rate {
        route.hops.iter().map(|hop| self.network.link(hop.link).rate).min().unwrap_or(Rate(u64::MAX))
    }

    /// The route, if the stream can keep its bounds there with the network to itself.
    fn checked(&self, stream: &Stream, links: &[LinkId]) -> Result<Route, String> {
        let route = self.along(stream, links);
        self.check(stream, &route).map(|()| route)
    }

    /// The deadline comes last, so that a reason names it only where nothing else is in the way.
    fn check(&self, stream: &Stream, route: &Route) -> Result<(), String> {
        let links = route.links();
        stream.check_switches(self.network, &links)?;
        stream.check_holding(self.network, &links)?;
        self.check_load(stream, route)?;
        let burst = burst_time(stream, route);
        let latency = if stream.is_message { burst + route.latency } else { route.latency };
        if latency > stream.max_latency {
            return Err(too_slow(
                stream,
                latency,
                &format!("max_latency is {}", stream.describe_max_latency()),
            ));
        }
        let last_hops = route.hops.iter().filter(|hop| hop.delivery.is_some());
        let least_jitter = last_hops.map(|hop| hop.spread).max().unwrap_or_default();
        if let Some(most) = stream.max_jitter.filter(|&most| least_jitter > most) {
            let causes =
                if stream.is_synchronized() { "its sizes" } else { "the wait for its windows, its sizes" };
            return Err(format!(
                "{causes} and the clock error leave a jitter of {least_jitter}, and its max_jitter is {most}"
            ));
        }
        let arrival = stream.release.0 + burst + route.latency;
        if arrival > stream.deadline {
            let origin = if stream.has_default_deadline { " by default" } else { "" };
            return Err(too_slow(stream, arrival, &format!("deadline is {}{origin}", stream.deadline)));
        }
        Ok(())
    }

    fn check_load(&self, stream: &Stream, route: &Route) -> Result<(), String> {
        for hop in &route.hops {
            let needed = hop.span() * stream.frames as i64;
            if needed > stream.period {
                let link = self.network.describe(hop.link);
                let period = stream.period;
                return Err(
                    match stream.traffic.period.rounded_down() == period && stream.is_synchronized() {
                        true => format!("it needs {link} for {needed}, and its period is {period}"),
                        false => {
                            format!("its {} windows in {period} need {link} for {needed}", stream.frames)
                        }
                    },
                );
            }
        }
        Ok(())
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
        let links = network.tree(stream.talker, &stream.listeners, link_into)?;
        stream.check_links(network, &links).map(|()| links)
    }

    /// Where only a link's `mtu` or `bridge` is in the way, the error names that link.
    pub fn fastest(&self, stream: &Stream, avoided: Option<LinkId>) -> Result<Vec<LinkId>, String> {
        self.fastest_over(stream, |id, _| Some(id) != avoided, avoided).map_err(|no_path| {
            let cause = if avoided.is_none() { self.underlay(stream).err() } else { None };
            cause.unwrap_or(no_path)
        })
    }

    /// A few arbitrary nanoseconds on each link, which depend on `noise`, spread detours over the paths that are
    /// equally fast.
    fn fastest_over(
        &self,
        stream: &Stream,
        is_allowed: impl Fn(LinkId, &Link) -> bool,
        noise: Option<LinkId>,
    ) -> Result<Vec<LinkId>, String> {
        let network = self.network;
        network.fastest_tree(stream.talker, &stream.listeners, |before, id| {
            let link = network.link(id);
            if !is_allowed(id, link) || !stream.can_cross(network, id) {
                return None;
            }
            let mut delay = link.crossing(stream.size);
            if network.is_switch(link.to) {
                delay += self.margins.longest_processing(network.switch(link.to));
            }
            if let Some(before) = before {
                // A switch that cuts through has not waited for the last bit, which the link before has counted.
                delay +=
                    network.reception(before, id, stream.size) - network.link(before).crossing(stream.size);
            }
            if let Some(noise) = noise {
                let seed = (noise.index() as u64) << 32 | stream.talker.index() as u64;
                delay +=
                    Nanos(((seed.wrapping_mul(MIXER) ^ id.index() as u64).wrapping_mul(MIXER) >> 60) as i64);
            }
            Some(delay)
        })
    }
}

fn disjoint_trees(network: &Network, stream: &Stream) -> Result<Vec<Vec<LinkId>>, String> {
    let trees = match stream.has_frer {
        true => member_trees(network, stream)?,
        false => network.disjoint_trees(stream.talker, &stream.listeners)?,
    };
    let form = stream.check_form_of_trees(network, &[&trees[0], &trees[1]]);
    form.map_err(|cause| format!("the topology has no disjoint paths for it: {cause}"))?;
    Ok(trees.into())
}

/// They share each host's first link. The slower comes first, because a schedule starts the second one later.
fn member_trees(network: &Network, stream: &Stream) -> Result<[Vec<LinkId>; 2], String> {
    let hosts = stream.listeners.iter().chain([&stream.talker]);
    let other_links = hosts.flat_map(|&host| {
        network.outgoing(host).iter().copied().filter(move |&link| network.uplink(host) != Some(link))
    });
    let other_links: Vec<LinkId> = other_links.collect();
    let mut trees = match other_links[..] {
        [] => network.disjoint_trees(stream.talker, &stream.listeners)?,
        _ => network.clone().cut(other_links).disjoint_trees(stream.talker, &stream.listeners)?,
    };
    trees.sort_by_cached_key(|tree| {
        let crossings = |listener| network.branch(tree, listener).into_iter().map(|link| network.link(link));
        let time = |&listener| crossings(listener).map(|link| link.crossing(stream.size)).sum::<Nanos>();
        Reverse(stream.listeners.iter().map(time).max())
    });
    Ok(trees)
}

/// From the first of a period's frames to the last, if they follow each other as closely as they can.
fn burst_time(stream: &Stream, route: &Route) -> Nanos {
    let slowest = route.hops.iter().map(|hop| hop.length).max().unwrap_or_default();
    slowest * (stream.frames_a_part() as i64 - 1)
}

/// The reason claims no more than was searched. Only for one listener and one copy is that every path.
fn too_slow(stream: &Stream, needed: Nanos, limit: &str) -> String {
    let ways = if !stream.trees.is_empty() {
        "on its pinned paths "
    } else if stream.copies > 1 {
        "on the disjoint paths that were found "
    } else if stream.listeners.len() > 1 {
        "on the fastest tree that was found "
    } else {
        ""
    };
    // On an empty network, a stream with `shaper: auto` might be shaped instead.
    let condition =
        if stream.shaper == Shaper::Auto { "even if it never waits" } else { "even on an empty network" };
    if !stream.is_synchronized() {
        return format!(
            "{ways}it needs {needed}, of which it can wait {} for a window, and its {limit}",
            stream.window_wait
        );
    }
    format!("{ways}it needs at least {needed} {condition}, and its {limit}")
}

/// So it is where all links between switches are alike, and no host has a choice.
fn is_underlay_fastest(network: &Network) -> bool {
    let trunks = network.links().filter(|&link| network.is_trunk(link)).map(|link| network.link(link));
    let mut kinds = trunks.map(|link| {
        let switch = network.switch(link.to);
        (
            link.rate,
            link.propagation,
            link.cost,
            switch.min_processing,
            switch.max_processing,
            switch.cut_through,
        )
    });
    kinds.next().is_none_or(|first| kinds.all(|kind| kind == first))
        && network.hosts().all(|host| network.outgoing(host).len() <= 1)
}

/// The frames that leave the talker by one link do so one after the other.
fn check_release(stream: &Stream, routes: &[Route]) -> Result<(), String> {
    let first_hops = || routes.iter().flat_map(|route| &route.hops).filter(|hop| hop.parent.is_none());
    let frames = |link: LinkId| first_hops().filter(|hop| hop.link == link).count() * stream.frames_a_part();
    let needed = first_hops().map(|hop| hop.length * (frames(hop.link) as i64 - 1)).max().unwrap_or_default();
    match stream.release.1 - stream.release.0 {
        window if window < needed => {
            Err(format!("its frames need a release window of {needed}, and it has {window}"))
        }
        _ => Ok(()),
    }
}
