//! Spreads what is done for every switch over its interval. All at once, it would stall the joins.

use treegate_model::network::{Nanos, NodeId};

/// The first time after `now` at which it is this switch's turn.
pub fn next_turn(switch: NodeId, interval: Nanos, now: Nanos) -> Nanos {
    // Multiples of the golden ratio spread evenly, however many there are.
    let share = (switch.index() as f64 * std::f64::consts::GOLDEN_RATIO).fract();
    let phase = (share * interval.0 as f64) as i64;
    now + Nanos(interval.0 - (now.0 - phase).rem_euclid(interval.0))
}
