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
    pub more_is_better: bool,
    #[serde(skip)]
    pub of: fn(&Outcome) -> Option<f64>,
}

const fn of_all(key: &'static str, title: &'static str, of: fn(&Outcome) -> Option<f64>) -> Measure {
    Measure { key, title, decimals: 1, needs_solution: false, more_is_better: true, of }
}

const fn of_solved(
    key: &'static str,
    title: &'static str,
    decimals: usize,
    of: fn(&Outcome) -> Option<f64>,
) -> Measure {
    Measure { key, title, decimals, needs_solution: true, more_is_better: false, of }
}

pub const MEASURES: [Measure; 7] = [
    of_all("solved_percent", "solved, %", |run| Some(if run.is_solved() { 100.0 } else { 0.0 })),
    of_all("admitted", "streams admitted", |run| Some(run.admitted as f64)),
    of_solved("first_ms", "first solution, ms", 2, |run| run.first_ms),
    of_solved("final_ms", "final solution, ms", 2, |run| run.final_ms),
    of_solved("gcl_entries", "GCL entries", 2, |run| run.gcl_entries),
    of_solved("relative_latency", "relative latency", 3, |run| run.relative_latency),
    Measure {
        more_is_better: true,
        ..of_solved("other_traffic_percent", "bandwidth left, %", 1, |run| run.other_traffic)
    },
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
    /// How many instances all algorithms have solved, but for any that has solved none.
    pub common_instances: usize,
    /// The same measures, but those that need a solution are of these instances. Only they rank algorithms fairly, since
    /// one that fails the hard instances loses them from its own mean.
    pub comparable: [Option<Estimate>; MEASURES.len()],
}

/// `common` are those of its `outcomes` whose instances all have solved.
pub fn summarize(set: &str, algorithm: String, outcomes: &[&Outcome], common: &[&Outcome]) -> Row {
    let estimates = |solvable: &[&Outcome]| {
        MEASURES.map(|measure| {
            let counted = if measure.needs_solution { solvable } else { outcomes };
            let counted = counted.iter().filter(|outcome| outcome.is_solved() || !measure.needs_solution);
            Estimate::of(&Vec::from_iter(counted.filter_map(|outcome| (measure.of)(outcome))))
        })
    };
    Row {
        set: set.to_owned(),
        algorithm,
        instances: outcomes.len(),
        estimates: estimates(outcomes),
        common_instances: common.iter().filter(|outcome| outcome.is_solved()).count(),
        comparable: estimates(common),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failing_a_hard_instance_does_not_improve_a_mean() {
        let solved = |latency| Outcome {
            streams: 1,
            admitted: 1,
            relative_latency: Some(latency),
            ..Outcome::default()
        };
        let (good, bad) =
            ([solved(1.0), solved(5.0)], [solved(2.0), Outcome { streams: 1, ..Outcome::default() }]);
        let [good, bad] =
            [&good, &bad].map(|[easy, hard]| summarize("", String::new(), &[easy, hard], &[easy]));
        let latency = |estimates: [Option<Estimate>; 7]| estimates[5].unwrap().mean;
        assert_eq!(
            [good.estimates, bad.estimates, good.comparable, bad.comparable].map(latency),
            [3.0, 2.0, 1.0, 2.0]
        );
        assert_eq!(bad.comparable[0].unwrap().mean, 50.0);
    }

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
