//! A trial of a plan's streams: each talker sends as `talk` does, and each listener judges as `listen` does.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use treegate_analysis::conformance::{Judge, Point, Verdict};
use treegate_device::drops::DropReason;
use treegate_model::Config;
use treegate_model::Error;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::tas::Stream;
use treegate_plan::Plan;
use treegate_timed::{Network, Options, Tap};

/// Of each stream. A slow one sends fewer.
const MOST_PERIODS: i64 = 10;
const LONGEST_RUN: Nanos = Nanos::millis(500);

/// The frames to send, and the listeners' judges.
pub struct Streams<'a> {
    config: &'a Config,
    judges: BTreeMap<NodeId, Judge<'a>>,
    /// Each frame with its link and the time at which it leaves its talker, until they are taken.
    pub frames: Vec<(Nanos, LinkId, Vec<u8>)>,
    /// From the first frame's sending until the last must have arrived.
    pub time: Range<Nanos>,
    /// How many copies should arrive, at all listeners together.
    pub wanted: usize,
    periods: i64,
}

/// One stream, with the verdict of each of its listeners.
pub type Outcome<'a> = Vec<(NodeId, Verdict<'a>)>;

impl<'a> Streams<'a> {
    pub fn new(config: &'a Config, plan: &'a Plan, start: Nanos) -> Result<Self, Error> {
        let scale = config.tas.time_scale;
        let admitted = || plan.tas.carried().map(|index| &config.tas.streams[index]);
        let longest_period =
            admitted().map(|stream| stream.traffic.period.rounded_down()).max().unwrap_or(LONGEST_RUN);
        let periods = (LONGEST_RUN.0 / longest_period.0).clamp(1, MOST_PERIODS);

        let frames = departures(config, plan, start, periods)?;
        let listeners: BTreeSet<NodeId> =
            admitted().flat_map(|stream| stream.listeners.iter().copied()).collect();
        let judge = |host| (host, Judge::new(config, plan, Point::Listener(host), |_| true));
        let last_sent = frames.iter().map(|&(time, ..)| time).max().unwrap_or(start);
        let longest_latency = admitted().map(|stream| scale.stretch(stream.max_latency)).max();
        let copies_a_period = admitted()
            .map(|stream| stream.traffic.frames * stream.delivered_copies() * stream.listeners.len());
        Ok(Self {
            config,
            judges: listeners.into_iter().map(judge).collect(),
            frames,
            time: start..last_sent + longest_latency.unwrap_or_default(),
            wanted: copies_a_period.sum::<usize>() * periods as usize,
            periods,
        })
    }

    /// Returns whether the frame is one that the host listens to.
    pub fn observe(&mut self, host: NodeId, frame: &[u8], time: Nanos) -> bool {
        self.judges.get_mut(&host).is_some_and(|judge| judge.observe(frame, frame.len(), time))
    }

    /// In the order of the config.
    pub fn outcomes(self) -> Vec<Outcome<'a>> {
        let mut by_name: BTreeMap<&str, Outcome> = BTreeMap::new();
        let time_of_sending = |stream: &Stream| {
            let period = self.config.tas.time_scale.stretch(stream.traffic.period.rounded_down());
            self.time.start..self.time.end.min(self.time.start + period * self.periods)
        };
        for (host, judge) in self.judges {
            for verdict in judge.verdicts_of_trial(self.time.clone(), time_of_sending) {
                by_name.entry(&verdict.stream.name).or_default().push((host, verdict));
            }
        }
        self.config.tas.streams.iter().filter_map(|stream| by_name.remove(&*stream.name)).collect()
    }
}

/// The talkers' frames as they leave their ports, which have the gates and shapers that the plan expects.
fn departures(
    config: &Config,
    plan: &Plan,
    start: Nanos,
    periods: i64,
) -> Result<Vec<(Nanos, LinkId, Vec<u8>)>, Error> {
    let mut frames = Vec::new();
    run(config, plan, start, periods, &mut |crossing| {
        frames.extend(
            crossing.is_first_link.then(|| (crossing.departed, crossing.link, crossing.frame.to_vec())),
        );
        Ok(())
    })?;
    Ok(frames)
}

/// Sends so many periods of each stream through a network in virtual time.
fn run(config: &Config, plan: &Plan, start: Nanos, periods: i64, tap: Tap) -> Result<Network, Error> {
    let mut config = config.clone();
    config.tas.time_scale.is_auto = false;
    let mut options = Options::default();
    options.start = start;
    let mut network = Network::new(&config, plan, &options)?;
    let mut by_period: BTreeMap<Nanos, Vec<&str>> = BTreeMap::new();
    for stream in plan.tas.carried().map(|index| &config.tas.streams[index]) {
        by_period.entry(stream.traffic.period.rounded_down()).or_default().push(&stream.name);
    }
    for (period, names) in by_period {
        network.talk(&names, start..start + config.tas.time_scale.stretch(period) * periods)?;
    }
    network.run_tapped(None, tap)?;
    Ok(network)
}

/// Runs the trial through built-in switches in virtual time. Returns a sentence for each thing that goes wrong.
pub fn faults_of_delivery(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let mut streams = Streams::new(config, plan, Nanos::HOUR).expect("the start is in range");
    let mut wanted = 0;
    let mut arrivals = 0;
    let periods = streams.periods;
    let timed = run(config, plan, Nanos::HOUR, periods, &mut |crossing| {
        if let Some(host) = crossing.host {
            arrivals += 1;
            wanted += usize::from(streams.observe(host, crossing.frame, crossing.departed));
        }
        Ok(())
    });
    let drops = timed.expect("it has run once already").drops();
    let losses = drops.iter().filter(|&(reason, _)| reason != DropReason::Duplicate);
    let mut faults =
        Vec::from_iter(losses.map(|(reason, frames)| format!("{frames} dropped as {}", reason.name())));
    if wanted != streams.wanted || wanted != arrivals {
        faults.push(format!(
            "{wanted} of {} frames arrived, and {} went astray",
            streams.wanted,
            arrivals - wanted
        ));
    }
    for (host, verdict) in streams.outcomes().into_iter().flatten().filter(|(_, verdict)| !verdict.is_kept())
    {
        faults.push(format!("{} at {}: {}", verdict.stream.name, network.name(host), verdict.summary()));
    }
    faults
}
