//! Times, sizes and rates: exact integers that read and print with their units.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub};
use std::str::FromStr;
use std::time::Duration;

/// A duration, or a time counted from the start of a period or cycle.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize,
)]
pub struct Nanos(pub i64);

/// A size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Bytes(pub u32);

/// A line rate in bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Rate(pub u64);

impl Nanos {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// The longest time that a config may state. Sums of many still fit 64 bits.
    #[doc(hidden)]
    pub const HOUR: Self = Self(3_600_000_000_000);
    /// Later than any time since the epoch, with room to add to it.
    #[doc(hidden)]
    pub const NEVER: Self = Self(i64::MAX / 2);
}

#[doc(hidden)]
impl Nanos {
    pub const fn micros(count: i64) -> Self {
        Self(count * 1000)
    }

    pub const fn millis(count: i64) -> Self {
        Self(count * 1_000_000)
    }

    pub const fn seconds(count: i64) -> Self {
        Self::millis(count * 1000)
    }

    /// When each `period` starts in a cycle of this length.
    pub fn laps(self, period: Self) -> impl Iterator<Item = Self> {
        (0..self.0 / period.0).map(move |lap| period * lap)
    }
}

#[doc(hidden)]
impl Bytes {
    /// The largest standard frame on the wire: tagged, with preamble and inter-frame gap.
    pub const LARGEST_FRAME: Self = Self(1542);
    /// The smallest, to which a shorter one is padded.
    pub const SMALLEST_FRAME: Self = Self(84);
    /// What the wire adds to the bytes that software sees: preamble, checksum and inter-frame gap.
    pub const FRAME_OVERHEAD: Self = Self(24);

    /// What it adds to a payload: those, the addresses, a VLAN tag and the EtherType.
    pub(crate) const PAYLOAD_OVERHEAD: Self = Self(42);
    /// A frame of 123 bytes has no two fragments of the least size (IEEE 802.3br), so it is sent whole.
    pub const LARGEST_UNPREEMPTABLE: Self = Self(143);

    /// What a frame of `length` bytes takes on the wire.
    pub fn on_the_wire(length: usize) -> Self {
        let length = u32::try_from(length).unwrap_or(u32::MAX);
        Self(length.saturating_add(Self::FRAME_OVERHEAD.0)).max(Self::SMALLEST_FRAME)
    }
}

impl Rate {
    /// How long `size` occupies the link, rounded up.
    pub fn transmission(self, size: Bytes) -> Nanos {
        Nanos((u128::from(size.0) * 8_000_000_000).div_ceil(self.0.into()) as i64)
    }
}

/// A negative time becomes zero.
impl From<Nanos> for Duration {
    fn from(time: Nanos) -> Self {
        Self::from_nanos(time.0.max(0) as u64)
    }
}

impl Add for Nanos {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for Nanos {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl Sub for Nanos {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Mul<i64> for Nanos {
    type Output = Self;
    #[inline]
    fn mul(self, factor: i64) -> Self {
        Self(self.0 * factor)
    }
}

impl Sum for Nanos {
    fn sum<I: Iterator<Item = Self>>(times: I) -> Self {
        times.fold(Self::ZERO, Add::add)
    }
}

/// Splits `1.5 ms` into the number and the unit, and multiplies by the unit's factor.
fn parse(text: &str, example: &str, factor: impl Fn(&str) -> Option<u64>) -> Result<u64, String> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(|c| !"0123456789.,_".contains(c)).unwrap_or(text.len()));
    let number = number.replace('_', "");
    let (whole, fraction) = number.split_once(['.', ',']).unwrap_or((&number, ""));
    if number.contains(',') && fraction.len() == 3 && whole != "0" {
        return Err(format!(
            "the comma in `{text}` is ambiguous; use a point for decimals, and no separator"
        ));
    }
    let not_understood = || format!("expected a value such as {example}, found `{text}`");
    let digits: u64 = format!("{whole}{fraction}").parse().map_err(|_| not_understood())?;
    let factor = match factor(unit.trim()) {
        Some(factor) => factor,
        None if unit.is_empty() && digits == 0 => 1,
        None if unit.is_empty() => return Err(format!("`{text}` needs a unit, as in {example}")),
        None => return Err(not_understood()),
    };
    let divisor = 10u128.checked_pow(fraction.len() as u32).ok_or_else(not_understood)?;
    let scaled = u128::from(digits) * u128::from(factor);
    if scaled % divisor != 0 {
        return Err(format!("`{text}` is finer than a whole nanosecond, byte or bit a second"));
    }
    u64::try_from(scaled / divisor).map_err(|_| format!("`{text}` is too large"))
}

impl FromStr for Nanos {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let value = parse(text, "400ns, 1.5us, 2ms or 1s", |unit| match unit.to_lowercase().as_str() {
            "ns" => Some(1),
            "us" | "µs" | "μs" => Some(1_000),
            "ms" => Some(1_000_000),
            "s" => Some(1_000_000_000),
            "min" => Some(60_000_000_000),
            _ => None,
        })?;
        let time = i64::try_from(value).ok().map(Self).filter(|&time| time <= Self::HOUR);
        time.ok_or_else(|| format!("`{text}` is more than the limit of one hour"))
    }
}

