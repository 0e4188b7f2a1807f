//! A trial of a plan's streams: each talker sends as `talk` does, and each listener judges as `listen` does.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use treegate_analysis::conformance::{Extent, Judge, Point, Talker, Verdict};
use treegate_device::tables::Compiler;
use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_plan::Plan;
use treegate_switch::bridge::virtual_time::Bridges;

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
}

/// One stream, with the verdict of each of its listeners.
pub type Outcome<'a> = Vec<(NodeId, Verdict<'a>)>;

impl<'a> Streams<'a> {
    pub fn new(config: &'a Config, plan: &'a Plan, start: Nanos) -> Self {
        let scale = config.tas.time_scale;
        let admitted = || plan.tas.carried().map(|index| &config.tas.streams[index]);
        let longest_period = admitted().map(|stream| stream.period).max().unwrap_or(LONGEST_RUN);
        let periods = (LONGEST_RUN.0 / longest_period.0).clamp(1, MOST_PERIODS);

        let compiler = Compiler::new(config, plan);
        let mut frames = Vec::new();
        for host in admitted().map(|stream| stream.talker).collect::<BTreeSet<NodeId>>() {
            let talker = Talker::new(config, plan, host, |_| true, start, Extent::Periods(periods as u32));
            frames.extend(departures(&compiler, host, talker));
        }
        let listeners: BTreeSet<NodeId> =
            admitted().flat_map(|stream| stream.listeners.iter().copied()).collect();
        let judge = |host| (host, Judge::new(config, plan, Point::Listener(host), |_| true));
        let last_sent = frames.iter().map(|&(time, ..)| time).max().unwrap_or(start);
        let longest_latency = admitted().map(|stream| scale.stretch(stream.max_latency)).max();
        let copies_a_period = admitted().map(|stream| stream.frames * stream.copies * stream.listeners.len());
        Self {
            config,
            judges: listeners.into_iter().map(judge).collect(),
            frames,
            time: start..last_sent + longest_latency.unwrap_or_default(),
            wanted: copies_a_period.sum::<usize>() * periods as usize,
        }
    }

    /// Returns whether the frame is one that the host listens to.
    pub fn observe(&mut self, host: NodeId, frame: &[u8], time: Nanos) -> bool {
        self.judges.get_mut(&host).is_some_and(|judge| judge.observe(frame, frame.len(), time))
    }

    /// In the order of the config.
    pub fn outcomes(self) -> Vec<Outcome<'a>> {
        let mut by_name: BTreeMap<&str, Outcome> = BTreeMap::new();
        for (host, judge) in self.judges {
            for verdict in judge.verdicts(self.time.clone()) {
                by_name.entry(&verdict.stream.name).or_default().push((host, verdict));
            }
        }
        self.config.tas.streams.iter().filter_map(|stream| by_name.remove(&*stream.name)).collect()
    }
}

/// The talker's frames as they leave its ports, which have the gates and shapers that the plan expects.
fn departures(compiler: &Compiler, host: NodeId, mut talker: Talker) -> Vec<(Nanos, LinkId, Vec<u8>)> {
    let mut ports = Bridges::new(compiler, [host].into_iter());
    let mut frame = Vec::new();
    while let Some(transmission) = talker.pop() {
        talker.write_frame(transmission, transmission.time, &mut frame);
        ports.send(transmission.time, transmission.link, talker.priority(transmission), &frame);
    }
    let (departures, _) = ports.finish();
    departures.into_iter().map(|departure| (departure.time, departure.link, departure.frame)).collect()
}

/// Runs the trial through built-in switches in virtual time. Returns a sentence for each thing that goes wrong.
pub fn faults_of_delivery(config: &Config, plan: &Plan) -> Vec<String> {
    let network = &config.network;
    let mut streams = Streams::new(config, plan, Nanos::HOUR);
    let mut switches = Bridges::new(&Compiler::new(config, plan), network.switches());
    for (time, link, frame) in std::mem::take(&mut streams.frames) {
        switches.put_on_link(time, link, frame);
    }
    let (arrivals, drops) = switches.finish();

    let mut faults =
        Vec::from_iter(drops.iter().map(|(reason, frames)| format!("{frames} dropped as {}", reason.name())));
    let mut wanted = 0;
    for arrival in &arrivals {
        wanted += usize::from(streams.observe(network.link(arrival.link).to, &arrival.frame, arrival.time));
    }
    if wanted != streams.wanted || wanted != arrivals.len() {
        faults.push(format!(
            "{wanted} of {} frames arrived, and {} went astray",
            streams.wanted,
            arrivals.len() - wanted
        ));
    }
    for (host, verdict) in streams.outcomes().into_iter().flatten().filter(|(_, verdict)| !verdict.is_kept())
    {
        faults.push(format!("{} at {}: {}", verdict.stream.name, network.name(host), verdict.summary()));
    }
    faults
}
