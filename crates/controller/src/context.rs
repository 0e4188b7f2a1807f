//! What discovery, membership and the reconciler know of the world around them.

use treegate_device::agent::Command;
use treegate_model::network::{Nanos, NodeId, Place};

use crate::event_kind::EventKind;
use crate::journal::Journal;

/// What a part of the controller asks for. Each becomes the action of the same name.
pub enum Output {
    Command(NodeId, Command),
    PacketOut(Place, Vec<u8>),
    Log(LogLine),
}

/// An event for the log. Its `kind` is that of the API's events.
pub struct LogLine {
    pub level: tracing::Level,
    pub kind: EventKind,
    pub message: String,
}

/// When an event happens, by two clocks.
#[derive(Clone, Copy, Debug, Default)]
pub struct Time {
    /// Never goes back. Timers use this one.
    pub steady: Nanos,
    /// Since the Unix epoch. Cycles count by this one.
    pub wall: Nanos,
}

/// What each part of the controller gets with an event: the time, and a place for its outputs.
#[derive(Default)]
pub struct Context {
    pub time: Time,
    pub outputs: Vec<Output>,
    pub journal: Journal,
}

impl Context {
    pub fn now(&self) -> Nanos {
        self.time.steady
    }

    pub fn send(&mut self, place: Place, frame: Vec<u8>) {
        self.outputs.push(Output::PacketOut(place, frame));
    }

    /// For the API only, because it happens too often for a log.
    pub fn record(&mut self, kind: EventKind, message: String) {
        self.journal.add(kind, message, self.time.wall);
    }

    pub fn inform(&mut self, kind: EventKind, message: String) {
        self.log(tracing::Level::INFO, kind, message);
    }

    pub fn warn(&mut self, kind: EventKind, message: String) {
        self.log(tracing::Level::WARN, kind, message);
    }

    /// For what may go on and on.
    pub fn warn_once(&mut self, kind: EventKind, message: String) {
        if self.journal.is_due(&message, self.now()) {
            self.warn(kind, message);
        }
    }

    fn log(&mut self, level: tracing::Level, kind: EventKind, message: String) {
        self.record(kind, message.clone());
        self.outputs.push(Output::Log(LogLine { level, kind, message }));
    }
}
