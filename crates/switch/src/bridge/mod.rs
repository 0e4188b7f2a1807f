//! The built-in switch's data path: a software TSN bridge around the [`Pipeline`].
//!
//! ```text
//! medium ──▶ pipeline ──▶ a port without gates ───────────────────────▶ outbox ──▶ medium
//!                    └──▶ one with gates or shapers: eight queues, line rate ─▲
//! ```
//!
//! A [`Bridge`] is one switch. It takes the time as an argument, and does no I/O. The [`engine`] is a
//! thread that owns any number of them, and joins them to a medium: [`linux`] interfaces, or links in
//! [`memory`].
//!
//! A frame crosses the medium at the time of its first bit, and takes no time to do so. So the sending
//! port stays busy for the frame's transmission time, and the receiving bridge lets a stream's frame
//! wait until its last bit would have arrived and been processed. In virtual time, [`wired`] links take their true time.

pub mod engine;
mod forecast;
mod hellos;
#[cfg(target_os = "linux")]
pub mod linux;
pub mod memory;
mod monitor;
mod order;
mod outbox;
mod port;
mod queue;
#[cfg(test)]
mod tests;
pub mod trace;
pub mod wired;

use hellos::Monitors;
use order::Order;
pub use outbox::Outbox;
use port::{Arrival, QueuedPort};
use trace::Tag;
use treegate_device::counters::Meter;
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Role;
use treegate_device::tables::replication::{FIRST_SPARE_PORT, LOOP_PORT};
use treegate_model::network::{Bytes, LinkId, Nanos, Network, Port};
use treegate_system::clock::BUSY_WAIT;

use crate::dataplane::credit::bounded;
use crate::dataplane::{Egress, MeterConfig, OTHER_TRAFFIC, Output, Pipeline, credit};

/// A port of one of an engine's bridges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Endpoint {
    pub bridge: usize,
    pub port: Port,
}

impl Endpoint {
    /// Where `link` begins, if each switch of the network is the bridge with its index.
    pub fn of(network: &Network, link: LinkId) -> Self {
        let link = network.link(link);
        Self { bridge: link.from.index(), port: link.port }
    }
}

/// The network interface of an endpoint.
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub struct Binding {
    pub endpoint: Endpoint,
    pub interface: String,
    /// The far end of its cable, if the same engine has that.
    pub peer: Option<Endpoint>,
}

/// When a bridge next has a frame to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Due {
    pub any: Nanos,
    /// The same for streams alone, whose frames are worth a busy wait.
    pub stream: Nanos,
}

impl Due {
    pub const NEVER: Self = Self { any: Nanos::NEVER, stream: Nanos::NEVER };

    pub fn earlier(self, other: Self) -> Self {
        Self { any: self.any.min(other.any), stream: self.stream.min(other.stream) }
    }
}

/// The times of the cable at a port, stretched like the schedule. Without a `links` entry they are 0.
#[derive(Clone, Copy, Debug, Default)]
struct LinkTimes {
    byte_ps: u64,
    /// Propagation and processing.
    delay: Nanos,
    /// 0 for store and forward.
    cut_through_bytes: u16,
}

impl LinkTimes {
    fn transmission(self, length: usize) -> Nanos {
        credit::transmission(self.byte_ps, length)
    }

    /// From a frame's first bit on this link until it is queued for `egress`.
    fn time_to_queue(self, length: usize, egress: Self) -> Nanos {
        let mut reception = self.transmission(length);
        if self.cut_through_bytes > 0 && egress.byte_ps == self.byte_ps {
            reception =
                reception.min(bounded(u128::from(self.byte_ps) * u128::from(self.cut_through_bytes) / 1000));
        }
        reception + self.delay
    }
}

/// One switch.
pub struct Bridge {
    index: usize,
    cpu_port: Port,
    /// `None` until a pipeline is pushed.
    pipeline: Option<Pipeline>,
    /// By port.
    links: Vec<LinkTimes>,
    /// The ports that have gates or shapers, or have had.
    queued: Vec<QueuedPort>,
    /// For each port, its place in `queued`.
    places: Vec<Option<usize>>,
    monitors: Monitors,
    order: Order,
    /// Whether it has had an entry for a sequence recovery.
    has_recoveries: bool,
    due: Due,
    /// Whether `due` has to be worked out anew.
    is_stale: bool,
}

impl Bridge {
    /// `index` is its number in the endpoints that it sends from.
    pub fn new(index: usize, cpu_port: Port) -> Self {
        Self {
            index,
            cpu_port,
            pipeline: None,
            links: Vec::new(),
            queued: Vec::new(),
            places: Vec::new(),
            monitors: Monitors::default(),
            order: Order::default(),
            has_recoveries: false,
            due: Due::NEVER,
            is_stale: false,
        }
    }

    /// Forgets all entries, counters and waiting frames.
    pub fn reset(&mut self, has_pipeline: bool) {
        *self = Self::new(self.index, self.cpu_port);
        self.pipeline = has_pipeline.then(Pipeline::default);
    }

