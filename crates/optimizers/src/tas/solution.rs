//! What a scheduler decides.

use std::collections::BTreeMap;

use treegate_model::network::{Bytes, LinkId, Nanos, Rate, Rejection};

use super::route::Holds;
use super::{Problem, Stream};
use crate::solver::Verdict;
use crate::tas::StreamId;

/// The decisions for one copy of a stream.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scheduled {
    /// The period and size that it was planned for, where the plan says.
    pub period: Option<Nanos>,
    pub size: Option<Bytes>,
    pub priority: u8,
    /// When each frame is sent, from the start of the period. For a talker with no synchronized clock, its windows.
    pub offsets: Vec<Nanos>,
    /// The tree, parents first.
    pub links: Vec<LinkId>,
    /// A row for each frame of one or more periods, after which they repeat. Empty if no frame waits.
    pub holds: Vec<Holds>,
}

impl Scheduled {
    /// Says which of its numbers the stream cannot have, whatever other streams do. `queues` are the usable ones.
    pub fn check_form(&self, queues: &[u8], stream: &Stream) -> Result<(), String> {
        let Self { priority, offsets, holds, .. } = self;
        if !stream.shaper.may_be_scheduled() {
            return Err("its `shaper` does not let it be scheduled".to_owned());
        }
        if !queues.contains(priority) {
            let queues: Vec<String> = queues.iter().rev().map(u8::to_string).collect();
            return Err(format!(
                "priority {priority} is not a queue for scheduled streams: {}",
                queues.join(", ")
            ));
        }
        let is_released = |offset: &Nanos| (stream.release.0..=stream.release.1).contains(offset);
        let first_part = offsets.get(..stream.frames_a_part()).unwrap_or_default();
        if offsets.len() != stream.frames || !offsets.is_sorted() || !first_part.iter().all(is_released) {
            return Err(format!("it needs {} ascending offsets within its release window", stream.frames));
        }
        let in_step = stream
            .part_starts(stream.period)
            .flat_map(|start| first_part.iter().map(move |&offset| start + offset));
        if !in_step.eq(offsets.iter().copied()) {
            return Err(format!("its offsets must repeat every {}", stream.part()));
        }
        if holds.len() % stream.frames != 0 || holds.iter().any(|row| row.len() != self.links.len()) {
            return Err("its holds need a row for each frame, and a column for each link".to_owned());
        }
        if !holds.iter().flatten().flatten().all(|until| (Nanos::ZERO..=Nanos::HOUR).contains(until)) {
            return Err("its holds must end within an hour of its offsets".to_owned());
        }
        Ok(())
    }
}

/// The copies of each admitted stream, by its index in the problem.
pub type Streams = BTreeMap<StreamId, Vec<Scheduled>>;

/// One copy of a stream that is not scheduled.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shaped {
    pub priority: u8,
    /// The tree, parents first.
    pub links: Vec<LinkId>,
    /// From when the talker hands over a period's frames until the last has reached every listener.
    pub bound: Nanos,
}

/// The copies of each such stream, by its index in the problem.
pub type ShapedStreams = BTreeMap<StreamId, Vec<Shaped>>;

/// One queue of one port that carries shaped streams, and what is proved of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShapedQueue {
    /// `None` under strict priority alone.
    pub credit: Option<CreditShaper>,
    /// The longest time from when a frame is queued until its last bit is sent.
    pub delay: Nanos,
    /// The most that the queue ever holds.
    pub backlog_bytes: u64,
}

/// The parameters of a credit-based queue (IEEE 802.1Q, 8.6.8.2).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CreditShaper {
    /// The rate at which the credit grows while the gate is open.
    pub idle_slope: Rate,
    /// The credit never passes this.
    pub hi_credit_bytes: u64,
}

/// The decisions of an earlier plan, which a new one keeps where it can.
#[derive(Clone, Debug, Default)]
pub struct Earlier {
    pub streams: Streams,
    pub shaped: ShapedStreams,
    /// These three are as in a [`Solution`].
    pub cycle: Nanos,
    pub ports: BTreeMap<LinkId, Vec<GclEntry>>,
    pub queues: BTreeMap<(LinkId, u8), ShapedQueue>,
}

impl Earlier {
    pub fn is_empty(&self) -> bool {
        self.streams.is_empty() && self.shaped.is_empty()
    }

    pub fn carries(&self, index: StreamId) -> bool {
        self.streams.contains_key(&index) || self.shaped.contains_key(&index)
    }
}

/// One step of a gate control list.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct GclEntry {
    /// Bit `q` opens queue `q`.
    pub gates: u8,
    /// How long the gates stay so.
    pub duration: Nanos,
}

impl GclEntry {
    /// Whether queue 0, which all traffic but streams uses, is closed.
    pub fn is_scheduled(&self) -> bool {
        self.gates & 1 == 0
    }
}

/// How long a queue's gate stays open each time. A window across the start of the cycle counts once.
pub fn windows(gcl: &[GclEntry], queue: u8) -> Vec<Nanos> {
    let is_open = |entry: &GclEntry| entry.gates >> queue & 1 == 1;
    let runs = gcl.chunk_by(|a, b| is_open(a) == is_open(b)).filter(|run| is_open(&run[0]));
    let mut windows: Vec<Nanos> = runs.map(|run| run.iter().map(|entry| entry.duration).sum()).collect();
    if let ([first, .., last], [head, .., tail]) = (gcl, &mut windows[..])
        && is_open(first)
        && is_open(last)
    {
        *head += *tail;
        windows.pop();
    }
    windows
}

