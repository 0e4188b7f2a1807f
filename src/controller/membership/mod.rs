//! Who listens to which group, and who sends to it. The controller is the querier of every edge port.

mod listener;
mod saved;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::discovery::{Discovery, OWN_MAC, Reach};
use super::events::Context;
use super::turns::next_turn;
use crate::config::Config;
use crate::network::{Nanos, NodeId, Place, Port};
use crate::wire::ip;
use crate::wire::membership::{Query, ROBUSTNESS, Record};
use listener::{Deadlines, Listener};
pub use saved::Saved;

const MOST_SOURCES: usize = 64;
/// RFC 3376's Query Response Interval.
const PATIENCE: Nanos = Nanos::seconds(10);
/// A switch that has just come up is asked twice, this far apart, and answers are due as quickly.
const STARTUP: Nanos = Nanos::seconds(1);
/// A sender with no listener is forgotten after this long. Its next packet brings it back.
const SENDER_LIFE: Nanos = Nanos::seconds(60);

type Seat = (IpAddr, Place);

#[derive(Clone, Default)]
pub struct Members {
    listeners: BTreeMap<Seat, Listener>,
    /// With the source address of the first packet.
    senders: BTreeMap<Seat, IpAddr>,
}

impl Members {
    /// The ports that want what `source` sends to `group`.
    pub fn listeners(&self, group: IpAddr, source: IpAddr) -> impl Iterator<Item = Place> {
        let listeners = self.listeners.range(seats(group));
        listeners.filter(move |(_, listener)| listener.wants(source)).map(|(&(_, place), _)| place)
    }

    pub fn senders(&self, group: IpAddr) -> impl Iterator<Item = (Place, IpAddr)> {
        self.senders.range(seats(group)).map(|(&(_, place), &source)| (place, source))
    }

    pub fn groups_sent_to(&self) -> BTreeSet<IpAddr> {
        self.senders.keys().map(|&(group, _)| group).collect()
    }

    pub fn memberships(&self) -> usize {
        self.listeners.len()
    }
}

fn seats(group: IpAddr) -> RangeInclusive<Seat> {
    (group, (NodeId::new(0), Port(0)))..=(group, (NodeId::new(u32::MAX as usize), Port(u16::MAX)))
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    Listener(Seat),
    Sender(Seat),
}

pub struct Membership {
    config: Arc<Config>,
    /// Shared with the planner and the store while they work.
    pub members: Arc<Members>,
    timers: BTreeSet<(Nanos, Timer)>,
    /// How many groups each port listens or sends to.
    counts: FxHashMap<Place, usize>,
    /// For each switch: when its next general query is due, and how many quick ones are left.
    queries: Vec<(Nanos, u8)>,
    /// The groups whose listeners or senders are no longer what they were.
    pub changed: BTreeSet<IpAddr>,
}

impl Membership {
    pub fn new(config: Arc<Config>) -> Self {
        let queries = vec![(Nanos::ZERO, 0); config.network.switches().len()];
        let (members, timers, counts, changed) = Default::default();
        Self { config, members, timers, counts, queries, changed }
    }

    pub fn switch_is_up(&mut self, switch: NodeId) {
        self.queries[switch.index()] = (Nanos::ZERO, ROBUSTNESS);
    }

    /// Sends the general queries that are due.
    pub fn ask_all(&mut self, discovery: &Discovery, context: &mut Context) {
        let (interval, now) = (self.config.controller.query_interval, context.now());
        for switch in self.config.network.switches() {
            let (due, quick) = self.queries[switch.index()];
            if now < due || discovery.reach(switch) != Reach::Up {
                continue;
            }
            let patience = if quick > 0 { STARTUP.min(self.patience()) } else { self.patience() };
            let next = if quick > 1 { now + STARTUP } else { next_turn(switch, interval, now) };
            self.queries[switch.index()] = (next, quick.saturating_sub(1));
            for all in [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()] {
                let query = self.query(all, &[], patience);
                discovery.edge_ports(switch).for_each(|place| context.send(place, query.clone()));
            }
        }
    }

    pub fn report(&mut self, place: Place, record: &Record, context: &mut Context) {
        let (seat, now) = ((record.group, place), context.now());
        if !ip::is_routable_group(record.group) {
            return;
        }
        let mut listener = self.members.listeners.get(&seat).cloned().unwrap_or_default();
        if listener.apply(record, now, self.deadlines(now)) {
            listener.ask_again = Some(now + Nanos(self.config.controller.leave_delay.0 / 2));
            self.ask(seat, &listener, context);
        }
        if listener.sources.len() > MOST_SOURCES {
            let port = self.config.network.place_name(place);
            return context
                .warn_once("limit", format!("{port} names over {MOST_SOURCES} sources for one group"));
        }
        self.put(seat, listener, context);
    }

