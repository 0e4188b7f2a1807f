//! What differs between the P4 programs, behind one trait.
//!
//! A [`Compiler`] gives the entries of the v1model program. An [`Architecture`] turns those into its own
//! program's, and knows what the switch must be given to run that.

pub mod tofino;
pub mod v1model;

use std::borrow::Cow;

use serde::Deserialize;
use treegate_device::tables::{Compiler, Tables};
use treegate_model::Config;
use treegate_model::network::{Nanos, NodeId, Port, Switch};

use crate::p4runtime::proto::p4info::Table;
use crate::p4runtime::schema::Object;
use crate::program;

/// A compiled pipeline's P4Info.
pub struct P4Info {
    pub binary: &'static [u8],
    pub text: &'static str,
    /// What an export calls the text.
    pub file_name: &'static str,
    /// Whether numbers need all the bytes of their field. The SDE's server, an old PI, takes no others
    /// (`check_proto_bytestring`), and reads past the end of a short field of a packet-out.
    pub is_full_width: bool,
    /// Whether the pipeline uses any. Not every server can read them.
    pub has_clone_sessions: bool,
}

pub static P4INFOS: [&P4Info; 3] = [&v1model::P4INFO, &tofino::P4INFO, &tofino::P4INFO_2];
pub use v1model::{BMV2_JSON, HIGHEST_PORT, P4INFO as V1MODEL};

/// A part of a compiler's output that lists tables.
#[derive(Deserialize)]
struct NamedTables {
    tables: Vec<Named>,
}

/// One of them.
#[derive(Deserialize)]
struct Named {
    name: String,
}

impl NamedTables {
    /// A server would take another program's binary with the switch's P4Info, and fail much later.
    fn check(parts: &[Self], switch: &Switch) -> Result<(), String> {
        let has = |name: &str| parts.iter().flat_map(|part| &part.tables).any(|table| table.name == name);
        match program::schema(switch).all::<Table>().iter().map(Table::full_name).find(|name| !has(name)) {
            Some(name) => Err(format!("it has no table {name}")),
            None => Ok(()),
        }
    }
}

/// One P4 program, and the switches that run it.
pub trait Architecture: Sync {
    fn p4info(&self) -> &'static P4Info;

    /// The compiled pipeline, as the switch's server takes it.
    fn device_config(&self, switch: &Switch) -> Result<Cow<'static, [u8]>, String>;

    /// Says what the switch cannot be given, whatever its tables hold.
    fn check(&self, config: &Config, switch: NodeId) -> Result<(), String>;

    /// Lets packet-in and packet-out work, whatever else the switch has.
    fn open(&self, switch: &Switch, tables: &mut Tables);

    /// The entries that belong to no group or stream.
    fn underlay(&self, compiler: &Compiler, switch: NodeId) -> Tables;

    /// The streams, the gates and the clock.
    fn schedule(&self, compiler: &Compiler, switch: NodeId) -> Tables;

    /// A schedule for `doctor` that closes all gates of `port` until `opening`, and opens them for the rest of
    /// `cycle`. Its clock's offset is still to be set.
    fn trial_schedule(&self, port: Port, opening: Nanos, cycle: Nanos) -> Tables;

    /// What is valid in the switch's keys, but seldom right.
    fn warnings(&self, switch: &Switch) -> Vec<String>;
}

pub fn of(switch: &Switch) -> &dyn Architecture {
    match switch.target.chip() {
        Some(chip) => chip,
        None => &v1model::V1Model,
    }
}
