//! Reads and writes of a switch's entries, with the checks that P4Runtime asks for.

use std::ops::Range;

use rustc_hash::FxHashMap;
use tonic::Status;
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_p4::p4runtime::proto;
use treegate_p4::p4runtime::proto::p4info::Table;
use treegate_p4::p4runtime::proto::{Entity, Index, PipelineConfig, TableEntry, UpdateKind};
use treegate_p4::p4runtime::schema::Object;
use treegate_p4::program::SCHEMA;
use treegate_switch::bridge::engine::Change;
use treegate_wire::AddressMap;

use super::counters::{Counts, Offsets};
use super::meters::Meters;

/// A pipeline, with all that clients have written to it.
pub struct Store {
    /// As it was pushed.
    pub config: PipelineConfig,
    entries: AddressMap<Key, Action>,
    /// How many entries each table has.
    used: FxHashMap<&'static str, i64>,
    /// Multicast groups and clone sessions as they were written, since a replica's port has two forms.
    written_groups: AddressMap<Key, Entity>,
    meters: Meters,
    counters: Offsets,
}

impl Store {
    pub fn new(config: PipelineConfig) -> Self {
        Self {
            config,
            entries: AddressMap::default(),
            used: FxHashMap::default(),
            written_groups: AddressMap::default(),
            meters: Meters::default(),
            counters: Offsets::default(),
        }
    }

    pub fn tables(&self) -> Tables {
        Tables(self.entries.iter().map(|(&key, action)| (key, action.clone())).collect())
    }

    /// What gives an empty bridge all of this.
    pub fn changes(&self) -> Vec<Change> {
        let entries = self.entries.iter().map(|(&key, action)| Change::Entry(key, Some(action.clone())));
        entries.chain(self.meters.changes()).collect()
    }

    /// Adds what the bridge has to do to `changes`. Only a counter's update needs `counts`.
    pub fn write(
        &mut self,
        update: &proto::Update,
        counts: &Counts,
        changes: &mut Vec<Change>,
    ) -> Result<(), Status> {
        let entity =
            update.entity.as_ref().ok_or_else(|| Status::invalid_argument("the update has no entity"))?;
        match (&entity.meter_entry, &entity.counter_entry, update.kind()) {
            (None, None, kind) => {
                changes.push(self.write_entry(kind, entity)?);
                Ok(())
            }
            (Some(meter), _, UpdateKind::Modify) => self.meters.write(meter, changes),
            (_, Some(counter), UpdateKind::Modify) => self.counters.write(counts, counter),
            _ => Err(Status::invalid_argument("counters and meters can only be modified")),
        }
    }

    fn write_entry(&mut self, kind: UpdateKind, entity: &Entity) -> Result<Change, Status> {
        let key = SCHEMA.decode_key(entity)?;
        let size = SCHEMA.by_name::<Table>(key.name()).map_or(u16::MAX.into(), |table| table.size);
        let used = self.used.get(key.name()).unwrap_or(&0);
        let action = match (kind, self.entries.contains_key(&key)) {
            (UpdateKind::Unspecified, _) => return Err(Status::invalid_argument("the update has no type")),
            _ if matches!(key, Key::Replication { id: 0 } | Key::CloneSession { id: 0 }) => {
                return Err(Status::invalid_argument("no group or session has id 0"));
            }
            (UpdateKind::Insert, true) => return Err(Status::already_exists("the entry exists")),
            (UpdateKind::Insert, false) if *used >= size => {
                return Err(Status::resource_exhausted("the table is full"));
            }
            (UpdateKind::Insert, false) => Some(SCHEMA.decode_action(entity)?),
            (_, false) => return Err(Status::not_found("there is no such entry")),
            (UpdateKind::Modify, true) => Some(SCHEMA.decode_action(entity)?),
            (UpdateKind::Delete, true) => None,
        };
        self.set(key, action.clone());
        if action.is_some() && key.is_replication() {
            self.written_groups.insert(key, entity.clone());
        }
        Ok(Change::Entry(key, action))
    }

    pub fn set(&mut self, key: Key, action: Option<Action>) {
        self.written_groups.remove(&key);
        let growth = i64::from(action.is_some()) - i64::from(self.entries.contains_key(&key));
        *self.used.entry(key.name()).or_default() += growth;
        match action {
            Some(action) => self.entries.insert(key, action),
            None => self.entries.remove(&key),
        };
    }

    /// What `filter` selects. Kinds of entity that the pipeline lacks select nothing.
    pub fn read(&self, filter: &Entity, counts: &Counts) -> Result<Vec<Entity>, Status> {
        if let Some(cells) = &filter.counter_entry {
            return self.counters.read(counts, cells);
        } else if let Some(cells) = &filter.meter_entry {
            return self.meters.read(cells);
        }
        if let Some(session) = filter.clone_session() {
            return self
                .entries(|key| matches!(*key, Key::CloneSession { id } if [0, id].contains(&session.id)));
        }
        match (filter.multicast_group(), &filter.table_entry) {
            (Some(group), _) => {
                self.entries(|key| matches!(*key, Key::Replication { id } if [0, id].contains(&group.id)))
            }
            (_, Some(entry)) if entry.is_default_action => default_entries(entry.table_id),
            (_, Some(entry)) if entry.table_id == 0 => self.entries(|key| !key.is_replication()),
            (_, Some(entry)) if entry.matches.is_empty() => {
                let table: &Table = SCHEMA.by_id(entry.table_id)?;
                self.entries(|key| key.name() == table.name())
            }
            (_, Some(_)) => {
                let key = SCHEMA.decode_key(filter)?;
                self.entries.get(&key).iter().map(|action| SCHEMA.encode(&key, action)).collect()
            }
            _ => Ok(Vec::new()),
        }
    }

    fn entries(&self, is_wanted: impl Fn(&Key) -> bool) -> Result<Vec<Entity>, Status> {
        let mut entries: Vec<_> = self.entries.iter().filter(|(key, _)| is_wanted(key)).collect();
        entries.sort_unstable_by_key(|&(key, _)| key);
        let entity = |(key, action)| {
            self.written_groups.get(key).cloned().map_or_else(|| SCHEMA.encode(key, action), Ok)
        };
        entries.into_iter().map(entity).collect()
    }
}

/// Id 0 is the wildcard.
pub fn one_or_all<T: Object>(id: u32) -> Result<&'static [T], Status> {
    if id == 0 { Ok(SCHEMA.all()) } else { SCHEMA.by_id(id).map(std::slice::from_ref) }
}

/// The cells of a counter or meter that an index selects. With none, it is all.
pub fn indices(index: Option<&Index>, size: i64) -> Result<Range<i64>, Status> {
    match index {
        None => Ok(0..size),
        Some(at) if (0..size).contains(&at.index) => Ok(at.index..at.index + 1),
        Some(_) => Err(Status::out_of_range("there is no such index")),
    }
}

fn default_entries(table_id: u32) -> Result<Vec<Entity>, Status> {
    let entries = one_or_all::<Table>(table_id)?.iter().map(|table| {
        let action = Some(proto::Action { action_id: table.const_default_action_id, params: Vec::new() });
        let action = Some(proto::TableAction { action });
        TableEntry { table_id: table.id(), action, is_default_action: true, ..TableEntry::default() }.into()
    });
    Ok(entries.collect())
}
