//! One stream at one point of the network: which of its frames have come, and how.

use std::collections::BTreeMap;
use std::ops::Range;

use rangemap::RangeSet;
use treegate_model::network::{Bytes, Nanos};
use treegate_optimizers::tas::Stream;
use treegate_wire::stamp::Stamp;

use super::envelope::RateMeter;
use super::expectation::{Expectation, Punctuality};
use super::slots::Slot;
use super::verdict::Verdict;

/// One stream at the point.
pub struct Watch<'a> {
    verdict: Verdict<'a>,
    /// On the wire, where the stream has one that applies here.
    max_jitter: Option<Nanos>,
    /// Only a shaped stream has one.
    meter: Option<RateMeter>,
    copies: Vec<WatchedCopy>,
    /// The frames of which any copy has been seen.
    received: RangeSet<Slot>,
    /// Those of `talk`, by their first slot.
    runs: BTreeMap<Slot, Run>,
    /// From the first to the last of the scheduled frames that have no stamp.
    unstamped: Option<Range<Slot>>,
    seen: Option<Extremes>,
    /// Frames whose stamp is from another schedule.
    pub foreign_stamps: u64,
}

/// One copy of the stream that passes the point.
struct WatchedCopy {
    expectation: Expectation,
    taken: RangeSet<Slot>,
    /// Of the frames with a stamp, the one that was sent last.
    newest: Option<Sighting>,
    latencies: Option<Extremes>,
    /// Shaped frames without a stamp.
    untimed: u64,
}

/// A frame whose place in the stream is known.
#[derive(Clone, Copy)]
struct Sighting {
    slot: Slot,
    sent: Nanos,
    seen: Nanos,
    size: Bytes,
}

/// What a talker has sent without a pause.
struct Run {
    /// The slot after the last one seen.
    seen_until: Slot,
    /// How many frames the talker said that it would send, or 0 for no end.
    total: u64,
}

/// The least and the greatest of some times.
#[derive(Clone, Copy)]
pub struct Extremes {
    pub least: Nanos,
    pub most: Nanos,
}

impl Extremes {
    pub fn include(extremes: &mut Option<Self>, time: Nanos) -> Self {
        let Self { least, most } = extremes.unwrap_or(Self { least: time, most: time });
        *extremes.insert(Self { least: least.min(time), most: most.max(time) })
    }
}

impl<'a> Watch<'a> {
    pub fn new(
        stream: &'a Stream,
        copies: Vec<Expectation>,
        max_jitter: Option<Nanos>,
        meter: Option<RateMeter>,
    ) -> Self {
        let copies = copies.into_iter().map(|expectation| WatchedCopy {
            expectation,
            taken: RangeSet::new(),
            newest: None,
            latencies: None,
            untimed: 0,
        });
        Self {
            verdict: Verdict::new(stream),
            max_jitter,
            meter,
            copies: copies.collect(),
            received: RangeSet::new(),
            runs: BTreeMap::new(),
            unstamped: None,
            seen: None,
            foreign_stamps: 0,
        }
    }

