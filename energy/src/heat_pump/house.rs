//! A house as its YAML file describes it, in kW, kWh and °C.

use std::path::Path;

use serde::Deserialize;
use serde_saphyr::Spanned;

use crate::input::{self, Amount, BadInput, Mistake, ensure};

/// Each slot of a minimum time is a layer of the planner's states.
const LONGEST_MINUTES: f64 = 240.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct House {
    pub pump: Spanned<Pump>,
    heating: Spanned<Store>,
    hot_water: Spanned<Store>,
    /// In the hot water tank.
    #[serde(default)]
    pub immersion_heater: Amount,
    /// The grid energy that one start is worth.
    #[serde(default)]
    pub start_cost: Amount,
    #[serde(default)]
    pub columns: Columns,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Pump {
    /// 1 for a pump that cannot modulate.
    pub min_modulation: Amount,
    #[serde(default)]
    pub min_run_minutes: Amount,
    #[serde(default)]
    pub min_rest_minutes: Amount,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Store {
    pub capacity: Amount,
    pub start: Option<Amount>,
    /// Below this it is recharged, whatever the plan says.
    #[serde(default)]
    pub threshold: Amount,
    #[serde(default)]
    pub loss_empty: Amount,
    #[serde(default)]
    pub loss_full: Amount,
    /// The pump's full power when it feeds this store.
    curve: Vec<Point>,
}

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
    /// Electrical and thermal. The curve is straight between its points, and flat beyond them.
    pub fn power(&self, outside: f64) -> (f64, f64) {
        let next = self.curve.partition_point(|point| point.outside < outside);
        let (a, b) = (&self.curve[next.saturating_sub(1)], &self.curve[next.min(self.curve.len() - 1)]);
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
        [&self.heating.value, &self.hot_water.value]
    }

    fn check(&self) -> Result<(), Mistake> {
        let Pump { min_modulation, min_run_minutes, min_rest_minutes } = self.pump.value;
        ensure(
            min_modulation.0 > 0.0 && min_modulation.0 <= 1.0,
            &self.pump,
            "`min_modulation` must be above 0 and at most 1",
        )?;
        let longest = min_run_minutes.0.max(min_rest_minutes.0);
        ensure(
            longest <= LONGEST_MINUTES,
            &self.pump,
            format!("a minimum time may last {LONGEST_MINUTES} minutes"),
        )?;
        [&self.heating, &self.hot_water].into_iter().try_for_each(|item| {
            let Store { capacity, start, threshold, curve, .. } = &item.value;
            ensure(
                threshold < capacity && *start <= Some(*capacity),
                item,
                "`capacity` must be above `threshold`, and at least `start`",
            )?;
            let is_sorted = curve.is_sorted_by(|a, b| a.outside < b.outside)
                && curve.iter().all(|point| point.outside.is_finite());
            ensure(!curve.is_empty() && is_sorted, item, "`curve` needs points with rising `outside`")?;
            ensure(
                curve.iter().all(|point| point.electrical.0.min(point.thermal.0) > 0.0),
                item,
                "the powers of `curve` must be above 0",
            )
        })
    }
}
