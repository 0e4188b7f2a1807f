//! A table entry with the P4Info's ids and full names, for formats that are not protobuf's binary one.

use tonic::Status;
use treegate_device::tables::entry::{Action, Key};

use super::proto::p4info::Table;
use super::schema::{Object, Schema};

/// A match field or a parameter.
pub struct Part<'a> {
    pub id: u32,
    pub name: &'a str,
    /// Big-endian. For a range, its low end.
    pub value: Vec<u8>,
    pub high: Option<Vec<u8>>,
    pub mask: Option<Vec<u8>>,
}

/// The table and the action, each as id and name, with their values.
pub struct Entry<'a> {
    pub table: (u32, &'a str),
    pub matches: Vec<Part<'a>>,
    pub action: (u32, &'a str),
    pub params: Vec<Part<'a>>,
    pub priority: i32,
}

impl Schema {
    pub fn spell_out(&self, key: &Key, action: &Action) -> Result<Entry<'_>, Status> {
        let table: &Table = self.by_name(key.name())?;
        let info = self.action_for(table, action.name())?;
        let entry = self.encode(key, action)?.table_entry.unwrap_or_default();
        let matches = entry.matches.into_iter().filter_map(|given| {
            let field = table.match_fields.iter().find(|field| field.id == given.field_id)?;
            let (low, high) = given.range.map(|range| (range.low, range.high)).unzip();
            let (masked, mask) = given.ternary.map(|ternary| (ternary.value, ternary.mask)).unzip();
            Some(Part {
                id: field.id,
                name: &field.name,
                value: given.exact.map(|exact| exact.value).or(low).or(masked).unwrap_or_default(),
                high,
                mask,
            })
        });
        let values = entry.action.and_then(|action| action.action).unwrap_or_default().params;
        let params = info.params.iter().zip(values);
        Ok(Entry {
            table: (table.id(), table.full_name()),
            matches: matches.collect(),
            action: (info.id(), info.full_name()),
            params: params
                .map(|(param, given)| Part {
                    id: param.id,
                    name: &param.name,
                    value: given.value,
                    high: None,
                    mask: None,
                })
                .collect(),
            priority: entry.priority,
        })
    }
}
