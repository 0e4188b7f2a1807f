//! The user's own entries, from the P4 tutorials' runtime JSON.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;

use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;
use treegate_model::InputError;
use treegate_model::config::{Source, suggestion};
use treegate_wire::Mac;

use crate::p4runtime::codec::canonical;
use crate::p4runtime::proto::p4info::{MatchField, MatchKind, Table};
use crate::p4runtime::proto::{
    self, CloneSession, FieldMatch, MulticastGroup, TableEntry, Update, UpdateKind, p4info,
};
use crate::p4runtime::schema::{Object, Schema};

/// Its other keys name the program, which the config does.
#[derive(Deserialize)]
struct File<'a> {
    #[serde(default, borrow)]
    table_entries: Vec<&'a RawValue>,
    #[serde(default, borrow)]
    multicast_group_entries: Vec<&'a RawValue>,
    #[serde(default, borrow)]
    clone_session_entries: Vec<&'a RawValue>,
}

/// An item of `table_entries`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    table: String,
    #[serde(default, rename = "match")]
    matches: BTreeMap<String, Value>,
    action_name: String,
    #[serde(default)]
    action_params: BTreeMap<String, Value>,
    #[serde(default)]
    default_action: bool,
    #[serde(default)]
    priority: i32,
}

/// A multicast group or a clone session.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Replication {
    #[serde(alias = "multicast_group_id", alias = "clone_session_id")]
    id: u32,
    replicas: Vec<Replica>,
    #[serde(default)]
    packet_length_bytes: i32,
}

/// One of its copies.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Replica {
    egress_port: u32,
    instance: u32,
}

/// Each update with its place in the file. `program` describes all of the program, and `ours` treegate's part.
pub fn read(path: &Path, program: &Schema, ours: &Schema) -> Result<Vec<(String, Update)>, InputError> {
    let source = Source::open(path)?;
    let file: File =
        serde_json::from_str(&source.text).map_err(|error| source.json_error(0, &error, "runtime JSON"))?;
    let mut updates = Vec::new();
    let mut lines = (1, 0);
    let mut add = |item: &RawValue, update: Result<Update, String>| {
        let at = source.offset_of(item.get());
        let update = update.map_err(|cause| source.error_at_byte(at, 1, cause))?;
        if update.entity.as_ref().is_some_and(|entity| ours.owns(entity)) {
            return Err(source.error_at_byte(at, 1, "this table or id is treegate's"));
        }
        let (line, from) = if at < lines.1 { (1, 0) } else { lines };
        lines = (line + source.text[from..at].matches('\n').count(), at);
        updates.push((format!("{}:{}", path.display(), lines.0), update));
        Ok(())
    };
    for item in file.multicast_group_entries {
        let group =
            replication(item).map(|CloneSession { id, replicas, .. }| MulticastGroup { id, replicas });
        add(item, group.map(|group| Update::new(UpdateKind::Insert, group)))?;
    }
    for item in file.clone_session_entries {
        add(item, replication(item).map(|session| Update::new(UpdateKind::Insert, session)))?;
    }
    for item in file.table_entries {
        add(item, parse(item).and_then(|entry| table_entry(program, &entry)))?;
    }
    Ok(updates)
}

fn parse<'a, T: Deserialize<'a>>(item: &'a RawValue) -> Result<T, String> {
    serde_json::from_str(item.get()).map_err(|error| {
        let message = error.to_string();
        message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).to_owned()
    })
}

fn replication(item: &RawValue) -> Result<CloneSession, String> {
    let Replication { id, replicas, packet_length_bytes } = parse(item)?;
    let replica = |Replica { egress_port, instance }| proto::Replica {
        egress_port: Some(egress_port),
        instance,
        port: None,
    };
    Ok(CloneSession { id, replicas: replicas.into_iter().map(replica).collect(), packet_length_bytes })
}

fn unknown<'a>(what: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let help = suggestion(name, known).map(|help| format!("; {help}")).unwrap_or_default();
    format!("the program has no {what} `{}` here{help}", name.escape_debug())
}

