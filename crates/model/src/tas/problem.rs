//! What the config asks of a schedule.

use rustc_hash::{FxHashMap, FxHashSet};
use treegate_wire::Mac;

use super::{ByStream, Match, Period, Slopes, StreamId, TOP_QUEUE, TimeScale, Traffic, Utility};
use crate::network::{Bytes, LinkId, Nanos, Network, NodeId};

/// What a schedule allows for (ERS paper, Section VII-C).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// Efficient and robust: each frame has just the margins that it needs.
    #[default]
    Ers,
    /// Naive and robust: every frame has the margin of the network's longest path.
    Nrs,
    /// Tight: perfect clocks, no race gap, and always the shortest processing.
    Ts,
}

/// What the search makes best, once it has admitted as many streams as it can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Objective {
    /// What is left to other traffic.
    #[default]
    Bandwidth,
    Latency,
    GclEntries,
}

/// What a stream's first switch does with a frame that breaks the schedule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policing {
    #[default]
    Count,
    Drop,
}

/// What gets a stream's frames through in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Shaper {
    /// The schedule.
    #[default]
    Tas,
    /// A credit-based shaper on its queue (IEEE 802.1Q, 8.6.8.2).
    Cbs,
    /// The strict priority of its queue alone.
    Priority,
    /// As `Cbs` if a bound can be proved, and else as `Tas`.
    Auto,
}

impl Shaper {
    pub fn may_be_scheduled(self) -> bool {
        matches!(self, Self::Tas | Self::Auto)
    }

    pub fn may_be_shaped(self) -> bool {
        self != Self::Tas
    }

    pub fn is_credit_based(self) -> bool {
        matches!(self, Self::Cbs | Self::Auto)
    }
}

/// Frames that a talker sends in every period.
#[derive(Clone, Debug)]
pub struct Stream {
    pub name: String,
    pub talker: NodeId,
    pub listeners: Vec<NodeId>,
    pub traffic: Traffic,
    /// A schedule books `frames` frames in each `period`. That falls into `parts` equal parts, whose frames are alike.
    ///
    /// A part is the talker's own period, or for a talker with no synchronized clock the interval of its
    /// [`Windows`](super::Windows). There is more than one only where that is no whole number of nanoseconds.
    pub period: Nanos,
    pub frames: usize,
    pub parts: usize,
    /// The longest that its first switch holds a frame for a window, if it is scheduled.
    pub window_wait: Nanos,
    /// How far its policer may misjudge the time between two frames.
    pub timing_error: Nanos,
    /// Its smallest and largest frame on the wire, preamble and inter-frame gap included. The largest has any tags of
    /// `frer`, and is what every link books.
    pub min_size: Bytes,
    pub size: Bytes,
    /// Whether a period's frames are one message, so that `max_latency` counts from the first of them.
    pub is_message: bool,
    pub shaper: Shaper,
    /// The one that it takes if it is not scheduled.
    pub queue: u8,
    pub utility: Utility,
    /// The first and last time of each part at which a frame may be sent.
    pub release: (Nanos, Nanos),
    /// From the start of a frame's part to the last bit at the listener.
    pub deadline: Nanos,
    pub has_default_deadline: bool,
    /// From a frame's first bit at the talker to its last bit at the listener.
    pub max_latency: Nanos,
    pub has_default_max_latency: bool,
    /// The most by which the latencies of one copy's frames may differ at a listener.
    pub max_jitter: Option<Nanos>,
    /// 2 if each frame takes two disjoint paths.
    pub copies: usize,
    /// Whether the first switch makes those copies, and the last removes one. Otherwise the talker sends both.
    pub has_frer: bool,
    /// The tree that the user has pinned for each copy, parents first; or none.
    pub trees: Vec<Vec<LinkId>>,
    pub matched: Option<Match>,
    /// The address by which tables know it. Its frames go to that, unless it has a `match`.
    pub mac: Mac,
    /// The first copy's VLAN. The second has the next.
    pub vlan: u16,
}

impl Stream {
    #[inline]
    pub fn part(&self) -> Period {
        Period { whole: self.period, parts: self.parts as i64 }
    }

