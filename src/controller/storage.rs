//! What of the state is on disk, and what is on its way there.

use super::request::Pending;
use crate::network::Nanos;

/// Whether a snapshot is due, and which request waits for the disk.
#[derive(Default)]
pub struct Storage {
    pub is_dirty: bool,
    pub is_urgent: bool,
    /// Planned, and in the next snapshot.
    pub unstored: Option<Pending>,
    /// Since when a snapshot is being written, and the request in it.
    pub running: Option<(Nanos, Option<Pending>)>,
    /// The request that is being added to the log.
    pub appending: Option<Pending>,
    /// The number of the last request that has gone to the log.
    pub last_request: u64,
    /// Whether the log follows a snapshot of ours, and has no broken line.
    pub has_base: bool,
    pub not_before: Nanos,
}

impl Storage {
    /// A new plan is stored without a pause.
    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    /// Goes on from another controller's state.
    pub fn take_over(&mut self, last_request: u64) {
        self.last_request = last_request;
        self.has_base = false;
        self.hurry();
    }

    pub fn is_clean(&self) -> bool {
        !self.is_dirty && !self.is_urgent && self.is_at_rest()
    }

    pub fn is_at_rest(&self) -> bool {
        self.running.is_none() && self.appending.is_none()
    }

    pub fn can_append(&self) -> bool {
        self.has_base
    }

    pub fn has_request(&self) -> bool {
        self.unstored.is_some() || self.appending.is_some() || matches!(self.running, Some((_, Some(_))))
    }
}
