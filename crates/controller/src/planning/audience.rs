//! Whom a group reaches now: its listed receivers and the hosts that have joined, as far as paths go.

use std::net::IpAddr;

use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Group, Network, NodeId, Place, SeenSender, Transport};

use crate::membership::Members;

/// Finds the host at a port, and tells which nodes can reach each other.
#[derive(Clone)]
pub struct Audience {
    hosts: FxHashMap<Place, NodeId>,
    islands: Vec<NodeId>,
    /// The same for packets with headers, where there are plain bridges.
    islands_of_headers: Option<Vec<NodeId>>,
}

impl Audience {
    pub fn new(network: &Network) -> Self {
        let hosts = network.hosts().filter_map(|host| Some((network.attachment(host)?, host))).collect();
        let at_bridges =
            network.cables().filter(|&link| network.is_trunk(link) && !network.carries_headers(link));
        let islands_of_headers =
            network.has_plain_bridges().then(|| network.clone().cut(at_bridges).islands());
        Self { hosts, islands: network.islands(), islands_of_headers }
    }

    /// One receiver that is out of reach must not get the whole group rejected.
    pub fn resolve(&self, network: &Network, listed: &Group, members: &Members) -> Group {
        let mut group = listed.clone();
        if !group.steering.pinned.iter().all(|&link| network.is_up(link)) {
            group.steering.pinned.clear();
        }
        // A guest is served by the link of its port's host.
        if network.port_host(group.source) != group.source {
            group.seen_sender = Some(SeenSender { address: group.sender(network), first_copy: 0 });
            group.source = network.port_host(group.source);
        }
        for receiver in &mut group.receivers {
            *receiver = network.port_host(*receiver);
        }
        let joined = members.listeners(group.address, group.sender(network));
        let first = network.attachment(group.source).map(|(switch, _)| switch.index());
        let is_in_reach = |(switch, _): &Place| {
            self.islands_of_headers
                .as_ref()
                .zip(first)
                .is_none_or(|(islands, first)| islands[first] == islands[switch.index()])
        };
        group.receivers.extend(joined.filter(is_in_reach).filter_map(|place| self.hosts.get(&place)));
        group.receivers.sort();
        group.receivers.dedup();

        let avoided = &group.steering.avoided;
        let own_islands =
            (!avoided.is_empty()).then(|| network.clone().cut(avoided.iter().copied()).islands());
        let islands = own_islands.as_ref().unwrap_or(&self.islands);
        let home = network.attachment(group.source).map(|(switch, _)| islands[switch.index()]);
        let is_served = |(switch, _): Place| {
            Some(islands[switch.index()]) == home
                && (network.switch(switch).bfer || group.transport != Transport::Bier)
        };
        group
            .receivers
            .retain(|&host| host != group.source && network.attachment(host).is_some_and(is_served));
        group
    }

    /// A group for each source that sends to an address which no one has listed.
    pub fn on_demand(&self, config: &Config, address: IpAddr, members: &Members) -> Vec<Group> {
        let group = |(place, sender): (Place, SeenSender)| {
            let &source = self.hosts.get(&place)?;
            let mut name = format!("{address} from {}", config.network.name(source));
            if sender.first_copy > SeenSender::COPIES {
                name += &format!(" ({})", sender.address);
            }
            let bare = Group {
                name,
                address,
                seen_sender: Some(sender),
                transport: config.controller.transport,
                ..Group::plain(source, Vec::new())
            };
            Some(self.resolve(&config.network, &bare, members))
        };
        members.senders(address).filter_map(group).collect()
    }
}
