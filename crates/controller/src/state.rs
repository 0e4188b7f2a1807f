//! The state file (`docs/controller.md`): all that a controller needs to go on where another stopped.
//!
//! Writing it takes longer the more groups there are. So a request is first added to a log beside it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use treegate_model::InputError;
use treegate_model::config::{Intent, Kind, Source};
use treegate_optimizers::tas::TimeScale;
use treegate_plan::{PlanFile, ScheduleFile};

use crate::membership::Members;
use crate::planning::{ConfigDigest, EarlierPlan, Model};
use crate::schedule_change::{ScheduleChange, schedule_of, to_json};
use crate::{discovery, membership};

const FORMAT: u32 = 1;
/// No controller gets this far, and counting on from here cannot overflow.
const MOST_REQUESTS: u64 = 1 << 53;

/// A state file as it was read, with the requests of its log.
#[derive(Default)]
pub struct State {
    pub intents: Vec<Arc<Intent>>,
    pub topology: discovery::Saved,
    pub members: membership::Saved,
    pub ports: membership::SavedPorts,
    /// The number of the last request that it has.
    pub last_request: u64,
    pub plan: Option<PlanFile>,
    /// The config for which the scheduler has finished its search, if the file says.
    pub scheduled_for: Option<ConfigDigest>,
    /// The one at which the switches run that plan, unless it is the default. Only other commands read it.
    pub time_scale: Option<u32>,
    /// What was amiss in the log.
    pub warnings: Vec<String>,
}

/// The state file's top level.
#[derive(Serialize, Deserialize)]
struct File {
    format: u32,
    groups: Vec<Value>,
    streams: Vec<Value>,
    topology: discovery::Saved,
    members: membership::Saved,
    plan: PlanFile,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    time_scale: Option<u32>,
    #[serde(default, skip_serializing_if = "membership::SavedPorts::is_empty")]
    ports: membership::SavedPorts,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    last_request: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    scheduled_for: Option<ConfigDigest>,
}

/// One line of the log.
#[derive(Serialize, Deserialize)]
pub struct LoggedRequest {
    pub number: u64,
    pub kind: Kind,
    pub name: String,
    /// `None` for a removal.
    pub intent: Option<Value>,
    /// A talker has been told its times, so a stream's request has what it has changed in the schedule.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule_change: Option<ScheduleChange>,
    /// Or all of the schedule, if the one before it was not stored yet. Earlier releases wrote only this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<ScheduleFile>,
}

impl LoggedRequest {
    pub fn to_line(&self) -> String {
        serde_json::to_string(self).expect("its maps have only text for keys") + "\n"
    }
}

/// Where the log of the state file at `path` is.
pub fn log_path(path: &Path) -> PathBuf {
    path.with_added_extension("requests")
}

