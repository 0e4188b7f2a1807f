//! The config and plan that are in force, and how a join or leave changes them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use rayon::prelude::*;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Compiler, Groups, Placed, Tables, Update};
use treegate_device::{Driver, Drivers};
use treegate_model::Config;
use treegate_model::config::Kind;
use treegate_model::network::{Group, NodeId, Place, Rejection, SeenSender, Transport};
use treegate_plan::{Plan, Regrouper};
use treegate_wire::AddressMap;

use super::ConfigDigest;
use super::audience::Audience;
use crate::membership::Members;
use crate::reconciler::Changes;

/// The config with what has been discovered, joined and added, and its plan.
#[derive(Clone)]
pub struct Model {
    /// With the network as it is, and each group with the receivers that it has now. Groups on
    /// demand follow the listed ones.
    pub config: Config,
    pub plan: Plan,
    /// The groups as the config and the API have them.
    pub listed: Arc<Vec<Group>>,
    /// Intents that make no sense in the network as it is.
    pub unresolved: Vec<(Kind, Rejection)>,
    /// Of the config as its file has it.
    pub config_digest: ConfigDigest,
    /// Whether the scheduler has yet to finish a search under this config.
    pub is_provisional: bool,
    pub drivers: Drivers,
    audience: Audience,
    regrouper: Regrouper,
    channels: AddressMap<IpAddr, Channel>,
}

/// All that has one group address.
#[derive(Clone, Default)]
struct Channel {
    groups: Vec<usize>,
    senders: Vec<(Place, SeenSender)>,
}

impl Model {
    /// `config` has the listed groups. `plan` gets it with all groups as they are now.
    pub fn new(
        mut config: Config,
        drivers: Drivers,
        config_digest: ConfigDigest,
        members: &Members,
        plan: impl FnOnce(&Config) -> Plan,
    ) -> Self {
        let audience = Audience::new(&config.network);
        let groups = groups_of(&audience, &config, members);
        let listed = Arc::new(std::mem::replace(&mut config.groups, groups));

        let channel = |(address, groups)| (address, Channel { groups, senders: Vec::new() });
        let mut channels: AddressMap<_, _> = config.groups_by_address().into_iter().map(channel).collect();
        for address in members.groups_sent_to() {
            channels.entry(address).or_default().senders = members.senders(address).collect();
        }
        let plan = plan(&config);
        let regrouper = Regrouper::new(&config, &plan);
        Self {
            config,
            plan,
            listed,
            unresolved: Vec::new(),
            config_digest,
            is_provisional: false,
            drivers,
            audience,
            regrouper,
            channels,
        }
    }

