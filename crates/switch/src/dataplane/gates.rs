//! Gates (`gates.p4`). Where BMv2 recirculates a frame until its gate opens, this works out when.

use std::collections::BTreeMap;

use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::{GateStates, Phase};
use treegate_model::network::{Nanos, Port};

/// The gate control lists of one switch: those in force, and any that are about to take over.
#[derive(Clone, Debug, Default)]
pub struct Gates {
    current: Schedule,
    next: Schedule,
    /// When `next` takes over, by its own clock.
    takeover_ns: u64,
}

/// The gate control lists of a switch, and the clock that they count by.
#[derive(Clone, Debug, Default)]
struct Schedule {
    clock: Option<Clock>,
    steps: BTreeMap<(Port, Phase), Step>,
}

/// Turns the switch's time into a phase of the cycle.
#[derive(Clone, Copy, Debug)]
struct Clock {
    offset_ns: u64,
    cycle_ns: u64,
}

/// One entry of a gate control list.
#[derive(Clone, Copy, Debug)]
struct Step {
    open: GateStates,
    is_guard_band: bool,
}

/// A time in which a gate is open, from when a frame may start until the gate closes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    pub start: Nanos,
    pub end: Nanos,
}

impl Gates {
    /// Follows a change to any entry.
    pub fn set(&mut self, key: Key, action: Option<&Action>) {
        let is_next = matches!(key, Key::NextClock { .. } | Key::NextGate { .. });
        let schedule = if is_next { &mut self.next } else { &mut self.current };
        match (key, action) {
            (Key::CLOCK, Some(&Action::SetClock { offset_ns, cycle_ns: cycle_ns @ 1.. })) => {
                schedule.clock = Some(Clock { offset_ns, cycle_ns });
            }
            (
                Key::NEXT_CLOCK,
                Some(&Action::SetNextClock { offset_ns, cycle_ns: cycle_ns @ 1.., from_ns }),
            ) => {
                schedule.clock = Some(Clock { offset_ns, cycle_ns });
                self.takeover_ns = from_ns;
            }
            (Key::CLOCK | Key::NEXT_CLOCK, _) => schedule.clock = None,
            (Key::Gate { port, phase_ns } | Key::NextGate { port, phase_ns }, action) => {
                let at = (port, phase_ns);
                match action {
                    Some(&Action::SetGates { open }) => {
                        schedule.steps.insert(at, Step { open, is_guard_band: false })
                    }
                    Some(&Action::GuardBand { open }) => {
                        schedule.steps.insert(at, Step { open, is_guard_band: true })
                    }
                    _ => schedule.steps.remove(&at),
                };
            }
            _ => {}
        }
    }

    /// The time since the epoch at which the switch's own is `now`, once it has a schedule.
    pub fn epoch_time(&self, now: Nanos) -> Option<u64> {
        Some((now.0 as u64).wrapping_add(self.current.clock?.offset_ns))
    }

    pub fn cycle(&self) -> Option<Nanos> {
        Some(after(Nanos::ZERO, self.current.clock?.cycle_ns))
    }

    /// Whether either schedule has a list for the port.
    pub fn has_list(&self, port: Port) -> bool {
        [&self.current, &self.next].iter().any(|schedule| schedule.steps_from(port, 0).next().is_some())
    }

    /// The first time from `now` on at which the gate is open, outside any guard band. That is when a
    /// switch sends that does not know how long frames take.
    #[inline]
    pub fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        let current = self.current.release(port, queue, now);
        let Some(takeover) = self.takeover(now) else { return current };
        current.filter(|&time| time < takeover).or_else(|| self.next.release(port, queue, takeover))
    }

    /// The first window from `from` on that has room for `duration` (IEEE 802.1Q, 8.6.8.4).
    pub fn window(&self, port: Port, queue: u8, from: Nanos, duration: Nanos) -> Option<Window> {
        let current = self.current.window(port, queue, from, duration);
        let Some(takeover) = self.takeover(from) else { return current };
        let before = current.filter(|window| window.start < takeover && window.start + duration <= takeover);
        before.or_else(|| self.next.window(port, queue, takeover, duration))
    }

    /// The longest that a frame can have to wait for such a window, under either schedule. `None` if one has none.
    pub fn longest_wait(&self, port: Port, queue: u8, duration: Nanos) -> Option<Nanos> {
        Some(
            self.current
                .longest_wait(port, queue, duration)?
                .max(self.next.longest_wait(port, queue, duration)?),
        )
    }

    /// When the next schedule is in force, if there is one. That is `now` at the earliest.
    #[inline]
    fn takeover(&self, now: Nanos) -> Option<Nanos> {
        let wait = self.takeover_ns.saturating_sub((now.0 as u64).wrapping_add(self.next.clock?.offset_ns));
        Some(after(now, wait))
    }
}

