//! The software data plane: the P4 program's twin, driven by the same entries.
//!
//! A [`Pipeline`] is one switch. It takes the time as an argument, copies no payload and allocates
//! nothing for a packet. A [`Fabric`] wires pipelines up as a network.

mod bier;
pub mod capture;
mod cooked;
mod drops;
mod fabric;
mod gates;
mod pass;
mod repair;
mod seet;

use rustc_hash::FxHashMap;

use crate::network::{Nanos, Port};
use crate::tables::Tables;
use crate::tables::entry::{Action, Key};
pub use drops::{DropReason, Drops};
pub use fabric::{Crossing, Fabric};
use gates::Gates;
pub(crate) use pass::PACKET_OUT_MARKER;
use pass::Pass;

/// Where a frame leaves a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Egress {
    /// On the wire.
    Port(Port),
    /// As a packet-in.
    Controller,
}

/// A frame that leaves a switch, in two parts: new headers, then the input's untouched payload.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Output<'a> {
    /// Where it goes.
    pub egress: Egress,
    /// When it goes: later than it came if it has to wait for its gate.
    pub time: Nanos,
    /// The frame's first bytes.
    pub header: &'a [u8],
    /// The rest.
    pub payload: &'a [u8],
}

impl Output<'_> {
    /// The whole frame.
    pub fn to_vec(&self) -> Vec<u8> {
        [self.header, self.payload].concat()
    }
}

/// Frames and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

/// The P4 program's counters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Counters {
    /// By port.
    pub received: Vec<Traffic>,
    pub sent: Vec<Traffic>,
    pub drops: Drops,
}

#[inline]
fn count(by_port: &mut Vec<Traffic>, port: Port, bytes: usize) {
    let index = usize::from(port.0);
    if index >= by_port.len() {
        by_port.resize(index + 1, Traffic::default());
    }
    by_port[index].packets += 1;
    by_port[index].bytes += bytes as u64;
}

/// One switch.
#[derive(Clone, Debug, Default)]
pub struct Pipeline {
    entries: FxHashMap<Key, Action>,
    gates: Gates,
    /// Spares BIER a lookup for each copy while it is 0.
    failed_ports: usize,
    pub(crate) counters: Counters,
    /// Reused for the header that a group's packet gets, and for each outgoing header.
    buffers: [Vec<u8>; 2],
}

impl Pipeline {
    /// A switch with these entries.
    pub fn new(tables: Tables) -> Self {
        let mut pipeline = Self::default();
        tables.0.into_iter().for_each(|(key, action)| pipeline.set(key, Some(action)));
        pipeline
    }

    /// Handles a frame that arrives on `port` at time `now`, and calls `emit` for each that leaves.
    /// Cycles count from time 0.
    pub fn process(&mut self, port: Port, frame: &[u8], now: Nanos, emit: impl FnMut(Output)) {
        count(&mut self.counters.received, port, frame.len());
        let Self { entries, gates, failed_ports, counters, buffers: [pushed, header] } = self;
        let has_failed_ports = *failed_ports > 0;
        let mut pass = Pass { entries, gates, has_failed_ports, counters, header, ingress: port, now, emit };
        if let Err(reason) = pass.ingress(frame, pushed) {
            pass.drop(reason);
        }
    }

    /// What the switch has dropped so far.
    pub fn drops(&self) -> &Drops {
        &self.counters.drops
    }

    /// Counts a packet-out, which needs no other handling.
    pub(crate) fn count_packet_out(&mut self, cpu_port: Port, port: Option<Port>, bytes: usize) {
        count(&mut self.counters.received, cpu_port, bytes);
        port.into_iter().for_each(|port| count(&mut self.counters.sent, port, bytes));
    }

    pub(crate) fn entries(&self) -> &FxHashMap<Key, Action> {
        &self.entries
    }

    pub(crate) fn tables(&self) -> Tables {
        Tables(self.entries.iter().map(|(&key, action)| (key, action.clone())).collect())
    }

    #[cfg(test)]
    pub(crate) fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        self.gates.release(port, queue, now)
    }

    /// Writes or deletes an entry.
    pub(crate) fn set(&mut self, key: Key, action: Option<Action>) {
        self.gates.set(key, action.as_ref());
        if let Key::FailedPort { .. } = key {
            self.failed_ports = self.failed_ports + usize::from(action.is_some())
                - usize::from(self.entries.contains_key(&key));
        }
        match action {
            Some(action) => self.entries.insert(key, action),
            None => self.entries.remove(&key),
        };
    }
}
