//! The plan that a new one starts from, and whether its schedule can stay as it is.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use treegate_model::Config;
use treegate_model::config::Source;
use treegate_optimizers::tas;
use treegate_plan::{Plan, PlanFile};

use crate::schedule_change::schedule_of;

/// Tells configs apart by all that the scheduler reads of them. Groups do not count.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConfigDigest(String);

impl ConfigDigest {
    /// The debug form has every key. Where another release spells it differently, that costs one search.
    pub fn of(config: &Config) -> Self {
        let text = format!("{:?} {:?} {:?}", config.network, config.link_defaults, config.tas);
        Self(hex::encode(&Sha256::digest(text)[..16]))
    }
}

/// A plan that is stored or in force.
#[derive(Clone)]
pub struct EarlierPlan {
    pub file: PlanFile,
    /// The config for which the scheduler has finished its search. `None` if it was cut short, or no one knows.
    pub scheduled_for: Option<ConfigDigest>,
}

impl EarlierPlan {
    /// Its schedule, if `config` has every stream and link that it names.
    pub fn schedule(&self, config: &Config) -> Option<tas::Solution> {
        // Groups may have come and gone since, so the schedule is read in a plan that has none.
        let bare = json!({
            "format": 1,
            "bier": {"bitstring_length": 256, "subdomains": []},
            "seet": {"switches": {}, "groups": []},
            "tas": schedule_of(&self.file),
        });
        let file = serde_json::from_value(bare).ok()?;
        let plan = Plan::of_file(file, &Source::new(Path::new(""), ""), config).ok()?;
        Some(tas::Solution { moved: Vec::new(), ..plan.tas })
    }

    /// The same, unless it is known to be for another config or fails verification under this one.
    pub fn verified_schedule(&self, config: &Config, digest: &ConfigDigest) -> Option<tas::Solution> {
        if self.scheduled_for.as_ref().is_some_and(|other| other != digest) {
            return None;
        }
        let schedule = self.schedule(config)?;
        treegate_plan::tas_faults(&config.network, &config.tas, &schedule).is_empty().then_some(schedule)
    }
}
