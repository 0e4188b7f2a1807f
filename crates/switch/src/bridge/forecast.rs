//! When streams' frames are likely to arrive: one cycle after those that have.
//!
//! A thread that is woken by a frame takes tens of microseconds to run. A stretched link hides that,
//! because the frame has to wait longer anyway. Where it does not, the thread is awake beforehand.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use treegate_model::network::Nanos;
use treegate_system::clock::BUSY_WAIT;

/// With more frames than this in a cycle, the thread seldom sleeps anyway.
const MOST_FRAMES: usize = 1024;

/// The expected arrival times, earliest first.
#[derive(Default)]
pub struct Forecast(BinaryHeap<Reverse<Nanos>>);

impl Forecast {
    /// A frame has come at `arrival`, and its successor is due at `next`.
    pub fn update(&mut self, arrival: Nanos, next: Nanos) {
        if self.next(arrival) - arrival <= BUSY_WAIT {
            self.0.pop();
        }
        if self.0.len() < MOST_FRAMES {
            self.0.push(Reverse(next));
        }
    }

    /// The first frame that is still worth waiting for.
    pub fn next(&mut self, now: Nanos) -> Nanos {
        while let Some(&Reverse(expected)) = self.0.peek() {
            if now <= expected + BUSY_WAIT {
                return expected;
            }
            self.0.pop();
        }
        Nanos::NEVER
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_that_has_stopped_keeps_no_one_awake() {
        let mut forecast = Forecast::default();
        forecast.update(Nanos::millis(1), Nanos::millis(11));
        forecast.update(Nanos::millis(2), Nanos::millis(12));
        forecast.update(Nanos::millis(11), Nanos::millis(21));
        let times = [11, 13, 22].map(|now| forecast.next(Nanos::millis(now)));
        assert_eq!(times, [Nanos::millis(12), Nanos::millis(21), Nanos::NEVER]);
    }
}
