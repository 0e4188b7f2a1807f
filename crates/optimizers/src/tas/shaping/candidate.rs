//! One way to divide the streams between the schedule and their own queues, and its search.
//!
//! All that may be shaped start out so. While some miss their limits, the worst give way: those with
//! `shaper: auto` go into the schedule, and the others out. At the end, each gets a second chance.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::least;
use treegate_model::network::LinkId;
use treegate_model::tas::SlopeChoice;

use super::analysis::{Analysis, Flow, Limit, Outcome};
use super::slopes::Tuner;
use super::{Admitted, Task, reasons, slopes};
use crate::tas::timetable::Timetable;
use crate::tas::{Shaper, Stream, StreamId, explain, search};

/// Of the streams that miss their limits, one in this many gives way in each round.
const BATCH: usize = 5;
/// How many sets of idle slopes are tried in a round, and for a second chance.
const TRIES: usize = 6;
const SECOND_TRIES: usize = 3;
/// Second chances end after so many shaped streams have been analysed for them in all.
const MOST_ANALYSED: usize = 15_000;
const MOST_ANALYSED_IN_A_REPLAN: usize = 1000;

/// A timetable, with the streams that are shaped beside it.
#[derive(Clone)]
pub struct Candidate<'a, 't> {
    task: &'t Task<'a, 't>,
    timetable: Timetable<'a>,
    shaped: BTreeSet<StreamId>,
    /// The streams that should be in the schedule, and may be moved there.
    movable: BTreeSet<StreamId>,
    /// Why each stream that has given way is not shaped, or is not scheduled any more.
    causes: BTreeMap<StreamId, String>,
    /// By stream, the weight of the utilities of those that have gone for its sake.
    sacrificed: BTreeMap<StreamId, u64>,
    tuner: Tuner,
}

impl<'a, 't> Candidate<'a, 't> {
    pub fn new(task: &'t Task<'a, 't>, timetable: Timetable<'a>) -> Self {
        Self {
            task,
            timetable,
            shaped: task.trees.keys().copied().collect(),
            movable: task.new.iter().copied().collect(),
            causes: BTreeMap::new(),
            sacrificed: BTreeMap::new(),
            tuner: Tuner::new(task.problem().streams.len()),
        }
    }

    /// Less is better: the utility that is left out, the running streams that change, and the streams
    /// that are not in their own queue.
    pub fn cost(&self) -> (u64, usize, usize) {
        let shaped: u64 = self.shaped.iter().map(|&index| self.timetable.weight(index)).sum();
        let changed = self.causes.keys().chain(self.timetable.displaced_by.keys());
        let running = changed.filter(|&&index| self.task.is_running(index));
        (self.timetable.forgone() - shaped, running.count(), self.task.trees.len() - self.shaped.len())
    }

