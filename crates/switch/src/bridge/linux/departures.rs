//! The frames that are on their way from one bridge of this process to another.
//!
//! The kernel stamps a frame when it is really sent. If the thread was held up, that is later than its
//! bridge meant to send it, and the frame would miss its window at the next. Given the time that was
//! meant, it catches up instead.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use treegate_model::network::Nanos;

/// A link that is cut delivers none, so the oldest are forgotten.
const MOST_FRAMES: usize = 512;

/// When a frame was meant to leave, and when it did.
struct Departure {
    meant: Nanos,
    /// While the system call ran.
    sent: RangeInclusive<Nanos>,
}

/// Those to one port, in their order.
#[derive(Default)]
pub struct Departures(VecDeque<Departure>);

impl Departures {
    pub fn push(&mut self, meant: Nanos, sent: RangeInclusive<Nanos>) {
        if self.0.len() == MOST_FRAMES {
            self.0.pop_front();
        }
        self.0.push_back(Departure { meant, sent });
    }

    /// When a frame counts as having arrived. One that is not ours keeps the kernel's `stamp`.
    pub fn arrival(&mut self, stamp: Nanos) -> Nanos {
        while self.0.pop_front_if(|lost| *lost.sent.end() < stamp).is_some() {}
        self.0.pop_front_if(|first| first.sent.contains(&stamp)).map_or(stamp, |departure| departure.meant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_frame_that_we_sent_gets_the_time_that_was_meant() {
        let mut departures = Departures::default();
        for (meant, from, until) in [(1, 10, 12), (2, 20, 24), (3, 20, 24), (4, 40, 42)] {
            departures.push(Nanos(meant), Nanos(from)..=Nanos(until));
        }
        // The first is lost, and a stranger's comes before the last.
        assert_eq!([21, 23, 30, 41, 50].map(|stamp| departures.arrival(Nanos(stamp)).0), [2, 3, 30, 4, 50]);
    }
}
