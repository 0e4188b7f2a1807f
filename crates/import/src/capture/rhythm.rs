//! Whether a flow is periodic, and with what period and burst.
//!
//! Frames that come close together are one burst. A flow is periodic if its bursts come at about even intervals, in one of
//! two ways. A timer keeps them on a grid, however late single ones are. A program that sleeps between them has no grid, but
//! its intervals vary little.

use treegate_model::network::Nanos;

/// With fewer, chance would too often look periodic.
pub const LEAST_BURSTS: usize = 8;
/// So many of the intervals must be within half of the usual one.
const LEAST_REGULAR_SHARE: f64 = 0.9;
/// Of a period, how far apart the earliest and the latest burst may lie on a grid.
const WIDEST_SPREAD: f64 = 0.5;
/// Without a grid, the greatest coefficient of variation of the intervals.
const MOST_VARIATION: f64 = 0.05;
/// The most frames in a pattern that are too far apart to be one burst.
const LONGEST_PATTERN: usize = 4;
/// Turns the median absolute deviation of a normal distribution into its standard deviation.
const DEVIATIONS_A_MEDIAN: f64 = 1.4826;

/// How a periodic flow repeats.
#[derive(Clone, Copy, Debug)]
pub struct Rhythm {
    /// In nanoseconds.
    pub period: f64,
    /// The standard error of that. `None` if the flow keeps no grid, so that its period can be another in the next run.
    pub error: Option<f64>,
    /// What nearly every period has at most.
    pub frames: usize,
}

/// Why a flow is not periodic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Irregularity {
    TooShort,
    Uneven,
}

/// `times` ascend.
pub fn find(times: &[Nanos]) -> Result<Rhythm, Irregularity> {
    let times: Vec<f64> = times.iter().map(|&time| (time - times[0]).0 as f64).collect();
    let (starts, mut sizes) = bursts(&times);
    let is_short = starts.len() < LEAST_BURSTS;
    if let Some(rhythm) = (!is_short).then(|| of_bursts(&starts)).flatten() {
        // A talker that catches up after a stall sends one long burst. Its jitter has to cover that.
        sizes.sort_unstable();
        return Ok(Rhythm { frames: sizes[(sizes.len() - 1) * 95 / 100], ..rhythm });
    }
    // A long pause makes all that comes before it look like one burst.
    let patterns = (1..=LONGEST_PATTERN).filter(|length| times.len() >= LEAST_BURSTS * length);
    let found = patterns.into_iter().find_map(|length| of_pattern(&times, length));
    found.ok_or(if times.len() < LEAST_BURSTS { Irregularity::TooShort } else { Irregularity::Uneven })
}

fn gaps(times: &[f64]) -> Vec<f64> {
    times.array_windows().map(|[earlier, later]| later - earlier).collect()
}

fn sorted(mut values: Vec<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// The coefficient of variation, in a form that a few outliers do not change.
fn variation(values: &[f64]) -> f64 {
    let usual = median(values.to_vec());
    DEVIATIONS_A_MEDIAN * median(values.iter().map(|value| (value - usual).abs()).collect()) / usual
}

/// When each burst starts, and how many frames it has.
fn bursts(times: &[f64]) -> (Vec<f64>, Vec<usize>) {
    // Most of a flow's time lies between its bursts, however many short gaps those have. So the gap at which the sum of the
    // shorter ones reaches half of the time is one between bursts.
    let half = times.last().map_or(0.0, |last| last / 2.0);
    let mut sum = 0.0;
    let long_gap = sorted(gaps(times)).into_iter().find(|gap| {
        sum += gap;
        sum >= half
    });
    let within = long_gap.unwrap_or_default() / 4.0;
    times.chunk_by(|earlier, later| later - earlier <= within).map(|burst| (burst[0], burst.len())).unzip()
}

fn of_bursts(starts: &[f64]) -> Option<Rhythm> {
    let intervals = gaps(starts);
    let usual = median(intervals.clone());
    let regular: Vec<f64> =
        intervals.iter().copied().filter(|interval| (interval - usual).abs() < usual / 2.0).collect();
    if (regular.len() as f64) < LEAST_REGULAR_SHARE * intervals.len() as f64 {
        return None;
    }
    let mean = regular.iter().sum::<f64>() / regular.len() as f64;
    let without_grid = || {
        (variation(&intervals) <= MOST_VARIATION).then_some(Rhythm {
            period: mean.min(usual),
            error: None,
            frames: 1,
        })
    };
    on_a_grid(starts, mean).or_else(without_grid)
}

/// Fits a line to the bursts' times over their numbers, by least squares.
fn on_a_grid(starts: &[f64], about: f64) -> Option<Rhythm> {
    // A period with no burst still counts.
    let mut numbers = vec![0.0];
    for interval in gaps(starts) {
        numbers.push(numbers[numbers.len() - 1] + (interval / about).round().max(1.0));
    }
    let count = starts.len() as f64;
    let [mean_number, mean_start] = [&numbers[..], starts].map(|values| values.iter().sum::<f64>() / count);
    let points =
        || numbers.iter().zip(starts).map(|(number, start)| (number - mean_number, start - mean_start));
    let squares: f64 = points().map(|(number, _)| number * number).sum();
    let period = points().map(|(number, start)| number * start).sum::<f64>() / squares;

    let residuals = sorted(points().map(|(number, start)| start - period * number).collect());
    let outliers = residuals.len() / 50;
    let spread = residuals[residuals.len() - 1 - outliers] - residuals[outliers];
    let variance = residuals.iter().map(|residual| residual * residual).sum::<f64>() / (count - 2.0);
    // On a grid, a late burst is followed by a short interval. So the intervals vary twice as much as the residuals, and
    // where they vary far less, the errors add up as in a random walk.
    let steps = gaps(&Vec::from_iter(points().map(|(number, start)| start - period * number)));
    let is_walk = steps.iter().map(|step| step * step).sum::<f64>() / count < variance / 2.0;
    let error = (!is_walk).then(|| (variance / squares).sqrt());
    let is_periodic =
        spread <= WIDEST_SPREAD * period && (!is_walk || variation(&gaps(starts)) <= MOST_VARIATION);
    is_periodic.then_some(Rhythm { period, error, frames: 1 })
}

/// With `length` frames in each period. Sums of random gaps vary less than the gaps do, so each gap of the pattern has to
/// be even by itself.
fn of_pattern(times: &[f64], length: usize) -> Option<Rhythm> {
    let gaps = gaps(times);
    let is_even = |first: usize| {
        variation(&Vec::from_iter(gaps.iter().copied().skip(first).step_by(length))) <= MOST_VARIATION
    };
    let rhythm = (0..length)
        .all(is_even)
        .then(|| of_bursts(&Vec::from_iter(times.iter().copied().step_by(length))))??;
    Some(Rhythm { frames: length, ..rhythm })
}
