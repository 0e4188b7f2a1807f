//! How many windows a schedule gives a talker that has no synchronized clock.
//!
//! The first switch holds each frame until the next free window. From there on the frame is like one that a
//! synchronized talker has sent in time, so the schedulers need to know only the windows.

use super::{Period, Traffic};
use crate::network::Nanos;

/// In one of the talker's periods.
const MOST_WINDOWS: i64 = 10_000;

/// So many windows in each interval, each for one frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Windows {
    pub interval: Period,
    pub count: usize,
    /// The longest that a frame of a talker which keeps its `jitter` waits for its window, wherever those lie.
    pub wait: Nanos,
}

impl Windows {
    /// The fewest in a period with which no frame waits longer than `longest_wait`. Of those, the ones in the fewest
    /// groups. If there are none, the ones with the shortest wait.
    pub fn choose(traffic: &Traffic, jitter: Nanos, longest_wait: Nanos) -> Self {
        let mut best = Self::in_groups(traffic, jitter, 1);
        let mut best_total = best.count as i64;
        for groups in 2..=MOST_WINDOWS / traffic.period.parts {
            let is_short_enough = best.wait <= longest_wait;
            if is_short_enough && groups >= best_total {
                break;
            }
            let windows = Self::in_groups(traffic, jitter, groups);
            let total = groups * windows.count as i64;
            let is_better = if is_short_enough {
                windows.wait <= longest_wait && total < best_total
            } else {
                windows.wait < best.wait
            };
            if is_better && total <= MOST_WINDOWS {
                (best, best_total) = (windows, total);
            }
        }
        best
    }

    /// With the period cut into so many intervals, and in each the fewest windows that keep up with the talker.
    fn in_groups(traffic: &Traffic, jitter: Nanos, groups: i64) -> Self {
        let interval = Period::new(traffic.period.whole, traffic.period.parts * groups);
        let length = interval.rounded_down() + Nanos((interval.parts > 1).into());
        let spacing = traffic.shortest_interval();
        let count = (length.0 + spacing.0 - 1) / spacing.0;

        // Any time of one interval has `count` windows. So the n-th frame of a backlog leaves within ceil(n / count)
        // intervals of when the first came. It comes at least (n - 1) * spacing - tolerance after that one.
        let tolerance = jitter + spacing * (traffic.frames as i64 - 1);
        let wait =
            |n: i64| length * ((n + count - 1) / count) - (spacing * (n - 1) - tolerance).max(Nanos::ZERO);
        // The wait grows while frames come at once, and then peaks with the first frame of each interval. Later peaks are
        // lower, since the windows keep up.
        let at_once = tolerance.0 / spacing.0 + 1;
        let next_peak = (at_once + count - 1) / count * count + 1;
        Self { interval, count: count as usize, wait: wait(at_once).max(wait(next_peak)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tas::Pace;

    /// The interval, the count and the wait, in microseconds.
    fn windows(frames: usize, jitter: i64, longest_wait: i64) -> (i64, usize, i64) {
        let jitter = Nanos::micros(jitter);
        let traffic = Traffic { period: Nanos::millis(1).into(), frames, pace: Pace::Jitter(jitter) };
        let chosen = Windows::choose(&traffic, jitter, Nanos::micros(longest_wait));
        (chosen.interval.rounded_down().0 / 1000, chosen.count, chosen.wait.0 / 1000)
    }

    #[test]
    fn a_fast_clock_needs_one_more_window_and_a_tight_limit_needs_many() {
        assert_eq!(windows(1, 200, 1400), (1000, 2, 1000));
        assert_eq!(windows(1, 200, 600), (500, 1, 500));
        assert_eq!(windows(1, 0, 110), (100, 1, 100));
        assert_eq!(windows(3, 0, 1000), (500, 2, 1000));
        // Two frames can come 100 us apart.
        assert_eq!(windows(1, 900, 600), (333, 1, 566));
    }
}