    /// A packet to `group` has found no entry. Returns whether the port may send to it.
    pub fn see_sender(&mut self, seat @ (group, place): Seat, source: IpAddr, context: &mut Context) -> bool {
        if self.members.senders.contains_key(&seat) {
            return true;
        }
        let has_room = self.count_in(place, context);
        if has_room {
            Arc::make_mut(&mut self.members).senders.insert(seat, source);
            self.timers.insert((context.now() + SENDER_LIFE, Timer::Sender(seat)));
            self.changed.insert(group);
            context.record("source", format!("{} sends to {group}", self.config.network.place_name(place)));
        }
        has_room
    }

    pub fn tick(&mut self, context: &mut Context) {
        let now = context.now();
        while let Some(&due @ (_, timer)) = self.timers.first().filter(|&&(time, _)| time <= now) {
            self.timers.remove(&due);
            match timer {
                Timer::Listener(seat) => {
                    let mut listener = self.members.listeners.get(&seat).cloned().unwrap_or_default();
                    listener.expire(now);
                    if listener.ask_again.take_if(|time| *time <= now).is_some() {
                        self.ask(seat, &listener, context);
                    }
                    self.put(seat, listener, context);
                }
                Timer::Sender((group, _)) if self.members.listeners.range(seats(group)).next().is_some() => {
                    self.timers.insert((now + SENDER_LIFE, timer));
                }
                Timer::Sender(seat @ (group, place)) => {
                    Arc::make_mut(&mut self.members).senders.remove(&seat);
                    self.count_out(place);
                    self.changed.insert(group);
                }
            }
        }
    }

    /// Replaces a listener, with its timer.
    fn put(&mut self, seat @ (group, place): Seat, listener: Listener, context: &mut Context) {
        let old = self.members.listeners.get(&seat).map(|old| (old.filter(), old.next_timer()));
        let change = match (&old, listener.is_empty()) {
            (None, true) => return,
            (None, false) if !self.count_in(place, context) => return,
            (None, false) => Some(("join", "joins")),
            (Some(_), true) => Some(("leave", "leaves")),
            (Some((filter, _)), false) => {
                (*filter != listener.filter()).then_some(("filter", "changes its filter of"))
            }
        };
        if let Some((kind, verb)) = change {
            self.changed.insert(group);
            context.record(kind, format!("{} {verb} {group}", self.config.network.place_name(place)));
        }
        if let Some((_, Some(time))) = old {
            self.timers.remove(&(time, Timer::Listener(seat)));
        }
        if listener.is_empty() {
            Arc::make_mut(&mut self.members).listeners.remove(&seat);
            self.count_out(place);
        } else {
            self.timers.extend(listener.next_timer().map(|time| (time, Timer::Listener(seat))));
            Arc::make_mut(&mut self.members).listeners.insert(seat, listener);
        }
    }

    /// Returns whether the port had room for another group.
    fn count_in(&mut self, place: Place, context: &mut Context) -> bool {
        let (count, most) = (self.counts.entry(place).or_default(), self.config.controller.groups_per_host);
        if *count >= most {
            let port = self.config.network.place_name(place);
            context.warn_once("limit", format!("{port} is at its limit of {most} groups (groups_per_host)"));
            return false;
        }
        *count += 1;
        true
    }

    fn count_out(&mut self, place: Place) {
        self.counts.entry(place).and_modify(|count| *count -= 1);
    }

    /// Gives other listeners behind the port the chance to object to a leave.
    fn ask(&self, (group, place): Seat, listener: &Listener, context: &mut Context) {
        let patience = Nanos(self.config.controller.leave_delay.0 / i64::from(ROBUSTNESS));
        let (is_all, sources) = listener.in_doubt(self.deadlines(context.now()).doubted);
        if is_all {
            context.send(place, self.query(group, &[], patience));
        }
        if (1..=MOST_SOURCES).contains(&sources.len()) {
            context.send(place, self.query(group, &sources, patience));
        }
    }

    fn query(&self, group: IpAddr, sources: &[IpAddr], patience: Nanos) -> Vec<u8> {
        let interval = self.config.controller.query_interval.into();
        Query { group, sources, patience: patience.into(), interval }.frame(OWN_MAC)
    }

    fn patience(&self) -> Nanos {
        PATIENCE.min(Nanos(self.config.controller.query_interval.0 / 2))
    }

    fn deadlines(&self, now: Nanos) -> Deadlines {
        let settings = self.config.controller;
        let lasting = now + settings.query_interval * ROBUSTNESS.into() + self.patience();
        Deadlines { lasting, doubted: now + settings.leave_delay }
    }
}
