//! A config with its plan. Whatever may take long releases the interpreter's lock, and stops for Ctrl-C.

use crate::interrupt::stoppable;
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use treegate::plan::Repair;

use pyo3::prelude::*;
use treegate::network::{LinkId, Nanos};
use treegate::testing::{self, CheckOptions, ReplayOptions, SimulationOptions};
use treegate::{Compiler, Config, PlanOptions};

use crate::errors::{InputError, exception};
use crate::results::{Check, Entry, Fault, Replay, SimulatedStream, Stream};

/// A `str` is YAML, and any other path names a file.
#[derive(FromPyObject)]
pub enum ConfigSource {
    Text(String),
    File(PathBuf),
}

impl ConfigSource {
    fn read(&self) -> PyResult<Config> {
        match self {
            Self::Text(text) => Config::parse(text),
            Self::File(path) => Config::load(path),
        }
        .map_err(exception)
    }
}

/// What a plan shares with its fabrics and networks.
pub struct Planned {
    pub config: Config,
    pub plan: treegate::Plan,
}

impl Planned {
    /// The links that leave by these ports.
    pub fn links(&self, ports: &[String]) -> PyResult<Vec<LinkId>> {
        ports.iter().map(|port| self.config.link_from(port).map_err(exception)).collect()
    }
}

/// A config and its plan.
#[pyclass(frozen, module = "treegate._native")]
pub struct Plan(pub Arc<Planned>);

/// The keyword arguments of `simulate`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Conditions {
    seed: u64,
    runs: Option<u64>,
    cycles: u32,
    clock_error_ns: Option<i64>,
    jitter: bool,
    loss: f64,
    load: f64,
    talker_load: f64,
    worst: Option<String>,
}

/// A capture's file, and how many seconds its timestamps are ahead of UTC.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Capture {
    path: PathBuf,
    utc_offset: i64,
}

impl Capture {
    fn utc_offset(&self) -> PyResult<u16> {
        u16::try_from(self.utc_offset)
            .map_err(|_| InputError::new_err("`utc_offset` is in seconds, from 0 to 65535; TAI's is 37"))
    }
}

#[pymethods]
impl Plan {
    #[staticmethod]
    fn make(py: Python, config: ConfigSource, seed: u64, time_limit: Option<f64>) -> PyResult<Self> {
        let mut options = PlanOptions::default();
        options.seed = seed;
        if let Some(seconds) = time_limit {
            if !(0.0..=3600.0).contains(&seconds) {
                return Err(InputError::new_err("`time_limit` is in seconds, from 0 to an hour"));
            }
            options.time_limit = Some(Duration::from_secs_f64(seconds));
        }
        let config = py.detach(|| config.read())?;
        let plan =
            stoppable(py, || options.monitor.stop(), || treegate::Plan::with_options(&config, &options))?;
        Ok(Self(Arc::new(Planned { config, plan })))
    }

    /// The plan may have faults.
    #[staticmethod]
    fn load(py: Python, config: ConfigSource, path: PathBuf) -> PyResult<Self> {
        py.detach(|| {
            let config = config.read()?;
            let plan = treegate::Plan::load(path, &config).map_err(exception)?;
            Ok(Self(Arc::new(Planned { config, plan })))
        })
    }

    fn to_json(&self, py: Python) -> String {
        py.detach(|| self.0.plan.to_json(&self.0.config))
    }

    fn rejected(&self) -> BTreeMap<&str, &str> {
        self.0.plan.rejected().map(|rejection| (&*rejection.name, &*rejection.reason)).collect()
    }

    fn warnings(&self, py: Python) -> Vec<String> {
        py.detach(|| self.0.plan.warnings(&self.0.config))
    }

    fn faults(&self, py: Python) -> Vec<Fault> {
        let Planned { config, plan } = &*self.0;
        py.detach(|| {
            plan.faults(config).into_iter().map(|fault| Fault::new(config.network(), fault)).collect()
        })
    }

    fn bfr_ids(&self) -> BTreeMap<&str, u16> {
        let Planned { config, plan } = &*self.0;
        plan.bfr_ids(config).into_iter().map(|(switch, id)| (config.network().name(switch), id.0)).collect()
    }

