//! Stream identification (IEEE 802.1CB, clause 6), and stream filters with their gates and meters (IEEE 802.1Q, 8.6.5).
//!
//! A frame's queue is the internal priority value of its stream gate. A last filter gives all other frames priority 0,
//! whatever their tag says.

use std::collections::BTreeSet;

use treegate_device::dot1q::{Filter, StreamRule, Windows};
use treegate_model::network::Bytes;
use treegate_wire::flow;

use super::{Builder, base_time, cycle_time, fitted};
use crate::tree::{Node, Rule, Value, container, entry, identity, item, leaf};

pub const IDENTITY: &str = "ieee802-dot1cb-stream-identification:stream-identity";
const FILTERS: &str = "stream-filter-instance-table";
const GATES: &str = "stream-gate-instance-table";
const METERS: &str = "flow-meter-instance-table";
const PRIORITIES: [&str; 8] = ["zero", "one", "two", "three", "four", "five", "six", "seven"];
/// The preamble and the gap, which a meter does not count.
const UNMETERED: u32 = 20;

/// Whether the bridge recognizes it as it comes in. The second copy of `frer` begins at its first switch's egress.
pub fn is_received(rule: &StreamRule) -> bool {
    rule.frer.as_ref().is_none_or(|frer| !frer.is_generated || frer.vlan == rule.vlan)
}

