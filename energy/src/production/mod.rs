//! "Day-Ahead Optimization of Production Schedules for Saving Electrical Energy Costs".
//!
//! Each day is planned together with a few that follow, and only its own part of that plan is kept.

mod device;
mod model;
mod plant;

use std::time::Duration;

use anyhow::{Result, bail};
use chrono::{NaiveDateTime, Timelike};

use crate::input::Series;
use crate::program::{Infeasible, Outcome};
use model::{Horizon, Model};
pub use plant::Plant;
use plant::amount;

/// The default schedule knows one price, and pays for work at night (Section 4.3).
const FLAT_PRICE: f64 = 30.0;
const NIGHT_WAGE: f64 = 10.0;
const DAY_SHIFT: std::ops::Range<u32> = 7..19;
/// Its price falls by this much an hour, so that of equal schedules it takes the latest.
const TIE_BREAK: f64 = 0.01;

/// A device's mode and rate in one slot, if it is on.
pub type Setting = Option<(usize, f64)>;

/// What a production schedule aims at.
#[derive(Clone, Copy)]
pub enum Goal {
    /// The least cost, with this many more days in view.
    Cheapest { look_ahead: usize },
    /// What a plant does that does not look at prices.
    Default,
}

/// What each device does in each slot, and the levels, power and costs that follow.
#[derive(Default)]
pub struct Schedule {
    /// By device and slot.
    pub settings: Vec<Vec<Setting>>,
    /// By storage and slot, at the slot's end.
    pub levels: Vec<Vec<f64>>,
    pub powers: Vec<f64>,
    /// Energy and starts.
    pub costs: Vec<f64>,
    pub starts: usize,
    /// The days on which the solver's time ran out before it had proved its result optimal.
    pub unproven_days: usize,
}

/// `prices` has one column. `on_day` is called after each day.
pub fn schedule(
    plant: &Plant,
    prices: &Series,
    goal: Goal,
    time_limit: Duration,
    on_day: impl Fn(),
) -> Result<Schedule> {
    let (settings, levels) = (vec![Vec::new(); plant.devices.len()], vec![Vec::new(); plant.storages.len()]);
    let (mut schedule, days) = (Schedule { settings, levels, ..Schedule::default() }, prices.days());
    for (index, day) in days.iter().enumerate() {
        let horizon = horizon(prices, &days[index..], goal);
        let Model { program, devices } = Model::new(plant, &horizon, &schedule);
        let dates = || match (horizon.times[0].date(), horizon.times[horizon.times.len() - 1].date()) {
            (first, last) if first == last => format!("on {first}"),
            (first, last) => format!("from {first} to {last}"),
        };
        let values = match program.solve(time_limit) {
            Outcome::Optimal(values) => values,
            Outcome::Feasible(values) => {
                schedule.unproven_days += 1;
                values
            }
            Outcome::Infeasible => Err(Infeasible(format!("{}, {}", dates(), program.conflict(time_limit))))?,
            Outcome::NotFound => {
                bail!("{}, the solver has found no schedule; try a longer --time-limit", dates())
            }
        };
        for slot in day.clone() {
            schedule.push(
                plant,
                prices,
                devices.iter().map(|device| device.setting(slot - day.start, &values)),
            );
        }
        on_day();
    }
    Ok(schedule)
}

/// Begins with the first of `days`.
fn horizon<'a>(prices: &'a Series, days: &[std::ops::Range<usize>], goal: Goal) -> Horizon<'a> {
    let look_ahead = if let Goal::Cheapest { look_ahead } = goal { look_ahead } else { 0 };
    let days = &days[..=look_ahead.min(days.len() - 1)];
    let (start, hours) = (days[0].start, prices.hours());
    let slots = start..days[days.len() - 1].end;
    let rates = slots.clone().map(|slot| match goal {
        Goal::Cheapest { .. } => (prices.columns[0][slot], 0.0),
        Goal::Default => {
            let wage = if DAY_SHIFT.contains(&prices.times[slot].hour()) { 0.0 } else { NIGHT_WAGE };
            (FLAT_PRICE - TIE_BREAK * hours * (slot - start) as f64, wage)
        }
    });
    let (rates, wages) = rates.unzip();
    let days = days.iter().map(|day| day.start - start..day.end - start).collect();
    Horizon { times: &prices.times[slots], hours, days, prices: rates, wages }
}

fn fixed_power(plant: &Plant, time: NaiveDateTime) -> f64 {
    plant
        .consumers
        .iter()
        .filter(|consumer| consumer.during.contains(time))
        .map(|consumer| consumer.power.0)
        .sum()
}

fn fixed_flow(plant: &Plant, storage: &str, time: NaiveDateTime) -> f64 {
    let active = plant.consumers.iter().filter(|consumer| consumer.during.contains(time));
    active.map(|consumer| amount(&consumer.makes, storage) - amount(&consumer.takes, storage)).sum()
}

impl Schedule {
    fn level(&self, plant: &Plant, index: usize) -> f64 {
        let storage = &plant.storages[index];
        self.levels[index].last().copied().unwrap_or(storage.start.unwrap_or(storage.min).0)
    }

    /// Adds the next slot.
    fn push(&mut self, plant: &Plant, prices: &Series, settings: impl Iterator<Item = Setting>) {
        let (slot, hours, mut running, mut cost) = (self.costs.len(), prices.hours(), Vec::new(), 0.0);
        for ((device, past), setting) in plant.devices.iter().zip(&mut self.settings).zip(settings) {
            if setting.is_some() && past.last().is_none_or(Option::is_none) {
                (self.starts, cost) = (self.starts + 1, cost + device.start_cost.0);
            }
            running.extend(setting.map(|(mode, rate)| (&device.modes[mode].value, rate)));
            past.push(setting);
        }
        for (index, storage) in plant.storages.iter().enumerate() {
            let name = &storage.name.value;
            let flow: f64 = running.iter().map(|(mode, rate)| rate * mode.flow(name)).sum();
            let level =
                self.level(plant, index) + hours * (flow + fixed_flow(plant, name, prices.times[slot]));
            // Rounding must not make the next day infeasible.
            self.levels[index].push(level.clamp(storage.min.0, storage.max.0));
        }
        let power = running.iter().map(|(mode, rate)| mode.power.0 + mode.energy.0 * rate).sum::<f64>()
            + fixed_power(plant, prices.times[slot]);
        self.powers.push(power);
        self.costs.push(cost + power * hours * prices.columns[0][slot]);
    }
}