    fn seet_headers(&self, group: &str) -> Option<Vec<Vec<u8>>> {
        self.0.plan.seet_headers(&self.0.config, group).map(<[_]>::to_vec)
    }

    fn cycle_ns(&self) -> i64 {
        self.0.plan.cycle().0
    }

    fn streams(&self, py: Python) -> Vec<Stream> {
        let Planned { config, plan } = &*self.0;
        py.detach(|| {
            plan.streams(config).into_iter().map(|stream| Stream::new(config.network(), stream)).collect()
        })
    }

    fn gate_control_list(&self, port: &str) -> PyResult<Vec<(u8, i64)>> {
        let link = self.0.config.link_from(port).map_err(exception)?;
        Ok(self.0.plan.gate_control_list(link).iter().map(|entry| (entry.gates, entry.duration.0)).collect())
    }

    fn entries(&self, py: Python, switch: &str) -> PyResult<Vec<Entry>> {
        let Planned { config, plan } = &*self.0;
        let switch = config.switch(switch).map_err(exception)?;
        Ok(py.detach(|| Compiler::new(config, plan).tables(switch).entries().map(Entry::from).collect()))
    }

    /// Returns the new plan, and the streams that have moved, are lost, and have one copy left.
    fn repair(
        &self,
        py: Python,
        ports: Vec<String>,
        switches: Vec<String>,
    ) -> PyResult<(Self, [Vec<String>; 3])> {
        let Planned { config, plan } = &*self.0;
        let mut failed = self.0.links(&ports)?;
        for name in &switches {
            failed.extend(config.network().outgoing(config.switch(name).map_err(exception)?));
        }
        let Repair { config, plan, moved, lost, unprotected, .. } =
            py.detach(|| plan.repair(config, &failed));
        Ok((Self(Arc::new(Planned { config, plan })), [moved, lost, unprotected]))
    }

    /// Returns JSON.
    fn diff(&self, earlier: &Self) -> String {
        serde_json::json!(self.0.plan.diff(&self.0.config, &earlier.0.plan, &earlier.0.config)).to_string()
    }

    fn apply(&self, py: Python) -> PyResult<usize> {
        py.detach(|| testing::apply(&self.0.config, &self.0.plan)).map_err(exception)
    }

    /// Returns the runs, and the streams.
    fn simulate(&self, py: Python, conditions: Conditions) -> PyResult<(u64, Vec<SimulatedStream>)> {
        let mut options = SimulationOptions::default();
        options.seed = conditions.seed;
        options.runs = conditions.runs;
        options.cycles = conditions.cycles;
        options.clock_error = conditions.clock_error_ns.map(Nanos);
        options.has_jitter = conditions.jitter;
        options.loss = conditions.loss;
        options.load = conditions.load;
        options.talker_load = conditions.talker_load;
        options.worst = conditions.worst;
        let result = stoppable(
            py,
            || options.monitor.stop(),
            || testing::simulate(&self.0.config, &self.0.plan, &options),
        )?
        .map_err(exception)?;
        Ok((result.runs, result.streams.into_iter().map(SimulatedStream::from).collect()))
    }

    /// Returns the result, and the warnings.
    fn replay(
        &self,
        py: Python,
        capture: Capture,
        sender: Option<String>,
        output: Option<PathBuf>,
        links: bool,
        failed: Vec<String>,
    ) -> PyResult<(Replay, Vec<String>)> {
        let Planned { config, plan } = &*self.0;
        let mut options = ReplayOptions::default();
        options.from = sender;
        options.output = output;
        options.with_links = links;
        options.failed = self.0.links(&failed)?;
        options.utc_offset = capture.utc_offset()?;
        let replay = stoppable(
            py,
            || options.monitor.stop(),
            || testing::replay(config, plan, capture.path, &options),
        )?
        .map_err(exception)?;
        Ok((Replay::new(config.network(), &replay), replay.warnings))
    }

    fn check(&self, py: Python, capture: Capture, at: &str) -> PyResult<Check> {
        let Planned { config, plan } = &*self.0;
        let mut options = CheckOptions::default();
        options.utc_offset = capture.utc_offset()?;
        let check = stoppable(
            py,
            || options.monitor.stop(),
            || testing::check_with_options(config, plan, capture.path, at, &options),
        )?;
        check.map(Check::from).map_err(exception)
    }
}
