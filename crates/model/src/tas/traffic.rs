//! What a talker sends, and the limits that follow for the network calculus and the policers.

use super::{Period, Stream};
use crate::network::{Bytes, Nanos, Rate};

/// A talker's clock may be fast by one part in this many: the 100 ppm of IEEE 802.3.
const DRIFT: i64 = 10_000;
const PICOSECONDS_OF_A_BYTE_AT_1_BPS: u64 = 8_000_000_000_000;

/// A stream's frames as the config describes them.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub period: Period,
    /// In each period.
    pub frames: usize,
    pub pace: Pace,
}

/// How a talker times its frames.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// By the network's clock, and through the gates and shapers that the plan expects of its port.
    Synchronized,
    /// By a clock of its own, at any phase. A period's first frame is on the wire up to this much late, and the others
    /// no later than if they were spread over a period from then.
    Jitter(Nanos),
    /// At any time, within a token bucket. Its period is that in which `frames` of the largest size fill the rate.
    Bucket { rate: Rate, burst: Bytes },
}

/// In any time t, at most `frames * (floor((t + jitter) / period) + 1)` frames are sent.
#[derive(Clone, Copy, Debug)]
pub struct Curve {
    pub frames: usize,
    pub period: Nanos,
    pub jitter: Nanos,
}

/// A policer in the form of ITU-T I.371's generic cell rate algorithm. Each frame adds its cost to a debt, which shrinks
/// as time goes by. A frame that would take the debt past `depth` is one too many.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct TokenBucket {
    /// The cost of a frame, and that of each of its bytes on the wire.
    pub frame_cost: Nanos,
    pub byte_cost_ps: u64,
    pub depth: Nanos,
}

impl Traffic {
    /// The mean time between two frames of a talker whose clock is as fast as may be.
    pub fn shortest_interval(&self) -> Nanos {
        let slowed = i128::from(self.period.whole.0) * i128::from(DRIFT);
        let parts = i128::from(self.period.parts) * self.frames as i128 * i128::from(DRIFT + 1);
        Nanos((slowed / parts).max(1) as i64)
    }
}

impl Stream {
    pub fn is_synchronized(&self) -> bool {
        self.traffic.pace == Pace::Synchronized
    }

    /// What its first switch lets in of a talker with no synchronized clock.
    pub fn token_bucket(&self) -> Option<TokenBucket> {
        match self.traffic.pace {
            Pace::Synchronized => None,
            Pace::Jitter(jitter) => {
                let frame_cost = self.traffic.shortest_interval();
                let depth = frame_cost * self.traffic.frames as i64 + jitter + self.timing_error;
                Some(TokenBucket { frame_cost, byte_cost_ps: 0, depth })
            }
            Pace::Bucket { rate, burst } => Some(TokenBucket {
                frame_cost: Nanos::ZERO,
                byte_cost_ps: (PICOSECONDS_OF_A_BYTE_AT_1_BPS / rate.0).max(1),
                depth: rate.transmission(burst) + self.timing_error,
            }),
        }
    }

    /// Bounds its bytes, if each frame of the curve counts as a largest one. For a talker with no synchronized clock, it
    /// bounds all that the policer lets in. So what is proved holds whatever that talker does.
    pub fn byte_curve(&self) -> Curve {
        // A bucket of bytes does not charge for the tags of `frer`. They add most to a train of smallest frames.
        let smallest = u64::from(self.min_size.0);
        let charged = u64::from(self.size.0) * smallest / (smallest + u64::from(self.tag_bytes()));
        self.curve(Bytes(charged as u32))
    }

    /// Bounds the number of its frames.
    pub fn frame_curve(&self) -> Curve {
        self.curve(self.min_size)
    }

    fn curve(&self, size: Bytes) -> Curve {
        let Some(TokenBucket { frame_cost, byte_cost_ps, depth }) = self.token_bucket() else {
            return Curve {
                frames: self.traffic.frames,
                period: self.traffic.period.rounded_down(),
                jitter: Nanos::ZERO,
            };
        };
        // The frames of a time t cost at most t + depth. If all cost the same, floor((t + depth) / cost) of them pass. If
        // smaller ones cost less, they can fill what is left too, and one more frame stands for that.
        let cost = (frame_cost + Nanos((byte_cost_ps * u64::from(size.0) / 1000) as i64)).max(Nanos(1));
        let jitter = if byte_cost_ps == 0 { depth - cost } else { depth };
        Curve { frames: 1, period: cost, jitter }
    }

    /// As in `200B every 1ms`, `3 frames of 200B every 1ms, with 50us of jitter` or `5Mbps in bursts of 3000B`.
    pub fn describe_traffic(&self) -> String {
        let Traffic { period, frames, pace } = self.traffic;
        let count = if frames > 1 { format!("{frames} frames of ") } else { String::new() };
        match pace {
            Pace::Synchronized => format!("{count}{} every {period}", self.sizes()),
            Pace::Jitter(jitter) => {
                format!("{count}{} every {period}, with {jitter} of jitter", self.sizes())
            }
            Pace::Bucket { rate, burst } => format!("{rate} in bursts of {burst}"),
        }
    }
}
