//! How long an optimizer searches, and how its caller watches and stops it.
//!
//! Effort is counted in steps, so that a plan depends on neither the machine nor its load. Only a
//! time limit brings in the clock.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

/// Shared between a search and another thread.
#[derive(Debug, Default)]
pub struct Monitor {
    is_stopped: AtomicBool,
    status: Mutex<(f64, String)>,
    first_found: OnceLock<Instant>,
}

impl Monitor {
    /// Asks the search to return the best that it has.
    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    /// A scheduler says so once it has a schedule for all streams, if it goes on from there.
    pub fn has_found(&self) {
        self.first_found.get_or_init(Instant::now);
    }

    pub fn first_found(&self) -> Option<Instant> {
        self.first_found.get().copied()
    }

    /// The share of the current phase that is done, and a few words on it.
    pub fn status(&self) -> (f64, String) {
        self.status.lock().map(|status| status.clone()).unwrap_or_default()
    }

    pub fn report(&self, progress: f64, message: String) {
        if let Ok(mut status) = self.status.lock() {
            *status = (progress, message);
        }
    }
}

/// A seed, a deadline if there is one, and where to report progress.
#[derive(Clone, Copy)]
pub struct Effort<'a> {
    pub seed: u64,
    /// When the search has to end, if it has a time limit.
    pub deadline: Option<Instant>,
    pub monitor: &'a Monitor,
}

impl<'a> Effort<'a> {
    pub fn new(seed: u64, time_limit: Option<Duration>, monitor: &'a Monitor) -> Self {
        Self { seed, deadline: time_limit.and_then(|limit| Instant::now().checked_add(limit)), monitor }
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    pub fn is_over(&self) -> bool {
        self.monitor.is_stopped() || self.time_left() == Some(Duration::ZERO)
    }

    /// With only a share of the time that is left.
    pub fn share(&self, share: f64) -> Self {
        Self::new(self.seed, self.time_left().map(|left| left.mul_f64(share)), self.monitor)
    }

    /// Begins a phase that ends after `steps`, or when the time is up.
    pub fn phase(&self, steps: u64) -> Phase<'a> {
        Phase { effort: *self, time: self.time_left(), steps, spent: 0 }
    }
}

/// One part of a search, with its share of the time or of the steps.
pub struct Phase<'a> {
    effort: Effort<'a>,
    time: Option<Duration>,
    steps: u64,
    spent: u64,
}

impl Phase<'_> {
    pub fn spend(&mut self, steps: u64) {
        self.spent += steps;
    }

    /// From 0 up to 1, and then `None`.
    pub fn progress(&self) -> Option<f64> {
        let by_time = match self.effort.time_left().zip(self.time) {
            Some((Duration::ZERO, _)) => return None,
            Some((left, time)) => 1.0 - left.div_duration_f64(time),
            None => 0.0,
        };
        let goes_on = self.spent < self.steps && !self.effort.monitor.is_stopped();
        goes_on.then(|| by_time.max(self.spent as f64 / self.steps as f64))
    }
}
