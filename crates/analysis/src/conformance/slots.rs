//! Numbers a stream's frames from the Unix epoch on.

use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_model::tas::Traffic;
use treegate_optimizers::tas::Tree;
use treegate_plan::Plan;

/// The number of a frame: the periods since the epoch times the frames of a period, plus its place in
/// its own. Redundant copies share it.
pub type Slot = i64;

/// When one copy of a stream is sent.
#[derive(Clone, PartialEq)]
pub struct SendTimes {
    /// The talker's, or the fewest of those that take whole nanoseconds.
    pub period: Nanos,
    offsets: Vec<Nanos>,
    /// For each frame, when the talker's own period begins in that.
    part_starts: Vec<Nanos>,
}

impl SendTimes {
    pub fn new(config: &Config, plan: &Plan, tree: Tree) -> Self {
        let scale = config.tas.time_scale;
        let Traffic { period, frames, .. } = tree.stream.traffic;
        let offsets =
            tree.send_offsets().map_or_else(|| paced_offsets(config, plan, tree), <[Nanos]>::to_vec);
        let part_starts = (0..offsets.len()).map(|frame| period.start_of((frame / frames) as i64));
        Self {
            period: scale.stretch(period.whole),
            part_starts: part_starts.map(|start| scale.stretch(start)).collect(),
            offsets: offsets.into_iter().map(|offset| scale.stretch(offset)).collect(),
        }
    }

    pub fn frames_a_period(&self) -> i64 {
        self.offsets.len() as i64
    }

    pub fn period_start(&self, slot: Slot) -> Nanos {
        self.period * slot.div_euclid(self.frames_a_period())
    }

    /// What its deadline counts from.
    pub fn part_start(&self, slot: Slot) -> Nanos {
        self.period_start(slot) + self.part_starts[slot.rem_euclid(self.frames_a_period()) as usize]
    }

    pub fn of(&self, slot: Slot) -> Nanos {
        self.period_start(slot) + self.offsets[slot.rem_euclid(self.frames_a_period()) as usize]
    }

    /// The first frame of the first period that begins at `time` or later.
    pub fn first_of_next_period(&self, time: Nanos) -> Slot {
        (time.0 + self.period.0 - 1).div_euclid(self.period.0) * self.frames_a_period()
    }

    /// The last frame that is sent by `time`.
    pub fn last_by(&self, time: Nanos) -> Slot {
        let phase = Nanos(time.0.rem_euclid(self.period.0));
        let sent = self.offsets.partition_point(|&offset| offset <= phase) as i64;
        time.0.div_euclid(self.period.0) * self.frames_a_period() + sent - 1
    }
}

/// A stream that has no send times may send at any phase, so any times will do. These follow those of the streams before it
/// in its talker's queue, at the idle slope, as a shaper there would let them go.
fn paced_offsets(config: &Config, plan: &Plan, tree: Tree) -> Vec<Nanos> {
    let stream = tree.stream;
    let link = tree.links[0];
    let shaper = plan.tas.queues.get(&(link, tree.talker_queue())).and_then(|queue| queue.credit);
    let rate = shaper.map_or(config.network.link(link).rate, |shaper| shaper.idle_slope);
    let earlier = plan
        .tas
        .carried()
        .filter(|&index| index < tree.index && config.tas.streams[index].talker == stream.talker);
    let mut start = Nanos::ZERO;
    for other in earlier.flat_map(|index| plan.tas.trees_of(&config.tas, index)) {
        if other.is_sent() && other.talker_queue() == tree.talker_queue() && other.links[0] == link {
            start += rate.transmission(other.stream.sent_size()) * other.stream.traffic.frames as i64;
        }
    }
    let Traffic { period, frames, .. } = stream.traffic;
    let offset = |frame: usize| {
        Nanos((start + rate.transmission(stream.sent_size()) * frame as i64).0 % period.rounded_down().0)
    };
    let mut offsets: Vec<Nanos> = (0..frames).map(offset).collect();
    offsets.sort();
    (0..period.parts)
        .flat_map(|part| offsets.iter().map(move |&offset| period.start_of(part) + offset))
        .collect()
}
