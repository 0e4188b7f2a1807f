//! Runs a schedule on the model of `simulation`.

use std::sync::Arc;
use treegate_analysis::simulation;
use treegate_analysis::simulation::{Conditions, Report};
use treegate_model::network::Nanos;
use treegate_model::tas::StreamId;
use treegate_model::{Config, Error};
use treegate_optimizers::effort::Monitor;
use treegate_plan::Plan;

use crate::testing::Latency;

/// In transmissions, of which one core simulates about a million a second.
const MOST_WORK: f64 = 1e9;
/// What the default number of runs keeps to.
const USUAL_WORK: f64 = 5e6;
const USUAL_RUNS: f64 = 100.0;
/// The same for the search for a worst case.
const SEARCH_WORK: f64 = 2e7;
const SEARCH_RUNS: f64 = 20_000.0;

/// The conditions of a simulation. The defaults are those of the command.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulationOptions {
    /// The same seed gives the same result.
    pub seed: u64,
    /// How often all clocks are drawn anew. By default 100 times, or fewer for a large schedule.
    pub runs: Option<u64>,
    /// The cycles of each run, from 1 to 100,000.
    pub cycles: u32,
    /// The largest difference between two clocks. By default the config's.
    pub clock_error: Option<Nanos>,
    /// Without it, processing always takes its shortest time.
    pub has_jitter: bool,
    /// The chance that a link loses a frame, from 0 to 1.
    pub loss: f64,
    /// What best-effort traffic offers each port with gates or shapers, as a share of its rate.
    pub load: f64,
    /// The same for talkers' ports that have no gates.
    pub talker_load: f64,
    /// Search for the phases that delay the stream with this name most, and report only the worst run. By default it has
    /// up to 20,000 `runs`. With any `load`, single frames of other traffic get in the way, and no frame is lost.
    pub worst: Option<String>,
    #[doc(hidden)]
    pub monitor: Arc<Monitor>,
}

impl Default for SimulationOptions {
    fn default() -> Self {
        Self {
            seed: 0,
            runs: None,
            cycles: 2,
            clock_error: None,
            has_jitter: true,
            loss: 0.0,
            load: 0.5,
            talker_load: 0.0,
            worst: None,
            monitor: Arc::default(),
        }
    }
}

/// What a simulation has seen.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Simulation {
    /// How often the clocks were drawn.
    pub runs: u64,
    /// The streams that the plan carries, in the order of the config.
    pub streams: Vec<SimulatedStream>,
    /// The best-effort frames that came to a port.
    pub best_effort_offered: u64,
    /// Those of them that were sent by the end of their run.
    pub best_effort_sent: u64,
}

/// What became of one stream's frames. A frame counts once for each listener.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SimulatedStream {
    /// As in the config.
    pub name: String,
    /// All that were sent.
    pub frames: u64,
    /// Those that arrived.
    pub delivered: u64,
    /// Those of which links lost every copy, by chance or because they are down.
    pub lost: u64,
    /// Those that were late, had too much jitter, stuck at a gate, or were dropped by a queue.
    pub missed: u64,
    /// `None` if no frame arrived.
    pub latency: Option<Latency>,
}

impl Simulation {
    fn new(config: &Config, plan: &Plan, runs: u64, report: &Report) -> Self {
        let mut streams = Vec::new();
        for (index, tally) in report.streams.iter_enumerated().filter(|&(index, _)| plan.tas.carries(index)) {
            let latency = tally.latency.zip(tally.mean_latency());
            streams.push(SimulatedStream {
                name: config.tas.streams[index].name.clone(),
                frames: tally.frames,
                delivered: tally.delivered,
                lost: tally.lost,
                missed: tally.missed,
                latency: latency.map(|((min, max), mean)| Latency { min, mean, max }),
            });
        }
        let (best_effort_offered, best_effort_sent) = report.other_traffic;
        Self { runs, streams, best_effort_offered, best_effort_sent }
    }

    /// How many frames of all streams have missed a bound.
    pub fn missed(&self) -> u64 {
        self.streams.iter().map(|stream| stream.missed).sum()
    }
}

/// Runs the schedule under jitter, clock error, loss and best-effort traffic.
pub fn simulate(config: &Config, plan: &Plan, options: &SimulationOptions) -> Result<Simulation, Error> {
    if let Some(fault) = plan.verify_form(config).first() {
        return Err(Error::Argument(format!("the plan does not fit the config: {fault}")));
    }
    let conditions = conditions(config, plan, options)?;
    let Some(name) = &options.worst else { return Ok(run(config, plan, &conditions, &options.monitor)) };
    let report =
        simulation::worst_run(config, plan, &conditions, victim(config, plan, name)?, &options.monitor);
    Ok(Simulation::new(config, plan, conditions.runs, &report))
}

fn victim(config: &Config, plan: &Plan, name: &str) -> Result<StreamId, Error> {
    let index = plan.tas.carried().find(|&index| config.tas.streams[index].name == name);
    let index = index.ok_or_else(|| Error::Argument(format!("the plan carries no stream named `{name}`")))?;
    if !simulation::has_any_phase(config, plan, index) {
        return Err(Error::Argument(format!(
            "{name} is sent at its scheduled times, so no phases delay it; simulate it as usual"
        )));
    }
    Ok(index)
}

/// Fills in the defaults, and refuses what would take too long.
pub(crate) fn conditions(
    config: &Config,
    plan: &Plan,
    options: &SimulationOptions,
) -> Result<Conditions, Error> {
    check_ranges(options).map_err(|message| Error::Argument(message.to_owned()))?;
    let mut conditions = Conditions {
        seed: options.seed,
        runs: 1,
        cycles: options.cycles.into(),
        clock_error: options.clock_error.unwrap_or(config.tas.clock_error),
        has_jitter: options.has_jitter,
        loss: options.loss,
        load: options.load,
        talker_load: options.talker_load,
    };
    let (work, usual_work, usual_runs) = match options.worst {
        None => (simulation::work(config, plan, &conditions), USUAL_WORK, USUAL_RUNS),
        Some(_) => (
            simulation::work(config, plan, &Conditions { load: 0.0, talker_load: 0.0, ..conditions }),
            SEARCH_WORK,
            SEARCH_RUNS,
        ),
    };
    conditions.runs = options.runs.unwrap_or((usual_work / work).clamp(2.0, usual_runs) as u64);
    let total = work * conditions.runs as f64;
    if total > MOST_WORK {
        return Err(Error::Argument(format!(
            "this takes {total:.0e} transmissions, and the limit is {MOST_WORK:.0e}; lower --load, --cycles or --runs"
        )));
    }
    Ok(conditions)
}

fn check_ranges(options: &SimulationOptions) -> Result<(), &'static str> {
    let shares = [options.loss, options.load, options.talker_load];
    if !shares.iter().all(|share| (0.0..=1.0).contains(share)) {
        Err("a loss or a load is a share from 0 to 1")
    } else if options.runs.is_some_and(|runs| !(1..=1_000_000).contains(&runs)) {
        Err("a simulation has 1 to 1,000,000 runs")
    } else if !(1..=100_000).contains(&options.cycles) {
        Err("a run has 1 to 100,000 cycles")
    } else if options.clock_error.is_some_and(|error| !(Nanos::ZERO..=Nanos::HOUR).contains(&error)) {
        Err("a clock error is from 0 to an hour")
    } else {
        Ok(())
    }
}

pub(crate) fn run(config: &Config, plan: &Plan, conditions: &Conditions, monitor: &Monitor) -> Simulation {
    Simulation::new(config, plan, conditions.runs, &simulation::simulate(config, plan, conditions, monitor))
}
