//! `treegate demo`

mod streams;
mod traffic;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;

use super::input::{Search, exit_for, warn_of_rejections};
use super::output::{self, counted};
use super::{BadArgument, Exit, block_on};
use crate::clock::wall_time;
use crate::network::{Nanos, Network, NodeId};
use crate::tas::TimeScale;
use crate::testbed::Testbed;
use crate::testing::apply::program_all;
use crate::{Config, Plan};
use streams::{Outcome, Streams};
use traffic::Flow;

const DEFAULT_CONFIG: &str = include_str!("../../../configs/demo.yaml");
/// Each switch needs three sockets, and a process usually may have 1024.
const MOST_SWITCHES: usize = 256;
/// Time enough to build the streams' frames before the first is due.
const LEAD: Nanos = Nanos::millis(100);
/// How long to listen for stray copies once all wanted ones are in.
const SETTLING: Nanos = Nanos::millis(100);
/// How long to wait for wanted ones, beyond what gates can account for.
const TIMEOUT: Nanos = Nanos::seconds(5);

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
    config.tas.time_scale = TimeScale::fixed(1); // links in memory keep a plan's own times
    let plan = args.search.plan(&config)?;
    warn_of_rejections(&plan);
    super::summary::overview(&config, &plan);
    block_on(demonstrate(config, &plan))
}

async fn demonstrate(mut config: Config, plan: &Plan) -> Result<Exit> {
    let mut testbed = Testbed::start(config.network.clone()).await?;
    config.network = testbed.network.clone();
    let entries = program_all(&config, plan).await?;
    let switches = counted(config.network.switches().len(), "built-in switch");
    say!("\nStarted {switches} on loopback, and wrote {} over P4Runtime.", counted(entries, "entry"));
    if plan.tas.admitted() > 0 {
        say!("Their links are in memory, and give each frame the time that it would have on a cable.");
    }

    let mut flows = traffic::flows(&config, plan);
    let mut streams = Streams::new(&config, plan, wall_time() + LEAD);
    testbed.send_at(std::mem::take(&mut streams.frames));
    traffic::send(&config.network, &flows, &testbed);
    let strays = receive(&mut testbed, &mut flows, &mut streams, plan.tas.cycle).await;

    let outcomes = streams.outcomes();
    let rows = flows.iter().map(|flow| flow_row(&config.network, flow));
    let rows = rows.chain(outcomes.iter().map(|outcome| stream_row(&config.network, outcome)));
    say!();
    output::table(["traffic", "carried by", "from", "received by", "result"], rows);
    let failures = flows.iter().filter(|flow| !flow.is_exact()).count()
        + outcomes.iter().filter(|outcome| outcome.iter().any(|(_, verdict)| !verdict.is_kept())).count();
    if failures > 0 || strays > 0 {
        say!(
            "\n{} did not arrive as planned, and {} went astray.",
            counted(failures, "flow"),
            counted(strays, "frame")
        );
        return Ok(Exit::Failed);
    }
    say!("\nEvery receiver got its copy of each frame, and no one else got any.");
    Ok(exit_for(plan))
}

/// Notes what the hosts receive. Returns how many frames came to a host that has no use for them.
async fn receive(
    testbed: &mut Testbed,
    flows: &mut [Flow],
    streams: &mut Streams<'_>,
    cycle: Nanos,
) -> usize {
    let mut wanted = streams.wanted + flows.iter().map(Flow::wanted).sum::<usize>();
    let mut strays = 0;
    loop {
        let wait = if wanted > 0 { (streams.time.end - wall_time()).max(cycle) + TIMEOUT } else { SETTLING };
        let Ok(Some((host, time, frame))) = tokio::time::timeout(wait.into(), testbed.arrivals.recv()).await
        else {
            return strays;
        };
        if streams.observe(host, &frame, time) || traffic::observe(flows, host, &frame) {
            wanted = wanted.saturating_sub(1);
        } else {
            strays += 1;
        }
    }
}

fn flow_row(network: &Network, flow: &Flow) -> [String; 5] {
    let result = format!("{} of {} copies", flow.arrivals.len(), flow.wanted());
    let reached = names(network, flow.arrivals.iter().map(|&(host, _)| host).collect());
    [flow.name.clone(), flow.transport.to_owned(), network.name(flow.sender).to_owned(), reached, result]
}

fn stream_row(network: &Network, outcome: &Outcome) -> [String; 5] {
    let stream = outcome[0].1.stream;
    let frames: u64 = outcome.iter().map(|(_, verdict)| verdict.received).sum();
    let latencies = outcome.iter().filter_map(|(_, verdict)| verdict.latency);
    let (latency, bound) = latencies.map(|latency| (latency.most, latency.bound)).max().unwrap_or_default();
    let result = match outcome.iter().find(|(_, verdict)| !verdict.is_kept()) {
        Some((host, verdict)) => format!("at {}: {}", network.name(*host), verdict.summary()),
        None => format!("{} on time, within {latency} of {bound} allowed", counted(frames, "frame")),
    };
    let reached = outcome.iter().filter(|(_, verdict)| verdict.received > 0).map(|&(host, _)| host);
    let talker = network.name(stream.talker).to_owned();
    [stream.name.clone(), "TAS".to_owned(), talker, names(network, reached.collect()), result]
}

fn names(network: &Network, hosts: BTreeSet<NodeId>) -> String {
    const SHOWN: usize = 4;
    let shown: Vec<&str> = hosts.iter().take(SHOWN).map(|&host| network.name(host)).collect();
    shown.join(", ")
        + &if hosts.len() > SHOWN { format!(" and {} more", hosts.len() - SHOWN) } else { String::new() }
}
