//! Streams, and the parts of the cycle in which they may pass (`streams.p4`, `gates.p4`).

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use treegate_device::tables::entry::{Action, Key, part_of_cycle};
use treegate_device::tables::field::{GateStates, Ports};
use treegate_device::tables::replication::{FIRST_STREAM_GROUP, Replica, instance};
use treegate_device::tables::{Compiler, Tables};
use treegate_model::network::{Chip, Generation, Nanos, NodeId, Port};
use treegate_optimizers::tas::Timer;

use super::{failover, policing, ports, steps};

/// The size of that table on Tofino 1.
const MOST_POLICED: usize = 512;
/// Servers that are built on PI keep the upper half of the ids for clone sessions.
const STREAM_GROUPS: u32 = (1 << 15) - FIRST_STREAM_GROUP;

/// Nanoseconds of the scaled cycle from a start to before an end, and the queues that are open then.
type Window = (Port, (u64, u64), GateStates);

pub fn entries(chip: &Chip, compiler: &Compiler, switch: NodeId) -> Tables {
    let mut tables = Tables::default();
    let mut gates = Vec::new();
    for (key, action) in compiler.schedule(switch).0 {
        match (key, action) {
            (Key::Stream { .. }, Action::StreamReplicate { ports, queue }) => {
                let group = group(chip, &ports, &mut tables);
                tables.0.insert(key, Action::StreamMulticast { group, queue });
            }
            (Key::Stream { .. } | Key::StreamAddress { .. } | Key::Match { .. }, action) => {
                _ = tables.0.insert(key, action)
            }
            (Key::Gate { port, phase_ns }, Action::SetGates { open }) => {
                gates.push((port, (phase_ns.first, phase_ns.last + 1), open))
            }
            (Key::Gate { port, phase_ns }, Action::GuardBand { .. }) => {
                gates.push((port, (phase_ns.first, phase_ns.last + 1), GateStates::ALL_CLOSED))
            }
            _ => {}
        }
    }
    let cycle = compiler.config.tas.time_scale.stretch(compiler.plan.tas.cycle).0 as u64;
    let pause = |port| {
        if chip.generation == Generation::Second { longest_pause(&gates, port, cycle) } else { Nanos::ZERO }
    };
    tables.0.extend(failover::hellos(compiler, switch, pause));
    let windows = match chip.generation {
        Generation::First if compiler.config.tas.has_gates => closed_to_talkers(compiler, switch),
        Generation::First => Vec::new(),
        Generation::Second => gates,
    };
    let policers = policing::entries(compiler, switch);
    if !windows.is_empty() || !policers.is_empty() {
        for (port, span, open) in windows {
            for phase in steps::ranges(span, cycle) {
                tables.0.insert(Key::Window { port, phase }, Action::SetGates { open });
            }
        }
        tables.0.extend(policers.0.into_iter().chain(time_bytes(cycle)));
        tables.0.extend(
            (!chip.is_synchronized)
                .then_some((Key::CLOCK, Action::SetOffset { part: 0, offset_ns: 0, cycle_ns: cycle })),
        );
    }
    tables
}

/// That of the queue of other traffic. `windows` are in the order of their times.
fn longest_pause(windows: &[Window], port: Port, cycle: u64) -> Nanos {
    let closed = windows.iter().filter(|&&(owner, _, open)| owner == port && !open.is_open(0));
    // Twice, for a pause across the start of the cycle.
    let spans = [0, cycle]
        .into_iter()
        .flat_map(|lap| closed.clone().map(move |&(_, (start, end), _)| (lap + start, lap + end)));
    let (mut longest, mut run) = (0, 0..0);
    for (start, end) in spans {
        run = if start == run.end { run.start..end } else { start..end };
        longest = longest.max(run.end - run.start);
    }
    Nanos(longest as i64)
}

/// A port's gates, all closed until `opening`, and the clock.
pub fn trial(port: Port, opening: u64, cycle: u64) -> Tables {
    let mut tables = Tables(time_bytes(cycle).collect());
    for phase in steps::ranges((0, opening), cycle) {
        tables.0.insert(Key::Window { port, phase }, Action::SetGates { open: GateStates::ALL_CLOSED });
    }
    tables.0.insert(Key::CLOCK, Action::SetOffset { part: 0, offset_ns: 0, cycle_ns: cycle });
    tables
}

/// The id comes from the ports, so that it stays when other streams come and go.
fn group(chip: &Chip, ports: &Ports, tables: &mut Tables) -> u32 {
    let replicas = ports.iter().map(|port| Replica { port, instance: instance::STREAM });
    let action = ports::replicate(chip, replicas);
    let start = FxBuildHasher.hash_one(ports.to_string()) as u32;
    let ids =
        (0..STREAM_GROUPS).map(|step| FIRST_STREAM_GROUP + (start % STREAM_GROUPS + step) % STREAM_GROUPS);
    let mut ids = ids
        .filter(|&id| *tables.0.entry(Key::Replication { id }).or_insert_with(|| action.clone()) == action);
    ids.next().unwrap_or(FIRST_STREAM_GROUP)
}

