//! What a switch counts and meters.

use std::ops::AddAssign;

use rustc_hash::FxHashMap;
use treegate_model::network::Port;

use crate::drops::Drops;
use crate::tables::entry::Key;

/// Frames and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

/// The counters of one switch's ports, and its drops.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    /// By port.
    pub received: Vec<Traffic>,
    pub sent: Vec<Traffic>,
    pub drops: Drops,
}

impl Counters {
    pub fn received_on(&self, port: Port) -> Traffic {
        self.received.get(usize::from(port.0)).copied().unwrap_or_default()
    }

    pub fn sent_on(&self, port: Port) -> Traffic {
        self.sent.get(usize::from(port.0)).copied().unwrap_or_default()
    }

    #[inline]
    pub fn count_received(&mut self, port: Port, bytes: usize) {
        count(&mut self.received, port, bytes);
    }

    #[inline]
    pub fn count_sent(&mut self, port: Port, bytes: usize) {
        count(&mut self.sent, port, bytes);
    }
}

#[inline]
fn count(by_port: &mut Vec<Traffic>, port: Port, bytes: usize) {
    let index = usize::from(port.0);
    if index >= by_port.len() {
        by_port.resize(index + 1, Traffic::default());
    }
    by_port[index].packets += 1;
    by_port[index].bytes += bytes as u64;
}

/// What a policer makes of a frame. The checks come in this order, and the first that fails counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conformance {
    Conforming,
    WrongSize,
    OutsideWindow,
    /// Its window has had all the frames that it is for.
    Excess,
}

impl Conformance {
    pub const ALL: [Self; 4] = [Self::Conforming, Self::WrongSize, Self::OutsideWindow, Self::Excess];
    pub const VIOLATIONS: [Self; 3] = [Self::WrongSize, Self::OutsideWindow, Self::Excess];

    /// That of its counter in the P4 programs, in JSON and in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Conforming => "conforming",
            Self::WrongSize => "wrong_size",
            Self::OutsideWindow => "outside_window",
            Self::Excess => "excess",
        }
    }
}

/// How many frames a policer has given each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PolicerCounts([u64; Conformance::ALL.len()]);

impl PolicerCounts {
    pub fn get(&self, verdict: Conformance) -> u64 {
        self.0[verdict as usize]
    }

    pub fn add(&mut self, verdict: Conformance, frames: u64) {
        self.0[verdict as usize] += frames;
    }
}

impl AddAssign for PolicerCounts {
    fn add_assign(&mut self, other: Self) {
        for verdict in Conformance::ALL {
            self.add(verdict, other.get(verdict));
        }
    }
}

/// A map from name to count.
impl serde::Serialize for PolicerCounts {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Conformance::ALL.map(|verdict| (verdict.name(), self.get(verdict))))
    }
}

/// The counters of a switch's policers.
pub type PolicersByIndex = FxHashMap<u16, PolicerCounts>;

/// The counts of a switch's policers, each with the key of its entry.
pub type Policed = Vec<(Key, PolicerCounts)>;

/// The P4 program's meters. Each has a cell for every port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Meter {
    /// For LLDP, IGMP and MLD.
    Control,
    /// For the copies of other frames.
    Learning,
}

impl Meter {
    pub const ALL: [Self; 2] = [Self::Control, Self::Learning];

    pub fn name(self) -> &'static str {
        match self {
            Self::Control => "control_meter",
            Self::Learning => "learning_meter",
        }
    }
}
