//! One device's part of the program (Equations 1 to 7 and 15 to 22).
//!
//! A run is a stretch of slots in which the device is on, so starts and ends need no binaries.

use good_lp::{Expression, Solution, Variable, constraint};

use super::Setting;
use super::model::Horizon;
use super::plant::{Bounds, Device, Mode, amount};
use crate::program::{Program, Values};

/// Less is a solver's rounding.
const LEAST_RATE: f64 = 1e-7;

/// The solver's variables for one device.
pub struct Variables<'a> {
    device: &'a Device,
    /// By slot and mode: the rate, and for a switched device whether it is on.
    slots: Vec<Vec<(Variable, Option<Variable>)>>,
}

impl<'a> Variables<'a> {
    /// `past` is what the device has done so far.
    pub fn new(
        program: &mut Program,
        device: &'a Device,
        is_switched: bool,
        horizon: &Horizon,
        past: &[Setting],
    ) -> Self {
        let mut variables = |mode: &Mode| {
            let (least, most) = mode.rates();
            let (rate, on) = (program.real(0.0, most), is_switched.then(|| program.binary()));
            if let Some(on) = on {
                program.require(constraint!(rate >= least * on));
                program.require(constraint!(rate <= most * on));
            }
            (rate, on)
        };
        let slots =
            horizon.times.iter().map(|_| device.modes.iter().map(|mode| variables(&mode.value)).collect());
        let this = Self { device, slots: slots.collect() };
        this.limit_times(program, horizon, is_switched);
        for (storage, &bounds) in &device.per_day {
            this.limit_days(program, horizon, storage, bounds);
        }
        if is_switched {
            this.limit_starts(program, horizon, past);
            device
                .per_run
                .iter()
                .for_each(|(storage, &bounds)| this.limit_runs(program, horizon, storage, bounds, past));
        }
        this
    }

    /// The sum over its modes of a factor and the rate.
    pub fn rated(&self, slot: usize, factor: impl Fn(&Mode) -> f64) -> Expression {
        self.device
            .modes
            .iter()
            .zip(&self.slots[slot])
            .map(|(mode, &(rate, _))| factor(&mode.value) * rate)
            .sum()
    }

    pub fn is_on(&self, slot: usize) -> Expression {
        self.slots[slot].iter().filter_map(|&(_, on)| on).sum()
    }

    pub fn power(&self, slot: usize) -> Expression {
        let idling = self
            .device
            .modes
            .iter()
            .zip(&self.slots[slot])
            .filter_map(|(mode, &(_, on))| Some(mode.value.power.0 * on?));
        idling.sum::<Expression>() + self.rated(slot, |mode| mode.energy.0)
    }

    pub fn setting(&self, slot: usize, values: &Values) -> Setting {
        let is_on = |&(rate, on): &(Variable, Option<Variable>)| {
            on.map_or(values.value(rate) > LEAST_RATE, |on| values.value(on) > 0.5)
        };
        let mode = self.slots[slot].iter().position(is_on)?;
        let (least, most) = self.device.modes[mode].value.rates();
        Some((mode, values.value(self.slots[slot][mode].0).clamp(least, most)))
    }

    fn name(&self, limit: impl std::fmt::Display) -> String {
        format!("{}: {limit}", self.device.name.value)
    }

    fn output(&self, slot: usize, storage: &str, horizon: &Horizon) -> Expression {
        self.rated(slot, |mode| amount(&mode.makes, storage) * horizon.hours)
    }

    fn limit_times(&self, program: &mut Program, horizon: &Horizon, is_switched: bool) {
        for (slot, &time) in horizon.times.iter().enumerate() {
            if self.device.modes.len() > 1 {
                program.require(constraint!(self.is_on(slot) <= 1));
            }
            if self.device.mandatory.contains(time) {
                program.limit(&self.name("its `mandatory` times"), constraint!(self.is_on(slot) >= 1));
            }
            if self.device.forbidden.contains(time) {
                let activity = if is_switched { self.is_on(slot) } else { self.rated(slot, |_| 1.0) };
                program.limit(&self.name("its `forbidden` times"), constraint!(activity <= 0));
            }
        }
    }

