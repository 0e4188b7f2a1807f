//! The default scheduler: place every stream where it costs least, admit the rest by pushing others
//! aside or by negotiation, then improve the objective.
//!
//! Several chains search side by side, in rounds of a fixed number of steps. They meet only between
//! rounds, so the result does not depend on the threads.

mod admit;
mod balance;
mod chain;
mod displace;
mod fit;
mod hasten;
mod hold;
mod negotiate;
mod polish;
mod spread;

use chain::Chain;
pub use chain::Means;
pub use displace::displace;
use rayon::prelude::*;
use treegate_model::network::Nanos;

use super::Objective;
use super::routing::Routing;
use super::timetable::Timetable;
use crate::effort::Effort;
use crate::tas::StreamId;

/// Without a time limit. With one, each core has a chain.
const CHAINS: usize = 4;
/// A step is about one reservation looked at, and this many take a few milliseconds.
const LONGEST_ROUND: u64 = 1_000_000;
/// A phase's steps: so many times those of placing every stream once, up to a limit. Many thousands
/// of streams get up to three times that.
const ADMISSION: (u64, u64) = (3000, 120_000_000);
const POLISHING: (u64, u64) = (1000, 60_000_000);
/// The effort for admission before any frame may wait: on the usual routes, and then on balanced ones.
const USUAL_SHARE: f64 = 0.15;
const BALANCED_SHARE: f64 = 0.45;
/// Negotiation is tried where at most this share of the streams is left out.
const NEARLY_ALL: f64 = 0.2;
/// Before it, admission without waits gets this part of its effort, and the rest only if so few
/// streams are then left out. Its schedules have less latency and take fewer GCL entries.
const GLANCE: f64 = 0.2;
const NEARLY_DONE: usize = 5;
/// Negotiation's steps, which are far shorter, for each of admission; and its share of the time left.
const NEGOTIATION_STEPS: u64 = 30;
const NEGOTIATION_SHARE: f64 = 0.85;
/// How many run side by side without a time limit.
const NEGOTIATIONS: usize = 2;
/// The most steps for [`all_fit`] and [`add`].
const SHORT_SEARCH: u64 = 2_000_000;
/// With a time limit, the steps are this many times more and have no limit. Small problems still end.
const STALL_LIMIT: u64 = 100;

/// Adds as many of `streams` to `timetable` as it can. What is booked already stays where it is.
pub fn admit<'a>(timetable: Timetable<'a>, streams: &[StreamId], means: Means, effort: Effort) -> Search<'a> {
    // The cheapest means come first, because a schedule without waits or detours has the least latency and
    // the fewest GCL entries. Each stage runs only while a stream is left out.
    let first = Chain::construct(timetable.clone(), streams, Vec::new(), means, effort);
    let mut search = Search { sweep: first.steps, movable: streams.len() as u64, chains: vec![first], means };
    search.admit_without_waits(USUAL_SHARE, effort);
    if search.rejected() > 0 && means == Means::Any {
        // Second, spread the routes over the links and start again. The better of the two searches goes on.
        let detours = balance::detours(&timetable, streams);
        if detours.iter().any(Option::is_some) {
            let balanced = Chain::construct(timetable, streams, detours, means, effort);
            let usual = std::mem::replace(&mut search.chains, vec![balanced]);
            search.admit_without_waits(BALANCED_SHARE, effort);
            search.chains.extend(usual);
            search.keep_best();
        }
    }
    // Third, where little is missing, let all streams move at once.
    if !effort.is_over() && search.can_negotiate() {
        search.negotiate(streams, effort);
    }
    // Last, ejection with every means, for the time that is left.
    search.admit(means, 1.0, effort);
    search
}

/// Whether a short search finds room for these streams on an empty network.
pub fn all_fit(routing: &Routing, streams: &[StreamId], means: Means, effort: Effort) -> bool {
    short_search(Timetable::new(routing), streams, means, effort).pool.is_empty()
}

/// Books those of `streams` that a short search finds room for. Any that are booked already may move.
pub fn add<'a>(timetable: Timetable<'a>, streams: &[StreamId], effort: Effort) -> Timetable<'a> {
    let mut chain = short_search(timetable, streams, Means::Any, effort);
    chain.return_to_best();
    displace(chain.timetable, streams, effort)
}

/// For each of `streams`, when in its period its last frame would arrive if it alone were added.
pub fn arrivals(timetable: Timetable, streams: &[StreamId], effort: Effort) -> Vec<Option<Nanos>> {
    let mut chain = Chain::in_order(timetable, &[], &[], Vec::new(), Means::Any, effort);
    let arrival = |&index: &StreamId| {
        chain.place(index);
        let arrival = chain.timetable.arrival(index);
        chain.undo();
        arrival
    };
    streams.iter().map(arrival).collect()
}

fn short_search<'a>(
    timetable: Timetable<'a>,
    streams: &[StreamId],
    means: Means,
    effort: Effort,
) -> Chain<'a> {
    let mut chain = Chain::construct(timetable, streams, Vec::new(), means, effort);
    let steps = SHORT_SEARCH.min(chain.steps * ADMISSION.0);
    while !chain.pool.is_empty() && chain.steps < steps {
        chain.admit();
    }
    chain
}

/// The chains that search side by side.
pub struct Search<'a> {
    chains: Vec<Chain<'a>>,
    means: Means,
    /// The steps that it took to place every stream once.
    sweep: u64,
    movable: u64,
}

