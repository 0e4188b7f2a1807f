//! The windows of a port's shaped queues, laid end to end as open time.

use treegate_optimizers::tas::GclEntry;

/// In nanoseconds. It has no windows if the gates never close, or never open.
pub struct Timeline {
    /// For each window of a cycle, how much time has been open and how much closed when it ends.
    ends: Vec<(f64, f64)>,
    open: f64,
    closed: f64,
}

impl Timeline {
    pub fn new(gcl: &[GclEntry]) -> Self {
        let mut timeline = Self { ends: Vec::new(), open: 0.0, closed: 0.0 };
        for (entry, next) in gcl.iter().zip(gcl.iter().cycle().skip(1)) {
            if entry.is_scheduled() {
                timeline.closed += entry.duration.0 as f64;
                continue;
            }
            timeline.open += entry.duration.0 as f64;
            if next.is_scheduled() {
                timeline.ends.push((timeline.open, timeline.closed));
            }
        }
        timeline
    }

    pub fn open_share(&self) -> f64 {
        if self.closed == 0.0 { 1.0 } else { self.open / (self.open + self.closed) }
    }

    /// The end of a window, counted on through later cycles.
    fn end(&self, window: usize) -> (f64, f64) {
        let cycles = (window / self.ends.len()) as f64;
        let (open, closed) = self.ends[window % self.ends.len()];
        (open + cycles * self.open, closed + cycles * self.closed)
    }

    /// The longest time until `open` has passed and the gate is open again. The worst start is a window's end.
    pub fn time_for(&self, open: f64) -> f64 {
        let closed_on_the_way = |&(open_before, closed_before): &(f64, f64)| {
            let cycles = ((open_before + open) / self.open).floor();
            let rest = open_before + open - cycles * self.open;
            let (_, closed) = self.end(self.ends.partition_point(|&(end, _)| end <= rest));
            closed + cycles * self.closed - closed_before
        };
        open + self.ends.iter().map(closed_on_the_way).fold(0.0, f64::max)
    }

    /// The most by which the open time of any interval is over or under its share.
    pub fn unevenness(&self) -> f64 {
        let surplus = |open: f64, closed: f64| open - self.open_share() * (open + closed);
        let at_ends = self.ends.iter().map(|&(open, closed)| surplus(open, closed));
        let at_starts =
            (0..self.ends.len()).map(|window| surplus(self.end(window).0, self.end(window + 1).1));
        span(at_ends, at_starts)
    }

    /// The share of open time that is within `length` of a window's end, and the most by which any
    /// stretch has more than its share.
    pub fn guard_bands(&self, length: f64) -> (f64, f64) {
        let mut guarded = 0.0;
        // At the start and the end of each guard band, the open time and the guarded time so far.
        let mut starts = Vec::new();
        let mut ends = Vec::new();
        for window in 1..=self.ends.len() {
            let end = self.end(window).0;
            let band = length.min(end - self.end(window - 1).0);
            starts.push((end - band, guarded));
            guarded += band;
            ends.push((end, guarded));
        }
        let share = if self.ends.is_empty() { 0.0 } else { guarded / self.open };
        let surplus = |(open, guarded): (f64, f64)| guarded - share * open;
        (share, span(ends.into_iter().map(surplus), starts.into_iter().map(surplus)))
    }
}

fn span(peaks: impl Iterator<Item = f64>, troughs: impl Iterator<Item = f64>) -> f64 {
    peaks.reduce(f64::max).unwrap_or(0.0) - troughs.reduce(f64::min).unwrap_or(0.0)
}
