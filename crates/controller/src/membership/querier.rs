//! Sends the queries, in each VLAN where no router with a lower address does (RFC 3376, section 6.6.2).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Nanos, NodeId, Place};
use treegate_wire::ip::Version;
use treegate_wire::query::{Query, ROBUSTNESS};
use treegate_wire::vlan::Vlan;

use super::listener::{Deadlines, SpecificQueries};
use super::members::GroupPort;
use crate::context::Context;
use crate::discovery::{Discovery, Reach};
use crate::event_kind::EventKind;
use crate::turns::next_turn;
use treegate_wire::ethernet::OWN_MAC;

/// RFC 3376, section 8.3.
const QUERY_RESPONSE_INTERVAL: Nanos = Nanos::seconds(10);
/// A switch that has just come up is asked twice, this far apart, and answers are due as quickly.
const STARTUP_QUERY_INTERVAL: Nanos = Nanos::seconds(1);
/// For a host that has just arrived. No query can ask for less.
const AT_ONCE: Nanos = Nanos::millis(100);
/// On one port, and among other queriers.
const MOST_VLANS: usize = 256;

/// When a switch's ports get their next general query.
#[derive(Clone, Copy, Default)]
struct Turn {
    due: Nanos,
    startup_queries: u8,
}

/// A router that has won the election, until its Other Querier Present timer runs out.
#[derive(Clone, Copy)]
struct OtherQuerier {
    address: IpAddr,
    /// The Other Querier Present timer.
    until: Nanos,
    /// The Group Membership Interval that follows from its queries.
    membership_interval: Nanos,
}

/// When each switch's next general query is due, and in which VLANs.
#[derive(Clone)]
pub struct Querier {
    pub(super) config: Arc<Config>,
    /// By switch.
    turns: Vec<Turn>,
    /// The VLANs that each port has sent in, and until when that counts. Untagged queries go everywhere.
    pub(super) vlans: FxHashMap<Place, BTreeMap<Vlan, Nanos>>,
    others: BTreeMap<(Version, Vlan), OtherQuerier>,
}

impl Querier {
    pub fn new(config: Arc<Config>) -> Self {
        let turns = vec![Turn::default(); config.network.switches().len()];
        Self { config, turns, vlans: FxHashMap::default(), others: BTreeMap::new() }
    }

    pub fn switch_is_up(&mut self, switch: NodeId) {
        self.turns[switch.index()] = Turn { due: Nanos::ZERO, startup_queries: ROBUSTNESS };
    }

    /// Sends the general queries that are due.
    pub fn tick(&mut self, discovery: &Discovery, context: &mut Context) {
        let now = context.now();
        let gone: Vec<_> = self.others.extract_if(.., |_, other| other.until <= now).collect();
        for ((_, vlan), other) in gone {
            context.inform(
                EventKind::Querier,
                format!("the querier {}{} has fallen silent", other.address, in_vlan(vlan)),
            );
            self.turns.fill(Turn { due: now, startup_queries: ROBUSTNESS });
        }
        for switch in self.config.network.switches() {
            let Turn { due, startup_queries } = self.turns[switch.index()];
            if now < due || discovery.reach(switch) != Reach::Up {
                continue;
            }
            let due = match startup_queries {
                2.. => now + STARTUP_QUERY_INTERVAL,
                _ => next_turn(switch, self.config.controller.query_interval, now),
            };
            self.turns[switch.index()] = Turn { due, startup_queries: startup_queries.saturating_sub(1) };
            let limit = if startup_queries > 0 { STARTUP_QUERY_INTERVAL } else { QUERY_RESPONSE_INTERVAL };
            let frames =
                Version::BOTH.map(|version| self.general_query(version, self.response_interval().min(limit)));
            for place in discovery.edge_ports(switch) {
                if let Some(vlans) = self.vlans.get_mut(&place) {
                    vlans.retain(|_, until| *until > now);
                }
                for (version, frame) in Version::BOTH.into_iter().zip(&frames) {
                    for vlan in
                        self.vlans_of(place).filter(|&vlan| !self.others.contains_key(&(version, vlan)))
                    {
                        context.send(place, vlan.tag(frame));
                    }
                }
            }
        }
    }

    /// A port has sent in `vlan`. Returns whether that is new.
    pub fn note_vlan(&mut self, place: Place, vlan: Vlan, context: &mut Context) -> bool {
        if vlan == Vlan::UNTAGGED {
            return false;
        }
        let until = self.deadlines(context.now()).membership;
        let vlans = self.vlans.entry(place).or_default();
        if vlans.len() >= MOST_VLANS && !vlans.contains_key(&vlan) {
            let port = self.config.network.place_name(place);
            context.warn_once(
                EventKind::Limit,
                format!("{port} is at its limit of {MOST_VLANS} VLANs that are queried"),
            );
            return false;
        }
        vlans.insert(vlan, until).is_none()
    }

