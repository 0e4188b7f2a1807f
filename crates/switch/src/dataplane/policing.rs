//! Per-stream filtering and policing at a stream's first switch (`policing.p4`, IEEE 802.1Qci).

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use treegate_device::counters::{Conformance, PolicerCounts};
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Phase;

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
