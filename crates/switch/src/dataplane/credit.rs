//! The credit-based shaper of one queue (IEEE 802.1Q, 8.6.8.2). Credit grows only while the gate is open.

use treegate_model::network::{Bytes, Nanos, Port};

use super::Gates;

/// The link's rate, in the unit of an idle slope.
const LINE_RATE: i128 = 1_000_000_000;
/// No entry, however small its slope, makes a frame cost more steps than this.
const MOST_WINDOWS: usize = 10_000;

/// How long a frame of `length` bytes takes. Rounded down, so that it fits the window that was planned for it.
pub fn transmission(byte_ps: u64, length: usize) -> Nanos {
    time_of(byte_ps, Bytes::on_the_wire(length))
}

/// The same for so many bytes on the wire.
#[inline]
pub fn time_of(byte_ps: u64, size: Bytes) -> Nanos {
    match byte_ps.checked_mul(size.0.into()) {
        Some(picoseconds) => bounded((picoseconds / 1000).into()),
        None => bounded(u128::from(byte_ps) * u128::from(size.0) / 1000),
    }
}

/// Keeps sums of an entry's times from overflowing, whatever a client writes.
pub fn bounded(nanoseconds: u128) -> Nanos {
    const A_DAY: u128 = 24 * Nanos::HOUR.0 as u128;
    Nanos(nanoseconds.min(A_DAY) as i64)
}

/// A queue's credit at one moment, from which any later one follows.
#[derive(Clone, Copy, Debug)]
pub struct Credit {
    port: Port,
    queue: u8,
    idle_slope: i128,
    /// When the last frame ended, and the credit then, in the unit of the slope times nanoseconds.
    as_of: Nanos,
    credit: i128,
    /// When it is no longer negative.
    recovered: Nanos,
}

impl Credit {
    /// `None` for an idle slope of 0, which stands for strict priority alone.
    pub fn new(port: Port, queue: u8, idle_slope_ppb: u32) -> Option<Self> {
        let idle_slope = i128::from(idle_slope_ppb).min(LINE_RATE);
        let time = Nanos::ZERO;
        (idle_slope > 0).then_some(Self { port, queue, idle_slope, as_of: time, credit: 0, recovered: time })
    }

    /// The first time at which the shaper lets a frame go that is `queued` then.
    pub fn eligible(&self, queued: Nanos) -> Nanos {
        queued.max(self.recovered)
    }

    /// That frame is sent from `start` on.
    pub fn spend(&mut self, gates: &Gates, queued: Nanos, start: Nanos, duration: Nanos) {
        if queued > self.recovered {
            // The queue has been empty, with no debt.
            self.credit = 0;
            self.as_of = queued;
        }
        let open: Nanos = self.windows(gates, self.as_of, start).map(|(from, to)| to - from).sum();
        self.credit += self.idle_slope * i128::from((open + duration).0) - LINE_RATE * i128::from(duration.0);
        self.as_of = start + duration;

        let mut debt = bounded(((-self.credit).max(0) as u128).div_ceil(self.idle_slope as u128));
        let mut recovered = self.as_of;
        for (from, to) in self.windows(gates, self.as_of, Nanos::NEVER) {
            if debt == Nanos::ZERO {
                break;
            }
            let gain = debt.min(to - from);
            recovered = from + gain;
            debt = debt - gain;
        }
        self.recovered = recovered;
    }

    /// The clock has been set back to `now`.
    pub fn rewind(&mut self, now: Nanos) {
        *self = Self { as_of: now, credit: 0, recovered: now, ..*self };
    }

    /// The times from `from` until `until` in which the gate is open.
    fn windows(&self, gates: &Gates, mut from: Nanos, until: Nanos) -> impl Iterator<Item = (Nanos, Nanos)> {
        let windows = std::iter::from_fn(move || {
            let window = (from < until).then(|| gates.window(self.port, self.queue, from, Nanos(1)))??;
            from = window.end;
            Some((window.start.min(until), window.end.min(until)))
        });
        windows.take(MOST_WINDOWS)
    }
}
