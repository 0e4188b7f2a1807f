//! Chooses each port's idle slopes.
//!
//! A queue's delay is about its burst over its slope. So a weighted sum of delays is least where each slope
//! goes with the root of weight times burst. A stream that misses its limit gains weight for the next try.

use treegate_model::network::{LinkId, Nanos, Rate};
use typed_index_collections::TiVec;

use super::analysis::{Analysis, Class, Flow, Outcome, PortId, bits, envelope, speed};
use crate::tas::{ByStream, StreamId};

/// IEEE 802.1Q, 34.3.1 lets credit-based classes reserve this much by default. They get more only if needed.
const USUAL_SHARE: f64 = 0.75;
/// A slope is at least this many times what its streams send.
const HEADROOM: f64 = 1.02;
/// `tc cbs` takes whole kilobits a second. In bits a nanosecond.
const STEP: f64 = 1e-6;
const MOST_PRESSURE: f64 = 64.0;

/// What earlier tries have taught.
#[derive(Clone)]
pub struct Tuner {
    /// By stream, how much more than usual its bound counts.
    pressure: ByStream<f64>,
    /// Of each link's rate, for all slopes together.
    share: f64,
}

impl Tuner {
    pub fn new(streams: usize) -> Self {
        Self { pressure: vec![1.0; streams].into(), share: USUAL_SHARE }
    }

    /// Leaves the analysis with the best slopes of so many tries, and returns the outcome of each flow.
    pub fn tune(&mut self, analysis: &mut Analysis, tries: usize) -> Vec<Outcome> {
        let misses = |outcomes: &[Outcome]| outcomes.iter().filter(|outcome| outcome.tightness > 1.0).count();
        // The search below may not find again what a running plan has proved.
        if analysis.classes.iter().any(|class| class.running_slope.is_some()) {
            let outcomes = self.try_running_slopes(analysis);
            if misses(&outcomes) == 0 {
                return outcomes;
            }
        }
        let mut outcomes = self.try_out(analysis);
        let mut best = (misses(&outcomes), self.clone());
        for _ in 1..tries {
            if best.0 == 0 {
                return outcomes;
            }
            self.share = 1.0;
            for (flow, outcome) in analysis.flows.iter().zip(&outcomes) {
                let pressure = &mut self.pressure[flow.index];
                let factor = (outcome.tightness * outcome.tightness).clamp(0.5, 2.0);
                *pressure = (*pressure * factor).clamp(1.0 / MOST_PRESSURE, MOST_PRESSURE);
            }
            outcomes = self.try_out(analysis);
            if misses(&outcomes) <= best.0 {
                best = (misses(&outcomes), self.clone());
            }
        }
        if misses(&outcomes) > best.0 {
            *self = best.1;
            outcomes = self.try_out(analysis);
        }
        outcomes
    }

    fn try_out(&self, analysis: &mut Analysis) -> Vec<Outcome> {
        for port in analysis.ports.keys() {
            self.divide(analysis, port);
        }
        outcomes(analysis)
    }

    fn try_running_slopes(&self, analysis: &mut Analysis) -> Vec<Outcome> {
        for port in analysis.ports.keys() {
            if !keep_running_slopes(analysis, port) {
                self.divide(analysis, port);
            }
        }
        outcomes(analysis)
    }

    /// Each credit-based queue gets what its streams send, and a part of what is left.
    fn divide(&self, analysis: &mut Analysis, port: PortId) {
        let room = capacity(analysis, port);
        let Analysis { flows, visits, classes, ports, .. } = analysis;
        let (port, classes) = (&ports[port], &mut classes[ports[port].classes.clone()]);
        let floor =
            |class: &Class| class.pinned_slope.map_or(need(class.load.rate, port.openings.share), speed);
        let floors: Vec<f64> = classes.iter().map(floor).collect();
        let mut claims = vec![0.0; classes.len()];
        let mut reserved = 0.0;
        for (at, class) in classes.iter().enumerate().filter(|(_, class)| class.is_credit_based) {
            let flows = class.visits.iter().map(|&visit| &flows[visits[visit].flow]);
            let weights =
                flows.map(|flow| self.pressure[flow.index] / flow.stream.max_latency.0.max(1) as f64);
            if class.pinned_slope.is_none() {
                claims[at] = (weights.sum::<f64>() * class.load.burst).sqrt();
            }
            reserved += floors[at];
        }
        let unused = room - floors.iter().sum::<f64>();
        let spare = unused.min((self.share * port.rate - reserved).max(unused / 2.0)).max(0.0);
        let all_claims: f64 = claims.iter().sum();
        let mut unpinned =
            port.rate - classes.iter().filter_map(|class| class.pinned_slope).map(speed).sum::<f64>();
        for (at, class) in classes.iter_mut().enumerate().filter(|(_, class)| class.is_credit_based) {
            class.idle_slope = class.pinned_slope.unwrap_or_else(|| {
                let slope = (floors[at] + spare * claims[at] / all_claims).min(unpinned);
                unpinned -= slope;
                in_steps(slope)
            });
        }
    }
}

