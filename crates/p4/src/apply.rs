//! Makes one switch match its entries: read back, diff, and write only the difference.

use std::fmt::Write;
use std::time::{Duration, Instant};

use tonic::{Code, Status};
use treegate_device::apply::{Options, Outcome};
use treegate_device::clock::Measurement;
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Change, Tables, Update, diff};
use treegate_model::network::Switch;

use crate::p4runtime::proto;
use crate::p4runtime::proto::p4info::Table;
use crate::p4runtime::proto::{CloneSession, Entity, MulticastGroup, TableEntry, UpdateKind};
use crate::p4runtime::schema::{Object, Schema};
use crate::session::primary::Primary;
use crate::session::transport::describe;
use crate::session::{Session, transport};
use crate::{advice, architecture, clock, push};

/// Keeps a request far below gRPC's usual 4 MiB, even with the longest SEET headers.
pub(crate) const BATCH: usize = 2000;
const CLOCK_PROBES: usize = 32;
const ALL_TABLES: u32 = 0;
const REFUSALS_SHOWN: usize = 5;

/// Why a switch does not have its entries.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Session(#[from] transport::Error),
    /// A failure whose usual cause the switch does not name.
    #[error("{cause}; {advice}")]
    Mismatch { cause: transport::Error, advice: String },
    #[error("{}", list(.0))]
    Refused(Vec<(String, Status)>),
    #[error("someone has replaced its pipeline")]
    PipelineReplaced,
}

/// For a failure before the first write.
pub(crate) fn advised(switch: &Switch, cause: transport::Error) -> Error {
    match advice::after(switch, &cause) {
        Some(advice) => Error::Mismatch { cause, advice },
        None => cause.into(),
    }
}

fn list(refusals: &[(String, Status)]) -> String {
    let mut text = format!("it refused {} of a batch's updates", refusals.len());
    for (update, status) in refusals.iter().take(REFUSALS_SHOWN) {
        _ = write!(text, "\n  {update}: {}", describe(status));
    }
    text + if refusals.len() > REFUSALS_SHOWN { "\n  ..." } else { "" }
}

pub async fn apply(switch: &Switch, mut wanted: Tables, options: Options) -> Result<Outcome, Error> {
    let session = Session::connect(switch, options.timeout).await?;
    if options.dry_run {
        let pushed_pipeline = !session.runs_program().await.map_err(|cause| advised(switch, cause))?;
        if pushed_pipeline && let Some(program) = session.foreign_program().await {
            tracing::warn!("{} runs {program}, which would be replaced", switch.name);
        }
        let settings = session.pending_settings().await?;
        let (installed, foreign) =
            if pushed_pipeline { Default::default() } else { read_back(&session).await? };
        set_offset(&mut wanted, offset(&installed).unwrap_or(0));
        let updates = diff(&installed, &wanted).concat();
        return Ok(Outcome {
            pushed_pipeline,
            settings,
            updates,
            foreign: foreign.len(),
            ..Outcome::default()
        });
    }
    let primary = session.become_primary(options.take_over).await.map_err(|cause| advised(switch, cause))?;
    let outcome = reconcile(&session, &primary, switch, wanted).await;
    primary.resign().await;
    outcome
}

async fn reconcile(
    session: &Session,
    primary: &Primary,
    switch: &Switch,
    mut wanted: Tables,
) -> Result<Outcome, Error> {
    let pushed_pipeline = ensure_pipeline(session, primary, switch).await?;
    let settings = primary.set_up().await?;
    let (mut installed, foreign) = read_and_clean(session, primary).await?;
    let mut outcome = Outcome { pushed_pipeline, settings, foreign, ..Outcome::default() };

    if wanted.0.contains_key(&Key::CLOCK) {
        // A probe needs the CPU port's entries, and no stream should meet a gate with no clock.
        let mut prepared = installed.clone();
        architecture::of(switch).open(switch, &mut prepared);
        write(primary, diff(&installed, &prepared), &mut outcome).await?;
        installed = prepared;

        let measured = measure_clock(primary, switch, CLOCK_PROBES).await?;
        set_offset(
            &mut wanted,
            offset(&installed).filter(|&old| measured.agrees_with(old)).unwrap_or(measured.offset_ns),
        );
        outcome.clock_error = Some(measured.error);
    }
    write(primary, diff(&installed, &wanted), &mut outcome).await?;
    Ok(outcome)
}

/// Returns whether the pipeline had to be pushed.
pub(crate) async fn ensure_pipeline(
    session: &Session,
    primary: &Primary,
    switch: &Switch,
) -> Result<bool, Error> {
    let is_missing = !session.runs_program().await.map_err(|cause| advised(switch, cause))?;
    if is_missing {
        if let Some(program) = session.foreign_program().await {
            tracing::warn!("{} runs {program}, which is replaced with all its entries", switch.name);
        }
        push::replace(primary).await.map_err(|cause| {
            let advice = advice::after(switch, &cause).unwrap_or_else(|| advice::device_id(switch));
            Error::Mismatch { cause, advice }
        })?;
    }
    write_users_entries(primary).await?;
    Ok(is_missing)
}

