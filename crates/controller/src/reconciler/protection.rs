//! The latest counts of a switch's bypasses and recoveries, and latent error detection (IEEE 802.1CB, 7.4.4).

use std::collections::BTreeMap;

use treegate_device::counters::{Counters, Recovered};

/// A reading is bad if more than one frame in so many since the last has come without its other copy.
const TOLERANCE: u64 = 20;
/// One alone may only have fallen between the two copies of a frame.
const BAD_READINGS: u32 = 2;

/// What is known of one switch.
#[derive(Default)]
pub struct Protection {
    pub counters: Counters,
    /// By cell, how many readings in a row were bad.
    streaks: BTreeMap<u16, u32>,
}

impl Protection {
    /// Whether a recovery lives on one copy.
    pub fn is_degraded(&self, cell: u16) -> bool {
        self.streaks.get(&cell).is_some_and(|&streak| streak >= BAD_READINGS)
    }

    /// Returns the cells for which that has changed.
    pub fn record(&mut self, reading: Counters) -> Vec<u16> {
        let earlier = std::mem::replace(&mut self.counters, reading);
        self.streaks.retain(|cell, _| self.counters.recoveries.contains_key(cell));
        let mut turned = Vec::new();
        for (&cell, key) in &self.counters.recoveries {
            // A new recovery's counters may be old.
            if earlier.recoveries.get(&cell) != Some(key) {
                continue;
            }
            let [before, now] =
                [&earlier, &self.counters].map(|of| of.recovered.get(&cell).copied().unwrap_or_default());
            let Recovered { passed, discarded } = now.since(before);
            let streak = self.streaks.entry(cell).or_default();
            let was_degraded = *streak >= BAD_READINGS;
            if passed.saturating_sub(discarded) * TOLERANCE > passed {
                *streak = BAD_READINGS.min(*streak + 1);
            } else if discarded > 0 {
                *streak = 0;
            }
            turned.extend((was_degraded != (*streak >= BAD_READINGS)).then_some(cell));
        }
        turned
    }
}
