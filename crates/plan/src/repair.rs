//! What a controller makes of a plan when links fail.

use std::collections::BTreeSet;

use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::tas::ByStream;
use treegate_optimizers::tas::Tree;

use crate::previous::reached;
use crate::{Plan, PlanOptions};

/// A plan after a failure. Streams are named in the order of the config.
#[derive(Clone)]
#[non_exhaustive]
pub struct Repair {
    /// With the failed links down. Ports keep their numbers.
    pub config: Config,
    /// The plan for that config.
    pub plan: Plan,
    /// The streams that reach all their listeners by other links, or at other times.
    pub moved: Vec<String>,
    /// Those that no longer reach all their listeners. If another way was too slow or too full, the plan rejects
    /// the stream and says why. If there is none, the stream keeps its reservation.
    pub lost: Vec<String>,
    /// The redundant streams that live on one copy.
    pub unprotected: Vec<String>,
}

impl Plan {
    /// Lets these links fail in both directions, and plans again as the controller would. All else stays as it is.
    /// A failed switch is all of its links.
    pub fn repair(&self, config: &Config, failed: &[LinkId]) -> Repair {
        let mut previous = self.by_names(config).previous(config);
        let mut damaged = config.clone();
        damaged.network = damaged.network.cut(failed.iter().copied());
        previous.release_cut_streams(&damaged);
        let plan = Self::with_options(&damaged, &PlanOptions { previous, ..PlanOptions::default() });

        let (mut moved, mut lost, mut unprotected) = (Vec::new(), Vec::new(), Vec::new());
        let (before, after) = (trees(config, self), trees(&damaged, &plan));
        for (index, stream) in config.tas.streams.iter_enumerated() {
            let (before, after) = (&before[index], &after[index]);
            let (served_before, served) = (served(config, before), served(&damaged, after));
            let fate = if served.len() < served_before.len() {
                &mut lost
            } else if !before.is_empty() && !before.iter().map(course).eq(after.iter().map(course)) {
                &mut moved
            } else if whole_copies(&damaged, after) < whole_copies(config, before) {
                &mut unprotected
            } else {
                continue;
            };
            fate.push(stream.name.clone());
        }
        Repair { config: damaged, plan, moved, lost, unprotected }
    }
}

fn trees<'a>(config: &'a Config, plan: &'a Plan) -> ByStream<Vec<Tree<'a>>> {
    let mut trees: ByStream<Vec<Tree>> = vec![Vec::new(); config.tas.streams.len()].into();
    for tree in plan.tas.trees(&config.tas) {
        trees[tree.index].push(tree);
    }
    trees
}

/// Where a copy goes, and when it is sent.
fn course<'a>(tree: &Tree<'a>) -> (BTreeSet<LinkId>, Option<&'a [Nanos]>) {
    (tree.links.iter().copied().collect(), tree.scheduled.map(|copy| &copy.offsets[..]))
}

/// The listeners that any of a stream's copies reaches.
fn served(config: &Config, copies: &[Tree]) -> BTreeSet<NodeId> {
    let listeners = |tree: &Tree| {
        let mut nodes = reached(&config.network, tree.links);
        nodes.retain(|node| tree.stream.listeners.contains(node));
        nodes
    };
    copies.iter().flat_map(listeners).collect()
}

fn whole_copies(config: &Config, copies: &[Tree]) -> usize {
    copies.iter().filter(|tree| tree.links.iter().all(|&link| config.network.is_up(link))).count()
}
