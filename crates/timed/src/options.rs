//! What differs from an ideal network.

use treegate_model::Error;
use treegate_model::network::{LinkId, Nanos};

/// The default is a network that starts at time 0, with perfect clocks, the shortest processing and no controller.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// When it starts, since the Unix epoch. Cycles count from the epoch.
    pub start: Nanos,
    /// For the clocks, the processing times and the losses.
    pub seed: u64,
    /// Each node's clock is drawn, so that any two are up to this far apart.
    pub clock_error: Nanos,
    /// Whether each frame's processing time is drawn from its switch's range.
    pub has_jitter: bool,
    /// Links that are down from the start. BIER goes round them.
    pub failed: Vec<LinkId>,
    /// Whether the controller runs. It starts from the plan, and has settled by `start`.
    pub is_live: bool,
    /// How long a message takes from the controller to a switch, or back.
    pub controller_delay: Nanos,
    /// How many of the worst journeys are kept of each flow that is traced.
    pub most_journeys: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            start: Nanos::ZERO,
            seed: 0,
            clock_error: Nanos::ZERO,
            has_jitter: false,
            failed: Vec::new(),
            is_live: false,
            controller_delay: Nanos::micros(200),
            most_journeys: 3,
        }
    }
}

/// In the year 2106, where pcap ends. It leaves room for any delay in 63 bits.
pub(crate) const LAST_TIME: Nanos = Nanos::seconds(u32::MAX as i64);
/// Beyond this, the controller would give up on its switches' answers.
const LONGEST_CONTROLLER_DELAY: Nanos = Nanos::millis(100);

impl Options {
    pub(crate) fn check(&self) -> Result<(), Error> {
        let message = if !(Nanos::ZERO..=LAST_TIME).contains(&self.start) {
            "a network starts between 1970 and 2106"
        } else if !(Nanos::ZERO..=Nanos::seconds(1)).contains(&self.clock_error) {
            "a clock error is from 0 to 1s"
        } else if !(Nanos::ZERO..=LONGEST_CONTROLLER_DELAY).contains(&self.controller_delay) {
            "the controller's delay is from 0 to 100ms"
        } else {
            return Ok(());
        };
        Err(Error::Argument(message.to_owned()))
    }
}
