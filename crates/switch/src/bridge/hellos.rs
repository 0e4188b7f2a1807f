//! A bridge's monitors: which ports have one, what they hear, and how their hellos leave.

use std::collections::BTreeMap;

use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Nanos, Port};
use treegate_wire::hello::Hello;

use super::monitor::{Monitor, Timers};
use super::{Bridge, Endpoint, Outbox};
use crate::dataplane::OTHER_TRAFFIC;

const HELLO_BYTES: usize = 60;

/// The monitors of one bridge.
#[derive(Default)]
pub struct Monitors {
    /// Those with an entry. Their monitors begin once there are timers, and the bridge has been told the time.
    ports: Vec<Port>,
    running: BTreeMap<Port, Monitor>,
    /// Whether an entry has changed that they depend on.
    is_stale: bool,
    now: Nanos,
}

impl Monitors {
    pub fn is_empty(&self) -> bool {
        self.ports.is_empty() && self.running.is_empty()
    }

    /// Follows a change to any entry.
    pub fn set(&mut self, key: Key, is_set: bool) {
        if let Key::MonitoredPort { port } = key {
            self.ports.retain(|&other| other != port);
            self.ports.extend(is_set.then_some(port));
        }
        self.is_stale |= matches!(key, Key::MonitoredPort { .. } | Key::Failover { .. } | Key::Link { .. })
            || Key::TIMING.contains(&key);
    }

    pub fn due(&self) -> Nanos {
        // Gates come in many parts, so running monitors take them up only with their next hello.
        let has_news = self.is_stale && self.running.len() != self.ports.len();
        self.running
            .values()
            .map(Monitor::due)
            .fold(if has_news { self.now } else { Nanos::NEVER }, Nanos::min)
    }

    pub fn rewind(&mut self, now: Nanos) {
        self.now = now;
        for monitor in self.running.values_mut() {
            monitor.rewind(now);
        }
    }
}

impl Bridge {
    /// Tells it the time. A bridge with monitors needs that before it gets frames, or is asked what is due.
    #[inline]
    pub fn keep_up(&mut self, now: Nanos) {
        if self.monitors.now != now && !self.monitors.is_empty() {
            self.monitors.now = now;
            for monitor in self.monitors.running.values_mut() {
                monitor.keep_up(now);
            }
            self.is_stale |= self.due.any < now;
        }
    }

    /// The link at `port` has lost its carrier. Hellos will show when it is back.
    pub fn lose_carrier(&mut self, port: Port, now: Nanos) {
        self.change_monitor(port, |monitor| monitor.go_deaf(now));
    }

    /// Frames have come at `port`, and will be handed over later.
    pub fn expect_frames(&mut self, port: Port) {
        let now = self.monitors.now;
        self.change_monitor(port, |monitor| monitor.hear(now));
    }

    /// A frame has come in, and ends at `time`. One that has waited to be read counts as of now.
    #[inline]
    pub(super) fn hear(&mut self, port: Port, frame: &[u8], time: impl FnOnce() -> Nanos) {
        let now = self.monitors.now;
        let Some(monitor) = self.monitors.running.get_mut(&port) else { return };
        monitor.hear(time().max(now));
        if let Some(hello) = Hello::in_bytes(frame) {
            self.change_monitor(port, |monitor| monitor.read(hello, now));
        }
    }

    fn change_monitor<T>(&mut self, port: Port, change: impl FnOnce(&mut Monitor) -> T) -> Option<T> {
        let monitor = self.monitors.running.get_mut(&port)?;
        let was_down = monitor.is_down();
        let result = change(monitor);
        if monitor.is_down() != was_down {
            self.pipeline.as_mut()?.set_link_down(port, !was_down);
        }
        self.is_stale = true;
        Some(result)
    }

    pub(super) fn run_monitors(&mut self, now: Nanos, outbox: &mut Outbox) {
        if self.monitors.due() > now {
            return;
        }
        if std::mem::take(&mut self.monitors.is_stale) {
            self.configure_monitors(now, outbox);
        }
        for index in 0..self.monitors.ports.len() {
            let port = self.monitors.ports[index];
            let messages = self.change_monitor(port, |monitor| monitor.advance(now)).unwrap_or_default();
            if let Some(hello) = messages.hello {
                self.send_hello(port, hello, false, now, outbox);
            }
            if let Some(notice) = messages.notice {
                outbox.punt(Endpoint { bridge: self.index, port }, notice.to_frame());
            }
        }
    }

    fn configure_monitors(&mut self, now: Nanos, outbox: &mut Outbox) {
        let Some(pipeline) = &mut self.pipeline else { return };
        let timers = pipeline.entries().get(&Key::FAILOVER).and_then(timers);
        let Monitors { ports, running, .. } = &mut self.monitors;
        for (port, _) in running.extract_if(.., |port, _| timers.is_none() || !ports.contains(port)) {
            pipeline.set_link_down(port, false);
        }
        let Some(timers) = timers else { return };
        let mut last_hellos = Vec::new();
        for &port in &*ports {
            let queued = self.queued.iter().find(|queued| queued.port() == port);
            let transmission =
                queued.map(|queued| queued.link().transmission(HELLO_BYTES)).unwrap_or_default();
            let wait = pipeline.gates().longest_wait(port, OTHER_TRAFFIC, transmission);
            let monitor = running.entry(port).or_insert_with(|| Monitor::new(timers, now));
            last_hellos.extend(monitor.configure(timers, transmission, wait, now).map(|hello| (port, hello)));
        }
        for (port, hello) in last_hellos {
            self.send_hello(port, hello, true, now, outbox);
        }
    }

    fn send_hello(&mut self, port: Port, hello: Hello, ignores_gates: bool, now: Nanos, outbox: &mut Outbox) {
        let frame = hello.to_frame();
        if let Some(queued) =
            self.queued.iter_mut().find(|queued| queued.port() == port && queued.is_in_use())
        {
            queued.enqueue_hello(frame, ignores_gates, now);
        } else if let Some(pipeline) = &mut self.pipeline {
            pipeline.counters.count_sent(port, frame.len());
            outbox.push(Endpoint { bridge: self.index, port }, now, &[], &frame);
        }
    }
}

fn timers(action: &Action) -> Option<Timers> {
    let Action::SetTimers { interval_us: interval_us @ 1.., detection_us, hold_down_us, .. } = *action else {
        return None;
    };
    let [interval, detection, hold_down] =
        [interval_us, detection_us.max(interval_us), hold_down_us].map(|time| Nanos::micros(time.into()));
    Some(Timers { interval, detection, hold_down })
}
