//! Changes a plan one group at a time, and leaves all others as they are.

use treegate_model::Config;
use treegate_model::network::{Rejection, Transport};
use treegate_optimizers::bier;
use treegate_optimizers::bier::Positions;
use treegate_optimizers::seet::{Layout, Tracer};

use crate::groups::{add_load, choose};
use crate::{Plan, plain_bridges};

/// What one plan's groups have in common.
#[derive(Clone)]
pub struct Regrouper {
    pub positions: Positions,
    layout: Layout,
}

impl Regrouper {
    pub fn new(config: &Config, plan: &Plan) -> Self {
        let network = &config.network;
        Self {
            positions: plan.bier.positions(network),
            layout: Layout::new(network, &plan.seet.ids(network)),
        }
    }

    /// Plans the group at `index`, which is new or has other receivers.
    pub fn replan(&mut self, config: &Config, plan: &mut Plan, index: usize) {
        let network = &config.network;
        let group = &config.groups[index];
        let rejection = |reason| Rejection::new(&group.name, reason);
        plan.forget(config, index);
        if group.transport != Transport::Seet {
            match bier::check_reach(network, group) {
                Ok(()) => _ = plan.bier.groups.insert(index),
                Err(reason) => plan.bier.rejected.push(rejection(reason)),
            }
        }
        if group.transport != Transport::Bier {
            let loads = if group.has_own_tree() { self.loads(config, plan) } else { Vec::new() };
            match plan.seet.replan(network, &mut self.layout, config.seet, group, &loads) {
                Ok(headers) => _ = plan.seet.headers.insert(index, headers),
                Err(reason) => plan.seet.rejected.push(rejection(reason)),
            }
        }
        if group.transport == Transport::Auto {
            choose(config, &self.positions, vec![index], &mut plan.bier, &mut plan.seet);
        }
        plain_bridges::reject_groups(config, plan, std::iter::once(index));
    }

    /// Each link's share of its rate that the plan's groups take.
    fn loads(&self, config: &Config, plan: &Plan) -> Vec<f64> {
        let network = &config.network;
        let tracer = Tracer::new(&config.network, &plan.seet);
        let mut loads = vec![0.0; network.links().len()];
        for (index, group) in config.groups.iter().enumerate().filter(|(_, group)| group.rate.is_some()) {
            let flow = plan.flow(config, &self.positions, &tracer, index).unwrap_or_default();
            add_load(network, group, &flow, &mut loads);
        }
        loads
    }
}

#[doc(hidden)]
impl Plan {
    /// Takes the last group out of the plan and the config.
    pub fn remove_last_group(&mut self, config: &mut Config) {
        self.forget(config, config.groups.len() - 1);
        config.groups.pop();
    }

    /// Exchanges two groups' indices in the plan and the config.
    pub fn swap_groups(&mut self, config: &mut Config, a: usize, b: usize) {
        if a == b {
            return;
        }
        config.groups.swap(a, b);
        let taken = [a, b].map(|index| (self.bier.groups.remove(&index), self.seet.headers.remove(&index)));
        for (index, (is_bier, headers)) in [b, a].into_iter().zip(taken) {
            if is_bier {
                self.bier.groups.insert(index);
            }
            if let Some(headers) = headers {
                self.seet.headers.insert(index, headers);
            }
        }
    }

    pub(crate) fn forget(&mut self, config: &Config, index: usize) {
        self.bier.groups.remove(&index);
        self.seet.headers.remove(&index);
        for rejected in [&mut self.bier.rejected, &mut self.seet.rejected] {
            rejected.retain(|rejection| rejection.name != config.groups[index].name);
        }
    }
}
