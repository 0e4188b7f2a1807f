//! The rate of a shaped stream whose frames do not say when they were sent.
//!
//! Its talker hands over 1 to `frames` frames once a period, at a phase that no one knows, and each is seen
//! up to a `jitter` later. An [`Envelope`] keeps the earliest and the latest time of handing over that fit the
//! frames so far. It finds a fault only where no phase and no delays would explain what was seen.
//!
//! A talker with no synchronized clock is held to what its policer lets in. Its own timer may be slow, so only a gap shows that
//! frames are missing.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::ops::Range;

use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_model::tas::Pace;
use treegate_optimizers::tas::{Stream, Tree};
use treegate_plan::Plan;

/// A capture of several interfaces has their frames in batches. They are sorted within this time.
pub const SORTING_HORIZON: Nanos = Nanos::seconds(2);
/// The talker's clock and the capture's may each be off by 100 ppm, as IEEE 802.3 allows. That is one part in this many.
const DRIFT: u64 = 5000;
/// That of a plain pcap file's timestamps.
const RESOLUTION: Nanos = Nanos::micros(1);

/// What the times of a stream's frames show.
#[derive(Default)]
pub struct Findings {
    /// Frames beyond the stream's rate and burst.
    pub excess: u64,
    /// Periods of which no frame came in time: before the first frame, between frames, and after the last.
    pub missed_at_start: u64,
    pub missed_between: u64,
    pub missed_at_end: u64,
}

impl Findings {
    pub fn missed(&self) -> u64 {
        self.missed_at_start + self.missed_between + self.missed_at_end
    }

    pub fn is_clean(&self) -> bool {
        self.excess + self.missed() == 0
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    seen: Nanos,
    copy: usize,
}

/// Holds a shaped stream's frames to its `max_latency`, and to the tighter bound that the plan proves.
pub struct RateMeter {
    unsorted: BinaryHeap<Reverse<Arrival>>,
    /// The time of the last frame that the envelopes have had.
    sorted_until: Option<Nanos>,
    stragglers: u64,
    limit: Envelope,
    proved: Envelope,
    bound: Nanos,
}

/// What a [`RateMeter`] has found.
pub struct Reading {
    pub findings: Findings,
    /// The plan's bound, in its own time, if the frames fit `max_latency` but not that.
    pub broken_bound: Option<Nanos>,
    /// Frames that were too far out of order to be judged.
    pub stragglers: u64,
}

impl RateMeter {
    pub fn new(config: &Config, plan: &Plan, tree: Tree) -> Self {
        let copies = plan.tas.shaped.get(&tree.index).into_iter().flatten();
        let bound = copies.map(|copy| copy.bound).max().unwrap_or(tree.stream.max_latency);
        Self {
            unsorted: BinaryHeap::new(),
            sorted_until: None,
            stragglers: 0,
            limit: Envelope::new(config, tree.stream, tree.stream.max_latency),
            proved: Envelope::new(config, tree.stream, bound),
            bound,
        }
    }

    pub fn observe(&mut self, copy: usize, seen: Nanos) {
        if self.sorted_until.is_some_and(|until| seen < until) {
            self.stragglers += 1;
            return;
        }
        self.unsorted.push(Reverse(Arrival { seen, copy }));
        self.judge_until(seen - SORTING_HORIZON);
    }

    /// Once every frame of the time `watched` has been observed.
    pub fn read(mut self, watched: &Range<Nanos>) -> Reading {
        self.judge_until(Nanos(i64::MAX));
        let findings = self.limit.findings(watched);
        let is_bound_broken = findings.is_clean() && !self.proved.findings(watched).is_clean();
        Reading { findings, broken_bound: is_bound_broken.then_some(self.bound), stragglers: self.stragglers }
    }

