//! Minimizes the paper's objective (Equation 19) by dynamic programming.
//!
//! All that the future needs to know of the past is two levels and the pump's phase. So the least
//! cost from each slot on is worked out backwards, on a grid of levels. Any real state then finds
//! its best action by looking one slot ahead, which is as good as planning anew in every slot.

use super::physics::{Action, Conditions, HEATING, HOT_WATER, Phase, Physics};

/// Grid points for each store, from empty to full.
const POINTS: [usize; 2] = [50, 20];
/// What a kWh past a limit costs. That outweighs all else, and leaves a least bad action where none is good.
const PENALTY: f64 = 1000.0;
/// Where starts are dear, it is worth this many of them instead.
const STARTS_A_PENALTY: f64 = 200.0;

/// The house's physics and the objective, from which a [`Policy`] is computed.
pub struct Planner<'a> {
    pub physics: &'a Physics,
    pub start_cost: f64,
    /// The levels to stay above.
    pub floors: [f64; 2],
}

/// Gives the best action for any state in any slot of a horizon.
pub struct Policy<'a> {
    planner: &'a Planner<'a>,
    horizon: &'a [Conditions],
    /// For each slot, the least cost after it: by phase, heating level and hot water level.
    futures: Vec<Vec<f64>>,
}

/// An action, its cost without a start, and where on the grid it leads.
struct Choice {
    action: Action,
    cost: f64,
    cell: usize,
    shares: [f64; 2],
}

impl<'a> Planner<'a> {
    pub fn plan(&'a self, horizon: &'a [Conditions]) -> Policy<'a> {
        let phases = [false, true].map(|is_on| {
            (0..self.physics.shortest[usize::from(is_on)]).map(move |locked| Phase { is_on, locked })
        });
        let (phases, cells) = (Vec::from_iter(phases.into_iter().flatten()), POINTS[0] * POINTS[1]);
        let (mut futures, mut choices) = (vec![vec![0.0; phases.len() * cells]], Vec::new());
        for conditions in horizon.iter().skip(1).rev() {
            let mut costs = vec![0.0; phases.len() * cells];
            for cell in 0..cells {
                let points = [cell / POINTS[1], cell % POINTS[1]];
                let levels = [HEATING, HOT_WATER]
                    .map(|s| self.physics.capacities[s] * points[s] as f64 / (POINTS[s] - 1) as f64);
                self.list_choices(levels, conditions, &mut choices);
                for (layer, &phase) in phases.iter().enumerate() {
                    costs[layer * cells + cell] = self.best(&choices, phase, &futures[futures.len() - 1]).0;
                }
            }
            futures.push(costs);
        }
        futures.reverse();
        Policy { planner: self, horizon, futures }
    }

    /// The cost is linear in the modulation between these: the least, the most, all that PV gives,
    /// and what leaves the store full or at its floor.
    fn list_choices(&self, levels: [f64; 2], conditions: &Conditions, choices: &mut Vec<Choice>) {
        let (physics, drained) = (self.physics, self.physics.drained(levels, conditions));
        choices.clear();
        for has_heater in [false, true] {
            let heated = if has_heater { physics.heater } else { 0.0 };
            if has_heater
                && (heated == 0.0
                    || drained[HOT_WATER] + heated > physics.capacities[HOT_WATER]
                        && drained[HOT_WATER] >= self.floors[HOT_WATER])
            {
                continue;
            }
            choices.push(self.choice(levels, conditions, Action { feed: None, modulation: 0.0, has_heater }));
            for store in [HEATING, HOT_WATER] {
                let reaching = |level: f64| {
                    (level - drained[store] - if store == HOT_WATER { heated } else { 0.0 })
                        / conditions.thermal[store]
                };
                let (least, most) = (physics.min_modulation, reaching(physics.capacities[store]).min(1.0));
                let between = [
                    (conditions.surplus - heated) / conditions.electrical[store],
                    reaching(self.floors[store]),
                ];
                let others = between.into_iter().filter(|&modulation| modulation < most).chain([most]);
                for modulation in others.filter(|&modulation| modulation > least).chain([least]) {
                    choices.push(self.choice(
                        levels,
                        conditions,
                        Action { feed: Some(store), modulation, has_heater },
                    ));
                }
            }
        }
    }

    fn choice(&self, levels: [f64; 2], conditions: &Conditions, action: Action) -> Choice {
        let effect = self.physics.effect(levels, conditions, action);
        let short: f64 = (0..2).map(|s| effect.unmet[s] + (self.floors[s] - effect.levels[s]).max(0.0)).sum();
        let places = [HEATING, HOT_WATER]
            .map(|s| effect.levels[s] / self.physics.capacities[s] * (POINTS[s] - 1) as f64);
        let points = [HEATING, HOT_WATER].map(|s| (places[s] as usize).min(POINTS[s] - 2));
        Choice {
            action,
            cost: effect.grid + PENALTY.max(STARTS_A_PENALTY * self.start_cost) * (short + effect.cut),
            cell: points[0] * POINTS[1] + points[1],
            shares: [HEATING, HOT_WATER].map(|s| places[s] - points[s] as f64),
        }
    }

    fn best(&self, choices: &[Choice], phase: Phase, future: &[f64]) -> (f64, Action) {
        let mut best = (f64::INFINITY, Action::default());
        for &Choice { action, cost, cell, shares } in choices {
            let Some(next) = self.physics.next_phase(phase, action.feed.is_some()) else { continue };
            let layer = next.locked + if next.is_on { self.physics.shortest[0] } else { 0 };
            let corner = layer * POINTS[0] * POINTS[1] + cell;
            let [low, high] =
                [corner, corner + POINTS[1]].map(|at| future[at] + shares[1] * (future[at + 1] - future[at]));
            let total = cost
                + low
                + shares[0] * (high - low)
                + if next.is_on && !phase.is_on { self.start_cost } else { 0.0 };
            if total < best.0 {
                best = (total, action);
            }
        }
        best
    }
}

impl Policy<'_> {
    pub fn action(&self, slot: usize, levels: [f64; 2], phase: Phase) -> Action {
        let mut choices = Vec::new();
        self.planner.list_choices(levels, &self.horizon[slot], &mut choices);
        self.planner.best(&choices, phase, &self.futures[slot]).1
    }
}
