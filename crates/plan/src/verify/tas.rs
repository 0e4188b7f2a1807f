//! Follows every frame of a cycle through the gates, with times as intervals (ERS paper, Section VI).
//!
//! All times are as planned. Clocks differ by up to `clock_error`, so a switch may see any event of
//! another node that much earlier or later.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use treegate_model::network::{LinkId, Nanos, Network, NodeId};
use treegate_optimizers::tas::{Model, Problem, Scheduled, Solution, Stream, Subset, TOP_QUEUE, Tree};

use super::gates::Gate;
use super::{shaped, windows};
use crate::{Fault, Subject};

/// One frame at one port.
#[derive(Clone, Copy)]
struct Visit<'a> {
    stream: &'a str,
    queue: u8,
    came_from: Option<NodeId>,
    /// The earliest and latest time at which it is queued.
    queued: (Nanos, Nanos),
    earliest_start: Nanos,
    latest_end: Nanos,
}

pub fn faults_of_form(network: &Network, problem: &Problem, solution: &Solution) -> Vec<Fault> {
    let intents = problem.streams.iter_enumerated().map(|(i, s)| (&*s.name, solution.carries(i)));
    let mut faults = super::accounting(Subject::Stream, intents, &solution.rejected);
    let queues = scheduled_queues(problem, solution);
    for (&index, copies) in &solution.streams {
        let stream = &problem.streams[index];
        let trees: Vec<&[LinkId]> = copies.iter().map(|copy| &copy.links[..]).collect();
        let form = copies.iter().try_for_each(|copy| check_form(&queues, solution.cycle, stream, copy));
        let form = form.and_then(|()| stream.check_trees(network, &trees));
        let form =
            form.and_then(|()| trees.iter().try_for_each(|links| stream.check_holding(network, links)));
        faults.extend(form.err().map(|fault| Fault::of_stream(&stream.name, fault)));
    }
    faults.extend(shaped::faults_of_form(network, problem, solution));
    if faults.is_empty() { check_gcls(network, problem, solution) } else { faults }
}

/// Those of `tas.queues`, and any between them that only rejected streams have asked for.
fn scheduled_queues(problem: &Problem, solution: &Solution) -> Vec<u8> {
    let lowest = problem.usable_queues().get(usize::from(problem.queues) - 1).copied().unwrap_or(1);
    let carried = solution.carried().map(|index| &problem.streams[index]);
    let taken: BTreeSet<u8> =
        carried.filter(|stream| stream.shaper.may_be_shaped()).map(|stream| stream.queue).collect();
    (lowest..=TOP_QUEUE).rev().filter(|queue| !taken.contains(queue)).collect()
}

pub fn faults(network: &Network, problem: &Problem, solution: &Solution) -> Vec<Fault> {
    let mut faults = faults_of_form(network, problem, solution);
    if !faults.is_empty() {
        return faults; // times mean nothing without a sound tree and GCL
    }

    let is_ideal = problem.model == Model::Ts;
    let (clock_error, race_gap) =
        if is_ideal { Default::default() } else { (problem.clock_error, problem.race_gap) };
    let (gates, visits, latencies) = Default::default();
    let mut tracer = Tracer { network, solution, is_ideal, clock_error, race_gap, gates, visits, latencies };
    // The proof has two halves. Each frame is followed as if it were alone, which gives it an interval at
    // each port. Then no two intervals of a port may meet. If none do, no frame ever waits for another, so
    // each was right to be followed alone. The schedule repeats, so one cycle stands for all.
    for tree in solution.trees(problem) {
        let (stream, Some(scheduled)) = (tree.stream, tree.scheduled) else { continue };
        let send_offsets = tree.send_offsets().unwrap_or(&scheduled.offsets);
        let frames = (solution.cycle.0 / stream.period.0) as usize * stream.frames;
        let traced = (0..frames).try_for_each(|frame| tracer.trace(stream, scheduled, send_offsets, frame));
        let traced = traced.and_then(|()| check_lag(tree, problem.clock_error));
        let latencies = std::mem::take(&mut tracer.latencies);
        let traced = traced.and_then(|()| windows::check(stream, scheduled));
        let traced = traced.and_then(|()| check_jitter(network, stream, latencies));
        let traced = traced.and_then(|()| check_what_it_was_planned_for(stream, scheduled));
        faults.extend(traced.err().map(|fault| Fault::of_stream(&stream.name, fault)));
    }
    for (&link, visits) in &tracer.visits {
        faults
            .extend(tracer.check_port(link, visits).err().map(|fault| Fault::of_port(network, link, fault)));
    }
    faults.extend(shaped::faults(network, problem, solution));
    faults
}

