//! Arguments that several commands share.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use treegate_device::tables::Compiler;
use treegate_model::config::suggestion;
pub use treegate_model::lookup::find;
use treegate_model::network::{LinkId, Nanos, Network, Rejection};
use treegate_model::{Config, InputError};
use treegate_optimizers::effort::Monitor;
use treegate_optimizers::tas::{Algorithm, Stream};
use treegate_plan::{Plan, PlanOptions, Previous};

use super::client::Client;
use super::running::Running;
use super::{BadArgument, Exit, progress};

#[derive(Clone, clap::Args)]
pub struct Search {
    /// Without a time limit, the same config and seed give the same plan
    #[arg(long, default_value_t = 0, value_name = "N")]
    seed: u64,
    /// Let each optimizer search this long, as in 5s [default: a fixed number of steps]
    #[arg(long, value_name = "TIME")]
    time_limit: Option<Nanos>,
    /// How to schedule streams
    #[arg(long, value_enum, default_value_t)]
    algorithm: Algorithm,
    /// Keep this plan's BFR-ids and SEET ids, and leave its streams where they are
    #[arg(long, value_name = "PLAN")]
    previous: Option<PathBuf>,
    #[arg(skip)]
    pub monitor: Arc<Monitor>,
}

impl Search {
    pub fn plan(&self, config: &Config) -> Result<Plan> {
        self.algorithm.check_tools().map_err(BadArgument)?;
        self.algorithm.check_size(&config.network, &config.tas).map_err(BadArgument)?;
        if self.algorithm != Algorithm::Search && config.tas.objective != Default::default() {
            tracing::warn!("only the search follows `tas.objective`; this algorithm has its own");
        }
        let mut options = PlanOptions::default();
        options.seed = self.seed;
        options.time_limit = self.time_limit.map(Duration::from);
        options.algorithm = self.algorithm;
        options.monitor = self.monitor.clone();
        if let Some(path) = &self.previous {
            options.previous = Previous::load(path, config)?;
        }
        let plan = progress::show(&self.monitor, || Plan::with_options(config, &options));
        if plan.renumbers(config, &options.previous) {
            tracing::warn!(
                "the previous plan's BFR-ids do not fit the config's `bier` section, so they change"
            );
        }
        for Rejection { name, reason, .. } in &plan.tas.moved {
            tracing::warn!("{name} cannot stay where the previous plan has it: {reason}");
        }
        for warning in plan.warnings(config).iter() {
            tracing::warn!("{warning}");
        }
        Ok(plan)
    }
}

/// A config, and a plan for it that is stored, a running controller's, or made on the spot.
#[derive(Clone, clap::Args)]
#[command(mut_arg("controller", |arg| arg.conflicts_with_all(["plan", "time_limit", "algorithm", "previous"])))]
pub struct Planned {
    /// The config file
    pub config: PathBuf,
    /// Use a plan from `treegate plan --output`, instead of planning now
    #[arg(long, value_name = "PLAN", conflicts_with_all = ["time_limit", "algorithm", "previous"])]
    plan: Option<PathBuf>,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    search: Search,
}

impl Planned {
    pub fn load(&self) -> Result<(Config, Plan)> {
        self.load_again().inspect(|(_, plan)| warn_of_rejections(plan))
    }

    /// Without the warnings.
    pub fn load_again(&self) -> Result<(Config, Plan)> {
        self.load_checked(Plan::verify)
    }

    /// `None` unless the plan comes from a controller's API.
    pub fn client(&self) -> Result<Option<Client>> {
        self.running.client()
    }

    /// A stored plan's frames may be late; that is what a simulation is there to show.
    pub fn load_for_simulation(&self) -> Result<(Config, Plan)> {
        self.load_checked(Plan::verify_form).inspect(|(_, plan)| warn_of_rejections(plan))
    }