    pub fn frames_a_part(&self) -> usize {
        self.frames / self.parts
    }

    /// When each part starts, in a time of whole periods.
    #[inline]
    pub fn part_starts(&self, time: Nanos) -> impl Iterator<Item = Nanos> + use<> {
        let part = self.part();
        (0..time.0 / self.period.0 * part.parts).map(move |number| part.start_of(number))
    }

    /// Whether `release` leaves out some of its period.
    pub fn has_release_window(&self) -> bool {
        self.release != (Nanos::ZERO, self.part().rounded_down() - Nanos(1))
    }

    /// The payload that a period's frames can carry.
    pub fn message_bytes(&self) -> u32 {
        (self.sent_size().0 - Bytes::PAYLOAD_OVERHEAD.0) * self.traffic.frames as u32
    }

    /// The deadline of the frame with this number, from the start of its period.
    pub fn deadline_of(&self, frame: usize) -> Nanos {
        self.part().start_of((frame % self.frames / self.frames_a_part()) as i64) + self.deadline
    }

    /// The links of a shaped copy's tree where it takes its own queue. A talker with no synchronized clock is an ordinary
    /// host, so its port is not among them. Its frames count from when they are on the wire.
    pub fn queued_links(&self, network: &Network, tree: &[LinkId]) -> impl Iterator<Item = LinkId> {
        tree.iter().copied().filter(|&link| self.is_synchronized() || network.link(link).from != self.talker)
    }

    /// As in `200B`, or `300B to 900B`.
    pub fn sizes(&self) -> String {
        let size = self.sent_size();
        if self.min_size == size { size.to_string() } else { format!("{} to {size}", self.min_size) }
    }

    /// Says why it cannot have its queue beside `others`, if it cannot.
    pub fn queue_clash(&self, others: &[Self]) -> Option<String> {
        if !self.shaper.may_be_shaped() {
            return None;
        }
        let first = others.iter().find(|other| other.queue == self.queue)?;
        let kind = if first.shaper.is_credit_based() { "credit-based" } else { "served by priority alone" };
        (first.shaper.is_credit_based() != self.shaper.is_credit_based())
            .then(|| format!("queue {} is {kind} for {}, and a queue has one shaper", self.queue, first.name))
    }

    /// The length of its largest frame as its talker's interface or a capture there has it.
    pub fn frame_length(&self) -> usize {
        (self.sent_size().0 - Bytes::FRAME_OVERHEAD.0) as usize
    }

    /// As in `50us`, or `1ms by default`.
    pub fn describe_max_latency(&self) -> String {
        match self.has_default_max_latency {
            true => format!("{} by default", self.max_latency),
            false => self.max_latency.to_string(),
        }
    }

    /// Says why the stream's copies cannot take these trees, if they cannot.
    pub fn check_trees(&self, network: &Network, trees: &[&[LinkId]]) -> Result<(), String> {
        self.check_form_of_trees(network, trees)?;
        trees.iter().try_for_each(|links| self.check_switches(network, links))?;
        trees.iter().try_for_each(|links| self.check_links(network, links))
    }

    /// The same, whatever the links can carry.
    pub fn check_form_of_trees(&self, network: &Network, trees: &[&[LinkId]]) -> Result<(), String> {
        if trees.len() != self.copies {
            return Err(format!(
                "its redundancy is {}, and the plan has {} copies",
                self.copies,
                trees.len()
            ));
        }
        trees.iter().try_for_each(|links| self.check_tree(network, links))?;
        let is_same =
            |(pinned, links): (&Vec<LinkId>, &&[LinkId])| links.iter().all(|link| pinned.contains(link));
        if !self.trees.iter().zip(trees).all(is_same) {
            return Err("it leaves its pinned paths".to_owned());
        }
        let &[first, second] = trees else { return Ok(()) };
        self.check_ends(network, [first, second])?;
        self.listeners.iter().try_for_each(|&listener| {
            match network.shared_trunk([first, second], listener) {
                Some(link) => Err(format!(
                    "both of its paths to {} take {}",
                    network.name(listener),
                    network.describe(link)
                )),
                None => Ok(()),
            }
        })
    }

