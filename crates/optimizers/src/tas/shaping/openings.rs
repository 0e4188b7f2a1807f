//! When a port's gates are open to all but scheduled streams, whatever the phase is.
//!
//! Credit stands still while a gate is closed. So service is worked out in *open time*, and
//! this turns open time into real time.

use super::curve::{Curve, TokenBucket};
use crate::tas::GclEntry;

/// A wait that spans more closed times than this is bounded by a line.
const MOST_CLOSURES: usize = 32;

/// An open time, and the closed time after it. In nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
struct Window {
    open: f64,
    closed: f64,
}

/// A queue gets at least `rate * t - deficit` bits out in any open time `t` in which it has frames.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub rate: f64,
    pub deficit: f64,
}

/// Bounds on how much open time any interval has at a port.
#[derive(Clone, Debug)]
pub struct Openings {
    /// None if the gates never close.
    windows: Vec<Window>,
    /// The share of the cycle that is open.
    pub share: f64,
    /// By how much the open time in an interval can differ from that share of it.
    pub deviation: f64,
    /// Ascending: in so much open time, the gates can be closed for so long in all.
    steps: Vec<Window>,
    /// The open time up to which `steps` are complete.
    horizon: f64,
}

impl Openings {
    pub fn new(gcl: &[GclEntry]) -> Self {
        let windows = windows(gcl);
        let open: f64 = windows.iter().map(|window| window.open).sum();
        let closed: f64 = windows.iter().map(|window| window.closed).sum();
        if closed == 0.0 {
            let horizon = f64::INFINITY;
            return Self { windows: Vec::new(), share: 1.0, deviation: 0.0, steps: Vec::new(), horizon };
        }
        let share = open / (open + closed);
        // Open time less its share of real time is a walk that ends each cycle at 0. No interval gains or loses
        // more than the distance between its extremes.
        let deviation = swing(windows.iter().flat_map(|w| [w.open * (1.0 - share), -w.closed * share]));
        let (steps, horizon) = steps(&windows);
        Self { windows, share, deviation, steps, horizon }
    }

    /// Infinite if the gates never close.
    pub fn longest_window(&self) -> f64 {
        self.windows.iter().map(|window| window.open).reduce(f64::max).unwrap_or(f64::INFINITY)
    }

    /// How much of an open time can be lost to guard bands, where frames take up to `transmission`.
    pub fn guard_bands(&self, transmission: f64) -> TokenBucket {
        // A frame starts only if it ends before its gate closes (IEEE 802.1Q, 8.6.8.4). So the port can idle for
        // one transmission at the end of each window, or for all of a shorter window.
        let guarded = |window: &Window| window.open.min(transmission);
        let open: f64 = self.windows.iter().map(|window| window.open).sum();
        if open == 0.0 {
            return TokenBucket::default();
        }
        let rate = self.windows.iter().map(guarded).sum::<f64>() / open;
        let changes =
            self.windows.iter().flat_map(|w| [(guarded(w) - w.open) * rate, guarded(w) * (1.0 - rate)]);
        TokenBucket { burst: swing(changes), rate }
    }

    /// The longest wait until a frame of `bits` or more starts: the horizontal distance from
    /// `arrivals`, less the frame itself, to the service. `None` if the queue can grow without end.
    pub fn longest_wait(&self, arrivals: &Curve, bits: f64, service: Service) -> Option<f64> {
        let open_time = |arrived: f64| (arrived - bits + service.deficit) / service.rate;
        let mut longest: f64 = 0.0;
        for (segment, end) in arrivals.segments() {
            if end.is_infinite() && segment.slope >= service.rate * self.share {
                return None;
            }
            let from = open_time(segment.value);
            let to = open_time(segment.at(end));
            longest = longest.max(self.real_time(from) - segment.start);
            // Between two steps the wait is linear, so it is longest where it takes one.
            let passed = self.steps.partition_point(|step| step.open <= from);
            let ahead = self.steps[passed..].iter().map(|step| step.open).chain([self.horizon]);
            for open in ahead.skip_while(|&open| open <= from).take_while(|&open| open < to) {
                let arrival = segment.start + (open - from) * service.rate / segment.slope;
                longest = longest.max(self.real_time(open) - arrival);
            }
        }
        Some(longest)
    }

    /// The longest that it can take until so much open time has passed, and the gate is open.
    fn real_time(&self, open: f64) -> f64 {
        if open >= self.horizon {
            // Any time t has at least share * t - deviation of open time.
            return (open + self.deviation) / self.share;
        }
        let reached = self.steps.partition_point(|step| step.open <= open);
        open + self.steps[..reached].last().map_or(0.0, |step| step.closed)
    }
}

fn windows(gcl: &[GclEntry]) -> Vec<Window> {
    let opens = |at: usize| !gcl[at].is_scheduled() && gcl[(at + gcl.len() - 1) % gcl.len()].is_scheduled();
    let first = (0..gcl.len()).find(|&at| opens(at)).unwrap_or(0);
    let mut windows = Vec::new();
    for at in (first..gcl.len()).chain(0..first) {
        if at == first || opens(at) {
            windows.push(Window::default());
        }
        if let Some(window) = windows.last_mut() {
            let part = if gcl[at].is_scheduled() { &mut window.closed } else { &mut window.open };
            *part += gcl[at].duration.0 as f64;
        }
    }
    windows
}

/// From the lowest to the highest point of a walk from 0.
fn swing(changes: impl Iterator<Item = f64>) -> f64 {
    let (mut now, mut lowest, mut highest): (f64, f64, f64) = (0.0, 0.0, 0.0);
    for change in changes {
        now += change;
        lowest = lowest.min(now);
        highest = highest.max(now);
    }
    highest - lowest
}

/// The worst interval begins as a gate closes. Also returns the horizon.
fn steps(windows: &[Window]) -> (Vec<Window>, f64) {
    let mut steps = Vec::with_capacity(windows.len() * MOST_CLOSURES);
    let mut horizon = f64::INFINITY;
    for first in 0..windows.len() {
        let mut sum = Window { open: 0.0, closed: windows[first].closed };
        for next in windows.iter().cycle().skip(first + 1).take(MOST_CLOSURES) {
            steps.push(sum);
            sum = Window { open: sum.open + next.open, closed: sum.closed + next.closed };
        }
        horizon = horizon.min(sum.open);
    }
    steps.retain(|step| step.open < horizon);
    steps.sort_unstable_by(|a, b| a.open.total_cmp(&b.open).then(b.closed.total_cmp(&a.closed)));
    steps.dedup_by(|next, last| next.closed <= last.closed);
    (steps, horizon)
}

#[cfg(test)]
mod tests {
    use treegate_model::network::Nanos;

    use super::*;

    #[test]
    fn two_closed_times_close_together_count_as_soon_as_the_window_between_has_passed() {
        let gcl = [(1, 30), (128, 20), (1, 10), (128, 5), (1, 35)];
        let openings = Openings::new(&gcl.map(|(gates, ns)| GclEntry { gates, duration: Nanos(ns) }));
        assert_eq!(openings.share, 0.75);
        assert_eq!(
            [0.0, 9.0, 10.0, 74.0, 75.0].map(|open| openings.real_time(open)),
            [20.0, 29.0, 35.0, 99.0, 120.0]
        );
        assert_eq!(openings.guard_bands(15.0).rate, 25.0 / 75.0);
    }
}
