//! `treegate doctor`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use treegate_model::Config;
use treegate_model::network::NodeId;
use treegate_p4::doctor;
use treegate_p4::doctor::{Finding, Options, Outcome};

use super::input::{Timeout, find};
use super::output::counted;
use super::{Exit, block_on, output};

#[derive(clap::Args)]
#[command(after_help = "It changes no entries, except with --test-gates. It exits with 1 if a check fails.")]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// Check only this switch. Its neighbours answer its probes
    #[arg(short, long, value_name = "NAME")]
    switch: Option<String>,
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
    let switches: Vec<NodeId> = match &args.switch {
        Some(name) => vec![find(network, "switch", name, network.switches())?],
        None => network.switches().collect(),
    };
    let options =
        Options { test_gates: args.test_gates, take_over: args.take_over, timeout: args.timeout.duration() };
    let findings = block_on(async { Ok(doctor::examine(&config, &switches, options).await) })?;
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