/// No entry, however far ahead it points, makes a later sum overflow.
fn after(time: Nanos, wait_ns: u64) -> Nanos {
    Nanos(time.0.saturating_add_unsigned(wait_ns).min(Nanos::NEVER.0))
}

impl Schedule {
    #[inline]
    fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        let Some(clock) = self.clock else { return Some(now) };
        let mut waited = 0;
        while waited < clock.cycle_ns {
            let (step, remaining) = self.step_at(clock, port, (now.0 as u64).wrapping_add(waited));
            if step.open.is_open(queue) && !step.is_guard_band {
                return Some(after(now, waited));
            }
            waited += remaining;
        }
        None
    }

    fn window(&self, port: Port, queue: u8, from: Nanos, duration: Nanos) -> Option<Window> {
        let Some(clock) = self.clock else { return Some(Window { start: from, end: Nanos::NEVER }) };
        let mut elapsed = 0;
        let mut opened = None;
        // Every window has opened within one cycle, but the last may close only in the next.
        while elapsed < clock.cycle_ns || opened.is_some() {
            let (step, remaining) = self.step_at(clock, port, (from.0 as u64).wrapping_add(elapsed));
            if step.open.is_open(queue) {
                let start = *opened.get_or_insert(elapsed);
                if elapsed + remaining - start >= clock.cycle_ns {
                    return Some(Window { start: after(from, start), end: Nanos::NEVER });
                }
            } else if let Some(start) = opened.take()
                && elapsed - start >= duration.0 as u64
            {
                return Some(Window { start: after(from, start), end: after(from, elapsed) });
            }
            elapsed += remaining;
        }
        None
    }

    fn longest_wait(&self, port: Port, queue: u8, duration: Nanos) -> Option<Nanos> {
        let mut window = self.window(port, queue, Nanos::ZERO, duration)?;
        let last_end = after(window.end, self.clock.map_or(0, |clock| clock.cycle_ns));
        let mut longest = Nanos::ZERO;
        while window.end < last_end {
            let next = self.window(port, queue, window.end, duration)?;
            longest = longest.max(next.start - window.end + duration);
            window = next;
        }
        Some(longest)
    }

    /// The step at a time of the switch's own, and how long it still lasts. Where no entry matches,
    /// all gates are open.
    #[inline]
    fn step_at(&self, clock: Clock, port: Port, time_ns: u64) -> (Step, u64) {
        let phase = time_ns.wrapping_add(clock.offset_ns) % clock.cycle_ns;
        let before = self.steps.range(..=(port, Phase { first: phase, last: u64::MAX })).next_back();
        if let Some((&(owner, range), &step)) = before
            && owner == port
            && range.last >= phase
        {
            return (step, range.last.min(clock.cycle_ns - 1) + 1 - phase);
        }
        let next = self.steps_from(port, phase + 1).next().map_or(clock.cycle_ns, |range| range.first);
        (Step { open: GateStates::ALL_OPEN, is_guard_band: false }, next.min(clock.cycle_ns) - phase)
    }

    /// The port's ranges that begin at `first` or later.
    fn steps_from(&self, port: Port, first: u64) -> impl Iterator<Item = Phase> {
        let later = self.steps.range((port, Phase { first, last: 0 })..);
        later.map_while(move |(&(owner, range), _)| (owner == port).then_some(range))
    }
}
