//! The software data plane: the P4 program's twin, driven by the same entries.

mod bier;
mod bypasses;
pub mod capture;
pub mod credit;
mod fabric;
mod frer;
mod gates;
mod meters;
mod native;
mod pass;
mod policing;
mod repair;
mod seet;
mod senders;
mod sequences;
mod streams;

use std::collections::BTreeMap;

use credit::Credit;
pub use fabric::{Crossing, Fabric, PacketIn};
pub use gates::{Gates, Window};
pub use meters::MeterConfig;
use meters::Meters;
pub use pass::OTHER_TRAFFIC;
use pass::Pass;
use policing::Policers;
pub use senders::Senders;
use sequences::Sequences;
pub use sequences::Turn;
use streams::Identity;
use treegate_device::counters::{Counters, PolicersByIndex};
use treegate_device::drops::{DropReason, Drops};
use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Nanos, Port};
use treegate_wire::AddressMap;
use treegate_wire::flow::Classifier;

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
    /// When it goes: later than it came if it has to wait for its window or its gate.
    pub time: Nanos,
    /// The frame's first bytes.
    pub header: &'a [u8],
    /// The rest.
    pub payload: &'a [u8],
    #[doc(hidden)]
    pub queue: u8,
    #[doc(hidden)]
    pub turn: Option<Turn>,
}

impl Output<'_> {
    /// The whole frame.
    pub fn to_vec(&self) -> Vec<u8> {
        [self.header, self.payload].concat()
    }
}

/// One switch.
#[derive(Clone, Debug, Default)]
pub struct Pipeline {
    entries: AddressMap<Key, Action>,
    gates: Gates,
    matches: Classifier<Identity>,
    policers: Policers,
    /// By port and queue, those of [`Self::process`], with the picoseconds of a byte there.
    credits: BTreeMap<(Port, u8), (Credit, u64)>,
    #[doc(hidden)]
    pub meters: Meters,
    sequences: Sequences,
    /// How many entries these tables have. While that is 0, each packet is spared a lookup.
    failed_ports: usize,
    numbered_groups: usize,
    /// The ports whose monitors have found them down.
    down: Vec<Port>,
    /// Those of them and of the failed ports that have bypasses.
    bypassed: Vec<Port>,
    #[doc(hidden)]
    pub counters: Counters,
    /// Reused for the header that a group's packet gets, and for each outgoing header.
    buffers: [Vec<u8>; 2],
}

impl Pipeline {
    /// A switch with these entries.
    pub fn new(tables: Tables) -> Self {
        let mut pipeline = Self::default();
        for (key, action) in tables.0 {
            pipeline.set(key, Some(action));
        }
        pipeline
    }

    /// Handles a frame that arrives on `port` at time `now`, and calls `emit` for each that leaves.
    /// Cycles count from time 0.
    pub fn process(&mut self, port: Port, frame: &[u8], now: Nanos, mut emit: impl FnMut(Output)) {
        let mut credits = std::mem::take(&mut self.credits);
        self.pass(port, frame, now, |mut output, gates, counters| {
            if let Egress::Port(port) = output.egress {
                let shaper = credits.get_mut(&(port, output.queue));
                let eligible = shaper.as_ref().map_or(output.time, |(credit, _)| credit.eligible(now));
                let Some(time) = gates.release(port, output.queue, eligible) else {
                    return counters.drops.add(DropReason::GateClosed, 1);
                };
                let length = output.header.len() + output.payload.len();
                if let Some((credit, byte_ps)) = shaper {
                    credit.spend(gates, now, time, credit::transmission(*byte_ps, length));
                }
                output.time = time;
                counters.count_sent(port, length);
            }
            emit(output);
        });
        self.credits = credits;
    }

    /// What the switch has dropped so far.
    pub fn drops(&self) -> &Drops {
        &self.counters.drops
    }
}

#[doc(hidden)]
impl Pipeline {
    /// The same for a switch that has queues: `enqueue` gets each frame at once, whatever the gates say,
    /// and counts what becomes of it.
    pub fn forward(
        &mut self,
        port: Port,
        frame: &[u8],
        now: Nanos,
        mut enqueue: impl FnMut(Output, &mut Counters),
    ) {
        self.pass(port, frame, now, |output, _, counters| enqueue(output, counters));
    }

