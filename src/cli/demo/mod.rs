//! `treegate demo`

mod traffic;

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use traffic::Flow;
use treegate_device::apply::apply_plan;
use treegate_device::tables::Compiler;
use treegate_model::Config;
use treegate_model::network::{Nanos, Network, NodeId};
use treegate_model::text::first_few;
use treegate_optimizers::tas::TimeScale;
use treegate_plan::Plan;
use treegate_system::clock::wall_time;
use treegate_testbed::Testbed;
use treegate_testbed::streams::{Outcome, Streams};

use super::input::{Search, exit_for, warn_of_rejections};
use super::output::counted;
use super::{BadArgument, Exit, block_on, output};
use crate::drivers;

const DEFAULT_CONFIG: &str = include_str!("../../../configs/demo.yaml");
/// Each switch needs three sockets, and a process usually may have 1024.
const MOST_SWITCHES: usize = 256;
/// Time enough to build the streams' frames before the first is due.
const LEAD: Nanos = Nanos::millis(100);
/// Datagrams go out so many at a time, since a queue of a port with gates holds only so many.
const DATAGRAMS_AT_ONCE: usize = 16;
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
    output::warn_of_pipelines(&config, "demo");
    config.network.forget_bier_routers();
    let plan = args.search.plan(&config)?;
    warn_of_rejections(&plan);
    super::summary::overview(&config, &plan);
    block_on(demonstrate(config, &plan))
}

async fn demonstrate(mut config: Config, plan: &Plan) -> Result<Exit> {
    let testbed = Testbed::start(config.network.clone()).await?;
    config.network = testbed.network.clone();
    let entries = apply_plan(&Compiler::new(&config, plan), drivers::connector).await?;
    let switches = counted(config.network.switches().len(), "built-in switch");
    say!("\nStarted {switches} on loopback, and wrote {} over P4Runtime.", counted(entries, "entry"));
    if plan.tas.admitted() > 0 {
        say!("Their links are in memory, and give each frame the time that it would have on a cable.");
    }

    let mut flows = traffic::flows(&config, plan);
    let mut streams = Streams::new(&config, plan, wall_time() + LEAD)?;
    testbed.send_at(std::mem::take(&mut streams.frames));
    let patience = plan.tas.cycle * config.network.switches().len() as i64 + TIMEOUT;
    let mut hosts =
        Hosts { testbed, flows: &mut flows, streams: &mut streams, patience, awaited: 0, strays: 0 };
    let at_once = if plan.tas.admitted() > 0 { DATAGRAMS_AT_ONCE } else { usize::MAX };
    hosts.exchange(&config.network, at_once).await;
    let strays = hosts.strays;

    let outcomes = streams.outcomes();
    let rows = flows.iter().map(|flow| flow_row(&config.network, flow));
    let rows = rows.chain(outcomes.iter().map(|outcome| stream_row(&config, plan, outcome)));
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

/// All hosts: what they send, and what they have received.
struct Hosts<'a, 's> {
    testbed: Testbed,
    flows: &'a mut [Flow],
    streams: &'a mut Streams<'s>,
    /// How long to wait for a copy that should come.
    patience: Nanos,
    /// How many copies of the datagrams that have been sent should still come.
    awaited: usize,
    /// How many frames have come to a host that has no use for them.
    strays: usize,
}

impl Hosts<'_, '_> {
    async fn exchange(&mut self, network: &Network, at_once: usize) {
        for batch in traffic::datagrams(self.flows).chunks(at_once) {
            for &datagram in batch {
                self.awaited += traffic::send(network, self.flows, datagram, &self.testbed);
            }
            while self.awaited > 0 && self.receive(self.patience).await {}
            if self.awaited > 0 {
                // The run has failed, and need not wait so long again.
                self.awaited = 0;
                self.patience = SETTLING;
            }
        }
        let rest_of_streams = (self.streams.time.end - wall_time()).max(Nanos::ZERO);
        while self.streams.wanted > 0 && self.receive(rest_of_streams + TIMEOUT).await {}
        while self.receive(SETTLING).await {}
    }

    /// Notes the next frame. Returns whether one has come in time.
    async fn receive(&mut self, wait: Nanos) -> bool {
        let arrival = tokio::time::timeout(wait.into(), self.testbed.arrivals.recv()).await;
        let Ok(Some((host, time, frame))) = arrival else { return false };
        if self.streams.observe(host, &frame, time) {
            self.streams.wanted = self.streams.wanted.saturating_sub(1);
        } else if let Some(flow) = traffic::observe(self.flows, host, &frame) {
            self.awaited = self.awaited.saturating_sub(usize::from(!flow.is_starved));
        } else {
            self.strays += 1;
        }
        true
    }
}

fn flow_row(network: &Network, flow: &Flow) -> [String; 5] {
    let result = format!("{} of {} copies", flow.arrivals.len(), flow.wanted());
    let reached = names(network, flow.arrivals.iter().map(|&(host, _)| host).collect());
    [flow.name.clone(), flow.transport.to_owned(), network.name(flow.sender).to_owned(), reached, result]
}

fn stream_row(config: &Config, plan: &Plan, outcome: &Outcome) -> [String; 5] {
    let network = &config.network;
    let stream = outcome[0].1.stream;
    let is_scheduled = plan.tas.streams.keys().any(|&index| config.tas.streams[index].name == stream.name);
    let shaper = match stream.shaper.is_credit_based() {
        _ if is_scheduled => "TAS",
        true => "CBS",
        false => "priority",
    };
    let frames: u64 = outcome.iter().map(|(_, verdict)| verdict.received).sum();
    let latencies = outcome.iter().filter_map(|(_, verdict)| verdict.latency);
    let (latency, bound) = latencies.map(|latency| (latency.most, latency.bound)).max().unwrap_or_default();
    let result = match outcome.iter().find(|(_, verdict)| !verdict.is_kept()) {
        Some((host, verdict)) => format!("at {}: {}", network.name(*host), verdict.summary()),
        None => {
            let origin = if bound < stream.max_latency { " by its deadline" } else { "" };
            format!("{} on time, within {latency} of {bound} allowed{origin}", counted(frames, "frame"))
        }
    };
    let reached = outcome.iter().filter(|(_, verdict)| verdict.received > 0).map(|&(host, _)| host);
    let talker = network.name(stream.talker).to_owned();
    [stream.name.clone(), shaper.to_owned(), talker, names(network, reached.collect()), result]
}

fn names(network: &Network, hosts: BTreeSet<NodeId>) -> String {
    const SHOWN: usize = 4;
    let names: Vec<&str> = hosts.into_iter().map(|host| network.name(host)).collect();
    first_few(&names, SHOWN)
}
