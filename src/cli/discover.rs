//! `treegate discover`

use std::path::PathBuf;

use anyhow::Result;
use treegate_daemon::discover::{Findings, discover};
use treegate_daemon::random;
use treegate_model::Config;
use treegate_model::network::Nanos;

use super::input::Timeout;
use super::replacing::Consent;
use super::{Exit, block_on, output};
use crate::drivers;

#[derive(clap::Args)]
#[command(
    after_help = "A switch that runs another pipeline gets treegate's, or the config's `pipeline`. One that has it keeps its entries."
)]
pub struct Args {
    /// The config file. It needs only the switches; any links in it are checked
    config: PathBuf,
    /// How long to listen. A host is found when it sends something, or answers an IGMP or MLD query
    #[arg(long, default_value = "3s", value_name = "TIME")]
    wait: Nanos,
    /// Write the topology to this file
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    timeout: Timeout,
    #[command(flatten)]
    consent: Consent,
    /// Print JSON, as the API's /v1/topology has it
    #[arg(long, conflicts_with = "output")]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    output::spare_inputs(args.output.as_deref(), [&args.config].into_iter())?;
    args.consent.obtain(&config.network, args.timeout.duration())?;
    let Findings { discovery, time, failures } = block_on(discover(
        config.clone(),
        drivers::connector,
        random()?,
        args.wait,
        args.timeout.duration(),
    ))?;
    for (switch, cause) in failures.iter() {
        eprintln!("error: {}: {cause}", config.network.name(*switch));
    }
    let faults: Vec<String> = discovery.miscabling(time).into_iter().chain(discovery.missing()).collect();
    for fault in faults.iter() {
        tracing::warn!("{fault}");
    }
    match args.output {
        _ if failures.len() == config.network.switches().len() => {}
        None if args.json => output::json(&serde_json::json!(discovery.found(time))),
        path => output::deliver(path.as_deref(), &discovery.to_yaml())?,
    }
    Ok(if failures.is_empty() && faults.is_empty() { Exit::Done } else { Exit::Failed })
}
