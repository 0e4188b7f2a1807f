//! A whole new plan. That can take seconds, so it is a job which runs beside the event loop.

mod audience;
mod detour;
mod model;
mod reschedule;

use std::sync::Arc;
use std::time::Duration;

use rayon::prelude::*;

use super::discovery::Survey;
use super::membership::Members;
use super::reconciler::waves;
use crate::config::{Config, Intent, Kind};
use crate::effort::Monitor;
use crate::network::{Network, NodeId, Rejection};
use crate::p4runtime::program::check_fit;
use crate::plan::{Plan, PlanFile, PlanOptions};
use crate::tables::Tables;
pub use detour::{Detour, Routes};
pub use model::{Model, current_groups};
pub use reschedule::{NewSchedule, Reschedule, Rescheduled, StreamChange};

/// Routes must not wait for a stream that is hard to place. Another job follows for that.
const REPAIR_TIME: Duration = Duration::from_millis(50);

/// Why a plan is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// The config is new, or the controller is.
    Start,
    /// The topology has changed.
    Repair,
    /// An intent has gone, or a repair has left streams out.
    Improve,
    /// The last intent is new.
    Admit,
}

/// A copy of all that planning needs, so that it can run on another thread.
pub struct Job {
    pub id: u64,
    pub purpose: Purpose,
    pub config: Arc<Config>,
    pub survey: Survey,
    pub intents: Vec<Arc<Intent>>,
    pub members: Arc<Members>,
    /// What is in force, and should move as little as it can.
    pub current: Option<Current>,
    /// Counts instead, where there is one.
    pub stored: Option<PlanFile>,
    pub monitor: Arc<Monitor>,
}

/// What a new plan needs of the one in force. Holding the model itself would make the next join copy it.
pub struct Current {
    network: Network,
    plan: PlanFile,
}

impl Current {
    pub fn of(Model { config, plan, .. }: &Model) -> Self {
        let outline = plan.outline(|index| config.groups[index].rate.is_some());
        Self { network: config.network.clone(), plan: outline.by_names(config) }
    }
}

/// A job's result, with each switch's entries.
pub struct Planned {
    pub id: u64,
    pub model: Model,
    /// For each switch: all entries but the schedule's, the schedule's, and its turn for new routes.
    pub tables: Vec<Tables>,
    pub schedule: Vec<Tables>,
    pub waves: Vec<i64>,
    /// Why a start or an admission should not go ahead.
    pub objection: Option<Objection>,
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
        let Self { id, purpose, survey, intents, current, .. } = self;
        let mut config = Config { network: survey.network, ..Config::clone(&self.config) };
        let unresolved = config.extend(intents.iter().map(Arc::as_ref));
        let is_restart = self.stored.is_some();
        // Names are looked up before links are cut, so that a stream can stay on one that is down.
        let earlier = self.stored.as_ref().or(current.as_ref().map(|current| &current.plan));
        let mut previous = earlier.map(|file| file.previous(&config)).unwrap_or_default();
        config.network = config.network.cut(survey.down);
        previous.release_cut_streams(&config);

        let time_limit = (purpose == Purpose::Repair).then_some(REPAIR_TIME);
        let options = PlanOptions { previous, time_limit, monitor: self.monitor, ..PlanOptions::default() };
        let mut model = Model::new(config, &self.members, |config| {
            let mut plan = Plan::with_options(config, &options);
            if is_restart {
                plan.keep_trees(config, &options.previous);
            }
            plan
        });
        model.unresolved = unresolved;
        let (tables, schedule) = model.tables();
        let waves = current.map(|old| waves(&old.network, &model.config.network)).unwrap_or_default();
        let mut planned = Planned { id, model, tables, schedule, waves, objection: None };
        planned.objection = match (purpose, intents.last()) {
            (Purpose::Admit, Some(intent)) => planned.admits(intent).and_then(|()| planned.fits()).err(),
            (Purpose::Start, _) => planned.fits().err(),
            _ => None,
        };
        planned
    }
}

impl Planned {
    fn admits(&self, intent: &Intent) -> Result<(), Objection> {
        if let Some(reason) = self.model.why_unresolved(intent.kind, &intent.name) {
            return Err(Objection::Invalid(reason.to_owned()));
        }
        let moved = self.model.plan.tas.moved.first();
        let displaced =
            moved.map(|Rejection { name, reason }| format!("{name} would have to move: {reason}"));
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
                    .find_map(|tables| check_fit(config, switch, tables).err())?;
                Some(format!("the plan does not fit {}: {cause}", config.network.name(switch)))
            },
        );
        misfit.map_or(Ok(()), |message| Err(Objection::NoRoom(message)))
    }
}

impl Model {
    pub fn why_unresolved(&self, kind: Kind, name: &str) -> Option<&str> {
        let mut unresolved = self.unresolved.iter();
        unresolved.find(|(of, rejection)| *of == kind && rejection.name == name).map(|(_, r)| &*r.reason)
    }

    pub fn why_rejected(&self, kind: Kind, name: &str) -> Option<&str> {
        let lists = match kind {
            Kind::Group => [&self.plan.bier.rejected[..], &self.plan.seet.rejected],
            Kind::Stream => [&self.plan.tas.rejected[..], &[]],
        };
        lists
            .into_iter()
            .flatten()
            .find(|rejection| rejection.name == name)
            .map(|rejection| &*rejection.reason)
    }
}