/// The first switch can hold the second copy of `frer` for its offset only if the frame has come by then.
fn check_lag(tree: Tree, clock_error: Nanos) -> Result<(), String> {
    let Some((sent, copy)) = tree.send_offsets().zip(tree.scheduled).filter(|_| !tree.is_sent()) else {
        return Ok(());
    };
    if sent.iter().zip(&copy.offsets).any(|(&sent, &own)| own < sent + clock_error) {
        return Err("each offset of its second copy must follow the first's by the clock error".to_owned());
    }
    Ok(())
}

fn check_what_it_was_planned_for(stream: &Stream, scheduled: &Scheduled) -> Result<(), String> {
    if let Some(period) = scheduled.period.filter(|&period| period != stream.period) {
        return Err(format!("the plan is for a period of {period}, and the config has {}", stream.period));
    }
    if let Some(size) = scheduled.size.filter(|&size| size != stream.size) {
        return Err(format!("the plan is for a size of {size}, and the config has {}", stream.size));
    }
    Ok(())
}

/// Bounds, the report and `check` go by `holds_ns`, so it must say what the gates do. `hold` is its cell, and the
/// other two are the earliest and the latest time. All count from when the frame is sent.
fn check_hold(hold: Option<Nanos>, queued: (Nanos, Nanos), starts: (Nanos, Nanos)) -> Result<(), String> {
    match hold {
        None if starts.1 > queued.1 => {
            Err(format!("its gate holds it until {}, and `holds_ns` has no wait", starts.1))
        }
        Some(until) if starts != (until, until.max(queued.1)) => {
            let start = if starts.0 == until { starts.1 } else { starts.0 };
            Err(format!("its gate can let it go at {start}, and `holds_ns` says {until}"))
        }
        _ => Ok(()),
    }
}

/// The least and the greatest latency at each listener.
type Latencies = BTreeMap<NodeId, (Nanos, Nanos)>;

fn check_jitter(network: &Network, stream: &Stream, latencies: Latencies) -> Result<(), String> {
    for (listener, (least, most)) in latencies {
        if let Some(limit) = stream.max_jitter.filter(|&limit| most - least > limit) {
            let name = network.name(listener);
            let excess = most - least - limit;
            return Err(format!("it can miss its max_jitter at {name} by {excess}"));
        }
    }
    Ok(())
}

fn check_form(queues: &[u8], cycle: Nanos, stream: &Stream, scheduled: &Scheduled) -> Result<(), String> {
    if !(stream.period..=Nanos::HOUR).contains(&cycle) || cycle.0 % stream.period.0 != 0 {
        return Err(format!("its period does not divide the cycle of {cycle}"));
    }
    if cycle.0 / stream.period.0 > treegate_optimizers::tas::MOST_FRAMES as i64 {
        return Err(format!("a cycle of {cycle} holds too many of its periods"));
    }
    scheduled.check_form(queues, stream)?;
    let periods_of_holds = (scheduled.holds.len() / stream.frames).max(1) as i64;
    if cycle.0 / stream.period.0 % periods_of_holds != 0 {
        return Err("its holds do not repeat with the cycle".to_owned());
    }
    Ok(())
}

