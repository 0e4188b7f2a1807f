//! Keeps what the controller passes on to all ports within bounds: requests for silent hosts, and queries.

use rustc_hash::FxHashMap;
use treegate_model::network::{Nanos, Place};

/// Shorter than the second after which a host asks again.
const WINDOW: Nanos = Nanos::millis(500);
const FRAMES_PER_WINDOW: usize = 10_000;
const LONGEST: usize = 1522;

/// Counts the frames passed on in each window, and knows a request that comes again.
#[derive(Default)]
pub struct Relay {
    /// The requests that were sent on lately, with where and when they came in.
    recent: FxHashMap<Vec<u8>, (Place, Nanos)>,
    window_ends: Nanos,
    spent: usize,
}

impl Relay {
    /// Whether to send this request on.
    pub fn admit(&mut self, from: Place, frame: &[u8], now: Nanos) -> bool {
        if now >= self.window_ends {
            (self.window_ends, self.spent) = (now + WINDOW, 0);
            self.recent.retain(|_, (_, time)| now - *time < WINDOW);
        }
        let is_repeat = self.recent.get(frame).is_some_and(|&(_, time)| now - time < WINDOW);
        let is_admitted = !is_repeat && self.spent < FRAMES_PER_WINDOW && frame.len() <= LONGEST;
        if is_admitted {
            self.recent.insert(frame.to_vec(), (from, now));
        }
        is_admitted
    }

    pub fn spend(&mut self, frames: usize) {
        self.spent += frames.max(1);
    }

    /// Whether a frame is one that we sent, come back over a cable that is not known yet.
    pub fn is_echo(&self, place: Place, frame: &[u8], now: Nanos) -> bool {
        self.recent.get(frame).is_some_and(|&(from, time)| from != place && now - time < WINDOW)
    }
}
