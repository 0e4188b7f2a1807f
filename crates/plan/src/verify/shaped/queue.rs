//! Holds one queue's stated delay, credit and backlog against what can arrive. Amounts are in bits.

use std::collections::BTreeMap;

use treegate_model::network::{Bytes, LinkId, Nanos, Network};
use treegate_optimizers::tas::{ShapedQueue, Solution, Stream};

use super::timeline::Timeline;

/// Of a nanosecond or a byte, for errors of rounding.
const TOLERANCE: f64 = 0.01;
const MOST_STEPS: usize = 10_000_000;

/// One copy of a stream at a port.
pub struct Arrival<'a> {
    pub stream: &'a Stream,
    /// `None` at its talker, and behind a talker whose port is not planned.
    pub from: Option<LinkId>,
    pub jitter: Nanos,
}

/// `burst + rate * t`.
#[derive(Clone, Copy)]
struct Line {
    burst: f64,
    rate: f64,
}

/// The streams that come to a queue by one link, and the limits on all of them together.
struct Feed<'a> {
    arrivals: Vec<&'a Arrival<'a>>,
    limits: Vec<Line>,
}

/// One egress port, with its gates and all shaped traffic that arrives at it.
pub struct Port<'a> {
    network: &'a Network,
    solution: &'a Solution,
    link: LinkId,
    rate: f64,
    timeline: Timeline,
    arrivals: Vec<Arrival<'a>>,
}

fn bits(size: Bytes) -> f64 {
    f64::from(size.0) * 8.0
}

fn idle_slope(queue: &ShapedQueue) -> Option<f64> {
    Some(queue.credit?.idle_slope.0 as f64 / 1e9)
}

/// The most that is queued in some time, both ends included.
#[derive(Clone, Copy, Default)]
struct Arrived {
    bits: f64,
    /// For each nanosecond that the time is shorter, at least so many bits fewer are.
    slope: f64,
}

/// Each feed is held to its streams' staircase or to one of its lines, whichever is lowest. A line bounds all
/// shorter times too, and a staircase does not rise towards them. That gives the slope.
fn arrived(feeds: &[Feed], time: i64) -> Arrived {
    let of_stream = |Arrival { stream, jitter, .. }: &&Arrival| {
        let sent = stream.byte_curve();
        ((time + jitter.0 + sent.jitter.0) / sent.period.0 + 1) as f64
            * sent.frames as f64
            * bits(stream.size)
    };
    let mut total = Arrived::default();
    for feed in feeds {
        let mut least = Arrived { bits: feed.arrivals.iter().map(of_stream).sum(), slope: 0.0 };
        for line in &feed.limits {
            let bits = line.burst + line.rate * time as f64;
            if bits <= least.bits {
                least = Arrived { bits, slope: line.rate };
            }
        }
        total.bits += least.bits;
        total.slope += least.slope;
    }
    total
}

impl<'a> Port<'a> {
    pub fn new(
        network: &'a Network,
        solution: &'a Solution,
        link: LinkId,
        arrivals: Vec<Arrival<'a>>,
    ) -> Self {
        let timeline = Timeline::new(solution.ports.get(&link).map_or(&[], Vec::as_slice));
        Self { network, solution, link, rate: network.link(link).rate.0 as f64 / 1e9, timeline, arrivals }
    }

