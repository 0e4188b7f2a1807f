//! What goes into the controller, and what comes out.

use std::sync::Arc;

use super::journal::Journal;
use super::planning::{Detour, Job, Planned, Reschedule, Rescheduled, Routes};
use super::requests::{Refusal, Request};
use super::state::{LoggedRequest, Snapshot, State};
use crate::config::Config;
use crate::network::{Nanos, NodeId, Place};
use crate::p4runtime::agent::{Command, Report};

#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    /// Never goes back. Timers use this one.
    pub steady: Nanos,
    /// Since the Unix epoch. Cycles count by this one.
    pub wall: Nanos,
}

pub enum Event {
    /// Comes every few milliseconds.
    Tick,
    Switch(NodeId, Report),
    /// So many packet-ins were dropped.
    Overrun(usize),
    /// Gets one [`Action::Reply`] with the same number.
    Request(u64, Request),
    Claimed(Result<Box<State>, String>),
    Rerouted(Routes),
    Planned(Box<Planned>),
    Rescheduled(Box<Rescheduled>),
    Stored(Result<(), StoreError>),
    Appended(Result<(), StoreError>),
    /// The config's file has been read again.
    Reloaded(Result<Box<Config>, String>),
}

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("another controller has claimed the state file")]
    Superseded,
    #[error("{0}")]
    Failed(String),
}

pub enum Action {
    /// Gets one [`Report`] in answer, unless the switch is lost.
    Command(NodeId, Command),
    PacketOut(Place, Vec<u8>),
    /// Bid with this election id on every switch, or with `None` stand by.
    Bid(Option<u128>),
    /// Read the state file, and keep all other controllers from writing it.
    Claim,
    /// A new config is in force. Each switch has its earlier id, if its connection stays.
    Follow(Arc<Config>, Vec<Option<NodeId>>),
    /// Run this and the next five off the event loop.
    Reroute(Box<Detour>),
    Plan(Box<Job>),
    Reschedule(Box<Reschedule>),
    Store(Snapshot),
    Append(Box<LoggedRequest>),
    /// Something so large that freeing it would hold up a join.
    Drop(Box<dyn Send>),
    Reply(u64, Result<serde_json::Value, Refusal>),
    Log(tracing::Level, String),
}

/// What each part of the controller gets with an event: the time, and a place for its actions.
#[derive(Default)]
pub struct Context {
    pub time: Time,
    pub actions: Vec<Action>,
    pub journal: Journal,
}

impl Context {
    pub fn now(&self) -> Nanos {
        self.time.steady
    }

    pub fn send(&mut self, place: Place, frame: Vec<u8>) {
        self.actions.push(Action::PacketOut(place, frame));
    }

    /// For the API only, because it happens too often for a log.
    pub fn record(&mut self, kind: &'static str, message: String) {
        self.journal.add(kind, message, self.time.wall);
    }

    pub fn inform(&mut self, kind: &'static str, message: String) {
        self.log(tracing::Level::INFO, kind, message);
    }

    pub fn warn(&mut self, kind: &'static str, message: String) {
        self.log(tracing::Level::WARN, kind, message);
    }

    /// For what may go on and on.
    pub fn warn_once(&mut self, kind: &'static str, message: String) {
        if self.journal.is_due(&message, self.now()) {
            self.warn(kind, message);
        }
    }

    fn log(&mut self, level: tracing::Level, kind: &'static str, message: String) {
        self.record(kind, message.clone());
        self.actions.push(Action::Log(level, message));
    }
}
