//! Streams in credit-based and strict-priority queues, beside the schedule.
//!
//! The `analysis` proves their bounds by network calculus, for the `slopes` that are tried. Where some
//! cannot keep their limits, a `candidate` for each way to spread the schedule looks for the fewest to give way.

mod analysis;
mod candidate;
mod curve;
mod least;
mod openings;
mod reasons;
mod slopes;

use std::collections::BTreeMap;

use analysis::Analysis;
use candidate::Candidate;
use rayon::prelude::*;
use slopes::Tuner;
use treegate_model::network::{LinkId, Nanos, Network};

use super::timetable::Timetable;
use super::{Earlier, GclEntry, Problem, ShapedQueue, ShapedStreams, Shaper, Stream, placeable, search};
use crate::effort::Effort;
use crate::tas::StreamId;

/// Into how many blocks of each period the schedule may be spread.
const BLOCKS: [i64; 3] = [2, 4, 8];
/// The same for a few streams beside running ones. That has to be quick, and can change little.
const BLOCKS_IN_A_REPLAN: [i64; 1] = [4];

/// The schedule, and the streams that are shaped beside it.
pub struct Admitted<'a> {
    pub timetable: Timetable<'a>,
    pub shaped: ShapedStreams,
    pub queues: BTreeMap<(LinkId, u8), ShapedQueue>,
    /// Why streams are left out, other than for lack of room in the schedule.
    pub reasons: BTreeMap<StreamId, String>,
    /// Why streams with `shaper: auto` are not in their own queue.
    pub unshaped: BTreeMap<StreamId, String>,
}

impl Admitted<'_> {
    pub fn has(&self, index: StreamId) -> bool {
        self.timetable.has(index) || self.shaped.contains_key(&index)
    }

    pub fn left_out(&self) -> Vec<StreamId> {
        self.timetable.routing.problem.streams.keys().filter(|&index| !self.has(index)).collect()
    }

    pub fn to_earlier(&self) -> Earlier {
        Earlier {
            streams: self.timetable.streams(),
            shaped: self.shaped.clone(),
            cycle: self.timetable.cycle,
            ports: self.timetable.gcls(),
            queues: self.queues.clone(),
        }
    }
}

/// `found` has the streams that must be scheduled, and `kept` those of them that are running. If it
/// `may_spread`, the others may be scheduled anew.
pub fn admit<'a>(
    found: Timetable<'a>,
    kept: &Timetable<'a>,
    earlier: &Earlier,
    may_spread: bool,
    effort: Effort,
) -> Admitted<'a> {
    if found.routing.problem.shaped_queues() == 0 {
        let (shaped, queues, reasons, unshaped) = Default::default();
        return Admitted { timetable: found, shaped, queues, reasons, unshaped };
    }
    let task = Task::new(kept, earlier, effort);
    let mut packed = task.candidate(found);
    if !packed.take_turn() {
        return packed.finish();
    }
    let spacings = if may_spread && !effort.is_over() { task.spacings() } else { Vec::new() };
    let spread = spacings.into_par_iter().map(|spacing| {
        let mut timetable = kept.clone();
        timetable.spacing = Some(spacing);
        task.candidate(timetable)
    });
    let candidates = rayon::iter::once(packed).chain(spread).map(Candidate::settle);
    let best = candidates.collect::<Vec<_>>().into_iter().min_by_key(Candidate::cost);
    best.expect("the packed schedule is one").give_second_chances().finish()
}

/// What all candidates have in common.
struct Task<'a, 't> {
    kept: &'t Timetable<'a>,
    earlier: &'t Earlier,
    /// The streams to be scheduled in any case that are not running.
    new: Vec<StreamId>,
    /// For each stream that can be shaped, a tree for each copy.
    trees: BTreeMap<StreamId, Vec<Vec<LinkId>>>,
    /// Why the others cannot, even alone.
    hopeless: BTreeMap<StreamId, String>,
    effort: Effort<'t>,
}

impl<'a, 't> Task<'a, 't> {
    fn new(kept: &'t Timetable<'a>, earlier: &'t Earlier, effort: Effort<'t>) -> Self {
        let (trees, hopeless) = Default::default();
        let mut task = Self { kept, earlier, new: placeable(kept, earlier), trees, hopeless, effort };
        let is_wanted = |&index: &StreamId| match kept.stream(index).shaper {
            Shaper::Tas => false,
            Shaper::Auto => !earlier.streams.contains_key(&index),
            Shaper::Cbs | Shaper::Priority => true,
        };
        let wanted = (0..task.problem().streams.len()).into_par_iter().map(StreamId::from).filter(is_wanted);
        for (index, trees) in wanted.map(|index| (index, task.route(index))).collect::<Vec<_>>() {
            match trees {
                Ok(trees) => _ = task.trees.insert(index, trees),
                Err(cause) => {
                    task.hopeless.insert(index, cause);
                    task.new.extend(task.may_schedule(index).then_some(index));
                }
            }
        }
        task
    }

