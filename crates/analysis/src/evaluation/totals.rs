//! A workload, and the sum of its readings.

use std::borrow::Cow;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use treegate_model::network::{Bytes, Group, Network, NodeId, PathTree};
use treegate_optimizers::effort::Monitor;

use super::Carrier;
use super::meter::{Meter, Reading};

/// Each group sends one packet.
pub enum Workload<'a> {
    Groups(Cow<'a, [Group]>),
    /// From each of these hosts to all the others. Such groups are made when they are needed.
    AllToAll(Vec<NodeId>, Bytes),
}

impl Workload<'_> {
    pub fn len(&self) -> usize {
        match self {
            Self::Groups(groups) => groups.len(),
            Self::AllToAll(hosts, _) => hosts.len(),
        }
    }

    pub fn group(&self, index: usize) -> Cow<'_, Group> {
        match *self {
            Self::Groups(ref groups) => Cow::Borrowed(&groups[index]),
            Self::AllToAll(ref hosts, size) => Cow::Owned(Group {
                size,
                ..Group::plain(hosts[index], [&hosts[..index], &hosts[index + 1..]].concat())
            }),
        }
    }

    fn source(&self, index: usize) -> NodeId {
        match self {
            Self::Groups(groups) => groups[index].source,
            Self::AllToAll(hosts, _) => hosts[index],
        }
    }

    /// A reading for each carrier, and how many receivers no path leads to. `last_paths` are those of the
    /// group that was read before.
    pub fn read(
        &self,
        index: usize,
        network: &Network,
        meter: &Meter,
        carriers: &[Carrier],
        last_paths: &mut Option<PathTree>,
    ) -> (Vec<Option<Reading>>, usize) {
        let whole = self.group(index);
        let Ok(root) = network.switch_of(whole.source) else { return (Vec::new(), whole.receivers.len()) };
        let paths = network.paths_reusing(last_paths, root).pruned(whole.egresses(network));
        let group = Meter::reachable(network, &paths, &whole);
        let readings = carriers.iter().map(|&carrier| meter.read(network, &paths, &group, carrier));
        (readings.collect(), whole.receivers.len() - group.receivers.len())
    }

    /// For each carrier.
    pub fn totals(
        &self,
        network: &Network,
        meter: &Meter,
        carriers: &[Carrier],
        monitor: &Monitor,
    ) -> Vec<Totals> {
        let empty =
            vec![Totals { links: vec![0; network.links().len()], ..Totals::default() }; carriers.len()];
        let done = AtomicUsize::new(0);
        let mut order: Vec<usize> = (0..self.len()).collect();
        order.sort_by_cached_key(|&index| network.attachment(self.source(index)));
        let sums = order.par_chunks(self.len().div_ceil(64).max(1)).map(|indices| {
            let mut totals = empty.clone();
            let mut last_paths = None;
            for &index in indices {
                let size = if let Self::AllToAll(_, size) = *self { size } else { self.group(index).size };
                let (readings, cut_off) = self.read(index, network, meter, carriers, &mut last_paths);
                for totals in &mut totals {
                    totals.cut_off += cut_off as u64;
                }
                for (totals, reading) in totals.iter_mut().zip(readings) {
                    if let Some(reading) = reading {
                        totals.add(&reading, size);
                    }
                }
                let share = done.fetch_add(1, Ordering::Relaxed) as f64 / self.len() as f64;
                monitor.report(share, "counting packets".to_owned());
            }
            totals
        });
        sums.reduce(|| empty.clone(), |a, b| a.into_iter().zip(b).map(|(a, b)| a.merge(&b)).collect())
    }
}

/// The sum over all groups of a workload.
#[derive(Clone, Default)]
pub struct Totals {
    /// Those that the carrier can take.
    pub groups: u64,
    /// Receivers that no path leads to.
    pub cut_off: u64,
    /// Packets, by link.
    pub links: Vec<u64>,
    pub bytes: u64,
    pub source_packets: u64,
    pub header_bytes: u64,
    pub longest_header: u64,
}

impl Totals {
    pub fn packets(&self) -> u64 {
        self.links.iter().sum()
    }

    fn add(&mut self, reading: &Reading, size: Bytes) {
        for load in &reading.flow {
            self.links[load.link.index()] += load.packets;
            self.bytes += load.bytes(size.0);
        }
        self.groups += 1;
        self.source_packets += reading.headers.len() as u64;
        self.header_bytes += reading.headers.iter().sum::<u64>();
        self.longest_header = reading.headers.iter().copied().fold(self.longest_header, u64::max);
    }

    fn merge(self, other: &Self) -> Self {
        Self {
            groups: self.groups + other.groups,
            cut_off: self.cut_off + other.cut_off,
            links: self.links.iter().zip(&other.links).map(|(a, b)| a + b).collect(),
            bytes: self.bytes + other.bytes,
            source_packets: self.source_packets + other.source_packets,
            header_bytes: self.header_bytes + other.header_bytes,
            longest_header: self.longest_header.max(other.longest_header),
        }
    }
}
