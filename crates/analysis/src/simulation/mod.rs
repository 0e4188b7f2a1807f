//! A discrete-event model of IEEE 802.1Q's gates and shapers. It knows a plan's offsets, trees, gate control
//! lists and idle slopes, and nothing of how they came about.

mod gates;
mod port;
mod run;
mod script;
mod worst;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use run::Run;
use treegate_model::Config;
use treegate_model::network::{Bytes, Link, LinkId, Nanos};
use treegate_model::tas::{ByStream, StreamId};
use treegate_optimizers::effort::Monitor;
use treegate_plan::Plan;
pub use worst::worst_run;

/// The sizes of other traffic's frames are spread evenly from the smallest to the largest that a link takes.
fn other_sizes(link: &Link) -> RangeInclusive<u32> {
    Bytes::SMALLEST_FRAME.0..=link.largest_frame().0
}

/// What differs from an ideal network, and for how long the simulation runs.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    pub seed: u64,
    /// Each run draws the clocks anew.
    pub runs: u64,
    pub cycles: i64,
    pub clock_error: Nanos,
    /// Without it, processing always takes its shortest time.
    pub has_jitter: bool,
    /// The chance that a link loses a frame.
    pub loss: f64,
    /// What other traffic offers each port with gates or shaped streams, as a share of its rate.
    pub load: f64,
    /// The same for the talkers' ports that have neither.
    pub talker_load: f64,
}

/// What became of one stream's frames. A frame counts once for each listener.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub frames: u64,
    pub delivered: u64,
    /// A link lost every copy.
    pub lost: u64,
    /// Late, with too much jitter, stuck at a gate, or dropped by a queue that is fuller than proved.
    pub missed: u64,
    /// The least and the greatest.
    pub latency: Option<(Nanos, Nanos)>,
    latency_sum: i128,
}

impl Tally {
    pub fn mean_latency(&self) -> Option<Nanos> {
        Some(Nanos(self.latency_sum.checked_div(self.delivered.into())? as i64))
    }

    fn add(&mut self, other: Self) {
        self.frames += other.frames;
        self.delivered += other.delivered;
        self.lost += other.lost;
        self.missed += other.missed;
        self.latency_sum += other.latency_sum;
        let both = self.latency.into_iter().chain(other.latency);
        self.latency = both.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    }
}

/// The sum of all runs.
#[derive(Debug, Default)]
pub struct Report {
    pub streams: ByStream<Tally>,
    /// Other traffic's frames: how many came, and how many were sent by the end of their run.
    pub other_traffic: (u64, u64),
}

/// How long talkers send in one run. For shaped streams, the longest period stands for a cycle.
fn duration(config: &Config, plan: &Plan, conditions: &Conditions) -> Nanos {
    let periods = plan.tas.carried().map(|index| config.tas.streams[index].traffic.period.whole);
    periods.fold(plan.tas.cycle, Nanos::max) * conditions.cycles
}

/// Whether its talker may begin at any time.
pub fn has_any_phase(config: &Config, plan: &Plan, stream: StreamId) -> bool {
    plan.tas.shaped.contains_key(&stream) || !config.tas.streams[stream].is_synchronized()
}

/// The ports that other traffic comes to, each with the mean time between its frames.
fn other_traffic(config: &Config, plan: &Plan, conditions: &Conditions) -> BTreeMap<LinkId, f64> {
    let mut loads = BTreeMap::new();
    if conditions.talker_load > 0.0 {
        loads.extend(ungated_talkers(config, plan).map(|link| (link, conditions.talker_load)));
    }
    let shaped = plan.tas.queues.keys().map(|&(link, _)| link);
    loads.extend(plan.tas.ports.keys().copied().chain(shaped).map(|link| (link, conditions.load)));
    let intervals = loads.into_iter().map(|(id, load)| {
        let link = config.network.link(id);
        let sizes = other_sizes(link);
        let mean_size = Bytes(sizes.start().midpoint(*sizes.end()));
        (id, link.rate.transmission(mean_size).0 as f64 / load)
    });
    intervals.collect()
}

/// The ports that carry scheduled streams and have no gates, some more than once.
pub fn ungated_talkers<'a>(config: &'a Config, plan: &'a Plan) -> impl Iterator<Item = LinkId> {
    let punctual = plan.tas.trees(&config.tas).filter(|tree| tree.send_offsets().is_some());
    let links = punctual.flat_map(|tree| tree.links);
    links.copied().filter(|link| !plan.tas.ports.contains_key(link))
}

/// About how many frames one run moves from port to port.
pub fn work(config: &Config, plan: &Plan, conditions: &Conditions) -> f64 {
    let time = duration(config, plan, conditions).0 as f64;
    let trees = plan.tas.trees(&config.tas);
    let streams =
        trees.map(|tree| time / tree.stream.period.0 as f64 * (tree.stream.frames * tree.links.len()) as f64);
    streams.chain(other_traffic(config, plan, conditions).into_values().map(|interval| time / interval)).sum()
}

pub fn simulate(config: &Config, plan: &Plan, conditions: &Conditions, monitor: &Monitor) -> Report {
    let done = std::sync::atomic::AtomicU64::new(0);
    let reports = (0..conditions.runs).into_par_iter().filter(|_| !monitor.is_stopped()).map(|number| {
        let mut rng = ChaCha8Rng::seed_from_u64(conditions.seed);
        rng.set_stream(number);
        // Every other run puts each clock and each delay at one of its extremes.
        let report = Run::new(config, plan, conditions, rng, number % 2 == 0).finish(monitor);
        let done = done.fetch_add(1, std::sync::atomic::Ordering::Relaxed) + 1;
        monitor.report(done as f64 / conditions.runs as f64, "simulating".to_owned());
        report
    });
    let sum = reports.reduce_with(|mut sum, report| {
        for (sum, tally) in sum.streams.iter_mut().zip(report.streams) {
            sum.add(tally);
        }
        sum.other_traffic =
            (sum.other_traffic.0 + report.other_traffic.0, sum.other_traffic.1 + report.other_traffic.1);
        sum
    });
    sum.unwrap_or_default()
}
