//! What each kind of device has to supply.

use std::time::Duration;

use futures::future::BoxFuture;
use treegate_model::Config;
use treegate_model::network::{NodeId, Switch};

use crate::agent::Agent;
use crate::apply::{Options, Outcome, Transaction};
use crate::counters::{Counters, Policed};
use crate::tables::entry::Key;
use crate::tables::{Compiler, Tables};

/// Picks each switch's driver.
pub type Drivers = fn(&Switch) -> &'static dyn Driver;
/// The same for code that also does I/O.
pub type Connectors = fn(&Switch) -> &'static dyn Connector;

/// Turns a plan into one kind of device's entries. It does no I/O.
///
/// The entries of groups are the same on every device, so that the controller can follow a join by itself.
pub trait Driver: Sync {
    /// The entries that belong to no group or stream.
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables;

    /// The streams, their policers, the gates and the clock.
    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables;

    /// Adds the entries that packet-in and packet-out need, whatever else the switch has.
    fn open_cpu_port(&self, switch: &Switch, tables: &mut Tables);

    /// Says why the switch cannot take these entries, if it cannot.
    fn check_fit(&self, config: &Config, switch: NodeId, tables: &Tables) -> Result<(), String>;

    /// Whether the table of `key` can take `more` entries beside those in `tables`.
    fn has_room(&self, switch: &Switch, tables: &Tables, key: Key, more: usize) -> bool;

    /// All entries that a switch is given.
    fn tables(&self, compiler: &Compiler, switch: NodeId) -> Tables {
        let mut tables = self.underlay(compiler, switch);
        tables.0.extend(compiler.groups(switch).0);
        tables.0.extend(self.schedule(compiler, switch).0);
        tables
    }
}

/// Talks to one kind of device. An error is a sentence for the user. A timeout limits each exchange.
pub trait Connector: Driver {
    /// Says what is missing to program the switch, such as a compiled pipeline. It does not connect.
    fn check_setup(&self, switch: &Switch) -> Result<(), String>;

    /// What is valid in the switch's keys, but seldom right.
    fn warnings(&self, switch: &Switch) -> Vec<String>;

    /// What programming the switch would replace, unless that is treegate's own.
    fn foreign_program<'a>(&self, switch: &'a Switch, timeout: Duration) -> BoxFuture<'a, Option<String>>;

    /// Reads the switch's entries, and writes the difference to `wanted`.
    fn apply(
        &self,
        switch: Switch,
        wanted: Tables,
        options: Options,
    ) -> BoxFuture<'static, Result<Outcome, String>>;

    /// The same in steps, if the device can take a change back.
    fn begin(
        &self,
        _switch: &Switch,
        _wanted: &dyn Fn() -> Tables,
        _options: Options,
    ) -> Option<BoxFuture<'static, Result<Box<dyn Transaction>, String>>> {
        None
    }

    /// The switch's entries, and how many more it has that treegate cannot have written.
    fn read_entries<'a>(
        &self,
        switch: &'a Switch,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(Tables, usize), String>>;

    fn read_counters<'a>(
        &self,
        switch: &'a Switch,
        timeout: Duration,
    ) -> BoxFuture<'a, Result<(Counters, Policed), String>>;

    /// Stays connected to the agent's switch, until the sender of its orders is dropped.
    fn run_agent(&self, agent: Agent) -> BoxFuture<'static, ()>;
}
