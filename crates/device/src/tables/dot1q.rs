//! The entries of a device that is configured in the terms of IEEE 802.1Q. [`Bridge`](crate::dot1q::Bridge) reads them.

use std::collections::BTreeMap;
use std::sync::Arc;

use treegate_model::network::{LinkId, Nanos, NodeId, Rate};
use treegate_model::tas::TokenBucket;
use treegate_plan::bridge_state::{Arrivals, GateList, PortState, StreamEntry, StreamFilter};
use treegate_wire::lldp;

use super::entry::{Action, Key};
use super::field::{GateStates, Phase, Role};
use super::policing::arrival_windows;
use super::{Builder, Compiler, Tables, frer};
use crate::dot1q::{CreditShaper, Filter, Frer, Queues, StreamRule, Windows};

/// Of one stream gate. Closer frames share a window.
const MOST_WINDOWS: usize = 8;

#[doc(hidden)]
impl Compiler<'_> {
    /// The ports of a switch or a host, and a switch's forwarding of other traffic.
    pub fn dot1q_underlay(&self, node: NodeId) -> Tables {
        let network = &self.config.network;
        let is_switch = network.is_switch(node);
        let first_links = if is_switch { network.paths_from(node).first_links() } else { Vec::new() };
        let mut builder = self.builder(node, first_links);
        // A port whose link is down stays, so that it floods nothing when the link returns.
        for link in network.links().map(|link| network.link(link)).filter(|link| link.from == node) {
            let role = if network.is_switch(link.to) { Role::Switch } else { Role::Host };
            builder.add(Key::Port { port: link.port }, Action::Face { role });
        }
        if is_switch {
            builder.unicast();
            builder.floods();
        }
        builder.tables.0.retain(|key, _| !matches!(key, Key::Route { .. }));
        builder.tables
    }

    /// Its streams, queues and gates.
    pub fn dot1q_schedule(&self, node: NodeId) -> Tables {
        let mut builder = self.builder(node, Vec::new());
        let ports = self.states.ports(node);
        let rules = match self.config.network.is_switch(node) {
            true => builder.forwarding_rules(),
            false => builder.talker_rules(&ports),
        };
        builder.queues(&rules, &ports);
        for rule in rules {
            if let Some(key) = rule.policer() {
                builder.add(key, Action::Filter { policer: 0 });
            }
            let Some(port) = rule.ingress.or(rule.egress.first().copied()) else { continue };
            builder.add(
                Key::Stream { port, mac: rule.mac, vlan: rule.vlan },
                Action::Carry { rule: Arc::new(rule) },
            );
        }
        builder.tables
    }
}