    /// The files that are read, the config first.
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        [&self.config].into_iter().chain(&self.plan).chain(self.running.place()).chain(&self.search.previous)
    }

    pub fn seed(&self) -> u64 {
        self.search.seed
    }

    fn load_checked(&self, faults: fn(&Plan, &Config) -> Vec<String>) -> Result<(Config, Plan)> {
        let config = Config::load(&self.config)?;
        let (config, plan, origin) = match (&self.plan, self.running.place()) {
            (Some(path), _) => {
                let plan = Plan::load(path, &config)?;
                (config, plan, Some(path))
            }
            (None, Some(place)) => {
                let (config, plan) = self.running.load(place, config)?;
                (config, plan, Some(place))
            }
            (None, None) => {
                let plan = self.search.plan(&config)?;
                (config, plan, None)
            }
        };
        if let Some(origin) = origin
            && let Some(fault) = faults(&plan, &config).first()
        {
            let help = match self.plan {
                Some(_) => "`treegate verify` lists every fault",
                None => "give the config that the controller runs, and wait until its /health says `settled`",
            };
            let message = format!("the plan does not fit the config: {fault}");
            Err(InputError::new(origin, message).help(help.to_owned()))?;
        }
        Ok((config, plan))
    }
}

pub fn warn_of_rejections(plan: &Plan) {
    for rejection in plan.rejected() {
        tracing::warn!("{} is rejected: {}", rejection.name, rejection.reason);
    }
}

/// How a command ends that has done all that `plan` allows.
pub fn exit_for(plan: &Plan) -> Exit {
    if plan.rejected().next().is_some() { Exit::Rejected } else { Exit::Done }
}

#[derive(clap::Args)]
pub struct Capture {
    /// A pcap or pcapng file of Ethernet frames, plain or in gzip
    #[arg(value_name = "CAPTURE")]
    pub file: PathBuf,
    #[command(flatten)]
    pub timestamps: Timestamps,
}

#[derive(clap::Args)]
pub struct Timestamps {
    /// How many seconds the timestamps are ahead of UTC: 37 if they are in TAI, as a PTP clock's are
    #[arg(long, default_value_t = 0, value_name = "SECONDS")]
    pub utc_offset: u16,
}

#[derive(clap::Args)]
pub struct Streams {
    /// Only this stream. May be given several times
    #[arg(long = "stream", value_name = "NAME")]
    streams: Vec<String>,
}

impl Streams {
    /// Whether a stream is among those that are asked for.
    pub fn filter(&self, config: &Config) -> Result<impl Fn(&Stream) -> bool, BadArgument> {
        let known = || config.tas.streams.iter().map(|stream| &*stream.name);
        if let Some(name) = self.streams.iter().find(|&name| known().all(|other| other != name)) {
            let help = suggestion(name, known()).map(|help| format!("; {help}"));
            return Err(BadArgument(format!("no stream is named `{name}`{}", help.unwrap_or_default())));
        }
        Ok(|stream: &Stream| self.has(stream))
    }

    pub fn has(&self, stream: &Stream) -> bool {
        self.streams.is_empty() || self.streams.contains(&stream.name)
    }

    /// For a message that there is no stream, or no such stream.
    pub fn such(&self) -> &'static str {
        if self.streams.is_empty() { "" } else { "such " }
    }
}

#[derive(clap::Args)]
pub struct Failures {
    /// Take the link between these two switches as failed, so that BIER goes round it. SWITCH:PORT picks one of
    /// parallel links
    #[arg(long, num_args = 2, value_names = ["SWITCH", "SWITCH"])]
    failed: Vec<String>,
}

impl Failures {
    pub fn links(&self, network: &Network) -> Result<Vec<LinkId>> {
        let end = |name: &String| match network.end(name) {
            Some(end @ (_, Some(_))) => Ok(end),
            _ => find(network, "switch", name, network.switches()).map(|switch| (switch, None)),
        };
        let mut failed = Vec::new();
        for [a, b] in self.failed.as_chunks().0 {
            let links = network.links_joining([end(a)?, end(b)?]);
            failed.push(*links.first().ok_or_else(|| BadArgument(format!("no link joins {a} and {b}")))?);
        }
        Ok(failed)
    }

    pub fn compiler<'a>(&self, config: &'a Config, plan: &'a Plan) -> Result<Compiler<'a>> {
        Ok(self.links(&config.network)?.into_iter().fold(Compiler::new(config, plan), Compiler::with_failed))
    }
}

#[derive(clap::Args)]
pub struct Timeout {
    /// How long a switch may take to answer
    #[arg(long, default_value = "30s", value_name = "TIME")]
    timeout: Nanos,
}

impl Timeout {
    pub fn duration(&self) -> Duration {
        self.timeout.into()
    }
}
