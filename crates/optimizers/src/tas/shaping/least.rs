//! `tas.idle_slopes: least`. Lowers the slopes as far as every stream keeps its limits.
//!
//! A lower slope lengthens its own queue's delay, but can shorten those of lower queues and later ports. So nothing is
//! taken for granted: each try is a whole analysis, and only one that holds is kept.

use treegate_model::network::Rate;

use super::analysis::{Analysis, ClassId, speed};
use super::slopes::{in_steps, need, outcomes};

/// A search ends within this ratio of a slope that fails.
const PRECISION: f64 = 1.01;
/// In visits of a flow to a port, over all analyses. That many take a few seconds.
const MOST_WORK: usize = 5_000_000;

/// A queue whose slope may fall, and the least that carries its streams in the long run.
#[derive(Clone, Copy)]
struct Queue {
    class: ClassId,
    floor: f64,
}

/// All flows of the analysis must keep their limits, and still do afterwards.
pub fn lower_slopes(analysis: &mut Analysis) {
    let mut queues = Vec::new();
    for port in &analysis.ports {
        let classes =
            analysis.classes.iter_enumerated().take(port.classes.end.into()).skip(port.classes.start.into());
        let free = classes.filter(|(_, class)| class.is_credit_based && class.pinned_slope.is_none());
        queues.extend(
            free.map(|(class, queue)| Queue { class, floor: need(queue.load.rate, port.openings.share) }),
        );
    }
    // First all together, so that each queue of a path gets a part of the time that its streams can spare.
    let mut analyses = lower(analysis, &queues);
    for queue in queues.chunks(1) {
        if analyses * analysis.visits.len() < MOST_WORK {
            analyses += lower(analysis, queue);
        }
    }
    analysis.run();
}

/// Divides these slopes by the greatest common factor that holds, but none below its floor. Returns the number of tries.
fn lower(analysis: &mut Analysis, queues: &[Queue]) -> usize {
    let slopes: Vec<Rate> = queues.iter().map(|queue| analysis.classes[queue.class].idle_slope).collect();
    let divide = |analysis: &mut Analysis, factor: f64| {
        for (queue, &slope) in queues.iter().zip(&slopes) {
            let lowered = in_steps((speed(slope) / factor).max(queue.floor));
            analysis.classes[queue.class].idle_slope = if factor == 1.0 { slope } else { lowered.min(slope) };
        }
    };
    let to_floor = queues.iter().zip(&slopes).map(|(queue, &slope)| speed(slope) / queue.floor);
    let (mut holding, mut failing) = (1.0, to_floor.fold(1.0, f64::max));
    // The floor itself often holds, so it is the first try.
    let mut factor = failing;
    let mut tries = 0;
    while failing > holding * PRECISION {
        divide(analysis, factor);
        if outcomes(analysis).iter().all(|outcome| outcome.tightness <= 1.0) {
            holding = factor;
        } else {
            failing = factor;
        }
        factor = (holding * failing).sqrt();
        tries += 1;
    }
    divide(analysis, holding);
    tries
}
