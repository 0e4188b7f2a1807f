//! A bridge's counters as those of the P4 program.

use tonic::Status;

use super::store::one_or_all;
use crate::dataplane::{Conformance, Counters, DropReason, PolicersByIndex, Traffic};
use crate::p4runtime::proto::p4info::Counter;
use crate::p4runtime::proto::{self, CounterEntry, Entity};
use crate::p4runtime::schema::Object;

/// The cells that `filter` selects.
pub fn read(counters: &(Counters, PolicersByIndex), filter: &CounterEntry) -> Result<Vec<Entity>, Status> {
    let mut entities = Vec::new();
    for counter in one_or_all::<Counter>(filter.counter_id)? {
        let indices = match &filter.index {
            None => 0..counter.size,
            Some(at) if (0..counter.size).contains(&at.index) => at.index..at.index + 1,
            Some(_) => return Err(Status::out_of_range("the counter has no such index")),
        };
        for index in indices {
            let Traffic { packets, bytes } =
                cell(counters, counter.name(), index as usize).unwrap_or_default();
            let data = Some(proto::CounterData { byte_count: bytes as i64, packet_count: packets as i64 });
            entities.push(
                CounterEntry { counter_id: counter.id(), index: Some(proto::Index { index }), data }.into(),
            );
        }
    }
    Ok(entities)
}

fn cell((counters, policers): &(Counters, PolicersByIndex), name: &str, index: usize) -> Option<Traffic> {
    let packets = match name {
        "received" => return counters.received.get(index).copied(),
        "sent" => return counters.sent.get(index).copied(),
        "drops" => counters.drops.get(*DropReason::ALL.get(index)?),
        _ => {
            let verdict = Conformance::ALL.into_iter().find(|verdict| verdict.name() == name)?;
            policers.get(&index.try_into().ok()?)?.get(verdict)
        }
    };
    Some(Traffic { packets, bytes: 0 })
}
