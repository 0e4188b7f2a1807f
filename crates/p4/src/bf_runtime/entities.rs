//! P4Runtime's table entries, counters and meters as BF Runtime rows, and back. The P4Info and
//! `bfrt.json` number things differently, but have the same names.

use tonic::Status;

use super::row::{Row, Value};
use crate::p4runtime::proto;
use crate::p4runtime::proto::p4info::{Counter, Meter, Table};
use crate::p4runtime::proto::{CounterData, CounterEntry, FieldMatch, Index, MeterEntry, TableEntry, p4info};
use crate::p4runtime::schema::{Object, Schema};

/// A table with ranges or masks has this further key.
const PRIORITY: &str = "$MATCH_PRIORITY";
const COUNTER_INDEX: &str = "$COUNTER_INDEX";

fn by_full_name<'a, T: Object>(schema: &'a Schema, name: &str) -> Option<&'a T> {
    schema.all::<T>().iter().find(|object| object.full_name() == name)
}

fn unknown(what: &str, id: u32) -> Status {
    Status::invalid_argument(format!("there is no {what} with id {id}"))
}

/// The rows that a read of this entry asks for: those of its table, or with no table id those of all.
pub fn table_query(schema: &Schema, filter: &TableEntry) -> Vec<Row> {
    let tables = schema.all::<Table>().iter().filter(|table| [0, table.id()].contains(&filter.table_id));
    tables.map(|table| Row::of(table.full_name())).collect()
}

pub fn table_row(schema: &Schema, entry: &TableEntry) -> Result<Row, Status> {
    let table: &Table = schema.by_id(entry.table_id)?;
    let mut row = Row::of(table.full_name());
    for given in &entry.matches {
        let field = table.match_fields.iter().find(|field| field.id == given.field_id);
        let value = match given {
            FieldMatch { exact: Some(exact), .. } => Some(Value::bytes(&exact.value)),
            FieldMatch { range: Some(range), .. } => Some(Value::range(&range.low, &range.high)),
            FieldMatch { ternary: Some(ternary), .. } => Some(Value::ternary(&ternary.value, &ternary.mask)),
            _ => None,
        };
        let (field, value) = field.zip(value).ok_or_else(|| unknown("match field", given.field_id))?;
        row = row.key(&field.name, value);
    }
    for field in table.match_fields.iter().filter(|field| field.kind() == p4info::MatchKind::Ternary) {
        if row.get(&field.name).is_none() {
            row = row.key(&field.name, Value::ternary(&[], &[]));
        }
    }
    if table.match_fields.iter().any(|field| field.kind() != p4info::MatchKind::Exact) {
        row = row.key(PRIORITY, Value::number(entry.priority as u32));
    }
    if let Some(action) = entry.action.as_ref().and_then(|action| action.action.as_ref()) {
        let info: &p4info::Action = schema.by_id(action.action_id)?;
        row = row.action(info.full_name());
        for given in &action.params {
            let param = info.params.iter().find(|param| param.id == given.param_id);
            let param = param.ok_or_else(|| unknown("parameter", given.param_id))?;
            row = row.data(&param.name, Value::bytes(&given.value));
        }
    }
    Ok(row)
}

/// P4Runtime has no empty byte string.
fn byte_string(number: &[u8]) -> Vec<u8> {
    if number.is_empty() { vec![0] } else { number.to_vec() }
}

pub fn table_entry(schema: &Schema, row: &Row) -> Option<TableEntry> {
    let table: &Table = by_full_name(schema, &row.table)?;
    let mut matches = Vec::new();
    for field in &table.match_fields {
        let mut given = FieldMatch { field_id: field.id, ..FieldMatch::default() };
        match row.get(&field.name)? {
            Value::Number(number) => given.exact = Some(proto::Exact { value: byte_string(number) }),
            Value::Range(low, high) => {
                given.range = Some(proto::Range { low: byte_string(low), high: byte_string(high) })
            }
            Value::Ternary(_, mask) if mask.is_empty() => continue,
            Value::Ternary(value, mask) => {
                given.ternary = Some(proto::Ternary { value: byte_string(value), mask: mask.clone() })
            }
            _ => return None,
        }
        matches.push(given);
    }
    Some(TableEntry {
        table_id: table.id(),
        matches,
        action: Some(proto::TableAction { action: action(schema, row) }),
        priority: row.number(PRIORITY).unwrap_or(0) as i32,
        is_default_action: false,
    })
}

fn action(schema: &Schema, row: &Row) -> Option<proto::Action> {
    let info: &p4info::Action = by_full_name(schema, row.action.as_ref()?)?;
    let mut params = Vec::new();
    for param in &info.params {
        // A key may have the same name.
        let (_, Value::Number(number)) = row.data.iter().find(|field| field.0 == param.name)? else {
            return None;
        };
        params.push(proto::Param { param_id: param.id, value: byte_string(number) });
    }
    Some(proto::Action { action_id: info.id(), params })
}

pub fn counter_query(schema: &Schema, filter: &CounterEntry) -> Result<Row, Status> {
    let row = Row::of(schema.by_id::<Counter>(filter.counter_id)?.full_name());
    Ok(match &filter.index {
        Some(at) => row.key(COUNTER_INDEX, Value::number(at.index as u64)),
        None => row,
    })
}

pub fn counter_entry(schema: &Schema, row: &Row) -> Option<CounterEntry> {
    let count = |name| row.number(name).unwrap_or(0) as i64;
    Some(CounterEntry {
        counter_id: by_full_name::<Counter>(schema, &row.table)?.id(),
        index: Some(Index { index: row.number(COUNTER_INDEX)? as i64 }),
        data: Some(CounterData {
            byte_count: count("$COUNTER_SPEC_BYTES"),
            packet_count: count("$COUNTER_SPEC_PKTS"),
        }),
    })
}

/// All of the pipeline's meters count packets.
pub fn meter_row(schema: &Schema, entry: &MeterEntry) -> Result<Row, Status> {
    let (Some(at), Some(config)) = (&entry.index, &entry.config) else {
        return Err(Status::invalid_argument("a meter entry needs an index and a config"));
    };
    Ok(Row::of(schema.by_id::<Meter>(entry.meter_id)?.full_name())
        .key("$METER_INDEX", Value::number(at.index as u64))
        .data("$METER_SPEC_CIR_PPS", Value::number(config.cir as u64))
        .data("$METER_SPEC_PIR_PPS", Value::number(config.pir as u64))
        .data("$METER_SPEC_CBS_PKTS", Value::number(config.cburst as u64))
        .data("$METER_SPEC_PBS_PKTS", Value::number(config.pburst as u64)))
}
