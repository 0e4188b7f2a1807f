//! `treegate replay`

use std::path::PathBuf;

use anyhow::Result;
use serde_json::{Value, json};

use super::input::{Capture, Failures, Planned, exit_for};
use super::output::counted;
use super::{Exit, output};
use crate::testing::{Policed, Replay, ReplayOptions, replay};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    #[command(flatten)]
    capture: Capture,
    /// The host that sends, or SWITCH:PORT where the frames arrive [default: by source address]
    #[arg(long, value_name = "HOST")]
    from: Option<String>,
    /// The folder for HOST.pcap files
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Also write links/FROM/TO.pcap for each direction of each link
    #[arg(long)]
    links: bool,
    #[command(flatten)]
    failures: Failures,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let network = &config.network;
    let options = ReplayOptions {
        from: args.from,
        output: Some(args.output.clone()),
        with_links: args.links,
        failed: args.failures.links(network)?,
        utc_offset: args.capture.utc_offset,
    };
    let Replay { frames, received, packet_ins, drops, streams, warnings } =
        replay(&config, &plan, &args.capture.file, &options)?;
    output::warn(warnings);

    let received = received.into_iter().map(|(host, count)| (network.name(host), count));
    if args.json {
        let received: Value = received.collect();
        let mut result =
            json!({"frames": frames, "received": received, "packet_ins": packet_ins, "drops": drops});
        if plan.tas.admitted() > 0 {
            let row = |Policed { name, at, counts }| json!({"name": name, "at": at, "frames": counts});
            result["streams"] = streams.into_iter().map(row).collect();
        }
        output::json(&result);
    } else {
        say!("replayed {} into {}", counted(frames, "frame"), args.output.display());
        for (name, count) in received.chain([("the controller", packet_ins)]).filter(|&(_, count)| count > 0)
        {
            say!("  {name} received {count}");
        }
        output::drops(&drops);
        let offenders = streams.into_iter().filter(|stream| stream.violations() > 0);
        output::policers(offenders.map(|stream| (stream.name, stream.at, stream.counts)));
    }
    Ok(exit_for(&plan))
}
