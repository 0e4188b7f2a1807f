//! `treegate listen`

use anyhow::Result;
use treegate_analysis::conformance::{Judge, Point};
use treegate_model::network::Nanos;
use treegate_system::clock::wall_time;
use treegate_system::interface::Receiver;

use super::input::{Planned, Streams};
use super::output::counted;
use super::station::{Station, Stop};
use super::verdicts::Format;
use super::{BadArgument, Exit, output, verdicts};
use crate::testing::Check;

/// How soon a signal is noticed.
const LONGEST_WAIT: Nanos = Nanos::millis(50);

#[derive(clap::Args)]
#[command(
    after_help = "Needs root or CAP_NET_RAW. Exits with 1 if a frame is late, early, lost, doubled, out of order, \
    beyond its stream's rate or of the wrong size, or if nothing of a stream arrives."
)]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    #[command(flatten)]
    station: Station,
    #[command(flatten)]
    streams: Streams,
    /// Listen this long, as in 5s [default: until Ctrl-C]
    #[arg(long, value_name = "TIME")]
    duration: Option<Nanos>,
    #[command(flatten)]
    format: Format,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let host = args.station.host(&config.network)?;
    let name = config.network.name(host);
    let point = Point::Listener(host);
    let mut judge = Judge::new(&config, &plan, point, args.streams.filter(&config)?);
    if judge.stream_count() == 0 {
        Err(BadArgument(format!("the plan has no {}stream to {name}", args.streams.such())))?;
    }
    let receivers = args.station.interfaces.iter().map(|name| Receiver::open(name));
    let mut receivers: Vec<Receiver> = receivers.collect::<Result<_, _>>()?;
    let stop = Stop::on_signal()?;
    let start = wall_time();
    let deadline = args.duration.map_or(Nanos::NEVER, |duration| start + duration);
    tracing::info!("listening for {}{}", counted(judge.stream_count(), "stream"), output::stretch(&config));

    let end = loop {
        // Frames carry the kernel's time of arrival, so it does not matter how late they are read.
        let now = wall_time();
        let is_over = stop.is_set() || now >= deadline;
        for receiver in &mut receivers {
            receiver.receive_until(now, |frame, arrival| _ = judge.observe(frame, frame.len(), arrival));
        }
        if is_over {
            break now;
        }
        Receiver::wait_for_any(&receivers, (deadline - now).min(LONGEST_WAIT));
    };
    let overruns: u64 = receivers.iter_mut().map(Receiver::take_overruns).sum();
    if overruns > 0 {
        tracing::warn!(
            "{} came faster than they could be read, and may count as lost",
            counted(overruns, "frame")
        );
    }
    Ok(verdicts::deliver(&config, &plan, Check::new(&config, vec![(point, judge)], start..end), &args.format))
}