    fn analysis(&self) -> Analysis<'t> {
        self.task.analysis(&self.timetable.gcls(), self.shaped.iter().copied())
    }

    /// The shaped streams that miss their limits with the best of so many sets of idle slopes, each with its reason.
    fn misses(&mut self, tries: usize) -> BTreeMap<StreamId, String> {
        let mut analysis = self.analysis();
        let overflow = slopes::overflow(&analysis, |index| self.rank(index));
        if !overflow.is_empty() {
            return overflow.iter().map(|one| (one.index, reasons::overflow(&self.timetable, one))).collect();
        }
        let outcomes = self.tuner.tune(&mut analysis, tries);
        let misses = analysis.flows.iter().zip(&outcomes).filter(|(_, outcome)| outcome.tightness > 1.0);
        misses.map(|(flow, outcome)| (flow.index, self.describe_miss(flow, outcome))).collect()
    }

    fn describe_miss(&self, flow: &Flow, outcome: &Outcome) -> String {
        let miss = reasons::miss(self.task.network(), flow.stream, outcome);
        match outcome.missed {
            Limit::Buffer { .. } => miss,
            _ => miss + &reasons::closed_for_lack_of_entries(&self.timetable, flow.index, outcome.slowest),
        }
    }

    /// Goes on until every stream that is still shaped keeps its limits.
    pub fn settle(mut self) -> Self {
        while self.take_turn() {}
        self
    }

    /// Returns whether any stream has had to give way.
    pub fn take_turn(&mut self) -> bool {
        let mut analysis = self.analysis();
        let mut victims = self.overflow(&analysis);
        if victims.is_empty() {
            let tries = if self.task.effort.is_over() { 2 } else { TRIES };
            let outcomes = self.tuner.tune(&mut analysis, tries);
            victims = self.victims(&analysis, &outcomes);
        }
        for &index in victims.keys() {
            if !self.shaped.remove(&index) {
                self.timetable.cancel(index);
                self.movable.remove(&index);
            } else if self.task.may_schedule(index) {
                self.movable.insert(index);
            }
        }
        if victims.keys().any(|index| self.movable.contains(index)) {
            self.schedule();
        }
        let has_victims = !victims.is_empty();
        self.causes.extend(victims);
        has_victims
    }

    fn schedule(&mut self) {
        let movable = Vec::from_iter(self.movable.iter().copied());
        self.timetable = search::add(self.timetable.clone(), &movable, self.task.effort);
    }

    fn overflow(&mut self, analysis: &Analysis) -> BTreeMap<StreamId, String> {
        let mut victims = BTreeMap::new();
        for overflow in slopes::overflow(analysis, |index| self.rank(index)) {
            let cause = reasons::overflow(&self.timetable, &overflow);
            let (victim, cause) = self.blame(overflow.index, cause, &[overflow.link], &victims);
            victims.insert(victim, cause);
        }
        victims
    }

    fn victims(&mut self, analysis: &Analysis, outcomes: &[Outcome]) -> BTreeMap<StreamId, String> {
        let mut misses: Vec<_> = analysis.flows.iter().zip(outcomes).collect();
        misses.retain(|(_, outcome)| outcome.tightness > 1.0);
        // All streams of a queue that overruns its buffer miss by as much. Of those, the lowest in rank go first.
        let tie_break = |flow: &Flow, outcome: &Outcome| {
            matches!(outcome.missed, Limit::Buffer { .. }).then(|| self.rank(flow.index))
        };
        misses.sort_by(|a, b| {
            b.1.tightness
                .total_cmp(&a.1.tightness)
                .then_with(|| tie_break(a.0, a.1).cmp(&tie_break(b.0, b.1)))
        });
        misses.truncate(misses.len().div_ceil(BATCH));
        let mut victims = BTreeMap::new();
        for (flow, outcome) in misses {
            let links = match &outcome.missed {
                Limit::Buffer { link, .. } => std::slice::from_ref(link),
                _ => &flow.links,
            };
            let (victim, cause) = self.blame(flow.index, self.describe_miss(flow, outcome), links, &victims);
            victims.insert(victim, cause);
        }
        victims
    }

    /// Higher ones stay.
    fn rank(&self, index: StreamId) -> (u64, bool, Reverse<StreamId>) {
        (self.timetable.weight(index), self.task.is_running(index), Reverse(index))
    }

    /// Which stream gives way because the one at `index` misses its limit on `links`, and why. That is the
    /// stream itself, unless a rival there is newer, or worth less.
    fn blame(
        &mut self,
        index: StreamId,
        cause: String,
        links: &[LinkId],
        taken: &BTreeMap<StreamId, String>,
    ) -> (StreamId, String) {
        let task = self.task;
        let timetable = &self.timetable;
        let stream = timetable.stream(index);
        let weight = timetable.weight(index);
        let shares_link =
            |other: &StreamId| task.trees[other].iter().flatten().any(|link| links.contains(link));
        let shaped =
            self.shaped.iter().copied().filter(|&other| timetable.stream(other).queue >= stream.queue);
        let slots = links.iter().flat_map(|&link| timetable.port(link).wire.slots());
        let mut rivals: BTreeSet<StreamId> = shaped.filter(shares_link).collect();
        rivals.extend(slots.map(|slot| slot.owner));
        rivals.retain(|other| *other != index && !taken.contains_key(other));

        let is_newer = |other: StreamId| task.is_running(index) && !task.is_running(other);
        let must_stay = !task.may_schedule(index);
        let can_be_scheduled = |other: &StreamId| {
            self.shaped.contains(other)
                && task.may_schedule(*other)
                && (is_newer(*other) || must_stay && timetable.stream(*other).queue == stream.queue)
        };
        if let Some(other) =
            rivals.iter().copied().filter(can_be_scheduled).min_by_key(|&other| self.rank(other))
        {
            return (other, would_miss(stream, &cause));
        }
        let sacrificed = self.sacrificed.get(&index).copied().unwrap_or(0);
        let is_worth_less = |other: &StreamId| {
            sacrificed + timetable.weight(*other) < weight
                || is_newer(*other) && timetable.weight(*other) <= weight
        };
        match rivals.into_iter().filter(is_worth_less).min_by_key(|&other| self.rank(other)) {
            Some(other) if must_stay => {
                let cause = if is_newer(other) {
                    would_miss(stream, &cause)
                } else {
                    explain::displacement(timetable, index)
                };
                self.sacrificed.insert(index, sacrificed + timetable.weight(other));
                (other, cause)
            }
            _ => (index, cause),
        }
    }

    /// Streams give way in batches, so some need not have.
    pub fn give_second_chances(mut self) -> Self {
        let mut order = Vec::from_iter(self.causes.keys().copied());
        order.sort_by_key(|&index| {
            let stream = self.timetable.stream(index);
            (
                self.timetable.has(index),
                Reverse((self.task.is_running(index), stream.max_latency, stream.utility)),
            )
        });
        let most = if self.task.is_replan() { MOST_ANALYSED_IN_A_REPLAN } else { MOST_ANALYSED };
        order.truncate(most.div_ceil(self.shaped.len().max(1)));
        for index in order {
            if self.task.effort.is_over() {
                break;
            }
            let mut trial = self.clone();
            trial.causes.remove(&index);
            if self.task.trees.contains_key(&index) {
                trial.timetable.cancel(index);
                trial.movable.remove(&index);
                trial.shaped.insert(index);
            } else if !self.task.put_back(&mut trial.timetable, index) {
                continue;
            }
            let misses = trial.misses(SECOND_TRIES);
            if misses.is_empty() {
                self = trial;
            } else {
                // Its first cause may name streams that have gone since.
                self.causes.extend(self.cause_among(index, misses).map(|cause| (index, cause)));
            }
        }
        self
    }

    /// Why the stream at `index` cannot come back, if these `misses` are what happens when it does.
    fn cause_among(&self, index: StreamId, mut misses: BTreeMap<StreamId, String>) -> Option<String> {
        let timetable = &self.timetable;
        let own = misses.remove(&index);
        let other = misses.into_iter().max_by_key(|&(other, _)| self.rank(other));
        match other {
            Some((other, _))
                if self.task.is_running(index) && timetable.weight(other) > timetable.weight(index) =>
            {
                Some(explain::displacement(timetable, other))
            }
            Some((other, cause)) => own.or_else(|| Some(would_miss(timetable.stream(other), &cause))),
            None => own,
        }
    }

    pub fn finish(mut self) -> Admitted<'a> {
        let mut analysis = self.analysis();
        self.tuner.tune(&mut analysis, 1);
        if self.task.problem().slopes.choice == SlopeChoice::Least {
            least::lower_slopes(&mut analysis);
        }
        let Self { task, mut timetable, movable, mut causes, .. } = self;
        timetable.displaced_by.retain(|&index, _| task.is_running(index));
        // A stream that cannot be shaped may have had to leave the schedule as well. Then both causes count.
        for (&index, unshaped) in &task.hopeless {
            let cause = causes.get(&index).map(|cause| format!("{unshaped}; if scheduled, {cause}"));
            causes.insert(index, cause.unwrap_or_else(|| unshaped.clone()));
        }
        let is_for_the_schedule = |index: StreamId| {
            timetable.stream(index).shaper == Shaper::Auto
                && (timetable.has(index) || movable.contains(&index) || !task.may_schedule(index))
        };
        causes.retain(|&index, _| !timetable.has(index) || is_for_the_schedule(index));
        let (unshaped, reasons) = causes.into_iter().partition(|&(index, _)| is_for_the_schedule(index));
        Admitted { shaped: analysis.streams(), queues: analysis.queues(), timetable, reasons, unshaped }
    }
}

/// Why a stream gives way to `other`, which misses its limit for that `cause`.
fn would_miss(other: &Stream, cause: &str) -> String {
    format!("with it, {} would have no bound within its limit ({cause})", other.name)
}
