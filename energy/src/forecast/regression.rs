//! Lines with the least absolute error.

/// Each narrows the slope's interval to 62%.
const NARROWINGS: usize = 50;
const MOST_REFITS: usize = 8;

/// One observation, as `(x, y)`.
pub type Point = (f64, f64);

/// A straight line that was fitted to points.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    intercept: f64,
    slope: f64,
    /// Whether it gives 0 in the place of negative values.
    is_bounded: bool,
}

impl Line {
    /// `points` are at least one.
    pub fn fit(points: &[Point], is_bounded: bool) -> Self {
        let straight = Self { is_bounded, ..Self::straight(points) };
        if !is_bounded {
            return straight;
        }
        // Where the line is below 0 its place does not matter, so it is fitted again to the rest.
        let refit = |keeps: &dyn Fn(&Point) -> bool| {
            let kept: Vec<Point> = points.iter().copied().filter(keeps).collect();
            (!kept.is_empty()).then(|| Self { is_bounded, ..Self::straight(&kept) })
        };
        let better = |line: &Self| {
            refit(&|&(x, _)| line.at(x) > 0.0).filter(|next| next.error(points) < line.error(points) - 1e-9)
        };
        let starts = [Some(straight), refit(&|&(_, y)| y > 0.0)];
        let ends = starts
            .into_iter()
            .filter_map(|start| std::iter::successors(start, better).take(MOST_REFITS).last());
        ends.min_by(|a, b| a.error(points).total_cmp(&b.error(points))).unwrap_or(straight)
    }

    pub fn at(&self, x: f64) -> f64 {
        let y = self.intercept + self.slope * x;
        if self.is_bounded { y.max(0.0) } else { y }
    }

    fn error(&self, points: &[Point]) -> f64 {
        points.iter().map(|&(x, y)| (self.at(x) - y).abs()).sum()
    }

    /// For any slope the best intercept is a median, and the error is convex in the slope. So nested
    /// intervals find it.
    fn straight(points: &[Point]) -> Self {
        let with_slope = |slope: f64| {
            let mut rests: Vec<f64> = points.iter().map(|&(x, y)| y - slope * x).collect();
            let line = Self {
                intercept: *rests.select_nth_unstable_by(points.len() / 2, f64::total_cmp).1,
                slope,
                is_bounded: false,
            };
            (line.error(points), line)
        };
        // No slope is better than none if its rise alone makes for twice the error of none.
        let mut xs: Vec<f64> = points.iter().map(|&(x, _)| x).collect();
        let middle = *xs.select_nth_unstable_by(points.len() / 2, f64::total_cmp).1;
        let (spread, flat) = (xs.iter().map(|x| (x - middle).abs()).sum::<f64>(), with_slope(0.0));
        if spread < 1e-9 {
            return flat.1;
        }
        let golden = (5f64.sqrt() - 1.0) / 2.0;
        let (mut near, mut far) = (-2.0 * flat.0 / spread, 2.0 * flat.0 / spread);
        let mut best = with_slope(far + golden * (near - far));
        for _ in 0..NARROWINGS {
            let trial = with_slope(near + golden * (far - near));
            (near, far, best) =
                if trial.0 < best.0 { (best.1.slope, far, trial) } else { (trial.1.slope, near, best) };
        }
        best.1
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// A best line passes through two of the points.
    #[test]
    fn no_line_through_two_points_has_less_error() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for count in 2..40 {
            let points = Vec::from_iter(
                (0..count)
                    .map(|_| rng.random_range(-10.0..30.0))
                    .collect::<Vec<f64>>()
                    .into_iter()
                    .map(|x| (x, 60.0 - 3.0 * x + rng.random_range(-20.0..20.0))),
            );
            let error = Line::fit(&points, false).error(&points);
            for (a, b) in
                points.iter().flat_map(|a| points.iter().map(move |b| (a, b))).filter(|(a, b)| a.0 < b.0)
            {
                let slope = (b.1 - a.1) / (b.0 - a.0);
                assert!(
                    error
                        <= Line { intercept: a.1 - slope * a.0, slope, is_bounded: false }.error(&points)
                            + 1e-5,
                    "{points:?}"
                );
            }
        }
    }

    #[test]
    fn a_bounded_line_is_not_bent_by_the_summer() {
        let points = Vec::from_iter((-10..60).map(f64::from).map(|x| (x, (70.0 - 4.0 * x).max(0.0))));
        assert!(
            Line::fit(&points, true).error(&points) < 1e-4
                && Line::fit(&points, false).error(&points) > 500.0
        );
    }
}
