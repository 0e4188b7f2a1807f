//! A house as its YAML file describes it, in kW, kWh and °C.

use std::path::Path;

use serde::Deserialize;
use serde_saphyr::Spanned;

use crate::input::{self, Amount, BadInput, Mistake, ensure};

/// Each slot of a minimum time is a layer of the planner's states.
const LONGEST_MINUTES: f64 = 240.0;

/// The whole file: the pump, and the two stores that it feeds.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct House {
    pub pump: Pump,
    heating: Store,
    hot_water: Store,
    /// In the hot water tank.
    #[serde(default)]
    pub immersion_heater: Amount,
    /// The grid energy that one start is worth.
    #[serde(default)]
    pub start_cost: Amount,
    #[serde(default)]
    pub columns: Columns,
}

/// How far the heat pump can be turned down, and how soon it may start and stop.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pump {
    /// 1 for a pump that cannot modulate.
    pub min_modulation: Spanned<Amount>,
    min_run_minutes: Option<Spanned<Amount>>,
    min_rest_minutes: Option<Spanned<Amount>>,
}

impl Pump {
    /// The shortest rest, and the shortest run.
    pub fn least_minutes(&self) -> [f64; 2] {
        [&self.min_rest_minutes, &self.min_run_minutes].map(|minutes| amount(minutes).unwrap_or(0.0))
    }

    fn check(&self) -> Result<(), Mistake> {
        let modulation = self.min_modulation.value.0;
        ensure(
            modulation > 0.0 && modulation <= 1.0,
            &self.min_modulation,
            "`min_modulation` must be above 0 and at most 1",
        )?;
        for minutes in self.min_run_minutes.iter().chain(&self.min_rest_minutes) {
            ensure(
                minutes.value.0 <= LONGEST_MINUTES,
                minutes,
                format!("a minimum time may last {LONGEST_MINUTES} minutes"),
            )?;
        }
        Ok(())
    }
}

fn amount(item: &Option<Spanned<Amount>>) -> Option<f64> {
    item.as_ref().map(|item| item.value.0)
}

/// The buffer for space heating, or the hot water tank.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Store {
    capacity: Spanned<Amount>,
    start: Option<Spanned<Amount>>,
    threshold: Option<Spanned<Amount>>,
    #[serde(default)]
    pub loss_empty: Amount,
    #[serde(default)]
    pub loss_full: Amount,
    /// The pump's full power when it feeds this store.
    curve: Spanned<Vec<Spanned<Point>>>,
}

/// The pump's electrical and thermal power at one outside temperature.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Point {
    outside: f64,
    electrical: Amount,
    thermal: Amount,
}

/// The names of the series' columns.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Columns {
    outside: String,
    pv: String,
    household: String,
    heating: String,
    hot_water: String,
}

impl Default for Columns {
    fn default() -> Self {
        let [outside, pv, household, heating, hot_water] =
            ["outside", "pv", "household", "heating", "hot_water"].map(str::to_owned);
        Self { outside, pv, household, heating, hot_water }
    }
}

impl Columns {
    pub fn names(&self) -> [&str; 5] {
        [&self.outside, &self.pv, &self.household, &self.heating, &self.hot_water]
    }
}

impl Store {
    pub fn capacity(&self) -> f64 {
        self.capacity.value.0
    }

    pub fn start(&self) -> f64 {
        amount(&self.start).unwrap_or(self.capacity())
    }

    /// Below this it is recharged, whatever the plan says.
    pub fn threshold(&self) -> f64 {
        amount(&self.threshold).unwrap_or(0.0)
    }

    fn check(&self) -> Result<(), Mistake> {
        ensure(self.capacity() > 0.0, &self.capacity, "`capacity` must be above 0")?;
        if let Some(threshold) = &self.threshold {
            ensure(self.threshold() < self.capacity(), threshold, "`threshold` must be below `capacity`")?;
        }
        if let Some(start) = &self.start {
            ensure(self.start() <= self.capacity(), start, "`start` must be at most `capacity`")?;
        }
        ensure(!self.curve.value.is_empty(), &self.curve, "`curve` needs a point")?;
        let mut colder = f64::NEG_INFINITY;
        for point in &self.curve.value {
            let Point { outside, electrical, thermal } = point.value;
            ensure(
                outside.is_finite() && outside > colder,
                point,
                "`curve` needs points with rising `outside`",
            )?;
            ensure(electrical.0.min(thermal.0) > 0.0, point, "the powers of `curve` must be above 0")?;
            colder = outside;
        }
        Ok(())
    }

    /// Electrical and thermal. The curve is straight between its points, and flat beyond them.
    pub fn power(&self, outside: f64) -> (f64, f64) {
        let curve = &self.curve.value;
        let next = curve.partition_point(|point| point.value.outside < outside);
        let [a, b] = [next.saturating_sub(1), next.min(curve.len() - 1)].map(|index| &curve[index].value);
        let share = if a.outside < b.outside { (outside - a.outside) / (b.outside - a.outside) } else { 0.0 };
        let between = |a: Amount, b: Amount| a.0 + share * (b.0 - a.0);
        (between(a.electrical, b.electrical), between(a.thermal, b.thermal))
    }
}

impl House {
    pub fn load(path: &Path) -> Result<Self, BadInput> {
        input::yaml(path, Self::check)
    }

    /// Space heating, and hot water.
    pub fn stores(&self) -> [&Store; 2] {
        [&self.heating, &self.hot_water]
    }

    fn check(&self) -> Result<(), Mistake> {
        self.pump.check()?;
        self.stores().into_iter().try_for_each(Store::check)
    }
}
