//! Arrival curves of network calculus: how many bits can come in any interval of so many nanoseconds.

/// The line `burst + rate * t`.
#[derive(Clone, Copy, Debug, Default)]
pub struct TokenBucket {
    pub burst: f64,
    pub rate: f64,
}

/// A straight part of a curve, which lasts until the next one starts.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub start: f64,
    pub value: f64,
    pub slope: f64,
}

impl Segment {
    pub fn at(&self, time: f64) -> f64 {
        self.value + self.slope * (time - self.start)
    }
}

/// Concave, continuous and piecewise linear. The first segment starts at 0.
#[derive(Clone, Debug)]
pub struct Curve(Vec<Segment>);

/// Adds curves up.
#[derive(Default)]
pub struct Sum {
    burst: f64,
    slope: f64,
    /// When the slope changes, and by how much.
    bends: Vec<(f64, f64)>,
}

impl Sum {
    /// The concave hull of the staircase of a source that sends `bits` once a period, of which some are
    /// delayed by up to `jitter` more than others.
    pub fn add_periodic(&mut self, bits: f64, period: i64, jitter: i64) {
        // The staircase is bits * (floor((t + jitter) / period) + 1). The hull joins its upper corners: the first step
        // comes early by the jitter, and each later one a period after the last.
        let at_once = jitter / period + 1;
        let until_next = (at_once * period - jitter) as f64;
        self.burst += bits * at_once as f64;
        self.slope += bits / until_next;
        self.bends.push((until_next, bits / period as f64 - bits / until_next));
    }

    pub fn add(&mut self, Curve(segments): &Curve) {
        self.burst += segments[0].value;
        self.slope += segments[0].slope;
        self.bends.extend(segments.array_windows().map(|[a, b]| (b.start, b.slope - a.slope)));
    }

    pub fn finish(mut self) -> Curve {
        self.bends.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut last = Segment { start: 0.0, value: self.burst, slope: self.slope };
        let mut segments = Vec::with_capacity(self.bends.len() + 1);
        for (start, change) in self.bends {
            if start > last.start {
                segments.push(last);
            }
            last = Segment { start, value: last.at(start), slope: last.slope + change };
        }
        segments.push(last);
        Curve(segments)
    }
}

impl Curve {
    /// Each segment, with its end.
    pub fn segments(&self) -> impl Iterator<Item = (Segment, f64)> {
        let ends = self.0.iter().skip(1).map(|next| next.start).chain([f64::INFINITY]);
        self.0.iter().copied().zip(ends)
    }

    pub fn at(&self, time: f64) -> f64 {
        self.0[self.0.partition_point(|segment| segment.start <= time).max(1) - 1].at(time)
    }

    /// The lesser of the two at each time.
    pub fn capped(&self, cap: TokenBucket) -> Self {
        let mut segments: Vec<Segment> = Vec::with_capacity(self.0.len() + 2);
        for (own, end) in self.segments() {
            let line = Segment { start: own.start, value: cap.burst + cap.rate * own.start, slope: cap.rate };
            let (lower, upper) = if own.value <= line.value { (own, line) } else { (line, own) };
            if segments.last().is_none_or(|last| last.slope != lower.slope) {
                segments.push(lower);
            }
            let crossing = own.start + (upper.value - lower.value) / (lower.slope - upper.slope);
            if upper.slope < lower.slope && crossing < end {
                segments.push(Segment { start: crossing, value: upper.at(crossing), slope: upper.slope });
            }
        }
        Self(segments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jitter_brings_the_second_frame_closer_and_a_link_holds_it_back() {
        let mut sum = Sum::default();
        sum.add_periodic(100.0, 100, 90);
        let curve = sum.finish();
        assert_eq!([0.0, 10.0, 110.0].map(|time| curve.at(time)), [100.0, 200.0, 300.0]);
        let capped = curve.capped(TokenBucket { burst: 100.0, rate: 2.0 });
        assert_eq!([0.0, 10.0, 90.0, 110.0].map(|time| capped.at(time)), [100.0, 120.0, 280.0, 300.0]);
    }
}
