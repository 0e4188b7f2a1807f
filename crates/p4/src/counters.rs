//! Reads a switch's counters.

use std::iter::repeat;
use std::time::Duration;

use rustc_hash::FxHashMap;
use tonic::Status;
use treegate_device::counters::{Conformance, Counters, Policed, PolicersByIndex, Recovered, Traffic};
use treegate_device::drops::{DropReason, Drops};
use treegate_device::tables::Tables;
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

    let entries = installed(&session, &["policers", "monitored_ports", "hellos"]).await?;
    let recoveries = installed(&session, &["stream_recoveries", "source_recoveries", "group_recoveries"])
        .await?
        .recoveries();
    let protection =
        read_protection(&session, &entries.monitored_ports(), &Vec::from_iter(recoveries.keys().copied()))
            .await?;
    let counters = Counters { received, sent, recoveries, drops: read_drops(&session).await?, ..protection };
    Ok((counters, read_policers(&session, entries.policers()).await?))
}

/// What these ports have received and sent, without the drops.
pub async fn read_ports(session: &Session, ports: &[Port]) -> Result<Counters, Error> {
    let indices = Vec::from_iter(ports.iter().map(|port| port.0));
    let [received, sent] = ["received", "sent"].map(|name| cells(session, name, Some(&indices)));
    let (received, sent) = tokio::try_join!(received, sent)?;
    Ok(Counters { received, sent, ..Counters::default() })
}

/// What these ports have received and sent, and all drops.
pub async fn read_traffic(session: &Session, ports: &[Port]) -> Result<Counters, Error> {
    let (counters, drops) = tokio::try_join!(read_ports(session, ports), read_drops(session))?;
    Ok(Counters { drops, ..counters })
}

async fn read_drops(session: &Session) -> Result<Drops, Error> {
    let mut drops = Drops::default();
    for (&reason, cell) in DropReason::ALL.iter().zip(cells(session, "drops", None).await?) {
        drops.add(reason, cell.packets);
    }
    Ok(drops)
}

/// What has taken a bypass instead of these ports, and what the recoveries with these cells have counted.
pub async fn read_protection(
    session: &Session,
    ports: &[Port],
    recoveries: &[u16],
) -> Result<Counters, Error> {
    let packets = async |name, indices: &[u16]| {
        let cells = if indices.is_empty() { Vec::new() } else { cells(session, name, Some(indices)).await? };
        let of = |&index: &u16| cells.get(usize::from(index)).map_or(0, |cell| cell.packets);
        Ok::<Vec<u64>, Error>(indices.iter().map(of).collect())
    };
    let indices = Vec::from_iter(ports.iter().map(|port| port.0));
    let (repaired, passed, discarded) = tokio::try_join!(
        packets("repaired", &indices),
        packets("passed", recoveries),
        packets("discarded", recoveries)
    )?;
    // A Tofino repairs BIER in egress, which shares no counter with ingress.
    let has_second = session.program.schema.by_name::<Counter>("repaired_bier").is_ok();
    let of_bier = packets("repaired_bier", if has_second { &indices } else { &[] }).await?;
    let repaired =
        repaired.into_iter().zip(of_bier.into_iter().chain(repeat(0))).map(|(first, second)| first + second);
    let recovered =
        passed.into_iter().zip(discarded).map(|(passed, discarded)| Recovered { passed, discarded });
    Ok(Counters {
        repaired: ports.iter().copied().zip(repaired).collect(),
        recovered: recoveries.iter().copied().zip(recovered).collect(),
        ..Counters::default()
    })
}

/// The entries of those of these tables that the pipeline has.
async fn installed(session: &Session, names: &[&str]) -> Result<Tables, Error> {
    let schema = session.program.schema;
    let tables = names.iter().filter_map(|name| schema.by_name::<Table>(name).ok());
    let filters = Vec::from_iter(
        tables.map(|table| TableEntry { table_id: table.id(), ..TableEntry::default() }.into()),
    );
    let entities = if filters.is_empty() { Vec::new() } else { session.read(filters).await? };
    let entries = entities
        .iter()
        .filter_map(|entity| schema.decode_key(entity).ok().zip(schema.decode_action(entity).ok()));
    Ok(Tables(entries.collect()))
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
async fn cells(session: &Session, name: &str, only: Option<&[u16]>) -> Result<Vec<Traffic>, Error> {
    let counter: &Counter = session.program.schema.by_name(name).map_err(refused)?;
    let mut cells = vec![Traffic::default(); counter.size as usize];
    let filter = |index| CounterEntry { counter_id: counter.id(), index, data: None }.into();
    let filters = match only {
        Some(indices) => indices.iter().map(|&index| filter(Some(Index { index: index.into() }))).collect(),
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
