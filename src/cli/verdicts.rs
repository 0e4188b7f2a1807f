//! The judgement of `listen` and `check`, for people and for programs.

use rustc_hash::FxHashMap;
use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_model::text::first_few;
use treegate_plan::Plan;

use super::input::exit_for;
use super::output::Rows;
use super::{Exit, output};
use crate::testing::{Check, Verdict};

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Prints the judgement, and returns how the command ends.
pub fn deliver(config: &Config, plan: &Plan, check: Check, format: &Format) -> Exit {
    let is_kept = check.is_kept();
    let Check { mut verdicts, not_judged, duration, warnings } = check;
    output::warn(warnings);
    if format.json {
        let streams: Value = verdicts.iter().map(to_json).collect();
        output::json(&json!({
            "kept": is_kept,
            "time_scale": config.tas.time_scale.factor,
            "streams": streams,
            "not_judged": not_judged,
        }));
    } else {
        verdicts.sort_by_key(|verdict| verdict.is_kept);
        print(config, &verdicts, duration, format.rows.most());
        print_not_judged(&not_judged, format.rows.most());
        if let Some(broken) = verdicts.first().filter(|verdict| !verdict.is_kept) {
            let name = shlex::try_quote(&broken.name).unwrap_or("NAME".into());
            say!("\nTo see where a frame waits or is dropped, replay what the hosts have sent:");
            say!("  treegate replay CONFIG CAPTURE... --timed --trace={name}");
        }
    }
    if is_kept { exit_for(plan) } else { Exit::Failed }
}

fn to_json(verdict: &Verdict) -> Value {
    let [min, mean, max, jitter] = output::latencies(verdict.latency).map(|time| time.map(|time| time.0));
    json!({
        "name": verdict.name,
        "at": verdict.at,
        "kept": verdict.is_kept,
        "summary": verdict.summary,
        "not_judged": verdict.not_judged,
        "received": verdict.received,
        "late": verdict.late,
        "early": verdict.early,
        "lost": verdict.lost,
        "doubled": verdict.doubled,
        "wrong_size": verdict.wrong_size,
        "reordered": verdict.reordered,
        "excess": verdict.excess,
        "redundant": verdict.redundant,
        "latency_ns": {"min": min, "mean": mean, "max": max},
        "jitter_ns": jitter,
        "bound_ns": verdict.bound.map(|bound| bound.0),
    })
}

fn print(config: &Config, verdicts: &[Verdict], duration: Nanos, most_rows: usize) {
    let whole_microseconds = Nanos(duration.0 / 1000 * 1000);
    say!("{whole_microseconds} of frames{}", output::stretch(config));
    if config.tas.time_scale.factor > 1 {
        say!("latencies are scaled back to the plan's time");
    }
    let rows = verdicts.iter().map(|verdict| {
        let [least, _, most, jitter] = output::latencies(verdict.latency).map(output::time_or_dash);
        let bound = output::time_or_dash(verdict.bound);
        let received = verdict.received.to_string();
        [
            verdict.name.clone(),
            verdict.at.clone(),
            received,
            least,
            most,
            jitter,
            bound,
            verdict.summary.clone(),
        ]
    });
    let heading = ["stream", "at", "received", "least latency", "most", "jitter", "bound", "verdict"];
    output::section(heading, rows.collect(), most_rows);

    let limits: FxHashMap<&str, Nanos> =
        config.tas.streams.iter().map(|stream| (&*stream.name, stream.max_latency)).collect();
    if verdicts.iter().any(|verdict| {
        verdict.bound.zip(limits.get(&*verdict.name)).is_some_and(|(bound, &limit)| bound < limit)
    }) {
        say!("\nA bound is less than max_latency where the deadline, or the window on a link, ends sooner.");
    }
}

fn print_not_judged(names: &[String], most: usize) {
    if names.is_empty() {
        return;
    }
    let shown = first_few(names, most);
    say!("\nnot judged, since the capture has nothing of their direction: {shown}");
}
