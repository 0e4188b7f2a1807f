//! `bfrt.json`: the ids and widths of a switch's tables and fields, found by name.

use std::collections::BTreeMap;

use serde::Deserialize;
use tonic::Status;

use super::proto::{
    BoolArray, DataField, Exact, IntArray, KeyField, Range, TableData, TableEntry, TableKey, Ternary,
};
use super::row::{Row, Value};
use crate::p4runtime::codec::padded;

/// The tables of a switch: its fixed functions' and its program's.
#[derive(Default)]
pub struct Info {
    tables: Vec<Table>,
    /// By short name, why a table's description could not be read. An SDE describes many tables that
    /// treegate never uses, so this is an error only when an entry of that table is asked for.
    unreadable: BTreeMap<String, String>,
}

/// A whole `bfrt.json`.
#[derive(Deserialize)]
struct File {
    tables: Vec<serde_json::Value>,
}

/// A table's key, actions and data.
#[derive(Deserialize)]
struct Table {
    name: String,
    id: u32,
    #[serde(default)]
    key: Vec<Field>,
    #[serde(default)]
    action_specs: Vec<Action>,
    /// The fields that belong to no action.
    #[serde(default)]
    data: Vec<Data>,
}

/// An action of a table, with its parameters.
#[derive(Deserialize)]
struct Action {
    name: String,
    id: u32,
    #[serde(default)]
    data: Vec<Data>,
}

/// A data field, or several of which an entry sets one. Tables and actions alike may use each of these forms.
#[derive(Deserialize)]
#[serde(untagged, expecting = "a data field has no `id` or no `name`")]
enum Data {
    Singleton { singleton: Field },
    OneOf { oneof: Vec<Field> },
    Bare(Field),
}

impl Data {
    fn fields(&self) -> &[Field] {
        match self {
            Self::Singleton { singleton: field } | Self::Bare(field) => std::slice::from_ref(field),
            Self::OneOf { oneof } => oneof,
        }
    }
}

/// A key field, a data field or an action's parameter.
#[derive(Deserialize)]
struct Field {
    name: String,
    id: u32,
    #[serde(default, rename = "type")]
    kind: Type,
}

/// A field's type, with its width in bits where it states one.
#[derive(Default, Deserialize)]
struct Type {
    #[serde(default, rename = "type")]
    name: String,
    width: Option<usize>,
}

fn lacks(owner: &str, what: &str, name: &str) -> Status {
    Status::failed_precondition(format!("{owner} has no {what} `{name}`"))
}

impl Field {
    /// The server takes a number only with exactly the bytes of its field.
    fn sized(&self, number: &[u8]) -> Result<Vec<u8>, Status> {
        let of_type = || self.kind.name.strip_prefix("uint")?.parse().ok();
        let width = self.kind.width.or_else(of_type).unwrap_or(0);
        let bits = number.first().map_or(0, |first| 8 * number.len() - first.leading_zeros() as usize);
        if bits > width {
            return Err(Status::out_of_range(format!("`{}` needs {bits} bits, and has {width}", self.name)));
        }
        Ok(padded(number, width))
    }

    fn encode_key(&self, value: &Value) -> Result<KeyField, Status> {
        let mut field = KeyField { field_id: self.id, ..KeyField::default() };
        match value {
            Value::Number(number) => field.exact = Some(Exact { value: self.sized(number)? }),
            Value::Range(low, high) => {
                field.range = Some(Range { low: self.sized(low)?, high: self.sized(high)? })
            }
            Value::Ternary(value, mask) => {
                field.ternary = Some(Ternary { value: self.sized(value)?, mask: self.sized(mask)? })
            }
            _ => return Err(Status::invalid_argument(format!("`{}` takes a number", self.name))),
        }
        Ok(field)
    }

