//! Consumers behind one bottleneck, as a YAML file describes them: in kW, kWh and EUR/MWh.

use std::path::Path;

use serde::Deserialize;
use serde_saphyr::Spanned;

use crate::input::{self, Amount, BadInput, Times, ensure, ensure_unique};

/// The whole file: the consumers, and the power limit that they share.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Group {
    /// For all together.
    pub limit: Amount,
    /// Other limits for some times. The first that holds counts.
    #[serde(default)]
    pub exceptions: Vec<Exception>,
    pub consumers: Spanned<Vec<Consumer>>,
}

/// Another power limit for some times.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exception {
    pub during: Times,
    pub limit: Amount,
}

/// One member of the group, with the energy that it needs and the most power that it can take.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Consumer {
    pub name: Spanned<String>,
    /// In a day.
    pub energy: Amount,
    pub power: Amount,
    /// When it can work. The first that holds counts; without any it always can, at no cost.
    pub hours: Option<Vec<Shift>>,
}

/// A time in which a consumer can work.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shift {
    pub during: Times,
    /// Of operating, besides the energy's price.
    #[serde(default)]
    pub cost: Amount,
}

impl Group {
    pub fn load(path: &Path) -> Result<Self, BadInput> {
        input::yaml(path, |group: &Self| {
            ensure(!group.consumers.value.is_empty(), &group.consumers, "a group needs a consumer")?;
            ensure_unique(group.consumers.value.iter().map(|consumer| &consumer.name))
        })
    }
}
