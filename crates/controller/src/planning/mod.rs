//! A whole new plan. That can take seconds, so it is a job which runs beside the event loop.

mod audience;
mod detour;
mod earlier;
mod model;
mod reschedule;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

pub use detour::{Detour, Routes};
pub use earlier::{ConfigDigest, EarlierPlan};
pub use model::{Model, current_groups};
use rayon::prelude::*;
pub use reschedule::{NewSchedule, Reschedule, Rescheduled, StreamChange};
use treegate_device::Drivers;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::config::{Intent, Kind};
use treegate_model::network::{Network, NodeId, Rejection};
use treegate_optimizers::effort::Monitor;
use treegate_optimizers::tas;
use treegate_plan::{Difference, Plan, PlanOptions};

use crate::discovery::Survey;
use crate::membership::Members;
use crate::reconciler::waves;

/// Routes must not wait for a stream that is hard to place. Another job follows for that.
const REPAIR_TIME: Duration = Duration::from_millis(50);

/// Why a plan is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The config is new, or the controller is.
    Start,
    /// The topology has changed.
    Repair,
    /// A stream has gone.
    Improve,
    /// A group has gone, or a multicast router has come or gone. The schedule stays.
    Regroup,
    /// The schedule is provisional. This takes no whole plan.
    Retry,
    /// The last intent is new.
    Admit,
}

/// A copy of all that planning needs, so that it can run on another thread.
pub struct Job {
    pub id: u64,
    pub purpose: Purpose,
    pub config: Arc<Config>,
    pub drivers: Drivers,
    pub survey: Survey,
    pub intents: Vec<Arc<Intent>>,
    pub members: Arc<Members>,
    /// What is in force, and should move as little as it can.
    pub current: Option<Current>,
    /// Counts instead, where there is one.
    pub stored: Option<EarlierPlan>,
    /// For a new config, what is in force in full, to tell the difference.
    pub replaces: Option<Arc<Model>>,
    pub monitor: Arc<Monitor>,
}

/// What a new plan needs of the one in force. Holding the model itself would make the next join copy it.
pub struct Current {
    network: Network,
    plan: EarlierPlan,
    config_digest: ConfigDigest,
}

impl Current {
    pub fn of(model: &Model) -> Self {
        let Model { config, plan, .. } = model;
        let outline = plan.outline(|index| config.groups[index].rate.is_some());
        Self {
            network: config.network.clone(),
            plan: EarlierPlan { file: outline.by_names(config), scheduled_for: model.scheduled_for() },
            config_digest: model.config_digest.clone(),
        }
    }
}

/// A job's result, with each switch's entries.
pub struct Planned {
    pub id: u64,
    pub model: Arc<Model>,
    /// For each switch: all entries but the schedule's, the schedule's, and its turn for new routes.
    pub tables: Vec<Tables>,
    pub schedule: Vec<Tables>,
    pub waves: Vec<i64>,
    /// Why a start or an admission should not go ahead.
    pub objection: Option<Objection>,
    /// The job that has to follow, for what this one has put off.
    pub follow_up: Option<Purpose>,
    pub replaced: Option<Replaced>,
}

/// The plan that a new config's replaces.
pub struct Replaced {
    pub plan: EarlierPlan,
    pub difference: Difference,
}

/// Why a plan must not come into force.
#[derive(Debug, thiserror::Error)]
pub enum Objection {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NoRoom(String),
}

impl Job {
    pub fn run(self) -> Planned {
        let time_limit = (self.purpose == Purpose::Repair).then_some(REPAIR_TIME);
        self.run_within(time_limit)
    }

    /// Without a time limit, the result does not depend on the machine. Virtual time needs that.
    pub fn run_within(self, time_limit: Option<Duration>) -> Planned {
        let purpose = self.purpose;
        let config_digest = match &self.current {
            Some(current) if purpose != Purpose::Start => current.config_digest.clone(),
            _ => ConfigDigest::of(&self.config),
        };
        let mut config = Config { network: self.survey.network.clone(), ..Config::clone(&self.config) };
        let unresolved = config.extend(self.intents.iter().map(Arc::as_ref));
        // Names are looked up before links are cut, so that a stream can stay on one that is down.
        let kept = self.kept_schedule(&config, &config_digest);
        let is_kept = kept.is_some();
        let mut model = self.model(config, kept, config_digest, time_limit);
        model.unresolved = unresolved;
        model.is_provisional = if is_kept {
            !model.config.tas.streams.is_empty()
                && self.earlier().is_some_and(|plan| plan.scheduled_for.is_none())
        } else {
            (purpose == Purpose::Repair || self.monitor.is_stopped()) && !model.plan.tas.rejected.is_empty()
        };
        // The last leader may have ended between a failure and its repair.
        let follow_up = if is_kept && purpose == Purpose::Start && has_cut_stream(&model) {
            Some(Purpose::Repair)
        } else {
            model.is_provisional.then_some(Purpose::Retry)
        };

        let (tables, schedule) = model.tables();
        let waves = self.current.map(|old| waves(&old.network, &model.config.network)).unwrap_or_default();
        let replaced = self.replaces.map(|old| {
            let file = old.plan.by_names(&old.config);
            let difference = Difference::between(&file, &model.plan.by_names(&model.config));
            Replaced { plan: EarlierPlan { file, scheduled_for: old.scheduled_for() }, difference }
        });
        let model = Arc::new(model);
        let mut planned =
            Planned { id: self.id, model, tables, schedule, waves, objection: None, follow_up, replaced };
        planned.objection = match (purpose, self.intents.last()) {
            (Purpose::Admit, Some(intent)) => planned.admits(intent).and_then(|()| planned.fits()).err(),
            (Purpose::Start, _) => planned.fits().err(),
            _ => None,
        };
        planned
    }

