//! The state file (`docs/controller.md`): all that a controller needs to go on where another stopped.

use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::membership::Members;
use super::planning::Model;
use super::{discovery, membership};
use crate::config::{InputError, Intent, Kind, Source};
use crate::plan::PlanFile;
use crate::tas::TimeScale;

const FORMAT: u32 = 1;

#[derive(Default)]
pub struct State {
    pub intents: Vec<Arc<Intent>>,
    pub topology: discovery::Saved,
    pub members: membership::Saved,
    pub plan: Option<PlanFile>,
    /// The one at which the switches run that plan, unless it is the default. Only other commands read it.
    pub time_scale: Option<u32>,
}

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
}

impl State {
    /// A file that is not there is an empty state.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        if path.try_exists().is_ok_and(|exists| !exists) {
            Ok(Self::default())
        } else {
            Self::read(&Source::open(path)?)
        }
    }

    pub fn read(source: &Source) -> Result<Self, InputError> {
        let File { groups, streams, topology, members, plan, time_scale, .. } =
            source.stored("state file", FORMAT)?;
        let intent = |kind: Kind, json: Value| {
            let name = json["name"].as_str().unwrap_or_default().to_owned();
            let invalid = |error: InputError| {
                source.error_at_string(&name, format!("a stored {kind}: {}", error.brief()))
            };
            Intent::new(kind, json).map(Arc::new).map_err(invalid)
        };
        let groups = groups.into_iter().map(|json| intent(Kind::Group, json));
        let intents = groups.chain(streams.into_iter().map(|json| intent(Kind::Stream, json)));
        Ok(Self {
            intents: intents.collect::<Result<_, _>>()?,
            topology,
            members,
            plan: Some(plan),
            time_scale,
        })
    }
}

/// Takes no time to make, so that the work of writing it can be done elsewhere.
pub struct Snapshot {
    pub intents: Vec<Arc<Intent>>,
    pub topology: discovery::Saved,
    pub members: Arc<Members>,
    pub model: Arc<Model>,
}

impl Snapshot {
    pub fn into_json(self) -> String {
        let Self { intents, topology, members, model } = self;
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
        };
        drop((members, model)); // until now, a join has had to copy them
        crate::plan::json::to_string(&file)
    }
}
