//! Streams, and what the config asks of their schedule.

mod cycle;
mod problem;
mod stream_id;
mod time_scale;
mod utility;

pub use cycle::{MOST_FRAMES, check_cycle, cycle, gcd, lcm, lengthener};
pub use problem::{Model, Objective, Policing, Problem, Shaper, Stream};
pub use stream_id::{ByStream, StreamId};
pub use time_scale::TimeScale;
pub use utility::Utility;

/// The queue of the streams that never wait. Others may take the queues below it.
pub const TOP_QUEUE: u8 = 7;