    pub fn pipeline(&self) -> Option<&Pipeline> {
        self.pipeline.as_ref()
    }

    /// Without them, it never has anything that is [`due`](Self::due).
    pub fn has_timers(&self) -> bool {
        !self.queued.is_empty() || !self.monitors.is_empty() || self.has_recoveries
    }

    /// Writes or deletes an entry.
    pub fn set(&mut self, key: Key, action: Option<Action>) {
        if self.pipeline.is_none() {
            return;
        }
        match (key, &action) {
            (Key::Link { port }, &Some(Action::SetLink { byte_ps, delay_ns, cut_through_bytes })) => {
                *by_port(&mut self.links, port) =
                    LinkTimes { byte_ps, delay: bounded(delay_ns.into()), cut_through_bytes };
            }
            (Key::Link { port }, _) => *by_port(&mut self.links, port) = LinkTimes::default(),
            (Key::Gate { port, .. } | Key::NextGate { port, .. } | Key::Shaper { port, .. }, _) => {
                _ = self.queued_port(port)
            }
            (Key::Buffer { port, queue }, &Some(Action::SetBuffer { bytes })) => {
                self.queued_port(port).set_buffer(queue, Some(Bytes(bytes)));
            }
            (Key::Buffer { port, queue }, _) => self.queued_port(port).set_buffer(queue, None),
            _ => {}
        }
        self.monitors.set(key, action.is_some());
        self.has_recoveries |= action.as_ref().and_then(Action::recovery).is_some();
        self.is_stale |= !self.monitors.is_empty();
        let Some(pipeline) = &mut self.pipeline else { return };
        pipeline.set(key, action);
        if let Key::Shaper { port, queue } = key {
            for queued in self.queued.iter_mut().filter(|queued| queued.port() == port) {
                queued.shape(queue, pipeline.idle_slope_ppb(port, queue));
            }
        }
        let is_timing = matches!(key, Key::Link { .. } | Key::Shaper { .. });
        if is_timing || Key::GATING.contains(&key) || Key::NEXT_SCHEDULE.contains(&key) {
            for port in &mut self.queued {
                let has_gates = pipeline.gates().has_list(port.port());
                let is_timed = has_gates || port.has_shaped_queues();
                port.configure(is_timed.then(|| *by_port(&mut self.links, port.port())), has_gates);
            }
            self.is_stale = true;
        }
    }

    /// Gives the port queues, if it has none yet.
    fn queued_port(&mut self, port: Port) -> &mut QueuedPort {
        let place = by_port(&mut self.places, port).get_or_insert_with(|| {
            self.queued.push(QueuedPort::new(port));
            self.queued.len() - 1
        });
        &mut self.queued[*place]
    }