    fn limit_days(&self, program: &mut Program, horizon: &Horizon, storage: &str, bounds: Bounds) {
        for day in &horizon.days {
            let made: Expression = day.clone().map(|slot| self.output(slot, storage, horizon)).sum();
            if let Some(min) = bounds.min {
                program.limit(
                    &self.name(format_args!("at least {} a day for {storage}", min.0)),
                    constraint!(made.clone() >= min.0),
                );
            }
            if let Some(max) = bounds.max {
                program.limit(
                    &self.name(format_args!("at most {} a day for {storage}", max.0)),
                    constraint!(made <= max.0),
                );
            }
        }
    }

    /// Whether it was on `back` slots before `slot`, which may be in the past.
    fn was_on(&self, slot: usize, back: usize, past: &[Setting]) -> Expression {
        match slot.checked_sub(back) {
            Some(slot) => self.is_on(slot),
            None => f64::from(past.iter().rev().nth(back - slot - 1).is_some_and(Option::is_some)).into(),
        }
    }

    fn limit_starts(&self, program: &mut Program, horizon: &Horizon, past: &[Setting]) {
        let Device { start_cost, starts_per_day, .. } = *self.device;
        let pause = self.device.pause();
        let is_counted = start_cost.0 > 0.0 || starts_per_day.is_some();
        for day in &horizon.days {
            let mut starts = Expression::default();
            for slot in day.clone() {
                let rise = self.is_on(slot) - self.was_on(slot, 1, past);
                for back in 2..=(pause / horizon.hours - 1e-9).ceil() as usize {
                    let name = self.name(format_args!("a pause of {pause} h for lead and overrun"));
                    program.limit(&name, constraint!(rise.clone() + self.was_on(slot, back, past) <= 1));
                }
                if is_counted {
                    let start = program.real(0.0, 1.0);
                    program.require(constraint!(start >= rise));
                    starts += start;
                }
            }
            if let Some(most) = starts_per_day {
                program.limit(
                    &self.name(format_args!("`starts_per_day` of {most}")),
                    constraint!(starts.clone() <= f64::from(most)),
                );
            }
            program.cost += start_cost.0 * starts;
        }
    }

    /// One chain of variables stays above what a run has made, and one below. A run may end with the horizon.
    fn limit_runs(
        &self,
        program: &mut Program,
        horizon: &Horizon,
        storage: &str,
        bounds: Bounds,
        past: &[Setting],
    ) {
        let run = past.iter().rev().map_while(|&setting| setting);
        let made: f64 = run
            .map(|(mode, rate)| rate * horizon.hours * amount(&self.device.modes[mode].value.makes, storage))
            .sum();
        let slots = 0..self.slots.len();
        if let Some(max) = bounds.max.map(|max| max.0) {
            let (name, mut above) = (
                self.name(format_args!("at most {max} a run for {storage}")),
                Expression::from(made.min(max)),
            );
            for slot in slots.clone() {
                let next = program.real(0.0, max);
                program.limit(
                    &name,
                    constraint!(
                        next >= above + self.output(slot, storage, horizon) - max * (1.0 - self.is_on(slot))
                    ),
                );
                above = next.into();
            }
        }
        if let Some(min) = bounds.min.map(|min| min.0) {
            let (name, mut below) = (
                self.name(format_args!("at least {min} a run for {storage}")),
                Expression::from(made + LEAST_RATE),
            );
            for slot in slots {
                program.limit(
                    &name,
                    constraint!(below.clone() >= min * (self.was_on(slot, 1, past) - self.is_on(slot))),
                );
                let next = program.real(0.0, min);
                program.require(constraint!(next <= below + self.output(slot, storage, horizon)));
                program.require(constraint!(next <= min * self.is_on(slot)));
                below = next.into();
            }
            program.limit(&name, constraint!(below >= min * self.is_on(self.slots.len() - 1)));
        }
    }
}
