//! What the search for a worst case tells a run, and what it learns from it.

use treegate_model::network::{LinkId, Nanos};
use treegate_model::tas::{ByStream, StreamId};

/// Under a script, each frame has its largest size and each switch takes its longest time.
#[derive(Clone)]
pub struct Script {
    pub victim: StreamId,
    /// For the clocks, and for talkers' jitter.
    pub seed: u64,
    pub phases: ByStream<Nanos>,
    /// When largest frames of other traffic come to which ports.
    pub blockers: Vec<(LinkId, Nanos)>,
}

/// A frame has joined a queue.
pub struct Arrival {
    pub stream: StreamId,
    pub number: usize,
    pub link: LinkId,
    pub time: Nanos,
}

#[derive(Default)]
pub struct Record {
    /// In the order of their times.
    pub arrivals: Vec<Arrival>,
    /// That of the victim's slowest frame, and its number.
    pub latency: Nanos,
    pub slowest: usize,
}

impl Record {
    pub fn of_slowest_frame(&self, victim: StreamId) -> impl Iterator<Item = &Arrival> {
        self.arrivals.iter().filter(move |arrival| arrival.stream == victim && arrival.number == self.slowest)
    }
}
