//! The program for one horizon: storages, global limits and the cost (Equations 8 to 14).

use std::ops::Range;

use chrono::NaiveDateTime;
use good_lp::{Expression, constraint};

use super::Schedule;
use super::device::Variables;
use super::plant::{Limit, Plant, Storage};
use crate::program::Program;

/// The slots that are planned together, with their prices.
pub struct Horizon<'a> {
    pub times: &'a [NaiveDateTime],
    /// A slot's length.
    pub hours: f64,
    pub days: Vec<Range<usize>>,
    pub prices: Vec<f64>,
    /// For each slot, what an hour of any device at its full rate costs besides energy.
    pub wages: Vec<f64>,
}

/// The program for a horizon, with the variables that a schedule is read from.
pub struct Model<'a> {
    pub program: Program,
    pub devices: Vec<Variables<'a>>,
}

impl<'a> Model<'a> {
    pub fn new(plant: &'a Plant, horizon: &Horizon, past: &Schedule) -> Self {
        let mut program = Program::default();
        let devices = plant.devices.iter().zip(&past.settings);
        let devices = devices.map(|(device, past)| {
            Variables::new(&mut program, device, plant.is_switched(device), horizon, past)
        });
        let mut model = Self { devices: devices.collect(), program };
        for (index, storage) in plant.storages.iter().enumerate() {
            model.storage(plant, storage, past.level(plant, index), horizon);
        }
        let powers: Vec<Expression> = (0..horizon.times.len())
            .map(|slot| {
                model.devices.iter().map(|device| device.power(slot)).sum::<Expression>()
                    + super::fixed_power(plant, horizon.times[slot])
            })
            .collect();
        plant.limits.iter().for_each(|limit| model.limit(plant, &limit.value, &powers, horizon));
        for (slot, power) in powers.into_iter().enumerate() {
            let loads =
                model.devices.iter().map(|device| device.rated(slot, |mode| 1.0 / mode.rates().1.max(1e-9)));
            model.program.cost += horizon.hours
                * (horizon.prices[slot] * power + horizon.wages[slot] * loads.sum::<Expression>());
        }
        model
    }

    fn storage(&mut self, plant: &Plant, storage: &Storage, start: f64, horizon: &Horizon) {
        let (name, mut level) = (&storage.name.value, Expression::from(start));
        let [min, max] = [("min", storage.min), ("max", storage.max)]
            .map(|(key, bound)| format!("{name}: its `{key}` of {}", bound.0));
        for (slot, &time) in horizon.times.iter().enumerate() {
            let flows = self.devices.iter().map(|device| device.rated(slot, |mode| mode.flow(name)));
            let (flow, next) = (
                flows.sum::<Expression>() + super::fixed_flow(plant, name, time),
                self.program.real(f64::NEG_INFINITY, f64::INFINITY),
            );
            self.program.require(constraint!(next == level + horizon.hours * flow));
            self.program.limit(&min, constraint!(next >= storage.min.0));
            self.program.limit(&max, constraint!(next <= storage.max.0));
            level = next.into();
        }
        if let Some(target) = storage.target {
            self.program
                .limit(&format!("{name}: its `target` of {}", target.0), constraint!(level >= target.0));
        }
    }

    fn limit(&mut self, plant: &Plant, limit: &Limit, powers: &[Expression], horizon: &Horizon) {
        let names: Vec<&str> = limit.devices.iter().map(|name| &*name.value).collect();
        for day in &horizon.days {
            let slots = day.clone().filter(|&slot| limit.during.contains(horizon.times[slot]));
            if let Some(most) = limit.energy_per_day {
                let energy = horizon.hours * slots.clone().map(|slot| &powers[slot]).sum::<Expression>();
                self.program.limit(&format!("at most {} MWh a day", most.0), constraint!(energy <= most.0));
            }
            for slot in slots {
                if let Some(most) = limit.power {
                    self.program.limit(
                        &format!("at most {} MW", most.0),
                        constraint!(powers[slot].clone() <= most.0),
                    );
                }
                if !names.is_empty() {
                    let rivals = plant
                        .devices
                        .iter()
                        .zip(&self.devices)
                        .filter(|(device, _)| names.contains(&&*device.name.value));
                    let (running, most) = (
                        rivals.map(|(_, device)| device.is_on(slot)).sum::<Expression>(),
                        limit.at_most.unwrap_or(1),
                    );
                    self.program.limit(
                        &format!("at most {most} of {} at once", names.join(", ")),
                        constraint!(running <= f64::from(most)),
                    );
                }
            }
        }
    }
}
