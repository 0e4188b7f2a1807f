//! Routes round failed links, ahead of the whole plan.
//!
//! BIER's bits and SEET's headers stay valid when the underlay changes, so new routes alone bring
//! unicast and groups back. They take a time that does not grow with the number of groups.

use treegate_device::Drivers;
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Change, Compiler, Update};
use treegate_model::Config;
use treegate_model::network::LinkId;
use treegate_plan::Plan;

use super::Model;
use crate::reconciler::{Changes, waves};

/// The job that computes them.
pub struct Detour {
    id: u64,
    /// Those in force, without their groups.
    config: Config,
    plan: Plan,
    drivers: Drivers,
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
        Self {
            id,
            config: model.config.without_groups(),
            plan: model.plan.outline(|_| false),
            drivers: model.drivers,
            failed,
        }
    }

    pub fn run(self) -> Routes {
        let before = &self.config;
        let after = Config { network: before.network.clone().cut(self.failed), ..before.clone() };
        let [old, new] = [before, &after].map(|config| Compiler::new(config, &self.plan).without_backups());
        // Until the groups have new headers, a segment for what has failed has to reach its bypass.
        let is_still_needed = |update: &Update| {
            before.failover.is_some()
                && update.change == Change::Delete
                && matches!(update.key, Key::SeetRoute { .. })
        };
        let mut changes = Changes::new();
        for switch in before.network.switches().filter(|&switch| !old.has_same_ways(&new, switch)) {
            let driver = (self.drivers)(before.network.switch(switch));
            let [old, new] = [&old, &new].map(|compiler| driver.underlay(compiler, switch));
            let routes =
                old.differences(&new).filter(|update| is_route(update.key) && !is_still_needed(update));
            changes.extend(routes.map(|update| (switch, update)));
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
