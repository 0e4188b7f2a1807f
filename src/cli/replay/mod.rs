//! `treegate replay`

mod scenario;
mod timed;

use std::path::PathBuf;

use anyhow::Result;
use scenario::Scenario;
use serde_json::{Value, json};
use treegate_model::Config;
use treegate_plan::Plan;

use super::input::{Failures, Planned, Timestamps, exit_for};
use super::output::counted;
use super::{BadArgument, Exit, output};
use crate::testing::{Policed, Replay, ReplayOptions, replay};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// A pcap or pcapng file of Ethernet frames, plain or in gzip. With --timed, any number of them
    #[arg(value_name = "CAPTURE", required_unless_present = "duration")]
    captures: Vec<PathBuf>,
    #[command(flatten)]
    timestamps: Timestamps,
    /// The host that sends, or SWITCH:PORT where the frames arrive. Once, or once for each capture [default: by
    /// source address]
    #[arg(long, value_name = "HOST")]
    from: Vec<String>,
    /// The folder for HOST.pcap files
    #[arg(short, long, value_name = "DIR", required_unless_present = "timed")]
    output: Option<PathBuf>,
    /// Also write links/FROM/TO.pcap for each direction of each link
    #[arg(long, requires = "output")]
    links: bool,
    #[command(flatten)]
    failures: Failures,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Let links have rates, switches take time, and queues fill
    #[arg(long)]
    timed: bool,
    #[command(flatten, next_help_heading = "With --timed")]
    scenario: Scenario,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    output::warn_of_pipelines(&config, "replay");
    if args.timed {
        timed::run(&args, config, &plan)?;
    } else {
        run_untimed(&args, &config, &plan)?;
    }
    Ok(exit_for(&plan))
}

fn run_untimed(args: &Args, config: &Config, plan: &Plan) -> Result<()> {
    let ([capture], [] | [_]) = (&args.captures[..], &args.from[..]) else {
        return Err(
            BadArgument("without --timed, `replay` takes one capture and one --from".to_owned()).into()
        );
    };
    let options = ReplayOptions {
        from: args.from.first().cloned(),
        output: args.output.clone(),
        with_links: args.links,
        failed: args.failures.links(&config.network)?,
        utc_offset: args.timestamps.utc_offset,
        ..ReplayOptions::default()
    };
    let replay = replay(config, plan, capture, &options)?;
    output::warn(replay.warnings.clone());
    if args.json {
        output::json(&to_json(config, plan, &replay));
    } else {
        print(args, config, &replay);
    }
    Ok(())
}

fn to_json(config: &Config, plan: &Plan, replay: &Replay) -> Value {
    let Replay { frames, received, packet_ins, drops, streams, .. } = replay;
    let received: Value = received.iter().map(|(&host, &count)| (config.network.name(host), count)).collect();
    let mut result =
        json!({"frames": frames, "received": received, "packet_ins": packet_ins, "drops": drops});
    if plan.tas.admitted() > 0 {
        let row = |stream: &Policed| json!({"name": stream.name, "at": stream.at, "frames": stream.counts});
        result["streams"] = streams.iter().map(row).collect();
    }
    result
}

fn print(args: &Args, config: &Config, replay: &Replay) {
    let place = args.output.as_ref().map(|folder| format!(" into {}", folder.display()));
    say!("replayed {}{}", counted(replay.frames, "frame"), place.unwrap_or_default());
    let received = replay.received.iter().map(|(&host, &count)| (config.network.name(host), count));
    for (name, count) in
        received.chain([("the controller", replay.packet_ins)]).filter(|&(_, count)| count > 0)
    {
        say!("  {name} received {count}");
    }
    output::drops(&replay.drops);
    let offenders = replay.streams.iter().filter(|stream| stream.violations() > 0);
    output::policers(offenders.map(|stream| (stream.name.clone(), stream.at.clone(), stream.counts)));
}
