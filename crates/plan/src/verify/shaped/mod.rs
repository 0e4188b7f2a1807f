//! Checks the bounds of shaped streams. A plan states a delay for each queue. If all queues keep theirs,
//! that limits what arrives at each. The check is that each then does keep its own.
//!
//! Unlike the planner, this has nothing to solve. It counts whole frames, and walks the gate control list.

mod queue;
mod timeline;

use std::collections::BTreeMap;

use queue::{Arrival, Port};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use treegate_model::network::{LinkId, Nanos, Network, NodeId};
use treegate_optimizers::tas::{Problem, Shaped, Solution, Stream};

use crate::Fault;

/// No plan needs more, and sums of many still fit 64 bits.
const LONGEST_DELAY: Nanos = Nanos(8 * Nanos::HOUR.0);

pub fn faults_of_form(network: &Network, problem: &Problem, solution: &Solution) -> Vec<Fault> {
    let mut faults = Vec::new();
    for (&index, copies) in &solution.shaped {
        let stream = &problem.streams[index];
        let trees: Vec<&[LinkId]> = copies.iter().map(|copy| &copy.links[..]).collect();
        let form = stream.check_trees(network, &trees);
        let form = form
            .and_then(|()| copies.iter().try_for_each(|copy| check_copy(network, solution, stream, copy)));
        faults.extend(form.err().map(|fault| Fault::of_stream(&stream.name, fault)));
    }
    for (&(link, priority), queue) in &solution.queues {
        let slopes = solution.queues_at(link).filter_map(|(_, queue)| queue.credit);
        let fault = if !(1..=6).contains(&priority) {
            "only queues 1 to 6 can be shaped"
        } else if !(Nanos(1)..=LONGEST_DELAY).contains(&queue.delay) {
            "its delay must be positive, and at most eight hours"
        } else if queue.credit.is_some_and(|credit| credit.idle_slope.0 == 0) {
            "its idle slope is 0"
        } else if slopes.map(|credit| u128::from(credit.idle_slope.0)).sum::<u128>()
            > network.link(link).rate.0.into()
        {
            "the port's idle slopes add up to more than its rate"
        } else if let Some((credit, pinned)) =
            queue.credit.zip(problem.slopes.pinned_at(network.link(link), priority))
            && credit.idle_slope != pinned
        {
            "its idle slope is not the one of `tas.pinned_slopes`"
        } else {
            continue;
        };
        faults.push(Fault::of_queue(network, link, priority, fault));
    }
    faults
}

fn check_copy(network: &Network, solution: &Solution, stream: &Stream, copy: &Shaped) -> Result<(), String> {
    if !stream.shaper.may_be_shaped() {
        return Err("its `shaper` asks for it to be scheduled".to_owned());
    } else if copy.priority != stream.queue {
        return Err(format!("its priority is {}, and its `queue` is {}", copy.priority, stream.queue));
    }
    for link in stream.queued_links(network, &copy.links) {
        let fault = match solution.queues.get(&(link, copy.priority)).map(|queue| queue.credit.is_some()) {
            None => "no entry in `queues`",
            Some(false) if stream.shaper.is_credit_based() => "no idle slope",
            Some(true) if !stream.shaper.is_credit_based() => "an idle slope",
            Some(_) => continue,
        };
        return Err(format!("its queue has {fault} at {}", network.describe(link)));
    }
    Ok(())
}

/// For a plan whose form is sound.
pub fn faults(network: &Network, problem: &Problem, solution: &Solution) -> Vec<Fault> {
    let mut faults = Vec::new();
    let mut arrivals: BTreeMap<LinkId, Vec<Arrival>> = BTreeMap::new();
    for (&index, copies) in &solution.shaped {
        let stream = &problem.streams[index];
        let mut visits: Vec<Vec<Visit>> =
            copies.iter().map(|copy| follow(network, solution, stream, copy)).collect();
        if let [first, second] = &mut visits[..]
            && stream.has_frer
        {
            merge(network, first, second);
        }
        for (copy, visits) in copies.iter().zip(visits) {
            let fault = visits
                .iter()
                .rev()
                .find_map(|visit| check_bound(network, solution, stream, copy, visit).err());
            faults.extend(fault.map(|fault| Fault::of_stream(&stream.name, fault)));
            for Visit { link, from, earliest, latest, .. } in
                visits.into_iter().filter(|visit| !visit.is_duplicate)
            {
                let jitter = (latest - earliest).max(Nanos::ZERO);
                arrivals.entry(link).or_default().push(Arrival { stream, from, jitter });
            }
        }
    }
    let ports: BTreeMap<LinkId, Port> = arrivals
        .into_iter()
        .map(|(link, arrivals)| (link, Port::new(network, solution, link, arrivals)))
        .collect();
    faults.par_extend(ports.par_iter().flat_map_iter(|(&link, port)| {
        let faults =
            solution.queues_at(link).filter_map(|(queue, _)| Some((queue, port.check(queue, &ports).err()?)));
        faults.map(move |(queue, fault)| Fault::of_queue(network, link, queue, fault))
    }));
    faults
}