impl Builder<'_> {
    fn forwarding_rules(&mut self) -> Vec<StreamRule> {
        let rules: Vec<StreamRule> = self
            .compiler
            .states
            .streams(self.switch)
            .iter()
            .map(|entry| self.forwarding_rule(entry))
            .collect();
        // A rejected stream's frames stop at their first switch.
        let is_first = |talker| {
            self.network.outgoing(talker).iter().any(|&link| self.network.link(link).to == self.switch)
        };
        let entering = self
            .compiler
            .config
            .tas
            .streams
            .iter()
            .filter(|stream| stream.matched.is_none() && is_first(stream.talker));
        let passing = rules.iter().filter(|rule| rule.matched.is_none());
        let addresses = entering.map(|stream| stream.mac).chain(passing.map(|rule| rule.mac));
        // Flooded, the controller's probes would show it a cable where there is this bridge.
        let addresses: Vec<_> =
            addresses.filter(super::tas::is_reservable).chain([lldp::THROUGH_BRIDGES]).collect();
        for mac in addresses {
            self.add(Key::StreamAddress { mac }, Action::Reserve {});
        }
        rules
    }

    fn forwarding_rule(&self, entry: &StreamEntry) -> StreamRule {
        let stream = entry.stream;
        let matched = stream.matched.filter(|_| !stream.has_frer);
        let ends = entry.member.as_ref().filter(|member| member.is_generated || !member.recovered.is_empty());
        StreamRule {
            name: stream.name.clone(),
            mac: entry.mac,
            vlan: entry.vlan,
            matched: matched.map(|matched| matched.pattern),
            destination: matched.map_or(entry.mac, |matched| matched.destination),
            ingress: Some(entry.ingress),
            egress: entry.egress.clone(),
            priority: entry.priority,
            filter: entry.filter.and_then(|filter| self.filter(filter, entry.incoming)),
            frer: ends.map(|member| Frer {
                vlan: stream.vlan,
                is_generated: member.is_generated,
                recovered: member.recovered.clone(),
                reset_time: frer::reset_time(self.stretch(stream.max_latency)),
            }),
        }
    }

    /// On a port that the plan has no use for, a talker with no clock gets its queue too. That only takes from its jitter.
    fn talker_rules(&self, planned: &[PortState]) -> Vec<StreamRule> {
        let config = self.compiler.config;
        let trees = self.compiler.plan.tas.trees(&config.tas);
        let mut rules = Vec::new();
        for tree in trees.filter(|tree| tree.stream.talker == self.switch && tree.is_sent()) {
            for &link in tree.links.iter().filter(|&&link| self.network.link(link).from == self.switch) {
                let is_planned = planned.iter().any(|state| state.link == link);
                rules.push(StreamRule {
                    name: tree.stream.name.clone(),
                    mac: tree.stream.mac,
                    vlan: tree.vlan,
                    matched: tree.stream.matched.map(|matched| matched.pattern),
                    destination: tree.stream.destination(),
                    ingress: None,
                    egress: vec![self.network.link(link).port],
                    priority: if is_planned { tree.talker_queue() } else { tree.priority },
                    filter: None,
                    frer: None,
                });
            }
        }
        rules
    }

    fn stretch(&self, time: Nanos) -> Nanos {
        self.compiler.config.tas.time_scale.stretch(time)
    }

    /// Such a device judges a frame when it has all of it, and perhaps only after its processing. It holds none.
    fn filter(&self, filter: StreamFilter, incoming: LinkId) -> Option<Filter> {
        let period = self.stretch(filter.period);
        let reception = self.network.link(incoming).crossing(filter.max_size)
            + self.network.switch(self.switch).max_processing;
        // Within a time t, a talker that sends n frames in each period sends at most n * ((t + jitter) / period + 1).
        let periodic = |frames: usize, jitter: Nanos| TokenBucket {
            frame_cost: Nanos((period.0 / frames as i64).max(1)),
            byte_cost_ps: 0,
            depth: period + jitter,
        };
        let (windows, bucket) = match filter.arrivals {
            Arrivals::At { offsets, clock_error } => {
                let margins = (self.stretch(clock_error), self.stretch(clock_error + reception));
                let offsets: Vec<Nanos> = offsets.iter().map(|&offset| self.stretch(offset)).collect();
                (stream_gate(&offsets, period, margins), periodic(offsets.len(), margins.0 + margins.1))
            }
            Arrivals::AnyTime { frames } => (None, periodic(frames.into(), Nanos::ZERO)),
            Arrivals::Metered(bucket) => {
                let factor = self.compiler.config.tas.time_scale.factor;
                let stretched = TokenBucket {
                    frame_cost: self.stretch(bucket.frame_cost),
                    byte_cost_ps: bucket.byte_cost_ps.saturating_mul(factor.into()),
                    depth: self.stretch(bucket.depth),
                };
                (None, stretched)
            }
            Arrivals::Held { .. } => return None,
        };
        // A stream gate cannot count without dropping.
        let windows = windows.filter(|_| filter.drops);
        Some(Filter { largest_frame: filter.max_size, windows, bucket, drops: filter.drops })
    }

    fn queues(&mut self, rules: &[StreamRule], planned: &[PortState]) {
        let mut used = BTreeMap::new();
        for rule in rules {
            for &port in &rule.egress {
                *used.entry(port).or_insert(0) |= 1 << rule.priority;
            }
        }
        let factor = u64::from(self.compiler.config.tas.time_scale.factor);
        let (network, node) = (self.network, self.switch);
        for link in network.links().map(|link| network.link(link)).filter(|link| link.from == node) {
            let Some(&used) = used.get(&link.port) else { continue };
            let state = planned.iter().find(|state| state.port == link.port);
            let shapers = state.iter().flat_map(|state| &state.queues).filter_map(|queue| {
                let credit = queue.credit?;
                Some(CreditShaper {
                    queue: queue.priority,
                    idle_slope: Rate(credit.idle_slope.0.div_ceil(factor)),
                    hi_credit_bytes: credit.hi_credit_bytes,
                    largest_frame: queue.largest_frame?,
                })
            });
            let clock_error = self.compiler.config.tas.clock_error;
            let missing_margin = clock_error - network.talker_margin(link, clock_error);
            let queues = Queues {
                missing_margin: if network.is_switch(node) {
                    Nanos::ZERO
                } else {
                    self.stretch(missing_margin)
                },
                rate: link.rate,
                largest_frame: link.largest_frame(),
                used,
                shapers: shapers.collect(),
                preempts: link.has_preemption,
                most_entries: link.gcl_entries,
            };
            self.add(Key::Link { port: link.port }, Action::SetQueues { queues: Arc::new(queues) });
        }
        for state in planned {
            if let Some(gates) = state.gates.as_ref().filter(|gates| gates.is_enabled) {
                self.plain_gates(state.link, gates);
            }
        }
    }

    fn plain_gates(&mut self, link: LinkId, gates: &GateList) {
        self.clock();
        let port = self.network.link(link).port;
        let mut start = Nanos::ZERO;
        for entry in gates.entries {
            let end = start + entry.duration;
            let phase_ns =
                Phase { first: self.stretch(start).0 as u64, last: self.stretch(end).0 as u64 - 1 };
            self.add(Key::Gate { port, phase_ns }, Action::SetGates { open: GateStates(entry.gates) });
            start = end;
        }
    }
}

/// `None` if it would hardly close.
fn stream_gate(offsets: &[Nanos], period: Nanos, margins: (Nanos, Nanos)) -> Option<Windows> {
    let windows = arrival_windows(offsets, period, margins, MOST_WINDOWS);
    let first = windows.first()?.start;
    let next_starts = windows[1..].iter().map(|window| window.start).chain([first + period]);
    let mut steps = Vec::new();
    for (window, next) in windows.iter().zip(next_starts) {
        steps.extend([(true, window.end - window.start), (false, next - window.end)]);
    }
    let closes = steps.iter().any(|&(is_open, duration)| !is_open && duration > Nanos(1));
    steps.retain(|&(_, duration)| duration > Nanos::ZERO);
    let is_ever_open = steps.iter().any(|&(is_open, _)| is_open);
    (closes && is_ever_open).then(|| Windows { start: Nanos(first.0.rem_euclid(period.0)), steps })
}
