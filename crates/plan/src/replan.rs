//! A new schedule beside a running one, which is never worth less than keeping what runs.
//!
//! A newcomer can cost running streams their place without taking it. Its period lengthens the cycle, and its
//! `queue` is closed to scheduled streams, even if it is rejected itself. So where a plan for all streams does
//! harm, this starts again from the running ones, and lets the newcomers in group by group.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use treegate_model::network::{LinkId, Network, Rejection};
use treegate_model::tas::StreamId;
use treegate_optimizers::effort::Effort;
use treegate_optimizers::tas;
use treegate_optimizers::tas::{Algorithm, Earlier, Problem, Solution, Subset};

use crate::{Subject, verify};

/// After so many plans, a group that does harm is refused as a whole, and no longer halved.
const MOST_TRIALS: usize = 16;

pub fn schedule(
    network: &Network,
    problem: &Problem,
    earlier: &Earlier,
    algorithm: Algorithm,
    effort: Effort,
) -> Solution {
    let whole = tas::solve(network, problem, earlier, algorithm, effort);
    if earlier.is_empty() {
        return whole;
    }
    let replan = Replan { network, problem, earlier, algorithm, effort };
    let whole = Trial { streams: problem.streams.keys().collect(), solution: whole };
    let keeps_all = replan.running().all(|index| whole.solution.carries(index));
    if keeps_all && !replan.is_shaped_by_rejected(&whole) {
        whole.solution
    } else {
        replan.admit_in_groups(whole)
    }
}

/// What all trials have in common.
struct Replan<'a> {
    network: &'a Network,
    problem: &'a Problem,
    earlier: &'a Earlier,
    algorithm: Algorithm,
    effort: Effort<'a>,
}

/// A schedule for some of the streams. Indices are those of the whole problem.
struct Trial {
    streams: Vec<StreamId>,
    solution: Solution,
}

impl Trial {
    fn reason(&self, name: &str) -> Option<&str> {
        let rejection = self.solution.rejected.iter().find(|rejection| rejection.name == name)?;
        Some(&rejection.reason)
    }

    /// The streams that it carries, and `other` does not.
    fn beyond<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = StreamId> {
        self.solution.carried().filter(|&index| !other.solution.carries(index))
    }
}