    fn encode_data(&self, value: &Value) -> Result<DataField, Status> {
        let mut field = DataField { field_id: self.id, ..DataField::default() };
        match value {
            Value::Number(number) => field.stream = Some(self.sized(number)?),
            Value::Bool(flag) => field.bool_val = Some(*flag),
            Value::Text(text) => field.str_val = Some(text.clone()),
            Value::Numbers(numbers) => field.int_arr_val = Some(IntArray { val: numbers.clone() }),
            Value::Bools(flags) => field.bool_arr_val = Some(BoolArray { val: flags.clone() }),
            Value::Range(..) | Value::Ternary(..) => {
                return Err(Status::invalid_argument(format!("`{}` takes one value", self.name)));
            }
        }
        Ok(field)
    }
}

fn key_value(field: &KeyField) -> Option<Value> {
    match field {
        KeyField { exact: Some(exact), .. } => Some(Value::bytes(&exact.value)),
        KeyField { range: Some(range), .. } => Some(Value::range(&range.low, &range.high)),
        KeyField { ternary: Some(ternary), .. } => Some(Value::ternary(&ternary.value, &ternary.mask)),
        _ => None,
    }
}

fn data_value(field: &DataField) -> Option<Value> {
    match field {
        DataField { stream: Some(bytes), .. } => Some(Value::bytes(bytes)),
        DataField { bool_val: Some(flag), .. } => Some(Value::Bool(*flag)),
        DataField { str_val: Some(text), .. } => Some(Value::text(text)),
        DataField { int_arr_val: Some(numbers), .. } => Some(Value::Numbers(numbers.val.clone())),
        DataField { bool_arr_val: Some(flags), .. } => Some(Value::Bools(flags.val.clone())),
        _ => None,
    }
}

/// A table's name without the prefix of its pipeline or chip, such as `pipe.` or `tf2.`. One with a `$` has none.
fn short_name(full_name: &str) -> &str {
    match full_name.split_once('.') {
        Some((_, name)) if !full_name.starts_with('$') => name,
        _ => full_name,
    }
}

impl Table {
    fn data_fields<'a>(&'a self, action: Option<&'a Action>) -> impl Iterator<Item = &'a Field> {
        action.into_iter().flat_map(|action| &action.data).chain(&self.data).flat_map(Data::fields)
    }

    fn encode_key(&self, row: &Row) -> Result<TableKey, Status> {
        let mut fields = Vec::new();
        for (name, value) in &row.key {
            let field = self.key.iter().find(|field| field.name == *name);
            fields.push(field.ok_or_else(|| lacks(&self.name, "key", name))?.encode_key(value)?);
        }
        Ok(TableKey { fields })
    }

    fn encode_data(&self, row: &Row) -> Result<TableData, Status> {
        let find_action = |name: &String| {
            let action = self.action_specs.iter().find(|action| action.name == *name);
            action.ok_or_else(|| lacks(&self.name, "action", name))
        };
        let action = row.action.as_ref().map(find_action).transpose()?;
        let mut fields = Vec::new();
        for (name, value) in &row.data {
            let field = self.data_fields(action).find(|field| field.name == *name);
            fields.push(field.ok_or_else(|| lacks(&self.name, "field", name))?.encode_data(value)?);
        }
        Ok(TableData { action_id: action.map_or(0, |action| action.id), fields })
    }
}

impl Info {
    pub fn add(&mut self, json: &[u8]) -> Result<(), Status> {
        let file: File = serde_json::from_slice(json)
            .map_err(|cause| Status::data_loss(format!("the switch's bfrt.json cannot be read: {cause}")))?;
        for description in &file.tables {
            match Table::deserialize(description) {
                Ok(table) => self.tables.push(table),
                Err(cause) => {
                    let name = short_name(description["name"].as_str().unwrap_or_default());
                    self.unreadable.insert(name.to_owned(), cause.to_string());
                }
            }
        }
        Ok(())
    }

