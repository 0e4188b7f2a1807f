//! The most time that any schedule could leave to other traffic, with the same streams on the same routes.
//!
//! A port's frames and their margins take a fixed time. The rest falls into windows, and each window
//! loses a guard band. A stream's frames recur, which limits how long a window can be, and the gate
//! control list limits how many there are.

use std::collections::BTreeMap;

use treegate_model::network::{LinkId, Nanos, Network};

use super::route::{Margins, Route};
use super::{Problem, Solution};

/// What a port's streams take, wherever their frames lie.
struct Demand {
    reserved: Nanos,
    longest_window: Nanos,
}

/// As a share of the cycle, and a mean over all ports between switches, like [`super::Split::mean`].
pub fn other_traffic(network: &Network, problem: &Problem, solution: &Solution) -> Option<f64> {
    let ports = of_ports(network, problem, solution);
    let trunks = network.links().filter(|&link| network.is_trunk(link));
    let shares: Vec<f64> = trunks.map(|link| ports.get(&link).copied().unwrap_or(1.0)).collect();
    (!shares.is_empty()).then(|| shares.iter().sum::<f64>() / shares.len() as f64)
}

/// For each port that has a GCL.
fn of_ports(network: &Network, problem: &Problem, solution: &Solution) -> BTreeMap<LinkId, f64> {
    let cycle = solution.cycle;
    let margins = Margins::new(network, problem);
    let mut demands: BTreeMap<LinkId, Demand> = BTreeMap::new();
    for (stream, _, copy) in solution.copies(problem) {
        let route = margins.route(network, stream, &copy.links);
        let waits = waits(&route, stream.max_latency.min(stream.deadline - stream.release.0));
        for (hop, wait) in route.hops.iter().zip(waits) {
            let demand =
                demands.entry(hop.link).or_insert(Demand { reserved: Nanos::ZERO, longest_window: cycle });
            demand.reserved += hop.length * (stream.frames as i64 * (cycle.0 / stream.period.0));
            // One frame goes at once, and the next waits for as long as it may.
            demand.longest_window = demand.longest_window.min(stream.period + wait - hop.length);
        }
    }
    let gated = demands.into_iter().filter(|(link, _)| solution.ports.contains_key(link));
    let bounds = gated.map(|(id, demand)| {
        let link = network.link(id);
        let usable =
            usable(cycle - demand.reserved, demand.longest_window, link.guard_band(), link.gcl_entries / 2);
        (id, usable.0 as f64 / cycle.0 as f64)
    });
    bounds.collect()
}

/// By hop: how much later than at once a frame can start there, and still reach its listeners in time.
fn waits(route: &Route, most_latency: Nanos) -> Vec<Nanos> {
    let mut waits = vec![most_latency; route.hops.len()];
    for (at, hop) in route.hops.iter().enumerate().rev() {
        if let Some(delivery) = hop.delivery {
            waits[at] = most_latency - hop.latest - delivery;
        }
        match hop.parent {
            Some(parent) => waits[parent] = waits[parent].min(waits[at]),
            None => waits[at] = Nanos::ZERO,
        }
    }
    waits
}

/// The best is as many of the longest windows as `free` holds, and one more for what remains.
fn usable(free: Nanos, longest: Nanos, guard_band: Nanos, most_windows: usize) -> Nanos {
    let useful = |window: Nanos| (window - guard_band).max(Nanos::ZERO);
    if longest <= Nanos::ZERO {
        return Nanos::ZERO;
    }
    let whole = (free.0 / longest.0).clamp(0, most_windows as i64);
    let rest = if whole < most_windows as i64 { free - longest * whole } else { Nanos::ZERO };
    useful(longest) * whole + useful(rest)
}
