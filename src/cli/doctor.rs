//! `treegate doctor`

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use futures::future::join_all;
use serde_json::json;
use treegate_device::dot1q::Failure;
use treegate_device::dot1q::doctor::{Inspection, judge};
use treegate_device::finding::{Finding, Outcome};
use treegate_linux::PTP_SOCKET;
use treegate_model::Config;
use treegate_model::network::NodeId;
use treegate_p4::doctor;
use treegate_p4::doctor::Options;

use super::input::{Timeout, find};
use super::local::{self, Local};
use super::output::counted;
use super::{Exit, block_on, output};
use crate::drivers;

#[derive(clap::Args)]
#[command(after_help = "It changes no entries, except with --test-gates. It exits with 1 if a check fails.")]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// Check only this switch. Its neighbours answer its probes
    #[arg(short, long, value_name = "NAME", conflicts_with = "local")]
    switch: Option<String>,
    #[command(flatten)]
    local: Local,
    /// Where this machine's ptp4l listens
    #[arg(long, value_name = "FILE", default_value = PTP_SOCKET, requires = "local")]
    ptp_socket: PathBuf,
    /// Close one port's gates on each switch for a few seconds, and see whether they hold a frame. Streams
    /// and that port's traffic suffer meanwhile
    #[arg(long)]
    test_gates: bool,
    /// Become a switch's primary even if another controller is. Probes need that
    #[arg(long)]
    take_over: bool,
    #[command(flatten)]
    timeout: Timeout,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let config = Config::load(&args.config)?;
    let network = &config.network;
    let findings = match args.local.node(network)? {
        Some((node, keys)) => {
            let inspection = local::inspect(keys, args.ptp_socket.clone()).map_err(Failure::Refused);
            judge(&config, &[(node, inspection)].into())
        }
        None => block_on(examine(&args, &config))?,
    };
    let count = |outcome| findings.values().flatten().filter(|finding| finding.outcome == outcome).count();

    if args.json {
        let switches =
            findings.iter().map(|(&id, findings)| json!({"name": network.name(id), "findings": findings}));
        output::json(&json!({"switches": switches.collect::<Vec<_>>()}));
    } else {
        for (&id, findings) in &findings {
            say!("{}", network.name(id));
            print(findings);
        }
        let [failures, warnings] = [Outcome::Failed, Outcome::Warning].map(count);
        say!("{}, {}", counted(failures, "failure"), counted(warnings, "warning"));
    }
    Ok(if count(Outcome::Failed) == 0 { Exit::Done } else { Exit::Failed })
}

async fn examine(args: &Args, config: &Config) -> Result<BTreeMap<NodeId, Vec<Finding>>> {
    let network = &config.network;
    let all: Vec<NodeId> = network.managed().map(|(id, _)| id).collect();
    let chosen: Vec<NodeId> = match &args.switch {
        Some(name) => vec![find(network, "switch", name, all.iter().copied())?],
        None => all,
    };
    let timeout = args.timeout.duration();
    let options = Options { test_gates: args.test_gates, take_over: args.take_over, timeout };
    let with_pipelines: Vec<NodeId> =
        chosen.iter().copied().filter(|&id| network.is_switch(id) && !network.is_plain_bridge(id)).collect();
    let mut findings = doctor::examine(config, &with_pipelines, options).await;

    // The others tell who the grandmaster is, and what they are called in LLDP.
    let inspections =
        network.managed().filter(|_| with_pipelines.len() < chosen.len()).filter_map(|(id, device)| {
            let opening = (drivers::dot1q(device)?.open)(device.clone(), timeout);
            Some(async move { (id, async { Ok(Inspection::of(opening.await?).await) }.await) })
        });
    findings.extend(judge(config, &join_all(inspections).await.into_iter().collect()));
    findings.retain(|id, _| chosen.contains(id));
    Ok(findings)
}

/// Checks that were skipped for one reason share a line.
fn print(findings: &[Finding]) {
    let is_same_skip =
        |a: &Finding, b: &Finding| [a.outcome, b.outcome] == [Outcome::Skipped; 2] && a.detail == b.detail;
    for group in findings.chunk_by(is_same_skip) {
        let Finding { outcome, detail, advice, .. } = &group[0];
        let outcome = match outcome {
            Outcome::Ok => "ok",
            Outcome::Warning => "warning",
            Outcome::Failed => "FAILED",
            Outcome::Skipped => "skipped",
        };
        let checks: Vec<&str> = group.iter().map(|finding| finding.check.name()).collect();
        say!("  {outcome:7}  {}: {detail}", checks.join(", "));
        if let Some(advice) = advice {
            say!("           -> {advice}");
        }
    }
}
