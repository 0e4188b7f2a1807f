//! A port's gates as IEEE 802.1Q, 8.6.8.4 has them: a frame starts only if it ends before its gate closes.

use treegate_model::network::Nanos;
use treegate_optimizers::tas::GclEntry;

/// A gate control list that can be looked up by time.
pub struct Gates<'a> {
    entries: &'a [GclEntry],
    /// When each entry ends.
    ends: Vec<Nanos>,
}

impl<'a> Gates<'a> {
    /// With no entries, every gate is always open.
    pub fn new(entries: &'a [GclEntry]) -> Self {
        let ends = entries.iter().scan(Nanos::ZERO, |end, entry| {
            *end += entry.duration;
            Some(*end)
        });
        Self { entries, ends: ends.collect() }
    }

    /// The first time from `now` on, by the port's clock, at which a frame of this length may start.
    pub fn next_start(&self, queue: usize, now: Nanos, length: Nanos) -> Option<Nanos> {
        let Some(&cycle) = self.ends.last() else { return Some(now) };
        let phase = Nanos(now.0.rem_euclid(cycle.0));
        let current = self.ends.partition_point(|&end| end <= phase);
        let mut start = now;
        let mut end = now - phase + self.ends[current] - self.entries[current].duration;
        // Within two cycles, every window has come by whole.
        for entry in self.entries.iter().cycle().skip(current).take(2 * self.entries.len() + 1) {
            end += entry.duration;
            if entry.gates >> queue & 1 == 0 {
                start = end;
            } else if start + length <= end {
                return Some(start);
            }
        }
        (start == now).then_some(now) // a gate that never closes
    }

    /// How long the gate has been open in all, from time 0 until `now`.
    pub fn open_time(&self, queue: usize, now: Nanos) -> Nanos {
        let Some(&cycle) = self.ends.last() else { return now };
        let cycles = now.0.div_euclid(cycle.0);
        let phase = Nanos(now.0.rem_euclid(cycle.0));
        let open = self.entries.iter().zip(&self.ends).filter(|(entry, _)| entry.gates >> queue & 1 == 1);
        let times = open.map(|(entry, &end)| {
            entry.duration * cycles + (phase - end + entry.duration).clamp(Nanos::ZERO, entry.duration)
        });
        times.sum()
    }

    /// How long the gate stays open from `now` on, up to about `enough`.
    pub fn room(&self, queue: usize, now: Nanos, enough: Nanos) -> Nanos {
        let Some(&cycle) = self.ends.last() else { return enough };
        let phase = Nanos(now.0.rem_euclid(cycle.0));
        let current = self.ends.partition_point(|&end| end <= phase);
        let mut room = self.ends[current] - self.entries[current].duration - phase;
        for entry in self.entries.iter().cycle().skip(current) {
            if entry.gates >> queue & 1 == 0 || room >= enough {
                break;
            }
            room += entry.duration;
        }
        room
    }
}