    #[inline]
    fn pass(
        &mut self,
        port: Port,
        frame: &[u8],
        now: Nanos,
        emit: impl FnMut(Output, &Gates, &mut Counters),
    ) {
        self.counters.count_received(port, frame.len());
        let [pushed, header] = &mut self.buffers;
        let mut pass = Pass {
            entries: &self.entries,
            gates: &self.gates,
            matches: &self.matches,
            policers: &mut self.policers,
            meters: &mut self.meters,
            sequences: &mut self.sequences,
            has_failed_ports: self.failed_ports > 0,
            has_numbered_groups: self.numbered_groups > 0,
            bypassed: &self.bypassed,
            counters: &mut self.counters,
            header,
            ingress: port,
            arrival: now,
            now,
            sequence: None,
            emit,
        };
        if let Err(reason) = pass.ingress(frame, pushed) {
            pass.drop(reason);
        }
    }

    pub fn policer_counts(&self) -> PolicersByIndex {
        self.policers.counts()
    }

    pub fn gates(&self) -> &Gates {
        &self.gates
    }

    /// Nothing is later than `now` from here on.
    pub(crate) fn rewind(&mut self, now: Nanos) {
        self.policers.rewind(now);
        self.sequences.rewind(now);
    }

    pub(crate) fn gates_and_counters(&mut self) -> (&Gates, &mut Counters) {
        (&self.gates, &mut self.counters)
    }

    pub fn entries(&self) -> &AddressMap<Key, Action> {
        &self.entries
    }

    pub fn tables(&self) -> Tables {
        Tables(self.entries.iter().map(|(&key, action)| (key, action.clone())).collect())
    }

    pub fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        self.gates.release(port, queue, now)
    }

    /// Writes or deletes an entry.
    pub fn set(&mut self, key: Key, action: Option<Action>) {
        self.gates.set(key, action.as_ref());
        self.policers.set(key, action.as_ref());
        if let Key::Match { headers } = key {
            self.matches.set(headers, action.as_ref().and_then(Identity::of));
        }
        let is_set = action.is_some();
        let old = match action {
            Some(action) => self.entries.insert(key, action),
            None => self.entries.remove(&key),
        };
        let recount = |count: &mut usize| *count = *count + usize::from(is_set) - usize::from(old.is_some());
        match key {
            Key::Shaper { port, .. } | Key::Link { port } => self.reset_credits(port),
            Key::NumberedGroup { .. } => recount(&mut self.numbered_groups),
            Key::FailedPort { port } => {
                recount(&mut self.failed_ports);
                self.review_bypass(port);
            }
            Key::MonitoredPort { port } => self.review_bypass(port),
            _ => {}
        }
    }

    /// Takes the verdict of a port's monitor.
    pub(crate) fn set_link_down(&mut self, port: Port, is_down: bool) {
        self.down.retain(|&other| other != port);
        self.down.extend(is_down.then_some(port));
        self.review_bypass(port);
    }

    fn review_bypass(&mut self, port: Port) {
        let has_bypass =
            self.entries.get(&Key::MonitoredPort { port }) == Some(&Action::Monitor { has_bypass: true });
        let is_down = self.down.contains(&port) || self.entries.contains_key(&Key::FailedPort { port });
        self.bypassed.retain(|&other| other != port);
        self.bypassed.extend((has_bypass && is_down).then_some(port));
    }

    /// `None` unless the queue carries shaped streams. Under strict priority alone it is 0.
    pub(crate) fn idle_slope_ppb(&self, port: Port, queue: u8) -> Option<u32> {
        match self.entries.get(&Key::Shaper { port, queue })? {
            &Action::Shape { idle_slope_ppb } => Some(idle_slope_ppb),
            _ => None,
        }
    }

    fn reset_credits(&mut self, port: Port) {
        self.credits.retain(|&(owner, _), _| owner != port);
        let Some(&Action::SetLink { byte_ps, .. }) = self.entries.get(&Key::Link { port }) else { return };
        for queue in 0..8 {
            let credit = self.idle_slope_ppb(port, queue).and_then(|slope| Credit::new(port, queue, slope));
            self.credits.extend(credit.map(|credit| ((port, queue), (credit, byte_ps))));
        }
    }
}
