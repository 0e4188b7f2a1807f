//! The judgement of `listen` and `check`, for people and for programs.

use std::ops::Range;

use serde_json::{Value, json};

use super::Exit;
use super::input::exit_for;
use super::output::{self, Rows, counted};
use crate::conformance::{Judge, Point, Verdict};
use crate::network::{Nanos, Network};
use crate::{Config, Plan};

#[derive(clap::Args)]
pub struct Format {
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Prints what the judges have seen in the time `watched`, and returns how the command ends.
pub fn deliver(
    config: &Config,
    plan: &Plan,
    judges: Vec<(Point, Judge)>,
    watched: Range<Nanos>,
    format: &Format,
) -> Exit {
    let foreign: u64 = judges.iter().map(|(_, judge)| judge.foreign_stamps()).sum();
    if foreign > 0 {
        tracing::warn!("{} came from a talker with another plan or time scale", counted(foreign, "frame"));
    }
    let mut verdicts = Vec::new();
    for (point, judge) in judges {
        let place = place(&config.network, point);
        verdicts.extend(judge.verdicts(watched.clone()).into_iter().map(|verdict| (place.clone(), verdict)));
    }
    let is_kept = verdicts.iter().all(|(_, verdict)| verdict.is_kept());
    if format.json {
        let streams: Value =
            verdicts.iter().map(|(place, verdict)| to_json(config, place, verdict)).collect();
        output::json(
            &json!({"kept": is_kept, "time_scale": config.tas.time_scale.factor, "streams": streams}),
        );
    } else {
        verdicts.sort_by_key(|(_, verdict)| verdict.is_kept());
        print(config, &verdicts, watched.end - watched.start, format.rows.most());
    }
    if is_kept { exit_for(plan) } else { Exit::Failed }
}

fn place(network: &Network, point: Point) -> String {
    match point {
        Point::Listener(host) => network.name(host).to_owned(),
        Point::Link(link) => network.describe(link),
    }
}

/// The least, mean and most, the jitter and the bound, in the plan's terms.
fn latencies(config: &Config, verdict: &Verdict) -> [Option<Nanos>; 5] {
    let least = verdict.latency.map(|latency| latency.least);
    let most = verdict.latency.map(|latency| latency.most);
    let jitter = verdict.latency.map(|latency| latency.most - latency.least);
    let bound = verdict.latency.map(|latency| latency.bound);
    [least, verdict.mean_latency(), most, jitter, bound].map(|time| Some(config.tas.time_scale.shrink(time?)))
}

fn to_json(config: &Config, place: &str, verdict: &Verdict) -> Value {
    let [min, mean, max, jitter, bound] = latencies(config, verdict).map(|time| time.map(|time| time.0));
    json!({
        "name": verdict.stream.name,
        "at": place,
        "kept": verdict.is_kept(),
        "received": verdict.received,
        "late": verdict.late,
        "early": verdict.early,
        "lost": verdict.lost,
        "doubled": verdict.doubled,
        "wrong_size": verdict.wrong_size,
        "redundant": verdict.redundant,
        "latency_ns": {"min": min, "mean": mean, "max": max},
        "jitter_ns": jitter,
        "bound_ns": bound,
    })
}

fn print(config: &Config, verdicts: &[(String, Verdict)], duration: Nanos, most_rows: usize) {
    let whole_microseconds = Nanos(duration.0 / 1000 * 1000);
    say!("{whole_microseconds} of frames{}", output::stretch(config));
    if config.tas.time_scale.factor > 1 {
        say!("latencies are scaled back to the plan's time");
    }
    let rows = verdicts.iter().map(|(place, verdict)| {
        let [least, _, most, jitter, bound] =
            latencies(config, verdict).map(|time| time.map_or("-".to_owned(), |time| time.to_string()));
        let received = verdict.received.to_string();
        [verdict.stream.name.clone(), place.clone(), received, least, most, jitter, bound, describe(verdict)]
    });
    let heading = ["stream", "at", "received", "least latency", "most", "jitter", "bound", "verdict"];
    output::section(heading, rows.collect(), most_rows);
}

/// As in `2 late, 1 lost`.
pub fn describe(verdict: &Verdict) -> String {
    if verdict.received == 0 {
        return "nothing arrived".to_owned();
    }
    let counts = [
        (verdict.late, "late"),
        (verdict.early, "early"),
        (verdict.lost, "lost"),
        (verdict.doubled, "doubled"),
        (verdict.wrong_size, "of the wrong size"),
    ];
    let faults =
        counts.into_iter().filter(|&(count, _)| count > 0).map(|(count, kind)| format!("{count} {kind}"));
    let mut parts: Vec<String> = faults.collect();
    if verdict.has_too_much_jitter() {
        parts.push("over its max_jitter".to_owned());
    }
    if parts.is_empty() {
        parts.push("on time".to_owned());
    }
    if verdict.stream.copies > 1 {
        parts.push(format!("{} with both copies", verdict.redundant));
    }
    parts.join(", ")
}
