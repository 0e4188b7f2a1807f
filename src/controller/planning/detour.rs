//! Routes round failed links, ahead of the whole plan.
//!
//! BIER's bits and SEET's headers stay valid when the underlay changes, so new routes alone bring
//! unicast and groups back. They take a time that does not grow with the number of groups.

use rayon::prelude::*;

use super::Model;
use crate::config::Config;
use crate::controller::reconciler::{Changes, waves};
use crate::network::{LinkId, NodeId};
use crate::plan::Plan;
use crate::tables::Compiler;
use crate::tables::entry::Key;
use crate::target;

pub struct Detour {
    id: u64,
    /// Those in force, without their groups.
    config: Config,
    plan: Plan,
    failed: Vec<LinkId>,
}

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
        let compilers = [before, &after].map(|config| Compiler::new(config, &self.plan).without_backups());
        let is_route = |key: Key| {
            use Key::*;
            matches!(
                key,
                Unicast { .. }
                    | Route { .. }
                    | SpanningTree { .. }
                    | BierSet { .. }
                    | Bift { .. }
                    | SeetRoute { .. }
            )
        };
        let changes =
            (0..before.network.switches().len()).into_par_iter().map(NodeId::new).flat_map_iter(|switch| {
                let backend = target::of(before.network.switch(switch));
                let [old, new] = compilers.each_ref().map(|compiler| backend.underlay(compiler, switch));
                let updates = old.differences(&new).filter(|update| is_route(update.key));
                updates.map(|update| (switch, update)).collect::<Changes>()
            });
        Routes { id: self.id, changes: changes.collect(), waves: waves(&before.network, &after.network) }
    }
}
