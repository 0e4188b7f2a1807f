//! Gates (`gates.p4`). Where BMv2 recirculates a frame until its gate opens, this works out when.

use std::collections::BTreeMap;

use crate::network::{Nanos, Port};
use crate::tables::entry::{Action, Key};
use crate::tables::field::{GateStates, Phase};

#[derive(Clone, Debug, Default)]
pub struct Gates {
    current: Schedule,
    next: Schedule,
    /// When `next` takes over, by its own clock.
    takeover_ns: u64,
}

#[derive(Clone, Debug, Default)]
struct Schedule {
    /// The offset and the cycle.
    clock: Option<(u64, u64)>,
    states: BTreeMap<(Port, Phase), GateStates>,
}

impl Gates {
    /// Follows a change to any entry.
    pub fn set(&mut self, key: Key, action: Option<&Action>) {
        let is_next = matches!(key, Key::NextClock { .. } | Key::NextGate { .. });
        let schedule = if is_next { &mut self.next } else { &mut self.current };
        match (key, action) {
            (Key::CLOCK, Some(&Action::SetClock { offset_ns, cycle_ns: cycle @ 1.. })) => {
                schedule.clock = Some((offset_ns, cycle))
            }
            (Key::NEXT_CLOCK, Some(&Action::SetNextClock { offset_ns, cycle_ns: cycle @ 1.., from_ns })) => {
                (schedule.clock, self.takeover_ns) = (Some((offset_ns, cycle)), from_ns)
            }
            (Key::CLOCK | Key::NEXT_CLOCK, _) => schedule.clock = None,
            (Key::Gate { port, phase_ns } | Key::NextGate { port, phase_ns }, action) => match action {
                Some(&Action::SetGates { open }) => _ = schedule.states.insert((port, phase_ns), open),
                _ => _ = schedule.states.remove(&(port, phase_ns)),
            },
            _ => {}
        }
    }

    /// The first time from `now` on at which the gate is open. Where no entry matches, it is.
    #[inline]
    pub fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        let current = self.current.release(port, queue, now);
        let Some((offset, _)) = self.next.clock else { return current };
        let wait = self.takeover_ns.saturating_sub((now.0 as u64).wrapping_add(offset));
        let takeover = Nanos(now.0.saturating_add_unsigned(wait));
        current.filter(|&time| time < takeover).or_else(|| self.next.release(port, queue, takeover))
    }
}

impl Schedule {
    #[inline]
    fn release(&self, port: Port, queue: u8, now: Nanos) -> Option<Nanos> {
        let Some((offset, cycle)) = self.clock else { return Some(now) };
        let start = (now.0 as u64).wrapping_add(offset) % cycle;
        let mut waited = 0;
        while waited < cycle {
            let phase = (start + waited) % cycle;
            match self.states.range(..=(port, Phase { first: phase, last: u64::MAX })).next_back() {
                Some((&(at, range), open))
                    if at == port && range.last >= phase && open.0 >> queue & 1 == 0 =>
                {
                    waited += range.last.min(cycle - 1) + 1 - phase;
                }
                _ => return Some(Nanos(now.0.saturating_add_unsigned(waited))),
            }
        }
        None
    }
}
