//! Keeps groups and streams within the switches' tables. Those that come first in the config stay.

use std::collections::{BTreeMap, BTreeSet};

use treegate_model::Config;
use treegate_model::network::{Network, NodeId, Rejection, TableSizes};
use treegate_optimizers::{bier, seet, tas};

/// A table's name, and its size on a target.
type Table = (&'static str, fn(&TableSizes) -> usize);

const ENCAPSULATION: Table = ("encapsulation", |sizes| sizes.encapsulation);
const RECEIVERS: Table = ("receivers", |sizes| sizes.receivers);
const SOURCE_RECEIVERS: Table = ("source_receivers", |sizes| sizes.source_receivers);
const STREAMS: Table = ("streams", |sizes| sizes.streams);
const FRER: Table = ("stream_recoveries", |sizes| sizes.frer_functions);

/// How many entries each switch's tables have.
#[derive(Default)]
struct Usage(BTreeMap<(NodeId, &'static str), usize>);

impl Usage {
    /// Takes all of the entries or none. The error is a rejection's reason.
    fn take(&mut self, network: &Network, needs: &[(NodeId, Table, usize)]) -> Result<(), String> {
        for &(switch, (name, size), count) in needs {
            let size = size(&network.switch(switch).capabilities().tables);
            if self.0.get(&(switch, name)).unwrap_or(&0) + count > size {
                return Err(format!("table `{name}` of {} is full, at {size} entries", network.name(switch)));
            }
        }
        for &(switch, (name, _), count) in needs.iter() {
            *self.0.entry((switch, name)).or_default() += count;
        }
        Ok(())
    }
}

fn smallest(network: &Network, size: impl Fn(&TableSizes) -> usize) -> usize {
    network
        .switches()
        .map(|switch| size(&network.switch(switch).capabilities().tables))
        .min()
        .unwrap_or(usize::MAX)
}

pub fn limit_groups(config: &Config, bier: &mut bier::Solution, seet: &mut seet::Solution) {
    let network = &config.network;
    let most = bier.groups.len() * bier.subdomains.len() + seet.headers.values().map(Vec::len).sum::<usize>();
    if most <= smallest(network, |sizes| sizes.encapsulation.min(sizes.source_receivers)) {
        return;
    }
    let positions = bier.positions(network);
    let by_address = config.groups_by_address();
    let mut usage = Usage::default();
    let by_bier = bier.groups.clone();
    for (index, group) in config.groups.iter().enumerate() {
        let Ok(root) = network.switch_of(group.source) else { continue };
        let rejection = |reason| Rejection::new(&group.name, reason);
        if let Some(headers) = seet.headers.get(&index) {
            if let Err(reason) = usage.take(network, &[(root, ENCAPSULATION, headers.len())]) {
                seet.headers.remove(&index);
                seet.rejected.push(rejection(reason));
            }
        } else if by_bier.contains(&index) {
            let egresses: BTreeSet<NodeId> = group.egresses(network).collect();
            let is_shared =
                by_address[&group.address].iter().any(|other| *other != index && by_bier.contains(other));
            let table = if is_shared { SOURCE_RECEIVERS } else { RECEIVERS };
            let mut needs: Vec<_> = egresses.iter().map(|&switch| (switch, table, 1)).collect();
            needs.push((root, ENCAPSULATION, positions.of_group(network, group).len()));
            if let Err(reason) = usage.take(network, &needs) {
                bier.groups.remove(&index);
                bier.rejected.push(rejection(reason));
            }
        }
    }
}

/// A rejected stream's windows stay in the gate control lists, unused, and so does its share of a queue.
pub fn limit_streams(config: &Config, tas: &mut tas::Solution) {
    let network = &config.network;
    let mut usage = Usage::default();
    let trees: Vec<tas::Tree> = tas.trees(&config.tas).collect();
    // Every switch has an entry for each match, so the smallest table is the limit.
    let most_matches = smallest(network, |sizes| sizes.matches);
    let mut matches = 0;
    if trees.len() <= smallest(network, STREAMS.1)
        && trees.iter().filter(|tree| tree.stream.matched.is_some()).count() <= most_matches
        && trees.iter().all(|tree| !tree.stream.has_frer)
    {
        return;
    }
    let mut rejected = Vec::new();
    let mut used = BTreeSet::new();
    for copies in trees.chunk_by(|a, b| a.index == b.index) {
        let mut entries: BTreeMap<NodeId, usize> = BTreeMap::new();
        let reached = copies.iter().flat_map(|copy| copy.links).map(|&link| network.link(link).to);
        for switch in reached.filter(|&node| network.is_switch(node)) {
            *entries.entry(switch).or_default() += 1;
        }
        let mut functions: BTreeMap<NodeId, usize> = BTreeMap::new();
        let ends =
            copies[0].links.iter().filter(|&&link| copies[0].stream.has_frer && !network.is_trunk(link));
        for link in ends.map(|&link| network.link(link)) {
            if network.is_switch(link.to) {
                *entries.entry(link.to).or_default() += 1;
            }
            *functions.entry(if network.is_switch(link.to) { link.to } else { link.from }).or_default() += 1;
        }
        let mut needs: Vec<_> = entries.into_iter().map(|(switch, count)| (switch, STREAMS, count)).collect();
        needs.extend(functions.into_iter().map(|(switch, count)| (switch, FRER, count)));
        let has_match = copies[0].stream.matched.is_some();
        let taken = match has_match && matches == most_matches {
            true => Err(format!("table `matches` is full, at {most_matches} entries")),
            false => usage.take(network, &needs),
        };
        match taken {
            Ok(()) => {
                matches += usize::from(has_match);
                used.extend(copies.iter().flat_map(|copy| copy.links).copied());
            }
            Err(reason) => rejected.push((copies[0].index, reason)),
        }
    }
    if rejected.is_empty() {
        return;
    }
    for (index, reason) in rejected {
        tas.streams.remove(&index);
        tas.shaped.remove(&index);
        tas.rejected.push(Rejection::new(&config.tas.streams[index].name, reason));
    }
    tas.ports.retain(|link, _| used.contains(link));
    tas.queues.retain(|(link, _), _| used.contains(link));
}
