//! `treegate talk`

mod nuisance;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use anyhow::{Context, Result};
use serde_json::json;
use treegate_analysis::conformance::{Extent, Source, Talker};
use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, Network};
use treegate_plan::Plan;
use treegate_system::clock;
use treegate_system::clock::wall_time;
use treegate_system::interface::Sender;

use super::following::{NewPlan, follow};
use super::input::{Planned, Streams, exit_for};
use super::output::counted;
use super::station::{Station, Stop};
use super::{BadArgument, Exit, output};

/// Time enough to open the interfaces and start the other threads.
const START_UP: Nanos = Nanos::millis(100);
/// The same for the sockets of a new plan.
const LEAD: Nanos = Nanos::millis(20);

#[derive(clap::Args)]
#[command(
    after_help = "Needs root or CAP_NET_RAW. Without --periods or --duration it sends until Ctrl-C. With the address of a controller, it follows its new plans."
)]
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

/// What it sends under one plan, and the sockets for that.
struct Sending {
    config: Config,
    talker: Talker<'static>,
    senders: BTreeMap<(LinkId, u8), Sender>,
}

pub fn run(args: Args) -> Result<Exit> {
    let (config, plan, new_plans) = follow(&args.input)?;
    args.streams.filter(&config).map(drop)?;
    let extent = match (args.periods, args.duration) {
        (Some(periods), _) => Extent::Periods(periods),
        (_, Some(Nanos::ZERO)) => Err(BadArgument("--duration must be more than 0".to_owned()))?,
        (_, Some(duration)) => Extent::Duration(duration),
        (None, None) => Extent::Endless,
    };
    let start = wall_time() + START_UP;
    let mut sending = Sending::new(&args, config, &plan, start, extent)?;
    let Sending { config, talker, .. } = &sending;
    if talker.sources().is_empty() {
        let host = config.network.name(args.station.host(&config.network)?);
        Err(BadArgument(format!("the plan has no {}stream from {host}", args.streams.such())))?;
    }
    let mut nuisance_senders = BTreeMap::new();
    for source in talker.sources() {
        if let Entry::Vacant(place) = nuisance_senders.entry(source.link) {
            place.insert(Sender::open(args.station.interface(&config.network, source.link)?)?);
        }
    }
    let mut nuisances = Vec::new();
    if args.flood {
        nuisances.extend(nuisance::flood(config, talker));
    }
    if let Some(name) = &args.rogue {
        nuisances.extend(nuisance::rogue(talker, name)?);
    }
    announce(config, talker);

    let stop = Stop::on_signal()?;
    let tally = std::thread::scope(|scope| {
        let background = scope.spawn(|| nuisance::send(nuisances, &nuisance_senders, &stop));
        let follow = |sending: &mut Sending| match new_plans.try_recv() {
            Ok(new) => sending.follow(&args, new, start, extent),
            Err(_) => Ok(()),
        };
        let tally = talk(&mut sending, follow, matches!(extent, Extent::Endless), &stop);
        stop.set();
        background.thread().unpark();
        tally
    })?;
    report(&args, &sending.config, &tally);
    Ok(exit_for(&plan))
}

impl Sending {
    fn new(args: &Args, config: Config, plan: &Plan, start: Nanos, extent: Extent) -> Result<Self> {
        let host = args.station.host(&config.network)?;
        let talker =
            Talker::new(&config, plan, host, |stream| args.streams.has(stream), start, extent).into_owned();
        let mut sending = Self { config, talker, senders: BTreeMap::new() };
        sending.open_sockets(args)?;
        Ok(sending)
    }

    /// Frames that wait at a gate fill their socket's buffer, so each queue has a socket.
    fn open_sockets(&mut self, args: &Args) -> Result<()> {
        for source in self.talker.sources() {
            let interface = args.station.interface(&self.config.network, source.link)?;
            if let Entry::Vacant(place) = self.senders.entry(queue_of(source)) {
                // Without the right, the frames still get their queue from `apply --local`.
                _ = place.insert(Sender::open(interface)?).set_priority(queue_of(source).1);
            }
        }
        Ok(())
    }

    fn send_next(&mut self, now: Nanos, frame: &mut Vec<u8>, tally: &mut Tally) -> Result<()> {
        let Self { config, talker, senders } = self;
        let Some(transmission) = talker.pop() else { return Ok(()) };
        talker.write_frame(transmission, now, frame);
        senders[&queue_of(&talker.sources()[transmission.source])].send(frame).with_context(|| {
            format!(
                "cannot send a frame of {}B on {}",
                frame.len(),
                config.network.describe(transmission.link)
            )
        })?;
        let delay = now - transmission.time;
        tally.sent += 1;
        tally.late += u64::from(delay > config.tas.time_scale.stretch(config.tas.clock_error));
        tally.most_delay = tally.most_delay.max(delay);
        Ok(())
    }

    /// `start` and `extent` are those of the whole run.
    fn follow(
        &mut self,
        args: &Args,
        NewPlan { config, plan, .. }: NewPlan,
        start: Nanos,
        extent: Extent,
    ) -> Result<()> {
        let now = wall_time().max(start);
        let extent = match extent {
            Extent::Duration(duration) if now >= start + duration => return Ok(()),
            Extent::Duration(duration) => Extent::Duration(start + duration - now),
            other => other,
        };
        let host = args.station.host(&config.network)?;
        let mut talker =
            Talker::new(&config, &plan, host, |stream| args.streams.has(stream), now + LEAD, extent)
                .into_owned();
        if talker.continue_from(&self.talker) {
            tracing::info!("the controller has a new plan");
            announce(&config, &talker);
        }
        // Opening and closing a socket takes milliseconds, so they stay unless the links have new ids.
        let own_links =
            |network: &Network| args.station.host(network).map(|host| network.outgoing(host).to_vec());
        if own_links(&config.network)? != own_links(&self.config.network)? {
            self.senders.clear();
        }
        (self.config, self.talker) = (config, talker);
        self.open_sockets(args)
    }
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

/// `follow` takes a new plan, if there is one. With `is_endless`, it waits for one when it has nothing to send.
fn talk(
    sending: &mut Sending,
    follow: impl Fn(&mut Sending) -> Result<()>,
    is_endless: bool,
    stop: &Stop,
) -> Result<Tally> {
    if let Err(cause) = clock::raise_priority() {
        tracing::warn!("frames may leave late, because there is no real-time priority: {cause}");
    }
    let mut tally = Tally::default();
    let mut frame = Vec::new();
    while !stop.is_set() {
        follow(sending)?;
        let now = wall_time();
        match sending.talker.next_time() {
            None if is_endless => std::thread::park(),
            None => break,
            Some(time) if time - now > clock::BUSY_WAIT => {
                std::thread::park_timeout((time - now - clock::BUSY_WAIT).into())
            }
            Some(time) if time > now => std::thread::yield_now(),
            Some(_) => sending.send_next(now, &mut frame, &mut tally)?,
        }
    }
    Ok(tally)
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
