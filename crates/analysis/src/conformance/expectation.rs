//! When the frames of one copy of a stream should be on one link.

use rangemap::RangeSet;
use treegate_model::Config;
use treegate_model::network::{Bytes, Link, LinkId, Nanos};
use treegate_model::tas::Pace;
use treegate_optimizers::tas::{GclEntry, TimeScale, Timer, Tree};
use treegate_plan::Plan;
use treegate_wire::stamp::Stamp;

use super::slots::{SendTimes, Slot};

/// What a frame is held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// At a listener, and for a shaped stream on any link: the stream's `max_latency` and `deadline`. A frame
    /// that comes before its send time shows that a clock is wrong.
    Bounds,
    /// From a talker: its send time, give or take the clock error.
    SendTime,
    /// From a switch: an open gate, between the send time and the latest time that the plan has here.
    /// BMv2 and `replay` take no time for a link, so a frame may pass an earlier window than its own.
    Gate,
}

/// When a frame came, against the time that it was allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punctuality {
    Early,
    OnTime,
    Late,
}

/// The times that the plan has for one copy of a stream on one link.
pub struct Expectation {
    pub times: SendTimes,
    rule: Rule,
    pub clock_error: Nanos,
    max_latency: Nanos,
    deadline: Nanos,
    /// Whether the frames of a period are one message, whose latency counts from the first.
    is_message: bool,
    link: Link,
    scale: TimeScale,
    smallest: Bytes,
    /// The earliest and the latest start here, after the send time. A row for each frame until they repeat.
    delays: Vec<(Nanos, Nanos)>,
    gate: Option<Gate>,
}

impl Expectation {
    /// A stream that has no send times has no planned times here either, so its `rule` must be [`Rule::Bounds`].
    pub fn new(config: &Config, plan: &Plan, tree: Tree, link: LinkId, rule: Rule) -> Self {
        let scale = config.tas.time_scale;
        let stream = tree.stream;
        let transmission = config.network.link(link).rate.transmission(stream.size);
        let mut delays = Vec::new();
        let scheduled = tree.scheduled.filter(|_| stream.is_synchronized());
        if let Some(copy) = scheduled {
            let timing = Timer::with_jitter(&config.network, &config.tas).timing(stream, copy);
            // The second copy of `frer` is planned as if it were sent later than it is.
            let lags = copy
                .offsets
                .iter()
                .zip(tree.send_offsets().unwrap_or_default())
                .map(|(&own, &sent)| own - sent);
            delays.extend(timing.frames.iter().zip(lags.cycle()).filter_map(|(transits, lag)| {
                let sent = transits.first()?.start - lag;
                let here = transits.iter().find(|transit| transit.link == link)?;
                Some((scale.stretch(here.start - sent), scale.stretch(here.end - transmission - sent)))
            }));
        } else {
            delays.push((Nanos::ZERO, scale.stretch(stream.max_latency)));
        }
        // A shaped frame is handed over within its period, however late its talker says that it has sent it.
        let jitter = if let Pace::Jitter(jitter) = stream.traffic.pace { jitter } else { Nanos::ZERO };
        let last_chance = stream.traffic.period.rounded_down() + jitter + stream.max_latency;
        let deadline = if scheduled.is_some() { stream.deadline } else { last_chance };
        Self {
            times: SendTimes::new(config, plan, tree),
            rule,
            clock_error: scale.stretch(config.tas.clock_error),
            max_latency: scale.stretch(stream.max_latency),
            deadline: scale.stretch(deadline),
            is_message: stream.is_message && scheduled.is_some(),
            link: config.network.link(link).clone(),
            scale,
            smallest: stream.min_size,
            delays,
            gate: plan.tas.ports.get(&link).map(|gcl| Gate::new(gcl, tree.priority, scale)),
        }
    }

    /// From the first bit at the talker to the last at the far end of this link.
    pub fn latency(&self, sent: Nanos, seen: Nanos, size: Bytes) -> Nanos {
        seen + self.scale.stretch(self.link.crossing(size)) - sent
    }

    /// The last time at which a frame that left its talker at `sent` is not late here.
    pub fn limit(&self, slot: Slot, sent: Nanos, size: Bytes) -> Nanos {
        if self.rule != Rule::Bounds {
            return self.planned(slot).1;
        }
        let first = if self.is_message { slot - slot.rem_euclid(self.times.frames_a_period()) } else { slot };
        let since = sent - self.times.of(slot) + self.times.of(first);
        let deadline = Nanos(self.times.part_start(slot).0.saturating_add(self.deadline.0));
        (since + self.max_latency).min(deadline) - self.scale.stretch(self.link.crossing(size))
    }

