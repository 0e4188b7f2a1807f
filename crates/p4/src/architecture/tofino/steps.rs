//! Times of the cycle as the chip's range tables have them.

use treegate_device::tables::field::Phase;

/// They divide the cycle into this many steps.
pub const STEPS: u64 = 1 << 20;

/// From `start` to before `end`, each at its nearest step.
pub fn ranges((start, end): (u64, u64), cycle: u64) -> impl Iterator<Item = Phase> {
    let step = |time: u64| {
        ((u128::from(time) * u128::from(STEPS) + u128::from(cycle / 2)) / u128::from(cycle)) as u64
    };
    between(step(start), step(end))
}

/// From one step to before another. P4Runtime has no range of all values, so that comes in halves.
pub fn between(start: u64, end: u64) -> impl Iterator<Item = Phase> {
    let middle = if end - start == STEPS { STEPS / 2 } else { end };
    let parts = [(start, middle), (middle, end)].into_iter();
    parts.filter(|(start, end)| start < end).map(|(first, end)| Phase { first, last: end - 1 })
}
