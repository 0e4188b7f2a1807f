//! A solution's bit positions, by switch, and the packets that they cause.

use std::collections::BTreeMap;

use treegate_model::network::{Flow, Group, Network, NodeId, PathTree};
use treegate_wire::Bits;
use treegate_wire::bier::{BiftId, Bsl, FIXED_BYTES};

use super::Subdomains;

/// The set identifier, SI (RFC 8279, section 3).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SetId(u8);

/// A place in a set's bitstring. As in the RFC, the first is 1.
#[derive(Clone, Copy)]
struct BitPosition(usize);

/// Where a BFER is in the bitstrings.
#[derive(Clone, Copy)]
struct Position {
    set: SetId,
    bit: BitPosition,
}

/// The position of every BFER.
#[derive(Clone)]
pub struct Positions {
    pub bsl: Bsl,
    of_switch: Vec<Option<Position>>,
    /// Other makers' routers, each with the switch that it is attached to.
    of_router: BTreeMap<NodeId, (NodeId, Position)>,
    /// The highest BFR-id that any set can hold.
    last_id: usize,
}

impl Positions {
    pub fn new(network: &Network, bsl: Bsl, subdomains: &Subdomains) -> Self {
        let mut of_switch = vec![None; network.switches().len()];
        for (set, members) in (0..=u8::MAX).map(SetId).zip(subdomains) {
            for (bit, member) in (1..).map(BitPosition).zip(members) {
                if let Some(switch) = member {
                    of_switch[switch.index()] = Some(Position { set, bit });
                }
            }
        }
        let of_router = network.hosts().filter_map(|host| {
            let index = usize::from(network.bier_router(host)?.bfr_id) - 1;
            let position =
                Position { set: SetId((index / bsl.bits()) as u8), bit: BitPosition(index % bsl.bits() + 1) };
            Some((host, (network.attachment(host)?.0, position)))
        });
        Self { bsl, of_switch, of_router: of_router.collect(), last_id: subdomains.len() * bsl.bits() }
    }

    /// RFC 8279, section 3. A switch that is no BFER gets 0, which is no id.
    pub fn bfr_id(&self, switch: NodeId) -> u16 {
        self.of_switch[switch.index()]
            .map_or(0, |Position { set, bit }| usize::from(set.0) * self.bsl.bits() + bit.0) as u16
    }

    /// RFC 8296, section 2.1.2: an ingress needs an id even if it is no BFER. Then it has one beyond all
    /// sets, which takes no bit. That is 0 only where the 16 bits are used up.
    pub fn bfir_id(&self, switch: NodeId) -> u16 {
        if self.of_switch[switch.index()].is_some() {
            return self.bfr_id(switch);
        }
        let rank = self.of_switch[..=switch.index()].iter().filter(|position| position.is_none()).count();
        u16::try_from(self.last_id + rank).unwrap_or(0)
    }

    pub fn subdomain(&self, switch: NodeId) -> Option<u8> {
        self.of_switch[switch.index()].map(|position| position.set.0)
    }

    /// The bitstrings of a group's packets.
    pub fn of_group(&self, network: &Network, group: &Group) -> BTreeMap<BiftId, Bits> {
        let bfer = |&host: &NodeId| match self.of_router.contains_key(&host) {
            true => Some(host),
            false => network.attachment(host).map(|(switch, _)| switch),
        };
        self.bitstrings(group.receivers.iter().filter_map(bfer))
    }

    /// The bits of these switches, and of the routers behind them.
    pub fn behind(&self, switches: impl IntoIterator<Item = NodeId>) -> BTreeMap<BiftId, Bits> {
        self.bitstrings(switches.into_iter().flat_map(|switch| self.routers_at(switch).chain([switch])))
    }

    pub fn routers_at(&self, switch: NodeId) -> impl Iterator<Item = NodeId> {
        self.of_router.iter().filter(move |(_, (at, _))| *at == switch).map(|(&router, _)| router)
    }

    /// The bitstrings that reach these switches and routers: one for each set that holds any of them.
    pub fn bitstrings(&self, bfers: impl IntoIterator<Item = NodeId>) -> BTreeMap<BiftId, Bits> {
        let position = |node: NodeId| match self.of_switch.get(node.index()) {
            Some(&position) => position,
            None => self.of_router.get(&node).map(|&(_, position)| position),
        };
        let mut sets: BTreeMap<SetId, Vec<usize>> = BTreeMap::new();
        for Position { set, bit } in bfers.into_iter().filter_map(position) {
            sets.entry(set).or_default().push(bit.0 - 1);
        }
        sets.into_iter().map(|(set, bits)| (BiftId::new(self.bsl, set.0), Bits::from_iter(bits))).collect()
    }

    pub fn header_bytes(&self) -> u64 {
        (FIXED_BYTES + self.bsl.bytes()) as u64
    }

    /// The load between switches of a packet from the root of `paths` to `switches`, and how many
    /// packets the root makes of it.
    pub fn flow(
        &self,
        network: &Network,
        paths: &PathTree,
        switches: impl Iterator<Item = NodeId>,
    ) -> (Flow, u64) {
        let mut sets = vec![[0u128; 2]; self.of_switch.len()];
        let mut all = [0u128; 2];
        for (switch, Position { set: SetId(set), .. }) in
            switches.filter_map(|switch| Some((switch, self.of_switch[switch.index()]?)))
        {
            sets[switch.index()][usize::from(set / 128)] |= 1 << (set % 128);
            all[usize::from(set / 128)] |= 1 << (set % 128);
        }
        let count = |[low, high]: [u128; 2]| u64::from(low.count_ones() + high.count_ones());
        let join = |a: [u128; 2], b: [u128; 2]| [a[0] | b[0], a[1] | b[1]];
        (
            network.gather(paths, sets, join, |sets| (count(sets), count(sets) * self.header_bytes())),
            count(all),
        )
    }
}
