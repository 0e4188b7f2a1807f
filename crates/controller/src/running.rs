//! The config and plan of a running controller, for the other commands.

use std::sync::Arc;

use treegate_device::Drivers;
use treegate_model::config::Source;
use treegate_model::{Config, InputError};
use treegate_optimizers::tas::TimeScale;
use treegate_plan::{Difference, Plan};

use crate::context::Time;
use crate::discovery::Prober;
use crate::planning::{Model, current_groups};
use crate::restored::Restored;
use crate::state::State;

/// What a controller with this state would change if it took `config`, and why it would refuse that, if it would.
pub fn preview(config: Config, drivers: Drivers, mut state: State) -> Option<(Difference, Option<String>)> {
    let config = Arc::new(config);
    let restored = Restored::new(&config, &state, &Prober::new(&[0; 32]), Time::default());
    let earlier = state.take_plan()?;
    let planned = restored.job(&config, drivers, &state.intents, Some(earlier.clone())).run();
    let Model { config, plan, unresolved, .. } = &*planned.model;
    let lost = unresolved.first().map(|(kind, lost)| {
        format!("the {kind} {}, added through the API, would be lost: {}", lost.name, lost.reason)
    });
    let objection = lost.or(planned.objection.as_ref().map(ToString::to_string));
    Some((Difference::between(&earlier.file, &plan.by_names(config)), objection))
}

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