    fn in_queue(&self, queue: u8) -> impl Iterator<Item = &Arrival<'a>> {
        self.arrivals.iter().filter(move |arrival| arrival.stream.queue == queue)
    }

    fn largest(&self, is_counted: impl Fn(u8) -> bool) -> Bytes {
        let streams =
            self.arrivals.iter().map(|arrival| arrival.stream).filter(|stream| is_counted(stream.queue));
        streams.map(|stream| stream.size).max().unwrap_or(Bytes(0))
    }

    /// A line above a queue's arrivals, if they had `more` jitter.
    fn envelope(&self, queue: u8, more: Nanos) -> Line {
        let mut line = Line { burst: 0.0, rate: 0.0 };
        for Arrival { stream, jitter, .. } in self.in_queue(queue) {
            let sent = stream.byte_curve();
            let rate = sent.frames as f64 * bits(stream.size) / sent.period.0 as f64;
            line.rate += rate;
            line.burst += rate * (sent.period + sent.jitter + *jitter + more).0 as f64;
        }
        line
    }

    pub fn check(&self, queue: u8, ports: &BTreeMap<LinkId, Self>) -> Result<(), String> {
        let stated = &self.solution.queues[&(self.link, queue)];
        let Some(smallest) = self.in_queue(queue).map(|arrival| arrival.stream.min_size).min() else {
            return Ok(());
        };
        let mut shortfalls = self.shortfalls(queue);
        if let Some((slope, shaper)) = idle_slope(stated).zip(stated.credit) {
            // Credit peaks when the link has kept the queue waiting for the whole shortfall, which takes burst / rate.
            // A line that is slower than the slope lets it grow without end.
            let credits = shortfalls
                .iter()
                .filter(|line| line.rate >= slope)
                .map(|line| line.burst * slope / line.rate);
            let credit = credits
                .reduce(f64::min)
                .ok_or("guard bands and higher queues leave less than its idle slope")?;
            if credit / 8.0 > shaper.hi_credit_bytes as f64 + TOLERANCE {
                return Err(format!(
                    "its credit can reach {:.0}B, which is more than the plan says",
                    (credit / 8.0).ceil()
                ));
            }
            // While it has frames, the queue sends what it earns, less the credit that it may have left.
            shortfalls = vec![Line { burst: credit, rate: slope }];
        }
        let feeds = self.feeds(queue, ports);
        let load = self.envelope(queue, Nanos::ZERO);
        shortfalls.retain(|line| line.rate * self.timeline.open_share() > load.rate);
        if shortfalls.is_empty() {
            return Err("it is served more slowly than its streams send".to_owned());
        }
        if !shortfalls.iter().any(|&service| self.keeps(stated.delay, &feeds, load, bits(smallest), service))
        {
            return Err(format!("its delay of {} cannot be proved", stated.delay));
        }
        // No frame stays longer than the delay, so the queue holds only what has come within it.
        let backlog = arrived(&feeds, stated.delay.0).bits / 8.0;
        if backlog > stated.backlog_bytes as f64 + TOLERANCE {
            return Err(format!(
                "its backlog can reach {:.0}B, which is more than the plan says",
                backlog.ceil()
            ));
        }
        let buffer = self.network.link(self.link).buffer;
        if let Some(buffer) = buffer.filter(|buffer| backlog > f64::from(buffer.0) + TOLERANCE) {
            return Err(format!(
                "its backlog can reach {:.0}B, and its `buffer` is {buffer}",
                backlog.ceil()
            ));
        }
        Ok(())
    }

    /// While it is eligible, the queue sends at `rate` in open time, but for a shortfall of `burst`.
    /// Each of these holds.
    fn shortfalls(&self, queue: u8) -> Vec<Line> {
        let link = self.network.link(self.link);
        let longest = link.rate.transmission(self.largest(|other| other >= queue));
        let (guarded_share, guarded) = self.timeline.guard_bands(longest.0 as f64);
        let lower_frame = self.largest(|other| other < queue).max(link.largest_frame());
        let mut lines = vec![Line {
            burst: bits(lower_frame) + guarded * self.rate,
            rate: self.rate * (1.0 - guarded_share),
        }];

        let share = self.timeline.open_share();
        let unevenness = self.timeline.unevenness();
        for (higher, stated) in self.solution.queues_at(self.link).filter(|&(other, _)| other > queue) {
            let sent =
                self.envelope(higher, if stated.credit.is_some() { stated.delay } else { Nanos::ZERO });
            let by_streams =
                Line { burst: sent.burst + sent.rate * unevenness / share, rate: sent.rate / share };
            let by_shaper = idle_slope(stated).map(|slope| {
                let lo_credit = bits(self.largest(|other| other == higher)) * (slope - self.rate) / self.rate;
                Line { burst: -lo_credit, rate: slope }
            });
            let without = |taken: Line| {
                lines
                    .iter()
                    .map(move |line| Line { burst: line.burst + taken.burst, rate: line.rate - taken.rate })
            };
            lines = by_shaper.into_iter().chain([by_streams]).flat_map(without).collect();
        }
        lines
    }

    fn feeds(&self, queue: u8, ports: &BTreeMap<LinkId, Self>) -> Vec<Feed<'_>> {
        let mut by_link: BTreeMap<Option<LinkId>, Vec<&Arrival>> = BTreeMap::new();
        for arrival in self.in_queue(queue) {
            by_link.entry(arrival.from).or_default().push(arrival);
        }
        let mut feeds = Vec::new();
        for (from, arrivals) in by_link {
            let frame = arrivals.iter().map(|arrival| bits(arrival.stream.size)).fold(0.0, f64::max);
            let limits = from.map(|link| ports[&link].output_limits(queue, frame)).unwrap_or_default();
            feeds.push(Feed { arrivals, limits });
        }
        feeds
    }

    /// On what the next switch can queue of one of this port's queues, in frames of up to `frame` bits.
    fn output_limits(&self, queue: u8, frame: f64) -> Vec<Line> {
        let stated = &self.solution.queues[&(self.link, queue)];
        let mut limits = vec![Line { burst: 0.0, rate: self.rate }];
        if let Some((slope, shaper)) = idle_slope(stated).zip(stated.credit) {
            let credit = shaper.hi_credit_bytes as f64 * 8.0;
            limits.push(Line { burst: credit, rate: slope });
            let burst = credit + slope * self.timeline.unevenness();
            limits.push(Line { burst, rate: slope * self.timeline.open_share() });
        }
        let next = self.network.switch(self.network.link(self.link).to);
        for limit in &mut limits {
            limit.burst += frame + limit.rate * (next.max_processing - next.min_processing).0 as f64;
        }
        limits
    }

    /// Whether a frame of `frame` bits ends within `delay`, however long the queue has been busy when it comes.
    ///
    /// Past some time, the `load` and the service are too far apart for it to fail. From there this goes
    /// backwards. A frame that comes `d` earlier has `slope * d` bits fewer ahead of it, and meets no more closed
    /// time. So it waits at most `d * (1 - slope / rate)` longer, and each frame in time clears a whole stretch.
    fn keeps(&self, delay: Nanos, feeds: &[Feed], load: Line, frame: f64, service: Line) -> bool {
        let share = self.timeline.open_share();
        let transmission = frame / self.rate;
        let open_time = |arrived: f64| (arrived - frame + service.burst) / service.rate;
        // With straight lines for both, a frame that comes at time t waits `roughly - gain * t`.
        let roughly = (open_time(load.burst) + self.timeline.unevenness()) / share + transmission;
        let gain = 1.0 - load.rate / (service.rate * share);
        let horizon = ((roughly - delay.0 as f64) / gain).max(0.0).ceil();
        if horizon >= Nanos::NEVER.0 as f64 {
            return false;
        }
        let mut arrival = horizon as i64;
        for _ in 0..MOST_STEPS {
            let Arrived { bits, slope } = arrived(feeds, arrival);
            let end = self.timeline.time_for(open_time(bits)) + transmission;
            let spare = (arrival + delay.0) as f64 + TOLERANCE - end;
            if spare < 0.0 {
                return false;
            }
            let growth = 1.0 - slope / service.rate;
            if growth * arrival as f64 <= spare {
                return true;
            }
            arrival -= (spare / growth) as i64 + 1;
        }
        false
    }
}
