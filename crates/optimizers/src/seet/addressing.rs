//! Ids for switches; sets and static groups for their hosts.
//!
//! A switch numbers its hosts from 0. Sets overlap: each starts a stride after the one before and
//! runs for as long as a bitstring can be, so that a run of hosts anywhere has a short bitstring.
//! A switch with up to 16 hosts has sets to spare, which put any two fours of them in one byte.
//! Each of the first 16 hosts also has a static group, which needs no bitstring at all.

use std::collections::{BTreeMap, BTreeSet};

use treegate_model::network::{LinkId, Network, NodeId};
use treegate_wire::seet::{MAX_BITSTRING_BYTES, SEGMENT_BYTES, SETS, SeetId};

use super::{Addresses, Skeleton};

const SET_SIZE: usize = 8 * MAX_BITSTRING_BYTES;
const MOST_HOSTS: usize = SETS * SET_SIZE;
/// The most hosts of a switch with sets of two fours, and the first of those sets.
const MOST_PAIRED: usize = 16;
const FIRST_PAIR: u8 = 2;

/// The ids that an earlier plan gave out.
#[derive(Clone, Debug, Default)]
pub struct Ids {
    pub switches: BTreeMap<NodeId, SeetId>,
    /// Further ids, each for the far end of a link that the underlay does not use.
    pub entrances: BTreeMap<LinkId, SeetId>,
}

/// The numbering of switches and hosts that headers are built from.
#[derive(Clone)]
pub struct Layout {
    /// The hosts of each switch that has an id, in order.
    hosts: Vec<Vec<NodeId>>,
    /// In a bitmap of all those hosts: the byte where each switch's begin, and each node's bit.
    starts: Vec<usize>,
    bits: Vec<Option<u32>>,
    /// By switch.
    ids: Vec<Option<SeetId>>,
    entrances: BTreeMap<LinkId, SeetId>,
    /// Highest first.
    free: Vec<SeetId>,
}

/// A group's receivers, as a bitmap of the layout's hosts.
pub struct Members(Vec<u8>);

/// Some receivers at one switch, which one segment selects.
#[derive(Clone, Copy, Debug, Default)]
pub struct Leaf {
    /// The set, or with no bits the static group.
    pub set: u8,
    pub bits: u128,
}

impl Leaf {
    /// If each byte's bits are all in one of its halves, those two halves make one byte.
    #[inline]
    fn of_two_fours(bits: u16) -> Option<Self> {
        let four = |byte: u8| match (byte >> 4, byte & 0xf) {
            (0, low @ 1..) => Some((0, low)),
            (high @ 1.., 0) => Some((1, high)),
            _ => None,
        };
        let [(a, low), (b, high)] = [four(bits as u8)?, four((bits >> 8) as u8)?];
        Some(Self { set: FIRST_PAIR + 2 * a + b, bits: (high << 4 | low).into() })
    }

    pub fn bitstring_bytes(&self) -> usize {
        (u128::BITS - self.bits.leading_zeros()).div_ceil(8) as usize
    }

    pub fn bytes(&self) -> usize {
        SEGMENT_BYTES + self.bitstring_bytes()
    }

    pub fn receivers(&self) -> usize {
        self.bits.count_ones().max(1) as usize
    }
}

impl Layout {
    /// Switches and entrances keep their `previous` ids. New ones take the lowest that are free.
    pub fn new(network: &Network, previous: &Ids) -> Self {
        let hosts_of =
            |switch| network.access_links(switch).map(|l| network.link(l).to).take(MOST_HOSTS).collect();
        let hosts: Vec<Vec<NodeId>> = network.switches().take(SeetId::MAX.0.into()).map(hosts_of).collect();
        let mut starts = vec![0];
        let mut bits = vec![None; network.switches().len() + network.hosts().len()];
        for (switch, hosts) in hosts.iter().enumerate() {
            let start = starts[switch];
            for (host, bit) in hosts.iter().zip(8 * start as u32..) {
                bits[host.index()] = Some(bit);
            }
            starts.push(start + hosts.len().div_ceil(8));
        }
        let mut taken = BTreeSet::new();
        let mut claim = |id: &SeetId| (SeetId(1)..=SeetId::MAX).contains(id) && taken.insert(*id);
        let kept = network.switches().take(hosts.len());
        let kept: Vec<_> =
            kept.map(|switch| previous.switches.get(&switch).copied().filter(&mut claim)).collect();
        let mut entrances = previous.entrances.clone();
        entrances.retain(|_, id| claim(id));
        let mut free: Vec<SeetId> =
            (1..=SeetId::MAX.0).rev().map(SeetId).filter(|id| !taken.contains(id)).collect();
        let ids = kept.into_iter().map(|id| id.or_else(|| free.pop())).collect();
        Self { hosts, starts, bits, ids, entrances, free }
    }

