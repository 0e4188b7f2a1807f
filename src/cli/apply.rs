//! `treegate apply`

use anyhow::Result;
use serde_json::{Value, json};
use treegate_device::apply::{Options, Outcome, apply_all, check_fit};
use treegate_device::dot1q::Bridge;
use treegate_device::tables::{Change, Compiler};
use treegate_linux::Permission;
use treegate_model::Config;
use treegate_model::network::{Forwarding, Linux, Nanos, NodeId};

use super::export::planned_for_others;
use super::input::{Failures, Planned, Timeout, exit_for};
use super::local::{self, Local};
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
    /// Become a switch's primary even if another controller is, and on Linux replace a bridge or qdisc of someone else's
    #[arg(long, conflicts_with = "dry_run")]
    take_over: bool,
    #[command(flatten)]
    local: Local,
    /// Take away all that treegate has made on this machine
    #[arg(long, requires = "local")]
    remove: bool,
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
    let mut results = Results { args: &args, reports: Vec::new(), exit: Exit::Done };
    if args.remove {
        if let Some((_, keys)) = args.local.node(&Config::load(&args.input.config)?.network)? {
            results.configure_this_machine(keys, &Bridge::default());
        }
        return Ok(results.finish());
    }
    let (config, plan) = args.input.load()?;
    let compiler = args.failures.compiler(&config, &plan)?;
    results.exit = exit_for(&plan);
    match args.local.node(&config.network)? {
        Some((node, keys)) => {
            output::warn(planned_for_others(&config.network, &[node], Forwarding::ByAddress));
            results.configure_this_machine(keys, &Bridge::of(&compiler, node));
        }
        None => {
            apply_to_all(&args, &compiler, |node, result| results.add(config.network.name(node), result))?
        }
    }
    Ok(results.finish())
}

fn apply_to_all(
    args: &Args,
    compiler: &Compiler,
    done: impl FnMut(NodeId, Result<Outcome, String>),
) -> Result<()> {
    let network = &compiler.config.network;
    check_fit(compiler, drivers::connector)?;
    output::warn(compiler.plan.time_scale_advice(compiler.config));
    for switch in network.switches().map(|id| network.switch(id)) {
        output::warn(drivers::connector(switch).warnings(switch));
    }
    if !args.dry_run {
        args.consent.obtain(network, args.timeout.duration())?;
    }
    let options =
        Options { dry_run: args.dry_run, take_over: args.take_over, timeout: args.timeout.duration() };
    block_on(async { Ok(apply_all(compiler, drivers::connector, options, done).await?) })
}

/// Prints each device's result as it comes, or gathers them for JSON.
struct Results<'a> {
    args: &'a Args,
    reports: Vec<Value>,
    exit: Exit,
}

impl Results<'_> {
    fn configure_this_machine(&mut self, keys: Linux, wanted: &Bridge) {
        let name = keys.node.name.clone();
        let permission = Permission { may_write: !self.args.dry_run, takes_over: self.args.take_over };
        self.add(&name, local::configure(keys, wanted, permission));
    }

    fn add(&mut self, name: &str, result: Result<Outcome, String>) {
        match &result {
            Ok(outcome) => output::warn(outcome.warnings.iter().map(|warning| format!("{name}: {warning}"))),
            Err(error) => {
                eprintln!("error: {name}: {error}");
                self.exit = Exit::Failed;
            }
        }
        match result {
            result if self.args.json => self.reports.push(report(name, &result)),
            Ok(outcome) => print(name, &outcome, self.args.dry_run),
            Err(_) => {}
        }
    }

    fn finish(self) -> Exit {
        if self.args.json {
            output::json(&json!({"dry_run": self.args.dry_run, "switches": self.reports}));
        }
        self.exit
    }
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
