//! A [`Bridge`] as instance data of IEEE's modules.

mod filters;
mod forwarding;
mod frer;
mod ports;

use treegate_device::dot1q::Bridge;
use treegate_model::network::{Dot1q, Nanos};
use treegate_model::tas::gcd;

use crate::facts::{Facts, Limits, OWN_LONGEST_CYCLE};
use crate::models::Models;
use crate::tree::{Node, Rule, container, entry, identity, leaf};

const SECOND: i64 = 1_000_000_000;

/// The data, and what it leaves out.
pub struct Document {
    /// Has no name. Its children are the modules' top nodes.
    pub root: Node,
    pub warnings: Vec<String>,
}

/// What becomes of a setting that the models lack.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// It is left out, with a warning.
    File,
    /// The whole change is refused, since a bound counts on it.
    Device,
}

struct Builder<'a> {
    node: &'a Dot1q,
    bridge: &'a Bridge,
    models: &'a Models,
    facts: &'a Facts,
    purpose: Purpose,
    warnings: Vec<String>,
}

pub fn build(
    node: &Dot1q,
    bridge: &Bridge,
    models: &Models,
    facts: &Facts,
    purpose: Purpose,
) -> Result<Document, String> {
    let mut builder = Builder { node, bridge, models, facts, purpose, warnings: Vec::new() };
    let mut root = container("", [builder.interfaces()?]);
    if node.is_host {
        builder.warn_of_priorities();
    } else if models.bridge.is_none() {
        builder.lacks("ieee802-dot1q-bridge", "forwarding")?;
    } else {
        let component = entry("component", [leaf("name", &*facts.component_name)])
            .with([leaf("type", identity("ieee802-dot1q-bridge:c-vlan-component")).ruled(Rule::Initial)])
            .with(builder.forwarding())
            .with(builder.filters()?);
        let own = entry("bridge", [leaf("name", &*facts.bridge_name)]).with([
            leaf("address", facts.bridge_address).ruled(Rule::Initial),
            leaf("bridge-type", identity("ieee802-dot1q-bridge:customer-vlan-bridge")).ruled(Rule::Initial),
            component,
        ]);
        root = root.with([container("ieee802-dot1q-bridge:bridges", [own])]);
        if models.has_identification {
            root = root.with(builder.identities()?).owning(filters::IDENTITY, &["index"], |_| true);
        }
        root = root.with(builder.frer()?);
    }
    Ok(Document { root, warnings: builder.warnings })
}

impl Builder<'_> {
    fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn lacks(&mut self, module: &str, need: &str) -> Result<(), String> {
        if self.purpose == Purpose::Device {
            return Err(format!("the plan needs {need}, and it does not announce {module}"));
        }
        self.warn(format!("these models lack {module}, so the file has no {need}"));
        Ok(())
    }

    fn warn_of_priorities(&mut self) {
        if let Some(rule) =
            self.bridge.streams.iter().find(|rule| rule.matched.is_some() && rule.priority > 0)
        {
            let (name, priority) = (&rule.name, rule.priority);
            self.warn(format!(
                "no model gives a host's frames a queue, so {name} has to be sent with priority {priority}"
            ));
        }
    }

    /// The model's times are PTP's, which count in TAI.
    fn ptp_time(&self, since_the_epoch: Nanos) -> Nanos {
        since_the_epoch + Nanos::seconds(self.node.utc_offset.into())
    }

    /// The model checks a list against these leaves, so they are written where a device has not.
    fn own_limits(&self, stated: Option<Limits>, entries: usize) -> Vec<Node> {
        if stated.is_some() || !self.models.can_write_limits {
            return Vec::new();
        }
        vec![
            leaf("supported-list-max", u32::try_from(entries).unwrap_or(u32::MAX)),
            container(
                "supported-cycle-max",
                [leaf("numerator", (OWN_LONGEST_CYCLE.0 / SECOND) as u32), leaf("denominator", 1u32)],
            ),
            leaf("supported-interval-max", u32::MAX),
        ]
    }
}

fn cycle_time(cycle: Nanos) -> Result<Node, String> {
    let divisor = gcd(cycle.0, SECOND);
    let numerator = u32::try_from(cycle.0 / divisor)
        .map_err(|_| format!("the YANG model cannot state a cycle of {cycle}"))?;
    Ok(container(
        "admin-cycle-time",
        [leaf("numerator", numerator), leaf("denominator", (SECOND / divisor) as u32)],
    ))
}

/// `fraction` is the name of the leaf for its nanoseconds.
fn base_time(time: Nanos, fraction: &'static str) -> Node {
    let nanoseconds = (time.0 % SECOND) as u32;
    let fraction = if fraction == "nanoseconds" {
        leaf(fraction, nanoseconds)
    } else {
        leaf(fraction, u64::from(nanoseconds))
    };
    container("admin-base-time", [leaf("seconds", (time.0 / SECOND) as u64), fraction])
}

/// Splits the steps that are too long for one entry, and holds the result against the device's limits.
/// The error goes on from the name of the list's owner.
fn fitted<T: Copy>(
    steps: impl Iterator<Item = (T, Nanos)>,
    limits: Option<Limits>,
) -> Result<Vec<(T, u32)>, String> {
    let longest = i64::from(limits.and_then(|limits| limits.interval).unwrap_or(u32::MAX));
    let steps: Vec<(T, Nanos)> = steps.collect();
    let cycle: Nanos = steps.iter().map(|&(_, duration)| duration).sum();
    if let Some(most) = limits.and_then(|limits| limits.cycle).filter(|&most| cycle > most) {
        return Err(format!(
            "takes a cycle of up to {most}, and the plan has {cycle}; shape the stream with the longest `period`"
        ));
    }
    let count: u64 = steps.iter().map(|(_, duration)| (duration.0 as u64).div_ceil(longest as u64)).sum();
    let most = limits.and_then(|limits| limits.entries).unwrap_or(1 << 20);
    if count > most as u64 {
        return Err(format!(
            "holds {most} entries, and the plan has {count}; set `gcl_entries: {most}` or less"
        ));
    }
    let pieces = |(state, duration): (T, Nanos)| {
        (0..duration.0)
            .step_by(longest as usize)
            .map(move |start| (state, longest.min(duration.0 - start) as u32))
    };
    Ok(steps.into_iter().flat_map(pieces).collect())
}
