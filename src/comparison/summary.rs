//! Means over sets of instances, with 95% confidence intervals.

use serde::Serialize;

use super::Outcome;

/// One figure by which schedulers are compared.
#[derive(Serialize)]
pub struct Measure {
    /// For programs, and for people.
    pub key: &'static str,
    pub title: &'static str,
    pub decimals: usize,
    /// Whether it is a mean of the solved instances only. A schedule of fewer streams has it easier.
    pub needs_solution: bool,
    #[serde(skip)]
    pub of: fn(&Outcome) -> Option<f64>,
}

const fn of_all(key: &'static str, title: &'static str, of: fn(&Outcome) -> Option<f64>) -> Measure {
    Measure { key, title, decimals: 1, needs_solution: false, of }
}

const fn of_solved(
    key: &'static str,
    title: &'static str,
    decimals: usize,
    of: fn(&Outcome) -> Option<f64>,
) -> Measure {
    Measure { key, title, decimals, needs_solution: true, of }
}

pub const MEASURES: [Measure; 7] = [
    of_all("solved_percent", "solved, %", |run| Some(if run.is_solved() { 100.0 } else { 0.0 })),
    of_all("admitted", "streams admitted", |run| Some(run.admitted as f64)),
    of_solved("first_ms", "first solution, ms", 2, |run| run.first_ms),
    of_solved("final_ms", "final solution, ms", 2, |run| run.final_ms),
    of_solved("gcl_entries", "GCL entries", 2, |run| run.gcl_entries),
    of_solved("relative_latency", "relative latency", 3, |run| run.relative_latency),
    of_solved("other_traffic_percent", "bandwidth left, %", 1, |run| run.other_traffic),
];

/// A mean with its confidence interval.
#[derive(Clone, Copy, Serialize)]
pub struct Estimate {
    pub mean: f64,
    /// Half the interval's width. One value has none.
    pub margin: Option<f64>,
}

impl Estimate {
    fn of(values: &[f64]) -> Option<Self> {
        let freedom = values.len().checked_sub(1)?;
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self {
            mean,
            margin: (freedom > 0).then(|| student(freedom) * (squares / freedom as f64 / count).sqrt()),
        })
    }
}

/// The 97.5% quantile of Student's t: from a table, and then by its Cornish-Fisher series.
fn student(freedom: usize) -> f64 {
    let few = [12.706, 4.303, 3.182, 2.776, 2.571];
    let n = freedom as f64;
    few.get(freedom - 1).copied().unwrap_or(1.96 + 2.372 / n + 2.822 / n.powi(2) + 2.556 / n.powi(3))
}

/// One algorithm on one set.
#[derive(Serialize)]
pub struct Row {
    pub set: String,
    pub algorithm: String,
    pub instances: usize,
    /// In the order of [`MEASURES`].
    pub estimates: [Option<Estimate>; MEASURES.len()],
}

pub fn summarize(set: &str, algorithm: String, outcomes: &[&Outcome]) -> Row {
    let estimates = MEASURES.map(|measure| {
        let counted = outcomes.iter().filter(|outcome| outcome.is_solved() || !measure.needs_solution);
        Estimate::of(&Vec::from_iter(counted.filter_map(|outcome| (measure.of)(outcome))))
    });
    Row { set: set.to_owned(), algorithm, instances: outcomes.len(), estimates }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn intervals_are_those_of_the_textbooks() {
        for (freedom, quantile) in [(6, 2.447), (9, 2.262), (19, 2.093), (120, 1.980)] {
            assert!((student(freedom) - quantile).abs() < 0.002, "{freedom}");
        }
        let Estimate { mean, margin } = Estimate::of(&[2.0, 4.0, 9.0]).unwrap();
        assert!(mean == 5.0 && (margin.unwrap() - 8.957).abs() < 0.001);
        assert!(Estimate::of(&[1.0]).unwrap().margin.is_none() && Estimate::of(&[]).is_none());
    }
}
