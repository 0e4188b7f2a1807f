//! Per-stream filtering and policing at a stream's first switch (`policing.p4`, IEEE 802.1Qci).

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use treegate_device::counters::{Conformance, PolicerCounts};
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Phase;
use treegate_model::network::{Bytes, Nanos};

/// No entry, however far ahead it points, makes a later sum overflow.
const LONGEST_HOLD: Nanos = Nanos(1 << 56);

/// The `arrivals` table, and each policer's registers and counters.
#[derive(Clone, Debug, Default)]
pub struct Policers {
    arrivals: BTreeMap<(u16, Phase), Action>,
    states: FxHashMap<u16, State>,
}

/// What one policer has let in, and its counters.
#[derive(Clone, Copy, Debug, Default)]
struct State {
    /// When the window of the latest frame began, and how many frames that has admitted.
    window_start: u64,
    admitted: u16,
    /// Until when a token bucket's debt lasts, in picoseconds of the switch's own time.
    indebted_until_ps: i128,
    /// When the latest held frame is released, by the same clock.
    last_release: Nanos,
    counts: PolicerCounts,
}

/// When a frame's first bit has come.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub own: Nanos,
    pub since_epoch_ns: u64,
}

impl Policers {
    /// Follows a change to any entry.
    pub fn set(&mut self, key: Key, action: Option<&Action>) {
        match (key, action) {
            (Key::Arrival { policer, phase }, Some(action)) => {
                _ = self.arrivals.insert((policer, phase), action.clone())
            }
            (Key::Arrival { policer, phase }, None) => _ = self.arrivals.remove(&(policer, phase)),
            (Key::Policer { .. }, Some(action)) => {
                if let Some(policer) = action.policer() {
                    self.states.entry(policer).or_default();
                }
            }
            _ => {}
        }
    }

    /// Counts a frame of `length` bytes. Returns how long it is held, or `None` if it is dropped.
    pub fn admit(&mut self, police: &Action, length: usize, now: Stamp) -> Option<Nanos> {
        let (&Action::Police { policer, least_bytes, most_bytes, .. }
        | &Action::PoliceRate { policer, least_bytes, most_bytes, .. }
        | &Action::Hold { policer, least_bytes, most_bytes, .. }) = police
        else {
            return Some(Nanos::ZERO);
        };
        let Some(state) = self.states.get_mut(&policer) else { return Some(Nanos::ZERO) };
        let arrival_at = |phase: u64| {
            let before =
                self.arrivals.range(..=(policer, Phase { first: phase, last: u64::MAX })).next_back();
            before
                .filter(|((owner, range), _)| *owner == policer && range.last >= phase)
                .map(|(_, action)| action)
        };
        let mut hold = Nanos::ZERO;
        let verdict = match *police {
            _ if !(least_bytes.into()..=most_bytes.into()).contains(&length) => Conformance::WrongSize,
            Action::Police { period_ns, shift_ns, .. } => {
                let phase = phase(now.since_epoch_ns, shift_ns, period_ns);
                match arrival_at(phase) {
                    Some(&Action::Admit { start_ns, frames }) => state.count_in_window(
                        now.since_epoch_ns.wrapping_sub(phase).wrapping_add(start_ns),
                        frames,
                    ),
                    _ => Conformance::OutsideWindow,
                }
            }
            Action::PoliceRate { frame_ns, byte_ps, depth_ns, .. } => {
                let cost_ps = i128::from(frame_ns) * 1000
                    + i128::from(byte_ps) * i128::from(Bytes::on_the_wire(length).0);
                state.charge(now.own, cost_ps, depth_ns)
            }
            Action::Hold { period_ns, shift_ns, longest_ns, .. } => {
                // A window is free once the latest frame has had its own.
                let until_free = (state.last_release + Nanos(1) - now.own).0.max(0) as u64;
                let phase = phase(now.since_epoch_ns.wrapping_add(until_free), shift_ns, period_ns);
                match arrival_at(phase) {
                    Some(&Action::Release { at_ns }) => {
                        let wait = until_free.saturating_add(at_ns.saturating_sub(phase));
                        hold = Nanos(wait.min(LONGEST_HOLD.0 as u64) as i64);
                        state.reserve(now.own + hold, wait <= longest_ns)
                    }
                    _ => Conformance::OutsideWindow,
                }
            }
            _ => Conformance::Conforming,
        };
        state.counts.add(verdict, 1);
        let only_counts = matches!(police, Action::Police { enforce: false, .. });
        (verdict == Conformance::Conforming || only_counts).then_some(hold)
    }

    /// Forgets the times that lie ahead of `now`, after the switch's own clock has been set back.
    pub fn rewind(&mut self, now: Nanos) {
        for state in self.states.values_mut() {
            state.indebted_until_ps = state.indebted_until_ps.min(i128::from(now.0) * 1000);
            state.last_release = state.last_release.min(now);
        }
    }

    pub fn counts_of(&self, index: u16) -> Option<PolicerCounts> {
        self.states.get(&index).map(|state| state.counts)
    }

    /// By index, for every policer that has ever had an entry.
    pub fn counts(&self) -> FxHashMap<u16, PolicerCounts> {
        self.states.iter().map(|(&index, state)| (index, state.counts)).collect()
    }
}

fn phase(time_ns: u64, shift_ns: u64, period_ns: u64) -> u64 {
    time_ns.wrapping_add(shift_ns).checked_rem(period_ns).unwrap_or(0)
}

impl State {
    fn charge(&mut self, now: Nanos, cost_ps: i128, depth_ns: u64) -> Conformance {
        let now_ps = i128::from(now.0) * 1000;
        let indebted_until_ps = self.indebted_until_ps.max(now_ps) + cost_ps;
        if indebted_until_ps - now_ps > i128::from(depth_ns) * 1000 {
            return Conformance::Excess;
        }
        self.indebted_until_ps = indebted_until_ps;
        Conformance::Conforming
    }

    fn reserve(&mut self, release: Nanos, is_soon_enough: bool) -> Conformance {
        if !is_soon_enough {
            return Conformance::Excess;
        }
        self.last_release = release;
        Conformance::Conforming
    }

    fn count_in_window(&mut self, window_start: u64, allowance: u16) -> Conformance {
        let admitted = if window_start == self.window_start { self.admitted } else { 0 };
        if admitted >= allowance {
            return Conformance::Excess;
        }
        self.window_start = window_start;
        self.admitted = admitted + 1;
        Conformance::Conforming
    }
}
