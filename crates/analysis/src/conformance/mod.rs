//! The two ends of a stream: the frames that a talker owes the schedule, and whether those that are seen
//! on a link keep it. `talk`, `listen`, `check` and `demo` supply the clock and the frames.
//!
//! All times here are those on the wire: stretched by `tas.time_scale`, and counted from the Unix epoch.
//! A frame's time is that of its first bit.

mod envelope;
mod expectation;
mod judge;
mod near_miss;
mod slots;
mod talker;
#[cfg(test)]
mod tests;
mod verdict;
mod watch;

pub use judge::{Judge, Point};
pub use near_miss::NearMisses;
pub use slots::SendTimes;
pub use talker::{Extent, Source, Talker};
pub use verdict::Verdict;
pub use watch::Extremes;
