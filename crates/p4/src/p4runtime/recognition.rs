//! Tells which program a switch runs, whoever has pushed it.

use prost::Message;
use serde_json::Value;
use treegate_model::text::first_few;
use treegate_p4info::{Library, Object};

use super::proto::PipelineConfig;
use super::proto::p4info::P4Info;
use crate::program::Program;

/// The compiler's notes in BMv2's JSON, which differ with the folder in which it has run.
const NOTES: [&str; 2] = ["source_info", "program"];

fn p4info(config: &PipelineConfig) -> P4Info {
    P4Info::decode(config.p4info.as_deref().unwrap_or_default()).unwrap_or_default()
}

impl Program {
    /// Some servers do not give a device config back. Then the P4Info has to do.
    pub(crate) fn is(&self, running: &PipelineConfig) -> bool {
        let ours = self.config();
        let theirs = &running.device_config;
        running.cookie == ours.cookie
            || p4info(running) == p4info(&ours)
                && (theirs.is_empty()
                    || theirs.ends_with(&ours.device_config)
                    || bmv2_json(theirs).is_some_and(|json| Some(json) == bmv2_json(&ours.device_config)))
    }
}

/// The P4 tutorials put it at the end of a message of PI's.
fn bmv2_json(device_config: &[u8]) -> Option<Value> {
    const LONGEST_PREFIX: usize = 16;
    let mut json =
        (0..LONGEST_PREFIX).find_map(|start| serde_json::from_slice(device_config.get(start..)?).ok())?;
    remove_notes(&mut json);
    Some(json)
}

fn remove_notes(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(remove_notes),
        Value::Object(members) => {
            members.retain(|name, _| !NOTES.contains(&name.as_str()));
            members.values_mut().for_each(remove_notes);
        }
        _ => {}
    }
}

/// What a user would know a program by. `None` for no program, and for treegate's own of any version.
pub fn describe(running: &PipelineConfig) -> Option<String> {
    let info = p4info(running);
    let is_ours = |name: &str| name.starts_with("TreegateIngress.");
    if running.p4info.is_none()
        || info.tables.iter().any(|table| is_ours(table.full_name()))
        || info.tables.iter().any(|table| table.full_name() == "TgIngress.ports")
    {
        return None;
    }
    let library = Library::find(&info).map(|library| library.info.tables).unwrap_or_default();
    let tables = info.tables.iter().filter(|table| !library.contains(table));
    let tables = Vec::from_iter(tables.map(|table| table.full_name().escape_debug().to_string()));
    Some(match info.package.map(|package| package.name).filter(|name| !name.is_empty()) {
        Some(name) => format!("the program `{}`", name.escape_debug()),
        None if tables.is_empty() => "a program with no tables".to_owned(),
        None => format!("a program with {}", first_few(&tables, 3)),
    })
}
