//! "Comparison of Forecasting Methods for Energy Demands in Single Family Homes": a day's demand
//! from the days before it, and perhaps from its outside temperature.

mod method;
mod regression;

use chrono::{NaiveDate, Timelike};

use crate::input::Series;
pub use method::Method;
use method::Regression;
use regression::Line;

const DAYTIMES: u32 = 4;
/// A line is fitted to so many days at most.
const FITTED_DAYS: usize = 366;

/// One part of each day. Temperatures, if there are any, go on for one day more than demands.
struct Part {
    demands: Vec<f64>,
    temperatures: Vec<f64>,
}

/// A series summed up by day, and by part of the day.
pub struct Days {
    pub dates: Vec<NaiveDate>,
    whole: Part,
    /// None if a slot is longer than such a part.
    daytimes: Vec<Part>,
}

impl Days {
    /// The series has demands, and perhaps temperatures. The day after it is like its last, or has
    /// the mean temperature `tomorrow`.
    pub fn new(series: &Series, tomorrow: Option<f64>) -> Self {
        let days = series.days();
        let part = |is_in: &dyn Fn(u32) -> bool| {
            let slots = || {
                days.iter()
                    .map(|day| Vec::from_iter(day.clone().filter(|&slot| is_in(series.times[slot].hour()))))
            };
            let sum = |column: &[f64], slots: &[usize]| slots.iter().map(|&slot| column[slot]).sum::<f64>();
            let means = series
                .columns
                .get(1)
                .into_iter()
                .flat_map(|column| slots().map(|slots| sum(column, &slots) / slots.len() as f64));
            Part {
                demands: slots().map(|slots| sum(&series.columns[0], &slots)).collect(),
                temperatures: means.collect(),
            }
        };
        let daytimes = (0..DAYTIMES).filter(|_| series.hours() <= f64::from(24 / DAYTIMES));
        let (mut whole, mut daytimes) = (
            part(&|_| true),
            Vec::from_iter(daytimes.map(|index| part(&|hour| hour * DAYTIMES / 24 == index))),
        );
        let change = tomorrow.zip(whole.temperatures.last()).map_or(0.0, |(next, last)| next - last);
        for part in daytimes.iter_mut().chain([&mut whole]) {
            part.temperatures.extend(part.temperatures.last().map(|last| last + change));
        }
        Self { dates: days.iter().map(|day| series.times[day.start].date()).collect(), whole, daytimes }
    }

    pub fn demands(&self) -> &[f64] {
        &self.whole.demands
    }

    /// Says what a method lacks.
    pub fn check(&self, method: Method) -> Result<(), String> {
        match method {
            Method::Regression(_) if self.whole.temperatures.is_empty() => {
                Err(format!("{method} needs --temperature"))
            }
            Method::Regression(regression) if regression.is_by_daytime && self.daytimes.is_empty() => {
                Err(format!("{method} needs slots of at most 6 hours"))
            }
            _ if self.dates.len() <= method.history() => {
                Err(format!("{method} needs over {} days", method.history()))
            }
            _ => Ok(()),
        }
    }

    /// For each day from `first` to the one after the series. None of them sees its own or a later demand.
    pub fn forecasts(&self, method: Method, first: usize) -> Vec<f64> {
        let (demands, days) = (self.demands(), first..=self.dates.len());
        match method {
            Method::Back(back) => days.map(|day| demands[day - back]).collect(),
            Method::Window(width) => {
                days.map(|day| demands[day - width..day].iter().sum::<f64>() / width as f64).collect()
            }
            Method::Uema(memory) => uema(demands, memory).split_off(first - 1),
            Method::Regression(regression) => {
                let parts = if regression.is_by_daytime {
                    &self.daytimes[..]
                } else {
                    std::slice::from_ref(&self.whole)
                };
                let parts: Vec<Vec<f64>> = parts.iter().map(|part| part.regress(regression, first)).collect();
                days.map(|day| parts.iter().map(|part| part[day - first]).sum()).collect()
            }
        }
    }
}

impl Part {
    fn regress(&self, regression: Regression, first: usize) -> Vec<f64> {
        let temperatures = uema(&self.temperatures, regression.smoothing[0]);
        let points =
            Vec::from_iter(temperatures.iter().copied().zip(uema(&self.demands, regression.smoothing[1])));
        let line =
            |day: usize| Line::fit(&points[day.saturating_sub(FITTED_DAYS)..day], regression.is_bounded);
        (first..=points.len()).map(|day| line(day).at(temperatures[day])).collect()
    }
}

/// Section 3.2.2.
fn uema(values: &[f64], memory: f64) -> Vec<f64> {
    let (decay, mut sum, mut count) = (1.0 - 1.0 / memory, 0.0, 0.0);
    let averages = values.iter().map(|value| {
        (sum, count) = (decay * sum + value, decay * count + 1.0);
        sum / count
    });
    averages.collect()
}
