//! What one request has changed in the schedule, as the log of requests has it.
//!
//! It is in terms of the plan file's `tas` section: rows that are new, changed or gone.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use treegate_plan::{PlanFile, ScheduleFile};

/// The section's lists that grow with the number of streams.
const LISTS: [&str; 3] = ["streams", "shaped", "ports"];
/// The fields that tell one row of such a list from the others.
const KEY_FIELDS: [&str; 5] = ["name", "copy", "node", "peer", "port"];

/// The difference between two schedules.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct ScheduleChange {
    /// The other fields that have a new value. Null stands for one that is gone.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    fields: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    rows: Vec<RowChange>,
}

/// One row that is new, changed or gone.
#[derive(Debug, Serialize, Deserialize)]
struct RowChange {
    list: String,
    /// Without its `gcl`. Of a row that is gone, only the key.
    row: Map<String, Value>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    gone: bool,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gcl: Vec<Splice>,
}

/// Replaces a run of entries of a gate control list. `at` counts in the old list.
#[derive(Debug, Serialize, Deserialize)]
struct Splice {
    at: usize,
    remove: usize,
    insert: Vec<Value>,
}

/// A plan's `tas` section.
pub fn schedule_of(plan: &PlanFile) -> Value {
    to_json(plan)["tas"].take()
}

pub fn to_json(file: &impl Serialize) -> Value {
    serde_json::to_value(file).expect("a plan has only string and integer keys")
}

impl ScheduleChange {
    /// The two may leave out any row that they have in common.
    pub fn between(old: &ScheduleFile, new: &ScheduleFile) -> Self {
        let old = to_json(old);
        let new = to_json(new);
        let mut change = Self::default();
        let names: BTreeSet<&String> = fields(&old).chain(fields(&new)).map(|(name, _)| name).collect();
        for name in names {
            if LISTS.contains(&name.as_str()) {
                change.compare_rows(name, items(&old[name]), items(&new[name]));
            } else if old[name] != new[name] {
                change.fields.insert(name.clone(), new[name].clone());
            }
        }
        change
    }

    fn compare_rows(&mut self, list: &str, old: &[Value], new: &[Value]) {
        let mut unmatched: BTreeMap<String, &Value> =
            old.iter().map(|row| (Value::from(key(row)).to_string(), row)).collect();
        for row in new {
            let before = unmatched.remove(&Value::from(key(row)).to_string()).unwrap_or(&Value::Null);
            if before != row {
                let rest = fields(row).filter(|(name, _)| *name != "gcl");
                self.rows.push(RowChange {
                    list: list.to_owned(),
                    row: rest.map(|(name, value)| (name.clone(), value.clone())).collect(),
                    gone: false,
                    gcl: splices(items(&before["gcl"]), items(&row["gcl"])),
                });
            }
        }
        for row in unmatched.into_values() {
            self.rows.push(RowChange { list: list.to_owned(), row: key(row), gone: true, gcl: Vec::new() });
        }
    }

    /// `schedule` is a `tas` section. If it is not the one that this was made from, the result still has the
    /// streams' decisions, and verification finds that its gate control lists are wrong.
    pub fn apply(self, schedule: &mut Map<String, Value>) {
        for (name, value) in self.fields {
            if value.is_null() {
                schedule.remove(&name);
            } else {
                schedule.insert(name, value);
            }
        }
        for change in self.rows {
            if let Value::Array(rows) = schedule.entry(&change.list).or_insert(Value::Array(Vec::new())) {
                change.apply(rows);
            }
        }
    }
}

impl RowChange {
    fn apply(mut self, rows: &mut Vec<Value>) {
        let position =
            rows.iter().position(|row| KEY_FIELDS.iter().all(|&name| row.get(name) == self.row.get(name)));
        let old = position.map(|at| rows.remove(at)).unwrap_or_default();
        if self.gone {
            return;
        }
        if self.list == "ports" {
            self.row.insert("gcl".to_owned(), spliced(items(&old["gcl"]), self.gcl).into());
        }
        rows.insert(position.unwrap_or(rows.len()), self.row.into());
    }
}

fn fields(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn key(row: &Value) -> Map<String, Value> {
    KEY_FIELDS.iter().filter_map(|&name| Some((name.to_owned(), row.get(name)?.clone()))).collect()
}

/// Walks through the cycle in both lists at once. An entry stays if both have it, and at the same time.
fn splices(old: &[Value], new: &[Value]) -> Vec<Splice> {
    let mut splices: Vec<Splice> = Vec::new();
    let mut old = Cursor::new(old);
    let mut new = Cursor::new(new);
    while old.entry().is_some() || new.entry().is_some() {
        if old.time_ns == new.time_ns && old.entry() == new.entry() {
            old.advance();
            new.advance();
            continue;
        }
        let mut splice = splices.pop_if(|last| last.at + last.remove == old.index).unwrap_or(Splice {
            at: old.index,
            remove: 0,
            insert: Vec::new(),
        });
        match new.entry() {
            Some(entry) if old.entry().is_none() || new.time_ns < old.time_ns => {
                splice.insert.push(entry.clone());
                new.advance();
            }
            _ => {
                splice.remove += 1;
                old.advance();
            }
        }
        splices.push(splice);
    }
    splices
}

fn spliced(old: &[Value], splices: Vec<Splice>) -> Vec<Value> {
    let mut gcl = Vec::new();
    let mut next = 0;
    for Splice { at, remove, insert } in splices {
        let at = at.clamp(next, old.len());
        gcl.extend_from_slice(&old[next..at]);
        gcl.extend(insert);
        next = at.saturating_add(remove).min(old.len());
    }
    gcl.extend_from_slice(&old[next..]);
    gcl
}

/// An entry of a gate control list, and when in the cycle it begins.
struct Cursor<'a> {
    gcl: &'a [Value],
    index: usize,
    time_ns: i64,
}

impl<'a> Cursor<'a> {
    fn new(gcl: &'a [Value]) -> Self {
        Self { gcl, index: 0, time_ns: 0 }
    }

    fn entry(&self) -> Option<&'a Value> {
        self.gcl.get(self.index)
    }

    fn advance(&mut self) {
        self.time_ns += self.gcl[self.index]["duration_ns"].as_i64().unwrap_or(0);
        self.index += 1;
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use serde_json::json;

    use super::*;

    fn gcl(durations: impl IntoIterator<Item = i64>) -> Vec<Value> {
        let gates = [127, 128].into_iter().cycle();
        gates.zip(durations).map(|(gates, ns)| json!({"gates": gates, "duration_ns": ns})).collect()
    }

    #[test]
    fn a_new_window_is_one_splice() {
        let splices = splices(&gcl([10, 5, 40, 5, 40]), &gcl([10, 5, 20, 3, 17, 5, 40]));
        assert_eq!(json!(splices), json!([{"at": 2, "remove": 1, "insert": gcl([20, 3, 17])}]));
    }

    #[test]
    fn splices_turn_any_list_into_any_other() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..2000 {
            let [old, new] = [(); 2].map(|()| {
                let length = rng.random_range(0..8);
                gcl((0..length).map(|_| rng.random_range(1..4)))
            });
            assert_eq!(spliced(&old, splices(&old, &new)), new);
        }
    }

    #[test]
    fn splices_for_a_longer_list_do_not_panic() {
        let splices = vec![Splice { at: 9, remove: usize::MAX, insert: gcl([1]) }];
        assert_eq!(spliced(&gcl([4]), splices).len(), 2);
    }
}
