//! What a switch's ports have carried, and how fast lately.

use treegate_device::counters::Counters;
use treegate_model::network::{Bytes, Nanos, Port, Rate};

/// The last two readings of its counters.
#[derive(Default)]
pub struct Traffic {
    pub next_reading: Nanos,
    pub is_being_read: bool,
    latest: Option<(Nanos, Counters)>,
    earlier: Option<(Nanos, Counters)>,
}

impl Traffic {
    /// `None` is a reading that has failed.
    pub fn record(&mut self, reading: Option<Counters>, now: Nanos) {
        self.is_being_read = false;
        self.earlier = std::mem::replace(&mut self.latest, reading.map(|counters| (now, counters)));
    }

    pub fn counters(&self) -> Option<&Counters> {
        self.latest.as_ref().map(|(_, counters)| counters)
    }

    /// Between the two readings, with what frames take on the wire beside their bytes.
    pub fn sending_rate(&self, port: Port) -> Option<Rate> {
        let ((start, before), (end, after)) = self.earlier.as_ref().zip(self.latest.as_ref())?;
        let (before, after) = (before.sent_on(port), after.sent_on(port));
        let overhead =
            u128::from(after.packets.checked_sub(before.packets)?) * u128::from(Bytes::FRAME_OVERHEAD.0);
        let bits = 8 * (u128::from(after.bytes.checked_sub(before.bytes)?) + overhead);
        Some(Rate((bits * 1_000_000_000).checked_div((*end - *start).0 as u128)? as u64))
    }
}
