//! IEEE 802.1Qcw instance data (`ieee802-dot1q-sched`, on a bridge port), in JSON (RFC 7951) and XML.

use std::fmt::Write;

use serde_json::{Value, json};
use treegate_model::network::Network;
use treegate_optimizers::tas::gcd;

use crate::PortGates;

const SECOND: i64 = 1_000_000_000;

/// The model's times are PTP's, which count in TAI. The Unix epoch in UTC, from which cycles count, is
/// `utc_offset` seconds on that scale.
pub fn document(network: &Network, ports: &[PortGates], utc_offset: u16) -> Result<Value, String> {
    let interfaces = ports.iter().filter(|port| !port.entries.is_empty()).map(|port| {
        let divisor = gcd(port.cycle.0, SECOND);
        let numerator = u32::try_from(port.cycle.0 / divisor);
        let numerator =
            numerator.map_err(|_| format!("the YANG model cannot state a cycle of {}", port.cycle))?;
        let cycle = json!({"numerator": numerator, "denominator": SECOND / divisor});
        let entries = port.entries.iter().enumerate().map(|(index, entry)| {
            json!({
                "index": index,
                "operation-name": "ieee802-dot1q-sched:set-gate-states",
                "time-interval-value": entry.duration.0,
                "gate-states-value": entry.gates,
            })
        });
        Ok(json!({
            "name": port.interface,
            "description": network.describe(port.link),
            "type": "iana-if-type:ethernetCsmacd",
            "ieee802-dot1q-bridge:bridge-port": {
                "ieee802-dot1q-sched-bridge:gate-parameter-table": {
                    "gate-enabled": true,
                    "admin-gate-states": 255,
                    "admin-control-list": {"gate-control-entry": entries.collect::<Value>()},
                    "admin-cycle-time": cycle,
                    "admin-base-time": {"seconds": utc_offset.to_string(), "nanoseconds": 0},
                    "config-change": true,
                    // The model checks the list against these, and counts them as configuration.
                    "supported-list-max": network.link(port.link).gcl_entries.max(port.entries.len()),
                    "supported-cycle-max": cycle,
                    "supported-interval-max": u32::MAX,
                },
            },
        }))
    });
    Ok(json!({"ietf-interfaces:interfaces": {"interface": interfaces.collect::<Result<Value, String>>()?}}))
}

pub fn xml(document: &Value) -> String {
    let mut text = String::new();
    children(&mut text, document, 0);
    text
}

/// A list's key must come first.
fn children(text: &mut String, parent: &Value, depth: usize) {
    let mut members: Vec<_> = parent.as_object().into_iter().flatten().collect();
    members.sort_by_key(|(name, _)| !["name", "index"].contains(&name.as_str()));
    for (name, value) in members {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        for item in items.iter() {
            element(text, name, item, depth);
        }
    }
}

fn element(text: &mut String, member: &str, value: &Value, depth: usize) {
    let indent = "  ".repeat(depth);
    let (module, name) = member.split_once(':').unwrap_or(("", member));
    let mut attributes =
        if module.is_empty() { String::new() } else { format!(" xmlns=\"{}\"", namespace(module)) };
    let content = match value {
        Value::Object(_) => {
            _ = writeln!(text, "{indent}<{name}{attributes}>");
            children(text, value, depth + 1);
            _ = writeln!(text, "{indent}</{name}>");
            return;
        }
        Value::String(identity) if ["type", "operation-name"].contains(&name) => {
            let (module, identity) = identity.split_once(':').unwrap_or_default();
            _ = write!(attributes, " xmlns:m=\"{}\"", namespace(module));
            format!("m:{identity}")
        }
        Value::String(plain) => quick_xml::escape::escape(plain).into_owned(),
        other => other.to_string(),
    };
    _ = writeln!(text, "{indent}<{name}{attributes}>{content}</{name}>");
}

fn namespace(module: &str) -> String {
    let authority =
        if module.starts_with("ieee") { "urn:ieee:std:802.1Q:yang" } else { "urn:ietf:params:xml:ns:yang" };
    format!("{authority}:{module}")
}
