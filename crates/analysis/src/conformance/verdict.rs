//! What has become of one stream's frames, in numbers and in words.

use treegate_model::network::Nanos;
use treegate_model::text::counted;
use treegate_optimizers::tas::Stream;

use super::envelope::SORTING_HORIZON;
use super::near_miss::NearMiss;

/// What has become of one stream's frames.
#[derive(Clone, Debug)]
pub struct Verdict<'a> {
    pub stream: &'a Stream,
    /// Each frame counts once, however many copies of it came.
    pub received: u64,
    /// These two go by a frame's first copy.
    pub late: u64,
    pub early: u64,
    /// Where frames are `untimed`, the least that explains their gaps.
    pub lost: u64,
    /// Frames that came again, in the same VLAN.
    pub doubled: u64,
    pub wrong_size: u64,
    /// Frames that came after a later one, in the same VLAN. Only stamps show that.
    pub reordered: u64,
    /// Frames beyond a shaped stream's rate and burst.
    pub excess: u64,
    /// Second copies of a redundant stream's frames.
    pub redundant: u64,
    pub latency: Option<Latency>,
    /// Whether the latencies of one copy differ by more than `max_jitter`.
    pub has_too_much_jitter: bool,
    /// The received frames that are shaped and have no stamp, so that nothing tells when they were sent.
    pub(super) untimed: u64,
    /// For how long nothing came at either end of the time watched, if frames were due then.
    pub(super) silence_at_start: Option<Nanos>,
    pub(super) silence_at_end: Option<Nanos>,
    /// Why no frame was received, if the capture may be to blame.
    pub(super) near_miss: Option<NearMiss>,
    /// These two are those of a [`Reading`](super::envelope::Reading).
    pub(super) broken_bound: Option<Nanos>,
    pub(super) stragglers: u64,
}

/// On the wire, from a frame's first bit at the talker to its last at the end of the link.
#[derive(Clone, Copy, Debug)]
pub struct Latency {
    pub least: Nanos,
    pub most: Nanos,
    /// What was allowed to the frame that came closest to its limit, or passed it by most. A deadline
    /// leaves each frame of a period another latency.
    pub bound: Nanos,
    /// That frame's time to spare.
    margin: Nanos,
    sum: i128,
    samples: u64,
}

impl<'a> Verdict<'a> {
    pub(super) fn new(stream: &'a Stream) -> Self {
        Self {
            stream,
            received: 0,
            late: 0,
            early: 0,
            lost: 0,
            doubled: 0,
            wrong_size: 0,
            reordered: 0,
            excess: 0,
            redundant: 0,
            latency: None,
            has_too_much_jitter: false,
            untimed: 0,
            silence_at_start: None,
            silence_at_end: None,
            near_miss: None,
            broken_bound: None,
            stragglers: 0,
        }
    }

    /// Whether frames came, and all as planned as far as they could be judged.
    pub fn is_kept(&self) -> bool {
        self.received > 0 && self.faults().is_empty()
    }

    /// Which of `latency` and `jitter` could not be judged, or `everything`.
    pub fn not_judged(&self) -> &'static [&'static str] {
        if self.near_miss.is_some() {
            &["everything"]
        } else if self.untimed == 0 {
            &[]
        } else if self.stream.max_jitter.is_some() {
            &["latency", "jitter"]
        } else {
            &["latency"]
        }
    }

    /// As in `2 late, 1 lost`.
    pub fn summary(&self) -> String {
        if let Some(near_miss) = self.near_miss {
            return format!("not judged: {near_miss}");
        } else if self.received == 0 {
            return "nothing arrived".to_owned();
        }
        let mut parts = self.faults();
        if parts.is_empty() {
            parts.push(if self.untimed > 0 { "rate kept" } else { "on time" }.to_owned());
        }
        for (silence, end) in [(self.silence_at_start, "first"), (self.silence_at_end, "last")] {
            parts.extend(silence.map(|time| format!("silent for the {end} {}", Nanos(time.0 / 1000 * 1000))));
        }
        if self.stream.delivered_copies() > 1 {
            parts.push(format!("{} with both copies", self.redundant));
        }
        if self.untimed > 0 {
            parts.push(format!("{} not judged", self.not_judged().join(" and ")));
        }
        parts.join(", ")
    }

    /// What the user should know beside the summary.
    pub fn warnings(&self) -> Vec<String> {
        let name = &self.stream.name;
        let mut warnings = Vec::from_iter(self.near_miss.map(|near_miss| near_miss.advice().to_owned()));
        if let Some(bound) = self.broken_bound {
            warnings.push(format!(
                "the frames of {name} come more unevenly than the plan's bound of {bound} explains, \
                 though its max_latency would"
            ));
        }
        if self.stragglers > 0 {
            let frames = counted(self.stragglers, "frame");
            warnings.push(format!(
                "the rate of {name} leaves out {frames} over {SORTING_HORIZON} out of order; \
                 sort the capture with `reordercap`"
            ));
        }
        warnings
    }

    pub fn mean_latency(&self) -> Option<Nanos> {
        self.latency.map(|latency| Nanos((latency.sum / i128::from(latency.samples)) as i64))
    }

    fn faults(&self) -> Vec<String> {
        let counts = [
            (self.late, "late"),
            (self.early, "early"),
            // Without a stamp, a frame that is far too late looks like one that never came.
            (self.lost, if self.untimed > 0 { "or more missing" } else { "lost" }),
            (self.doubled, "doubled"),
            (self.reordered, "out of order"),
            (self.excess, "beyond its rate"),
            (self.wrong_size, "of the wrong size"),
        ];
        let counts = counts.into_iter().filter(|&(count, _)| count > 0);
        let mut faults: Vec<String> = counts.map(|(count, kind)| format!("{count} {kind}")).collect();
        if self.has_too_much_jitter {
            faults.push("over its max_jitter".to_owned());
        }
        faults
    }

    pub(super) fn add_latency(&mut self, sample: Nanos, bound: Nanos, margin: Nanos) {
        let latency = self.latency.get_or_insert(Latency {
            least: sample,
            most: sample,
            bound,
            margin,
            sum: 0,
            samples: 0,
        });
        if margin < latency.margin {
            latency.margin = margin;
            latency.bound = bound;
        }
        latency.least = latency.least.min(sample);
        latency.most = latency.most.max(sample);
        latency.sum += i128::from(sample.0);
        latency.samples += 1;
    }
}
