//! What has happened lately, and how often.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::FxHashMap;
use treegate_model::network::Nanos;

use crate::event_kind::EventKind;

const MOST_ENTRIES: usize = 10_000;
/// A host can cause the same warning a thousand times a second.
const QUIET: Nanos = Nanos::seconds(60);
const MOST_QUIETED: usize = 1000;

/// One event, as the API lists it.
#[derive(Clone, Debug, schemars::JsonSchema, serde::Serialize)]
#[schemars(rename = "Event")]
pub struct Entry {
    pub id: u64,
    /// Since the Unix epoch.
    pub time_us: i64,
    pub kind: EventKind,
    pub message: String,
}

/// The events of the API, and the counters of the metrics.
#[derive(Default)]
pub struct Journal {
    entries: VecDeque<Entry>,
    /// When each warning was last given.
    warned: FxHashMap<String, Nanos>,
    pub counts: Counts,
}

/// Totals since the controller started.
#[derive(Default)]
pub struct Counts {
    pub packet_ins: u64,
    pub packet_ins_dropped: u64,
    pub entries_written: u64,
    pub entries_refused: u64,
    pub entries_repaired: u64,
    pub events: BTreeMap<EventKind, u64>,
}

impl Journal {
    pub fn add(&mut self, kind: EventKind, message: String, wall: Nanos) {
        let id = self.last_id() + 1;
        if self.entries.len() == MOST_ENTRIES {
            self.entries.pop_front();
        }
        *self.counts.events.entry(kind).or_default() += 1;
        self.entries.push_back(Entry { id, time_us: wall.0 / 1000, kind, message });
    }

    pub fn last_id(&self) -> u64 {
        self.entries.back().map_or(0, |last| last.id)
    }

    /// Whether a warning has not been given lately.
    pub fn is_due(&mut self, warning: &str, now: Nanos) -> bool {
        if self.warned.get(warning).is_some_and(|&last| now - last < QUIET) {
            return false;
        }
        self.warned.retain(|_, last| now - *last < QUIET);
        self.warned.len() < MOST_QUIETED && self.warned.insert(warning.to_owned(), now).is_none()
    }

    pub fn after(&self, id: u64) -> impl Iterator<Item = &Entry> {
        self.entries.range(self.entries.partition_point(|entry| entry.id <= id)..)
    }
}
