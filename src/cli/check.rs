//! `treegate check`

use std::path::PathBuf;

use anyhow::Result;

use super::input::{Planned, Streams, find, port_link};
use super::output;
use super::verdicts::{self, Format};
use super::{BadArgument, Exit};
use crate::conformance::{Judge, Point};
use crate::dataplane::capture::Reader;
use crate::network::{Nanos, Network};

#[derive(clap::Args)]
#[command(after_help = "Exits with 1 if a frame is late, early, lost, doubled or of the wrong size, \
    or if the capture has nothing of a stream.")]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    /// A pcap or pcapng file of Ethernet frames
    capture: PathBuf,
    /// Where it was captured: at a host, or at SWITCH:PORT
    #[arg(long, value_name = "HOST_OR_PORT")]
    at: String,
    #[command(flatten)]
    streams: Streams,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let is_wanted = args.streams.filter(&config)?;
    let points = points(&config.network, &args.at)?.into_iter();
    let mut judges: Vec<_> =
        points.map(|point| (point, Judge::new(&config, &plan, point, &is_wanted))).collect();
    if judges.iter().all(|(_, judge)| judge.stream_count() == 0) {
        Err(BadArgument(format!("the plan has no {}stream that passes {}", args.streams.such(), args.at)))?;
    }

    let mut reader = Reader::open(&args.capture)?;
    let mut has_frames = vec![false; judges.len()];
    let mut span: Option<(Nanos, Nanos)> = None;
    let mut frames = 0;
    while let Some(record) = reader.next_record()? {
        let (first, last) = span.unwrap_or((record.time, record.time));
        span = Some((first.min(record.time), last.max(record.time)));
        frames += 1;
        let length = record.frame.len() + record.missing as usize;
        for ((_, judge), has_frames) in judges.iter_mut().zip(&mut has_frames) {
            *has_frames |= judge.observe(&record.frame, length, record.time);
        }
    }
    output::warn_of_capture(&args.capture, &reader, frames);

    // A capture may have just one direction. The first that any stream takes is the one that must be there.
    let required = judges.iter().position(|(_, judge)| judge.stream_count() > 0);
    let judged =
        judges.into_iter().enumerate().filter(|&(index, _)| Some(index) == required || has_frames[index]);
    let (first, last) = span.unwrap_or_default();
    Ok(verdicts::deliver(&config, &plan, judged.map(|(_, judge)| judge).collect(), first..last, &args.format))
}

/// What arrives at a host and then what it sends, or what leaves a port and then what comes in.
fn points(network: &Network, at: &str) -> Result<Vec<Point>> {
    if let Some(link) = port_link(network, at)? {
        return Ok(vec![Point::Link(link), Point::Link(link.reverse())]);
    } else if network.node(at).is_some_and(|node| network.is_switch(node)) {
        Err(BadArgument(format!("`{at}` is a switch; name one of its ports, as in {at}:1")))?;
    }
    let host = find(network, "host", at, network.hosts())?;
    let sent = network.outgoing(host).iter().map(|&link| Point::Link(link));
    Ok([Point::Listener(host)].into_iter().chain(sent).collect())
}