    fn table(&self, name: &str) -> Result<&Table, Status> {
        let table = self.tables.iter().find(|table| short_name(&table.name) == name);
        table.ok_or_else(|| match self.unreadable.get(name) {
            Some(cause) => {
                Status::data_loss(format!("table `{name}` in the switch's bfrt.json cannot be read: {cause}"))
            }
            None => lacks("the switch", "table", name),
        })
    }

    /// The row's pipe is left to the caller.
    pub fn encode(&self, row: &Row) -> Result<TableEntry, Status> {
        let table = self.table(&row.table)?;
        let has_data = row.action.is_some() || !row.data.is_empty();
        Ok(TableEntry {
            table_id: table.id,
            key: (!row.key.is_empty()).then(|| table.encode_key(row)).transpose()?,
            data: has_data.then(|| table.encode_data(row)).transpose()?,
            is_default_entry: table.key.is_empty(),
            ..TableEntry::default()
        })
    }

    /// Leaves out the default entry of a table with keys, and fields of a kind that treegate does not use.
    pub fn decode(&self, entry: &TableEntry) -> Option<Row> {
        let table = self.tables.iter().find(|table| table.id == entry.table_id)?;
        if entry.is_default_entry && !table.key.is_empty() {
            return None;
        }
        let mut row = Row::of(short_name(&table.name));
        for given in entry.key.iter().flat_map(|key| &key.fields) {
            let field = table.key.iter().find(|field| field.id == given.field_id);
            row.key.extend(field.map(|field| field.name.clone()).zip(key_value(given)));
        }
        let Some(data) = &entry.data else { return Some(row) };
        let action = table.action_specs.iter().find(|action| action.id == data.action_id);
        row.action = action.map(|action| action.name.clone());
        for given in &data.fields {
            let field = table.data_fields(action).find(|field| field.id == given.field_id);
            row.data.extend(field.map(|field| field.name.clone()).zip(data_value(given)));
        }
        Some(row)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn info(tables: serde_json::Value) -> Info {
        let mut info = Info::default();
        info.add(json!({"tables": tables}).to_string().as_bytes()).unwrap();
        info
    }

    fn field(id: u32, name: &str) -> serde_json::Value {
        json!({"id": id, "name": name, "type": {"type": "uint16"}})
    }

    #[test]
    fn a_field_is_found_in_each_form_in_an_action_and_in_a_table() {
        let forms =
            json!([field(1, "a"), {"singleton": field(2, "b")}, {"oneof": [field(3, "c"), field(4, "d")]}]);
        let info = info(json!([
            {"name": "tf1.with_action", "id": 7, "action_specs": [{"name": "set", "id": 9, "data": forms}]},
            {"name": "tf1.without", "id": 8, "data": forms},
        ]));
        for (table, action) in [("with_action", Some("set".to_owned())), ("without", None)] {
            let mut row = Row { action, ..Row::of(table) };
            row.data.extend(["a", "b", "d"].map(|name| (name.to_owned(), Value::bytes(&[5]))));
            let entry = info.encode(&row).unwrap();
            let fields = &entry.data.as_ref().unwrap().fields;
            assert_eq!(fields.iter().map(|field| field.field_id).collect::<Vec<_>>(), [1, 2, 4]);
            assert!(fields.iter().all(|field| field.stream == Some(vec![0, 5])));
            assert_eq!(info.decode(&entry), Some(row));
        }
    }

    #[test]
    fn a_table_that_cannot_be_read_fails_only_its_own_entries() {
        let info = info(json!([
            {"name": "tf1.odd", "id": 7, "data": [{"new_form": field(1, "a")}]},
            {"name": "tf1.plain", "id": 8},
        ]));
        assert_eq!(info.encode(&Row::of("plain")).unwrap().table_id, 8);
        assert_eq!(
            info.encode(&Row::of("odd")).unwrap_err().message(),
            "table `odd` in the switch's bfrt.json cannot be read: a data field has no `id` or no `name`"
        );
    }
}
