//! What a stream is worth, where not all can be admitted.

use std::fmt;
use std::str::FromStr;

/// In thousandths.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Utility(u32);

impl Utility {
    pub const ONE: Self = Self(1000);
    const LARGEST: f64 = 1e6;

    /// What the planner loses with the stream. Even one of no utility is better in than out.
    pub fn weight(self) -> u64 {
        self.0.max(1).into()
    }

    pub fn value(self) -> f64 {
        f64::from(self.0) / 1000.0
    }
}

impl FromStr for Utility {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number =
            text.replace(',', ".").parse().ok().filter(|number| (0.0..=Self::LARGEST).contains(number));
        let thousandths = number.map(|number: f64| (number * 1000.0).round() as u32);
        thousandths
            .map(Self)
            .ok_or_else(|| format!("expected a number from 0 to {}, found `{text}`", Self::LARGEST))
    }
}

impl fmt::Display for Utility {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.value().fmt(f)
    }
}
