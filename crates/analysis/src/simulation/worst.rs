//! A search for the phases that delay one stream most. What it finds has happened in the model, so no true bound is lower.
//!
//! A frame waits longest where all others come just before it. So most steps move one talker, or one frame of other
//! traffic, to arrive just ahead of the slowest frame at one of its ports.

use std::collections::BTreeMap;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos};
use treegate_model::tas::{ByStream, StreamId};
use treegate_optimizers::effort::Monitor;
use treegate_plan::Plan;

use super::run::Run;
use super::script::{Arrival, Record, Script};
use super::{Conditions, Report, duration, has_any_phase};

/// Each begins with phases of its own.
const CLIMBS: u64 = 4;
const MOST_BLOCKERS: usize = 64;

/// A script, and what has come of it.
struct Trial {
    script: Script,
    record: Record,
    report: Report,
}

struct Search<'a> {
    config: &'a Config,
    plan: &'a Plan,
    conditions: Conditions,
    victim: StreamId,
    /// Whether frames of other traffic get in the way.
    has_blockers: bool,
    monitor: &'a Monitor,
}

/// The run, of `conditions.runs`, in which a frame of `victim` has taken longest.
pub fn worst_run(
    config: &Config,
    plan: &Plan,
    conditions: &Conditions,
    victim: StreamId,
    monitor: &Monitor,
) -> Report {
    let quiet = Conditions { load: 0.0, talker_load: 0.0, loss: 0.0, ..*conditions };
    let search =
        Search { config, plan, conditions: quiet, victim, has_blockers: conditions.load > 0.0, monitor };
    let climbs: Vec<Trial> =
        (0..CLIMBS.min(conditions.runs)).into_par_iter().map(|number| search.climb(number)).collect();
    climbs.into_iter().max_by_key(Trial::badness).map(|trial| trial.report).unwrap_or_default()
}

impl Trial {
    /// A run in which any frame misses its bound is the one to show.
    fn badness(&self) -> (bool, Nanos) {
        (self.report.streams.iter().any(|tally| tally.missed > 0), self.record.latency)
    }
}

impl Search<'_> {
    fn climb(&self, number: u64) -> Trial {
        let mut rng = ChaCha8Rng::seed_from_u64(self.conditions.seed);
        rng.set_stream(number);
        let start = Nanos(rng.random_range(0..duration(self.config, self.plan, &self.conditions).0.max(1)));
        let phases =
            ByStream::from_iter(self.config.tas.streams.keys().map(|index| self.within_period(index, start)));
        let mut best =
            self.run(Script { victim: self.victim, seed: rng.random(), phases, blockers: Vec::new() });
        let steps = self.conditions.runs / CLIMBS;
        for step in (1..steps).take_while(|_| !self.monitor.is_stopped()) {
            let trial = self.run(self.vary(&best, &mut rng));
            if trial.badness() >= best.badness() {
                best = trial;
            }
            if number == 0 {
                self.monitor
                    .report(step as f64 / steps as f64, format!("searching: {}", best.record.latency));
            }
        }
        best
    }

    fn run(&self, script: Script) -> Trial {
        let rng = ChaCha8Rng::seed_from_u64(script.seed);
        let (report, record) =
            Run::scripted(self.config, self.plan, &self.conditions, rng, &script).record(self.monitor);
        Trial { script, record, report }
    }

    fn within_period(&self, stream: StreamId, time: Nanos) -> Nanos {
        Nanos(time.0.rem_euclid(self.config.tas.streams[stream].traffic.period.rounded_down().0))
    }

    fn vary(&self, Trial { script, record, .. }: &Trial, rng: &mut ChaCha8Rng) -> Script {
        let mut script = script.clone();
        let own = Vec::from_iter(record.of_slowest_frame(self.victim));
        let Some(&&Arrival { link, time, .. }) = own.choose(rng) else { return script };
        match rng.random_range(0..12) {
            0 => script.seed = rng.random(),
            1 | 2 => self.shift_all(&mut script, rng),
            3 | 4 if self.has_blockers => self.block(&mut script, record, (link, time), rng),
            // A frame that is held up anywhere may then come together with the next.
            5 if self.has_blockers => {
                let &Arrival { link, time, .. } = record.arrivals.choose(rng).unwrap_or(own[0]);
                self.block(&mut script, record, (link, time), rng);
            }
            6 if !script.blockers.is_empty() => {
                _ = script.blockers.swap_remove(rng.random_range(0..script.blockers.len()))
            }
            _ => self.move_rivals(&mut script, record, (link, time), rng),
        }
        script
    }

    /// Lets a frame of other traffic begin just before one of the last frames that have reached the port by `time`, or at
    /// any moment of the wait that follows.
    fn block(
        &self,
        script: &mut Script,
        record: &Record,
        (link, time): (LinkId, Nanos),
        rng: &mut ChaCha8Rng,
    ) {
        if self.plan.tas.queues_at(link).next().is_none() {
            return;
        }
        let earlier = record.arrivals.iter().rev().filter(|other| other.link == link && other.time <= time);
        let start = match rng.random() {
            true => earlier.take(rng.random_range(1..=16)).last().map_or(time, |other| other.time) - Nanos(1),
            false => time + Nanos(rng.random_range(0..=record.latency.0)),
        };
        if script.blockers.len() == MOST_BLOCKERS {
            script.blockers.swap_remove(rng.random_range(0..MOST_BLOCKERS));
        }
        script.blockers.push((link, start));
    }

    /// All against the gates and the scheduled streams, by anything from a nanosecond to a cycle.
    fn shift_all(&self, script: &mut Script, rng: &mut ChaCha8Rng) {
        let most = self.plan.tas.cycle.0.max(1) >> rng.random_range(0..8);
        let shift = Nanos(rng.random_range(-most..=most));
        for (index, phase) in script.phases.iter_mut_enumerated() {
            *phase = self.within_period(index, *phase + shift);
        }
        for (_, time) in &mut script.blockers {
            *time += shift;
        }
    }

    /// Lets one stream, or all, reach the port just before `time`.
    fn move_rivals(
        &self,
        script: &mut Script,
        record: &Record,
        (link, time): (LinkId, Nanos),
        rng: &mut ChaCha8Rng,
    ) {
        let is_rival = |other: &&Arrival| {
            other.link == link
                && other.stream != self.victim
                && has_any_phase(self.config, self.plan, other.stream)
        };
        let rivals = Vec::from_iter(record.arrivals.iter().filter(is_rival));
        let chosen =
            if rng.random_ratio(1, 8) { rivals } else { Vec::from_iter(rivals.choose(rng).copied()) };
        let last_frames = BTreeMap::from_iter(chosen.into_iter().map(|rival| (rival.stream, rival.time)));
        let link = self.config.network.link(link);
        let longest_lead =
            link.rate.transmission(link.largest_frame()).0 * [0, 0, 1, 8][rng.random_range(0..4)];
        for (stream, arrival) in last_frames {
            let lead = Nanos(1 + rng.random_range(0..=longest_lead));
            script.phases[stream] = self.within_period(stream, script.phases[stream] + time - lead - arrival);
        }
    }
}
