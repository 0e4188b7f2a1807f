//! Programs all switches of a config, and the hosts that it manages, once.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::StreamExt;
use futures::future::{BoxFuture, join_all};
use rayon::prelude::*;
use tracing::Instrument;
use treegate_model::Error;
use treegate_model::network::{Nanos, NodeId};

use crate::Connectors;
use crate::tables::{Compiler, Update};

/// How long a switch may take to answer.
pub const TIMEOUT: Duration = Duration::from_secs(30);
/// Bounds the open sockets, and the tables in memory.
pub const SWITCHES_AT_ONCE: usize = 256;

/// The flags of `treegate apply`.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Only read.
    pub dry_run: bool,
    /// Outbid another controller.
    pub take_over: bool,
    /// The limit on each exchange with a switch.
    pub timeout: Duration,
}

/// What was written, or in a dry run would be.
#[derive(Debug, Default)]
pub struct Outcome {
    pub pushed_pipeline: bool,
    /// A line for each setting of a port, queue or packet generator.
    pub settings: Vec<String>,
    pub updates: Vec<Update>,
    /// Deleted entries that treegate cannot have written.
    pub foreign: usize,
    /// How well the switch's clock is known, if it has gates.
    pub clock_error: Option<Nanos>,
    pub write_time: Duration,
    /// What the device does less well than the plan assumes.
    pub warnings: Vec<String>,
}

/// A change that a device has checked, but that is not in force yet.
pub trait Transaction: Send {
    /// Brings it into force. The device takes it back by itself unless it is confirmed.
    fn commit(&mut self) -> BoxFuture<'_, Result<(), String>>;

    fn confirm(self: Box<Self>) -> BoxFuture<'static, Result<Outcome, String>>;

    fn roll_back(self: Box<Self>) -> BoxFuture<'static, Result<(), String>>;
}

type Results = BTreeMap<NodeId, Result<Outcome, String>>;

/// Checks that the plan fits, and programs the switches. Returns how many updates that took.
/// The error names each switch that has failed.
pub async fn apply_plan(compiler: &Compiler<'_>, connectors: Connectors) -> Result<usize, Error> {
    check_fit(compiler, connectors)?;
    let options = Options { dry_run: false, take_over: false, timeout: TIMEOUT };
    let mut updates = 0;
    let mut failures = Vec::new();
    apply_all(compiler, connectors, options, |switch, result| match result {
        Ok(outcome) => updates += outcome.updates.len(),
        Err(cause) => failures.push(format!("{}: {cause}", compiler.config.network.name(switch))),
    })
    .await?;
    if failures.is_empty() { Ok(updates) } else { Err(Error::Failed(failures.join("\n"))) }
}

/// Refuses a plan that any switch cannot hold, before anything is written.
pub fn check_fit(compiler: &Compiler, connectors: Connectors) -> Result<(), Error> {
    let config = compiler.config;
    let devices: Vec<_> = config.network.managed().collect();
    let misfit = devices.par_iter().find_map_first(|&(id, switch)| {
        let connector = connectors(switch);
        let name = &switch.name;
        if let Err(cause) = connector.check_fit(config, id, &connector.tables(compiler, id)) {
            return Some(format!("the plan does not fit {name}, so nothing was written: {cause}"));
        }
        let cause = connector.check_setup(switch).err()?;
        Some(format!("{name} cannot be programmed, so nothing was written: {cause}"))
    });
    misfit.map_or(Ok(()), |message| Err(Error::Argument(message)))
}

/// Programs the devices side by side, and hands over each one's result in the config's order.
///
/// Those with transactions go first, and together. If one of them refuses, no device is changed.
pub async fn apply_all(
    compiler: &Compiler<'_>,
    connectors: Connectors,
    options: Options,
    mut done: impl FnMut(NodeId, Result<Outcome, String>),
) -> Result<(), Error> {
    let network = &compiler.config.network;
    let mut finished = match apply_together(compiler, connectors, options).await {
        Ok(finished) => finished,
        Err(mut failed) => {
            let culprits: Vec<&str> = failed.keys().map(|&id| network.name(id)).collect();
            let spared = format!("left as it was, because {} failed", culprits.join(" and "));
            for (id, _) in network.managed() {
                done(id, Err(failed.remove(&id).unwrap_or_else(|| spared.clone())));
            }
            return Ok(());
        }
    };
    let tasks = network.managed().map(|(id, switch)| {
        let connector = connectors(switch);
        let applying = match finished.remove(&id) {
            Some(result) => Box::pin(std::future::ready(result)),
            None => connector.apply(switch.clone(), connector.tables(compiler, id), options),
        };
        let span = tracing::debug_span!("switch", name = switch.name);
        tokio::spawn(async move { (id, applying.await) }.instrument(span))
    });
    let mut results = futures::stream::iter(tasks).buffered(SWITCHES_AT_ONCE);
    while let Some((switch, result)) = results.next().await.transpose().map_err(Error::failed)? {
        done(switch, result);
    }
    Ok(())
}

/// A commit in two phases. The error has the devices that have failed, after all have been rolled back.
async fn apply_together(
    compiler: &Compiler<'_>,
    connectors: Connectors,
    options: Options,
) -> Result<Results, BTreeMap<NodeId, String>> {
    let beginnings = compiler.config.network.managed().filter_map(|(id, switch)| {
        let connector = connectors(switch);
        let beginning = connector.begin(switch, &|| connector.tables(compiler, id), options)?;
        Some(async move { (id, beginning.await) })
    });
    let mut open = Vec::new();
    let mut failed = BTreeMap::new();
    for (id, begun) in join_all(beginnings).await {
        match begun {
            Ok(transaction) => open.push((id, transaction)),
            Err(cause) => _ = failed.insert(id, cause),
        }
    }
    if failed.is_empty() {
        let commits =
            join_all(open.iter_mut().map(async |(id, transaction)| (*id, transaction.commit().await))).await;
        failed.extend(commits.into_iter().filter_map(|(id, result)| Some((id, result.err()?))));
    }
    if failed.is_empty() || options.dry_run {
        let confirmed =
            join_all(open.into_iter().map(async |(id, transaction)| (id, transaction.confirm().await))).await;
        return Ok(confirmed
            .into_iter()
            .chain(failed.into_iter().map(|(id, cause)| (id, Err(cause))))
            .collect());
    }
    // A device that cannot be told has lost its session, and rolls back for that reason.
    join_all(open.into_iter().map(|(_, transaction)| transaction.roll_back())).await;
    Err(failed)
}
