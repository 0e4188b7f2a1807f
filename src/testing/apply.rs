//! Programs all switches of a config.

use treegate_device::apply::apply_plan;

use crate::{Compiler, Config, Error, Plan, drivers};

/// Makes the config's switches match the plan, whatever their target. Returns how many updates that took.
pub fn apply(config: &Config, plan: &Plan) -> Result<usize, Error> {
    let runtime = tokio::runtime::Runtime::new().map_err(Error::failed)?;
    runtime.block_on(apply_plan(&Compiler::new(config, plan), drivers::connector))
}