impl FromStr for Bytes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let value = parse(text, "200B", |unit| match unit.to_lowercase().as_str() {
            "" | "b" | "byte" | "bytes" => Some(1),
            "kb" => Some(1000),
            "kib" => Some(1024),
            "mb" => Some(1_000_000),
            "mib" => Some(1024 * 1024),
            _ => None,
        })?;
        value.try_into().map(Self).map_err(|_| format!("`{text}` is too large"))
    }
}

impl FromStr for Rate {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.trim_end().ends_with("B/s") {
            return Err(format!("`{text}` is in bytes; give rates in bits, as in 100Mbps"));
        }
        let value = parse(text, "100Mbps or 1Gbps", |unit| {
            let unit = unit.to_lowercase();
            let prefix =
                ["bps", "bit/s", "b/s", "bit"].iter().find_map(|suffix| unit.strip_suffix(suffix))?;
            ["", "k", "m", "g", "t"].iter().position(|&p| p == prefix).map(|power| 1000u64.pow(power as u32))
        })?;
        if value < 1000 { Err(format!("`{text}` is below the limit of 1kbps")) } else { Ok(Self(value)) }
    }
}

/// Prints `value` exactly, in the largest of `units` that it reaches. Each is 1000 times the last.
fn print(f: &mut fmt::Formatter, sign: &str, value: u64, units: &[&str]) -> fmt::Result {
    let power = (value.max(1).ilog(1000) as usize).min(units.len() - 1);
    let factor = 1000u64.pow(power as u32);
    let number = format!("{}.{:0digits$}", value / factor, value % factor, digits = 3 * power);
    f.pad(&format!("{sign}{}{}", number.trim_end_matches('0').trim_end_matches('.'), units[power]))
}

impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        print(f, if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs(), &["ns", "us", "ms", "s"])
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        print(f, "", self.0.into(), &["B"])
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        print(f, "", self.0, &["bps", "kbps", "Mbps", "Gbps", "Tbps"])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_read_as_people_write_them() {
        for text in ["1.5ms", "1,5 ms", "1500us", "1500 µs", "1_500_000ns", "0.0015 S"] {
            assert_eq!(text.parse(), Ok(Nanos(1_500_000)), "{text}");
        }
        for text in ["1Gbps", "1 Gbit/s", "1000mbit", "1 Gb/s"] {
            assert_eq!(text.parse(), Ok(Rate(1_000_000_000)), "{text}");
        }
        assert_eq!("0".parse(), Ok(Nanos::ZERO));
        assert_eq!("1542".parse(), Ok(Bytes(1542)));
    }

    #[test]
    fn doubtful_values_are_refused_with_the_cause() {
        for (text, cause) in [
            ("500", "needs a unit"),
            ("1,500us", "ambiguous"),
            ("0.5ns", "finer"),
            ("-1us", "expected"),
            ("1.2.3us", "expected"),
            ("61min", "one hour"),
        ] {
            assert!(text.parse::<Nanos>().unwrap_err().contains(cause), "{text}");
        }
        assert!("1GB/s".parse::<Rate>().unwrap_err().contains("bytes"));
    }

    #[test]
    fn printing_is_exact() {
        let printed = [0, 400, 12_336, 1_500_000, 100_000_000_000].map(|ns| Nanos(ns).to_string());
        assert_eq!(printed, ["0ns", "400ns", "12.336us", "1.5ms", "100s"]);
    }
}
