//! A plan's network in virtual time. Results go to Python as the JSON of `replay --timed`.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use treegate::network::Nanos;
use treegate::timed::{self, Capture, Event, Load, Options, Playback, Request};

use crate::errors::{Error, InputError, exception};
use crate::interrupt::Interruption;
use crate::plan::{Plan, Planned};
use crate::results;

/// The host, the frame, its time and its latency.
type Arrival<'a> = (&'a str, Vec<u8>, i64, i64);

/// Nanoseconds, or text such as `20ms`.
#[derive(FromPyObject)]
pub enum Time {
    Nanos(i64),
    Text(String),
}

impl Time {
    /// Any two of them can be added.
    fn nanos(&self) -> PyResult<Nanos> {
        let time = match self {
            Self::Nanos(nanos) => Nanos(*nanos),
            Self::Text(text) => parse(text)?,
        };
        let is_in_range = (0..1 << 62).contains(&time.0);
        is_in_range
            .then_some(time)
            .ok_or_else(|| InputError::new_err("a time is from 0 to 2**62 nanoseconds"))
    }
}

fn parse<T: std::str::FromStr<Err: ToString>>(text: &str) -> PyResult<T> {
    text.parse().map_err(|cause: T::Err| InputError::new_err(cause.to_string()))
}

/// The keyword arguments of `Plan.network`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Conditions {
    start: Time,
    seed: u64,
    clock_error: Time,
    jitter: bool,
    failed: Vec<String>,
    live: bool,
    controller_delay: Time,
    worst: usize,
}

/// The keyword arguments of `play`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Playing {
    at: Option<Time>,
    sender: Option<String>,
    align: bool,
    loops: u32,
}

/// Hosts, links, switches and perhaps the controller.
#[pyclass(frozen, module = "treegate._native")]
pub struct Network {
    planned: Arc<Planned>,
    network: Mutex<timed::Network>,
    interruption: Interruption,
}

impl Network {
    /// Releases the interpreter's lock for `work`.
    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut timed::Network) -> Result<T, treegate::Error> + Send,
    ) -> PyResult<T> {
        py.detach(|| {
            let mut network = self.network.try_lock().map_err(|_| Error::new_err("the network is in use"))?;
            work(&mut network).map_err(|error| self.interruption.take().unwrap_or_else(|| exception(error)))
        })
    }

    fn time_or_now(&self, py: Python, at: Option<Time>) -> PyResult<Nanos> {
        at.map_or_else(|| self.now(py).map(Nanos), |at| at.nanos())
    }

    fn span(&self, py: Python, at: Option<Time>, duration: Time) -> PyResult<Range<Nanos>> {
        let start = self.time_or_now(py, at)?;
        Ok(start..start + duration.nanos()?)
    }
}

#[pymethods]
impl Network {
    #[new]
    fn new(py: Python, plan: &Plan, conditions: Conditions) -> PyResult<Self> {
        let planned = plan.0.clone();
        let mut options = Options::default();
        options.start = conditions.start.nanos()?;
        options.seed = conditions.seed;
        options.clock_error = conditions.clock_error.nanos()?;
        options.has_jitter = conditions.jitter;
        options.failed = planned.links(&conditions.failed)?;
        options.is_live = conditions.live;
        options.controller_delay = conditions.controller_delay.nanos()?;
        options.most_journeys = conditions.worst;
        let mut network =
            py.detach(|| timed::Network::new(&planned.config, &planned.plan, &options)).map_err(exception)?;
        let interruption = Interruption::default();
        network.interrupt_when(interruption.watcher());
        Ok(Self { planned, network: Mutex::new(network), interruption })
    }

    fn now(&self, py: Python) -> PyResult<i64> {
        self.with(py, |network| Ok(network.now().0))
    }

    fn send(&self, py: Python, port: &str, frame: &[u8], at: Option<Time>) -> PyResult<u64> {
        let time = self.time_or_now(py, at)?;
        self.with(py, |network| network.send(time, self.planned.config.link_from(port)?, frame))
    }

