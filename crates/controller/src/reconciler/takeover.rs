//! Changes the schedule on all switches at one cycle boundary.
//!
//! The new lists are loaded into `next_gates`, and `next_clock` gives every switch the same time
//! from which they count. After that time `gates` is rewritten, and the two tables are emptied again.

use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Nanos, NodeId};
use treegate_optimizers::tas;

use super::Reconciler;
use crate::context::Context;
use crate::event_kind::EventKind;

/// Time enough to tell every switch.
const LEAD: Nanos = Nanos::millis(50);
/// By this long after the boundary, every switch has passed it.
const CLOCK_ERROR: Nanos = Nanos::millis(5);
/// A boundary of both cycles is waited for, unless they come more rarely than this.
const LONGEST_WAIT: Nanos = Nanos::seconds(2);

/// Each switch's streams, gates and clock.
type Schedule = Vec<Tables>;

/// How far a change of schedule has come.
#[derive(Default)]
enum Step {
    #[default]
    Idle,
    Loading(Schedule, u64),
    /// With the wall time at which it takes over.
    Armed(Schedule, u64, Nanos),
    Rewriting(u64),
}

/// The change that is under way, and the schedule that waits behind it.
#[derive(Default)]
pub struct Takeover {
    step: Step,
    /// The newest schedule, while it waits for an earlier one to be done.
    pub next: Option<Schedule>,
}

impl Takeover {
    pub fn is_idle(&self) -> bool {
        matches!(self.step, Step::Idle) && self.next.is_none()
    }

    pub fn advance(&mut self, reconciler: &mut Reconciler, context: &mut Context) {
        let wall = context.time.wall;
        self.step = match std::mem::take(&mut self.step) {
            Step::Idle => match self.next.take() {
                None => Step::Idle,
                Some(new) if changing(reconciler, &new).is_empty() => rewrite(reconciler, &new),
                Some(new) => {
                    let gates = |switch: NodeId| as_next_gates(&new[switch.index()]);
                    let loading = reconciler.replacing(changing(reconciler, &new), Key::NEXT_SCHEDULE, gates);
                    Step::Loading(new, reconciler.roll_out(loading, &[]))
                }
            },
            Step::Loading(new, rollout) if reconciler.is_done(rollout) => {
                let old = cycle(reconciler.switches.iter().map(|switch| &switch.wanted));
                let (cycle, at) = boundary(old, cycle(new.iter()), wall + LEAD);
                let clock =
                    Action::SetNextClock { offset_ns: 0, cycle_ns: cycle.0 as u64, from_ns: at.0 as u64 };
                let keys = Key::NEXT_CLOCK..=Key::NEXT_CLOCK;
                let arming = reconciler.replacing(changing(reconciler, &new), keys, |_| {
                    Tables([(Key::NEXT_CLOCK, clock.clone())].into())
                });
                context.inform(
                    EventKind::Takeover,
                    format!("new gate lists take over in {} ms", (at - wall).0 / Nanos::millis(1).0),
                );
                Step::Armed(new, reconciler.roll_out(arming, &[]), at)
            }
            Step::Armed(new, rollout, at) if reconciler.is_done(rollout) && wall > at + CLOCK_ERROR => {
                rewrite(reconciler, &new)
            }
            Step::Rewriting(rollout) if reconciler.is_done(rollout) => Step::Idle,
            waiting => waiting,
        };
    }
}

fn rewrite(reconciler: &mut Reconciler, new: &Schedule) -> Step {
    let changes = reconciler
        .replacing((0..new.len()).map(NodeId::new), Key::SCHEDULE, |switch| new[switch.index()].clone());
    Step::Rewriting(reconciler.roll_out(changes, &[]))
}

/// The switches whose gates or cycle differ. Only those whose clock has a cycle can hold two schedules.
fn changing(reconciler: &Reconciler, new: &Schedule) -> Vec<NodeId> {
    let pairs = reconciler.switches.iter().zip(new).enumerate();
    let differing =
        pairs.filter(|(_, (switch, new))| switch.wanted.0.range(Key::GATING).ne(new.0.range(Key::GATING)));
    let able = differing.filter(|(_, (switch, new))| cycle([&switch.wanted, new].into_iter()).is_some());
    able.map(|(index, _)| NodeId::new(index)).collect()
}

fn as_next_gates(schedule: &Tables) -> Tables {
    let gates = schedule.0.iter().filter_map(|(key, action)| match *key {
        Key::Gate { port, phase_ns } => Some((Key::NextGate { port, phase_ns }, action.clone())),
        _ => None,
    });
    Tables(gates.collect())
}

fn cycle<'a>(mut switches: impl Iterator<Item = &'a Tables>) -> Option<Nanos> {
    switches.find_map(|tables| match tables.0.get(&Key::CLOCK)? {
        &Action::SetClock { cycle_ns, .. } => Some(Nanos(cycle_ns as i64)),
        _ => None,
    })
}

/// The cycle from then on, and the first fitting time after `earliest`.
fn boundary(old: Option<Nanos>, new: Option<Nanos>, earliest: Nanos) -> (Nanos, Nanos) {
    let cycle = new.or(old).unwrap_or(LEAD);
    let both = old.and_then(|old| tas::lcm(old, cycle).filter(|&both| both <= LONGEST_WAIT.max(old)));
    let step = both.unwrap_or(cycle);
    (cycle, step * (earliest.0 / step.0 + 1))
}
