//! What of the state is on disk, and what is on its way there.

use treegate_model::network::Nanos;

use crate::planning::{NewSchedule, Planned};
use crate::request::Pending;

/// Whether a snapshot is due, and which request waits for the disk.
#[derive(Default)]
pub struct Storage {
    pub is_dirty: bool,
    pub is_urgent: bool,
    pub staged: Option<Staged>,
    /// Since when a snapshot is being written.
    pub writing_since: Option<Nanos>,
    /// The number of the last request that has gone to the log.
    pub last_request: u64,
    /// Whether the log follows a snapshot of ours, and has no broken line.
    pub has_base: bool,
    /// Whether the state file and its log have the schedule that is in force.
    pub has_schedule: bool,
    pub not_before: Nanos,
}

/// A request that is planned. Neither the API nor a switch sees anything of it until it is stored.
pub struct Staged {
    pub pending: Pending,
    pub effect: Effect,
    pub progress: Progress,
}

/// What comes into force once a request is stored.
pub enum Effect {
    /// One group more or less.
    Group,
    Schedule(Box<NewSchedule>),
    Plan(Box<Planned>),
}

/// How a staged request gets to the disk.
#[derive(Clone, Copy, PartialEq)]
pub enum Progress {
    Appending,
    AwaitingSnapshot,
    InSnapshot,
}

impl Storage {
    /// A new plan is stored without a pause.
    pub fn hurry(&mut self) {
        self.is_urgent = true;
        self.has_schedule = false;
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
        self.writing_since.is_none() && self.progress() != Some(Progress::Appending)
    }

    pub fn can_append(&self) -> bool {
        self.has_base
    }

    /// Whether a snapshot that lets requests be logged again is due or under way.
    pub fn awaits_base(&self) -> bool {
        !self.has_base && (self.is_urgent || self.writing_since.is_some())
    }

    pub fn progress(&self) -> Option<Progress> {
        self.staged.as_ref().map(|staged| staged.progress)
    }

    /// Takes the staged request, if it has come so far.
    pub fn take_staged(&mut self, progress: Progress) -> Option<Staged> {
        self.staged.take_if(|staged| staged.progress == progress)
    }

    /// The whole plan that waits for the disk, if one does.
    pub fn staged_plan(&mut self) -> Option<&mut Planned> {
        match &mut self.staged.as_mut()?.effect {
            Effect::Plan(planned) => Some(planned),
            _ => None,
        }
    }
}
