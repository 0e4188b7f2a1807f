//! The demo's streams: each talker sends as `talk` does, and each listener judges as `listen` does.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::conformance::{Extent, Judge, Point, Talker, Verdict};
use crate::network::{LinkId, Nanos, NodeId};
use crate::{Config, Plan};

/// Of each stream. A slow one sends fewer.
const MOST_PERIODS: i64 = 10;
const LONGEST_RUN: Nanos = Nanos::millis(500);

/// The frames to send, and the listeners' judges.
pub struct Streams<'a> {
    config: &'a Config,
    judges: BTreeMap<NodeId, Judge<'a>>,
    /// Each frame with its time and link, until they are taken.
    pub frames: Vec<(Nanos, LinkId, Vec<u8>)>,
    /// From the first frame's sending until the last must have arrived.
    pub time: Range<Nanos>,
    /// How many copies should arrive, at all listeners together.
    pub wanted: usize,
}

/// One stream, with the verdict of each of its listeners.
pub type Outcome<'a> = Vec<(NodeId, Verdict<'a>)>;

impl<'a> Streams<'a> {
    pub fn new(config: &'a Config, plan: &'a Plan, start: Nanos) -> Self {
        let admitted =
            || plan.tas.streams.keys().chain(plan.tas.shaped.keys()).map(|&index| &config.tas.streams[index]);
        let longest_period = admitted().map(|stream| stream.period).max().unwrap_or(LONGEST_RUN);
        let periods = (LONGEST_RUN.0 / longest_period.0).clamp(1, MOST_PERIODS);

        let mut frames = Vec::new();
        for host in admitted().map(|stream| stream.talker).collect::<BTreeSet<NodeId>>() {
            let mut talker =
                Talker::new(config, plan, host, |_| true, start, Extent::Periods(periods as u32));
            while let Some(transmission) = talker.pop() {
                let mut frame = Vec::new();
                talker.write_frame(transmission, transmission.time, &mut frame);
                frames.push((transmission.time, transmission.link, frame));
            }
        }
        let listeners: BTreeSet<NodeId> =
            admitted().flat_map(|stream| stream.listeners.iter().copied()).collect();
        let judge = |host| (host, Judge::new(config, plan, Point::Listener(host), |_| true));
        let last_sent = frames.iter().map(|&(time, ..)| time).max().unwrap_or(start);
        let longest_latency = admitted().map(|stream| stream.max_latency.min(stream.deadline)).max();
        let copies_a_period = admitted().map(|stream| stream.frames * stream.copies * stream.listeners.len());
        Self {
            config,
            judges: listeners.into_iter().map(judge).collect(),
            frames,
            time: start..last_sent + longest_latency.unwrap_or_default(),
            wanted: copies_a_period.sum::<usize>() * periods as usize,
        }
    }

    /// Returns whether the frame is one that the host listens to.
    pub fn observe(&mut self, host: NodeId, frame: &[u8], time: Nanos) -> bool {
        self.judges.get_mut(&host).is_some_and(|judge| judge.observe(frame, frame.len(), time))
    }

    /// In the order of the config.
    pub fn outcomes(self) -> Vec<Outcome<'a>> {
        let mut by_name: BTreeMap<&str, Outcome> = BTreeMap::new();
        for (host, judge) in self.judges {
            for verdict in judge.verdicts(self.time.clone()) {
                by_name.entry(&verdict.stream.name).or_default().push((host, verdict));
            }
        }
        self.config.tas.streams.iter().filter_map(|stream| by_name.remove(&*stream.name)).collect()
    }
}
