//! Where a group's headers lead.

use rustc_hash::FxHashMap;
use treegate_model::network::{Flow, LinkId, Load, Network, NodeId, PathTree};
use treegate_wire::seet::{Body, NEXT_PROTOCOL_BYTES, SeetId, Segment};

use super::Solution;

/// Reads a solution's ids.
pub struct Tracer<'a> {
    network: &'a Network,
    /// The switch of each id, and for an entrance its link.
    places: FxHashMap<SeetId, (NodeId, Option<LinkId>)>,
}

/// One segment's way, from the switch that sends it on to the one that it names.
struct Leg {
    /// The leg before.
    parent: Option<usize>,
    from: NodeId,
    to: NodeId,
    entrance: Option<LinkId>,
    header_bytes: u64,
    /// Whether the segment selects hosts.
    is_last: bool,
}

impl<'a> Tracer<'a> {
    pub fn new(network: &'a Network, solution: &Solution) -> Self {
        let places = solution.switches.iter().flat_map(|(&switch, addresses)| {
            let entrances = addresses.entrances.iter();
            let entrances =
                entrances.map(move |(&link, &id)| (id, (switch, network.is_up(link).then_some(link))));
            entrances.chain([(addresses.id, (switch, None))])
        });
        Self { network, places: places.collect() }
    }

    /// The legs of sound headers that are pushed at `root`, each before those nested in it.
    fn legs(&self, root: NodeId, headers: &[Vec<u8>]) -> Vec<Leg> {
        let mut stacks: Vec<(Option<usize>, &[u8])> =
            headers.iter().map(|header| (None, &header[NEXT_PROTOCOL_BYTES..])).collect();
        let mut legs: Vec<Leg> = Vec::new();
        while let Some((parent, stack)) = stacks.pop() {
            let from = parent.map_or(root, |parent| legs[parent].to);
            let Ok((segment, rest)) = Segment::parse(stack) else { continue };
            let Some(&(to, entrance)) = self.places.get(&segment.id) else { continue };
            let header_bytes = (NEXT_PROTOCOL_BYTES + stack.len() - rest.len()) as u64;
            let nested =
                if let Body::Nested(nested) = segment.body { Some((Some(legs.len()), nested)) } else { None };
            legs.push(Leg {
                parent,
                from,
                to,
                entrance: entrance.filter(|_| from != to),
                header_bytes,
                is_last: nested.is_none(),
            });
            stacks.extend([(parent, rest)].into_iter().chain(nested).filter(|(_, stack)| !stack.is_empty()));
        }
        legs
    }

    /// A leg's links, last first. `paths` may be any switch's.
    fn links(&self, paths: &PathTree, leg: &Leg) -> Vec<LinkId> {
        leg.entrance
            .map(|link| vec![link])
            .or_else(|| paths.between(self.network, leg.from, leg.to))
            .unwrap_or_default()
    }

    /// For each segment that selects hosts, its switch and the links that lead there.
    pub fn ways(&self, paths: &PathTree, headers: &[Vec<u8>]) -> Vec<(NodeId, Vec<LinkId>)> {
        let legs = self.legs(paths.root(), headers);
        let mut ways = Vec::<Vec<LinkId>>::new();
        for leg in &legs {
            let before = leg.parent.map_or(&[][..], |parent| &ways[parent]);
            ways.push(before.iter().copied().chain(self.links(paths, leg).into_iter().rev()).collect());
        }
        legs.iter().zip(ways).filter(|(leg, _)| leg.is_last).map(|(leg, way)| (leg.to, way)).collect()
    }

    /// For each segment with others nested in it: its switch, how many those are, and how many of them
    /// name that switch again.
    pub fn splits(&self, root: NodeId, headers: &[Vec<u8>]) -> Vec<(NodeId, usize, usize)> {
        let legs = self.legs(root, headers);
        let mut splits: Vec<_> = legs.iter().map(|leg| (leg.to, 0, 0)).collect();
        for (parent, leg) in legs.iter().filter_map(|leg| Some((leg.parent?, leg))) {
            splits[parent].1 += 1;
            splits[parent].2 += usize::from(leg.from == leg.to);
        }
        splits.retain(|&(_, nested, _)| nested > 0);
        splits
    }

    /// The load between switches.
    pub fn flow(&self, paths: &PathTree, headers: &[Vec<u8>]) -> Flow {
        let loads = |leg: &Leg| {
            let header_bytes = leg.header_bytes;
            self.links(paths, leg).into_iter().map(move |link| Load { link, packets: 1, header_bytes })
        };
        self.legs(paths.root(), headers).iter().flat_map(loads).collect()
    }

    /// The same for headers that keep to `paths`, in time that does not grow with the legs' lengths.
    pub fn flow_along(&self, paths: &PathTree, headers: &[Vec<u8>]) -> Flow {
        let add = |a: (i64, i64), b: (i64, i64)| (a.0 + b.0, a.1 + b.1);
        let mut ends = vec![(0, 0); self.network.switches().len()];
        for Leg { from, to, header_bytes, .. } in self.legs(paths.root(), headers) {
            ends[to.index()] = add(ends[to.index()], (1, header_bytes as i64));
            ends[from.index()] = add(ends[from.index()], (-1, -(header_bytes as i64)));
        }
        self.network.gather(paths, ends, add, |(packets, bytes)| (packets as u64, bytes as u64))
    }
}
