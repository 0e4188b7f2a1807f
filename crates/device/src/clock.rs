//! A switch's clock, as measured against ours.

use treegate_model::network::Nanos;

/// An installed offset is kept unless it is this much further off than a measurement can be.
const TOLERANCE: Nanos = Nanos(500_000);

/// The offset between the two clocks, and how well it is known.
#[derive(Clone, Copy, Debug)]
pub struct Measurement {
    /// What the switch must add to its clock, modulo 2^64.
    pub offset_ns: u64,
    /// The most that the offset can be wrong by.
    pub error: Nanos,
}

impl Measurement {
    pub const SAME_CLOCK: Self = Self { offset_ns: 0, error: Nanos::ZERO };

    pub fn agrees_with(&self, offset_ns: u64) -> bool {
        let tolerance = if self.error == Nanos::ZERO { Nanos::ZERO } else { TOLERANCE };
        self.distance_to(offset_ns) <= (self.error + tolerance).0 as u64
    }

    pub fn distance_to(&self, offset_ns: u64) -> u64 {
        (self.offset_ns.wrapping_sub(offset_ns) as i64).unsigned_abs()
    }
}
