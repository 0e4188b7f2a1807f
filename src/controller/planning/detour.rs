//! Routes round failed links, ahead of the whole plan.
//!
//! BIER's bits and SEET's headers stay valid when the underlay changes, so new routes alone bring
//! unicast and groups back. They take a time that does not grow with the number of groups.

use super::Model;
use crate::config::Config;
use crate::controller::reconciler::{Changes, waves};
use crate::network::LinkId;
use crate::plan::Plan;
use crate::tables::Compiler;
use crate::tables::entry::Key;
use crate::target;

/// The job that computes them.
pub struct Detour {
    id: u64,
    /// Those in force, without their groups.
    config: Config,
    plan: Plan,
    failed: Vec<LinkId>,
}

/// A detour's result: the entries that change, and the order of the switches.
pub struct Routes {
    pub id: u64,
    pub changes: Changes,
    pub waves: Vec<i64>,
}

impl Detour {
    pub fn new(id: u64, model: &Model, failed: Vec<LinkId>) -> Self {
        Self { id, config: model.config.without_groups(), plan: model.plan.outline(|_| false), failed }
    }

    pub fn run(self) -> Routes {
        let before = &self.config;
        let after = Config { network: before.network.clone().cut(self.failed), ..before.clone() };
        let [old, new] = [before, &after].map(|config| Compiler::new(config, &self.plan).without_backups());
        let mut changes = Changes::new();
        for switch in before.network.switches().filter(|&switch| !old.has_same_ways(&new, switch)) {
            let backend = target::of(before.network.switch(switch));
            let [old, new] = [&old, &new].map(|compiler| backend.underlay(compiler, switch));
            changes.extend(
                old.differences(&new).filter(|update| is_route(update.key)).map(|update| (switch, update)),
            );
        }
        Routes { id: self.id, changes, waves: waves(&before.network, &after.network) }
    }
}

fn is_route(key: Key) -> bool {
    use Key::*;
    matches!(
        key,
        Unicast { .. } | Route { .. } | SpanningTree { .. } | BierSet { .. } | Bift { .. } | SeetRoute { .. }
    )
}
