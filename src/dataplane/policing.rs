//! Per-stream filtering and policing at a stream's first switch (`policing.p4`, IEEE 802.1Qci).

use std::collections::BTreeMap;
use std::ops::AddAssign;

use rustc_hash::FxHashMap;

use crate::tables::entry::{Action, Key};
use crate::tables::field::Phase;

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

/// The `arrivals` table, and each policer's registers and counters.
#[derive(Clone, Debug, Default)]
pub struct Policers {
    /// The window's start, and how many frames it admits.
    arrivals: BTreeMap<(u16, Phase), (u64, u16)>,
    states: FxHashMap<u16, State>,
}

/// What one policer has let in during its current window, and its counters.
#[derive(Clone, Copy, Debug, Default)]
struct State {
    /// When the window of the latest frame began, and how many frames that has admitted.
    window_start: u64,
    admitted: u16,
    counts: PolicerCounts,
}

impl Policers {
    /// Follows a change to any entry.
    pub fn set(&mut self, key: Key, action: Option<&Action>) {
        match (key, action) {
            (Key::Arrival { policer, phase }, Some(&Action::Admit { start_ns, frames })) => {
                self.arrivals.insert((policer, phase), (start_ns, frames));
            }
            (Key::Arrival { policer, phase }, _) => {
                self.arrivals.remove(&(policer, phase));
            }
            (Key::Policer { .. }, Some(&Action::Police { policer, .. })) => {
                self.states.entry(policer).or_default();
            }
            _ => {}
        }
    }

    /// Counts a frame of `length` bytes that arrives `now_ns` after the epoch, and says whether it may pass.
    pub fn admits(&mut self, police: &Action, length: usize, now_ns: u64) -> bool {
        let &Action::Police { policer, least_bytes, most_bytes, period_ns, shift_ns, enforce } = police
        else {
            return true;
        };
        let Some(state) = self.states.get_mut(&policer) else { return true };
        let phase = now_ns.wrapping_add(shift_ns).checked_rem(period_ns).unwrap_or(0);
        let before = self.arrivals.range(..=(policer, Phase { first: phase, last: u64::MAX })).next_back();
        let window = before.filter(|((owner, range), _)| *owner == policer && range.last >= phase);

        let verdict = if !(least_bytes.into()..=most_bytes.into()).contains(&length) {
            Conformance::WrongSize
        } else if let Some((_, &(start_ns, frames))) = window {
            state.admit(now_ns.wrapping_sub(phase).wrapping_add(start_ns), frames)
        } else {
            Conformance::OutsideWindow
        };
        state.counts.add(verdict, 1);
        verdict == Conformance::Conforming || !enforce
    }

    pub fn counts_of(&self, index: u16) -> Option<PolicerCounts> {
        self.states.get(&index).map(|state| state.counts)
    }

    /// By index, for every policer that has ever had an entry.
    pub fn counts(&self) -> FxHashMap<u16, PolicerCounts> {
        self.states.iter().map(|(&index, state)| (index, state.counts)).collect()
    }
}

impl State {
    fn admit(&mut self, window_start: u64, allowance: u16) -> Conformance {
        let admitted = if window_start == self.window_start { self.admitted } else { 0 };
        if admitted >= allowance {
            return Conformance::Excess;
        }
        self.window_start = window_start;
        self.admitted = admitted + 1;
        Conformance::Conforming
    }
}
