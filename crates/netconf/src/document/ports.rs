//! Each interface's gates, idle slopes, preemption and traffic classes.

use treegate_device::dot1q::{BridgePort, Queues};
use treegate_model::network::{Nanos, Port};

use super::{Builder, base_time, cycle_time, fitted};
use crate::facts::PortFacts;
use crate::models::{Models, Style};
use crate::tree::{Node, Rule, container, entry, identity, leaf};

const PRIORITIES: [&str; 8] =
    ["priority0", "priority1", "priority2", "priority3", "priority4", "priority5", "priority6", "priority7"];
const CLASSES: u8 = PRIORITIES.len() as u8;
/// The model checks the cycle of a port without gates too.
pub const IDLE_CYCLE: Nanos = Nanos::millis(1);

/// The children of one interface, and those of its `bridge-port`.
#[derive(Default)]
struct Settings {
    of_interface: Vec<Node>,
    of_bridge_port: Vec<Node>,
}

impl Settings {
    fn add(&mut self, style: Style, node: Node) {
        match style {
            Style::Published | Style::LateDraft => self.of_bridge_port.push(node),
            Style::Interface | Style::EarlyDraft => self.of_interface.push(node),
        }
    }
}

impl Builder<'_> {
    pub(super) fn interfaces(&mut self) -> Result<Node, String> {
        let mut interfaces = Vec::new();
        for (&port, wanted) in &self.bridge.ports {
            let name = self.node.interface(port)?;
            let Settings { of_interface, of_bridge_port } = self.settings(port, wanted, &name)?;
            let description = self.facts.ports[&port].description.clone();
            let interface = entry("interface", [leaf("name", name)])
                .with(description.map(|text| leaf("description", text)))
                .with([leaf("type", identity("iana-if-type:ethernetCsmacd")).ruled(Rule::Initial)])
                .with(
                    (!of_bridge_port.is_empty())
                        .then(|| container("ieee802-dot1q-bridge:bridge-port", of_bridge_port)),
                )
                .with(of_interface);
            interfaces.push(interface);
        }
        Ok(container("ietf-interfaces:interfaces", interfaces))
    }

    fn settings(&mut self, port: Port, wanted: &BridgePort, name: &str) -> Result<Settings, String> {
        let facts = &self.facts.ports[&port];
        let queues = wanted.queues.as_ref();
        let mut settings = Settings::default();
        if let Some(style) = self.models.bridge.filter(|_| !self.node.is_host) {
            if style == Style::Published {
                settings
                    .of_bridge_port
                    .push(leaf("bridge-name", &*self.facts.bridge_name).ruled(Rule::Initial));
                settings
                    .of_bridge_port
                    .push(leaf("component-name", &*self.facts.component_name).ruled(Rule::Initial));
                settings.of_bridge_port.extend(self.models.has_algorithms.then(|| algorithms(queues)));
            }
            if let Some(count) = facts.traffic_classes.filter(|&count| count < CLASSES && queues.is_some()) {
                return Err(format!("{name} has {count} traffic classes, and treegate needs {CLASSES}"));
            }
            settings.of_bridge_port.extend(queues.map(|_| traffic_classes(style, self.models)));
        }
        match self.models.gates {
            Some(style) => settings
                .add(style, self.gates(style, wanted, facts).map_err(|cause| format!("{name} {cause}"))?),
            None if wanted.gates.is_empty() => {}
            None => self.lacks("ieee802-dot1q-sched-bridge", "gates")?,
        }
        match self.models.shapers {
            Some(style) => settings.add(style, idle_slopes(style, wanted)),
            None if queues.is_none_or(|queues| queues.shapers.is_empty()) => {}
            None => self.lacks("ieee802-dot1q-cbsa-bridge", "idle slopes")?,
        }
        let preempts = queues.is_some_and(|queues| queues.preempts);
        match self.models.preemption {
            Some(style) if preempts || self.purpose == super::Purpose::Device => {
                settings.add(style, preemption(style, preempts))
            }
            None if preempts => self.lacks("ieee802-dot1q-preemption-bridge", "preemption")?,
            _ => {}
        }
        Ok(settings)
    }

    fn gates(&self, style: Style, wanted: &BridgePort, facts: &PortFacts) -> Result<Node, String> {
        let name = match style {
            Style::Published => "ieee802-dot1q-sched-bridge:gate-parameter-table",
            Style::Interface => "ieee802-dot1dc-sched-if:gate-parameter-table",
            Style::LateDraft => "ieee802-dot1q-sched:gate-parameter-table",
            Style::EarlyDraft => "ieee802-dot1q-sched:gate-parameters",
        };
        let steps = fitted(wanted.gates.iter().map(|entry| (entry.gates, entry.duration)), facts.limits)?;
        let most_entries = wanted.queues.as_ref().map_or(0, |queues| queues.most_entries).max(steps.len());
        if steps.is_empty() {
            // A list from before stays, and has to stay within the limits that were written with it.
            let limits = self.own_limits(facts.limits, most_entries).into_iter();
            let needed = limits.chain(
                cycle_time(IDLE_CYCLE)
                    .ok()
                    .filter(|_| self.models.can_write_limits && facts.limits.is_none()),
            );
            let table = container(name, [leaf("gate-enabled", false).ruled(Rule::Default)]);
            return Ok(table.with(needed.map(|node| node.ruled(Rule::Initial))));
        }
        // Any start of a cycle will do, so the one that the device has is no difference.
        let cycle = wanted.cycle();
        let start = self.ptp_time(self.bridge.base_time);
        let is_in_phase =
            |installed: &Nanos| (*installed - start).0 % cycle.0 == 0 && self.bridge.base_time == Nanos::ZERO;
        let start = facts.base_time.filter(is_in_phase).unwrap_or(start);
        let table = container(
            name,
            [leaf("gate-enabled", true), leaf("admin-gate-states", u8::MAX).ruled(Rule::Default)],
        )
        .with([cycle_time(cycle)?, leaf("config-change", true).ruled(Rule::Trigger)])
        .with(self.own_limits(facts.limits, most_entries));

        let operation = || leaf("operation-name", identity("ieee802-dot1q-sched:set-gate-states"));
        let values = |(gates, interval): (u8, u32)| {
            [leaf("gate-states-value", gates), leaf("time-interval-value", interval)]
        };
        let length = steps.len() as u32;
        let numbered = (0u32..).zip(steps);
        if style != Style::EarlyDraft {
            let entries = numbered.map(|(index, step)| {
                entry("gate-control-entry", [leaf("index", index)]).with([operation()]).with(values(step))
            });
            return Ok(table.with([
                container("admin-control-list", entries).ruled(Rule::Replace),
                base_time(start, "nanoseconds"),
            ]));
        }
        let entries = numbered.map(|(index, step)| {
            let own = entry("admin-control-list", [leaf("index", index)]);
            own.with([operation(), container("sgs-params", values(step))]).ruled(Rule::Replace)
        });
        let table =
            table.with([leaf("admin-control-list-length", length), base_time(start, "fractional-seconds")]);
        Ok(table.with(entries).owning("admin-control-list", &["index"], |_| true))
    }
}