/// A schedule.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Solution {
    pub cycle: Nanos,
    pub streams: Streams,
    pub shaped: ShapedStreams,
    pub rejected: Vec<Rejection>,
    /// The GCL of each port that has gates and carries a scheduled stream.
    pub ports: BTreeMap<LinkId, Vec<GclEntry>>,
    /// By port and priority.
    pub queues: BTreeMap<(LinkId, u8), ShapedQueue>,
    /// The streams that could not keep a previous plan's decisions.
    pub moved: Vec<Rejection>,
    pub verdict: Option<Verdict>,
}

impl Solution {
    pub fn carries(&self, index: StreamId) -> bool {
        self.streams.contains_key(&index) || self.shaped.contains_key(&index)
    }

    /// The indices of the streams that are scheduled or shaped.
    pub fn carried(&self) -> impl Iterator<Item = StreamId> {
        self.streams.keys().chain(self.shaped.keys()).copied()
    }

    /// How many streams are scheduled or shaped.
    pub fn admitted(&self) -> usize {
        self.streams.len() + self.shaped.len()
    }

    /// The port's queues that carry shaped streams, the lowest first.
    pub fn queues_at(&self, link: LinkId) -> impl DoubleEndedIterator<Item = (u8, &ShapedQueue)> {
        self.queues.range((link, 0)..=(link, u8::MAX)).map(|(&(_, priority), queue)| (priority, queue))
    }

    pub fn to_earlier(&self) -> Earlier {
        Earlier {
            streams: self.streams.clone(),
            shaped: self.shaped.clone(),
            cycle: self.cycle,
            ports: self.ports.clone(),
            queues: self.queues.clone(),
        }
    }

    /// Each copy of each admitted stream, scheduled or not, in the order of the config.
    pub fn trees<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = Tree<'a>> {
        let mut admitted: Vec<StreamId> = self.carried().collect();
        admitted.sort();
        admitted.into_iter().flat_map(|index| self.trees_of(problem, index))
    }

    /// The same for one stream.
    pub fn trees_of<'a>(&'a self, problem: &'a Problem, index: StreamId) -> impl Iterator<Item = Tree<'a>> {
        let stream = &problem.streams[index];
        let scheduled = self.streams.get(&index).into_iter().flatten();
        let shaped = self.shaped.get(&index).into_iter().flatten();
        let leader = scheduled.clone().next().filter(|_| stream.has_frer);
        let copies = (scheduled.map(|copy| (copy.priority, &copy.links, Some(copy))))
            .chain(shaped.map(|copy| (copy.priority, &copy.links, None)));
        let tree = move |(vlan, (priority, links, scheduled)): (u16, (u8, &'a Vec<LinkId>, _))| Tree {
            index,
            stream,
            vlan,
            priority,
            links,
            scheduled,
            sent_as: leader.or(scheduled),
        };
        (stream.vlan..).zip(copies).map(tree)
    }

    /// Each copy of each scheduled stream, with its VLAN.
    pub fn copies<'a>(
        &'a self,
        problem: &'a Problem,
    ) -> impl Iterator<Item = (&'a Stream, u16, &'a Scheduled)> {
        self.streams.iter().flat_map(|(&index, copies)| {
            let stream = &problem.streams[index];
            (stream.vlan..).zip(copies).map(move |(vlan, copy)| (stream, vlan, copy))
        })
    }
}

/// The way that one copy of a stream takes.
#[derive(Clone, Copy)]
pub struct Tree<'a> {
    /// The stream's, in the problem.
    pub index: StreamId,
    pub stream: &'a Stream,
    pub vlan: u16,
    pub priority: u8,
    /// Parents first.
    pub links: &'a [LinkId],
    /// `None` if it is shaped.
    pub scheduled: Option<&'a Scheduled>,
    /// The copy whose offsets its talker keeps. With `frer` that is the first.
    sent_as: Option<&'a Scheduled>,
}

impl<'a> Tree<'a> {
    /// When its talker has to send. `None` if it may at any time, also where its first switch keeps a schedule for it.
    pub fn send_offsets(&self) -> Option<&'a [Nanos]> {
        self.sent_as.filter(|_| self.stream.is_synchronized()).map(|copy| &copy.offsets[..])
    }

    /// Whether its talker sends it. The second copy of `frer` comes from the first switch.
    pub fn is_sent(&self) -> bool {
        !self.stream.has_frer || self.vlan == self.stream.vlan
    }

    /// The queue that it takes at its talker. An ordinary host has only that of other traffic.
    pub fn talker_queue(&self) -> u8 {
        if self.stream.is_synchronized() { self.priority } else { 0 }
    }

    /// What the plan has chosen, as the config spells it.
    pub fn shaper_name(&self) -> &'static str {
        match self.scheduled {
            Some(_) => "tas",
            None if self.stream.shaper.is_credit_based() => "cbs",
            None => "priority",
        }
    }
}
