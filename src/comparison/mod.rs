//! Runs a scheduler on an instance, verifies what it gives, and takes the measures of "Performance
//! Comparison of Offline Scheduling Algorithms for the Time-Aware Shaper".

mod summary;

use std::fmt;
use std::str::FromStr;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use serde::{Deserialize, Serialize};
pub use summary::{MEASURES, Row, summarize};
use treegate_model::Config;
use treegate_optimizers::effort::{Effort, Monitor};
use treegate_optimizers::tas;
use treegate_optimizers::tas::{Algorithm, Objective, Split};

/// An algorithm, and for the search perhaps an objective in the place of the config's.
#[derive(Clone, Copy, PartialEq)]
pub struct Contender {
    pub algorithm: Algorithm,
    objective: Option<Objective>,
}

fn name(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

fn choice<T: ValueEnum>(text: &str) -> Result<T, String> {
    let names = || Vec::from_iter(T::value_variants().iter().map(name)).join(", ");
    T::from_str(text.trim(), true).map_err(|_| format!("`{text}` is none of {}", names()))
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let Some((algorithm, objective)) = text.split_once(':') else {
            return Ok(Self { algorithm: choice(text)?, objective: None });
        };
        match choice(algorithm)? {
            Algorithm::Search => {
                Ok(Self { algorithm: Algorithm::Search, objective: Some(choice(objective)?) })
            }
            _ => Err("only `search` has a choice of objectives".to_owned()),
        }
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&name(&self.algorithm))?;
        self.objective.map_or(Ok(()), |objective| write!(f, ":{}", name(&objective)))
    }
}

/// What one scheduler has made of one instance.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Outcome {
    pub streams: usize,
    pub admitted: usize,
    /// Until it had a schedule for all streams, and until it ended.
    pub first_ms: Option<f64>,
    pub final_ms: Option<f64>,
    /// Means of the ports between switches. A network of one switch has those of its gated ports.
    pub gcl_entries: Option<f64>,
    pub other_traffic: Option<f64>,
    /// The mean of all frames' latencies, each against that on the fastest path of an empty network.
    pub relative_latency: Option<f64>,
    /// Why the scheduler would not take the instance.
    pub refusal: Option<String>,
    /// The first thing that `verify` has found wrong. Such a schedule counts as none.
    pub fault: Option<String>,
}

impl Outcome {
    pub fn is_solved(&self) -> bool {
        self.admitted == self.streams
    }
}

pub fn run(config: &Config, contender: Contender, seed: u64, time_limit: Duration) -> Outcome {
    // A network remembers its shortest paths, so each run gets its own.
    let network = config.network.clone();
    let mut problem = config.tas.clone();
    problem.objective = contender.objective.unwrap_or(problem.objective);
    let nothing = Outcome { streams: problem.streams.len(), ..Outcome::default() };
    if let Err(refusal) = contender.algorithm.check_size(&network.clone(), &problem) {
        return Outcome { refusal: Some(refusal), ..nothing };
    }

    let monitor = Monitor::default();
    let start = Instant::now();
    let solution = tas::solve_tersely(
        &network,
        &problem,
        &tas::Earlier::default(),
        contender.algorithm,
        Effort::new(seed, Some(time_limit), &monitor),
    );
    let end = Instant::now();
    if let Some(fault) =
        treegate_plan::tas_faults(&network, &problem, &solution).first().map(ToString::to_string)
    {
        return Outcome { fault: Some(fault), ..nothing };
    }
    let millis = |time: Instant| 1000.0 * (time - start).as_secs_f64();
    let ports = Split::of_ports(&network, &problem, &solution);
    let split =
        Split::mean(&network, &ports).or_else(|| Split::mean_of(&Vec::from_iter(ports.into_values())));
    Outcome {
        admitted: solution.admitted(),
        first_ms: solution.rejected.is_empty().then(|| millis(monitor.first_found().unwrap_or(end))),
        final_ms: Some(millis(end)),
        gcl_entries: split.map(|split| split.gcl_entries),
        other_traffic: split.map(|split| 100.0 * split.other_traffic),
        relative_latency: tas::relative_latency(&network, &problem, &solution),
        ..nothing
    }
}
