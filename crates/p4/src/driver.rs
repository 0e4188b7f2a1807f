//! This crate's side of the device boundary.

use std::time::Duration;

use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};
use treegate_device::agent::Agent;
use treegate_device::apply::{Options, Outcome};
use treegate_device::counters::{Counters, Policed};
use treegate_device::tables::entry::Key;
use treegate_device::tables::{Compiler, Tables};
use treegate_device::{Connector, Driver};
use treegate_model::Config;
use treegate_model::network::{NodeId, Switch};

use crate::{agent, apply, architecture, counters, program};

/// The driver of every switch that runs one of treegate's P4 programs.
pub struct P4;

/// Leaves out the entries of features that the user's program lacks. The config's reader has seen to it that none is needed.
fn in_its_program(switch: &Switch, mut tables: Tables) -> Tables {
    let schema = program::schema(switch);
    tables.0.retain(|key, _| schema.takes(key));
    tables
}

impl Driver for P4 {
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        let device = compiler.config.network.switch(switch);
        in_its_program(device, architecture::of(device).underlay(compiler, switch))
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        let device = compiler.config.network.switch(switch);
        in_its_program(device, architecture::of(device).schedule(compiler, switch))
    }

    fn open_cpu_port(&self, switch: &Switch, tables: &mut Tables) {
        architecture::of(switch).open(switch, tables);
    }

    fn check_fit(&self, config: &Config, switch: NodeId, tables: &Tables) -> Result<(), String> {
        program::check_fit(config, switch, tables)
    }

    fn has_room(&self, switch: &Switch, tables: &Tables, key: Key, more: usize) -> bool {
        program::table_holds(switch, tables, key.name(), more)
    }
}

impl Connector for P4 {
    fn check_setup(&self, switch: &Switch) -> Result<(), String> {
        architecture::of(switch).device_config(switch)?;
        program::users_entries(switch).map(drop)
    }

    fn warnings(&self, switch: &Switch) -> Vec<String> {
        architecture::of(switch).warnings(switch)
    }

    fn foreign_program<'a>(&self, switch: &'a Switch, timeout: Duration) -> BoxFuture<'a, Option<String>> {
        apply::foreign_program(switch, timeout).boxed()
    }

    fn apply(
        &self,
        switch: Switch,
        wanted: Tables,
        options: Options,
    ) -> BoxFuture<'static, Result<Outcome, String>> {
        async move { apply::apply(&switch, wanted, options).await.map_err(|error| error.to_string()) }.boxed()
    }

    fn read_entries<'a>(
        &self,
        switch: &'a Switch,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(Tables, usize), String>> {
        apply::installed(switch, timeout).map_err(|error| error.to_string()).boxed()
    }

    fn read_counters<'a>(
        &self,
        switch: &'a Switch,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(Counters, Policed), String>> {
        counters::read(switch, timeout).map_err(|error| error.to_string()).boxed()
    }

    fn run_agent(&self, agent: Agent) -> BoxFuture<'static, ()> {
        agent::run(agent).boxed()
    }
}
