//! `treegate talk`

mod nuisance;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use anyhow::{Context, Result};
use serde_json::json;
use treegate_analysis::conformance::{Extent, Source, Talker};
use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos};
use treegate_system::clock;
use treegate_system::clock::wall_time;
use treegate_system::interface::Sender;

use super::input::{Planned, Streams, exit_for};
use super::output::counted;
use super::station::{Station, Stop};
use super::{BadArgument, Exit, output};

/// Time enough to open the interfaces and start the other threads.
const START_UP: Nanos = Nanos::millis(100);

#[derive(clap::Args)]
#[command(after_help = "Needs root or CAP_NET_RAW. Without --periods or --duration it sends until Ctrl-C.")]
pub struct Args {
    #[command(flatten)]
    input: Planned,
    #[command(flatten)]
    station: Station,
    #[command(flatten)]
    streams: Streams,
    /// Send this many periods of each stream
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    periods: Option<u32>,
    /// Send the periods that begin within this time, as in 5s
    #[arg(long, value_name = "TIME", conflicts_with = "periods")]
    duration: Option<Nanos>,
    /// Also send each listener as much other traffic as the host's link can carry
    #[arg(long)]
    flood: bool,
    /// Also send this stream's frames far too often, to try out policing
    #[arg(long, value_name = "STREAM")]
    rogue: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// How punctual the talker has been.
#[derive(Default)]
struct Tally {
    sent: u64,
    /// Later than the schedule allows for.
    late: u64,
    most_delay: Nanos,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan) = args.input.load()?;
    let network = &config.network;
    let host = args.station.host(network)?;
    let is_wanted = args.streams.filter(&config)?;
    let extent = match (args.periods, args.duration) {
        (Some(periods), _) => Extent::Periods(periods),
        (_, Some(Nanos::ZERO)) => Err(BadArgument("--duration must be more than 0".to_owned()))?,
        (_, Some(duration)) => Extent::Duration(duration),
        (None, None) => Extent::Endless,
    };
    let mut talker = Talker::new(&config, &plan, host, is_wanted, wall_time() + START_UP, extent);
    if talker.sources().is_empty() {
        Err(BadArgument(format!(
            "the plan has no {}stream from {}",
            args.streams.such(),
            network.name(host)
        )))?;
    }
    // Frames that wait at a gate fill their socket's buffer, so each queue has a socket, and a flood its own.
    let mut senders = BTreeMap::new();
    let mut nuisance_senders = BTreeMap::new();
    for source in talker.sources() {
        let interface = args.station.interface(network, source.link)?;
        if let Entry::Vacant(place) = senders.entry(queue_of(source)) {
            // Without the right, the frames still get their queue from `apply --local`.
            _ = place.insert(Sender::open(interface)?).set_priority(queue_of(source).1);
            nuisance_senders.insert(source.link, Sender::open(interface)?);
        }
    }
    let mut nuisances = Vec::new();
    if args.flood {
        nuisances.extend(nuisance::flood(&config, &talker));
    }
    if let Some(name) = &args.rogue {
        nuisances.extend(nuisance::rogue(&talker, name)?);
    }
    announce(&config, &talker);

    let stop = Stop::on_signal()?;
    let tally = std::thread::scope(|scope| {
        let background = scope.spawn(|| nuisance::send(nuisances, &nuisance_senders, &stop));
        let tally = talk(&config, &mut talker, &senders, &stop);
        stop.set();
        background.thread().unpark();
        tally
    })?;
    report(&args, &config, &tally);
    Ok(exit_for(&plan))
}

/// The link and the queue that a source's frames leave by. To the plan, a talker with no clock sends only other traffic.
fn queue_of(source: &Source) -> (LinkId, u8) {
    (source.link, if source.stream.is_synchronized() { source.priority } else { 0 })
}

fn announce(config: &Config, talker: &Talker) {
    let mut names: Vec<&str> = talker.sources().iter().map(|source| &*source.stream.name).collect();
    names.dedup();
    tracing::info!("sending {}{}", counted(names.len(), "stream"), output::stretch(config));
}

fn talk(
    config: &Config,
    talker: &mut Talker,
    senders: &BTreeMap<(LinkId, u8), Sender>,
    stop: &Stop,
) -> Result<Tally> {
    if let Err(cause) = clock::raise_priority() {
        tracing::warn!("frames may leave late, because there is no real-time priority: {cause}");
    }
    let allowed = config.tas.time_scale.stretch(config.tas.clock_error);
    let mut tally = Tally::default();
    let mut frame = Vec::new();
    while let Some(transmission) = talker.pop() {
        let Some(now) = wait_until(transmission.time, stop) else { break };
        talker.write_frame(transmission, now, &mut frame);
        senders[&queue_of(&talker.sources()[transmission.source])].send(&frame).with_context(|| {
            format!(
                "cannot send a frame of {}B on {}",
                frame.len(),
                config.network.describe(transmission.link)
            )
        })?;
        let delay = now - transmission.time;
        tally.sent += 1;
        tally.late += u64::from(delay > allowed);
        tally.most_delay = tally.most_delay.max(delay);
    }
    Ok(tally)
}

/// Sleeps, and then spins. Returns the time, or `None` if it has been stopped.
fn wait_until(time: Nanos, stop: &Stop) -> Option<Nanos> {
    while !stop.is_set() {
        let now = wall_time();
        if now >= time {
            return Some(now);
        } else if time - now > clock::BUSY_WAIT {
            std::thread::park_timeout((time - now - clock::BUSY_WAIT).into());
        } else {
            std::thread::yield_now();
        }
    }
    None
}

fn report(args: &Args, config: &Config, tally: &Tally) {
    let Tally { sent, late, most_delay } = *tally;
    let scale = config.tas.time_scale;
    if late > 0 {
        let allowed = scale.stretch(config.tas.clock_error);
        tracing::warn!(
            "{late} of {} left over {allowed} late, which is all that the schedule allows",
            counted(sent, "frame")
        );
    }
    if args.json {
        output::json(
            &json!({"sent": sent, "late": late, "most_delay_ns": most_delay.0, "time_scale": scale.factor}),
        );
    } else {
        say!("sent {}, at most {most_delay} after their time", counted(sent, "frame"));
    }
}
