//! One run: fixed clock offsets, and events in the order of true time.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use treegate_optimizers::effort::Monitor;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, Network, NodeId};
use treegate_model::tas::{ByStream, Pace, StreamId, Traffic};
use treegate_optimizers::tas::Tree;
use treegate_plan::Plan;

use super::port::{Port, Selection};
use super::script::{Arrival, Record, Script};
use super::{Conditions, Report, Tally, has_any_phase, other_sizes};

/// One copy of one of a stream's frames.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Frame {
    stream: StreamId,
    copy: usize,
    /// Counted through the whole run.
    number: usize,
    /// As it was sent, without the tags of `frer`.
    size: Bytes,
    /// In true time.
    sent: Nanos,
}

/// At one instant, frames join their queues before any port chooses among them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Send(Frame),
    Queue(LinkId, Frame),
    OtherTraffic(LinkId),
    Blocker(LinkId),
    Select(LinkId),
}

/// A port, with the state of its link.
struct Sender<'a> {
    port: Port<'a, Frame>,
    busy_until: Nanos,
    /// The one `Select` that counts.
    next_selection: Option<Nanos>,
}

/// What the copies of a frame have done so far for one listener.
#[derive(Default)]
struct Fate {
    ended: usize,
    /// Whether one has passed the recovery of `frer`.
    has_passed: bool,
    /// The latency of the first copy to arrive, and whether it was late.
    arrival: Option<(Nanos, bool)>,
}

/// The state of one simulation: its ports, its clocks and the events to come.
pub struct Run<'a> {
    network: &'a Network,
    plan: &'a Plan,
    conditions: &'a Conditions,
    rng: ChaCha8Rng,
    is_extreme: bool,
    /// When talkers stop.
    end: Nanos,
    /// By stream and copy.
    trees: ByStream<Vec<Tree<'a>>>,
    /// By stream, when in each period one that has no send times begins to send.
    phases: ByStream<Nanos>,
    /// By stream, copy and talker's link, the number of the next free window of a talker with no synchronized clock.
    free_windows: FxHashMap<(StreamId, usize, LinkId), i64>,
    /// How far each node's clock is ahead.
    clocks: Vec<Nanos>,
    senders: Vec<Sender<'a>>,
    /// By port, the mean time between frames of other traffic.
    other_traffic: BTreeMap<LinkId, f64>,
    events: BinaryHeap<Reverse<(Nanos, Event)>>,
    /// By stream, frame number and listener.
    fates: FxHashMap<(StreamId, usize, NodeId), Fate>,
    /// By stream, copy and listener, the least and greatest latency so far.
    latencies: FxHashMap<(StreamId, usize, NodeId), (Nanos, Nanos)>,
    report: Report,
    script: Option<&'a Script>,
    /// It stays empty without a script.
    record: Record,
}

impl<'a> Run<'a> {
    pub fn new(
        config: &'a Config,
        plan: &'a Plan,
        conditions: &'a Conditions,
        rng: ChaCha8Rng,
        is_extreme: bool,
    ) -> Self {
        Self::begin(config, plan, conditions, (rng, is_extreme), None)
    }

    pub fn scripted(
        config: &'a Config,
        plan: &'a Plan,
        conditions: &'a Conditions,
        rng: ChaCha8Rng,
        script: &'a Script,
    ) -> Self {
        let mut run = Self::begin(config, plan, conditions, (rng, true), Some(script));
        run.events.extend(
            script
                .blockers
                .iter()
                .map(|&(link, time)| Reverse((time.max(Nanos::ZERO), Event::Blocker(link)))),
        );
        run
    }

    fn begin(
        config: &'a Config,
        plan: &'a Plan,
        conditions: &'a Conditions,
        (rng, is_extreme): (ChaCha8Rng, bool),
        script: Option<&'a Script>,
    ) -> Self {
        let network = &config.network;
        let streams = config.tas.streams.len();
        let senders = network.links().map(|link| Sender {
            port: Port::new(config, plan, link),
            busy_until: Nanos(i64::MIN),
            next_selection: None,
        });
        let mut run = Self {
            network,
            plan,
            conditions,
            rng,
            is_extreme,
            end: super::duration(config, plan, conditions),
            trees: vec![Vec::new(); streams].into(),
            phases: vec![Nanos::ZERO; streams].into(),
            free_windows: FxHashMap::default(),
            clocks: Vec::new(),
            senders: senders.collect(),
            other_traffic: super::other_traffic(config, plan, conditions),
            events: BinaryHeap::new(),
            fates: FxHashMap::default(),
            latencies: FxHashMap::default(),
            report: Report { streams: vec![Tally::default(); streams].into(), ..Report::default() },
            script,
            record: Record::default(),
        };
        run.clocks = network
            .switches()
            .chain(network.hosts())
            .map(|_| run.draw(Nanos::ZERO, conditions.clock_error))
            .collect();
        // In an extreme run, all shaped streams start at once.
        let mut burst = None;
        for index in plan.tas.carried().filter(|&index| has_any_phase(config, plan, index)) {
            let period = config.tas.streams[index].traffic.period.rounded_down().0;
            let time = burst.filter(|_| is_extreme).unwrap_or_else(|| run.rng.random_range(0..run.end.0));
            run.phases[index] =
                script.map_or(Nanos(*burst.insert(time) % period), |script| script.phases[index]);
        }
        for tree in plan.tas.trees(&config.tas) {
            run.trees[tree.index].push(tree);
            if tree.is_sent() {
                run.plan_to_send(tree.index, run.trees[tree.index].len() - 1, None);
            }
        }
        for link in Vec::from_iter(run.other_traffic.keys().copied()) {
            run.expect_other_traffic(link, Nanos::ZERO);
        }
        run
    }

