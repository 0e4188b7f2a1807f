//! What goes into the controller, and what comes out.

use std::sync::Arc;

use treegate_device::agent::{Command, Report};
use treegate_device::apply::Outcome;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::network::{Nanos, NodeId, Place, Switch};

use crate::context::{LogLine, Output};
use crate::planning::{Detour, Job, Planned, Reschedule, Rescheduled, Routes};
use crate::reload::{NewConfig, ReloadOptions};
use crate::request::{Refusal, Request};
use crate::state::{LoggedRequest, Snapshot, State};

/// Something that has happened outside.
pub enum Event {
    /// Comes every few milliseconds.
    Tick,
    Switch(NodeId, Report),
    /// So many packet-ins were dropped.
    Overrun(usize),
    /// Gets one [`Action::Reply`] with the same number.
    Request(u64, Request),
    Claimed(Result<Box<Claimed>, String>),
    Rerouted(Routes),
    Planned(Box<Planned>),
    Rescheduled(Box<Rescheduled>),
    Stored(Result<(), StoreError>),
    Appended(Result<(), StoreError>),
    /// The config's file has been read again.
    Reloaded(Result<Box<Config>, String>),
    /// Gets one [`Action::Reply`] with the same number.
    Reload(u64, NewConfig, ReloadOptions),
    /// Whether it holds the lease, where the state is in etcd. From the first of these on, it leads only with the lease.
    Lease(bool),
    /// What has been written to the host with this name.
    Host(String, Result<Outcome, String>),
}

/// The state file is this controller's now.
pub struct Claimed {
    pub state: State,
    /// Above that of every earlier claim.
    pub term: u64,
}

/// Why the state has not been stored.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another controller has claimed the state file")]
    Superseded,
    #[error("{0}")]
    Failed(String),
    /// The files may have what was written, though it is not known to be safe there.
    #[error("{0}")]
    Unsure(String),
}

/// Something that the daemon is to do.
pub enum Action {
    /// Gets one [`Report`] in answer, unless the switch is lost.
    Command(NodeId, Command),
    PacketOut(Place, Vec<u8>),
    /// Bid with this election id on every switch, or with `None` stand by.
    Bid(Option<u128>),
    /// Read the state file, and keep all other controllers from writing it. The claim gets at least this term.
    Claim(u64),
    /// A new config is in force. Each switch has its earlier id, if its connection stays.
    Follow(Arc<Config>, Vec<Option<NodeId>>),
    /// Give these hosts their entries, and no others. Check them again at this interval.
    Hosts(Vec<(Switch, Tables)>, Nanos),
    /// Run this and the next five off the event loop.
    Reroute(Box<Detour>),
    Plan(Box<Job>),
    Reschedule(Box<Reschedule>),
    Store(Snapshot),
    Append(Box<LoggedRequest>),
    /// Something so large that freeing it would hold up a join.
    Drop(Box<dyn Send>),
    Reply(u64, Result<serde_json::Value, Refusal>),
    Log(LogLine),
}

impl From<Output> for Action {
    fn from(output: Output) -> Self {
        match output {
            Output::Command(switch, command) => Self::Command(switch, command),
            Output::PacketOut(place, frame) => Self::PacketOut(place, frame),
            Output::Log(line) => Self::Log(line),
        }
    }
}
