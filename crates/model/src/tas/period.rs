//! A period that need not be a whole number of nanoseconds.

use std::fmt;
use std::str::FromStr;

use super::gcd;
use crate::network::Nanos;

/// The fraction `whole / parts`, in its lowest terms. So `parts` periods are the fewest that take whole nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    pub whole: Nanos,
    pub parts: i64,
}

impl Period {
    pub fn new(whole: Nanos, parts: i64) -> Self {
        let common = gcd(whole.0, parts);
        Self { whole: Nanos(whole.0 / common), parts: parts / common }
    }

    pub fn rounded_down(self) -> Nanos {
        Nanos(self.whole.0 / self.parts)
    }

    /// When the period with this number starts, rounded down. Number 0 starts at time 0.
    #[inline]
    pub fn start_of(self, number: i64) -> Nanos {
        if self.parts == 1 {
            return self.whole * number;
        }
        self.whole * number.div_euclid(self.parts)
            + Nanos(self.whole.0 * number.rem_euclid(self.parts) / self.parts)
    }
}

impl From<Nanos> for Period {
    fn from(whole: Nanos) -> Self {
        Self { whole, parts: 1 }
    }
}

/// A time, or a fraction such as `1/4800s`.
impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const MOST_PARTS: i64 = 1_000_000_000;
        let Some((numerator, rest)) = text.split_once('/') else {
            return text.parse::<Nanos>().map(Self::from);
        };
        let rest = rest.trim();
        let (denominator, unit) =
            rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
        let whole = format!("{}{unit}", numerator.trim()).parse();
        match (whole, denominator.parse()) {
            (Ok(whole), Ok(parts @ 1..=MOST_PARTS)) => Ok(Self::new(whole, parts)),
            _ => Err(format!("expected a time such as 500us, or a fraction such as 1/4800s, found `{text}`")),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.parts == 1 {
            return self.whole.fmt(f);
        }
        let seconds = Self::new(self.whole, self.parts * Nanos::seconds(1).0);
        f.pad(&format!("{}/{}s", seconds.whole.0, seconds.parts))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fraction_is_reduced_and_printed_in_seconds() {
        let samples: Period = "1/4800 s".parse().unwrap();
        assert_eq!((samples.whole, samples.parts), (Nanos::micros(625), 3));
        assert_eq!(
            [1, 2, 3, -1].map(|number| samples.start_of(number).0),
            [208_333, 416_666, 625_000, -208_334]
        );
        for (text, printed) in [
            ("1/4800s", "1/4800s"),
            ("1/4000s", "250us"),
            ("1001/30000s", "1001/30000s"),
            ("1/3ms", "1/3000s"),
        ] {
            assert_eq!(text.parse::<Period>().unwrap().to_string(), printed);
        }
        assert!(["1/0s", "1/4800", "/3s", "1/2/3s"].iter().all(|text| text.parse::<Period>().is_err()));
    }
}