    pub fn finish(self, monitor: &Monitor) -> Report {
        self.record(monitor).0
    }

    pub fn record(mut self, monitor: &Monitor) -> (Report, Record) {
        while let Some(Reverse((now, event))) = self.events.pop().filter(|_| !monitor.is_stopped()) {
            match event {
                Event::Send(frame) => {
                    let stream = self.tree(frame).stream;
                    self.report.streams[frame.stream].frames +=
                        if frame.copy == 0 { stream.listeners.len() as u64 } else { 0 };
                    for link in self.onward(stream.talker, frame) {
                        if stream.is_synchronized() {
                            self.events.push(Reverse((now, Event::Queue(link, frame))));
                        } else {
                            let start = self.window_for(frame, link).unwrap_or(now);
                            self.cross(link, frame, start);
                        }
                    }
                    self.plan_to_send(frame.stream, frame.copy, Some(frame));
                }
                Event::Queue(link, frame) if self.is_duplicate(link, frame) => {
                    self.settle(frame, self.network.link(link).to, None);
                }
                Event::Queue(link, frame) => {
                    if self.script.is_some() {
                        self.record.arrivals.push(Arrival {
                            stream: frame.stream,
                            number: frame.number,
                            link,
                            time: now,
                        });
                    }
                    self.enqueue(
                        link,
                        self.tree(frame).priority.into(),
                        self.size_on(link, frame),
                        Some(frame),
                        now,
                    );
                }
                Event::OtherTraffic(link) => {
                    self.report.other_traffic.0 += 1;
                    let size = Bytes(self.rng.random_range(other_sizes(self.network.link(link))));
                    self.enqueue(link, 0, size, None, now);
                    self.expect_other_traffic(link, now);
                }
                Event::Blocker(link) => {
                    self.report.other_traffic.0 += 1;
                    self.enqueue(link, 0, self.network.link(link).largest_frame(), None, now);
                }
                Event::Select(link) => self.select(link, now),
            }
        }
        // A frame that is still open has a copy that is stuck at a gate.
        for ((stream, ..), fate) in std::mem::take(&mut self.fates) {
            if let Some(arrival) = fate.arrival {
                self.count(stream, Some(arrival));
            }
        }
        for tally in self.report.streams.iter_mut() {
            tally.missed += tally.frames - tally.delivered - tally.lost;
        }
        (self.report, self.record)
    }

