//! When a scheduled stream's frames are at each port, for those who draw or export them.

use treegate_model::network::{LinkId, Nanos, Network};

use super::route::Margins;
use super::routing::Routing;
use super::{Model, Problem, Scheduled, Solution, Stream};

/// One frame at one port. Times count from the start of a repetition.
pub struct Transit {
    pub link: LinkId,
    /// Its earliest arrival in the queue.
    pub queued: Nanos,
    /// The earliest start and the latest end of its transmission.
    pub start: Nanos,
    pub end: Nanos,
}

/// The times of one stream's frames.
pub struct Timing {
    /// The period, or several where the waits differ between them.
    pub repeat: Nanos,
    /// For each frame of that time, its ports, parents first.
    pub frames: Vec<Vec<Transit>>,
}

/// Works out a stream's [`Timing`] from its schedule.
pub struct Timer<'a> {
    network: &'a Network,
    margins: Margins,
}

impl<'a> Timer<'a> {
    pub fn new(network: &'a Network, problem: &Problem) -> Self {
        Self { network, margins: Margins::new(network, problem) }
    }

    /// With the processing jitter in its times, even where the config's model plans with points in time.
    pub fn with_jitter(network: &'a Network, problem: &Problem) -> Self {
        Self { network, margins: Margins::of_model(network, problem, Model::Ers) }
    }

    pub fn timing(&self, stream: &Stream, copy: &Scheduled) -> Timing {
        let route = self.margins.route(self.network, stream, &copy.links);
        let laps = (copy.holds.len() / stream.frames).max(1);
        let frames = (0..laps * stream.frames).map(|row| {
            let sent = copy.offsets[row % stream.frames] + stream.period * (row / stream.frames) as i64;
            let holds = copy.holds.get(row).map_or(&[][..], Vec::as_slice);
            let transits = route.hops.iter().enumerate().map(|(index, hop)| {
                let visit = route.visit(index, holds);
                let length = self.network.link(hop.link).rate.transmission(stream.size);
                Transit {
                    link: hop.link,
                    queued: sent + visit.queued,
                    start: sent + visit.earliest,
                    end: sent + visit.latest + length,
                }
            });
            transits.collect()
        });
        Timing { repeat: stream.period * laps as i64, frames: frames.collect() }
    }
}

/// The mean of all frames of a cycle, each against its fastest tree on an empty network.
pub fn relative_latency(network: &Network, problem: &Problem, solution: &Solution) -> Option<f64> {
    let routing = Routing::new(network, problem);
    let mut sum = 0.0;
    let mut frames = 0.0;
    for (stream, _, copy) in solution.copies(problem) {
        let route = routing.along(stream, &copy.links);
        let least = routing.along(stream, &routing.fastest(stream, None).ok()?).latency;
        let total: Nanos = copy.holds.iter().map(|holds| route.latency_with(holds)).sum();
        let mean = if copy.holds.is_empty() {
            route.latency.0 as f64
        } else {
            total.0 as f64 / copy.holds.len() as f64
        };
        let count = stream.frames as f64 / stream.period.0 as f64;
        (sum, frames) = (sum + count * mean / least.0 as f64, frames + count);
    }
    (frames > 0.0).then(|| sum / frames)
}
