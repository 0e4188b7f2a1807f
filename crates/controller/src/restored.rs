//! What a controller starts from: a stored state, read under a config.

use std::sync::Arc;

use treegate_device::Drivers;
use treegate_model::Config;
use treegate_model::config::Intent;

use crate::context::Time;
use crate::discovery::{Discovery, Prober};
use crate::membership::Membership;
use crate::planning::{EarlierPlan, Job, Purpose};
use crate::state::State;

/// What was found and who has joined, as far as a config allows.
pub struct Restored {
    pub discovery: Discovery,
    pub membership: Membership,
}

impl Restored {
    pub fn new(config: &Arc<Config>, state: &State, prober: &Prober, time: Time) -> Self {
        let mut discovery = Discovery::new(config.clone(), prober.clone());
        discovery.restore(&state.topology, &is_needed(&state.intents), time.steady);
        let mut membership = Membership::new(config.clone());
        membership.restore(&state.members, &state.ports, time);
        Self { discovery, membership }
    }

    pub fn job(
        &self,
        config: &Arc<Config>,
        drivers: Drivers,
        intents: &[Arc<Intent>],
        stored: Option<EarlierPlan>,
    ) -> Job {
        Job {
            id: 0,
            purpose: Purpose::Start,
            config: config.clone(),
            drivers,
            survey: self.discovery.survey(),
            intents: intents.to_vec(),
            members: self.membership.members.clone(),
            current: None,
            stored,
            replaces: None,
            monitor: Arc::default(),
        }
    }
}

/// The stored state that a controller is about to lead with.
pub struct Claim {
    pub restored: Restored,
    pub intents: Vec<Arc<Intent>>,
    pub last_request: u64,
}

/// Whether an intent names a host, which must then not be forgotten.
pub fn is_needed(intents: &[Arc<Intent>]) -> impl Fn(&str) -> bool {
    |name| intents.iter().any(|intent| intent.mentions(name))
}
