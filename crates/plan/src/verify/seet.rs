//! Forwards each group's headers, and counts who gets a copy.

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Group, LinkId, Network, NodeId, PathTree};
use treegate_optimizers::seet::{Addresses, Solution};
use treegate_wire::seet::{Body, MAX_BITSTRING_BYTES, SETS, SeetId, Segment};
use treegate_wire::{Bits, ip};

use crate::Fault;

pub fn faults(config: &Config, solution: &Solution) -> Vec<Fault> {
    let network = &config.network;
    let mut faults = Vec::new();
    let mut by_id = FxHashMap::default();
    for (&switch, addresses) in &solution.switches {
        let entrances =
            addresses.entrances.iter().map(|(&link, &id)| (id, network.is_up(link).then_some(link)));
        for (id, entrance) in entrances.chain([(addresses.id, None)]) {
            if id > SeetId::MAX || by_id.insert(id, (switch, entrance, addresses)).is_some() {
                let cause = format!("SEET id {id} is taken, or has more than 14 bits");
                faults.push(Fault::of_switch(network, switch, cause));
            }
        }
        faults.extend(
            check_sets(network, switch, addresses)
                .err()
                .map(|fault| Fault::of_switch(network, switch, fault)),
        );
    }
    let checker = Checker { network, by_id, limit: config.seet.max_header.0 as usize };
    faults.par_extend(solution.headers.par_iter().filter_map(|(&index, headers)| {
        let group = &config.groups[index];
        checker.group(group, headers).err().map(|fault| Fault::of_group(&group.name, fault))
    }));
    faults
}

fn check_sets(network: &Network, switch: NodeId, addresses: &Addresses) -> Result<(), String> {
    for (&number, members) in addresses.sets.iter().chain(&addresses.static_groups) {
        if usize::from(number) >= SETS {
            return Err(format!("set number {number} has more than 4 bits"));
        }
        let is_local = |&node: &NodeId| !network.is_switch(node) && network.switch_of(node) == Ok(switch);
        if let Some(&stranger) = members.iter().find(|member| !is_local(member)) {
            return Err(format!("{} is in a set, but is none of its hosts", network.name(stranger)));
        }
    }
    match addresses.sets.iter().find(|(_, members)| members.len() > 8 * MAX_BITSTRING_BYTES) {
        Some((number, _)) => Err(format!("set {number} is longer than any bitstring")),
        None => Ok(()),
    }
}

/// The switches by their SEET ids, as a header names them.
struct Checker<'a> {
    network: &'a Network,
    /// Each id's switch, and for an entrance its link.
    by_id: FxHashMap<SeetId, (NodeId, Option<LinkId>, &'a Addresses)>,
    limit: usize,
}

/// One group's packets on their way.
struct Journey<'a> {
    group: &'a Group,
    paths: PathTree,
    /// The links from the first switch to the segment at hand.
    way: Vec<LinkId>,
    copies: FxHashMap<NodeId, usize>,
}

impl Checker<'_> {
    fn group(&self, group: &Group, headers: &[Vec<u8>]) -> Result<(), String> {
        let root = self.network.switch_of(group.source)?;
        let mut journey = Journey {
            group,
            paths: self.network.paths_from(root),
            way: Vec::new(),
            copies: FxHashMap::default(),
        };
        let next_protocol = ip::Version::of(group.address).ether_type().to_be_bytes();
        for header in headers {
            if header.len() > self.limit {
                return Err(format!("a header has {} bytes, and max_header is {}", header.len(), self.limit));
            }
            let stack = header.strip_prefix(&next_protocol).ok_or("a header is for another IP version")?;
            if !Segment::parse(stack).map_err(|error| error.to_string())?.1.is_empty() {
                return Err("a header must be one segment with all others nested in it".to_owned());
            }
            self.forward(root, stack, &mut journey)?;
        }
        for &receiver in &group.receivers {
            let count = journey.copies.remove(&receiver).unwrap_or(0);
            if count != group.copies() {
                return Err(format!(
                    "{} gets {count} copies instead of {}",
                    self.network.name(receiver),
                    group.copies()
                ));
            }
        }
        match journey.copies.into_keys().min() {
            Some(stray) => Err(format!("{} gets a copy, but is no receiver", self.network.name(stray))),
            None => Ok(()),
        }
    }

    fn forward(&self, from: NodeId, mut stack: &[u8], journey: &mut Journey) -> Result<(), String> {
        let network = self.network;
        let before = journey.way.len();
        while !stack.is_empty() {
            let segment;
            (segment, stack) = Segment::parse(stack).map_err(|error| error.to_string())?;
            let no_path = || format!("no path leads from {} to SEET id {}", network.name(from), segment.id);
            let &(switch, entrance, addresses) = self.by_id.get(&segment.id).ok_or_else(no_path)?;
            let leg = match entrance.filter(|_| switch != from) {
                Some(link) => (network.link(link).from == from).then(|| vec![link]),
                None => journey.paths.between(network, from, switch),
            };
            journey.way.extend(leg.ok_or_else(no_path)?.into_iter().rev());
            let name = network.name(switch);
            if segment.deliver {
                return Err(format!("a segment delivers to the CPU port of {name}"));
            }
            let members: Option<Vec<NodeId>> = match segment.body {
                Body::Nested(nested) => self.forward(switch, nested, journey).map(|()| Some(Vec::new()))?,
                Body::StaticGroup(number) => addresses.static_groups.get(&number).cloned(),
                Body::Bitstring { set, bits } => Bits::from_bytes(bits)
                    .iter()
                    .map(|bit| addresses.sets.get(&set)?.get(bit).copied())
                    .collect(),
            };
            for host in members.ok_or_else(|| format!("a segment selects a set or bit that {name} lacks"))? {
                self.check_way(journey)
                    .map_err(|fault| format!("the way to {} {fault}", network.name(host)))?;
                *journey.copies.entry(host).or_default() += 1;
            }
            journey.way.truncate(before);
        }
        Ok(())
    }

    fn check_way(&self, Journey { group, paths, way, .. }: &Journey) -> Result<(), String> {
        let network = self.network;
        let steering = &group.steering;
        let to = |link: &LinkId| network.link(*link).to;
        if let Some(&link) = way.iter().find(|&&link| !steering.allows(link)) {
            return Err(format!("takes {}, which the group avoids", network.describe(link)));
        }
        if let Some(&link) =
            steering.pinned.iter().find(|pin| way.iter().any(|link| link != *pin && to(link) == to(pin)))
        {
            return Err(format!("leaves the pinned {}", network.describe(link)));
        }
        let mut switches = [paths.root()].into_iter().chain(way.iter().map(to)).peekable();
        for &via in &steering.via {
            while switches.next_if(|&switch| switch != via).is_some() {}
            switches.peek().ok_or_else(|| format!("misses {}", network.name(via)))?;
        }
        Ok(())
    }
}