/// One copy of a stream at one port.
struct Visit {
    link: LinkId,
    /// The link whose queue limits what comes.
    from: Option<LinkId>,
    /// When a frame is queued, after its talker has handed it over.
    earliest: Nanos,
    latest: Nanos,
    /// Whether the other copy's visit stands for both.
    is_duplicate: bool,
}

/// If every queue keeps its delay.
fn follow(network: &Network, solution: &Solution, stream: &Stream, copy: &Shaped) -> Vec<Visit> {
    let mut visits = Vec::new();
    // For each switch, the link into it, and the earliest and latest start on that of a smallest frame.
    let mut entries: FxHashMap<NodeId, (LinkId, Nanos, Nanos)> = FxHashMap::default();
    for &id in &copy.links {
        let link = network.link(id);
        let is_ordinary_host = |node: NodeId| node == stream.talker && !stream.is_synchronized();
        if is_ordinary_host(link.from) {
            entries.insert(link.to, (id, Nanos::ZERO, Nanos::ZERO));
            continue;
        }
        let entry = entries.get(&link.from).copied();
        // Where the talker's port is not planned, no queue's delay covers the largest frame's time on its link.
        let queued_at = entry
            .map(|(incoming, ..)| incoming)
            .filter(|&incoming| !is_ordinary_host(network.link(incoming).from));
        let slowest = if queued_at.is_some() { stream.min_size } else { stream.size };
        let (earliest, latest) = entry.map_or((Nanos::ZERO, Nanos::ZERO), |(incoming, earliest, latest)| {
            let switch = network.switch(link.from);
            (
                earliest + network.reception(incoming, id, stream.min_size) + switch.min_processing,
                latest + network.reception(incoming, id, slowest) + switch.max_processing,
            )
        });
        // With `frer`, more leaves the first switch than the talker's link has brought.
        let from = queued_at.filter(|&incoming| !stream.has_frer || network.is_trunk(incoming));
        visits.push(Visit { link: id, from, earliest, latest, is_duplicate: false });

        let end = latest + solution.queues[&(id, copy.priority)].delay;
        entries.insert(link.to, (id, earliest, end - link.rate.transmission(stream.min_size)));
    }
    visits
}

/// With `frer`, a host's link has each frame once. At a listener's it can have come by either path, or have waited for
/// its predecessor on the slower one. No link limits what such a wait lets go at once.
fn merge(network: &Network, first: &mut [Visit], second: &mut [Visit]) {
    for own in first.iter_mut().filter(|visit| !network.is_trunk(visit.link)) {
        let Some(other) = second.iter_mut().find(|other| other.link == own.link) else { continue };
        own.from = None;
        own.earliest = own.earliest.min(other.earliest);
        own.latest = own.latest.max(other.latest);
        *other = Visit { is_duplicate: true, ..*own };
    }
}

/// Only a visit on the way into a listener can fail.
fn check_bound(
    network: &Network,
    solution: &Solution,
    stream: &Stream,
    copy: &Shaped,
    visit: &Visit,
) -> Result<(), String> {
    let link = network.link(visit.link);
    if network.is_switch(link.to) {
        return Ok(());
    }
    let latency = visit.latest + solution.queues[&(visit.link, copy.priority)].delay + link.propagation;
    let listener = network.name(link.to);
    let least = visit.earliest + link.crossing(stream.min_size);
    if latency > copy.bound {
        Err(format!("its queues' delays add up to {latency} at {listener}, which is over its bound"))
    } else if copy.bound > stream.max_latency {
        Err(format!("its bound is over its max_latency by {}", copy.bound - stream.max_latency))
    } else if let Some(limit) = stream.max_jitter.filter(|&limit| latency - least > limit) {
        Err(format!("it can miss its max_jitter at {listener} by {}", latency - least - limit))
    } else {
        Ok(())
    }
}
