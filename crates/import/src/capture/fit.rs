//! The `period` and `jitter` to write for a periodic flow: round numbers, to which all of its frames conform.

use treegate_model::network::Nanos;
use treegate_model::tas::Period;

use super::Options;
use super::rhythm::Rhythm;

/// A clock that a measured period is compared with may be off by this share: half of what the policers allow for.
const DRIFT: f64 = 50e-6;
/// PROFINET's base clock, of which many industrial periods are multiples.
const BASE_CLOCK: f64 = 31_250.0;
/// A gap of more periods than this is a pause, and no jitter.
const LONGEST_GAP: f64 = 3.0;
/// Of a period, the jitter that any talker is allowed.
const LEAST_JITTER: f64 = 0.02;

/// A flow's keys.
pub struct Fit {
    pub period: Period,
    pub jitter: Nanos,
    /// The longest time in which it sent nothing, if `check` will take that for a loss.
    pub pause: Option<Nanos>,
}

/// The jitter is raised as the options say, since the next run will not be the same.
pub fn fit(times: &[Nanos], rhythm: Rhythm, Options { headroom, min_jitter, .. }: Options) -> Fit {
    let period = round_period(rhythm);
    let length = period.whole.0 as f64 / period.parts as f64;
    let spacing = length / rhythm.frames as f64;

    // The policer's own rule: each frame adds the spacing to a debt, which must stay within a period and the jitter.
    let (mut debt, mut greatest_debt) = (spacing, spacing);
    let (mut longest_gap, mut pause) = (0.0, None);
    for &[earlier, later] in times.array_windows() {
        let gap = (later - earlier).0 as f64;
        debt = (debt - gap).max(0.0) + spacing;
        greatest_debt = debt.max(greatest_debt);
        if gap > LONGEST_GAP * length {
            pause = pause.max(Some(later - earlier));
        } else {
            longest_gap = gap.max(longest_gap);
        }
    }
    let needed = (greatest_debt.max(longest_gap) - length).max(0.0);
    let jitter = with_digits(needed * (1.0 + headroom) + LEAST_JITTER * length, 2, f64::ceil);
    Fit { period, jitter: Nanos(jitter as i64).max(min_jitter), pause }
}

/// A period that is too long would have the policer drop frames sooner or later, and one that is too short only reserves a
/// little more. So it is a round one that the measurement cannot be told from, or else it is rounded down.
fn round_period(Rhythm { period, error, .. }: Rhythm) -> Period {
    let whole = |nanos: f64| Period::from(Nanos((nanos as i64).max(1)));
    if let Some(error) = error {
        let is_near = |candidate: f64| (candidate - period).abs() <= 3.0 * error + DRIFT * period;
        let usual = [with_digits(period, 1, f64::round), with_digits(period, 2, f64::round)];
        let a_second = (1e9 / period).round();
        if let Some(round) = usual.into_iter().find(|&candidate| is_near(candidate)) {
            return whole(round);
        } else if (a_second <= 120.0 || a_second % 100.0 == 0.0) && is_near(1e9 / a_second) {
            return Period::new(Nanos::seconds(1), a_second as i64);
        } else if let Some(round) =
            Some((period / BASE_CLOCK).round() * BASE_CLOCK).filter(|&round| period < 4e6 && is_near(round))
        {
            return whole(round);
        }
    }
    let (longest, shortest) = match error {
        Some(error) => (period - 3.0 * error, 0.97 * period),
        None => (0.998 * period, 0.9 * period),
    };
    let mut rounded = (1..=2).map(|digits| with_digits(longest, digits, f64::floor));
    whole(rounded.find(|&candidate| candidate >= shortest).unwrap_or(with_digits(longest, 3, f64::floor)))
}

/// With so many significant digits.
fn with_digits(value: f64, digits: i32, round: fn(f64) -> f64) -> f64 {
    let unit = 10f64.powi((value.max(1.0).log10() as i32 + 1 - digits).max(0));
    round(value / unit) * unit
}
