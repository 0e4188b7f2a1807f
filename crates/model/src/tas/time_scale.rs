//! How many times slower than planned the switches run a schedule.
//!
//! A plan has no stretched time in it. Switches, talkers and listeners multiply all of its times by
//! one factor, and count cycles from the Unix epoch in UTC.

use crate::network::{Nanos, Network};

/// The value of `tas.time_scale`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeScale {
    pub factor: u32,
    /// Whether the factor follows from the switches' targets.
    pub is_auto: bool,
}

impl TimeScale {
    /// With this, an hour still fits 63 bits of nanoseconds.
    pub const LARGEST: u32 = 1_000_000;

    pub fn fixed(factor: u32) -> Self {
        Self { factor, is_auto: false }
    }

    /// The least at which `clock_error` covers the timing error of every switch. It does not depend
    /// on the streams, so that it stays the same while they come and go.
    pub fn auto(network: &Network, clock_error: Nanos) -> Self {
        let errors = network.switches().filter_map(|id| network.switch(id).capabilities().timing_error);
        let worst = errors.map(|error| error.most).max().unwrap_or_default();
        Self { factor: Self::covering(worst, clock_error), is_auto: true }
    }

    /// The least factor that stretches `margin` to `error`. No factor helps a margin of zero.
    pub fn covering(error: Nanos, margin: Nanos) -> u32 {
        if margin == Nanos::ZERO {
            return 1;
        }
        (error.0 as u64).div_ceil(margin.0 as u64).clamp(1, Self::LARGEST.into()) as u32
    }

    /// A planned time as it is on the wire.
    pub fn stretch(self, time: Nanos) -> Nanos {
        Nanos(time.0.saturating_mul(self.factor.into()))
    }

    /// A time on the wire in the plan's terms.
    pub fn shrink(self, time: Nanos) -> Nanos {
        Nanos(time.0 / i64::from(self.factor))
    }
}

#[cfg(test)]
mod tests {
    use crate::Config;

    #[test]
    fn auto_follows_the_slowest_target_and_the_clock_error() {
        let config = |switches: &str, clock_error: &str| {
            let tas = format!("tas: {{time_scale: auto, clock_error: {clock_error}}}");
            Config::parse(&format!("topology: {{switches: [{switches}]}}\n{tas}")).unwrap()
        };
        let factor = |switches, clock_error| config(switches, clock_error).tas.time_scale.factor;
        assert_eq!(factor("a", "1us"), 5000);
        assert_eq!(factor("a", "3us"), 1667);
        assert_eq!(factor("a", "10ms"), 1);
        assert_eq!(factor("{name: a, target: built-in}", "1us"), 1000);
        assert_eq!(factor("{name: a, target: built-in}, b", "1us"), 5000);
        assert_eq!(factor("{name: a, target: software}", "1us"), 1);
        assert_eq!(factor("{name: a, target: tofino2, tofino: {synchronized: true}}", "1us"), 1);
        assert_eq!(config("a", "1us").on_built_in_switches().tas.time_scale.factor, 1000);
    }
}