impl<'a> Search<'a> {
    /// Spends a `share` of the steps, and of the time that is left.
    fn admit(&mut self, means: Means, share: f64, effort: Effort) {
        if self.rejected() > 0 {
            self.spread(means, effort);
            let steps = (self.steps(ADMISSION, effort) as f64 * share) as u64;
            self.run(steps, effort.share(share), "admitting", |chain, _| chain.admit());
            self.keep_best();
        }
    }

    /// Admission without waits. Where that is far from done and negotiation follows, it ends early.
    fn admit_without_waits(&mut self, share: f64, effort: Effort) {
        self.admit(Means::NoWait, share * GLANCE, effort);
        if self.rejected() <= NEARLY_DONE || !self.can_negotiate() {
            self.admit(Means::NoWait, share * (1.0 - GLANCE), effort);
        }
    }

    fn can_negotiate(&self) -> bool {
        let best = &self.chains[0];
        self.means == Means::Any
            && self.rejected() as f64 <= NEARLY_ALL * self.movable as f64
            && negotiate::is_possible(&best.timetable, &best.movable)
    }

    /// Starts afresh with [`negotiate`], and keeps the result if that admits more.
    fn negotiate(&mut self, streams: &[StreamId], effort: Effort) {
        let lines = if effort.deadline.is_some() { rayon::current_num_threads() } else { NEGOTIATIONS };
        let steps = self.steps(ADMISSION, effort) * NEGOTIATION_STEPS;
        let share = effort.share(NEGOTIATION_SHARE);
        let best = &self.chains[0];
        let Some(timetable) = negotiate::negotiate(&best.timetable, streams, lines, steps, share) else {
            return;
        };
        let chain = Chain::in_order(timetable, streams, streams, Vec::new(), self.means, effort);
        if chain.best_cost().forgone < best.best_cost().forgone {
            self.chains = vec![chain];
        }
    }

    /// Improves the problem's objective.
    pub fn polish(mut self, effort: Effort) -> Self {
        let objective = self.chains[0].timetable.routing.problem.objective;
        if self.movable <= 1 || objective == Objective::Latency && self.chains[0].delays().is_empty() {
            return self;
        }
        self.chains[0].detours = Default::default();
        self.spread(self.means, effort);
        let steps = self.steps(POLISHING, effort);
        match objective {
            Objective::Bandwidth => self.run(steps, effort, "saving bandwidth", Chain::polish),
            Objective::GclEntries => self.run(steps, effort, "saving GCL entries", Chain::polish),
            Objective::Latency => self.run(steps, effort, "saving latency", |chain, _| chain.hasten()),
        }
        self.keep_best();
        self
    }

    /// How many of the streams are left out.
    pub fn rejected(&self) -> usize {
        self.chains[0].pool.len()
    }

    pub fn finish(mut self) -> Timetable<'a> {
        self.chains.swap_remove(0).timetable
    }

    fn spread(&mut self, means: Means, effort: Effort) {
        let count = if effort.deadline.is_some() { rayon::current_num_threads() } else { CHAINS };
        let mut best = self.chains.swap_remove(0);
        self.chains = (0..count).map(|_| best.fork(means)).collect();
    }

    fn keep_best(&mut self) {
        self.chains.sort_by_key(Chain::best_cost);
        self.chains.truncate(1);
        self.chains[0].return_to_best();
    }

    /// Chains that have admitted less than another go on from where that one is.
    fn follow_the_leader(&mut self) {
        self.chains.sort_by_key(|chain| chain.best_cost().forgone);
        if let [leader, others @ ..] = &mut self.chains[..] {
            let forgone = leader.best_cost().forgone;
            let means = leader.means;
            for chain in others.iter_mut().filter(|chain| chain.best_cost().forgone > forgone) {
                *chain = leader.fork(means);
            }
        }
    }

    fn steps(&self, (sweeps, limit): (u64, u64), effort: Effort) -> u64 {
        // A few streams have few arrangements, so their effort grows with the square of their number.
        let steps = self.sweep * sweeps.min(20 * self.movable * self.movable);
        if effort.deadline.is_some() {
            steps * STALL_LIMIT
        } else {
            steps.min(limit * (self.movable / 2500).clamp(1, 3))
        }
    }

    /// Repeats `step` on every chain, until the effort is spent or one has nothing left to do.
    fn run(
        &mut self,
        steps: u64,
        effort: Effort,
        what: &str,
        step: impl Fn(&mut Chain<'a>, f64) -> bool + Sync,
    ) {
        let mut phase = effort.phase(steps);
        let round = (steps / 100).clamp(1, LONGEST_ROUND);
        while let Some(progress) = phase.progress() {
            let rejected = self.chains.iter().map(|chain| chain.pool.len()).min().unwrap_or(0);
            effort.monitor.report(progress, format!("{what}; streams left out: {rejected}"));
            let going = self.chains.par_iter_mut().map(|chain| {
                // A move that runs past the end of this round is paid for in the next.
                chain.due += round;
                while chain.steps < chain.due {
                    if !step(chain, progress) {
                        return false;
                    }
                }
                true
            });
            // Not `all`, which would skip chains at the whim of the threads.
            if !going.reduce(|| true, |a, b| a && b) {
                break;
            }
            phase.spend(round);
            self.follow_the_leader();
        }
    }
}
