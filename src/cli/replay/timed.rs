//! Runs `replay --timed`, and says what has happened.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::{Value, json};
use treegate_analysis::conformance::NearMisses;
use treegate_export::report;
use treegate_model::network::{Nanos, NodeId};
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_timed::{Crossing, Flow, Journey, Network};
use treegate_wire::ethernet::Frame;

use super::Args;
use super::scenario::{self, Prepared};
use crate::cli::output;
use crate::testing::Replay;
use crate::testing::replay::files::{Contents, Files};
use crate::testing::replay::{policed, unrecognized};

pub fn run(args: &Args, mut config: Config, plan: &Plan) -> Result<()> {
    // `talk` and `check` go by the config's stretch, so the captures that go in and come out have it too.
    config.tas.time_scale.is_auto = false;
    if config.tas.time_scale.factor > 1 {
        tracing::warn!(
            "links and schedule run{}, as on the config's switches; `tas: {{time_scale: 1}}` turns that off",
            output::stretch(&config).trim_start_matches(',')
        );
    }
    let inputs = || args.input.paths().chain(&args.captures).chain(&args.scenario.events);
    output::spare_inputs(args.scenario.report.as_deref(), inputs())?;
    let mut prepared = scenario::prepare(args, &config, plan)?;
    let mut files = match &args.output {
        Some(folder) => {
            let contents = Contents { with_links: args.links, has_true_times: true };
            Files::create(&config.network, folder, contents, &Vec::from_iter(inputs().map(PathBuf::as_path)))?
        }
        None => Files::default(),
    };
    let replay = replay(&config, plan, &mut prepared, &mut files);
    files.finish()?;
    let replay = replay?;
    output::warn(replay.warnings.clone());

    let Prepared { network, start, .. } = &prepared;
    let journeys: Value = network.journeys().map(|journey| journey.to_json(*start)).collect();
    if let Some(path) = &args.scenario.report {
        write_report(path, &args.input.config, &config, plan, &journeys)?;
    }
    if args.json {
        let mut result = super::to_json(&config, plan, &replay);
        result["flows"] = network.flows().map(|flow| flow.to_json(&config.network)).collect();
        let log = network.log().map(
            |entry| json!({"time_ns": (entry.time - *start).0, "kind": entry.kind, "message": entry.message}),
        );
        result["log"] = log.collect();
        result["repaired"] = network.repaired().into();
        result["traces"] = journeys;
        output::json(&result);
    } else {
        super::print(args, &config, &replay);
        print(&config, network, *start, args.scenario.rows.most());
        for path in args.scenario.report.iter() {
            say!("\nwrote {}", path.display());
        }
    }
    Ok(())
}

fn replay(config: &Config, plan: &Plan, prepared: &mut Prepared, files: &mut Files) -> Result<Replay, Error> {
    let Prepared { network, end, traced_frames, .. } = prepared;
    let mut received = vec![0; config.network.switches().len() + config.network.hosts().len()];
    let mut near_misses = NearMisses::new(&config.tas);
    let has_streams = plan.tas.admitted() > 0;
    let mut tap = |crossing: &Crossing| {
        if let Some(host) = crossing.host {
            received[host.index()] += 1;
        }
        if has_streams
            && crossing.is_first_link
            && let Ok(frame) = Frame::parse(crossing.frame)
        {
            near_misses.observe(&frame, crossing.frame.len() + crossing.missing as usize);
        }
        files.write_crossing(crossing)
    };
    network.run_tapped(Some(*end), &mut tap)?;
    network.run_tapped(None, &mut tap)?;

    let streams = policed(config, plan, |switch, key| network.policed(switch, key));
    let mut warnings = network.warnings().to_vec();
    warnings.extend(unrecognized(config, &near_misses, &streams));
    for (source, number) in traced_frames {
        let name = Journey::frame_name(source, *number);
        if network.journeys().all(|journey| journey.frame != name) {
            warnings.push(format!("{name} has no trace: no host has sent it, or it is still in a queue"));
        }
    }
    let received: BTreeMap<NodeId, u64> =
        config.network.hosts().map(|host| (host, received[host.index()])).collect();
    Ok(Replay {
        frames: network.frames_sent(),
        received,
        packet_ins: network.packet_ins(),
        drops: network.drops(),
        streams,
        warnings,
    })
}

fn print(config: &Config, network: &Network, start: Nanos, most_rows: usize) {
    if network.repaired() > 0 {
        say!("  repaired {}: they took a bypass", network.repaired());
    }
    let rows = network.flows().flat_map(|flow| rows(config, flow));
    output::section(
        ["flow", "sent", "to", "received", "least latency", "mean", "most"],
        rows.collect(),
        most_rows,
    );
    let log = network.log().map(|entry| [(entry.time - start).to_string(), entry.message.clone()]);
    output::section(["time", "the controller's log"], log.collect(), most_rows);
    for journey in network.journeys() {
        say!("\nafter {}, {journey}", journey.sent - start);
    }
}

/// One for each host that gets the flow.
fn rows(config: &Config, flow: &Flow) -> Vec<[String; 7]> {
    let row = |host: &str, frames: u64, latencies: [Option<Nanos>; 3]| {
        let [least, mean, most] = latencies.map(output::time_or_dash);
        [flow.name.clone(), flow.sent.to_string(), host.to_owned(), frames.to_string(), least, mean, most]
    };
    if flow.received.is_empty() {
        return vec![row("-", 0, [None; 3])];
    }
    let rows = flow.received.iter().map(|(&host, got)| {
        row(
            config.network.name(host),
            got.frames(),
            [got.min_latency(), got.mean_latency(), got.max_latency()],
        )
    });
    rows.collect()
}

fn write_report(
    path: &Path,
    config_file: &Path,
    config: &Config,
    plan: &Plan,
    journeys: &Value,
) -> Result<()> {
    let mut data = report::data(config, plan);
    data["title"] = config_file.file_name().map(|name| name.to_string_lossy()).into();
    data["traces"] = journeys.clone();
    output::write_file(path, &report::page(Some(&data)))
}