    /// The same for a frame of any size that left on time.
    fn last_chance(&self, slot: Slot) -> Nanos {
        self.limit(slot, self.times.of(slot), self.smallest)
    }

    pub fn punctuality(&self, slot: Slot, sent: Nanos, seen: Nanos, size: Bytes) -> Punctuality {
        let is_before_sending = seen < self.times.of(slot) - self.clock_error;
        let is_gate_closed =
            || self.gate.as_ref().is_some_and(|gate| !gate.is_open_near(seen, self.clock_error));
        if seen > self.limit(slot, sent, size) {
            Punctuality::Late
        } else if is_before_sending || (self.rule == Rule::Gate && is_gate_closed()) {
            Punctuality::Early
        } else {
            Punctuality::OnTime
        }
    }

    /// The first slot of the talker's run and this frame's, if the stamp makes sense in this schedule.
    pub fn slots_of(&self, stamp: &Stamp) -> Option<(Slot, Slot)> {
        let start = Nanos(stamp.start_ns.try_into().ok()?);
        let sent = Nanos(stamp.sent_ns.try_into().ok()?);
        if start.0 % self.times.period.0 != 0 || start.max(sent) >= Nanos::NEVER {
            return None;
        }
        let first = self.times.first_of_next_period(start);
        let slot = first.checked_add(stamp.sequence.try_into().ok()?)?;
        (slot <= self.times.last_by(sent + self.times.period)).then_some((first, slot))
    }

    /// Which frame one without a stamp is most likely to be, where `taken` have been seen.
    pub fn guess_slot(&self, seen: Nanos, taken: &RangeSet<Slot>) -> Slot {
        let last = self.times.last_by(seen + self.clock_error);
        let first_free = |from: Slot| taken.get(&from).map_or(from, |run| run.end);
        let planned = first_free(self.first_not_over(seen, last, |slot| self.planned(slot).1));
        if planned <= last && self.planned(planned).0 <= seen {
            return planned;
        }
        if self.rule == Rule::SendTime {
            let is_nearer_to_next = self.times.of(last + 1) - seen < seen - self.times.of(last);
            return last + i64::from(is_nearer_to_next);
        }
        let in_time = self.first_not_over(seen, last, |slot| self.last_chance(slot));
        let of_last_period = last + 1 - self.times.frames_a_period();
        [in_time, of_last_period].map(first_free).into_iter().find(|&slot| slot <= last).unwrap_or(last)
    }

    /// The first slot that could still arrive in time after `time`.
    pub fn first_pending(&self, time: Nanos) -> Slot {
        self.first_not_over(time, self.times.last_by(time), |slot| self.last_chance(slot))
    }

    /// The first slot whose `end` is at `time` or later, or else the one after `last`.
    fn first_not_over(&self, time: Nanos, last: Slot, end: impl Fn(Slot) -> Nanos) -> Slot {
        let longest = self.max_latency.min(self.deadline) + self.clock_error;
        let mut over = self.times.last_by(time - longest - Nanos(1)).min(last);
        let mut not_over = last + 1;
        while not_over - over > 1 {
            let middle = over + (not_over - over) / 2;
            if end(middle) < time {
                over = middle;
            } else {
                not_over = middle;
            }
        }
        not_over
    }

    /// The earliest and latest time of a frame's first bit, by any clock.
    fn planned(&self, slot: Slot) -> (Nanos, Nanos) {
        let (least, most) = self.delays[slot.rem_euclid(self.delays.len() as i64) as usize];
        let sent = self.times.of(slot);
        (sent + least - self.clock_error, sent + most + self.clock_error)
    }
}

/// The parts of the cycle in which one queue's gate is open.
struct Gate {
    cycle: Nanos,
    open: RangeSet<Nanos>,
}

impl Gate {
    fn new(gcl: &[GclEntry], queue: u8, scale: TimeScale) -> Self {
        let mut gate = Self { cycle: Nanos::ZERO, open: RangeSet::new() };
        for entry in gcl {
            let start = gate.cycle;
            gate.cycle += scale.stretch(entry.duration);
            if entry.gates >> queue & 1 == 1 {
                gate.open.insert(start..gate.cycle);
            }
        }
        gate
    }

    fn is_open_near(&self, time: Nanos, error: Nanos) -> bool {
        let from = Nanos((time - error).0.rem_euclid(self.cycle.0));
        let until = from + error * 2 + Nanos(1);
        self.open.overlaps(&(from..until)) || self.open.overlaps(&(from - self.cycle..until - self.cycle))
    }
}
