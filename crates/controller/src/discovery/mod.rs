//! The network as it really is: links from probes, hosts from what they send.
//!
//! The config is the first guess. A cable that probes find is used, and reported if the config has
//! another. A host's word is not proof, so one that the config has cabled never moves.

mod cabling;
mod edge;
mod hosts;
mod port_watch;
mod probe;
mod relay;
mod reported;
mod saved;
mod station;
mod survey;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cabling::{Cabling, Ends, Heard};
pub use edge::Sender;
use hosts::Hosts;
use port_watch::Reading;
pub use probe::Prober;
use probe::Way;
use relay::Relay;
pub use saved::Saved;
use station::Origin;
pub use survey::Survey;
use treegate_device::agent::Command;
use treegate_device::counters::Counters;
use treegate_model::Config;
use treegate_model::network::{Nanos, NodeId, Place, Port};
use treegate_wire::lldp;

use crate::context::{Context, Output};
use crate::event_kind::EventKind;
use crate::turns::next_turn;

/// How often the ports without a known cable are probed.
const SWEEP: Nanos = Nanos::seconds(5);
/// How long a sign of miscabling counts.
const REMEMBERED: Nanos = Nanos::seconds(300);

/// The neighbours of a dead switch all tell of it within so many hello intervals. New routes wait for that, since
/// bypasses carry the traffic meanwhile.
const GATHERING_INTERVALS: i64 = 2;

/// Whether a switch can be worked with. One that is still connecting counts as working.
#[derive(Clone, Copy, Debug, PartialEq, Eq, schemars::JsonSchema, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Reach {
    Connecting,
    Up,
    Down,
}

/// Whether a host's name must stay, because a group or stream has it.
pub type IsNeeded<'a> = &'a dyn Fn(&str) -> bool;

/// What is known of the switches, their cables and their hosts.
pub struct Discovery {
    config: Arc<Config>,
    prober: Prober,
    reach: Vec<Reach>,
    /// By switch, its chassis ID in LLDP, if it has reported one.
    chassis: Vec<Option<String>>,
    cabling: Cabling,
    hosts: Hosts,
    /// Each has its own budget, so that a scan of addresses costs no host a router's query.
    request_relay: Relay,
    query_relay: Relay,
    /// Signs of miscabling that change nothing, with their time.
    complaints: BTreeMap<Place, (String, Nanos)>,
    next_sweeps: Vec<Nanos>,
    /// The switches that have been asked for their counters, and have not answered yet.
    asked: BTreeSet<NodeId>,
    /// Set when a [`Survey`] would differ from the one before.
    pub has_changed: bool,
    gathers_until: Nanos,
}

impl Discovery {
    pub fn new(config: Arc<Config>, prober: Prober) -> Self {
        let network = &config.network;
        let switches = config.network.switches().len();
        Self {
            prober,
            reach: vec![Reach::Connecting; switches],
            chassis: vec![None; switches],
            cabling: Cabling::new(network),
            hosts: Hosts::new(network),
            request_relay: Relay::default(),
            query_relay: Relay::default(),
            complaints: BTreeMap::new(),
            next_sweeps: vec![Nanos::ZERO; switches],
            asked: BTreeSet::new(),
            has_changed: false,
            gathers_until: Nanos::ZERO,
            config,
        }
    }

    pub fn reach(&self, switch: NodeId) -> Reach {
        self.reach[switch.index()]
    }

    pub fn set_reach(&mut self, switch: NodeId, reach: Reach) {
        let before = std::mem::replace(&mut self.reach[switch.index()], reach);
        self.has_changed |= (before == Reach::Down) != (reach == Reach::Down);
        self.next_sweeps[switch.index()] = Nanos::ZERO;
        self.asked.remove(&switch);
    }

    /// Whether traffic can cross between two switches' ports.
    pub fn is_usable(&self, a: Place, b: Place) -> bool {
        let is_up = self.cabling.cables.get(&cabling::ends(a, b)).is_some_and(|c| c.down_since.is_none());
        is_up && [a, b].iter().all(|end| self.reach(end.0) != Reach::Down)
    }

    /// The ports of a switch that lead to a host, or may.
    pub fn edge_ports(&self, switch: NodeId) -> impl Iterator<Item = Place> {
        let highest = self.config.controller.highest_port;
        let network = &self.config.network;
        let configured = network.outgoing(switch).iter().map(|&link| network.link(link).port);
        let ports =
            (1..=highest.0).map(Port).chain(configured.filter(move |&port| port.0 == 0 || port > highest));
        let places = ports
            .filter(move |&port| port != network.switch(switch).cpu_port)
            .map(move |port| (switch, port));
        places.filter(|&place| self.cabling.at(place).is_none())
    }

