//! Reads a switch's counters.

use std::time::Duration;

use tonic::Status;

use super::proto::CounterEntry;
use super::proto::p4info::Counter;
use super::schema::Object;
use super::session::{Error, Session};
use crate::dataplane::{Counters, DropReason, Traffic};
use crate::network::Switch;

pub async fn read(switch: &Switch, patience: Duration) -> Result<Counters, Error> {
    let session = Session::connect(switch, patience).await?;
    if !session.runs_program().await? {
        return Err(refused(Status::failed_precondition(
            "it does not run this pipeline; run `treegate apply`",
        )));
    }
    let (received, sent) = (cells(&session, "received").await?, cells(&session, "sent").await?);
    let mut counters = Counters { received, sent, ..Counters::default() };
    for (&reason, cell) in DropReason::ALL.iter().zip(cells(&session, "drops").await?) {
        counters.drops.add(reason, cell.packets);
    }
    Ok(counters)
}

fn refused(status: Status) -> Error {
    Error::Refused { what: "reading counters", status }
}

async fn cells(session: &Session, name: &str) -> Result<Vec<Traffic>, Error> {
    let counter: &Counter = session.program.schema.by_name(name).map_err(refused)?;
    let mut cells = vec![Traffic::default(); counter.size as usize];
    let all = CounterEntry { counter_id: counter.id(), ..CounterEntry::default() };
    for entry in session.read(vec![all.into()]).await?.into_iter().filter_map(|entity| entity.counter_entry) {
        if let Some((cell, data)) =
            cells.get_mut(entry.index.map_or(0, |at| at.index as usize)).zip(entry.data)
        {
            *cell = Traffic { packets: data.packet_count as u64, bytes: data.byte_count as u64 };
        }
    }
    Ok(cells)
}
