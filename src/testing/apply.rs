//! Programs all switches of a config.

use std::time::Duration;

use futures::StreamExt;
use rayon::prelude::*;
use tracing::Instrument;

use crate::network::NodeId;
use crate::p4runtime::apply::{Error as SwitchError, Options, Outcome, apply as apply_one};
use crate::p4runtime::program;
use crate::{Compiler, Config, Error, Plan, target};

/// How long a switch may take to answer.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);

/// Makes the config's switches match the plan, whatever their target. Returns how many updates that took.
pub fn apply(config: &Config, plan: &Plan) -> Result<usize, Error> {
    let runtime = tokio::runtime::Runtime::new().map_err(Error::failed)?;
    runtime.block_on(program_all(config, plan))
}

/// The error names each switch that has failed.
pub(crate) async fn program_all(config: &Config, plan: &Plan) -> Result<usize, Error> {
    let compiler = Compiler::new(config, plan);
    check_fit(config, &compiler)?;
    let options = Options { dry_run: false, take_over: false, timeout: TIMEOUT };
    let mut updates = 0;
    let mut failures = Vec::new();
    apply_all(config, &compiler, options, |switch, result| match result {
        Ok(outcome) => updates += outcome.updates.len(),
        Err(cause) => failures.push(format!("{}: {cause}", config.network.name(switch))),
    })
    .await?;
    if failures.is_empty() { Ok(updates) } else { Err(Error::Failed(failures.join("\n"))) }
}

/// Bounds the open sockets, and the tables in memory.
pub(crate) const SWITCHES_AT_ONCE: usize = 256;

/// Refuses a plan that any switch cannot hold, before anything is written.
pub(crate) fn check_fit(config: &Config, compiler: &Compiler) -> Result<(), Error> {
    let switches: Vec<NodeId> = config.network.switches().collect();
    let misfit = switches.par_iter().find_map_first(|&switch| {
        let name = config.network.name(switch);
        if let Err(cause) = program::check_fit(config, switch, &target::tables(compiler, switch)) {
            return Some(format!("the plan does not fit {name}, so nothing was written: {cause}"));
        }
        let cause = target::of(config.network.switch(switch)).device_config().err()?;
        Some(format!("{name} cannot be programmed, so nothing was written: {cause}"))
    });
    misfit.map_or(Ok(()), |message| Err(Error::Argument(message)))
}

/// Programs the switches side by side, and hands over each one's result in the config's order.
pub(crate) async fn apply_all(
    config: &Config,
    compiler: &Compiler<'_>,
    options: Options,
    mut done: impl FnMut(NodeId, Result<Outcome, SwitchError>),
) -> Result<(), Error> {
    let tasks = config.network.switches().map(|id| {
        let switch = config.network.switch(id).clone();
        let tables = target::tables(compiler, id);
        let span = tracing::debug_span!("switch", name = switch.name);
        tokio::spawn(async move { (id, apply_one(&switch, tables, options).await) }.instrument(span))
    });
    let mut results = futures::stream::iter(tasks).buffered(SWITCHES_AT_ONCE);
    while let Some((switch, result)) = results.next().await.transpose().map_err(Error::failed)? {
        done(switch, result);
    }
    Ok(())
}