    fn judge_until(&mut self, time: Nanos) {
        while let Some(&Reverse(arrival)) = self.unsorted.peek().filter(|next| next.0.seen <= time) {
            self.unsorted.pop();
            self.sorted_until = Some(arrival.seen);
            self.limit.observe(arrival);
            self.proved.observe(arrival);
        }
    }
}

/// The most and the fewest frames that a stream can bring, for one bound on its latency.
struct Envelope {
    frames: usize,
    /// How much sooner than that period says its talker may send a frame.
    earliness: Nanos,
    pace: Pace,
    shortest_period: Nanos,
    longest_period: Nanos,
    /// The most by which the delays of two frames can seem to differ.
    jitter: Nanos,
    copies: Vec<Burst>,
    first_seen: Option<Nanos>,
    /// The latest time at which the first period that has brought no frame yet is handed over.
    next_period: Nanos,
    missed: u64,
}

/// The last frames of one copy.
#[derive(Clone, Default)]
struct Burst {
    /// For up to a period's frames, the earliest time at which each can have been handed over.
    handed_over: VecDeque<Nanos>,
    excess: u64,
}

impl Envelope {
    fn new(config: &Config, stream: &Stream, bound: Nanos) -> Self {
        let scale = config.tas.time_scale;
        let drift = |period: Nanos| Nanos((period.0 as u64).div_ceil(DRIFT) as i64);
        let most = stream.frame_curve();
        let shortest_period = scale.stretch(most.period);
        let longest_period = scale.stretch(stream.traffic.period.rounded_down());
        Self {
            frames: most.frames,
            earliness: scale.stretch(most.jitter).min(Nanos::NEVER),
            pace: match stream.traffic.pace {
                Pace::Jitter(jitter) => Pace::Jitter(scale.stretch(jitter)),
                other => other,
            },
            shortest_period: shortest_period - drift(shortest_period),
            longest_period: longest_period + drift(longest_period),
            // The least delay is taken as 0, which it is in `replay`.
            jitter: scale.stretch(bound + config.tas.clock_error * 2).min(Nanos::NEVER) + RESOLUTION,
            copies: vec![Burst::default(); stream.copies],
            first_seen: None,
            next_period: Nanos::ZERO,
            missed: 0,
        }
    }

    /// Takes frames in the order of their times.
    fn observe(&mut self, arrival: Arrival) {
        self.hold_to_most(arrival);
        self.hold_to_fewest(arrival.seen);
    }

    /// A frame is handed over at least a period after the one that is `frames` before it. So a time t has at
    /// most ⌊(t + jitter) / period⌋ + 1 periods' frames, which is the arrival curve of the plan's proof.
    fn hold_to_most(&mut self, Arrival { seen, copy }: Arrival) {
        let burst = &mut self.copies[copy];
        let mut earliest = seen - self.jitter - self.earliness;
        if burst.handed_over.len() == self.frames {
            earliest = earliest.max(burst.handed_over[0] + self.shortest_period);
            if earliest > seen {
                burst.excess += 1;
                return;
            }
            burst.handed_over.pop_front();
        }
        burst.handed_over.push_back(earliest);
    }

    /// Any copy will do, since a frame is lost only with all of them.
    fn hold_to_fewest(&mut self, seen: Nanos) {
        if self.first_seen.is_none() {
            self.first_seen = Some(seen);
            self.next_period = seen;
        }
        let missed = self.periods_overdue(self.next_period, seen);
        self.missed += missed;
        // At best this frame is the first of its period, and it was not handed over after it was seen.
        let this_period = (self.next_period + self.longest_period * missed as i64).min(seen);
        self.next_period =
            if self.pace == Pace::Synchronized { this_period } else { seen } + self.longest_period;
    }

    /// How many periods, from one that is handed over by `first`, should have brought a frame before `now`.
    fn periods_overdue(&self, first: Nanos, now: Nanos) -> u64 {
        let lateness = match self.pace {
            Pace::Synchronized => Nanos::ZERO,
            Pace::Jitter(jitter) => jitter,
            Pace::Bucket { .. } => return 0,
        };
        let overdue = (now - first - lateness).0.saturating_sub(self.jitter.0).max(0);
        (overdue as u64).div_ceil(self.longest_period.0 as u64)
    }

    fn findings(&self, watched: &Range<Nanos>) -> Findings {
        let Some(first_seen) = self.first_seen else { return Findings::default() };
        Findings {
            excess: self.copies.iter().map(|burst| burst.excess).max().unwrap_or(0),
            missed_at_start: self.periods_overdue(watched.start + self.longest_period, first_seen),
            missed_between: self.missed,
            missed_at_end: self.periods_overdue(self.next_period, watched.end),
        }
    }
}