    /// Asks one port for all its groups, so that they follow a host that has moved there.
    pub fn ask_port(&self, place: Place, context: &mut Context) {
        for version in Version::BOTH {
            self.send(place, &self.general_query(version, AT_ONCE), context);
        }
    }

    /// The same for one VLAN, which has had no queries there so far.
    pub fn ask_vlan(&self, place: Place, vlan: Vlan, context: &mut Context) {
        for version in Version::BOTH {
            context.send(place, vlan.tag(&self.general_query(version, AT_ONCE)));
        }
    }

    /// Gives other listeners behind the port the chance to object to a leave. A router's queries cannot do
    /// that, since it does not know the ports.
    pub fn ask_about(
        &self,
        (group, place): GroupPort,
        queries: &SpecificQueries,
        suppresses: bool,
        context: &mut Context,
    ) {
        let response_time = Nanos(self.config.controller.leave_delay.0 / i64::from(ROBUSTNESS));
        let mut query =
            Query { suppresses_router_processing: suppresses, ..self.query(group, response_time) };
        if queries.group {
            self.send(place, &query.frame(OWN_MAC), context);
        }
        if !queries.sources.is_empty() {
            query.sources.clone_from(&queries.sources);
            self.send(place, &query.frame(OWN_MAC), context);
        }
    }

    /// Holds the election. A source of 0.0.0.0 takes no part in it (RFC 4541, section 2.1.1).
    pub fn hear(&mut self, query: &Query, vlan: Vlan, context: &mut Context) {
        let version = Version::of(query.querier);
        let own = self.config.controller.querier(version);
        let present = self.others.get(&(version, vlan)).map(|other| other.address);
        let wins =
            (own.is_unspecified() || query.querier < own) && present.is_none_or(|best| query.querier <= best);
        let has_room = present.is_some() || self.others.len() < MOST_VLANS;
        if query.querier.is_unspecified() || !wins || !has_room {
            return;
        }
        if present != Some(query.querier) {
            context.inform(EventKind::Querier, format!("{} is the querier{}", query.querier, in_vlan(vlan)));
        }
        let silence = other_querier_present_interval(query);
        let other = OtherQuerier {
            address: query.querier,
            until: context.now() + silence,
            membership_interval: silence + QUERY_RESPONSE_INTERVAL,
        };
        self.others.insert((version, vlan), other);
    }

    /// A membership must outlast the pause between any querier's queries.
    pub fn deadlines(&self, now: Nanos) -> Deadlines {
        let settings = &self.config.controller;
        let own = settings.query_interval * ROBUSTNESS.into() + self.response_interval();
        let longest = self.others.values().map(|other| other.membership_interval).fold(own, Nanos::max);
        Deadlines { membership: now + longest, last_member: now + settings.leave_delay }
    }

    fn vlans_of(&self, place: Place) -> impl Iterator<Item = Vlan> {
        let tagged = self.vlans.get(&place).into_iter().flat_map(BTreeMap::keys);
        [Vlan::UNTAGGED].into_iter().chain(tagged.copied())
    }

    fn send(&self, place: Place, frame: &[u8], context: &mut Context) {
        for vlan in self.vlans_of(place) {
            context.send(place, vlan.tag(frame));
        }
    }

    fn general_query(&self, version: Version, response_time: Nanos) -> Vec<u8> {
        let all: IpAddr = match version {
            Version::V4 => Ipv4Addr::UNSPECIFIED.into(),
            Version::V6 => Ipv6Addr::UNSPECIFIED.into(),
        };
        self.query(all, response_time).frame(OWN_MAC)
    }

    fn query(&self, group: IpAddr, response_time: Nanos) -> Query {
        Query {
            querier: self.config.controller.querier(Version::of(group)),
            group,
            sources: Vec::new(),
            max_response_time: response_time.into(),
            suppresses_router_processing: false,
            robustness: ROBUSTNESS,
            interval: self.config.controller.query_interval.into(),
        }
    }

    fn response_interval(&self) -> Nanos {
        QUERY_RESPONSE_INTERVAL.min(Nanos(self.config.controller.query_interval.0 / 2))
    }
}

/// RFC 3376, section 8.5.
pub fn other_querier_present_interval(query: &Query) -> Nanos {
    let interval = query.interval * query.robustness.into() + query.max_response_time / 2;
    Nanos(interval.as_nanos() as i64)
}

fn in_vlan(vlan: Vlan) -> String {
    if vlan == Vlan::UNTAGGED { String::new() } else { format!(" in VLAN {vlan}") }
}
