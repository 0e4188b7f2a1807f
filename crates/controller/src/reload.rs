//! A new config on its way into force, and the ones that it has replaced.

use std::collections::VecDeque;
use std::sync::Arc;

use treegate_model::Config;
use treegate_model::network::Nanos;

use crate::planning::EarlierPlan;

const MOST_KEPT: usize = 5;

/// How the API wants a config changed.
#[derive(Clone, Copy, Debug, Default, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ReloadOptions {
    /// Only answer what would change.
    pub dry_run: bool,
    /// Go ahead even if a running stream or group would be rejected.
    pub force: bool,
}

/// Where the API's new config comes from.
pub enum NewConfig {
    File(Box<Config>),
    /// That of the kept plan with this id, together with that plan.
    Kept(u64),
}

/// A config that waits for its plan.
pub struct Reload {
    pub config: Arc<Config>,
    /// The plan to start from, if not the one in force.
    pub plan: Option<EarlierPlan>,
    /// The request's number. SIGHUP has none.
    pub request: Option<u64>,
    pub options: ReloadOptions,
}

/// A config with the last plan that it had.
pub struct KeptPlan {
    pub id: u64,
    /// Since the Unix epoch.
    pub replaced_at: Nanos,
    pub config: Arc<Config>,
    pub plan: EarlierPlan,
}

/// The last few, oldest first.
#[derive(Default)]
pub struct KeptPlans(pub VecDeque<KeptPlan>);

impl KeptPlans {
    pub fn add(&mut self, config: Arc<Config>, plan: EarlierPlan, replaced_at: Nanos) {
        let id = self.0.back().map_or(1, |last| last.id + 1);
        if self.0.len() == MOST_KEPT {
            self.0.pop_front();
        }
        self.0.push_back(KeptPlan { id, replaced_at, config, plan });
    }

    pub fn get(&self, id: u64) -> Option<&KeptPlan> {
        self.0.iter().find(|kept| kept.id == id)
    }
}