impl Replan<'_> {
    fn running(&self) -> impl Iterator<Item = StreamId> {
        self.earlier.streams.keys().chain(self.earlier.shaped.keys()).copied()
    }

    fn name(&self, index: StreamId) -> &str {
        &self.problem.streams[index].name
    }

    fn weight(&self, index: StreamId) -> u64 {
        self.problem.streams[index].utility.weight()
    }

    fn worth(&self, streams: impl Iterator<Item = StreamId>) -> u64 {
        streams.map(|index| self.weight(index)).sum()
    }

    fn solve(&self, streams: Vec<StreamId>) -> Trial {
        let subset = Subset::new(self.problem, streams.iter().copied());
        let earlier = subset.narrow(self.earlier);
        let solution = tas::solve(self.network, &subset.problem, &earlier, self.algorithm, self.effort);
        Trial { streams, solution: subset.widen(solution) }
    }

    /// Whether newcomers that are not even carried have changed the running cycle, or have taken a queue from
    /// running streams.
    fn is_shaped_by_rejected(&self, trial: &Trial) -> bool {
        let Trial { streams, solution } = trial;
        if solution.rejected.is_empty() {
            return false;
        }
        let all = Subset::new(self.problem, streams.iter().copied()).problem;
        let others = Subset::new(self.problem, solution.carried().chain(self.running())).problem;
        let changes_cycle = solution.cycle != self.earlier.cycle && solution.cycle != others.cycle();
        let takes_queue = !solution.moved.is_empty() && all.usable_queues() != others.usable_queues();
        changes_cycle || takes_queue
    }

    /// `whole` is the trial with all newcomers, which is the first group.
    fn admit_in_groups(&self, whole: Trial) -> Solution {
        let mut newcomers: Vec<StreamId> = whole.streams.clone();
        newcomers.retain(|&index| !self.earlier.carries(index));
        newcomers.sort_by_key(|&index| Reverse(self.weight(index)));
        if newcomers.is_empty() {
            return self.at_least_as_it_runs(whole).solution;
        }

        let mut best = self.at_least_as_it_runs(self.solve(self.running().collect()));
        let mut refused: BTreeMap<StreamId, String> = BTreeMap::new();
        let mut groups = vec![newcomers];
        let mut first = Some(whole);
        let mut trials = 0;
        while let Some(mut group) = groups.pop() {
            let trial = first.take().unwrap_or_else(|| self.solve([&best.streams[..], &group].concat()));
            trials += 1;
            if let Some(victim) = self.victim(&best, &trial) {
                if group.len() > 1 && trials < MOST_TRIALS {
                    groups.push(group.split_off(group.len() / 2));
                    groups.push(group);
                } else {
                    refused.extend(
                        group.iter().map(|&index| (index, self.refusal(&trial, index, &group, victim))),
                    );
                }
            } else if self.is_shaped_by_rejected(&trial)
                && group.iter().any(|&index| !trial.solution.carries(index))
            {
                for &index in &group {
                    refused.extend(trial.reason(self.name(index)).map(|reason| (index, reason.to_owned())));
                }
                group.retain(|&index| trial.solution.carries(index));
                groups.extend((!group.is_empty()).then_some(group));
            } else {
                best = trial;
            }
        }
        self.with_refusals(best.solution, refused)
    }

    /// A stream that `best` carries and `trial` loses with no right to, if there is one.
    fn victim(&self, best: &Trial, trial: &Trial) -> Option<StreamId> {
        let dearest = best.beyond(trial).max_by_key(|&index| (self.weight(index), Reverse(index)))?;
        let lost = self.worth(best.beyond(trial));
        // Where not all running streams fit any more, two searches may keep different ones.
        let (regained, admitted): (Vec<StreamId>, Vec<StreamId>) =
            trial.beyond(best).partition(|&index| self.earlier.carries(index));
        let regained = self.worth(regained.into_iter());
        let outrank = admitted.iter().all(|&index| self.weight(index) > self.weight(dearest));
        let is_gain = regained >= lost || outrank && regained + self.worth(admitted.into_iter()) > lost;
        (!is_gain).then_some(dearest)
    }

    fn refusal(&self, trial: &Trial, index: StreamId, group: &[StreamId], victim: StreamId) -> String {
        if let Some(reason) = trial.reason(self.name(index)) {
            return reason.to_owned();
        }
        let subject = match group.len() {
            1 => "it".to_owned(),
            count => format!("it and {} other new streams", count - 1),
        };
        let victim = self.name(victim);
        let cause = trial.reason(victim).unwrap_or_default();
        format!("with {subject}, {victim} would lose its place ({cause})")
    }

    /// Rejections stand in the order of the config.
    fn with_refusals(&self, mut solution: Solution, refused: BTreeMap<StreamId, String>) -> Solution {
        let mut reasons: BTreeMap<String, String> =
            solution.rejected.into_iter().map(|rejection| (rejection.name, rejection.reason)).collect();
        reasons.extend(refused.into_iter().map(|(index, reason)| (self.name(index).to_owned(), reason)));
        let rejections = self.problem.streams.iter().filter_map(|stream| reasons.remove_entry(&stream.name));
        solution.rejected = rejections.map(|(name, reason)| Rejection::new(&name, reason)).collect();
        solution
    }

    /// `planned` has only the running streams. Its gate control lists are new, and a shaped stream's proof may
    /// fail beside them. Then the earlier lists stay, with the windows of any streams that have gone.
    fn at_least_as_it_runs(&self, planned: Trial) -> Trial {
        let worth = self.worth(planned.solution.carried());
        if worth == self.worth(self.running()) {
            return planned;
        }
        let mut faults: BTreeMap<String, String> = BTreeMap::new();
        // A stream of the wrong form hides the faults of the times, so `verify` may need a second and a third look.
        for _ in 0..3 {
            let sound = self.running().filter(|&index| !faults.contains_key(self.name(index)));
            let subset = Subset::new(self.problem, sound);
            let unchanged = without_unused(subset.narrow(self.earlier));
            let found = verify::tas_faults(self.network, &subset.problem, &unchanged);
            if found.is_empty() {
                let mut solution = subset.widen(unchanged);
                if self.worth(solution.carried()) <= worth {
                    break;
                }
                for (name, fault) in faults {
                    let reason = planned.reason(&name).map_or(fault, str::to_owned);
                    solution.rejected.push(Rejection::new(&name, reason));
                }
                solution.moved = solution.rejected.clone();
                return Trial { streams: planned.streams, solution };
            }
            for fault in found {
                let Subject::Stream(name) = &fault.subject else { return planned };
                faults.insert(name.clone(), format!("it no longer fits where it was ({fault})"));
            }
        }
        planned
    }
}

/// The earlier decisions as a solution, less the gates and queues that none of its streams uses.
fn without_unused(earlier: Earlier) -> Solution {
    let Earlier { streams, shaped, cycle, mut ports, mut queues } = earlier;
    let mut used_gates: BTreeMap<LinkId, u8> = BTreeMap::new();
    for copy in streams.values().flatten() {
        for &link in &copy.links {
            *used_gates.entry(link).or_default() |= 1u8.checked_shl(copy.priority.into()).unwrap_or(0);
        }
    }
    ports.retain(|link, _| used_gates.contains_key(link));
    for (link, gcl) in &mut ports {
        for entry in gcl.iter_mut().filter(|entry| entry.is_scheduled()) {
            entry.gates &= used_gates[link];
        }
    }
    let copies = shaped.values().flatten();
    let used_queues: BTreeSet<(LinkId, u8)> =
        copies.flat_map(|copy| copy.links.iter().map(|&link| (link, copy.priority))).collect();
    queues.retain(|queue, _| used_queues.contains(queue));
    Solution { cycle, streams, shaped, ports, queues, ..Solution::default() }
}
