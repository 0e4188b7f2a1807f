//! IGMP and MLD snooping (RFC 4541): the state of each edge port's listeners, senders and routers.

mod listener;
mod listeners;
mod members;
mod querier;
mod routers;
mod saved;
mod senders;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use members::GroupPort;
pub use members::Members;
pub use querier::Querier;
use rustc_hash::FxHashMap;
pub use saved::{Saved, SavedPorts};
use treegate_model::Config;
use treegate_model::network::{Nanos, Place};
use treegate_wire::ip::Version;
use treegate_wire::membership::Message;
use treegate_wire::{ip, membership};

use crate::context::Context;
use crate::discovery::{Discovery, Sender};
use crate::event_kind::EventKind;

/// Whose time can run out: a port's listeners, or the sender in one of its slots.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Listener(GroupPort),
    Sender(GroupPort, u8),
}

/// What has happened to a group.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    OnlyLeaves,
    Other,
}

/// The members, with the timers and the querier that keep them up to date.
#[derive(Clone)]
pub struct Membership {
    config: Arc<Config>,
    /// Shared with the planner and the store while they work.
    pub members: Arc<Members>,
    pub querier: Querier,
    timers: BTreeSet<(Nanos, Timer)>,
    /// Until when each port counts as a router's, unless the config says so.
    learned_routers: BTreeMap<(Version, Place), Nanos>,
    /// How many groups each port listens or sends to.
    counts: FxHashMap<Place, usize>,
    /// The groups whose listeners or senders are no longer what they were.
    pub changed: BTreeMap<IpAddr, Change>,
    /// That changes every group.
    pub have_routers_changed: bool,
    /// Whether there is something to store that changes no group.
    pub have_vlans_changed: bool,
}

impl Membership {
    pub fn new(config: Arc<Config>) -> Self {
        let mut membership = Self {
            querier: Querier::new(config.clone()),
            config,
            members: Arc::default(),
            timers: BTreeSet::new(),
            learned_routers: BTreeMap::new(),
            counts: FxHashMap::default(),
            changed: BTreeMap::new(),
            have_routers_changed: false,
            have_vlans_changed: false,
        };
        membership.update_router_ports();
        membership.have_routers_changed = false;
        membership
    }

    /// The same state under a config that has the same switches, in the same order.
    pub fn with_config(mut self, config: Arc<Config>) -> Self {
        self.querier.config = config.clone();
        self.config = config;
        let had_changed = self.have_routers_changed;
        self.update_router_ports();
        self.have_routers_changed = had_changed;
        self
    }

    /// Any frame of a host tells which VLANs need queries.
    pub fn notice(&mut self, sender: Sender, context: &mut Context) {
        let is_new_vlan = self.querier.note_vlan(sender.place, sender.vlan, context);
        self.have_vlans_changed |= is_new_vlan;
        if sender.has_arrived {
            self.querier.ask_port(sender.place, context);
        } else if is_new_vlan {
            self.querier.ask_vlan(sender.place, sender.vlan, context);
        }
    }

    /// Takes an IGMP or MLD `packet`, and passes its `frame` on where a snooping bridge would.
    /// `is_listed` tells whether the config or the API has a group with an address.
    pub fn receive(
        &mut self,
        sender: Sender,
        (frame, packet): (&[u8], ip::Packet),
        is_listed: impl Fn(IpAddr) -> bool,
        discovery: &mut Discovery,
        context: &mut Context,
    ) {
        let who = discovery.describe(sender.place, Some(sender.mac));
        let version = packet.version();
        let mut onward: BTreeSet<Place> = self.members.router_ports(version).collect();
        match membership::parse(packet.bytes()) {
            Err(error) => return context.warn_once(EventKind::Malformed, format!("{who}: {error}")),
            Ok(Message::Report(records)) => {
                for record in &records {
                    self.report(sender.place, record, is_listed(record.group), &who, context);
                }
            }
            Ok(Message::Query(query)) => {
                self.querier.hear(&query, sender.vlan, context);
                if !query.querier.is_unspecified() {
                    let lifetime = querier::other_querier_present_interval(&query);
                    self.see_router((version, sender.place), lifetime, &who, context);
                }
                if query.group.is_unspecified() {
                    return discovery.flood(sender.place, frame, context);
                }
                onward.extend(self.members.joined(query.group));
            }
            Ok(Message::RouterAdvertisement) => {
                self.see_router((version, sender.place), routers::USUAL_LIFETIME, &who, context);
            }
            Ok(Message::Other) => return discovery.flood(sender.place, frame, context),
        }
        for place in onward.into_iter().filter(|&place| place != sender.place) {
            context.send(place, frame.to_vec());
        }
    }

    pub fn tick(&mut self, discovery: &Discovery, context: &mut Context) {
        let now = context.now();
        while let Some(&due @ (_, timer)) = self.timers.first().filter(|&&(time, _)| time <= now) {
            self.timers.remove(&due);
            match timer {
                Timer::Listener(key) => self.listener_is_due(key, discovery, context),
                Timer::Sender(key, slot) => self.sender_is_due(key, slot, now),
            }
        }
        self.expire_routers(discovery, context);
        self.querier.tick(discovery, context);
    }

    fn note_change(&mut self, group: IpAddr, change: Change) {
        let noted = self.changed.entry(group).or_insert(change);
        *noted = change.max(*noted);
    }

    /// Returns whether the port had room for another group.
    fn count_in(&mut self, place: Place, who: &str, context: &mut Context) -> bool {
        let most = self.config.controller.groups_per_host;
        let count = self.counts.entry(place).or_default();
        if *count >= most {
            context.warn_once(
                EventKind::Limit,
                format!("{who} is at its limit of {most} groups (groups_per_host)"),
            );
            return false;
        }
        *count += 1;
        true
    }

    fn count_out(&mut self, place: Place) {
        self.counts.entry(place).and_modify(|count| *count -= 1);
    }
}