    pub fn stream(&self) -> &'a Stream {
        self.verdict.stream
    }

    pub fn observe(&mut self, copy: usize, payload: &[u8], size: Bytes, seen: Nanos) {
        let stream = self.stream();
        self.verdict.wrong_size += u64::from(!(stream.min_size..=stream.sent_size()).contains(&size));
        let size = size.clamp(stream.min_size, stream.sent_size());
        Extremes::include(&mut self.seen, seen);
        if let Some(meter) = &mut self.meter {
            meter.observe(copy, seen);
        }

        if let Some(stamp) = Stamp::parse(payload) {
            if let Some((first, slot)) = self.copies[copy].expectation.slots_of(&stamp) {
                let run = self.runs.entry(first).or_insert(Run { seen_until: slot, total: stamp.total });
                run.seen_until = run.seen_until.max(slot + 1);
                let sighting = Sighting { slot, sent: Nanos(stamp.sent_ns as i64), seen, size };
                self.verdict.reordered += u64::from(self.copies[copy].was_overtaken(sighting));
                return self.count(copy, sighting);
            }
            self.foreign_stamps += 1;
        }
        if self.meter.is_some() {
            self.copies[copy].untimed += 1;
            return;
        }
        let WatchedCopy { expectation, taken, .. } = &self.copies[copy];
        let slot = expectation.guess_slot(seen, taken);
        let sent = expectation.times.of(slot);
        let known = self.unstamped.take().unwrap_or(slot..slot + 1);
        self.unstamped = Some(known.start.min(slot)..known.end.max(slot + 1));
        self.count(copy, Sighting { slot, sent, seen, size });
    }

    /// Once every frame of the time `watched` has been observed.
    pub fn verdict(mut self, watched: &Range<Nanos>) -> Verdict<'a> {
        let untimed = self.copies.iter().map(|copy| copy.untimed).max().unwrap_or(0);
        if untimed == 0 || !self.runs.is_empty() {
            self.count_lost(watched);
        }
        if let Some(meter) = self.meter.take().filter(|_| untimed > 0) {
            self.count_untimed(untimed, meter, watched);
        }
        self.verdict
    }

    pub fn has_stamps(&self) -> bool {
        !self.runs.is_empty()
    }

    fn count(&mut self, copy: usize, Sighting { slot, sent, seen, size }: Sighting) {
        let WatchedCopy { expectation, taken, latencies, .. } = &mut self.copies[copy];
        let verdict = &mut self.verdict;
        if taken.contains(&slot) {
            verdict.doubled += 1;
            return;
        }
        taken.insert(slot..slot + 1);

        // Two copies differ in their latencies, so each is held to `max_jitter` by itself.
        let latency = expectation.latency(sent, seen, size);
        let Extremes { least, most } = Extremes::include(latencies, latency);
        verdict.has_too_much_jitter |= self.max_jitter.is_some_and(|limit| most - least > limit);

        if self.received.contains(&slot) {
            verdict.redundant += 1;
            return;
        }
        self.received.insert(slot..slot + 1);
        verdict.received += 1;
        let due = expectation.times.of(slot);
        let bound = expectation.latency(due, expectation.limit(slot, due, size), size);
        verdict.add_latency(latency, bound, expectation.limit(slot, sent, size) - seen);
        match expectation.punctuality(slot, sent, seen, size) {
            Punctuality::Early => verdict.early += 1,
            Punctuality::Late => verdict.late += 1,
            Punctuality::OnTime => {}
        }
    }

    /// Such frames cannot be told apart, so the copy that has brought most stands for the stream.
    fn count_untimed(&mut self, untimed: u64, meter: RateMeter, watched: &Range<Nanos>) {
        let reading = meter.read(watched);
        let findings = reading.findings;
        let verdict = &mut self.verdict;
        verdict.untimed = untimed;
        verdict.received += untimed;
        verdict.redundant += self.copies.iter().map(|copy| copy.untimed).sum::<u64>() - untimed;
        verdict.excess = findings.excess;
        verdict.broken_bound = reading.broken_bound;
        verdict.stragglers = reading.stragglers;
        // Where there are stamps too, they have told what is lost.
        if self.runs.is_empty() {
            verdict.lost = findings.missed();
            self.note_silence(watched, findings.missed_at_start > 0, findings.missed_at_end > 0);
        }
    }

    /// A frame is lost if it was sent and due within the time watched, and no copy came.
    fn count_lost(&mut self, watched: &Range<Nanos>) {
        let pending = self.copies.iter().map(|copy| copy.expectation.first_pending(watched.end)).min();
        let due = self.first_sent_from(watched.start)..pending.unwrap_or_default();
        let expected = self.expected(&due, watched);
        let gaps = expected.iter().flat_map(|slots| self.received.gaps(slots));
        self.verdict.lost = gaps.map(|gap| (gap.end - gap.start) as u64).sum();

        // Stamps say when a talker began, so only one without them can begin late.
        let begins_late = self.runs.is_empty()
            && expected.first().zip(self.received.first()).is_some_and(|(all, seen)| all.start < seen.start);
        let ends_early =
            expected.contains(&(due.end - 1)) && self.received.last().is_some_and(|seen| seen.end < due.end);
        self.note_silence(watched, begins_late, ends_early);
    }

    /// The frames that the talker owed. `due` are all that fit into the time watched.
    fn expected(&self, due: &Range<Slot>, watched: &Range<Nanos>) -> RangeSet<Slot> {
        let mut owed = Vec::from_iter(self.unstamped.clone());
        for (&first, run) in &self.runs {
            let end = match run.total {
                0 => self.runs.range(first + 1..).next().map_or(due.end, |(&restart, _)| restart),
                total => first.saturating_add_unsigned(total),
            };
            owed.push(first..end.min(due.end).max(run.seen_until));
        }
        if self.runs.is_empty() {
            // Nothing has announced a start or an end. A frame that left early by the clock error may
            // have passed before anyone watched.
            let clock_error = self.copies[0].expectation.clock_error;
            let margin = if self.unstamped.is_some() { clock_error } else { Nanos::ZERO };
            owed.push(self.first_sent_from(watched.start + margin)..due.end);
        }
        let watched_parts = owed.into_iter().map(|slots| slots.start.max(due.start)..slots.end);
        watched_parts.filter(|slots| !slots.is_empty()).collect()
    }

    /// The first frame of which no copy is sent before `time`.
    fn first_sent_from(&self, time: Nanos) -> Slot {
        let before = self.copies.iter().map(|copy| copy.expectation.times.last_by(time - Nanos(1)));
        before.max().unwrap_or_default() + 1
    }

    fn note_silence(&mut self, watched: &Range<Nanos>, at_start: bool, at_end: bool) {
        let Some(seen) = self.seen else { return };
        self.verdict.silence_at_start = at_start.then(|| seen.least - watched.start);
        self.verdict.silence_at_end = at_end.then(|| watched.end - seen.most);
    }
}

impl WatchedCopy {
    /// Takes a frame with a stamp, and returns whether a later one came before it. Timestamps decide,
    /// since a capture may be out of order itself.
    fn was_overtaken(&mut self, frame: Sighting) -> bool {
        match self.newest {
            Some(newest) if newest.slot >= frame.slot => {
                newest.seen < frame.seen && !self.taken.contains(&frame.slot)
            }
            _ => {
                self.newest = Some(frame);
                false
            }
        }
    }
}