    fn network(&self) -> &'a Network {
        self.kept.routing.network
    }

    fn problem(&self) -> &'a Problem {
        self.kept.routing.problem
    }

    fn is_replan(&self) -> bool {
        !self.earlier.shaped.is_empty()
    }

    fn is_running(&self, index: StreamId) -> bool {
        let has_its_links = |copies: &Vec<super::Shaped>| copies.iter().all(|copy| !copy.links.is_empty());
        self.kept.has(index) || self.earlier.shaped.get(&index).is_some_and(has_its_links)
    }

    fn may_schedule(&self, index: StreamId) -> bool {
        self.kept.stream(index).shaper.may_be_scheduled() && self.kept.routing.usual(index).is_ok()
    }

    /// The stream's earlier trees, or else the usual or the fastest ones, if it keeps its limits alone there.
    fn route(&self, index: StreamId) -> Result<Vec<Vec<LinkId>>, String> {
        let routing = self.kept.routing;
        let stream = self.kept.stream(index);
        let old: Vec<&[LinkId]> =
            self.earlier.shaped.get(&index).into_iter().flatten().map(|copy| &copy.links[..]).collect();
        let checked = |trees: Vec<Vec<LinkId>>| self.check_alone(stream, &trees).map(|()| trees);
        if stream.check_trees(self.network(), &old).is_ok()
            && let Ok(trees) = checked(old.iter().map(|links| links.to_vec()).collect())
        {
            return Ok(trees);
        }
        match checked(routing.trees(stream)?) {
            Err(_) if stream.trees.is_empty() && stream.copies == 1 => {
                checked(vec![routing.fastest(stream, None)?])
            }
            result => result,
        }
    }

    fn check_alone(&self, stream: &Stream, trees: &[Vec<LinkId>]) -> Result<(), String> {
        trees.iter().try_for_each(|links| stream.check_switches(self.network(), links))?;
        let copies = trees.iter().map(|links| (StreamId::default(), stream, &links[..]));
        let mut analysis = Analysis::new(self.network(), &BTreeMap::new(), copies);
        analysis.note_pinned_slopes(&self.problem().slopes);
        if let Some(overflow) = slopes::overflow(&analysis, |_| ()).first() {
            return Err(reasons::overflow_alone(self.network(), overflow));
        }
        match Tuner::new(1).tune(&mut analysis, 2).iter().find(|outcome| outcome.tightness > 1.0) {
            Some(outcome) => {
                Err(format!("even with no other stream, {}", reasons::miss(self.network(), stream, outcome)))
            }
            None => Ok(()),
        }
    }

    /// With all that must be scheduled added to `timetable`.
    fn candidate(&'t self, mut timetable: Timetable<'a>) -> Candidate<'a, 't> {
        let is_due = |index: &StreamId| timetable.spacing.is_some() || self.hopeless.contains_key(index);
        if self.new.iter().any(is_due) {
            timetable = search::add(timetable, &self.new, self.effort);
        }
        Candidate::new(self, timetable)
    }

    fn analysis(
        &'t self,
        gcls: &BTreeMap<LinkId, Vec<GclEntry>>,
        shaped: impl Iterator<Item = StreamId>,
    ) -> Analysis<'t> {
        let copies = shaped.flat_map(|index| {
            self.trees[&index].iter().map(move |links| (index, self.kept.stream(index), &links[..]))
        });
        let mut analysis = Analysis::new(self.network(), gcls, copies);
        analysis.note_pinned_slopes(&self.problem().slopes);
        analysis.note_running_slopes(&self.earlier.queues);
        analysis
    }

    /// Books a stream again that has given way: a running one only where it was. Returns whether it is in.
    fn put_back(&self, timetable: &mut Timetable<'a>, index: StreamId) -> bool {
        if self.kept.has(index) {
            return timetable.try_restore(index, self.kept.bookings(index));
        }
        *timetable = search::add(timetable.clone(), &[index], self.effort);
        timetable.has(index)
    }

    /// Parts of the most common period, if there is anything to spread.
    fn spacings(&self) -> Vec<Nanos> {
        let mut counts: BTreeMap<Nanos, usize> = BTreeMap::new();
        for &index in self.new.iter().chain(self.trees.keys()).filter(|&&index| self.may_schedule(index)) {
            *counts.entry(self.kept.stream(index).period).or_default() += 1;
        }
        let Some((period, _)) = counts.into_iter().max_by_key(|&(_, count)| count) else { return Vec::new() };
        let blocks = if self.is_replan() { &BLOCKS_IN_A_REPLAN[..] } else { &BLOCKS };
        blocks.iter().map(|blocks| Nanos((period.0 / blocks).max(1))).collect()
    }
}
