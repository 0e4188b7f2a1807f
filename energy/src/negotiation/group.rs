//! Consumers behind one bottleneck, as a YAML file describes them: in kW, kWh and EUR/MWh.

use std::path::Path;

use serde::Deserialize;
use serde_saphyr::Spanned;

use crate::input::{self, Amount, BadInput, Times, ensure, ensure_unique};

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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Exception {
    pub during: Times,
    pub limit: Amount,
}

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