fn check_gcls(network: &Network, problem: &Problem, solution: &Solution) -> Vec<Fault> {
    let mut scheduled_gates: BTreeMap<LinkId, u8> = solution.ports.keys().map(|&link| (link, 0)).collect();
    let gated_talkers = Subset::new(problem, solution.carried()).problem.gated_talkers();
    let has_gates = |link: &LinkId| {
        let node = network.link(*link).from;
        network.is_switch(node) || gated_talkers.contains(&node) || solution.ports.contains_key(link)
    };
    for scheduled in solution.streams.values().flatten() {
        for link in scheduled.links.iter().copied().filter(has_gates) {
            *scheduled_gates.entry(link).or_default() |= 1 << scheduled.priority;
        }
    }
    let check = |link: LinkId, scheduled: u8| {
        let gcl = solution.ports.get(&link).ok_or("it carries a stream, but has no GCL")?;
        let limit = network.link(link).gcl_entries;
        if gcl.len() > limit {
            return Err(format!("its GCL has {} entries, and the limit is {limit}", gcl.len()));
        }
        let total = gcl
            .iter()
            .try_fold(0, |sum: i64, entry| sum.checked_add(entry.duration.0).filter(|&next| next > sum));
        if total != Some(solution.cycle.0) || !(Nanos(1)..=Nanos::HOUR).contains(&solution.cycle) {
            return Err("its GCL's durations must be positive and add up to the cycle".to_owned());
        }
        // The trace leaves other traffic out. That is sound only if its gates are closed whenever a scheduled
        // one is open.
        if gcl.iter().any(|entry| entry.gates & scheduled != 0 && entry.gates & !scheduled != 0) {
            return Err("other traffic can send while a scheduled gate is open".to_owned());
        }
        // The bounds of shaped streams take their open time from the gate of queue 0.
        for (queue, _) in solution.queues_at(link) {
            if gcl.iter().any(|entry| (entry.gates >> queue ^ entry.gates) & 1 == 1) {
                return Err(format!("the gate of queue {queue} must open and close with that of queue 0"));
            }
        }
        Ok(())
    };
    let faults = scheduled_gates.into_iter().map(|(link, gates)| (link, check(link, gates)));
    faults.filter_map(|(link, result)| Some(Fault::of_port(network, link, result.err()?))).collect()
}

/// Gathers each frame's visits to ports, so that those of one port can be held against each other.
struct Tracer<'a> {
    network: &'a Network,
    solution: &'a Solution,
    /// A tight schedule promises nothing beyond perfect clocks and the shortest processing.
    is_ideal: bool,
    clock_error: Nanos,
    race_gap: Nanos,
    gates: FxHashMap<(LinkId, u8), Gate>,
    visits: BTreeMap<LinkId, Vec<Visit<'a>>>,
    /// Of the copy at hand.
    latencies: Latencies,
}

impl<'a> Tracer<'a> {
    /// Follows one of a cycle's frames, by its number. Its latency counts from `send_offsets`.
    fn trace(
        &mut self,
        stream: &'a Stream,
        scheduled: &Scheduled,
        send_offsets: &[Nanos],
        frame: usize,
    ) -> Result<(), String> {
        let network = self.network;
        let start = stream.period * (frame / stream.frames) as i64;
        let sent = start + scheduled.offsets[frame % stream.frames];
        let holds = frame.checked_rem(scheduled.holds.len()).map(|row| &scheduled.holds[row]);
        // A missed limit says more than the wrong hold that has led to it.
        let mut wrong_hold = Ok(());
        let queue = scheduled.priority;
        // For each switch, the link into it, and the earliest and latest start on that.
        let mut entries: FxHashMap<NodeId, (LinkId, Nanos, Nanos)> = FxHashMap::default();
        for (hop, &id) in scheduled.links.iter().enumerate() {
            let link = network.link(id);
            let entry = entries.get(&link.from).copied();
            // It is queued earliest as the smallest frame with the shortest processing, and latest as the
            // largest with the longest. Every step is monotonic, so all other cases lie between.
            let queued = entry.map_or((sent, sent), |(incoming, earliest, latest)| {
                let switch = network.switch(link.from);
                let longest = if self.is_ideal { switch.min_processing } else { switch.max_processing };
                (
                    earliest + network.reception(incoming, id, stream.min_size) + switch.min_processing,
                    latest + network.reception(incoming, id, stream.size) + longest,
                )
            });
            let [shortest, longest] = [stream.min_size, stream.size].map(|size| link.rate.transmission(size));
            let window = longest + network.talker_margin(link, self.clock_error);
            let (earliest, latest) = (self.starts(id, queue, queued, (shortest, window)))
                .ok_or_else(|| format!("no window at {} is long enough for it", network.describe(id)))?;
            let hold = holds.and_then(|row| row[hop]);
            let checked =
                check_hold(hold, (queued.0 - sent, queued.1 - sent), (earliest - sent, latest - sent));
            wrong_hold =
                wrong_hold.and(checked.map_err(|fault| format!("at {}, {fault}", network.describe(id))));
            let visit = Visit {
                stream: &stream.name,
                queue,
                came_from: entry.map(|(incoming, ..)| network.link(incoming).from),
                queued,
                earliest_start: earliest,
                latest_end: latest + longest,
            };
            self.visits.entry(id).or_default().push(visit);
            if network.is_switch(link.to) {
                entries.insert(link.to, (id, earliest, latest));
                continue;
            }

            // Equation 10. A frame that has waited for its window was sent that much before its offset.
            let arrival = latest + longest + link.propagation + self.clock_error + stream.window_wait;
            if stream.max_jitter.is_some() {
                let soonest = earliest + shortest + link.propagation - self.clock_error;
                let (least, most) = self.latencies.entry(link.to).or_insert((Nanos::NEVER, Nanos::ZERO));
                *least = (*least).min(soonest - sent);
                *most = (*most).max(arrival - sent);
            }
            let since = start + send_offsets[if stream.is_message { 0 } else { frame % stream.frames }];
            for (key, limit) in
                [("deadline", start + stream.deadline_of(frame)), ("max_latency", since + stream.max_latency)]
            {
                if arrival > limit {
                    return Err(format!(
                        "it can miss its {key} at {} by {}",
                        network.name(link.to),
                        arrival - limit
                    ));
                }
            }
        }
        wrong_hold
    }

