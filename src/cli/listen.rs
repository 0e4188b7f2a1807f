//! `treegate listen`

use std::collections::VecDeque;
use std::sync::mpsc;

use anyhow::Result;
use treegate_analysis::conformance::{Judge, Point};
use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_optimizers::tas::Tree;
use treegate_plan::Plan;
use treegate_system::clock::wall_time;
use treegate_system::interface::Receiver;

use super::following::{NewPlan, follow};
use super::input::{Planned, Streams};
use super::output::counted;
use super::station::{Station, Stop};
use super::verdicts::Format;
use super::{BadArgument, Exit, output, verdicts};
use crate::testing::Check;

/// How soon a signal is noticed.
const LONGEST_WAIT: Nanos = Nanos::millis(50);
/// A new schedule can take 2 s to come into force.
const LAG: Nanos = Nanos::seconds(3);
/// How long talkers get to follow a new plan.
const GRACE: Nanos = Nanos::millis(500);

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

/// Frames that have arrived, and have not been judged yet.
struct Listener<'a> {
    args: &'a Args,
    receivers: Vec<Receiver>,
    frames: VecDeque<(Nanos, Vec<u8>)>,
    new_plans: mpsc::Receiver<NewPlan>,
    /// How long a frame waits for news that its plan has been replaced.
    lag: Nanos,
    deadline: Nanos,
    stop: Stop,
}

pub fn run(args: Args) -> Result<Exit> {
    let (mut config, mut plan, new_plans) = follow(&args.input)?;
    let host = args.station.host(&config.network)?;
    let streams =
        Judge::new(&config, &plan, Point::Listener(host), args.streams.filter(&config)?).stream_count();
    if streams == 0 {
        Err(BadArgument(format!(
            "the plan has no {}stream to {}",
            args.streams.such(),
            config.network.name(host)
        )))?;
    }
    let receivers =
        args.station.interfaces.iter().map(|name| Receiver::open(name)).collect::<Result<_, _>>()?;
    let stop = Stop::on_signal()?;
    let mut start = wall_time();
    let deadline = args.duration.map_or(Nanos::NEVER, |duration| start + duration);
    let lag = if args.input.client()?.is_some() { LAG } else { Nanos::ZERO };
    let mut listener =
        Listener { args: &args, receivers, frames: VecDeque::new(), new_plans, lag, deadline, stop };
    tracing::info!("listening for {}{}", counted(streams, "stream"), output::stretch(&config));

    let (mut check, mut next) = listener.judge(&config, &plan, start)?;
    while let Some(new) = next {
        start = wall_time() + GRACE;
        let gap = Nanos::millis((start - new.since).0 / 1_000_000);
        check.warnings.push(format!("the controller has changed these streams' plan, so {gap} are not judged; each plan has its own verdicts"));
        tracing::info!("the controller has a new plan");
        (config, plan) = (new.config, new.plan);
        let later;
        (later, next) = listener.judge(&config, &plan, start)?;
        check.duration += later.duration;
        check.verdicts.extend(later.verdicts);
        check.warnings.extend(later.warnings);
    }
    let overruns: u64 = listener.receivers.iter_mut().map(Receiver::take_overruns).sum();
    if overruns > 0 {
        tracing::warn!(
            "{} came faster than they could be read, and may count as lost",
            counted(overruns, "frame")
        );
    }
    Ok(verdicts::deliver(&config, &plan, check, &args.format))
}

impl Listener<'_> {
    /// From `start` until the end, or until the plan that it returns changes what this host gets.
    fn judge(&mut self, config: &Config, plan: &Plan, start: Nanos) -> Result<(Check, Option<NewPlan>)> {
        let point = Point::Listener(self.args.station.host(&config.network)?);
        let mut judge = Judge::new(config, plan, point, |stream| self.args.streams.has(stream));
        let expected = self.expected(config, plan)?;
        let mut judged_until = start;
        loop {
            // Frames carry the kernel's time of arrival, so it does not matter how late they are read.
            let now = wall_time();
            let is_over = self.stop.is_set() || now >= self.deadline;
            for receiver in &mut self.receivers {
                receiver
                    .receive_until(now, |frame, arrival| self.frames.push_back((arrival, frame.to_vec())));
            }
            let new = self.new_plans.try_recv().ok();
            let new =
                new.filter(|new| self.expected(&new.config, &new.plan).ok().as_ref() != Some(&expected));
            let end = new.as_ref().map_or(if is_over { now } else { now - self.lag }, |new| new.since);
            judged_until = judged_until.max(end);
            self.frames.make_contiguous().sort_by_key(|&(arrival, _)| arrival);
            while let Some((arrival, frame)) =
                self.frames.pop_front_if(|(arrival, _)| *arrival <= judged_until)
            {
                if arrival >= start {
                    judge.observe(&frame, frame.len(), arrival);
                }
            }
            if is_over || new.is_some() {
                let judges = if judged_until > start { vec![(point, judge)] } else { Vec::new() };
                return Ok((Check::new(config, judges, start..judged_until), new.filter(|_| !is_over)));
            }
            Receiver::wait_for_any(&self.receivers, (self.deadline - now).min(LONGEST_WAIT));
        }
    }

    /// All that a verdict at this host depends on, by names.
    fn expected(&self, config: &Config, plan: &Plan) -> Result<Vec<String>> {
        let host = self.args.station.host(&config.network)?;
        let trees = plan
            .tas
            .trees(&config.tas)
            .filter(|tree| tree.stream.listeners.contains(&host) && self.args.streams.has(tree.stream));
        let describe = |tree: Tree| {
            let stream = tree.stream;
            let links = Vec::from_iter(tree.links.iter().map(|&link| config.network.describe(link)));
            let frames = (stream.destination(), tree.vlan, tree.priority, stream.describe_traffic());
            let limits =
                (stream.max_latency, stream.deadline, stream.max_jitter, config.tas.time_scale.factor);
            format!("{:?}", (&stream.name, links, tree.send_offsets(), frames, limits))
        };
        Ok(trees.map(describe).collect())
    }
}