    /// Gives the far end of each link that `trees` enter by another id, which only the link's near end
    /// routes, and over that link. Returns whether any is new.
    pub fn add_entrances<'a>(&mut self, trees: impl IntoIterator<Item = &'a Skeleton>) -> bool {
        let before = self.entrances.len();
        for link in trees.into_iter().flat_map(|tree| &tree.0).filter_map(|node| node.entrance()) {
            if !self.entrances.contains_key(&link) {
                self.entrances.extend(self.free.pop().map(|id| (link, id)));
            }
        }
        self.entrances.len() > before
    }

    /// A switch's own id, or that of one of its entrances.
    pub fn id(&self, switch: NodeId, entrance: Option<LinkId>) -> Option<SeetId> {
        match entrance {
            None => *self.ids.get(switch.index())?,
            Some(link) => self.entrances.get(&link).copied(),
        }
    }

    pub fn addresses(&self, network: &Network) -> BTreeMap<NodeId, Addresses> {
        let addresses = network.switches().zip(&self.hosts).filter_map(|(switch, hosts)| {
            let starts = (0..hosts.len()).step_by(self.stride(switch));
            let sets = starts.map(|start| hosts[start..].iter().copied().take(SET_SIZE).collect());
            let fours =
                |a: usize, b: usize| Some([hosts.chunks(4).nth(a)?, hosts.chunks(4).nth(b)?].concat());
            let pairs = [fours(0, 2), fours(0, 3), fours(1, 2), fours(1, 3)];
            let pairs = (FIRST_PAIR..).zip(pairs).filter_map(|(set, pair)| Some((set, pair?)));
            let static_groups = hosts.iter().take(SETS).map(|&host| vec![host]);
            let entrance = |link: LinkId| Some((link.reverse(), self.id(switch, Some(link.reverse()))?));
            let addresses = Addresses {
                id: self.id(switch, None)?,
                sets: (0..).zip(sets).chain(pairs.filter(|_| hosts.len() <= MOST_PAIRED)).collect(),
                static_groups: (0..).zip(static_groups).collect(),
                entrances: network.trunks(switch).filter_map(entrance).collect(),
            };
            Some((switch, addresses))
        });
        addresses.collect()
    }

    /// The error is a host that no segment can select.
    pub fn members(&self, hosts: &[NodeId]) -> Result<Members, NodeId> {
        // The padding lets every read be a whole `u128`.
        let mut bitmap = vec![0; self.starts[self.hosts.len()] + size_of::<u128>()];
        for &host in hosts {
            let bit = self.bits[host.index()].ok_or(host)? as usize;
            bitmap[bit / 8] |= 1 << (bit % 8);
        }
        Ok(Members(bitmap))
    }

    /// The number of the switch's first receiver that is not below `from`.
    #[inline]
    pub fn next_receiver(&self, members: &Members, switch: NodeId, mut from: usize) -> Option<usize> {
        let hosts = self.hosts.get(switch.index())?.len();
        let bitmap = &members.0[self.starts[switch.index()]..];
        while from < hosts {
            let word = u64::from_le_bytes(*bitmap[from / 8..].first_chunk()?) >> (from % 8);
            if word != 0 {
                return Some(from + word.trailing_zeros() as usize).filter(|&number| number < hosts);
            }
            from += 64 - from % 8;
        }
        None
    }

    /// As many receivers from `first` on as a segment of `room` bytes can select, and the number
    /// after the last of them.
    #[inline]
    pub fn leaf(
        &self,
        members: &Members,
        switch: NodeId,
        first: usize,
        room: usize,
    ) -> Option<(Leaf, usize)> {
        let stride = self.stride(switch);
        let hosts = self.hosts[switch.index()].len();
        // Dividing by a constant is much quicker, and nearly every switch has this stride.
        let set = if stride == 8 { first / 8 } else { first / stride };
        let base = set * stride;
        let width = (8 * room.checked_sub(SEGMENT_BYTES)?).min(SET_SIZE).min(hosts - base);
        let window = members.0[self.starts[switch.index()] + base / 8..].first_chunk()?;
        let bits = (u128::from_le_bytes(*window) & ((1 << width) - 1)) >> (first - base) << (first - base);
        let has_several = bits & bits.wrapping_sub(1) != 0;
        if !has_several && first < SETS {
            return Some((
                Leaf { set: first as u8, bits: 0 },
                if bits == 0 { first + 1 } else { base + width },
            ));
        }
        let paired = (hosts <= MOST_PAIRED).then(|| Leaf::of_two_fours(bits as u16)).flatten();
        (bits != 0).then_some((paired.unwrap_or(Leaf { set: set as u8, bits }), base + width))
    }

    #[inline]
    fn stride(&self, switch: NodeId) -> usize {
        8 * self.hosts[switch.index()].len().div_ceil(8 * SETS).max(1)
    }
}