impl State {
    /// With the requests in its log. A file that is not there is an empty state.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        if path.try_exists().is_ok_and(|exists| !exists) {
            let mut state = Self::default();
            if log_path(path).exists() {
                let log = log_path(path);
                state.warnings.push(format!("{} is discarded, since its state file is gone", log.display()));
            }
            return Ok(state);
        }
        Self::open(path).map(|(state, _)| state)
    }

    /// The same for a file that must be there, with its text.
    pub fn open(path: &Path) -> Result<(Self, Source), InputError> {
        // The log is read first: a running controller removes it only after it has replaced the file.
        let log = log_path(&path.canonicalize().unwrap_or_else(|_| path.to_owned()));
        let requests = match std::fs::read(&log) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => Vec::new(),
            Err(error) => return Err(InputError::new(&log, error.to_string())),
        };
        let source = Source::open(path)?;
        let mut state = Self::read(&source)?;
        state.replay(&Source::new(&log, &String::from_utf8_lossy(&requests)))?;
        Ok((state, source))
    }

    /// From the texts of a state file and its log.
    pub fn of_texts(place: &Path, file: &str, log: &str) -> Result<Self, InputError> {
        let mut state = Self::read(&Source::new(place, file))?;
        state.replay(&Source::new(&log_path(place), log))?;
        Ok(state)
    }

    /// Adds the requests that the file does not have.
    pub fn replay(&mut self, log: &Source) -> Result<(), InputError> {
        let name = log.path().display();
        let mut schedule: Option<Value> = None;
        for line in log.text.split_inclusive('\n') {
            if !line.ends_with('\n') {
                self.warnings.push(format!("{name} ends in part of a request, which was never acknowledged"));
                break;
            }
            let request: LoggedRequest = serde_json::from_str(line.trim_end())
                .map_err(|error| log.json_error(log.offset_of(line), &error, "a logged request"))?;
            if request.number <= self.last_request {
                continue;
            }
            if request.number > self.last_request + 1 {
                let first = self.last_request + 1;
                let last = request.number - 1;
                self.warnings
                    .push(format!("{name} lacks requests {first} to {last}; is the state file older?"));
            }
            self.last_request = checked_number(log, request.number)?;
            self.intents.retain(|intent| intent.kind != request.kind || intent.name != request.name);
            if let Some(json) = request.intent {
                self.intents.push(stored_intent(log, request.kind, json)?);
            }
            if let Some(whole) = request.schedule {
                schedule = Some(to_json(&whole));
                // It comes from a plan that the file has missed.
                self.scheduled_for = None;
            }
            if let Some((plan, change)) = self.plan.as_ref().zip(request.schedule_change)
                && let Value::Object(schedule) = schedule.get_or_insert_with(|| schedule_of(plan))
            {
                change.apply(schedule);
            }
        }
        if let Some((plan, schedule)) = self.plan.as_mut().zip(schedule) {
            plan.set_schedule(serde_json::from_value(schedule).map_err(|error| {
                InputError::new(log.path(), format!("its requests leave no valid schedule: {error}"))
            })?);
        }
        Ok(())
    }

    pub fn take_plan(&mut self) -> Option<EarlierPlan> {
        Some(EarlierPlan { file: self.plan.take()?, scheduled_for: self.scheduled_for.take() })
    }

    pub fn read(source: &Source) -> Result<Self, InputError> {
        let File {
            groups,
            streams,
            topology,
            members,
            plan,
            time_scale,
            ports,
            last_request,
            scheduled_for,
            ..
        } = source.stored("state file", FORMAT)?;
        let intent = |kind, json| stored_intent(source, kind, json);
        let groups = groups.into_iter().map(|json| intent(Kind::Group, json));
        let intents = groups.chain(streams.into_iter().map(|json| intent(Kind::Stream, json)));
        Ok(Self {
            intents: intents.collect::<Result<_, _>>()?,
            topology,
            members,
            ports,
            last_request: checked_number(source, last_request.unwrap_or(0))?,
            plan: Some(plan),
            scheduled_for,
            time_scale,
            warnings: Vec::new(),
        })
    }
}

fn checked_number(source: &Source, number: u64) -> Result<u64, InputError> {
    if number > MOST_REQUESTS {
        return Err(InputError::new(source.path(), format!("{number} is too high for a request's number")));
    }
    Ok(number)
}

fn stored_intent(source: &Source, kind: Kind, json: Value) -> Result<Arc<Intent>, InputError> {
    let name = json["name"].as_str().unwrap_or_default().to_owned();
    let invalid =
        |error: InputError| source.error_at_string(&name, format!("a stored {kind}: {}", error.brief()));
    Intent::new(kind, json).map(Arc::new).map_err(invalid)
}

/// Takes no time to make, so that the work of writing it can be done elsewhere.
pub struct Snapshot {
    pub intents: Vec<Arc<Intent>>,
    pub topology: discovery::Saved,
    pub members: Arc<Members>,
    pub ports: membership::SavedPorts,
    pub last_request: u64,
    pub model: Arc<Model>,
}

impl Snapshot {
    pub fn into_json(self) -> String {
        let Self { intents, topology, members, ports, last_request, model } = self;
        let of = |kind| intents.iter().filter(|intent| intent.kind == kind).map(|i| i.json.clone()).collect();
        let scale = model.config.tas.time_scale;
        let file = File {
            format: FORMAT,
            groups: of(Kind::Group),
            streams: of(Kind::Stream),
            topology,
            plan: model.plan.by_names(&model.config),
            time_scale: (scale != TimeScale::fixed(1)).then_some(scale.factor),
            members: members.save(&model.config.network),
            ports,
            last_request: (last_request > 0).then_some(last_request),
            scheduled_for: model.scheduled_for(),
        };
        drop((members, model)); // until now, a join has had to copy them
        treegate_plan::json::to_string(&file)
    }
}
