//! Numbers a stream's frames from the Unix epoch on.

use treegate_model::Config;
use treegate_model::network::Nanos;
use treegate_optimizers::tas::Tree;
use treegate_plan::Plan;

/// The number of a frame: the periods since the epoch times the frames of a period, plus its place in
/// its own. Redundant copies share it.
pub type Slot = i64;

/// When one copy of a stream is sent.
#[derive(Clone)]
pub struct SendTimes {
    pub period: Nanos,
    offsets: Vec<Nanos>,
}

impl SendTimes {
    pub fn new(config: &Config, plan: &Plan, tree: Tree) -> Self {
        let scale = config.tas.time_scale;
        let offsets =
            tree.scheduled.map_or_else(|| paced_offsets(config, plan, tree), |copy| copy.offsets.clone());
        let offsets = offsets.into_iter().map(|offset| scale.stretch(offset)).collect();
        Self { period: scale.stretch(tree.stream.period), offsets }
    }

    pub fn frames_a_period(&self) -> i64 {
        self.offsets.len() as i64
    }

    pub fn period_start(&self, slot: Slot) -> Nanos {
        self.period * slot.div_euclid(self.frames_a_period())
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

/// A shaped stream may send at any phase, so any times will do. These follow those of the streams before it
/// in its talker's queue, at the idle slope, as a shaper there would let them go.
fn paced_offsets(config: &Config, plan: &Plan, tree: Tree) -> Vec<Nanos> {
    let stream = tree.stream;
    let link = tree.links[0];
    let shaper = plan.tas.queues.get(&(link, tree.priority)).and_then(|queue| queue.credit);
    let rate = shaper.map_or(config.network.link(link).rate, |shaper| shaper.idle_slope);
    let mut start = Nanos::ZERO;
    for (&index, copies) in plan.tas.shaped.range(..tree.index) {
        let other = &config.tas.streams[index];
        let ahead = copies.iter().filter(|copy| copy.priority == tree.priority && copy.links[0] == link);
        start += rate.transmission(other.size) * (other.frames * ahead.count()) as i64;
    }
    let offset =
        |frame: usize| Nanos((start + rate.transmission(stream.size) * frame as i64).0 % stream.period.0);
    let mut offsets: Vec<Nanos> = (0..stream.frames).map(offset).collect();
    offsets.sort();
    offsets
}
