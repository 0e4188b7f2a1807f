//! Reads a switch's counters.

use std::time::Duration;

use rustc_hash::FxHashMap;
use tonic::Status;
use treegate_device::counters::{Conformance, Counters, Policed, PolicersByIndex, Traffic};
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::Key;
use treegate_model::network::{Port, Switch};

use crate::p4runtime::proto::p4info::{Counter, Table};
use crate::p4runtime::proto::{CounterEntry, Index, TableEntry};
use crate::p4runtime::schema::Object;
use crate::session::Session;
use crate::session::transport::Error;

const WHAT: &str = "reading counters";
/// Keeps a request below the 4 MiB that servers accept by default.
const POLICERS_AT_ONCE: usize = 4096;

pub async fn read(switch: &Switch, timeout: Duration) -> Result<(Counters, Policed), Error> {
    let session = Session::connect(switch, timeout).await?;
    session.require_program(WHAT).await?;
    let received = cells(&session, "received", None).await?;
    let sent = cells(&session, "sent", None).await?;
    let mut counters = Counters { received, sent, ..Counters::default() };
    for (&reason, cell) in DropReason::ALL.iter().zip(cells(&session, "drops", None).await?) {
        counters.drops.add(reason, cell.packets);
    }
    Ok((counters, read_policers(&session, installed_policers(&session).await?).await?))
}

/// What these ports have received and sent, without the drops.
pub async fn read_ports(session: &Session, ports: &[Port]) -> Result<Counters, Error> {
    let [received, sent] = ["received", "sent"].map(|name| cells(session, name, Some(ports)));
    let (received, sent) = tokio::try_join!(received, sent)?;
    Ok(Counters { received, sent, ..Counters::default() })
}

/// The key and index of each entry of the `policers` table.
async fn installed_policers(session: &Session) -> Result<Vec<(Key, u16)>, Error> {
    let schema = session.program.schema;
    let table: &Table = schema.by_name("policers").map_err(refused)?;
    let entities =
        session.read(vec![TableEntry { table_id: table.id(), ..TableEntry::default() }.into()]).await?;
    let policers = entities.iter().filter_map(|entity| {
        Some((schema.decode_key(entity).ok()?, schema.decode_action(entity).ok()?.policer()?))
    });
    Ok(policers.collect())
}

/// A verdict for which the pipeline has no counter stays at 0.
pub async fn read_policers(session: &Session, policers: Vec<(Key, u16)>) -> Result<Policed, Error> {
    let counter_of = |verdict: Conformance| session.program.schema.by_name::<Counter>(verdict.name()).ok();
    let verdicts: FxHashMap<u32, Conformance> = Conformance::ALL
        .into_iter()
        .filter_map(|verdict| Some((counter_of(verdict)?.id(), verdict)))
        .collect();
    let mut counts = PolicersByIndex::default();
    for batch in policers.chunks(POLICERS_AT_ONCE) {
        let mut cells = Vec::new();
        for &counter_id in verdicts.keys() {
            for &(_, index) in batch {
                cells.push(
                    CounterEntry { counter_id, index: Some(Index { index: index.into() }), data: None }
                        .into(),
                );
            }
        }
        for cell in session.read(cells).await?.into_iter().filter_map(|entity| entity.counter_entry) {
            if let (Some(&verdict), Some(data)) = (verdicts.get(&cell.counter_id), cell.data) {
                let index = cell.index.map_or(0, |at| at.index as u16);
                counts.entry(index).or_default().add(verdict, data.packet_count as u64);
            }
        }
    }
    Ok(policers
        .into_iter()
        .map(|(key, index)| (key, counts.get(&index).copied().unwrap_or_default()))
        .collect())
}

fn refused(status: Status) -> Error {
    Error::Refused { what: WHAT, status }
}

/// All of a counter's cells. With `only`, the others are left at 0.
async fn cells(session: &Session, name: &str, only: Option<&[Port]>) -> Result<Vec<Traffic>, Error> {
    let counter: &Counter = session.program.schema.by_name(name).map_err(refused)?;
    let mut cells = vec![Traffic::default(); counter.size as usize];
    let filter = |index| CounterEntry { counter_id: counter.id(), index, data: None }.into();
    let filters = match only {
        Some(ports) => ports.iter().map(|port| filter(Some(Index { index: port.0.into() }))).collect(),
        None => vec![filter(None)],
    };
    for entry in session.read(filters).await?.into_iter().filter_map(|entity| entity.counter_entry) {
        if let Some((cell, data)) =
            cells.get_mut(entry.index.map_or(0, |at| at.index as usize)).zip(entry.data)
        {
            *cell = Traffic { packets: data.packet_count as u64, bytes: data.byte_count as u64 };
        }
    }
    Ok(cells)
}
