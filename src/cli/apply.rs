//! `treegate apply`

use anyhow::Result;
use serde_json::{Value, json};
use treegate_device::apply::{Options, Outcome, apply_all, check_fit};
use treegate_device::tables::Change;
use treegate_model::network::Nanos;

use super::input::{Failures, Planned, Timeout, exit_for};
use super::output::counted;
use super::replacing::Consent;
use super::{Exit, block_on, output};
use crate::drivers;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// Show the difference, and write nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Become a switch's primary even if another controller is
    #[arg(long, conflicts_with = "dry_run")]
    take_over: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    failures: Failures,
    #[command(flatten)]
    timeout: Timeout,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let network = &config.network;
    let compiler = args.failures.compiler(&config, &plan)?;
    check_fit(&compiler, drivers::connector)?;
    if let Some(advice) = plan.time_scale_advice(&config) {
        tracing::warn!("{advice}");
    }
    for switch in network.switches().map(|id| network.switch(id)) {
        for warning in drivers::connector(switch).warnings(switch) {
            tracing::warn!("{warning}");
        }
    }
    if !args.dry_run {
        args.consent.obtain(network, args.timeout.duration())?;
    }
    let options =
        Options { dry_run: args.dry_run, take_over: args.take_over, timeout: args.timeout.duration() };
    let mut reports = Vec::new();
    let mut exit = exit_for(&plan);
    let applying = apply_all(&compiler, drivers::connector, options, |switch, result| {
        let name = network.name(switch);
        if let Err(error) = &result {
            eprintln!("error: {name}: {error}");
            exit = Exit::Failed;
        }
        match result {
            result if args.json => reports.push(report(name, &result)),
            Ok(outcome) => print(name, &outcome, args.dry_run),
            Err(_) => {}
        }
    });
    block_on(async { Ok(applying.await?) })?;
    if args.json {
        output::json(&json!({"dry_run": args.dry_run, "switches": reports}));
    }
    Ok(exit)
}

/// How many entries are inserted, modified and deleted.
fn tally(outcome: &Outcome) -> [usize; 3] {
    let count = |change| outcome.updates.iter().filter(|update| update.change == change).count();
    [count(Change::Insert), count(Change::Modify), count(Change::Delete) + outcome.foreign]
}

fn print(name: &str, outcome: &Outcome, dry_run: bool) {
    let verbs = if dry_run {
        ["to push", "to insert", "to modify", "to delete"]
    } else {
        ["pushed", "inserted", "modified", "deleted"]
    };
    let changes = tally(outcome).into_iter().zip(&verbs[1..]).filter(|&(count, _)| count > 0);
    let mut parts: Vec<String> =
        outcome.pushed_pipeline.then(|| format!("pipeline {}", verbs[0])).into_iter().collect();
    if !outcome.settings.is_empty() {
        let verb = if dry_run { "to change" } else { "changed" };
        parts.push(format!("{} {verb}", counted(outcome.settings.len(), "setting")));
    }
    parts.extend(changes.map(|(count, verb)| format!("{} {verb}", counted(count, "entry"))));
    if parts.is_empty() {
        parts.push("up to date".to_owned());
    }
    match outcome.clock_error {
        Some(Nanos::ZERO) => parts.push("clock is the system's".to_owned()),
        Some(error) => parts.push(format!("clock known to {}us", error.0 / 1000 + 1)),
        None => {}
    }
    say!("{name}: {}", parts.join(", "));
    if dry_run {
        for setting in &outcome.settings {
            say!("  ~ {setting}");
        }
        for update in &outcome.updates {
            say!("  {update}");
        }
        if outcome.foreign > 0 {
            say!("  - {} that treegate did not write", counted(outcome.foreign, "entry"));
        }
    }
}

fn report(name: &str, result: &Result<Outcome, String>) -> Value {
    let outcome = match result {
        Ok(outcome) => outcome,
        Err(error) => return json!({"name": name, "error": error}),
    };
    let [inserted, modified, deleted] = tally(outcome);
    json!({
        "name": name,
        "pushed_pipeline": outcome.pushed_pipeline,
        "settings": outcome.settings,
        "inserted": inserted,
        "modified": modified,
        "deleted": deleted,
        "updates": outcome.updates.iter().map(ToString::to_string).collect::<Vec<_>>(),
        "clock_error_ns": outcome.clock_error.map(|error| error.0),
        "write_seconds": outcome.write_time.as_secs_f64(),
    })
}
