//! For tests: holds the entries of running switches against a plan.

use treegate_model::Config;
use treegate_model::network::NodeId;
use treegate_plan::Plan;

use super::entry::Action;
use super::{Compiler, Tables, Update};

/// How switches that a controller runs differ from a plan. Clock offsets, stations and idle senders are no
/// part of a plan.
pub fn deviations(config: &Config, plan: &Plan, actual: impl Fn(NodeId) -> Tables) -> Vec<String> {
    let compiler = Compiler::new(config, plan);
    let of_switch = |switch: NodeId| {
        let mut actual = actual(switch);
        let mut planned = compiler.tables(switch);
        planned.start_learning(config.controller.learn_hosts);
        actual.0.retain(|_, action| !matches!(action, Action::Discard {} | Action::Known {}));
        for action in actual.0.values_mut() {
            action.set_clock_offset(0);
        }
        let describe = |update: Update| format!("{}: {update}", config.network.name(switch));
        actual.differences(&planned).map(describe).collect::<Vec<_>>()
    };
    config.network.switches().flat_map(of_switch).collect()
}
