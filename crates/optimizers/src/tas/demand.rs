//! How much room the queues of shaped streams need.

use std::collections::BTreeMap;

use treegate_model::network::{Bytes, LinkId, Network, USUAL_QUEUE_FRAMES};

use super::{Problem, Solution};

/// What the streams of one queue can put into it.
#[derive(Clone, Copy, Debug)]
pub struct QueueDemand {
    /// As proved.
    pub backlog_bytes: u64,
    /// The same in frames, whatever their sizes are.
    pub backlog_frames: u64,
    pub largest_frame: Bytes,
    /// One period's frames of each stream.
    burst_bytes: u64,
    burst_frames: u64,
}

impl QueueDemand {
    /// By port and priority.
    pub fn of_all(network: &Network, problem: &Problem, solution: &Solution) -> BTreeMap<(LinkId, u8), Self> {
        let mut demands = BTreeMap::new();
        let mut smallest: BTreeMap<(LinkId, u8), Bytes> = BTreeMap::new();
        for (&index, copies) in &solution.shaped {
            let stream = &problem.streams[index];
            let frames = stream.traffic.frames as u64;
            let curve = stream.frame_curve();
            for copy in copies {
                // No frame stays anywhere for longer than its bound.
                let under_way = (curve.frames as u64).saturating_mul(
                    (copy.bound.0.max(0).saturating_add(curve.jitter.0) / curve.period.0) as u64 + 1,
                );
                for key in stream.queued_links(network, &copy.links).map(|link| (link, copy.priority)) {
                    let Some(queue) = solution.queues.get(&key) else { continue };
                    let empty = Self {
                        backlog_bytes: queue.backlog_bytes,
                        backlog_frames: 0,
                        largest_frame: stream.size,
                        burst_bytes: 0,
                        burst_frames: 0,
                    };
                    let demand = demands.entry(key).or_insert(empty);
                    demand.backlog_frames = demand.backlog_frames.saturating_add(under_way);
                    demand.burst_bytes += frames * u64::from(stream.size.0);
                    demand.burst_frames += frames;
                    demand.largest_frame = demand.largest_frame.max(stream.size);
                    let size = smallest.entry(key).or_insert(stream.min_size);
                    *size = stream.min_size.min(*size);
                }
            }
        }
        for (key, demand) in &mut demands {
            demand.backlog_frames =
                demand.backlog_frames.min(demand.backlog_bytes / u64::from(smallest[key].0));
        }
        demands
    }

    /// What the built-in switch gives the queue where the config has no `buffer`, unless its usual size will do.
    ///
    /// That is one burst more than the backlog. A talker on a veth pair has no rate, so what the plan has
    /// waiting at the talker waits at the switch.
    pub fn room(&self, largest_frame: Bytes) -> Option<u64> {
        let usual_frames = USUAL_QUEUE_FRAMES as u64;
        let bytes = self.backlog_bytes.saturating_add(self.burst_bytes);
        let needs_more = self.backlog_frames.saturating_add(self.burst_frames) > usual_frames;
        needs_more.then(|| bytes.max(usual_frames * u64::from(largest_frame.0)))
    }
}
