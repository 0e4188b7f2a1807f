//! Checks a plan against its config. Nothing here calls an optimizer: headers are forwarded byte by
//! byte, and frame times are worked out afresh from the offsets and gate control lists.

mod bier;
mod bypasses;
mod gates;
mod seet;
mod shaped;
mod tas;
mod windows;

use rustc_hash::FxHashSet;
pub use seet::faults as seet_faults;
pub use tas::{faults as tas_faults, faults_of_form};
use treegate_model::Config;
use treegate_model::network::{Bypasses, Rejection};

use crate::{Fault, Plan, Subject, plain_bridges};

pub fn faults(config: &Config, plan: &Plan) -> Vec<Fault> {
    let network = &config.network;
    let mut faults = bier::faults(config, &plan.bier);
    let carriers = |index: &usize| {
        usize::from(plan.bier.groups.contains(index)) + usize::from(plan.seet.headers.contains_key(index))
    };
    let groups = || config.groups.iter().enumerate().map(|(index, group)| (&*group.name, carriers(&index)));
    let rejected = [&plan.bier.rejected[..], &plan.seet.rejected].concat();
    faults.extend(accounting(
        Subject::Group,
        groups().map(|(name, carriers)| (name, carriers > 0)),
        &rejected,
    ));
    faults.extend(groups().filter(|&(_, carriers)| carriers > 1).map(|(name, _)| {
        Fault::new(Subject::Group(name.to_owned()), format!("{name} is carried by both BIER and SEET"))
    }));
    faults.extend(seet::faults(config, &plan.seet));
    if network.has_plain_bridges() {
        let carried = config.groups.iter().enumerate().filter(|(index, _)| carriers(index) > 0);
        faults.extend(carried.filter_map(|(_, group)| {
            Some(Fault::of_group(&group.name, plain_bridges::obstacle(network, group)?))
        }));
    }
    faults.extend(tas::faults(network, &config.tas, &plan.tas));
    if config.failover.is_some() {
        faults.extend(bypasses::faults(network, &Bypasses::new(network)));
    }
    faults
}

/// Each intent, given with whether the plan carries it, must be either carried or rejected.
fn accounting<'a>(
    subject: fn(String) -> Subject,
    intents: impl Iterator<Item = (&'a str, bool)>,
    rejected: &[Rejection],
) -> Vec<Fault> {
    let fault = |name: &str, cause: &str| Fault::new(subject(name.to_owned()), format!("{name} {cause}"));
    let mut rejected: FxHashSet<&str> = rejected.iter().map(|rejection| &*rejection.name).collect();
    let mut faults: Vec<Fault> = intents
        .filter_map(|(name, is_carried)| match (is_carried, rejected.remove(name)) {
            (true, true) => Some(fault(name, "is both planned and rejected")),
            (false, false) => Some(fault(name, "is neither planned nor rejected")),
            _ => None,
        })
        .collect();
    faults.extend(rejected.into_iter().map(|name| fault(name, "is rejected, but is not in the config")));
    faults
}
