//! The config and plan of a running controller, for the other commands.

use std::sync::Arc;

use treegate_model::config::Source;
use treegate_model::{Config, InputError};
use treegate_optimizers::tas::TimeScale;
use treegate_plan::Plan;

use crate::context::Time;
use crate::discovery::Prober;
use crate::planning::current_groups;
use crate::restored::Restored;
use crate::state::State;

/// `stored` is a controller's state, `state` its file, and `config` the config that it runs. The result has the network as
/// the controller knows it, its groups with their members, the API's streams, and its time scale.
/// Nothing is planned.
pub fn running_plan(config: Config, mut stored: State, state: &Source) -> Result<(Config, Plan), InputError> {
    let given = Arc::new(config);
    let Restored { discovery, membership } =
        Restored::new(&given, &stored, &Prober::new(&[0; 32]), Time::default());
    let survey = discovery.survey();

    let mut config = Config { network: survey.network.clone(), ..Config::clone(&given) };
    config.extend(stored.intents.iter().map(Arc::as_ref));
    if let Some(factor) = stored.time_scale {
        config.tas.time_scale = TimeScale::fixed(factor.clamp(1, TimeScale::LARGEST));
    }
    config.network = config.network.cut(survey.down);
    config.groups = current_groups(&config, &membership.members);

    // A stream can keep its place on a link that is down, so names are looked up with every link up.
    let cut_network = std::mem::replace(&mut config.network, survey.network);
    let file =
        stored.plan.take().ok_or_else(|| InputError::new(state.path(), "the controller has no plan"))?;
    let plan = Plan::of_file(file, state, &config)?;
    config.network = cut_network;
    Ok((config, plan))
}
