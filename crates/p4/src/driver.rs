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

impl Driver for P4 {
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        architecture::of(compiler.config.network.switch(switch)).underlay(compiler, switch)
    }

    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        architecture::of(compiler.config.network.switch(switch)).schedule(compiler, switch)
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
        architecture::of(switch).device_config().map(drop)
    }

    fn warnings(&self, switch: &Switch) -> Vec<String> {
        architecture::of(switch).warnings(switch)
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