    pub fn driver(&self, switch: NodeId) -> &'static dyn Driver {
        (self.drivers)(self.config.network.switch(switch))
    }

    /// For each switch: all entries but the schedule's, and the schedule's.
    pub fn tables(&self) -> (Vec<Tables>, Vec<Tables>) {
        let compiler = Compiler::new(&self.config, &self.plan);
        let mut of_groups = vec![Vec::new(); self.config.network.switches().len()];
        let entries = self.channels.par_iter().flat_map_iter(|(&address, _)| self.entries(address));
        for (switch, key, action) in entries.collect::<Vec<_>>() {
            of_groups[switch.index()].push((key, action));
        }
        let tables = of_groups.into_par_iter().enumerate().map(|(index, entries)| {
            let switch = NodeId::new(index);
            let driver = self.driver(switch);
            let mut tables = driver.underlay(&compiler, switch);
            tables.start_learning(self.config.controller.learn_hosts);
            tables.0.append(&mut BTreeMap::from_iter(entries));
            (tables, driver.schedule(&compiler, switch))
        });
        tables.unzip()
    }

    /// Whether the config or the API has a group with this address.
    pub fn is_listed(&self, address: IpAddr) -> bool {
        let first = self.channels.get(&address).and_then(|channel| channel.groups.first());
        first.is_some_and(|&index| index < self.listed.len())
    }

    /// Whether a leave only takes something away from the address's groups. It can give a steered one a new tree,
    /// and one with `transport: auto` another transport.
    pub fn keeps_its_way(&self, address: IpAddr) -> bool {
        let indices = self.channels.get(&address).into_iter().flat_map(|channel| &channel.groups);
        indices
            .map(|&index| &self.config.groups[index])
            .all(|group| !group.has_own_tree() && group.transport != Transport::Auto)
    }

    /// The ports to which the controller passes on a packet that the switch had no entry for.
    pub fn receivers(&self, from: Place, address: IpAddr, source: IpAddr, members: &Members) -> Vec<Place> {
        let network = &self.config.network;
        let groups = self.channels.get(&address).map_or(&[][..], |channel| &channel.groups);
        if !self.is_listed(address) {
            return members.listeners(address, source).filter(|&place| place != from).collect();
        }
        let groups = groups.iter().map(|&index| &self.config.groups[index]);
        let own = groups.filter(|group| network.attachment(group.source) == Some(from));
        own.flat_map(|group| &group.receivers).filter_map(|&host| network.attachment(host)).collect()
    }

    /// Follows the members of one address, and returns what that changes on the switches.
    pub fn regroup(&mut self, address: IpAddr, members: &Members) -> Changes {
        let before = self.entries(address);
        differences(before, self.replan(address, members))
    }

    /// What one more group would change on the switches, if it would be carried. The model stays as it is.
    pub fn try_group(&mut self, group: Group, members: &Members) -> Option<Changes> {
        let address = group.address;
        let network = &self.config.network;
        let own = self.channels.get(&address).map_or(&[][..], |channel| &channel.groups);
        let mut others = own.iter().filter_map(|&index| self.listed.get(index));
        if others.any(|other| network.port_host(other.source) == network.port_host(group.source)) {
            return None;
        }
        // A steered tree can bring new ids, and those outlast their group.
        let ids = group.has_own_tree().then(|| (self.plan.seet.switches.clone(), self.regrouper.clone()));
        let index = self.listed.len();
        let changes = self.add_group(group, members);
        let is_carried =
            self.plan.bier.groups.contains(&index) || self.plan.seet.headers.contains_key(&index);
        self.unlist(index);
        if let Some((switches, regrouper)) = ids {
            self.plan.seet.switches = switches;
            self.regrouper = regrouper;
        }
        if !self.is_listed(address) {
            self.replan(address, members);
        }
        is_carried.then_some(changes)
    }

    /// Lists one more group and plans it, with no other touched.
    pub fn add_group(&mut self, group: Group, members: &Members) -> Changes {
        let address = group.address;
        let before = self.entries(address);
        if !self.is_listed(address) {
            self.remove_all_on_demand(address);
        }
        let index = self.listed.len();
        self.config.groups.push(self.audience.resolve(&self.config.network, &group, members));
        self.swap(index, self.config.groups.len() - 1);
        self.channels.entry(address).or_default().groups.push(index);
        Arc::make_mut(&mut self.listed).push(group);
        let old_ids = self.listed[index].has_own_tree().then(|| self.plan.seet.switches.clone());
        self.regrouper.replan(&self.config, &mut self.plan, index);
        let mut after = self.entries(address);
        if old_ids.is_some_and(|old| old != self.plan.seet.switches) {
            after.extend(self.seet_routes());
        }
        differences(before, after)
    }

    /// The inverse for the listed group at `index`. The others keep their order.
    pub fn remove_group(&mut self, index: usize, members: &Members) -> Changes {
        let address = self.listed[index].address;
        let before = self.entries(address);
        self.unlist(index);
        differences(before, self.replan(address, members))
    }

    fn unlist(&mut self, index: usize) {
        let address = self.listed[index].address;
        let last = self.listed.len() - 1;
        for at in index..last {
            self.swap(at, at + 1);
        }
        Arc::make_mut(&mut self.listed).remove(index);
        if let Some(channel) = self.channels.get_mut(&address) {
            channel.groups.retain(|&at| at != last);
        }
        self.remove(last);
    }

    /// Returns the address's entries.
    fn replan(&mut self, address: IpAddr, members: &Members) -> Vec<Placed> {
        if !self.is_listed(address) {
            self.remove_all_on_demand(address);
        }
        let mut groups = self.channels.remove(&address).unwrap_or_default().groups;
        let is_steered = groups.iter().any(|&index| self.config.groups[index].has_own_tree());
        let old_ids = is_steered.then(|| self.plan.seet.switches.clone());
        if !groups.is_empty() {
            for &index in &groups {
                let group = self.audience.resolve(&self.config.network, &self.listed[index], members);
                if group.receivers
                    != std::mem::replace(&mut self.config.groups[index], group.clone()).receivers
                {
                    self.regrouper.replan(&self.config, &mut self.plan, index);
                }
            }
        } else {
            for group in self.audience.on_demand(&self.config, address, members) {
                groups.push(self.config.groups.len());
                self.config.groups.push(group);
                self.regrouper.replan(&self.config, &mut self.plan, self.config.groups.len() - 1);
            }
        }
        let senders: Vec<_> = members.senders(address).collect();
        if !groups.is_empty() || !senders.is_empty() {
            self.channels.insert(address, Channel { groups, senders });
        }
        let mut after = self.entries(address);
        if old_ids.is_some_and(|old| old != self.plan.seet.switches) {
            after.extend(self.seet_routes());
        }
        after
    }

    fn remove_all_on_demand(&mut self, address: IpAddr) {
        while let Some(index) = self.channels.get_mut(&address).and_then(|channel| channel.groups.pop()) {
            self.remove(index);
        }
    }

    /// Takes out a group that no channel has any more. The last one moves to its index.
    fn remove(&mut self, index: usize) {
        let last = self.config.groups.len() - 1;
        self.swap(index, last);
        self.plan.remove_last_group(&mut self.config);
    }

    fn swap(&mut self, a: usize, b: usize) {
        let addresses = BTreeSet::from([a, b].map(|index| self.config.groups[index].address));
        self.plan.swap_groups(&mut self.config, a, b);
        for address in addresses {
            for index in self.channels.get_mut(&address).into_iter().flat_map(|channel| &mut channel.groups) {
                if *index == a {
                    *index = b;
                } else if *index == b {
                    *index = a;
                }
            }
        }
    }

    /// A sender whose packets go nowhere gets an entry too, or they would all go to the controller.
    fn entries(&self, address: IpAddr) -> Vec<Placed> {
        let Some(channel) = self.channels.get(&address) else { return Vec::new() };
        let groups = Groups { config: &self.config, plan: &self.plan, positions: &self.regrouper.positions };
        let mut entries = groups.entries(&channel.groups, |_| true);
        let is_listed = self.is_listed(address);
        for &((switch, port), sender) in &channel.senders {
            // Without an entry of its own in `senders`, a source starts at copy 0.
            let own_key = Key::Sender { port, source: sender.address, group: address };
            let has_own_copies = entries.iter().any(|entry| (entry.0, entry.1) == (switch, own_key));
            let copy = if has_own_copies && !is_listed { sender.first_copy } else { 0 };
            let key = Key::Encapsulation { port, group: address, copy };
            let is_served = entries.iter().any(|entry| (entry.0, entry.1) == (switch, key));
            if !is_served && self.config.network.link_at(switch, port).is_some() {
                entries.push((switch, key, Action::Discard {}));
            }
        }
        entries
    }

    /// Those to the ids that steered trees enter switches by.
    fn seet_routes(&self) -> Vec<Placed> {
        let network = &self.config.network;
        let compiler = Compiler::new(&self.config, &self.plan);
        let mut routes = Vec::new();
        for (link, id) in self.plan.seet.ids(network).entrances {
            let (from, to) = (network.link(link).from, network.link(link).to);
            // A neighbour needs it when it splits a segment in the place of a dead switch.
            let neighbours = network.trunks(from).map(|trunk| network.link(trunk).to);
            let neighbours = neighbours.filter(|&other| other != to && self.config.failover.is_some());
            for switch in BTreeSet::from_iter([from, to].into_iter().chain(neighbours)) {
                let is_for_it = |key: &Key| match *key {
                    Key::SeetRoute { id: own } | Key::OwnId { id: own } => own == id,
                    Key::SeetBypass { id: own, .. } | Key::StandIn { id: own, .. } => own == id,
                    _ => false,
                };
                let underlay = self.driver(switch).underlay(&compiler, switch).0.into_iter();
                routes.extend(
                    underlay.filter(|(key, _)| is_for_it(key)).map(|(key, action)| (switch, key, action)),
                );
            }
        }
        routes
    }
}

/// The groups that `config` lists, each with the receivers that it has now, and then those on demand.
pub fn current_groups(config: &Config, members: &Members) -> Vec<Group> {
    groups_of(&Audience::new(&config.network), config, members)
}

fn groups_of(audience: &Audience, config: &Config, members: &Members) -> Vec<Group> {
    let mut unlisted = members.groups_sent_to();
    for group in &config.groups {
        unlisted.remove(&group.address);
    }
    let listed = config.groups.par_iter().map(|group| audience.resolve(&config.network, group, members));
    listed
        .chain(unlisted.par_iter().flat_map_iter(|&address| audience.on_demand(config, address, members)))
        .collect()
}

fn differences(before: Vec<Placed>, after: Vec<Placed>) -> Changes {
    let mut pairs: BTreeMap<(NodeId, Key), [Option<Action>; 2]> = BTreeMap::new();
    for (side, entries) in [before, after].into_iter().enumerate() {
        for (switch, key, action) in entries {
            pairs.entry((switch, key)).or_default()[side] = Some(action);
        }
    }
    let changes = pairs.into_iter().filter_map(|((switch, key), [old, new])| {
        Some((switch, Update::between(key, old.as_ref(), new.as_ref())?))
    });
    changes.collect()
}