    fn tree(&self, frame: Frame) -> Tree<'a> {
        self.trees[frame.stream][frame.copy]
    }

    fn size_on(&self, link: LinkId, frame: Frame) -> Bytes {
        let tag_bytes = if self.network.is_trunk(link) { self.tree(frame).stream.tag_bytes() } else { 0 };
        Bytes(frame.size.0 + tag_bytes)
    }

    /// With `frer`, only the first copy is queued for a listener.
    fn is_duplicate(&mut self, link: LinkId, frame: Frame) -> bool {
        let to = self.network.link(link).to;
        let is_merged = self.tree(frame).stream.has_frer && !self.network.is_switch(to);
        is_merged
            && std::mem::replace(
                &mut self.fates.entry((frame.stream, frame.number, to)).or_default().has_passed,
                true,
            )
    }

    fn draw(&mut self, least: Nanos, most: Nanos) -> Nanos {
        match self.is_extreme {
            true => [least, most][self.rng.random_range(0..2)],
            false => Nanos(self.rng.random_range(least.0..=most.0)),
        }
    }

    /// The start of the talker's period that has this frame, and the true time at which the frame is due.
    fn times(&self, tree: Tree, number: usize) -> (Nanos, Nanos) {
        let Traffic { period, frames, pace } = tree.stream.traffic;
        let start = period.start_of((number / frames) as i64);
        let due = match (tree.send_offsets(), pace) {
            (Some(offsets), _) => {
                period.whole * (number / offsets.len()) as i64 + offsets[number % offsets.len()]
                    - self.clocks[tree.stream.talker.index()]
            }
            // Its clock is 100 ppm fast.
            (None, Pace::Jitter(_)) => self.phases[tree.index] + start - Nanos(start.0 / 10_001),
            (None, _) => self.phases[tree.index] + start,
        };
        (start, due)
    }

    /// Puts the frame that follows `previous` on the agenda.
    fn plan_to_send(&mut self, index: StreamId, copy: usize, previous: Option<Frame>) {
        let tree = self.trees[index][copy];
        let stream = tree.stream;
        let largest = stream.sent_size();
        let size = match stream.min_size == largest || self.script.is_some() {
            true => largest,
            false => Bytes(self.draw(Nanos(stream.min_size.0.into()), Nanos(largest.0.into())).0 as u32),
        };
        let number = previous.map_or(0, |frame| frame.number + 1);
        let (period, mut sent) = self.times(tree, number);
        if let Pace::Jitter(jitter) = stream.traffic.pace {
            sent += self.draw(Nanos::ZERO, jitter);
        }
        // No port is simulated for a talker with no synchronized clock, but its frames cannot overlap on its link.
        if let Some(previous) = previous.filter(|_| !stream.is_synchronized()) {
            sent =
                sent.max(previous.sent + self.network.link(tree.links[0]).rate.transmission(previous.size));
        }
        if period < self.end {
            self.events.push(Reverse((sent, Event::Send(Frame { stream: index, copy, number, size, sent }))));
        }
    }

    /// Takes the first free window for a frame that has left its talker by `link`, and returns that window's true time.
    /// The first switch's clock decides. `None` if the stream is not scheduled.
    fn window_for(&mut self, frame: Frame, link: LinkId) -> Option<Nanos> {
        let Tree { stream, scheduled, .. } = self.tree(frame);
        let offsets = &scheduled?.offsets;
        let count = offsets.len() as i64;
        let clock = self.clocks[self.network.link(link).to.index()];
        let time =
            |window: i64| stream.period * (window / count) + offsets[(window % count) as usize] - clock;
        let free = self.free_windows.entry((frame.stream, frame.copy, link)).or_default();
        *free = (*free).max((frame.sent + clock).0 / stream.period.0 * count);
        while time(*free) < frame.sent {
            *free += 1;
        }
        *free += 1;
        Some(time(*free - 1))
    }

    /// Arrivals form a Poisson process.
    fn expect_other_traffic(&mut self, link: LinkId, now: Nanos) {
        let interval = -self.other_traffic[&link] * (1.0 - self.rng.random::<f64>()).ln();
        if interval < (self.end - now).0 as f64 {
            self.events.push(Reverse((now + Nanos(interval.round() as i64), Event::OtherTraffic(link))));
        }
    }

    fn onward(&self, node: NodeId, frame: Frame) -> impl Iterator<Item = LinkId> + use<'a> {
        let network = self.network;
        self.tree(frame).links.iter().copied().filter(move |&link| network.link(link).from == node)
    }

    fn enqueue(&mut self, link: LinkId, queue: usize, size: Bytes, frame: Option<Frame>, now: Nanos) {
        let clock = self.clocks[self.network.link(link).from.index()];
        let sender = &mut self.senders[link.index()];
        if sender.port.enqueue(queue, size, frame, now + clock) {
            let time = now.max(sender.busy_until);
            self.select_at(link, time);
        }
    }

    fn select_at(&mut self, link: LinkId, time: Nanos) {
        let next = &mut self.senders[link.index()].next_selection;
        if next.is_none_or(|next| time < next) {
            *next = Some(time);
            self.events.push(Reverse((time, Event::Select(link))));
        }
    }

    fn select(&mut self, id: LinkId, now: Nanos) {
        let link = self.network.link(id);
        let sender = &mut self.senders[id.index()];
        if sender.next_selection.take_if(|next| *next == now).is_none() {
            return;
        }
        let clock = self.clocks[link.from.index()];
        match sender.port.select(now + clock) {
            Selection::Idle => {}
            Selection::WaitUntil(start) => self.select_at(id, start - clock),
            Selection::Send { size, frame, is_last_fragment } => {
                let end = now + link.rate.transmission(size);
                sender.busy_until = end;
                self.select_at(id, end);
                match frame {
                    Some(frame) => self.cross(id, frame, now),
                    None => self.report.other_traffic.1 += u64::from(is_last_fragment && now < self.end),
                }
            }
        }
    }

    /// The frame's first bit goes onto the link at `start`.
    fn cross(&mut self, id: LinkId, frame: Frame, start: Nanos) {
        let is_lost = self.rng.random_bool(self.conditions.loss) || !self.network.is_up(id);
        self.reach_far_end(id, frame, (!is_lost).then_some(start));
        if self.tree(frame).stream.has_frer && !self.network.is_switch(self.network.link(id).from) {
            let second = Frame { copy: 1, ..frame };
            let start = (!is_lost).then(|| self.release_of_second(second, id).unwrap_or(start));
            self.reach_far_end(id, second, start);
        }
    }

    /// The first switch holds the second copy of a scheduled frame, as if that had been sent at this true time.
    fn release_of_second(&mut self, frame: Frame, link: LinkId) -> Option<Nanos> {
        let Tree { stream, scheduled, .. } = self.tree(frame);
        if !stream.is_synchronized() {
            return self.window_for(frame, link);
        }
        let offsets = &scheduled?.offsets;
        let own = stream.traffic.period.whole * (frame.number / offsets.len()) as i64
            + offsets[frame.number % offsets.len()];
        Some(frame.sent.max(own - self.clocks[self.network.link(link).to.index()]))
    }

    /// With no `start`, the link has lost it.
    fn reach_far_end(&mut self, id: LinkId, frame: Frame, start: Option<Nanos>) {
        let network = self.network;
        let tree = self.tree(frame);
        let link = network.link(id);
        let Some(start) = start else {
            for &listener in &tree.stream.listeners {
                if network.branch(tree.links, listener).contains(&id) {
                    self.settle(frame, listener, None);
                }
            }
            return;
        };
        if network.is_switch(link.to) {
            let switch = network.switch(link.to);
            let longest =
                if self.conditions.has_jitter { switch.max_processing } else { switch.min_processing };
            let processing =
                if self.script.is_some() { longest } else { self.draw(switch.min_processing, longest) };
            for next in self.onward(link.to, frame) {
                let queued = start + network.reception(id, next, self.size_on(id, frame)) + processing;
                self.events.push(Reverse((queued, Event::Queue(next, frame))));
            }
        } else {
            let arrival = start + link.crossing(frame.size);
            let latency = arrival - frame.sent;
            let is_late = self.is_late(frame, link.to, arrival);
            let has_jitter = self.adds_too_much_jitter(frame, link.to, latency);
            self.settle(frame, link.to, Some((latency, is_late || has_jitter)));
        }
    }

    /// A shaped stream is held to the bound that the plan has proved.
    fn is_late(&self, frame: Frame, listener: NodeId, arrival: Nanos) -> bool {
        let tree = self.tree(frame);
        let stream = tree.stream;
        let (period, _) = self.times(tree, frame.number);
        let sent = if stream.is_message {
            self.times(tree, frame.number - frame.number % stream.frames).1
        } else {
            frame.sent
        };
        let misses_plan = match tree.scheduled {
            Some(_) => {
                stream.is_synchronized() && arrival + self.clocks[listener.index()] > period + stream.deadline
            }
            None => arrival - sent > self.plan.tas.shaped[&frame.stream][frame.copy].bound,
        };
        misses_plan || arrival - sent > stream.max_latency
    }

    fn adds_too_much_jitter(&mut self, frame: Frame, listener: NodeId, latency: Nanos) -> bool {
        let Some(limit) = self.tree(frame).stream.max_jitter else { return false };
        let (least, most) =
            self.latencies.entry((frame.stream, frame.copy, listener)).or_insert((latency, latency));
        *least = (*least).min(latency);
        *most = (*most).max(latency);
        latency - *least > limit || *most - latency > limit
    }

    /// A listener keeps the first copy, and discards the other.
    fn settle(&mut self, frame: Frame, listener: NodeId, arrival: Option<(Nanos, bool)>) {
        let key = (frame.stream, frame.number, listener);
        let copies = self.tree(frame).stream.copies;
        let fate = self.fates.entry(key).or_default();
        (fate.ended, fate.arrival) = (fate.ended + 1, fate.arrival.or(arrival));
        if fate.ended == copies {
            let first = self.fates.remove(&key).and_then(|fate| fate.arrival);
            if let Some((latency, _)) =
                first.filter(|_| self.script.is_some_and(|script| script.victim == frame.stream))
                && latency > self.record.latency
            {
                (self.record.latency, self.record.slowest) = (latency, frame.number);
            }
            self.count(frame.stream, first);
        }
    }

    fn count(&mut self, stream: StreamId, arrival: Option<(Nanos, bool)>) {
        self.report.streams[stream].add(match arrival {
            None => Tally { lost: 1, ..Tally::default() },
            Some((latency, is_late)) => Tally {
                delivered: 1,
                missed: is_late.into(),
                latency: Some((latency, latency)),
                latency_sum: latency.0.into(),
                ..Tally::default()
            },
        });
    }
}
