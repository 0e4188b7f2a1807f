//! The cycle is the least common multiple of the periods of all streams that may be scheduled. Periods that share few factors make it
//! explode, so they are refused before any work starts.

use std::collections::BTreeMap;

use super::Stream;
use crate::network::Nanos;

/// The most frames that all talkers together may send in one cycle.
pub const MOST_FRAMES: u128 = 1_000_000;

/// The cycle of streams that `check_cycle` accepts; zero if there are none.
pub fn cycle(streams: &[Stream]) -> Nanos {
    let scheduled = streams.iter().filter(|stream| stream.shaper.may_be_scheduled());
    scheduled.map(|stream| stream.period).reduce(|a, b| lcm(a, b).unwrap_or(a)).unwrap_or_default()
}

/// A stream without whose period the cycle would be shortest, unless none makes it shorter.
pub fn lengthener(streams: &[Stream]) -> Option<&Stream> {
    let mut by_period: BTreeMap<Nanos, &Stream> = BTreeMap::new();
    for stream in streams.iter().filter(|stream| stream.shaper.may_be_scheduled()) {
        by_period.entry(stream.period).or_insert(stream);
    }
    let shortened = by_period.values().filter_map(|&stream| {
        let others = by_period.keys().copied().filter(|&period| period != stream.period);
        Some((others.reduce(|a, b| lcm(a, b).unwrap_or(a))?, stream))
    });
    let (shortest, stream) = shortened.min_by_key(|&(cycle, _)| cycle)?;
    (shortest < cycle(streams)).then_some(stream)
}

/// Finds a stream whose period makes the cycle too long, and says which periods would do.
pub fn check_cycle(streams: &[Stream]) -> Result<(), (usize, String)> {
    let mut by_period: BTreeMap<Nanos, Vec<usize>> = BTreeMap::new();
    for (index, stream) in streams.iter().enumerate().filter(|(_, stream)| stream.shaper.may_be_scheduled()) {
        by_period.entry(stream.period).or_default().push(index);
    }
    // The most common periods are taken as meant, and among equals the roundest.
    let mut classes: Vec<(Nanos, Vec<usize>)> = by_period.into_iter().collect();
    classes.sort_by_key(|(period, members)| std::cmp::Reverse((members.len(), gcd(period.0, 1_000_000_000))));

    let mut load = Load::default();
    let mut misfits = Vec::new();
    for (period, members) in &classes {
        let frames = members.iter().map(|&index| streams[index].frames as u128).sum();
        if let Some(grown) = load.with(*period, frames) {
            load = grown;
            continue;
        }
        let advice = match load.near(*period, frames) {
            Some((near, grown)) => {
                load = grown;
                format!("{near} would work")
            }
            None => "no period near it works".to_owned(),
        };
        let others =
            if members.len() > 1 { format!(" and {} more", members.len() - 1) } else { String::new() };
        misfits.push((members[0], format!("{period} ({}{others}): {advice}", streams[members[0]].name)));
    }
    let Some(&(first, _)) = misfits.first() else { return Ok(()) };
    let lines: Vec<&str> = misfits.iter().take(10).map(|(_, line)| line.as_str()).collect();
    let more =
        if misfits.len() > 10 { format!("; and {} more periods", misfits.len() - 10) } else { String::new() };
    Err((
        first,
        format!("a cycle may last an hour and hold {MOST_FRAMES} frames. {}{more}", lines.join("; ")),
    ))
}

/// A cycle, and the frames sent in it.
#[derive(Clone, Copy, Default)]
struct Load {
    cycle: Nanos,
    frames: u128,
}

impl Load {
    /// With `frames` more frames in each `period`, if that keeps to the limits.
    fn with(self, period: Nanos, frames: u128) -> Option<Self> {
        let before = if self.frames == 0 { period } else { self.cycle };
        let cycle = lcm(before, period).filter(|&cycle| cycle <= Nanos::HOUR)?;
        let frames = self.frames * (cycle.0 / before.0) as u128 + frames * (cycle.0 / period.0) as u128;
        (frames <= MOST_FRAMES).then_some(Self { cycle, frames })
    }

    /// The period nearest to `period` that at most quadruples the cycle (or a longer period itself).
    fn near(self, period: Nanos, frames: u128) -> Option<(Nanos, Self)> {
        if self.frames == 0 {
            return None;
        }
        let laps = (period.0 / self.cycle.0).max(1);
        let candidates = (laps..=laps + 3).flat_map(|laps| {
            let cycle = self.cycle.0 * laps;
            let count = cycle / period.0;
            ((count - 50).max(1)..=count + 50).filter(move |n| cycle % n == 0).map(move |n| Nanos(cycle / n))
        });
        let working = candidates.filter_map(|near| Some((near, self.with(near, frames)?)));
        working.min_by_key(|(near, load)| ((near.0 - period.0).abs(), load.cycle))
    }
}

pub fn gcd(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

pub fn lcm(a: Nanos, b: Nanos) -> Option<Nanos> {
    (a.0 / gcd(a.0, b.0)).checked_mul(b.0).map(Nanos)
}