    pub fn set_meter(&mut self, meter: Meter, cell: u8, config: Option<MeterConfig>) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.meters.configure(meter, cell, config);
        }
    }

    /// Handles a frame whose first bit came in on `port` at `arrival`. If it is a stream's and may be due
    /// to leave almost at once, this returns when the same frame of the next cycle should come.
    pub fn receive(
        &mut self,
        port: Port,
        frame: &[u8],
        arrival: Nanos,
        outbox: &mut Outbox,
    ) -> Option<Nanos> {
        let link = self.links.get(usize::from(port.0)).copied().unwrap_or_default();
        self.hear(port, frame, || arrival + link.transmission(frame.len()));
        let Self { pipeline: Some(pipeline), index: bridge, queued, places, order, is_stale, .. } = self
        else {
            return None;
        };
        let bridge = *bridge;
        let mut is_urgent = false;
        pipeline.forward(port, frame, arrival, |output, counters| {
            let Egress::Port(egress) = output.egress else {
                return outbox.punt(Endpoint { bridge, port }, output.to_vec());
            };
            let place = places.get(usize::from(egress.0)).copied().flatten();
            let gated = place.map(|place| &mut queued[place]).filter(|port| port.is_in_use());
            let Output { queue, header, payload, turn, .. } = output;
            if gated.is_none() && turn.is_none() {
                counters.count_sent(egress, header.len() + payload.len());
                return outbox.push(Endpoint { bridge, port: egress }, arrival, header, payload);
            }
            // Other traffic comes faster than its link could carry it. A delay by size would reorder it.
            let timed = gated.as_ref().filter(|_| queue != OTHER_TRAFFIC);
            let delay = timed.map(|gated| link.time_to_queue(frame.len(), gated.link())).unwrap_or_default();
            is_urgent = timed.is_some_and(|gated| gated.is_scheduled(queue)) && delay < BUSY_WAIT;
            let frame = Arrival {
                ingress: port,
                queue,
                first_bit: arrival,
                queued: output.time + delay,
                held_for: output.time - arrival,
                header,
                payload,
                tag: Tag::default(),
                ignores_gates: false,
            };
            if let Some(turn) = turn {
                order.push(turn, egress, frame);
            } else if let Some(gated) = gated {
                gated.enqueue(frame, &mut counters.drops);
            }
            *is_stale = true;
        });
        let next = pipeline.gates().cycle().filter(|_| is_urgent).map(|cycle| arrival + cycle);
        if self.order.has_ready() {
            self.send_in_order(outbox);
        }
        next
    }

    /// Hands the frames whose turn has come to their ports.
    fn send_in_order(&mut self, outbox: &mut Outbox) {
        let Some(pipeline) = &mut self.pipeline else { return };
        for order::Frame { egress, arrival, bytes } in self.order.take_ready() {
            let place = self.places.get(usize::from(egress.0)).copied().flatten();
            if let Some(port) = place.map(|place| &mut self.queued[place]).filter(|port| port.is_in_use()) {
                port.enqueue(Arrival { payload: &bytes, ..arrival }, &mut pipeline.counters.drops);
            } else {
                pipeline.counters.count_sent(egress, bytes.len());
                outbox.push(Endpoint { bridge: self.index, port: egress }, arrival.queued, &[], &bytes);
            }
        }
    }

    /// As in `controller.p4`: past the queues to its port, or back to the controller if that is the CPU's.
    /// `port` is `None` for a packet without the packet-out header's marker.
    pub fn packet_out(&mut self, port: Option<Port>, frame: Vec<u8>, now: Nanos, outbox: &mut Outbox) {
        let Some(pipeline) = &mut self.pipeline else { return };
        let role = pipeline.entries().get(&Key::Port { port: self.cpu_port });
        let is_open = role == Some(&Action::Face { role: Role::Controller });
        let counters = &mut pipeline.counters;
        counters.count_received(self.cpu_port, frame.len());
        match port.filter(|_| is_open) {
            None => counters.drops.add(DropReason::Forged, 1),
            Some(port) if port == self.cpu_port => outbox.punt(Endpoint { bridge: self.index, port }, frame),
            Some(LOOP_PORT) => {} // the tick that BMv2 needs for its hellos
            Some(port) if port >= FIRST_SPARE_PORT => counters.drops.add(DropReason::UnknownPort, 1),
            Some(port) => {
                counters.count_sent(port, frame.len());
                outbox.push(Endpoint { bridge: self.index, port }, now, &[], &frame);
            }
        }
    }

    /// Counts frames that the medium has lost.
    pub fn count_drops(&mut self, reason: DropReason, frames: u64) {
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.counters.drops.add(reason, frames);
        }
    }

    pub fn due(&mut self) -> Due {
        if let Some(pipeline) = self.pipeline.as_mut().filter(|_| self.is_stale) {
            let (gates, counters) = pipeline.gates_and_counters();
            let ports = self.queued.iter_mut().map(|port| port.due(gates, &mut counters.drops));
            let timers = Due { any: self.monitors.due().min(self.order.due()), ..Due::NEVER };
            self.due = ports.fold(timers, Due::earlier);
            self.is_stale = false;
        }
        self.due
    }

    /// Sends the frames whose transmission starts by `until`, each with its own time.
    ///
    /// A call that comes late sends the same frames in the same order as a punctual one. So a frame
    /// does not miss its window because the thread was held up.
    pub fn advance(&mut self, until: Nanos, outbox: &mut Outbox) {
        self.transmit(until, outbox);
        if !self.monitors.is_empty() || self.has_recoveries {
            self.run_monitors(until, outbox);
            self.order.advance(until);
            self.send_in_order(outbox);
            self.transmit(until, outbox);
        }
        self.is_stale = true;
    }

    fn transmit(&mut self, until: Nanos, outbox: &mut Outbox) {
        let Some(pipeline) = &mut self.pipeline else { return };
        let (gates, counters) = pipeline.gates_and_counters();
        for port in &mut self.queued {
            let from = Endpoint { bridge: self.index, port: port.port() };
            while port.due(gates, &mut counters.drops).any <= until {
                let mut length = None;
                port.transmit(gates, &mut counters.drops, |times, frame| {
                    length = Some(frame.bytes.len());
                    outbox.push_timed(from, times, &frame.bytes, frame.tag);
                });
                if let Some(length) = length {
                    counters.count_sent(from.port, length);
                }
            }
        }
    }

    /// The clock has been set back to `now`. No port should wait for it to catch up.
    pub fn rewind(&mut self, now: Nanos) {
        for port in &mut self.queued {
            port.rewind(now);
        }
        if let Some(pipeline) = &mut self.pipeline {
            pipeline.rewind(now);
        }
        self.monitors.rewind(now);
        self.order.flush(now);
        self.is_stale = true;
    }
}

fn by_port<T: Clone + Default>(items: &mut Vec<T>, port: Port) -> &mut T {
    let index = usize::from(port.0);
    if index >= items.len() {
        items.resize(index + 1, T::default());
    }
    &mut items[index]
}