    fn play(&self, py: Python, path: PathBuf, playing: Playing) -> PyResult<()> {
        let Planned { config, plan } = &*self.planned;
        let mut playback = Playback::default();
        playback.start = Some(self.time_or_now(py, playing.at)?);
        playback.link = playing.sender.map(|host| config.link_from(&host)).transpose().map_err(exception)?;
        playback.is_aligned = playing.align;
        playback.loops = playing.loops;
        self.with(py, |network| network.play(Capture::open(path, config, plan, &playback)?))
    }

    fn talk(&self, py: Python, streams: Vec<String>, at: Option<Time>, duration: Time) -> PyResult<()> {
        let times = self.span(py, at, duration)?;
        self.with(py, |network| network.talk(&Vec::from_iter(streams.iter().map(String::as_str)), times))
    }

    /// `flow` has the sender, the destination, the rate and perhaps the size.
    fn load(
        &self,
        py: Python,
        flow: (String, String, String, Option<String>),
        at: Option<Time>,
        duration: Time,
    ) -> PyResult<()> {
        let (from, to, rate, size) = flow;
        let size = size.as_deref().map(parse).transpose()?;
        let load = Load::new(&self.planned.config, &from, &to, parse(&rate)?, size).map_err(exception)?;
        let times = self.span(py, at, duration)?;
        self.with(py, |network| network.load(&load, times))
    }

    fn event(&self, py: Python, text: &str, at: Option<Time>) -> PyResult<()> {
        let time = self.time_or_now(py, at)?;
        self.with(py, |network| {
            Event::parse(text, &self.planned.config)?
                .into_iter()
                .try_for_each(|event| network.schedule(time, event))
        })
    }

    fn post(&self, py: Python, route: &str, body: &str) -> PyResult<String> {
        self.with(py, |network| Ok(network.request(Request::post(route, body)?)?.to_string()))
    }

    fn delete(&self, py: Python, route: &str, name: &str) -> PyResult<()> {
        self.with(py, |network| network.request(Request::delete(route, name)?).map(drop))
    }

    /// Without a time, until nothing is left to do.
    fn run(&self, py: Python, until: Option<Time>) -> PyResult<()> {
        match until.map(|time| time.nanos()).transpose()? {
            Some(time) => self.with(py, |network| network.run_until(time)),
            None => self.with(py, timed::Network::run),
        }
    }

    fn take_arrivals(&self, py: Python) -> PyResult<Vec<Arrival<'_>>> {
        let arrivals = self.with(py, |network| Ok(network.take_arrivals()))?.into_iter();
        let names = self.planned.config.network();
        Ok(arrivals
            .map(|arrival| (names.name(arrival.host), arrival.frame, arrival.time.0, arrival.latency.0))
            .collect())
    }

    fn check_host(&self, host: &str) -> PyResult<()> {
        self.planned.config.host(host).map(drop).map_err(exception)
    }

    fn flows(&self, py: Python) -> PyResult<Vec<String>> {
        let names = self.planned.config.network();
        self.with(py, |network| Ok(network.flows().map(|flow| flow.to_json(names).to_string()).collect()))
    }

    fn drops(&self, py: Python) -> PyResult<std::collections::BTreeMap<&'static str, u64>> {
        self.with(py, |network| Ok(results::drops(&network.drops())))
    }

    fn repaired(&self, py: Python) -> PyResult<u64> {
        self.with(py, |network| Ok(network.repaired()))
    }

    /// Returns each entry's time, kind and message.
    fn log(&self, py: Python) -> PyResult<Vec<(i64, String, String)>> {
        self.with(py, |network| {
            Ok(network.log().map(|entry| (entry.time.0, entry.kind.clone(), entry.message.clone())).collect())
        })
    }

    fn trace(&self, py: Python, flow: &str, frame: Option<u64>) -> PyResult<()> {
        self.with(py, |network| match frame {
            Some(number) => network.trace_frame(flow, number),
            None => network.trace(flow),
        })
    }

    /// Returns each as JSON and as a table.
    fn journeys(&self, py: Python) -> PyResult<Vec<(String, String)>> {
        self.with(py, |network| {
            Ok(network
                .journeys()
                .map(|journey| (journey.to_json(Nanos::ZERO).to_string(), journey.to_string()))
                .collect())
        })
    }

    fn warnings(&self, py: Python) -> PyResult<Vec<String>> {
        self.with(py, |network| Ok(network.warnings().to_vec()))
    }
}