    pub fn tick(&mut self, context: &mut Context) {
        let now = context.now();
        let settings = &self.config.controller;
        let mut overdue = Vec::new();
        let mut probed = Vec::new();
        let mut turned = Vec::new();
        let mut bridged = Vec::new();
        for (&ends, cable) in &mut self.cabling.cables {
            if !cable.is_probed {
                // The bridge at the far end takes a probe for LLDP, and can then confirm the cable.
                if now >= cable.next_probe {
                    cable.next_probe = next_turn(ends[0].0, SWEEP, now);
                    probed.extend(ends);
                }
            } else if cable.needs_counters(now) {
                overdue.extend(ends.map(|(switch, _)| switch));
            } else if now >= cable.next_probe {
                cable.next_probe = next_turn(ends[0].0, settings.probe_interval, now);
                cable.half_time = Some(now + Nanos((cable.next_probe - now).0 / 2));
                let can_probe = ends.iter().all(|end| self.reach[end.0.index()] == Reach::Up);
                probed.extend(ends.into_iter().filter(|_| can_probe));
                let had_bridge = cable.has_bridge();
                if cable.next_round(can_probe, settings.probe_misses, now) {
                    turned.push((ends, cable.down_since.is_none()));
                }
                bridged.extend((cable.has_bridge() != had_bridge).then_some(ends));
            }
        }
        for switch in overdue {
            if self.reach(switch) == Reach::Up && self.asked.insert(switch) {
                context.outputs.push(Output::Command(switch, Command::ReadPorts(self.ports_in_use(switch))));
            }
        }
        for (ends, is_up) in turned {
            self.announce(ends, is_up, context);
        }
        for ends in bridged {
            self.has_changed |= !self.is_given_a_bridge(ends);
            if let Some(message) = self.unexpected_bridge(ends) {
                context.warn(EventKind::Miscabled, message);
            }
        }
        for place in probed {
            self.probe(place, context);
        }
        for switch in self.config.network.switches() {
            let due = self.next_sweeps[switch.index()];
            if self.reach(switch) == Reach::Up && now >= due {
                self.next_sweeps[switch.index()] = next_turn(switch, SWEEP, now);
                for place in self.edge_ports(switch) {
                    self.probe(place, context);
                }
            }
        }
    }

    /// The CPU port, and those with a cable or a host.
    fn ports_in_use(&self, switch: NodeId) -> Vec<Port> {
        let cables = self.cabling.cables.keys().flatten().copied();
        let places = cables.chain(self.hosts.stations.iter().filter_map(|station| station.place));
        let ports = places.filter(|&(at, _)| at == switch).map(|(_, port)| port);
        BTreeSet::from_iter(ports.chain([self.config.network.switch(switch).cpu_port])).into_iter().collect()
    }

    /// Takes a switch's answer to [`Command::ReadPorts`], or `None` for a refusal.
    pub fn counters_read(&mut self, switch: NodeId, counters: Option<&Counters>) {
        self.asked.remove(&switch);
        for (ends, cable) in &mut self.cabling.cables {
            for (&(_, port), watch) in ends.iter().zip(&mut cable.watches).filter(|(end, _)| end.0 == switch)
            {
                match counters {
                    Some(counters) => {
                        watch.record(Reading::of(self.config.network.switch(switch), port, counters))
                    }
                    None => watch.has_no_counters = true,
                }
            }
        }
    }

    fn receive_probe(
        &mut self,
        to: Place,
        way: Way,
        probe: &lldp::Advertisement,
        is_needed: IsNeeded,
        context: &mut Context,
    ) {
        let now = context.now();
        let network = &self.config.network;
        let since = now - (self.config.controller.probe_interval * 2).max(Nanos::seconds(1));
        let Some((from, sent)) = self.prober.verify(network, probe) else {
            let message = format!("{} got a probe that this controller did not send", self.name(to));
            return context.warn_once(EventKind::ForgedProbe, message);
        };
        if sent < since || from == to {
            return;
        } else if self.is_cabled_host(from) || self.is_cabled_host(to) {
            return self.complain(to, &format!("hears {}", self.name(from)), context);
        }
        match self.cabling.hear(network, [from, to], way, now, since) {
            Heard::Nothing => return,
            Heard::ThirdParty => {
                return self.complain(to, &format!("hears {} through a bridge", self.name(from)), context);
            }
            Heard::OneWay if from.0 == to.0 => {
                self.complain(to, &format!("leads to {}", self.name(from)), context)
            }
            Heard::OneWay => self.probe(to, context),
            Heard::NewCable(ends) => {
                self.announce(ends, true, context);
                if let Some(message) = self.departure(ends) {
                    context.warn(EventKind::Miscabled, message);
                }
            }
        }
        self.has_changed |= self.hosts.at(to).is_some();
        self.hosts.vacate(to, is_needed);
    }