    fn earlier(&self) -> Option<&EarlierPlan> {
        self.stored.as_ref().or(self.current.as_ref().map(|current| &current.plan))
    }

    /// The earlier schedule, where nothing has happened that concerns the streams.
    fn kept_schedule(&self, config: &Config, digest: &ConfigDigest) -> Option<tas::Solution> {
        let earlier = self.earlier()?;
        match self.purpose {
            Purpose::Start => earlier.verified_schedule(config, digest),
            Purpose::Regroup => earlier.schedule(config),
            Purpose::Admit if self.intents.last()?.kind == Kind::Group => earlier.schedule(config),
            Purpose::Admit | Purpose::Repair | Purpose::Improve | Purpose::Retry => None,
        }
    }

    /// Plans the groups, and the streams too unless their schedule is `kept`.
    fn model(
        &self,
        mut config: Config,
        kept: Option<tas::Solution>,
        digest: ConfigDigest,
        time_limit: Option<Duration>,
    ) -> Model {
        let kept = kept.map(|schedule| (std::mem::take(&mut config.tas.streams), schedule));
        let mut previous = self.earlier().map(|plan| plan.file.previous(&config)).unwrap_or_default();
        config.network = config.network.cut(self.survey.down.iter().copied());
        previous.release_cut_streams(&config);

        let mut options = PlanOptions::default();
        options.previous = previous;
        options.time_limit = time_limit;
        options.monitor = self.monitor.clone();
        let mut model = Model::new(config, self.drivers, digest, &self.members, |config| {
            let mut plan = Plan::with_options(config, &options);
            if self.stored.is_some() {
                plan.keep_trees(config, &options.previous);
            }
            plan
        });
        if let Some((streams, schedule)) = kept {
            model.config.tas.streams = streams;
            model.plan.tas = schedule;
        }
        model
    }
}

fn has_cut_stream(Model { config, plan, .. }: &Model) -> bool {
    plan.tas.trees(&config.tas).flat_map(|tree| tree.links).any(|&link| !config.network.is_up(link))
}

impl Planned {
    /// Follows a join or leave that has come since the job began.
    pub fn regroup(&mut self, address: IpAddr, members: &Members) {
        for (switch, update) in Arc::make_mut(&mut self.model).regroup(address, members) {
            self.tables[switch.index()].apply(&update);
        }
    }

    fn admits(&self, intent: &Intent) -> Result<(), Objection> {
        if let Some(reason) = self.model.why_unresolved(intent.kind, &intent.name) {
            return Err(Objection::Invalid(reason.to_owned()));
        }
        let moved = self.model.plan.tas.moved.first();
        let displaced =
            moved.map(|Rejection { name, reason, .. }| format!("{name} would have to move: {reason}"));
        let reason = self.model.why_rejected(intent.kind, &intent.name).map(str::to_owned).or(displaced);
        reason.map_or(Ok(()), |reason| Err(Objection::NoRoom(reason)))
    }

    fn fits(&self) -> Result<(), Objection> {
        let config = &self.model.config;
        let misfit = self.tables.par_iter().zip(&self.schedule).enumerate().find_map_first(
            |(index, (rest, schedule))| {
                let switch = NodeId::new(index);
                let cause = [rest, schedule]
                    .into_iter()
                    .find_map(|tables| self.model.driver(switch).check_fit(config, switch, tables).err())?;
                Some(format!("the plan does not fit {}: {cause}", config.network.name(switch)))
            },
        );
        misfit.map_or(Ok(()), |message| Err(Objection::NoRoom(message)))
    }
}

impl Model {
    /// The config for which the scheduler has finished its search, if it has.
    pub fn scheduled_for(&self) -> Option<ConfigDigest> {
        (!self.is_provisional).then(|| self.config_digest.clone())
    }

    /// The groups and streams that are not carried.
    pub fn losses(&self) -> impl Iterator<Item = &Rejection> {
        self.plan.rejected().chain(self.unresolved.iter().map(|(_, rejection)| rejection))
    }

    pub fn losses_by_kind(&self) -> impl Iterator<Item = (Kind, &Rejection)> {
        let rejected = [Kind::Stream, Kind::Group]
            .into_iter()
            .flat_map(|kind| self.rejected(kind).map(move |loss| (kind, loss)));
        rejected.chain(self.unresolved.iter().map(|(kind, loss)| (*kind, loss)))
    }

    pub fn loss_names(&self) -> BTreeSet<String> {
        self.losses().map(|rejection| rejection.name.clone()).collect()
    }

    pub fn carries_all(&self, kind: Kind) -> bool {
        self.rejected(kind).next().is_none() && self.unresolved.iter().all(|(of, _)| *of != kind)
    }

    pub fn why_unresolved(&self, kind: Kind, name: &str) -> Option<&str> {
        let mut unresolved = self.unresolved.iter();
        unresolved.find(|(of, rejection)| *of == kind && rejection.name == name).map(|(_, r)| &*r.reason)
    }

    pub fn why_rejected(&self, kind: Kind, name: &str) -> Option<&str> {
        self.rejected(kind).find(|rejection| rejection.name == name).map(|rejection| &*rejection.reason)
    }

    fn rejected(&self, kind: Kind) -> impl Iterator<Item = &Rejection> {
        let lists = match kind {
            Kind::Group => [&self.plan.bier.rejected[..], &self.plan.seet.rejected],
            Kind::Stream => [&self.plan.tas.rejected[..], &[]],
        };
        lists.into_iter().flatten()
    }
}
