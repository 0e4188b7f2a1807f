//! Programs all switches of a config, once.

use std::time::Duration;

use futures::StreamExt;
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
}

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
    let switches: Vec<NodeId> = config.network.switches().collect();
    let misfit = switches.par_iter().find_map_first(|&id| {
        let switch = config.network.switch(id);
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

/// Programs the switches side by side, and hands over each one's result in the config's order.
pub async fn apply_all(
    compiler: &Compiler<'_>,
    connectors: Connectors,
    options: Options,
    mut done: impl FnMut(NodeId, Result<Outcome, String>),
) -> Result<(), Error> {
    let network = &compiler.config.network;
    let tasks = network.switches().map(|id| {
        let switch = network.switch(id);
        let connector = connectors(switch);
        let applying = connector.apply(switch.clone(), connector.tables(compiler, id), options);
        let span = tracing::debug_span!("switch", name = switch.name);
        tokio::spawn(async move { (id, applying.await) }.instrument(span))
    });
    let mut results = futures::stream::iter(tasks).buffered(SWITCHES_AT_ONCE);
    while let Some((switch, result)) = results.next().await.transpose().map_err(Error::failed)? {
        done(switch, result);
    }
    Ok(())
}
