//! `treegate simulate`

use std::cmp::Reverse;
use std::str::FromStr;

use anyhow::Result;
use serde_json::json;
use treegate_analysis::simulation;
use treegate_analysis::simulation::Conditions;
use treegate_model::network::Nanos;
use treegate_optimizers::effort::Monitor;

use super::input::{Planned, exit_for};
use super::output::{Rows, counted};
use super::{Exit, output, progress};
use crate::testing::simulate;
use crate::testing::simulate::{SimulatedStream, Simulation, SimulationOptions};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// How often to draw all clocks anew [default: 100, or fewer for a large schedule]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
    runs: Option<u64>,
    /// The cycles of each run
    #[arg(long, default_value_t = 2, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000))]
    cycles: u32,
    /// The largest difference between two clocks [default: the config's]
    #[arg(long, value_name = "TIME")]
    clock_error: Option<Nanos>,
    /// Let processing always take its shortest time
    #[arg(long)]
    no_jitter: bool,
    /// The chance that a link loses a frame
    #[arg(long, default_value = "0%", value_name = "SHARE")]
    loss: Share,
    /// What best-effort traffic offers each port with gates or shapers, as a share of its rate
    #[arg(long, default_value = "50%", value_name = "SHARE")]
    load: Share,
    /// The same for talkers' ports that have no gates [default: none, and then --load in a second trial]
    #[arg(long, value_name = "SHARE")]
    talker_load: Option<Share>,
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// A number from 0 to 1, which may be typed as a percentage.
#[derive(Clone, Copy)]
struct Share(f64);

impl FromStr for Share {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
        let share = number.trim().parse().ok().map(|number: f64| number / whole);
        let share = share.filter(|share| (0.0..=1.0).contains(share)).map(f64::abs);
        share.map(Self).ok_or("expected a share from 0% to 100%, or from 0 to 1")
    }
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load_for_simulation()?;
    let options = SimulationOptions {
        seed: args.input.seed(),
        runs: args.runs,
        cycles: args.cycles,
        clock_error: args.clock_error,
        has_jitter: !args.no_jitter,
        loss: args.loss.0,
        load: args.load.0,
        talker_load: args.talker_load.map_or(0.0, |share| share.0),
    };
    let conditions = simulate::conditions(&config, &plan, &options)?;
    let monitor = Monitor::default();
    let simulate =
        |conditions| progress::show(&monitor, || simulate::run(&config, &plan, &conditions, &monitor));
    let report = simulate(conditions);
    let has_ungated_talkers = simulation::ungated_talkers(&plan).next().is_some();
    let missed_with_talker_load = (has_ungated_talkers && args.talker_load.is_none() && args.load.0 > 0.0)
        .then(|| simulate(Conditions { talker_load: args.load.0, ..conditions }).missed());

    let missed = report.missed();
    let Simulation { mut streams, best_effort_offered: offered, best_effort_sent: sent, .. } = report;
    if args.json {
        let streams: Vec<_> = streams.iter().map(to_json).collect();
        let other_traffic = json!({"offered": offered, "sent": sent});
        output::json(&json!({
            "runs": conditions.runs,
            "missed": missed,
            "missed_with_talker_load": missed_with_talker_load,
            "streams": streams,
            "other_traffic": other_traffic,
        }));
    } else {
        let runs = counted(conditions.runs, "run");
        let cycles = counted(conditions.cycles, "cycle");
        say!("{runs} of {cycles}, with clocks up to {} apart", conditions.clock_error);
        streams.sort_by_key(|stream| Reverse(stream.missed));
        let heading = ["stream", "frames", "lost", "missed", "least latency", "mean", "most", "jitter"];
        output::section(heading, streams.iter().map(row).collect(), args.rows.most());
        say!("\nother traffic: {sent} of {} sent", counted(offered, "frame"));
        say!("{} missed a bound", if missed == 0 { "no frame".to_owned() } else { counted(missed, "frame") });
        if let Some(more) = missed_with_talker_load.filter(|&more| more > missed) {
            say!(
                "with other traffic from the talkers too, {} would; `tas.talker_gates` keeps that out of their way",
                counted(more, "frame")
            );
        }
    }
    Ok(if missed > 0 { Exit::Failed } else { exit_for(&plan) })
}

fn row(stream: &SimulatedStream) -> [String; 8] {
    let [frames, lost, missed] = [stream.frames, stream.lost, stream.missed].map(|count| count.to_string());
    let [least, mean, most, jitter] = output::latencies(stream.latency).map(output::time_or_dash);
    [stream.name.clone(), frames, lost, missed, least, mean, most, jitter]
}

fn to_json(stream: &SimulatedStream) -> serde_json::Value {
    let [min, mean, max, jitter] = output::latencies(stream.latency).map(|time| time.map(|time| time.0));
    json!({
        "name": stream.name,
        "frames": stream.frames,
        "delivered": stream.delivered,
        "lost": stream.lost,
        "missed": stream.missed,
        "latency_ns": {"min": min, "mean": mean, "max": max},
        "jitter_ns": jitter,
    })
}
