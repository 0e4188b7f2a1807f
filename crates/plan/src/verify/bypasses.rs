//! Fails each link and each switch, and follows every packet that its neighbours then repair.
//!
//! A switch that is not next to the failure forwards as before. So it is enough that each packet for the failed link
//! reaches a switch nearer to its destination, whose own path does not need what has failed.

use rayon::prelude::*;
use rustc_hash::FxHashSet;
use treegate_model::network::{Bypass, Bypasses, LinkId, Network, NodeId};
use treegate_wire::bypass::Avoided;

use crate::Fault;

pub fn faults(network: &Network, bypasses: &Bypasses) -> Vec<Fault> {
    let switches: Vec<NodeId> = network.switches().collect();
    let faults = switches.into_par_iter().flat_map_iter(|switch| {
        let paths = network.paths_from(switch);
        // Destinations with the same first two links fare alike.
        let starts = paths.first_links().into_iter().zip(paths.second_links());
        let mut starts: Vec<_> = starts.filter_map(|(first, second)| Some((first?, second))).collect();
        starts.extend(network.trunks(switch).map(|link| (link, None)));
        starts.sort_unstable();
        starts.dedup();
        starts.into_iter().filter_map(move |(first, second)| {
            Some(Fault::of_port(network, first, check(network, bypasses, first, second).err()?))
        })
    });
    faults.collect()
}

/// For packets that should take `first` and then `second`.
fn check(
    network: &Network,
    bypasses: &Bypasses,
    first: LinkId,
    second: Option<LinkId>,
) -> Result<(), String> {
    if !network.can_monitor(first) {
        return Ok(());
    }
    let (start, next) = (network.link(first).from, network.link(first).to);
    let after = second.map(|link| network.link(link).to);
    let is_the_cable = |link: LinkId| link == first || link == first.reverse();
    let is_at_next = |link: LinkId| network.link(link).from == next || network.link(link).to == next;

    let Some(bypass) = bypasses.round(network, first, second) else {
        return match is_connected(network, start, next, is_the_cable) {
            true => Err("it has no bypass, though another way leads to its far end".to_owned()),
            false => Ok(()),
        };
    };
    let way = follow(network, bypasses, start, bypass)?;
    let end = way.last().map(|&link| network.link(link).to);
    if way.iter().any(|&link| is_the_cable(link)) {
        return Err("its bypass needs the link itself".to_owned());
    }
    match bypass.avoided {
        Avoided::Switch if end == after && !way.iter().any(|&link| is_at_next(link)) => Ok(()),
        Avoided::Switch => Err(format!("its bypass does not lead past {}", network.name(next))),
        Avoided::Link if end != Some(next) => Err("its bypass does not lead to its far end".to_owned()),
        Avoided::Link => match after.filter(|_| second.is_some_and(|link| network.can_monitor(link))) {
            Some(after) if is_connected(network, start, after, is_at_next) => Err(format!(
                "no bypass leads past {} to {}, though there is a way",
                network.name(next),
                network.name(after)
            )),
            _ => Ok(()),
        },
    }
}

fn follow(
    network: &Network,
    bypasses: &Bypasses,
    start: NodeId,
    bypass: Bypass,
) -> Result<Vec<LinkId>, String> {
    let mut way = Vec::new();
    let mut at = start;
    while let &Some(link) = bypasses
        .at(at)
        .get(&bypass)
        .ok_or_else(|| format!("its bypass has no route at {}", network.name(at)))?
    {
        if way.len() + 1 >= u8::MAX.into() {
            return Err("its bypass is longer than a TTL lasts".to_owned());
        }
        way.push(link);
        at = network.link(link).to;
    }
    Ok(way)
}

/// Whether a bypass could lead from one switch to the other.
fn is_connected(network: &Network, from: NodeId, to: NodeId, has_failed: impl Fn(LinkId) -> bool) -> bool {
    let mut reached = FxHashSet::from_iter([from]);
    let mut frontier = vec![from];
    for _ in 1..u8::MAX {
        let links = frontier.iter().flat_map(|&switch| network.neighbours(switch));
        let usable = links.filter(|&&(link, _)| !has_failed(link) && network.can_monitor(link));
        frontier = usable.map(|&(_, peer)| peer).filter(|&peer| reached.insert(peer)).collect();
    }
    // With other costs than 1, the cheapest way may be too long where the shortest is not.
    reached.contains(&to) && !(network.is_weighted() && network.switches().len() >= u8::MAX.into())
}
