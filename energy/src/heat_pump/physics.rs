//! What one quarter of an hour does to the stores and the grid (Equations 1 to 18). All is in kWh.

use super::House;

pub const SLOT_MINUTES: i64 = 15;
const HOURS: f64 = SLOT_MINUTES as f64 / 60.0;
pub const HEATING: usize = 0;
pub const HOT_WATER: usize = 1;

/// One slot of the series. Pairs are by store.
#[derive(Clone, Copy)]
pub struct Conditions {
    /// PV less the household's own use.
    pub surplus: f64,
    pub demand: [f64; 2],
    /// Of the pump at full power.
    pub electrical: [f64; 2],
    pub thermal: [f64; 2],
}

impl Conditions {
    /// From values in the order of the house's columns.
    pub fn new(house: &House, [outside, pv, household, heating, hot_water]: [f64; 5]) -> Self {
        let powers = house.stores().map(|store| store.power(outside));
        let (electrical, thermal) =
            (powers.map(|power| power.0 * HOURS), powers.map(|power| power.1 * HOURS));
        Self { surplus: pv - household, demand: [heating, hot_water], electrical, thermal }
    }
}

/// How the pump and the immersion heater are set for one slot.
#[derive(Clone, Copy, Default)]
pub struct Action {
    /// The store that the pump feeds, if it runs.
    pub feed: Option<usize>,
    pub modulation: f64,
    pub has_heater: bool,
}

/// Whether the pump runs, and for how many more slots that may not change.
#[derive(Clone, Copy, Default)]
pub struct Phase {
    pub is_on: bool,
    pub locked: usize,
}

/// The stores' levels after a slot, and the energy that has flowed in it.
#[derive(Clone, Copy)]
pub struct Effect {
    pub levels: [f64; 2],
    pub grid: f64,
    /// What the pump and the heater have put into the stores.
    pub pumped: f64,
    pub heated: f64,
    /// The demand that met an empty store.
    pub unmet: [f64; 2],
    /// What was not made because a thermostat found its store full.
    pub cut: f64,
}

/// A house in the units of a slot.
pub struct Physics {
    pub capacities: [f64; 2],
    /// When empty, and what each kWh in store adds to that.
    losses: [(f64, f64); 2],
    pub heater: f64,
    pub min_modulation: f64,
    /// The least slots of a rest and of a run.
    pub shortest: [usize; 2],
}

impl Physics {
    pub fn new(house: &House) -> Self {
        let pump = &house.pump;
        Self {
            capacities: house.stores().map(|store| store.capacity()),
            losses: house
                .stores()
                .map(|s| (s.loss_empty.0 * HOURS, (s.loss_full.0 - s.loss_empty.0) * HOURS / s.capacity())),
            heater: house.immersion_heater.0 * HOURS,
            min_modulation: pump.min_modulation.value.0,
            shortest: pump
                .least_minutes()
                .map(|minutes| (minutes / SLOT_MINUTES as f64).ceil().max(1.0) as usize),
        }
    }

    /// `None` if a minimum time forbids it.
    pub fn next_phase(&self, phase: Phase, is_on: bool) -> Option<Phase> {
        match is_on == phase.is_on {
            true => Some(Phase { is_on, locked: phase.locked.saturating_sub(1) }),
            false => {
                (phase.locked == 0).then(|| Phase { is_on, locked: self.shortest[usize::from(is_on)] - 1 })
            }
        }
    }

    /// The levels after a slot in which nothing is made. They may be below 0.
    pub fn drained(&self, levels: [f64; 2], conditions: &Conditions) -> [f64; 2] {
        [HEATING, HOT_WATER]
            .map(|s| levels[s] - self.losses[s].0 - self.losses[s].1 * levels[s] - conditions.demand[s])
    }

    pub fn effect(&self, mut levels: [f64; 2], conditions: &Conditions, action: Action) -> Effect {
        levels = self.drained(levels, conditions);
        let mut cut = 0.0;
        let mut charge = |store: usize, offer: f64| {
            let taken = offer.min((self.capacities[store] - levels[store]).max(0.0));
            (levels[store], cut) = (levels[store] + taken, cut + offer - taken);
            taken
        };
        let pumped =
            action.feed.map_or(0.0, |store| charge(store, action.modulation * conditions.thermal[store]));
        let heated = if action.has_heater { charge(HOT_WATER, self.heater) } else { 0.0 };
        let drawn = action
            .feed
            .map_or(0.0, |store| pumped * conditions.electrical[store] / conditions.thermal[store]);
        Effect {
            grid: (drawn + heated - conditions.surplus).max(0.0),
            unmet: levels.map(|level| (-level).max(0.0)),
            levels: [HEATING, HOT_WATER].map(|store| levels[store].clamp(0.0, self.capacities[store])),
            pumped,
            heated,
            cut,
        }
    }
}
