//! `treegate simulate`

use super::outage::{self, Outage};
use std::cmp::Reverse;
use treegate_model::text::parse_share;

use anyhow::Result;
use serde_json::json;
use treegate_analysis::simulation;
use treegate_analysis::simulation::Conditions;
use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_optimizers::effort::Monitor;
use treegate_plan::Plan;

use super::input::Planned;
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
    #[arg(long, default_value = "0%", value_name = "SHARE", value_parser = parse_share)]
    loss: f64,
    /// What best-effort traffic offers each port with gates or shapers, as a share of its rate
    #[arg(long, default_value = "50%", value_name = "SHARE", value_parser = parse_share)]
    load: f64,
    /// The same for talkers' ports that have no gates [default: none, and then --load in a second trial]
    #[arg(long, value_name = "SHARE", value_parser = parse_share)]
    talker_load: Option<f64>,
    /// Search for the phases that delay this stream most, to see how near the truth its bound is [runs: up to 20,000]
    #[arg(long, value_name = "STREAM", conflicts_with_all = ["loss", "talker_load"])]
    worst: Option<String>,
    #[command(flatten)]
    outage: Outage,
    #[command(flatten)]
    rows: Rows,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load_for_simulation()?;
    let repair = args.outage.repair(&config, &plan)?;
    let (config, plan) = repair.as_ref().map_or((&config, &plan), |repair| (&repair.config, &repair.plan));
    let options = SimulationOptions {
        seed: args.input.seed(),
        runs: args.runs,
        cycles: args.cycles,
        clock_error: args.clock_error,
        has_jitter: !args.no_jitter,
        loss: args.loss,
        load: args.load,
        talker_load: args.talker_load.unwrap_or(0.0),
        worst: args.worst.clone(),
        ..SimulationOptions::default()
    };
    if let Some(name) = &args.worst {
        return worst(config, plan, name, &options, args.json);
    }
    let conditions = simulate::conditions(config, plan, &options)?;
    let monitor = Monitor::default();
    let simulate =
        |conditions| progress::show(&monitor, || simulate::run(config, plan, &conditions, &monitor));
    let report = simulate(conditions);
    let has_ungated_talkers = simulation::ungated_talkers(config, plan).next().is_some();
    let missed_with_talker_load = (has_ungated_talkers && args.talker_load.is_none() && args.load > 0.0)
        .then(|| simulate(Conditions { talker_load: args.load, ..conditions }).missed());

    let missed = report.missed();
    let Simulation { mut streams, best_effort_offered: offered, best_effort_sent: sent, .. } = report;
    if args.json {
        let streams: Vec<_> = streams.iter().map(to_json).collect();
        let other_traffic = json!({"offered": offered, "sent": sent});
        let mut result = json!({
            "runs": conditions.runs,
            "missed": missed,
            "missed_with_talker_load": missed_with_talker_load,
            "streams": streams,
            "other_traffic": other_traffic,
        });
        if let Some(repair) = &repair {
            result["failure"] = outage::to_json(repair);
        }
        output::json(&result);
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
        if let Some(repair) = &repair {
            outage::print(repair, args.rows.most());
        }
    }
    Ok(if missed > 0 { Exit::Failed } else { outage::exit_for(plan, repair.as_ref()) })
}

fn worst(
    config: &Config,
    plan: &Plan,
    name: &str,
    options: &SimulationOptions,
    is_json: bool,
) -> Result<Exit> {
    let found = progress::show(&options.monitor, || simulate::simulate(config, plan, options))?;
    let latency =
        found.streams.iter().find(|stream| stream.name == name).and_then(|stream| Some(stream.latency?.max));
    let bound = plan
        .streams(config)
        .iter()
        .filter(|copy| copy.name == name)
        .map(|copy| copy.bound)
        .max()
        .unwrap_or_default();
    let missed = found.missed();
    if is_json {
        let latency = latency.map(|latency| latency.0);
        output::json(
            &json!({"name": name, "runs": found.runs, "worst_ns": latency, "bound_ns": bound.0, "missed": missed}),
        );
    } else {
        let share = 100.0 * latency.unwrap_or_default().0 as f64 / bound.0 as f64;
        let (latency, runs) = (output::time_or_dash(latency), counted(found.runs, "run"));
        say!(
            "{name} has taken {latency} in the worst of {runs}, which is {share:.1}% of its bound of {bound}"
        );
        match missed {
            0 => say!("its true worst case lies between the two"),
            _ => say!("in that run, {} missed a bound", counted(missed, "frame")),
        }
    }
    Ok(if missed > 0 { Exit::Failed } else { outage::exit_for(plan, None) })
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
