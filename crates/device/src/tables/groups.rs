//! The entries of groups. Only a group's first and last switches have any.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{NodeId, Port, SeenSender};
use treegate_optimizers::bier::Positions;
use treegate_plan::Plan;
use treegate_wire::Bits;
use treegate_wire::seet::NEXT_PROTOCOL_BYTES;

use super::entry::{Action, Key};

/// An entry, with its switch.
pub type Placed = (NodeId, Key, Action);

/// Finds the groups that a switch has entries for, without a look at all the others.
pub struct GroupIndex {
    /// The groups that have each address.
    by_address: Vec<Vec<usize>>,
    /// For each switch, the places in `by_address` of the groups that begin or end there.
    by_switch: Vec<Vec<usize>>,
}

impl GroupIndex {
    pub fn new(config: &Config) -> Self {
        let network = &config.network;
        let by_address: Vec<Vec<usize>> = config.groups_by_address().into_values().collect();
        let mut by_switch = vec![Vec::new(); network.switches().len()];
        for (place, indices) in by_address.iter().enumerate() {
            let groups = indices.iter().map(|&index| &config.groups[index]);
            let hosts = groups.flat_map(|group| group.receivers.iter().chain([&group.source]));
            for (switch, _) in hosts.filter_map(|&host| network.attachment(host)) {
                let places = &mut by_switch[switch.index()];
                if places.last() != Some(&place) {
                    places.push(place);
                }
            }
        }
        Self { by_address, by_switch }
    }

    /// All groups of each address that the switch has to do with.
    pub fn at(&self, switch: NodeId) -> impl Iterator<Item = &[usize]> {
        self.by_switch[switch.index()].iter().map(|&place| &self.by_address[place][..])
    }
}

/// What the groups' entries are made from.
pub struct Groups<'a> {
    pub config: &'a Config,
    pub plan: &'a Plan,
    pub positions: &'a Positions,
}

impl Groups<'_> {
    /// The entries of the groups at `indices`, which are all that have one address.
    pub fn entries(&self, indices: &[usize], is_wanted: impl Fn(NodeId) -> bool) -> Vec<Placed> {
        let by_bier = || indices.iter().filter(|index| self.plan.bier.groups.contains(index));
        let mut entries = Vec::new();
        for &index in indices.iter() {
            self.ingress(index, &is_wanted, &mut entries);
        }
        let with_frer = || indices.iter().filter(|&&index| self.config.groups[index].has_frer());
        for &index in with_frer() {
            self.frer(index, with_frer().count() > 1, &is_wanted, &mut entries);
        }
        let is_shared = by_bier().count() > 1;
        for &index in by_bier() {
            self.egresses(index, is_shared, &is_wanted, &mut entries);
        }
        entries
    }

    fn ingress(&self, index: usize, is_wanted: impl Fn(NodeId) -> bool, entries: &mut Vec<Placed>) {
        let network = &self.config.network;
        let group = &self.config.groups[index];
        let Some((switch, port)) = network.attachment(group.source).filter(|at| is_wanted(at.0)) else {
            return;
        };
        if let Some(SeenSender { address: source, first_copy: copy @ 1.. }) = group.seen_sender {
            entries.push((
                switch,
                Key::Sender { port, source, group: group.address },
                Action::StartAt { copy },
            ));
        }
        let mut pushes = Vec::new();
        if self.plan.bier.groups.contains(&index) {
            let bfir_id = self.positions.bfir_id(switch);
            let bitstrings = self.positions.of_group(network, group).into_iter();
            pushes.extend(bitstrings.map(|(bift_id, bitstring)| Action::PushBier {
                bift_id,
                bfir_id,
                bitstring,
                more: true,
            }));
        }
        let headers = self.plan.seet.headers.get(&index).into_iter().flatten();
        pushes.extend(headers.filter_map(|header| header.get(NEXT_PROTOCOL_BYTES..)).map(|stack| {
            Action::PushSeet { stack: Bits::from_bytes(stack), bytes: stack.len() as u16, more: true }
        }));
        if let Some(Action::PushBier { more, .. } | Action::PushSeet { more, .. }) = pushes.last_mut() {
            *more = false;
        }
        let first_copy = group.seen_sender.map_or(0, |sender| sender.first_copy);
        for (copy, push) in (first_copy..=u16::MAX).zip(pushes) {
            entries.push((switch, Key::Encapsulation { port, group: group.address, copy }, push));
        }
    }

    /// BIER's. The source's address is matched only where several groups share theirs.
    fn egresses(
        &self,
        index: usize,
        is_shared: bool,
        is_wanted: impl Fn(NodeId) -> bool,
        entries: &mut Vec<Placed>,
    ) {
        let network = &self.config.network;
        let group = &self.config.groups[index];
        let mut ports: BTreeMap<NodeId, Vec<Port>> = BTreeMap::new();
        let hosts = group.receivers.iter().filter(|&&host| network.bier_router(host).is_none());
        let places = hosts.filter_map(|&host| network.attachment(host));
        for (switch, port) in places.filter(|&(switch, _)| is_wanted(switch)) {
            ports.entry(switch).or_default().push(port);
        }
        let key = match is_shared {
            true => Key::SourceReceivers { source: group.sender(network), group: group.address },
            false => Key::Receivers { group: group.address },
        };
        let deliver = |ports: Vec<Port>| Action::Deliver { ports: ports.into_iter().collect() };
        entries.extend(ports.into_iter().map(|(switch, ports)| (switch, key, deliver(ports))));
    }
}