/// Priority `n` takes class `n`. By default, priority 0 would be above priority 1 (IEEE 802.1Q, Table 8-5).
fn traffic_classes(style: Style, models: &Models) -> Node {
    if style == Style::Published {
        let classes = PRIORITIES.into_iter().zip(0..CLASSES).map(|(name, class)| leaf(name, class));
        let count = models
            .can_write_class_count
            .then(|| leaf("number-of-traffic-classes", CLASSES).ruled(Rule::Initial));
        return container("traffic-class", [container("traffic-class-table", count).with(classes)]);
    }
    if models.has_classes_v2 {
        let classes = (0..CLASSES).map(|class| {
            let priority = entry("priority", [leaf("index", 0u32)]).with([leaf("priority", class)]);
            entry("traffic-class-table", [leaf("traffic-class", class)]).with([priority]).ruled(Rule::Replace)
        });
        return container("traffic-class-v2", classes);
    }
    let maps = (0..CLASSES).map(|priority| {
        let class = entry("available-traffic-class", [leaf("num-traffic-class", CLASSES)])
            .with([leaf("traffic-class", priority)]);
        entry("traffic-class-map", [leaf("priority", priority)]).with([class])
    });
    container("traffic-class", maps)
}

/// A class without an entry has strict priority.
fn algorithms(queues: Option<&Queues>) -> Node {
    const MAP: &str = "transmission-selection-algorithm-map";
    const ALGORITHM: &str = "transmission-selection-algorithm";
    let entries = queues.into_iter().flat_map(|queues| &queues.shapers).map(|shaper| {
        entry(MAP, [leaf("traffic-class", shaper.queue)])
            .with([leaf(ALGORITHM, identity("ieee802-dot1q-types:credit-based-shaper"))])
    });
    container("transmission-selection-algorithm-table", entries)
        .owning(MAP, &["traffic-class"], |other| other.at(ALGORITHM).identity() != "strict-priority")
}

/// A bridge multiplies the value by the cycle over the gate's open time (IEEE 802.1Q, 8.6.8.2 d), so it is the mean rate.
fn idle_slopes(style: Style, wanted: &BridgePort) -> Node {
    const TABLE: &str = "cbsa-parameter-table";
    let name = if style == Style::Interface {
        "ieee802-dot1dc-cbsa-if:cbsa"
    } else {
        "ieee802-dot1q-cbsa-bridge:cbsa"
    };
    let entries = wanted.queues.iter().flat_map(|queues| &queues.shapers).map(|shaper| {
        entry(TABLE, [leaf("traffic-class", shaper.queue)])
            .with([leaf("admin-idle-slope", wanted.mean_rate(shaper).0)])
    });
    container(name, entries).owning(TABLE, &["traffic-class"], |other| {
        other.value("admin-idle-slope").is_some_and(|slope: u64| slope > 0)
    })
}

/// Only other traffic may be preempted. Where the plan does not count on that, its frames stay as the device has them.
fn preemption(style: Style, preempts: bool) -> Node {
    const TABLE: &str = "frame-preemption-status-table";
    let name = match style {
        Style::Published => "ieee802-dot1q-preemption-bridge:frame-preemption-parameters",
        Style::Interface => "ieee802-dot1dc-preemption-if:frame-preemption-parameters",
        Style::LateDraft | Style::EarlyDraft => "ieee802-dot1q-preemption:frame-preemption-parameters",
    };
    let status = |name, priority| {
        if priority == 0 { leaf(name, "preemptable") } else { leaf(name, "express").ruled(Rule::Default) }
    };
    let priorities = u8::from(!preempts)..CLASSES;
    match style {
        Style::Published | Style::Interface => container(
            name,
            [container(
                TABLE,
                priorities.map(|priority| status(PRIORITIES[usize::from(priority)], priority)),
            )],
        ),
        Style::LateDraft | Style::EarlyDraft => {
            let key = if style == Style::LateDraft { "priority" } else { "traffic-class" };
            let spelled = |priority| match (priority, style) {
                (0, Style::LateDraft) => leaf("frame-preemption-status", "preemptible"),
                _ => status("frame-preemption-status", priority),
            };
            container(
                name,
                priorities.map(|priority| entry(TABLE, [leaf(key, priority)]).with([spelled(priority)])),
            )
        }
    }
}
