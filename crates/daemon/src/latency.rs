//! Histograms of how long things wait for the event loop, and how long they take.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus::{HistogramOpts, HistogramVec, Registry, TextEncoder};

/// In seconds.
const BUCKETS: [f64; 14] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0];

static REGISTRY: LazyLock<Registry> = LazyLock::new(Registry::new);

pub static QUEUE: Family = LazyLock::new(|| {
    Histograms::new("queue_wait", "How long a report or packet-in waited for the event loop.", "queue")
});
pub static COMMAND: Family =
    LazyLock::new(|| Histograms::new("command", "From giving a switch a command to its answer.", "command"));
/// Prometheus has a label `job` of its own, and renames ours. So `task` says the same.
pub static JOB: Family = LazyLock::new(|| {
    Histograms::with_labels("job", "Work that runs beside the event loop.", &["job", "task"])
});
pub static TURN: Family = LazyLock::new(|| {
    Histograms::new("event_loop", "How long one turn of the event loop kept it busy.", "event")
});
pub static REQUEST: Family = LazyLock::new(|| {
    Histograms::new("request", "From a request that changes an intent to its answer.", "kind")
});

/// A metric that is registered when it is first used.
type Family = LazyLock<Histograms>;

/// One histogram for each value of a label.
pub struct Histograms {
    by_label: HistogramVec,
    /// Under so many names.
    labels: usize,
}

impl Histograms {
    fn new(name: &str, help: &str, label: &str) -> Self {
        Self::with_labels(name, help, &[label])
    }

    fn with_labels(name: &str, help: &str, labels: &[&str]) -> Self {
        let options = HistogramOpts::new(format!("treegate_{name}_seconds"), help).buckets(BUCKETS.into());
        let histograms = HistogramVec::new(options, labels).expect("the names and buckets are valid");
        REGISTRY.register(Box::new(histograms.clone())).expect("each name is registered once");
        Self { by_label: histograms, labels: labels.len() }
    }

    pub fn observe(&self, label: &str, duration: Duration) {
        self.by_label.with_label_values(&[label; 2][..self.labels]).observe(duration.as_secs_f64());
    }
}

/// In Prometheus's text format.
pub fn text() -> String {
    TextEncoder::new().encode_to_string(&REGISTRY.gather()).unwrap_or_default()
}
