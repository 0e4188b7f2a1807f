//! How a port's time divides up (ERS paper, Section VIII-B1).

use std::collections::BTreeMap;

use treegate_model::network::{LinkId, Nanos, Network};

use super::solution::windows;
use super::{Problem, Solution};

/// Shares of the cycle, which add up to 1.
#[derive(Clone, Copy, Debug, Default, serde::Serialize)]
pub struct Split {
    /// Streams' frames.
    pub scheduled: f64,
    /// Those of shaped streams. Only [`Split::with_shaped`] counts them.
    pub shaped: f64,
    pub guard_bands: f64,
    /// Closed to other traffic, but with no frame on the wire.
    pub slack: f64,
    pub other_traffic: f64,
    pub gcl_entries: f64,
}

impl Split {
    /// A port with no streams.
    const IDLE: Self = Self {
        scheduled: 0.0,
        shaped: 0.0,
        guard_bands: 0.0,
        slack: 0.0,
        other_traffic: 1.0,
        gcl_entries: 1.0,
    };

    /// How much of the time that is reserved for streams they use (Equation 45).
    pub fn density(&self) -> f64 {
        self.scheduled / (self.scheduled + self.slack).max(f64::MIN_POSITIVE)
    }

    /// Of each port that has a GCL.
    pub fn of_ports(network: &Network, problem: &Problem, solution: &Solution) -> BTreeMap<LinkId, Self> {
        let mut scheduled = vec![0.0; network.links().len()];
        for (stream, _, copy) in solution.copies(problem) {
            for &link in &copy.links {
                let busy = network.link(link).rate.transmission(stream.size) * stream.frames as i64;
                scheduled[link.index()] += busy.0 as f64 / stream.period.0 as f64;
            }
        }
        let share = |time: Nanos| time.0 as f64 / solution.cycle.0 as f64;
        let splits = solution.ports.iter().map(|(&link, gcl)| {
            let guard_band = network.link(link).guard_band();
            let windows = windows(gcl, 0);
            let open: Nanos = windows.iter().copied().sum();
            let guarded = windows
                .iter()
                .filter(|&&window| window < solution.cycle)
                .map(|&window| window.min(guard_band));
            let guard_bands = share(guarded.sum());
            let scheduled = scheduled[link.index()];
            let slack = (1.0 - share(open) - scheduled).max(0.0);
            let other_traffic = share(open) - guard_bands;
            (
                link,
                Self {
                    scheduled,
                    shaped: 0.0,
                    guard_bands,
                    slack,
                    other_traffic,
                    gcl_entries: gcl.len() as f64,
                },
            )
        });
        splits.collect()
    }

    /// Of each port that has a GCL or a shaped stream. Those take their time from other traffic.
    pub fn with_shaped(network: &Network, problem: &Problem, solution: &Solution) -> BTreeMap<LinkId, Self> {
        let mut splits = Self::of_ports(network, problem, solution);
        for tree in solution.trees(problem).filter(|tree| tree.scheduled.is_none()) {
            let sent = tree.stream.byte_curve();
            for &link in tree.links {
                let busy = network.link(link).rate.transmission(tree.stream.size) * sent.frames as i64;
                let share = busy.0 as f64 / sent.period.0 as f64;
                let split = splits.entry(link).or_insert(Self::IDLE);
                split.shaped += share;
                split.other_traffic = (split.other_traffic - share).max(0.0);
            }
        }
        splits
    }

    /// Over all ports between switches, as in the paper's tables.
    pub fn mean(network: &Network, ports: &BTreeMap<LinkId, Self>) -> Option<Self> {
        let trunks = network.links().filter(|&link| network.is_trunk(link));
        Self::mean_of(&Vec::from_iter(trunks.map(|link| *ports.get(&link).unwrap_or(&Self::IDLE))))
    }

    pub fn mean_of(splits: &[Self]) -> Option<Self> {
        let mean = |part: fn(&Self) -> f64| splits.iter().map(part).sum::<f64>() / splits.len() as f64;
        (!splits.is_empty()).then(|| Self {
            scheduled: mean(|split| split.scheduled),
            shaped: mean(|split| split.shaped),
            guard_bands: mean(|split| split.guard_bands),
            slack: mean(|split| split.slack),
            other_traffic: mean(|split| split.other_traffic),
            gcl_entries: mean(|split| split.gcl_entries),
        })
    }
}