    fn check_tree(&self, network: &Network, links: &[LinkId]) -> Result<(), String> {
        let mut reached = FxHashSet::from_iter([self.talker]);
        let mut leaves = reached.clone();
        for link in links.iter().map(|&link| network.link(link)) {
            let can_send = link.from == self.talker || network.is_switch(link.from);
            if !can_send || !reached.contains(&link.from) || !reached.insert(link.to) {
                return Err("its links are not a tree from the talker, parents first".to_owned());
            }
            leaves.remove(&link.from);
            leaves.insert(link.to);
        }
        if leaves.len() != self.listeners.len() || !self.listeners.iter().all(|node| leaves.contains(node)) {
            return Err("the leaves of its tree are not its listeners".to_owned());
        }
        Ok(())
    }
}

/// The config's `tas` section and its streams.
#[derive(Clone, Debug)]
pub struct Problem {
    pub model: Model,
    pub objective: Objective,
    /// How many queues scheduled streams may use, from the top.
    pub queues: u8,
    /// The largest difference between any two clocks.
    pub clock_error: Nanos,
    /// The least time between frames from different ports for their order in a queue to be certain.
    pub race_gap: Nanos,
    pub time_scale: TimeScale,
    pub policing: Policing,
    /// Without them, the switches leave every gate open, which shows what the schedule is for.
    pub has_gates: bool,
    pub has_talker_gates: bool,
    /// Those that have gates in any case, because they have a `target`.
    pub gated_hosts: Vec<NodeId>,
    pub slopes: Slopes,
    pub streams: ByStream<Stream>,
}

impl Problem {
    /// The least common multiple of the periods of the streams that may be scheduled.
    pub fn cycle(&self) -> Nanos {
        super::cycle(&self.streams.raw)
    }

    /// The same settings for other streams.
    pub fn with_streams(&self, streams: Vec<Stream>) -> Self {
        Self {
            streams: streams.into(),
            slopes: self.slopes.clone(),
            gated_hosts: self.gated_hosts.clone(),
            ..*self
        }
    }

    /// The index of the stream that has each destination address and VLAN.
    pub fn by_identity(&self) -> FxHashMap<(Mac, u16), StreamId> {
        let mut indices = FxHashMap::default();
        for (index, stream) in self.streams.iter_enumerated() {
            indices.extend((stream.vlan..).take(stream.copies).map(|vlan| ((stream.mac, vlan), index)));
        }
        indices
    }

    /// Nothing but its policer keeps a talker with no synchronized clock from disturbing others, so that always drops.
    pub fn drops_violations_of(&self, stream: &Stream) -> bool {
        self.policing == Policing::Drop || !stream.is_synchronized()
    }

    /// Bit `q` is set if queue `q` is kept for streams that are not scheduled.
    pub fn shaped_queues(&self) -> u8 {
        let shaped = self.streams.iter().filter(|stream| stream.shaper.may_be_shaped());
        shaped.fold(0, |mask, stream| mask | 1 << stream.queue)
    }

    /// Those of scheduled streams, from the top down.
    pub fn usable_queues(&self) -> Vec<u8> {
        let taken = self.shaped_queues();
        (1..=TOP_QUEUE).rev().filter(|queue| taken >> queue & 1 == 0).take(self.queues.into()).collect()
    }

    /// The talkers whose ports get gates. One with shaped streams needs them to keep those out of
    /// the way of its scheduled ones, and so does one with streams that are not synchronized. If it has only such, it is
    /// an ordinary host.
    pub fn gated_talkers(&self) -> FxHashSet<NodeId> {
        let synchronized = self.streams.iter().filter(|stream| stream.is_synchronized());
        let with_clock: FxHashSet<NodeId> = synchronized.map(|stream| stream.talker).collect();
        let gated = self.streams.iter().filter(|stream| {
            self.has_talker_gates
                || self.gated_hosts.contains(&stream.talker)
                || stream.shaper.may_be_shaped()
                || !stream.is_synchronized()
        });
        gated.map(|stream| stream.talker).filter(|talker| with_clock.contains(talker)).collect()
    }
}
