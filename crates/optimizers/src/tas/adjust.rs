//! A quick change to a running schedule: some streams have come, or some have gone.
//!
//! A whole plan books every frame of the cycle on every port, and one slow stream can make those millions.
//! This books only the ports that the change touches. It gives up where a whole plan might do better.

use std::collections::{BTreeMap, BTreeSet};

use treegate_model::network::{LinkId, Network};

use super::routing::{Routing, Scope};
use super::search::Means;
use super::{Problem, Solution, given_way, keep, placeable, search, shaping, solution};
use crate::effort::Effort;

/// `running` must hold for the streams that it carries. `freed` has the links of those that have gone.
/// `None` unless all streams are then carried, and none has moved.
pub fn adjust(
    network: &Network,
    problem: &Problem,
    running: &Solution,
    freed: &[LinkId],
    effort: Effort,
) -> Option<Solution> {
    // A rejected stream gets another try, which may take any route.
    if problem.cycle() != running.cycle || !running.rejected.is_empty() {
        return None;
    }
    let mut routing = Routing::new(network, problem);
    let links = touched_links(&routing, running, freed);
    routing.scope = Some(Scope { links, gcls: &running.ports });

    let earlier = running.to_earlier();
    let old_routes = keep::routes(&routing, &earlier.streams);
    let (kept, moved) = keep::book(&routing, &earlier.streams, &old_routes);
    if !moved.is_empty() {
        return None;
    }
    let search = search::admit(kept.clone(), &placeable(&kept, &earlier), Means::Any, effort);
    if search.rejected() > 0 {
        return None;
    }
    let admitted = shaping::admit(search.finish(), &kept, &earlier, true, effort);
    let no_reasons = BTreeMap::new();
    // A running stream that has moved may now be on a port that was never booked.
    if !admitted.left_out().is_empty() || !given_way(&admitted, &kept, &earlier, &no_reasons).is_empty() {
        return None;
    }
    if earlier.shaped.keys().any(|index| !admitted.shaped.contains_key(index)) {
        return None;
    }
    Some(solution(admitted, no_reasons, Vec::new(), None))
}

/// The ports on which a gate control list may change.
fn touched_links(routing: &Routing, running: &Solution, freed: &[LinkId]) -> BTreeSet<LinkId> {
    let network = routing.network;
    let mut links = BTreeSet::from_iter(freed.iter().copied());
    let mut senders: Vec<_> = freed.iter().map(|&link| network.link(link).from).collect();
    for (index, stream) in
        routing.problem.streams.iter_enumerated().filter(|&(index, _)| !running.carries(index))
    {
        senders.push(stream.talker);
        if stream.shaper.may_be_scheduled() {
            links.extend(routing.routes(index).iter().flat_map(|route| route.links()));
        }
    }
    // With its first shaped stream a talker gets gates on all its ports, and with its last it loses them.
    for talker in senders.into_iter().filter(|&node| !network.is_switch(node)) {
        links.extend(network.outgoing(talker));
    }
    links
}

#[cfg(test)]
mod tests {
    use treegate_model::Config;

    use super::*;
    use crate::effort::Monitor;
    use crate::tas::{Algorithm, Earlier, Subset, solve};

    const CONFIG: &str = "
topology:
  switches: [s1, s2, s3]
  hosts: [a, b, c, d]
  links: [[s1, s2], [s2, s3], [a, s1], [b, s2], [c, s3], [d, s3]]
streams:
  - {name: f0, talker: a, listeners: [c], period: 500us, size: 900B}
  - {name: f1, talker: b, listeners: [a, d], period: 250us, size: {min: 200B, max: 400B}, max_jitter: 4us}
  - {name: f2, talker: c, listeners: [d], period: 4ms, size: 100B}
  - {name: f3, talker: a, listeners: [b], period: 4ms, size: 300B, frames: 3}
  - {name: f4, talker: b, listeners: [c], period: 1ms, size: 1000B, shaper: cbs}
  - {name: f5, talker: d, listeners: [a], period: 500us, size: 500B, shaper: cbs}
";

    #[test]
    fn a_change_on_a_few_ports_gives_the_schedule_of_a_whole_replan() {
        let Config { network, tas: all, .. } = Config::parse(CONFIG).unwrap();
        let monitor = Monitor::default();
        let effort = Effort::new(0, None, &monitor);
        let replan =
            |problem, earlier: &Earlier| solve(&network, problem, earlier, Algorithm::Search, effort);
        let with_all = replan(&all, &Earlier::default());
        let others = Vec::from_iter(
            all.streams
                .keys()
                .map(|index| Subset::new(&all, all.streams.keys().filter(|&other| other != index))),
        );
        for (index, others) in all.streams.keys().zip(&others) {
            let freed = Vec::from_iter(with_all.trees_of(&all, index).flat_map(|tree| tree.links).copied());
            let running = others.narrow_solution(with_all.clone());
            let without = adjust(&network, &others.problem, &running, &freed, effort).unwrap();
            assert_eq!(without, replan(&others.problem, &running.to_earlier()));

            let running = others.widen(without);
            assert_eq!(
                adjust(&network, &all, &running, &[], effort),
                Some(replan(&all, &running.to_earlier()))
            );
        }
    }
}
