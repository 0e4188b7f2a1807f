//! A bridge's counters as those of the P4 program.

use rustc_hash::FxHashMap;
use tonic::Status;
use treegate_device::counters::{Conformance, Counters, PolicersByIndex, Traffic};
use treegate_device::drops::DropReason;
use treegate_model::network::Port;
use treegate_p4::p4runtime::proto::p4info::Counter;
use treegate_p4::p4runtime::proto::{CounterData, CounterEntry, Entity, Index};
use treegate_p4::p4runtime::schema::Object;
use treegate_p4::program::SCHEMA;

use super::store::{indices, one_or_all};

/// A bridge's counters and its policers', read at one moment.
pub type Counts = (Counters, PolicersByIndex);

/// The bridge only counts up. A client's write is kept here, as the difference to the bridge's count.
#[derive(Default)]
pub struct Offsets(FxHashMap<(u32, i64), CounterData>);

impl Offsets {
    /// The cells that `filter` selects.
    pub fn read(&self, counts: &Counts, filter: &CounterEntry) -> Result<Vec<Entity>, Status> {
        let mut entities = Vec::new();
        for counter in one_or_all::<Counter>(filter.counter_id)? {
            for index in indices(filter.index.as_ref(), counter.size)? {
                let mut data = cell(counts, counter, index);
                if let Some(offset) = self.0.get(&(counter.id(), index)) {
                    data.byte_count = data.byte_count.saturating_add(offset.byte_count).max(0);
                    data.packet_count = data.packet_count.saturating_add(offset.packet_count).max(0);
                }
                let entry =
                    CounterEntry { counter_id: counter.id(), index: Some(Index { index }), data: Some(data) };
                entities.push(entry.into());
            }
        }
        Ok(entities)
    }

    /// Without an index, all of the counter's cells are written.
    pub fn write(&mut self, counts: &Counts, entry: &CounterEntry) -> Result<(), Status> {
        let counter: &Counter = SCHEMA.by_id(entry.counter_id)?;
        let wanted = entry.data.clone().unwrap_or_default();
        for index in indices(entry.index.as_ref(), counter.size)? {
            let counted = cell(counts, counter, index);
            let offset = CounterData {
                byte_count: wanted.byte_count.saturating_sub(counted.byte_count),
                packet_count: wanted.packet_count.saturating_sub(counted.packet_count),
            };
            self.0.insert((counter.id(), index), offset);
        }
        Ok(())
    }
}

fn cell(counts: &Counts, counter: &Counter, index: i64) -> CounterData {
    let Traffic { packets, bytes } = traffic(counts, counter.name(), index as usize).unwrap_or_default();
    CounterData { byte_count: bytes as i64, packet_count: packets as i64 }
}

fn traffic((counters, policers): &Counts, name: &str, index: usize) -> Option<Traffic> {
    let packets = match name {
        "received" => return counters.received.get(index).copied(),
        "sent" => return counters.sent.get(index).copied(),
        "drops" => counters.drops.get(*DropReason::ALL.get(index)?),
        "repaired" => *counters.repaired.get(&Port(index.try_into().ok()?))?,
        "passed" => counters.recovered.get(&index.try_into().ok()?)?.passed,
        "discarded" => counters.recovered.get(&index.try_into().ok()?)?.discarded,
        _ => {
            let verdict = Conformance::ALL.into_iter().find(|verdict| verdict.name() == name)?;
            policers.get(&index.try_into().ok()?)?.get(verdict)
        }
    };
    Some(Traffic { packets, bytes: 0 })
}
