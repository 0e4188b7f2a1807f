//! Numbers a stream's frames from the Unix epoch on.

use crate::network::Nanos;
use crate::tas::{Scheduled, Stream, TimeScale};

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
    pub fn new(stream: &Stream, copy: &Scheduled, scale: TimeScale) -> Self {
        let offsets = copy.offsets.iter().map(|&offset| scale.stretch(offset)).collect();
        Self { period: scale.stretch(stream.period), offsets }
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
