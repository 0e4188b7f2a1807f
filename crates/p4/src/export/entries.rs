//! One switch's entries: as the P4 tutorials' runtime JSON, and as a `WriteRequest` in text format.

use std::fmt::Write;

use tonic::Status;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Tables, Update, diff};
use treegate_model::network::Switch;

use crate::architecture::{BMV2_JSON, V1MODEL};
use crate::p4runtime::spelling::{Entry, Part};
use crate::program::SCHEMA;
use crate::{architecture, program};

const PROGRAM_FILE: &str = "treegate.bmv2.json";
/// What a runtime file names.
pub static PIPELINE_FILES: [&str; 2] = [V1MODEL.file_name, PROGRAM_FILE];

/// The P4Info that a switch's entries are for, and BMv2's program.
pub fn program_files(switch: &Switch) -> Vec<(&'static str, &'static [u8])> {
    let p4info = architecture::of(switch).p4info();
    let program = switch.target.chip().is_none().then_some((PROGRAM_FILE, BMV2_JSON));
    [(p4info.file_name, p4info.text.as_bytes())].into_iter().chain(program).collect()
}

pub fn runtime_json(tables: &Tables) -> Result<String, Status> {
    let mut entries = Vec::new();
    let mut groups = Vec::new();
    let mut sessions = Vec::new();
    for (key, action) in &tables.0 {
        if let (Key::Replication { id } | Key::CloneSession { id }, Action::Replicate { replicas }) =
            (key, action)
        {
            let replicas = replicas
                .as_slice()
                .iter()
                .map(|r| format!(r#"{{"egress_port": {}, "instance": {}}}"#, r.port, r.instance));
            let replicas = Vec::from_iter(replicas).join(", ");
            match key {
                Key::CloneSession { .. } => {
                    sessions.push(format!(r#"{{"clone_session_id": {id}, "replicas": [{replicas}]}}"#))
                }
                _ => groups.push(format!(r#"{{"multicast_group_id": {id}, "replicas": [{replicas}]}}"#)),
            }
            continue;
        }
        let Entry { table, matches, action, params, priority } = SCHEMA.spell_out(key, action)?;
        let priority = if priority > 0 { format!(r#", "priority": {priority}"#) } else { String::new() };
        let table = table.1;
        let action = action.1;
        let matches = members(&matches);
        let params = members(&params);
        entries.push(format!(
            r#"{{"table": "{table}", "match": {matches}, "action_name": "{action}", "action_params": {params}{priority}}}"#
        ));
    }
    let [entries, groups, mut sessions] = [entries, groups, sessions].map(|items| items.join(",\n    "));
    if !sessions.is_empty() {
        sessions = format!("\"clone_session_entries\": [\n    {sessions}\n  ],\n  ");
    }
    let p4info = V1MODEL.file_name;
    Ok(format!(
        "{{\n  \"target\": \"bmv2\",\n  \"p4info\": \"{p4info}\",\n  \"bmv2_json\": \"{PROGRAM_FILE}\",\n  \
         \"multicast_group_entries\": [\n    {groups}\n  ],\n  {sessions}\"table_entries\": [\n    {entries}\n  ]\n}}\n"
    ))
}

/// Its reader takes numbers of any length, and no hex.
fn members(parts: &[Part]) -> String {
    let members =
        parts.iter().map(|Part { name, value, high, mask, .. }| match high.as_ref().or(mask.as_ref()) {
            Some(second) => format!("\"{name}\": [{}, {}]", decimal(value), decimal(second)),
            None => format!("\"{name}\": {}", decimal(value)),
        });
    format!("{{{}}}", Vec::from_iter(members).join(", "))
}

fn decimal(big_endian: &[u8]) -> String {
    let mut digits = vec![0u8];
    for &byte in big_endian {
        let mut carry = u32::from(byte);
        for digit in &mut digits {
            carry += 256 * u32::from(*digit);
            (*digit, carry) = ((carry % 10) as u8, carry / 10);
        }
        digits.extend(
            std::iter::successors(Some(carry), |rest| Some(rest / 10))
                .take_while(|&rest| rest > 0)
                .map(|rest| (rest % 10) as u8),
        );
    }
    digits.iter().rev().map(|digit| char::from(b'0' + digit)).collect()
}

pub fn text_format(switch: &Switch, tables: &Tables) -> Result<String, Status> {
    let device_id = switch.device_id;
    let schema = program::schema(switch);
    let mut text = format!(
        "# proto-file: p4/v1/p4runtime.proto\n# proto-message: p4.v1.WriteRequest\n\ndevice_id: {device_id}\n"
    );
    let bytes = |value: &[u8]| value.iter().map(|byte| format!("\\x{byte:02x}")).collect::<String>();
    for Update { key, action, .. } in diff(&Tables::default(), tables).into_iter().flatten() {
        _ = write!(text, "\n# {key} -> {action}\nupdates {{ type: INSERT entity {{ ");
        if let (Key::Replication { id } | Key::CloneSession { id }, Action::Replicate { replicas }) =
            (key, &action)
        {
            let (message, field) = match key {
                Key::CloneSession { .. } => ("clone_session_entry", "session_id"),
                _ => ("multicast_group_entry", "multicast_group_id"),
            };
            _ = writeln!(text, "packet_replication_engine_entry {{ {message} {{\n  {field}: {id}");
            for replica in replicas.as_slice() {
                _ = writeln!(
                    text,
                    "  replicas {{ egress_port: {} instance: {} }}",
                    replica.port, replica.instance
                );
            }
            text += "} } } }\n";
            continue;
        }
        let entry = schema.spell_out(&key, &action)?;
        _ = writeln!(text, "table_entry {{\n  table_id: {}", entry.table.0);
        for Part { id, value, high, mask, .. } in &entry.matches {
            _ = match (high, mask) {
                (_, Some(mask)) => writeln!(
                    text,
                    "  match {{ field_id: {id} ternary {{ value: \"{}\" mask: \"{}\" }} }}",
                    bytes(value),
                    bytes(mask)
                ),
                (Some(high), None) => writeln!(
                    text,
                    "  match {{ field_id: {id} range {{ low: \"{}\" high: \"{}\" }} }}",
                    bytes(value),
                    bytes(high)
                ),
                (None, None) => {
                    writeln!(text, "  match {{ field_id: {id} exact {{ value: \"{}\" }} }}", bytes(value))
                }
            };
        }
        if entry.priority > 0 {
            _ = writeln!(text, "  priority: {}", entry.priority);
        }
        _ = writeln!(text, "  action {{ action {{\n    action_id: {}", entry.action.0);
        for Part { id, value, .. } in &entry.params {
            _ = writeln!(text, "    params {{ param_id: {id} value: \"{}\" }}", bytes(value));
        }
        text += "  } }\n} } }\n";
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    #[test]
    fn long_numbers_are_written_in_decimal() {
        for number in [0, 9, 256, 99_999, u128::MAX] {
            assert_eq!(super::decimal(&number.to_be_bytes()), number.to_string());
        }
    }
}