/// The part of a cycle that each value of each byte of the time stands for.
fn time_bytes(cycle: u64) -> impl Iterator<Item = (Key, Action)> {
    (0..).zip(Key::TIME_BYTES).flat_map(move |(place, key)| {
        let part = move |value: u8| part_of_cycle(i64::from(value) << (8 * place), cycle);
        (1..=u8::MAX).map(move |value| (key(value), Action::Advance { part: part(value) }))
    })
}

/// The times at which no frame of a scheduled stream is due from a talker. Further on, frames have shared
/// ports with other traffic, and may be late through no fault of their own.
fn closed_to_talkers(compiler: &Compiler, switch: NodeId) -> Vec<Window> {
    let network = &compiler.config.network;
    let problem = &compiler.config.tas;
    let solution = &compiler.plan.tas;
    let timer = Timer::new(network, problem);
    let mut due: BTreeMap<Port, Vec<(Nanos, Nanos)>> = BTreeMap::new();
    for (stream, _, copy) in solution.copies(problem) {
        let is_here = |link| network.link(link).from == stream.talker && network.link(link).to == switch;
        let Some(&link) = copy.links.iter().find(|&&link| is_here(link)) else { continue };
        if solution.queues_at(link).next().is_some() {
            continue; // shaped streams come at any time
        }
        let timing = timer.timing(stream, copy);
        let delay = network.link(link).propagation;
        for transit in timing.frames.iter().flatten().filter(|transit| transit.link == link) {
            let laps = solution.cycle.laps(timing.repeat).map(|lap| lap + delay);
            let spans = laps.map(|lap| {
                (lap + transit.start - problem.clock_error, lap + transit.end + problem.clock_error)
            });
            due.entry(network.far_end(link).1).or_default().extend(spans);
        }
    }
    let most = MOST_POLICED / due.len().max(1);
    let scaled = |time: Nanos| problem.time_scale.stretch(time).0 as u64;
    let closed = |(port, spans)| {
        let gaps = widest_gaps(spans, solution.cycle, most).into_iter();
        gaps.map(move |(start, end)| (port, (scaled(start), scaled(end)), GateStates(0)))
    };
    due.into_iter().flat_map(closed).collect()
}

/// Of the parts of the cycle that no span covers, the `most` widest. Spans may reach past either end.
fn widest_gaps(spans: Vec<(Nanos, Nanos)>, cycle: Nanos, most: usize) -> Vec<(Nanos, Nanos)> {
    let within = |(start, end): (Nanos, Nanos)| {
        let phase = Nanos(start.0.rem_euclid(cycle.0));
        [(phase, phase + end - start), (phase - cycle, phase + end - start - cycle)]
    };
    let mut spans: Vec<_> = spans.into_iter().flat_map(within).chain([(cycle, cycle)]).collect();
    spans.sort_unstable();
    let mut gaps = Vec::new();
    let mut covered = Nanos::ZERO;
    for (start, end) in spans {
        gaps.extend((start > covered).then_some((covered, start)));
        covered = covered.max(end);
    }
    gaps.sort_by_key(|&(start, end)| Reverse(end - start));
    gaps.truncate(most);
    gaps
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_parts_of_a_times_bytes_add_up_to_its_phase() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for cycle in [1, 1000, 1_500_000, 999_999_937, 3_600_000_000_000] {
            let parts: BTreeMap<Key, Action> = time_bytes(cycle).collect();
            for time in (0..200).map(|_| rng.random_range(0..1u64 << 48)) {
                let keys = Key::TIME_BYTES.iter().zip(time.to_le_bytes()).map(|(key, value)| key(value));
                let sum = keys.fold(0u32, |sum, key| match parts.get(&key) {
                    Some(&Action::Advance { part }) => sum.wrapping_add(part),
                    _ => sum,
                });
                let exact = ((u128::from(time % cycle) << 32) / u128::from(cycle)) as u32;
                assert!((sum.wrapping_sub(exact) as i32).abs() <= 5, "{time} in a cycle of {cycle}");
            }
        }
    }

    #[test]
    fn where_there_are_too_many_gaps_the_narrowest_go_unpoliced() {
        let nanos = |pairs: &[(i64, i64)]| Vec::from_iter(pairs.iter().map(|&(a, b)| (Nanos(a), Nanos(b))));
        let gaps = |most| widest_gaps(nanos(&[(-5, 10), (12, 20), (150, 160)]), Nanos(100), most);
        assert_eq!(gaps(9), nanos(&[(60, 95), (20, 50), (10, 12)]));
        assert_eq!(gaps(2), nanos(&[(60, 95), (20, 50)]));
    }
}
