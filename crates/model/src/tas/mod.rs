//! Streams, and what the config asks of their schedule.

mod crossing;
mod cycle;
mod frer;
mod identity;
mod period;
mod problem;
mod slopes;
mod stream_id;
mod time_scale;
mod traffic;
mod utility;
mod windows;

pub use cycle::{MOST_FRAMES, check_cycle, cycle, gcd, lcm, lengthener};
pub use frer::HISTORY_FRAMES;
pub use identity::{Identifier, Match};
pub use period::Period;
pub use problem::{Model, Objective, Policing, Problem, Shaper, Stream};
pub use slopes::{SlopeChoice, Slopes};
pub use stream_id::{ByStream, StreamId};
pub use time_scale::TimeScale;
pub use traffic::{Curve, Pace, TokenBucket, Traffic};
pub use utility::Utility;
pub use windows::Windows;

/// The queue of the streams that never wait. Others may take the queues below it.
pub const TOP_QUEUE: u8 = 7;
