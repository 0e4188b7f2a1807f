//! `treegate demo`

mod traffic;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::apply::{apply_all, check_fit};
use super::input::{Search, exit_for, warn_of_rejections};
use super::output::{self, counted};
use super::{BadArgument, Exit, block_on};
use crate::network::{Nanos, Network, NodeId};
use crate::p4runtime::apply::Options;
use crate::p4runtime::program::safe_time_scale;
use crate::p4runtime::wall_time;
use crate::testbed::Testbed;
use crate::{Compiler, Config, Plan};
use traffic::Flow;

const DEFAULT_CONFIG: &str = include_str!("../../../configs/demo.yaml");
/// Each switch needs three sockets, and a process usually may have 1024.
const MOST_SWITCHES: usize = 256;
/// The schedule is stretched for software switches, but not so far that the demo drags.
const LONGEST_CYCLE: Nanos = Nanos(3_000_000_000);

#[derive(clap::Args)]
pub struct Args {
    /// The config file [default: a small ring]
    config: Option<PathBuf>,
    #[command(flatten)]
    search: Search,
}

pub fn run(args: Args) -> Result<Exit> {
    let mut config = args.config.as_ref().map_or_else(|| Config::parse(DEFAULT_CONFIG), Config::load)?;
    if config.network.switches().len() > MOST_SWITCHES {
        Err(BadArgument(format!(
            "demo runs up to {MOST_SWITCHES} switches; `treegate replay` has no such limit"
        )))?;
    }
    let plan = args.search.plan(&config)?;
    warn_of_rejections(&plan);
    super::summary::overview(&config, &plan);
    let most = (LONGEST_CYCLE.0 / plan.tas.cycle.0.max(1)).clamp(1, u32::MAX.into()) as u32;
    config.tas.time_scale = safe_time_scale(&plan).map_or(1, |safe| safe.saturating_mul(4).min(most));
    block_on(demonstrate(config, &plan))
}

async fn demonstrate(mut config: Config, plan: &Plan) -> Result<Exit> {
    let mut testbed = Testbed::start(config.network.clone()).await?;
    config.network = testbed.network.clone();
    check_fit(&config, &Compiler::new(&config, plan))?;
    let options = Options { dry_run: false, take_over: false, patience: Duration::from_secs(30) };
    let mut results = Vec::new();
    apply_all(&config, &Compiler::new(&config, plan), options, |_, result| results.push(result)).await?;
    let switches = counted(results.len(), "built-in switch");
    let entries: usize = results.into_iter().map(|result| Ok(result?.updates.len())).sum::<Result<_>>()?;
    say!("\nStarted {switches} on loopback, and wrote {} over P4Runtime.", counted(entries, "entry"));
    if config.tas.time_scale > 1 {
        say!(
            "They run the schedule {} times slower than planned; times below are scaled back.\n\
             Their links take no time, so only gates delay a stream.",
            config.tas.time_scale
        );
    }

    let mut flows = traffic::flows(&config, plan, wall_time());
    traffic::exchange(&config, plan, &mut testbed, &mut flows).await;
    say!();
    let rows = flows.iter().map(|flow| row(&config, flow));
    output::table(["traffic", "carried by", "from", "received by", "result"], rows);
    let failures = flows.iter().filter(|flow| !flow.is_exact()).count();
    if failures > 0 {
        say!("\n{} did not arrive as planned.", counted(failures, "flow"));
        return Ok(Exit::Failed);
    }
    say!("\nEvery receiver got its copy of each frame, and no one else got any.");
    Ok(exit_for(plan))
}

fn row(config: &Config, flow: &Flow) -> [String; 5] {
    let network = &config.network;
    let mut result = format!("{} of {} copies", flow.arrivals.len(), flow.wanted());
    if let Some((latency, bound)) =
        flow.arrivals.iter().map(|arrival| arrival.latency).max().zip(flow.latency_bound)
    {
        let latency = Nanos(latency.0 / i64::from(config.tas.time_scale) / 100 * 100);
        result += &format!(", held for {latency} of {bound} allowed");
    }
    let reached = names(network, flow.arrivals.iter().map(|arrival| arrival.host).collect());
    [flow.name.clone(), flow.transport.to_owned(), network.name(flow.sender).to_owned(), reached, result]
}

fn names(network: &Network, hosts: BTreeSet<NodeId>) -> String {
    const SHOWN: usize = 4;
    let shown: Vec<&str> = hosts.iter().take(SHOWN).map(|&host| network.name(host)).collect();
    shown.join(", ")
        + &if hosts.len() > SHOWN { format!(" and {} more", hosts.len() - SHOWN) } else { String::new() }
}
