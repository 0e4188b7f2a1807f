//! Runs the optimizers, and stores and checks what they decide. A program that only plans needs no other crate.
//!
//! ```
//! use treegate_plan::network::Nanos;
//! use treegate_plan::{Config, Plan};
//!
//! let config = Config::parse("
//! topology:
//!   switches: [s1]
//!   hosts: [plc, robot]
//!   links: [[plc, 's1:1'], [robot, 's1:2']]
//! streams:
//!   - {name: servo, talker: plc, listeners: [robot], period: 500us, size: 200B, max_latency: 50us}
//! ")?;
//! let plan = Plan::new(&config);
//! assert!(plan.streams(&config)[0].bound <= Nanos(50_000));
//!
//! let gates = plan.gate_control_list(config.link_from("s1:2")?);
//! assert_eq!(gates.iter().map(|entry| entry.duration).sum::<Nanos>(), plan.cycle());
//! # Ok::<(), treegate_plan::Error>(())
//! ```

#![warn(missing_docs)]

#[doc(hidden)]
pub mod bridge_state;
mod capacity;
mod decisions;
mod fault;
#[doc(hidden)]
mod file;
mod groups;
mod plain_bridges;
mod previous;
mod protection;
#[doc(hidden)]
pub mod recirculation;
#[doc(hidden)]
mod regroup;
mod repair;
mod replan;
mod starvation;
mod unenforced;
#[doc(hidden)]
mod verify;
mod warnings;

use std::sync::Arc;
use std::time::Duration;

pub use decisions::{BfrId, PlannedStream, Shaper};
pub use fault::{Fault, Subject};
pub use file::diff::{Change, Difference, Renumbering, TalkerChange};
#[doc(hidden)]
pub use file::{File as PlanFile, Tas as ScheduleFile, json};
pub use previous::Previous;
#[doc(hidden)]
pub use previous::reached;
#[doc(hidden)]
pub use regroup::Regrouper;
pub use repair::Repair;
use treegate_model::network::{LinkId, Rejection};
pub use treegate_model::{Config, Error, InputError, network};
use treegate_optimizers::effort::{Effort, Monitor};
pub use treegate_optimizers::tas::{Algorithm, GclEntry};
use treegate_optimizers::{bier, seet, tas};
#[doc(hidden)]
pub use verify::tas_faults;

/// How to search for a plan.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PlanOptions {
    /// Without a time limit, the same config and seed give the same plan on any machine.
    pub seed: u64,
    /// How long each optimizer may search.
    pub time_limit: Option<Duration>,
    /// How streams are scheduled.
    pub algorithm: tas::Algorithm,
    /// What should stay as it is.
    pub previous: Previous,
    #[doc(hidden)]
    pub monitor: Arc<Monitor>,
}

/// The decisions for one [`Config`]. Table entries are derived from them on demand.
///
/// A plan refers to its config's nodes by id, so use it only with the config that it came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    #[doc(hidden)]
    pub bier: bier::Solution,
    #[doc(hidden)]
    pub seet: seet::Solution,
    #[doc(hidden)]
    pub tas: tas::Solution,
}

impl Plan {
    /// Plans with the default options.
    pub fn new(config: &Config) -> Self {
        Self::with_options(config, &PlanOptions::default())
    }

    /// Plans. What does not fit is [rejected](Self::rejected), and the rest still gets its plan.
    pub fn with_options(config: &Config, options: &PlanOptions) -> Self {
        let network = &config.network;
        let effort = || Effort::new(options.seed, options.time_limit, &options.monitor);
        let _span = tracing::debug_span!("plan", seed = options.seed).entered();
        let (mut bier, mut seet) = groups::solve(config, &options.previous, effort());
        tracing::debug!(bier = bier.groups.len(), seet = seet.headers.len(), "groups are planned");
        let mut tas =
            replan::schedule(network, &config.tas, &options.previous.tas, options.algorithm, effort());
        tracing::debug!(admitted = tas.admitted(), rejected = tas.rejected.len(), "streams are planned");
        capacity::limit_groups(config, &mut bier, &mut seet);
        capacity::limit_streams(config, &mut tas);
        let mut plan = Self { bier, seet, tas };
        plain_bridges::reject_groups(config, &mut plan, 0..config.groups.len());
        plan
    }

    /// The groups and streams that the plan does not carry.
    pub fn rejected(&self) -> impl Iterator<Item = &Rejection> {
        self.bier.rejected.iter().chain(&self.seet.rejected).chain(&self.tas.rejected)
    }

    /// A sentence for each thing that is valid, but perhaps not what the user wants.
    pub fn warnings(&self, config: &Config) -> Vec<String> {
        warnings::all(config, self)
    }

    /// Checks the plan with no help from the optimizers, and returns a sentence for each fault.
    pub fn verify(&self, config: &Config) -> Vec<String> {
        self.faults(config).iter().map(Fault::to_string).collect()
    }

    /// The faults of [`verify`](Self::verify), each with what it is about.
    pub fn faults(&self, config: &Config) -> Vec<Fault> {
        verify::faults(config, self)
    }
}

#[doc(hidden)]
impl Plan {
    /// Schedules the config's streams again. Those that the plan has must be unchanged, and stay as they are where
    /// they can. `freed` has the links of any that it had, and that have gone.
    pub fn reschedule(&mut self, config: &Config, freed: &[LinkId], monitor: &Monitor) {
        let effort = Effort::new(0, None, monitor);
        let network = &config.network;
        self.tas = tas::adjust(network, &config.tas, &self.tas, freed, effort).unwrap_or_else(|| {
            replan::schedule(network, &config.tas, &self.tas.to_earlier(), tas::Algorithm::default(), effort)
        });
        capacity::limit_streams(config, &mut self.tas);
    }

    /// With its ids and its schedule, and of the groups only the SEET headers of those that `is_kept`.
    pub fn outline(&self, is_kept: impl Fn(usize) -> bool) -> Self {
        let bier = bier::Solution {
            subdomains: self.bier.subdomains.clone(),
            groups: Default::default(),
            rejected: Vec::new(),
            ..self.bier
        };
        let headers = self.seet.headers.iter().filter(|&(&index, _)| is_kept(index));
        let seet = seet::Solution {
            switches: self.seet.switches.clone(),
            headers: headers.map(|(&index, headers)| (index, headers.clone())).collect(),
            rejected: Vec::new(),
        };
        Self { bier, seet, tas: self.tas.clone() }
    }

    /// Whether some BFER has lost the id that it had.
    pub fn renumbers(&self, config: &Config, previous: &Previous) -> bool {
        let Some((bsl, subdomains)) = &previous.subdomains else { return false };
        let network = &config.network;
        let now = self.bier.positions(&config.network);
        let before = bier::Positions::new(network, *bsl, subdomains);
        network.switches().any(|switch| {
            before.bfr_id(switch).min(now.bfr_id(switch)) > 0 && before.bfr_id(switch) != now.bfr_id(switch)
        })
    }

    /// The indices of the groups that gates keep from some of their receivers.
    pub fn starved_groups(&self, config: &Config) -> Vec<usize> {
        starvation::Starvation::new(config, self).blocked.into_keys().collect()
    }

    /// Says what to change if the switches that have gates cannot keep the schedule's times.
    pub fn time_scale_advice(&self, config: &Config) -> Option<String> {
        warnings::too_fast(config, self)
    }

    /// Checks that the schedule's trees and gate control lists make sense, but none of its times.
    pub fn verify_form(&self, config: &Config) -> Vec<String> {
        verify::faults_of_form(&config.network, &config.tas, &self.tas).iter().map(Fault::to_string).collect()
    }
}