    /// The earliest and latest start of transmission (Equations 1, 11 and 12).
    fn starts(
        &mut self,
        link: LinkId,
        queue: u8,
        queued: (Nanos, Nanos),
        (shortest, longest): (Nanos, Nanos),
    ) -> Option<(Nanos, Nanos)> {
        let error = self.error_at(link);
        let Some(gcl) = self.solution.ports.get(&link) else { return Some(queued) };
        let gate = self.gates.entry((link, queue)).or_insert_with(|| Gate::new(gcl, queue));
        // By the gate's clock the frame can be `error` early, and catch an earlier window, or `error` late,
        // and miss one. A gate starts only a frame that ends before it closes (IEEE 802.1Q, 8.6.8.4).
        let earliest = queued.0.max(gate.opening(queued.0 - error, shortest)?);
        let latest = queued.1.max(gate.opening(queued.1 + error, longest)?);
        Some((earliest, latest))
    }

    /// A talker's frames and gates share one clock.
    fn error_at(&self, link: LinkId) -> Nanos {
        if self.network.is_switch(self.network.link(link).from) { self.clock_error } else { Nanos::ZERO }
    }

    fn check_port(&self, link: LinkId, visits: &[Visit]) -> Result<(), String> {
        let error = self.error_at(link);
        let clash = |pair: Option<[&str; 2]>, what: &str| {
            pair.map_or(Ok(()), |[a, b]| Err(format!("{a} and {b} can {what}")))
        };
        // The wire is shared by all queues: a frame must have ended before the next can start.
        let on_the_wire = self.too_close(visits, |v| v.earliest_start, |a, _| a.latest_end + error);
        clash(on_the_wire, "be sent at the same time")?;
        for queue in 1..=7 {
            // A queue is FIFO, and a gate lets out whatever is first. So a frame must have left before the
            // next one comes, or the loss of one would let another take its window.
            let visits: Vec<Visit> = visits.iter().filter(|visit| visit.queue == queue).copied().collect();
            clash(self.too_close(&visits, |v| v.queued.0, |a, _| a.latest_end + error), "meet in the queue")?; // Equation 9
            // Frames from one neighbour keep their order. Those from two need a gap for theirs to be certain.
            let gap = |a: &Visit, b: &Visit| {
                if a.came_from == b.came_from { Nanos::ZERO } else { self.race_gap }
            };
            clash(
                self.too_close(&visits, |v| v.queued.0, |a, b| a.queued.1 + gap(a, b) + error),
                "race into the queue",
            )?; // Equation 8
        }
        Ok(())
    }

    /// Two neighbours in the cycle of which the second begins before the first is clear.
    fn too_close<'v>(
        &self,
        visits: &[Visit<'v>],
        begins: impl Fn(&Visit) -> Nanos,
        is_clear: impl Fn(&Visit, &Visit) -> Nanos,
    ) -> Option<[&'v str; 2]> {
        let cycle = self.solution.cycle;
        // If any two intervals meet, so do two whose beginnings are neighbours. The first comes again a cycle
        // later, as the neighbour of the last.
        let mut phases: Vec<(Nanos, &Visit)> =
            visits.iter().map(|v| (Nanos(begins(v).0 % cycle.0), v)).collect();
        phases.sort_by_key(|&(phase, _)| phase);
        phases.extend(phases.first().map(|&(phase, visit)| (phase + cycle, visit)));
        phases.array_windows().find_map(|&[(phase, a), (next, b)]| {
            (phase + (is_clear(a, b) - begins(a)) > next).then_some([a.stream, b.stream])
        })
    }
}