impl<'a> Builder<'a> {
    /// Each stream with its handle, which is also the number of its filter.
    pub(super) fn handles(&self) -> impl Iterator<Item = (u32, &'a StreamRule)> + use<'a> {
        (1..).zip(&self.bridge.streams)
    }

    pub(super) fn identities(&self) -> Result<Vec<Node>, String> {
        let mut identities = Vec::new();
        for (handle, rule) in self.handles().filter(|(_, rule)| is_received(rule)) {
            let ports = rule.ingress.map(|port| self.node.interface(port)).transpose()?;
            let place = container("out-facing", ports.map(|name| item("input-port", name)));
            identities.push((handle, [place, parameters(rule)]));
        }
        identities.extend(self.rewritings()?);
        let numbered = (1u32..).zip(identities).map(|(index, (handle, rest))| {
            entry(IDENTITY, [leaf("index", index)])
                .with([leaf("handle", handle)])
                .with(rest)
                .ruled(Rule::Replace)
        });
        Ok(numbered.collect())
    }

    /// The children of the bridge's component.
    pub(super) fn filters(&mut self) -> Result<Vec<Node>, String> {
        if !self.models.has_filters {
            return self.do_without_filters().map(|()| Vec::new());
        }
        let (mut filters, mut gates, mut meters) = (Vec::new(), Vec::new(), Vec::new());
        let mut open_gates = BTreeSet::new();
        let mut longest_list = 0;
        for (handle, rule) in self.handles().filter(|(_, rule)| is_received(rule)) {
            // These models cannot count without dropping.
            let enforced = rule.filter.as_ref().filter(|filter| filter.drops);
            let gate = match enforced.and_then(|filter| filter.windows.as_ref()) {
                Some(windows) => {
                    let id = (PRIORITIES.len() + gates.len()) as u32;
                    let (gate, length) = self.timed_gate(id, rule, windows)?;
                    longest_list = longest_list.max(length);
                    gates.push(gate);
                    id
                }
                None => {
                    open_gates.insert(rule.priority);
                    rule.priority.into()
                }
            };
            let priority =
                rule.pattern().priority.map_or("wildcard", |priority| PRIORITIES[usize::from(priority)]);
            let longest = enforced.map_or(0, |filter| filter.largest_frame.0 - UNMETERED);
            let mut filter = stream_filter(handle, leaf("stream-handle", handle), priority, longest, gate);
            if let Some(enforced) = enforced {
                let id = meters.len() as u32;
                meters.push(meter(id, enforced));
                filter = filter.with([leaf("flow-meter-ref", id), leaf("flow-meter-enable", true)]);
            }
            filters.push(filter);
        }
        if !filters.is_empty() {
            open_gates.insert(0);
            filters.push(stream_filter(
                self.bridge.streams.len() as u32 + 1,
                leaf("wildcard", Value::Empty),
                "wildcard",
                0,
                0,
            ));
        }
        if let Some(most) = self.facts.most_meters.filter(|&most| meters.len() > most as usize) {
            return Err(format!("it has {most} flow meters, and the plan needs {}", meters.len()));
        }
        let needs_own_limits = self.facts.gate_limits.is_none() && self.models.can_write_limits;
        for priority in open_gates {
            let idle_cycle = cycle_time(super::ports::IDLE_CYCLE).ok().filter(|_| needs_own_limits);
            gates.push(gate(priority.into(), priority, false).with(idle_cycle));
        }
        let gate_limits =
            if gates.is_empty() { Vec::new() } else { self.own_limits(self.facts.gate_limits, longest_list) };
        let meter_limit =
            self.facts.most_meters.is_none() && self.models.can_write_limits && !meters.is_empty();
        Ok(vec![
            container("ieee802-dot1q-psfp-bridge:flow-meters", meters)
                .with(meter_limit.then(|| leaf("max-flow-meter-instances", u32::MAX)))
                .owning(METERS, &["flow-meter-instance-id"], |_| true),
            container("ieee802-dot1q-psfp-bridge:stream-gates", gates).with(gate_limits).owning(
                GATES,
                &["stream-gate-instance-id"],
                |_| true,
            ),
            container("ieee802-dot1q-psfp-bridge:stream-filters", filters).owning(
                FILTERS,
                &["stream-filter-instance-id"],
                |_| true,
            ),
        ])
    }

    fn do_without_filters(&mut self) -> Result<(), String> {
        const MODULE: &str = "ieee802-dot1q-psfp-bridge";
        let streams = &self.bridge.streams;
        if streams.iter().any(|rule| rule.matched.is_some()) {
            self.lacks(MODULE, "queues for streams with a `match`")?;
        }
        if streams.iter().any(|rule| rule.filter.as_ref().is_some_and(|filter| filter.drops)) {
            self.lacks(MODULE, "policing")?;
        }
        if !streams.is_empty() {
            self.warn(format!("without {MODULE} a frame's tag picks its queue, so bounds hold only while other traffic has priority 0"));
        }
        Ok(())
    }

    /// Also returns the length of its list.
    fn timed_gate(&self, id: u32, rule: &StreamRule, windows: &Windows) -> Result<(Node, usize), String> {
        let steps = fitted(windows.steps.iter().copied(), self.facts.gate_limits)
            .map_err(|cause| format!("the stream gate of {} {cause}", rule.name))?;
        let entries = (0u32..).zip(&steps).map(|(index, &(is_open, interval))| {
            entry("gate-control-entry", [leaf("index", index)]).with([
                leaf("operation-name", identity("ieee802-dot1q-psfp:set-gate-and-ipv")),
                leaf("time-interval-value", interval),
                leaf("gate-state-value", if is_open { "open" } else { "closed" }),
                leaf("ipv-spec", PRIORITIES[usize::from(rule.priority)]),
            ])
        });
        let gate = gate(id, rule.priority, true).with([
            container("admin-control-list", entries),
            cycle_time(windows.cycle())?,
            base_time(self.ptp_time(windows.start), "nanoseconds"),
            leaf("config-change", true).ruled(Rule::Trigger),
        ]);
        Ok((gate, steps.len()))
    }
}

fn parameters(rule: &StreamRule) -> Node {
    let pattern = rule.pattern();
    let tag = [
        leaf("destination-mac", rule.destination),
        leaf("tagged", if pattern.vlan.is_some() { "tagged" } else { "all" }),
        leaf("vlan", pattern.vlan.unwrap_or(0)),
    ];
    if !pattern.needs_ip() {
        return container("null-stream-identification", tag);
    }
    let protocol = pattern.protocol.filter(|&protocol| flow::has_ports(protocol)).map(flow::protocol_name);
    container("ip-stream-identification", tag)
        .with(pattern.source.ip().map(|address| leaf("ip-source", address.to_string())))
        .with(pattern.destination.ip().map(|address| leaf("ip-destination", address.to_string())))
        .with(pattern.dscp.map(|dscp| leaf("dscp", dscp)))
        .with([leaf("next-protocol", protocol.unwrap_or("none".to_owned()))])
        .with(
            [("source-port", pattern.source_port), ("destination-port", pattern.destination_port)]
                .map(|(name, port)| leaf(name, port.unwrap_or(0))),
        )
}

/// A `longest` of 0 lets any length in.
fn stream_filter(id: u32, stream: Node, priority: &str, longest: u32, gate: u32) -> Node {
    entry(FILTERS, [leaf("stream-filter-instance-id", id)])
        .with([
            stream,
            leaf("priority-spec", priority),
            leaf("max-sdu-size", longest),
            leaf("stream-gate-ref", gate),
        ])
        .ruled(Rule::Replace)
}

fn gate(id: u32, priority: u8, has_list: bool) -> Node {
    let states = [leaf("admin-gate-states", "open"), leaf("admin-ipv", PRIORITIES[usize::from(priority)])];
    entry(GATES, [leaf("stream-gate-instance-id", id)])
        .with([leaf("gate-enable", has_list)])
        .with(states)
        .ruled(Rule::Replace)
}

/// It counts bytes, so a bucket of frames becomes one of so many largest frames.
fn meter(id: u32, filter: &Filter) -> Node {
    let Filter { largest_frame: Bytes(size), bucket, .. } = *filter;
    let picoseconds =
        (bucket.frame_cost.0 as u128 * 1000 + u128::from(bucket.byte_cost_ps) * u128::from(size)).max(1);
    let bytes = u128::from(size - UNMETERED);
    let burst = (bytes * bucket.depth.0 as u128 * 1000).div_ceil(picoseconds);
    entry(METERS, [leaf("flow-meter-instance-id", id)])
        .with([
            leaf("committed-information-rate", (8 * bytes * 1_000_000_000_000).div_ceil(picoseconds) as u64),
            leaf("committed-burst-size", u32::try_from(burst).unwrap_or(u32::MAX)),
            leaf("excess-information-rate", 0u64),
            leaf("excess-burst-size", 0u32),
            leaf("coupling-flag", "zero"),
            leaf("color-mode", "color-blind"),
            leaf("drop-on-yellow", true),
        ])
        .ruled(Rule::Replace)
}
