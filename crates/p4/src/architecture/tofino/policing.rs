//! Streams' arrival windows (`policing.p4`). The chip knows only the phase of the cycle, so each
//! window stands once for each period in that.

use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::field::Phase;
use treegate_device::tables::policing::{Policer, arrival_windows, policers};
use treegate_device::tables::{Compiler, Tables};
use treegate_model::network::{Nanos, NodeId};
use treegate_plan::bridge_state::Arrivals;

use super::steps;
use super::steps::STEPS;

/// A shaped stream is not policed, and nor is one for whose windows the table has no room left.
pub fn entries(compiler: &Compiler, switch: NodeId) -> Tables {
    let sizes = compiler.config.network.switch(switch).capabilities().tables;
    let mut tables = Tables::default();
    let mut room = sizes.arrivals;
    for policer in policers(&compiler.states.streams(switch), sizes.policers) {
        let Some(phases) = phases(compiler, &policer, room) else { continue };
        room -= phases.len();
        tables.0.insert(
            policer.key,
            Action::PoliceTimes { policer: policer.index, enforce: policer.filter.drops },
        );
        for phase in phases {
            tables.0.insert(Key::Arrival { policer: policer.index, phase }, Action::Due {});
        }
    }
    tables
}

/// The steps of the cycle in which a frame is due, unless they take more than `room` ranges.
/// The chip may stamp a frame at any time from its first bit to its last.
fn phases(compiler: &Compiler, policer: &Policer, room: usize) -> Option<Vec<Phase>> {
    let Arrivals::At { offsets, clock_error: early } = policer.filter.arrivals else { return None };
    let cycle = compiler.plan.tas.cycle;
    let period = policer.filter.period;
    let periods = (cycle.0 / period.0) as usize;
    if periods > room {
        return None;
    }
    let late = early + compiler.config.network.link(policer.link).crossing(policer.filter.max_size);
    let windows = arrival_windows(offsets, period, (early, late), room / periods);

    // Rounded outwards, so that no frame that is due falls outside.
    let step = |time: Nanos| (i128::from(time.0) * i128::from(STEPS)).div_euclid(cycle.0.into()) as i64;
    let mut spans = Vec::new();
    for lap in cycle.laps(period) {
        for window in &windows {
            let start = step(lap + window.start);
            let end = step(lap + window.end) + 1;
            for shift in [-(STEPS as i64), 0, STEPS as i64] {
                spans.push([start, end].map(|at| (at + shift).clamp(0, STEPS as i64) as u64));
            }
        }
    }
    spans.retain(|[start, end]| start < end);
    spans.sort_unstable();
    spans.dedup_by(|[start, end], [_, earlier_end]| {
        let touches = *start <= *earlier_end;
        if touches {
            *earlier_end = (*earlier_end).max(*end);
        }
        touches
    });
    let phases: Vec<Phase> = spans.into_iter().flat_map(|[start, end]| steps::between(start, end)).collect();
    (phases.len() <= room).then_some(phases)
}