/// By its full name, or its alias, or else its last part if only one has that.
fn find<'a, T: Object + 'a>(among: impl Iterator<Item = &'a T> + Clone, name: &str) -> Result<&'a T, String> {
    let is_it =
        |object: &&T| object.preamble().is_some_and(|names| names.name == name || names.alias == name);
    let mut namesakes = among.clone().filter(|object| object.is_named(name));
    let only = namesakes.next().filter(|_| namesakes.next().is_none());
    among.clone().find(is_it).or(only).ok_or_else(|| unknown(T::KIND, name, among.map(T::full_name)))
}

fn table_entry(program: &Schema, entry: &Entry) -> Result<Update, String> {
    let table: &Table = find(program.all().iter(), &entry.table)?;
    let actions = table.action_refs.iter().filter_map(|own| program.by_id::<p4info::Action>(own.id).ok());
    let action = find(actions, &entry.action_name)?;
    let mut matches = Vec::new();
    for (name, value) in &entry.matches {
        let field = table.match_fields.iter().find(|field| field.name == *name);
        let field = field.ok_or_else(|| {
            unknown("match field", name, table.match_fields.iter().map(|field| &*field.name))
        })?;
        matches.extend(field_match(field, value)?);
    }
    let names = || action.params.iter().map(|param| &*param.name);
    if let Some(name) = entry.action_params.keys().find(|name| names().all(|known| known != *name)) {
        return Err(unknown("parameter", name, names()));
    }
    let params = action.params.iter().map(|param| {
        let value = entry
            .action_params
            .get(&param.name)
            .ok_or_else(|| format!("the parameter `{}` is missing", param.name))?;
        Ok(proto::Param { param_id: param.id, value: number(&param.name, value, param.bitwidth)? })
    });
    let action = proto::Action { action_id: action.id(), params: params.collect::<Result<_, String>>()? };
    let kind = if entry.default_action { UpdateKind::Modify } else { UpdateKind::Insert };
    let entry = TableEntry {
        table_id: table.id(),
        matches,
        action: Some(proto::TableAction { action: Some(action) }),
        priority: entry.priority,
        is_default_action: entry.default_action,
    };
    Ok(Update::new(kind, entry))
}

/// P4Runtime wants a field that matches anything left out.
fn field_match(field: &MatchField, value: &Value) -> Result<Option<FieldMatch>, String> {
    let number = |value| number(&field.name, value, field.bitwidth);
    let mut given = FieldMatch { field_id: field.id, ..FieldMatch::default() };
    let parts = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    match (field.kind(), parts) {
        (MatchKind::Exact, [value]) => given.exact = Some(proto::Exact { value: number(value)? }),
        (MatchKind::Optional, [value]) => given.optional = Some(proto::Exact { value: number(value)? }),
        (MatchKind::Lpm | MatchKind::Ternary, [_, second])
            if number(second)?.iter().all(|&byte| byte == 0) =>
        {
            return Ok(None);
        }
        (MatchKind::Lpm, [value, length])
            if let Some(length) = length.as_i64().filter(|&bits| bits <= field.bitwidth.into()) =>
        {
            given.lpm = Some(proto::Lpm { value: number(value)?, prefix_length: length as i32 });
        }
        (MatchKind::Ternary, [value, mask]) => {
            given.ternary = Some(proto::Ternary { value: number(value)?, mask: number(mask)? })
        }
        (MatchKind::Range, [low, high]) => {
            given.range = Some(proto::Range { low: number(low)?, high: number(high)? })
        }
        (kind, _) => {
            let form = match kind {
                MatchKind::Lpm => "[value, prefix length]",
                MatchKind::Ternary => "[value, mask]",
                MatchKind::Range => "[lowest, highest]",
                _ => "one value",
            };
            return Err(format!("`{}` takes {form}", field.name));
        }
    }
    Ok(Some(given))
}

fn number(name: &str, value: &Value, width: i32) -> Result<Vec<u8>, String> {
    let of_text = |text: &str| {
        let number =
            text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u128::from_str_radix(digits, 16));
        (number.ok().map(|number| number.to_be_bytes().to_vec()))
            .or_else(|| Some(text.parse::<Mac>().ok()?.0.to_vec()))
            .or_else(|| Some(text.parse::<Ipv4Addr>().ok()?.octets().to_vec()))
            .or_else(|| Some(text.parse::<Ipv6Addr>().ok()?.octets().to_vec()))
    };
    let bytes =
        value.as_u64().map(|number| number.to_be_bytes().to_vec()).or_else(|| of_text(value.as_str()?));
    let bytes = bytes.ok_or_else(|| format!("`{name}` takes a number or an address, and not {value}"))?;
    canonical(name, &bytes, width).map_err(|status| status.message().to_owned())
}
