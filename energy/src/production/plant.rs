//! A plant as its YAML file describes it. Amounts are in any unit of goods, rates are for an hour,
//! and power and energy are in MW and MWh.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde_saphyr::Spanned;

use crate::input::{self, Amount, BadInput, Mistake, Times, ensure, ensure_unique};

/// A week.
const LONGEST_PAUSE: f64 = 168.0;

/// By the name of a storage.
pub type Flows = BTreeMap<String, Amount>;

/// The whole file: storages, the devices that fill and empty them, and limits on all devices.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plant {
    pub storages: Vec<Storage>,
    pub devices: Vec<Device>,
    #[serde(default)]
    pub consumers: Vec<Consumer>,
    #[serde(default)]
    pub limits: Vec<Spanned<Limit>>,
}

/// A stock of goods, whose level must stay between `min` and `max`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Storage {
    pub name: Spanned<String>,
    #[serde(default)]
    pub min: Amount,
    pub max: Amount,
    pub start: Option<Amount>,
    /// The least level at the end of each horizon.
    pub target: Option<Amount>,
}

/// A machine that the schedule turns on and off, in one of its modes.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Device {
    pub name: Spanned<String>,
    pub modes: Vec<Spanned<Mode>>,
    #[serde(default)]
    pub start_cost: Amount,
    pub starts_per_day: Option<u32>,
    #[serde(default)]
    pub lead_hours: Amount,
    #[serde(default)]
    pub overrun_hours: Amount,
    /// What it puts into each storage.
    #[serde(default)]
    pub per_run: BTreeMap<String, Bounds>,
    #[serde(default)]
    pub per_day: BTreeMap<String, Bounds>,
    #[serde(default)]
    pub mandatory: Times,
    #[serde(default)]
    pub forbidden: Times,
}

/// With a fixed `rate`, or any from `min_rate` to `max_rate`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    rate: Option<Amount>,
    min_rate: Option<Amount>,
    max_rate: Option<Amount>,
    /// While it runs, whatever the rate.
    #[serde(default)]
    pub power: Amount,
    /// These three are for each unit of the rate.
    #[serde(default)]
    pub energy: Amount,
    #[serde(default)]
    pub takes: Flows,
    #[serde(default)]
    pub makes: Flows,
}

/// A least and a greatest value, either of which may be left out.
#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bounds {
    pub min: Option<Amount>,
    pub max: Option<Amount>,
}

/// A part of the process that is not scheduled.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consumer {
    pub name: Spanned<String>,
    #[serde(default)]
    pub power: Amount,
    #[serde(default)]
    pub takes: Flows,
    #[serde(default)]
    pub makes: Flows,
    #[serde(default = "Times::always")]
    pub during: Times,
}

/// A limit on the plant's power or energy, or on how many devices run at once.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Limit {
    pub power: Option<Amount>,
    pub energy_per_day: Option<Amount>,
    /// Of which only `at_most` may run at once.
    #[serde(default)]
    pub devices: Vec<Spanned<String>>,
    pub at_most: Option<u32>,
    #[serde(default = "Times::always")]
    pub during: Times,
}

pub fn amount(flows: &Flows, storage: &str) -> f64 {
    flows.get(storage).map_or(0.0, |amount| amount.0)
}

impl Device {
    /// The least hours between two runs.
    pub fn pause(&self) -> f64 {
        self.lead_hours.0.max(self.overrun_hours.0)
    }
}

impl Mode {
    /// What each unit of the rate adds to a storage.
    pub fn flow(&self, storage: &str) -> f64 {
        amount(&self.makes, storage) - amount(&self.takes, storage)
    }

    pub fn rates(&self) -> (f64, f64) {
        (self.rate.or(self.min_rate).unwrap_or_default().0, self.rate.or(self.max_rate).unwrap_or_default().0)
    }
}

impl Plant {
    pub fn load(path: &Path) -> Result<Self, BadInput> {
        input::yaml(path, Self::check)
    }

    /// Whether on and off are more to a device than a rate above 0 and a rate of 0.
    pub fn is_switched(&self, device: &Device) -> bool {
        let mut rivals = self.limits.iter().flat_map(|limit| &limit.value.devices);
        !matches!(&device.modes[..], [mode] if mode.value.rates().0 + mode.value.power.0 == 0.0)
            || device.start_cost.0 + device.lead_hours.0 + device.overrun_hours.0 > 0.0
            || device.starts_per_day.is_some()
            || !device.per_run.is_empty()
            || !device.mandatory.is_never()
            || rivals.any(|name| name.value == device.name.value)
    }

    fn check(&self) -> Result<(), Mistake> {
        ensure_unique(self.storages.iter().map(|storage| &storage.name))?;
        ensure_unique(
            self.devices
                .iter()
                .map(|device| &device.name)
                .chain(self.consumers.iter().map(|consumer| &consumer.name)),
        )?;
        for Storage { name, min, max, start, target } in &self.storages {
            ensure(min <= max, name, "`min` is above `max`")?;
            ensure(
                start.unwrap_or(*min) <= *max && target.unwrap_or(*min) <= *max,
                name,
                "`start` or `target` is above `max`",
            )?;
        }
        self.devices.iter().try_for_each(|device| self.check_device(device))?;
        for consumer in &self.consumers {
            self.check_storages(consumer.takes.keys().chain(consumer.makes.keys()), &consumer.name)?;
        }
        for limit in &self.limits {
            let Limit { power, energy_per_day, devices, at_most, .. } = &limit.value;
            let is_whole = !devices.is_empty() || at_most.is_none() && power.or(*energy_per_day).is_some();
            ensure(is_whole, limit, "a limit needs `power`, `energy_per_day` or `devices`")?;
            for name in devices {
                let is_known = self.devices.iter().any(|device| device.name.value == name.value);
                ensure(is_known, name, format!("no device is named `{}`", name.value))?;
            }
        }
        Ok(())
    }

    fn check_device(&self, device: &Device) -> Result<(), Mistake> {
        ensure(!device.modes.is_empty(), &device.name, "a device needs a mode")?;
        ensure(
            device.pause() <= LONGEST_PAUSE,
            &device.name,
            format!("lead and overrun may last {LONGEST_PAUSE} hours"),
        )?;
        for item in &device.modes {
            let mode = &item.value;
            let has_rate =
                mode.rate.is_some() != mode.max_rate.is_some() && mode.rate.and(mode.min_rate).is_none();
            ensure(has_rate, item, "a mode needs either `rate`, or `max_rate` and perhaps `min_rate`")?;
            ensure(mode.rates().0 <= mode.rates().1, item, "`min_rate` is above `max_rate`")?;
            self.check_storages(mode.takes.keys().chain(mode.makes.keys()), item)?;
        }
        device.per_run.iter().chain(&device.per_day).try_for_each(|(storage, bounds)| {
            let is_output = device.modes.iter().any(|mode| mode.value.makes.contains_key(storage));
            ensure(is_output, &device.name, format!("it makes nothing for `{storage}`"))?;
            ensure(
                bounds.max.is_none_or(|max| bounds.min <= Some(max)),
                &device.name,
                format!("for `{storage}`, `min` is above `max`"),
            )
        })
    }

    fn check_storages<'a, T>(
        &self,
        mut names: impl Iterator<Item = &'a String>,
        item: &Spanned<T>,
    ) -> Result<(), Mistake> {
        names.try_for_each(|name| {
            let is_known = self.storages.iter().any(|storage| storage.name.value == *name);
            ensure(is_known, item, format!("no storage is named `{name}`"))
        })
    }
}