    fn is_cabled_host(&self, place: Place) -> bool {
        self.hosts.at(place).is_some_and(|station| station.origin == Origin::Cabled)
    }

    /// A switch says that the link at this port is down.
    fn receive_notice(&mut self, place: Place, context: &mut Context) {
        let now = context.now();
        let Some(ends) = self.cabling.take_down(place, now) else { return };
        self.announce(ends, false, context);
        if let Some(failover) = self.config.failover.filter(|_| now >= self.gathers_until) {
            self.gathers_until = now + failover.interval * GATHERING_INTERVALS;
        }
    }

    /// Returns whether a [`Survey`] has become due since the last call.
    pub fn take_change(&mut self, now: Nanos) -> bool {
        now >= self.gathers_until && std::mem::take(&mut self.has_changed)
    }

    fn probe(&self, place: Place, context: &mut Context) {
        if !self.config.network.has_cpu_port(place.0) {
            return;
        }
        let is_direct = self.cabling.at(place).is_some_and(|cable| cable.is_direct || !cable.is_probed);
        for way in [Way::Direct].into_iter().chain((!is_direct).then_some(Way::ThroughBridges)) {
            context.send(place, self.prober.frame(&self.config.network, place, way, context.now()));
        }
    }

    fn announce(&mut self, [a, b]: Ends, is_up: bool, context: &mut Context) {
        let link = format!("the link {} - {}", self.name(a), self.name(b));
        match is_up {
            true => context.inform(EventKind::LinkUp, format!("{link} is up")),
            false => context.warn(EventKind::LinkDown, format!("{link} is down")),
        }
        self.has_changed = true;
    }

    fn complain(&mut self, place: Place, finding: &str, context: &mut Context) {
        let message = format!("{} {finding}, but {}", self.name(place), self.expectation(place));
        context.warn_once(EventKind::Miscabled, message.clone());
        self.complaints.insert(place, (message, context.now()));
    }

    /// Where the cabling is not the config's.
    pub fn miscabling(&self, now: Nanos) -> Vec<String> {
        let complaints = self.complaints.values().filter(|(_, time)| now - *time < REMEMBERED);
        let departures = self.cabling.cables.keys().filter_map(|&ends| self.departure(ends));
        let bridges = self.cabling.cables.keys().filter_map(|&ends| self.unexpected_bridge(ends));
        departures.chain(bridges).chain(complaints.map(|(message, _)| message.clone())).collect()
    }

    fn is_given_a_bridge(&self, [a, _]: Ends) -> bool {
        let network = &self.config.network;
        network.link_at(a.0, a.1).is_some_and(|link| network.link(link).bridge.is_some())
    }

    fn unexpected_bridge(&self, ends @ [a, b]: Ends) -> Option<String> {
        let cable = self.cabling.cables.get(&ends)?;
        (cable.has_bridge() && cable.is_in_config && !self.is_given_a_bridge(ends)).then(|| {
            let link = format!("{} - {}", self.name(a), self.name(b));
            format!("the link {link} has a bridge in it, and carries no stream until its `bridge` key gives the delay")
        })
    }

    /// A config with no link between switches leaves them all to discovery.
    fn departure(&self, ends @ [a, b]: Ends) -> Option<String> {
        let network = &self.config.network;
        let [near, far] = if network.link_at(a.0, a.1).is_some() { [a, b] } else { [b, a] };
        (!self.cabling.cables.get(&ends)?.is_in_config && network.links().any(|link| network.is_trunk(link)))
            .then(|| {
                format!("{} leads to {}, but {}", self.name(near), self.name(far), self.expectation(near))
            })
    }

    fn expectation(&self, (switch, port): Place) -> String {
        let network = &self.config.network;
        match network.link_at(switch, port).map(|link| network.far_end(link)) {
            Some(far) if network.is_switch(far.0) => format!("the config has {} there", self.name(far)),
            Some((host, _)) => format!("the config has {} there", network.name(host)),
            None => "the config has no link there".to_owned(),
        }
    }

    fn name(&self, place: Place) -> String {
        self.config.network.place_name(place)
    }
}