/// Rounded down.
pub fn in_steps(slope: f64) -> Rate {
    Rate((slope / STEP) as u64 * 1000)
}

pub fn outcomes(analysis: &mut Analysis) -> Vec<Outcome> {
    analysis.run();
    analysis.flows.iter().map(|flow| analysis.outcome(flow)).collect()
}

/// Returns whether each of the port's credit-based queues has a slope from before that carries its streams.
fn keep_running_slopes(analysis: &mut Analysis, port: PortId) -> bool {
    let port = &analysis.ports[port];
    let mut sum = 0.0;
    for class in analysis.classes[port.classes.clone()].iter_mut().filter(|class| class.is_credit_based) {
        let least = need(class.load.rate, port.openings.share) - STEP;
        let running = class.running_slope.filter(|&slope| speed(slope) >= least);
        let Some(slope) = class.pinned_slope.or(running) else { return false };
        class.idle_slope = slope;
        sum += speed(slope);
    }
    sum <= port.rate
}

/// The rate in open time that guard bands leave.
fn capacity(analysis: &Analysis, port: PortId) -> f64 {
    let port = &analysis.ports[port];
    port.rate
        * (1.0 - analysis.classes[port.classes.clone()].last().map_or(0.0, |lowest| lowest.guard_bands.rate))
        - STEP
}

/// The rate in open time that carries `load`.
pub fn need(load: f64, open_share: f64) -> f64 {
    HEADROOM * load / open_share + STEP
}

/// A stream for which a link has no room in the long run.
pub struct Overflow {
    pub index: StreamId,
    pub link: LinkId,
    pub lack: Lack,
}

/// What such a link is short of.
#[derive(Clone, Copy)]
pub enum Lack {
    /// A time with open gates in which one frame can be sent.
    Window { transmission: Nanos, longest: Nanos },
    /// As shares of its rate: what shaped streams need with this one, and what the schedule leaves to them.
    Rate { needed: f64, left: f64 },
}

/// The streams for which a link has no room, if they come in the order of their `rank`.
pub fn overflow<R: Ord>(analysis: &Analysis, rank: impl Fn(StreamId) -> R) -> Vec<Overflow> {
    // A frame that fits no window makes a guard band of every window, and so of all room for the others.
    let too_long: Vec<Overflow> =
        analysis.flows.iter().filter_map(|flow| lack_of_window(analysis, flow)).collect();
    if !too_long.is_empty() {
        return too_long;
    }
    let mut taken = TiVec::<PortId, f64>::from(vec![0.0; analysis.ports.len()]);
    let mut flows: Vec<_> = analysis.flows.iter().collect();
    flows.sort_by_cached_key(|flow| std::cmp::Reverse(rank(flow.index)));
    let mut overflow = Vec::new();
    for flow in flows {
        let load = envelope(flow.stream).rate;
        let ports = flow.links.iter().map(|&link| port_of(analysis, link));
        let needs: Vec<(PortId, f64)> =
            ports.map(|port| (port, taken[port] + need(load, analysis.ports[port].openings.share))).collect();
        if let Some(&(full, needed)) = needs.iter().find(|&&(port, needed)| needed > capacity(analysis, port))
        {
            let port = &analysis.ports[full];
            let to_share = port.openings.share / port.rate;
            let lack = Lack::Rate { needed: needed * to_share, left: capacity(analysis, full) * to_share };
            overflow.push(Overflow { index: flow.index, link: port.link, lack });
            continue;
        }
        for (port, needed) in needs {
            taken[port] = needed;
        }
    }
    overflow
}

fn lack_of_window(analysis: &Analysis, flow: &Flow) -> Option<Overflow> {
    flow.links.iter().find_map(|&link| {
        let port = &analysis.ports[port_of(analysis, link)];
        let transmission = (bits(flow.stream.size) / port.rate).ceil();
        let longest = port.openings.longest_window();
        (longest <= transmission).then(|| {
            let lack =
                Lack::Window { transmission: Nanos(transmission as i64), longest: Nanos(longest as i64) };
            Overflow { index: flow.index, link, lack }
        })
    })
}

fn port_of(analysis: &Analysis, link: LinkId) -> PortId {
    analysis.ports.partition_point(|port| port.link < link)
}