/// One that is there already stays as it is, since the user's controller may have changed it.
async fn write_users_entries(primary: &Primary) -> Result<(), Error> {
    for batch in primary.session.program.users_entries.chunks(BATCH) {
        let mut refused = primary.write(batch.iter().map(|(_, update)| update.clone()).collect()).await?;
        refused.retain(|(_, status)| status.code() != Code::AlreadyExists);
        check(refused, |index| batch.get(index).map_or_else(String::new, |(place, _)| place.clone()))?;
    }
    Ok(())
}

/// What [`ensure_pipeline`] would replace, unless that is a program of treegate's own.
pub async fn foreign_program(switch: &Switch, timeout: Duration) -> Option<String> {
    let session = Session::connect(switch, timeout).await.ok()?;
    if session.runs_program().await.ok()? { None } else { session.foreign_program().await }
}

pub(crate) async fn measure_clock(
    primary: &Primary,
    switch: &Switch,
    probes: usize,
) -> Result<Measurement, Error> {
    clock::measure(primary, switch.cpu_port, probes).await.map_err(|cause| match cause {
        transport::Error::Local(_) => cause.into(),
        _ => Error::Mismatch { cause, advice: advice::cpu_port(switch) },
    })
}

/// The switch's entries, and how many more were deleted because treegate cannot have written them.
pub(crate) async fn read_and_clean(session: &Session, primary: &Primary) -> Result<(Tables, usize), Error> {
    let (installed, foreign) = read_back(session).await?;
    for batch in foreign.chunks(BATCH) {
        let deletions = batch.iter().map(|entity| proto::Update::new(UpdateKind::Delete, entity.clone()));
        check(primary.write(deletions.collect()).await?, |_| {
            "- an entry that treegate did not write".to_owned()
        })?;
    }
    Ok((installed, foreign.len()))
}

/// What a switch has now, and how many more entries there are that treegate cannot have written.
pub async fn installed(switch: &Switch, timeout: Duration) -> Result<(Tables, usize), transport::Error> {
    let session = Session::connect(switch, timeout).await?;
    session.require_program("reading its entries").await?;
    let (tables, foreign) = read_back(&session).await?;
    Ok((tables, foreign.len()))
}

/// The entries of a switch that runs the pipeline, without any that treegate cannot have written.
pub async fn entries(session: &Session) -> Result<Tables, transport::Error> {
    Ok(read_back(session).await?.0)
}

/// Writes what turns one set of entries into the other.
pub async fn change(primary: &Primary, from: &Tables, to: &Tables) -> Result<(), Error> {
    write(primary, diff(from, to), &mut Outcome::default()).await
}

/// The switch's entries, and apart from them those that have no typed form.
async fn read_back(session: &Session) -> Result<(Tables, Vec<Entity>), transport::Error> {
    let schema = session.program.schema;
    let mut tables = Tables::default();
    let mut foreign = Vec::new();
    let table_ids = if schema.is_shared {
        schema.all::<Table>().iter().map(Table::id).collect()
    } else {
        vec![ALL_TABLES]
    };
    let mut filters = Vec::from_iter(
        table_ids.into_iter().map(|table_id| TableEntry { table_id, ..TableEntry::default() }.into()),
    );
    filters.push(MulticastGroup::default().into());
    filters.extend(session.program.has_clone_sessions.then(|| CloneSession::default().into()));
    for entity in session.read(filters).await?.into_iter().filter(|entity| schema.owns(entity)) {
        match (schema.decode_key(&entity), schema.decode_action(&entity)) {
            (Ok(key), Ok(action)) => _ = tables.0.insert(key, action),
            _ => foreign.push(entity),
        }
    }
    Ok((tables, foreign))
}

/// Stops at the first batch with a refusal, because later stages depend on it.
async fn write(primary: &Primary, stages: Vec<Vec<Update>>, outcome: &mut Outcome) -> Result<(), Error> {
    let start = Instant::now();
    for batch in stages.iter().flat_map(|stage| stage.chunks(BATCH)) {
        write_batch(primary, batch).await?;
    }
    outcome.write_time += start.elapsed();
    outcome.updates.extend(stages.into_iter().flatten());
    Ok(())
}

pub(crate) async fn write_batch(primary: &Primary, batch: &[Update]) -> Result<(), Error> {
    tracing::debug!(updates = batch.len(), "writing");
    let updates = batch.iter().map(|update| {
        encode(primary.schema(), update).map_err(|status| Error::Refused(vec![(update.to_string(), status)]))
    });
    let refused = primary.write(updates.collect::<Result<_, _>>()?).await?;
    check(refused, |index| batch.get(index).map_or_else(String::new, Update::to_string))
}

fn encode(schema: &Schema, update: &Update) -> Result<proto::Update, Status> {
    let kind = match update.change {
        Change::Insert => UpdateKind::Insert,
        Change::Modify => UpdateKind::Modify,
        Change::Delete => UpdateKind::Delete,
    };
    Ok(proto::Update::new(kind, schema.encode(&update.key, &update.action)?))
}

fn check(refused: Vec<(usize, Status)>, name: impl Fn(usize) -> String) -> Result<(), Error> {
    if refused.is_empty() {
        return Ok(());
    }
    Err(Error::Refused(refused.into_iter().map(|(index, status)| (name(index), status)).collect()))
}

fn offset(tables: &Tables) -> Option<u64> {
    tables.0.get(&Key::CLOCK)?.clock_offset()
}

fn set_offset(tables: &mut Tables, offset: u64) {
    if let Some(clock) = tables.0.get_mut(&Key::CLOCK) {
        clock.set_clock_offset(offset);
    }
}
