//! Total flow analysis: a bound on the delay in each queue of each port, which add up to streams' bounds.
//!
//! A queue's arrivals depend on the delays before it, and in a ring those depend on its own. So delays
//! start at 0 and rise until none has to. They then hold: the first frame to pass one would have met
//! only arrivals that kept to them.
//!
//! Amounts are in bits and times in nanoseconds. `docs/shaping.md` has the formulas.

mod members;

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use treegate_model::index_type;
use treegate_model::network::{Bytes, LinkId, Nanos, Network, NodeId, Rate};
use treegate_model::tas::Slopes;
use typed_index_collections::TiVec;

use super::curve::{Curve, Sum, TokenBucket};
use super::openings::{Openings, Service};
use crate::tas::{CreditShaper, GclEntry, Shaped, ShapedQueue, ShapedStreams, Stream, StreamId};

/// A delay rises no further than this many times its streams' limits. They have no bound then.
pub const HOPELESS: i64 = 4;
/// After so many sweeps, delays rise by a little more than they must, so that they settle soon.
const EXACT_SWEEPS: i64 = 12;
/// Less than this is an error of rounding.
const EPSILON: f64 = 1e-6;

index_type! {
    /// A place in [`Analysis::flows`].
    FlowId
}
index_type! {
    /// A place in [`Analysis::visits`].
    VisitId
}
index_type! {
    /// A place in [`Analysis::classes`].
    ClassId
}
index_type! {
    /// A place in [`Analysis::ports`].
    PortId
}

/// The ids of a range, in order.
fn ids<I: Copy + From<usize> + Into<usize>>(range: &Range<I>) -> impl DoubleEndedIterator<Item = I> + use<I> {
    (range.start.into()..range.end.into()).map(I::from)
}

/// One copy of a stream.
pub struct Flow<'a> {
    pub index: StreamId,
    pub stream: &'a Stream,
    tree: &'a [LinkId],
    /// Those of the tree where it takes its queue, one for each visit.
    pub links: Vec<LinkId>,
    visits: Range<VisitId>,
}

/// One flow at one port.
pub struct Visit {
    pub flow: FlowId,
    parent: Option<VisitId>,
    class: ClassId,
    /// The earliest time at which a frame is queued, after its talker has handed it over.
    earliest: Nanos,
    /// The most from the end of its transmission at the parent until it is queued here. Under
    /// cut-through that is negative. Without a parent, it counts from when the frame is sent.
    approach: Nanos,
    /// Whether the parent's link and shaper limit what comes here. They do not where `frer` splits or merges.
    is_shaped_by_parent: bool,
    /// With `frer`, at a host's link: the other copy's visit there. The two are one flow.
    twin: Option<VisitId>,
}

impl Visit {
    /// The queue whose output limits it.
    fn source(&self, visits: &TiVec<VisitId, Self>) -> Option<ClassId> {
        self.parent.filter(|_| self.is_shaped_by_parent).map(|parent| visits[parent].class)
    }
}

/// One queue of one port.
pub struct Class {
    pub queue: u8,
    pub is_credit_based: bool,
    /// Those with the same parent class stand together.
    pub visits: Vec<VisitId>,
    /// Its streams' frames of one period each, and their rate in the long run.
    pub load: TokenBucket,
    pub idle_slope: Rate,
    /// The one that an earlier plan gave it.
    pub running_slope: Option<Rate>,
    pub pinned_slope: Option<Rate>,
    port: PortId,
    smallest: Bytes,
    largest: Bytes,
    /// The open time in which its frames or those of a higher queue may not fit before the gate closes.
    pub guard_bands: TokenBucket,
    /// The largest frame of a lower queue.
    blocking: Bytes,
    ceiling: Nanos,
    delay: Nanos,
    hi_credit_bytes: u64,
    /// Set if it needs more room than its port's `buffer`.
    overrun: Option<Limit>,
    /// What can arrive in the long run, by the latest sweep.
    arrivals: TokenBucket,
}

/// An egress port that shaped streams use.
pub struct Port {
    pub link: LinkId,
    pub rate: f64,
    pub openings: Openings,
    /// From the highest queue down.
    pub classes: Range<ClassId>,
}

/// How one flow fares at its worst listener.
#[derive(Clone, Copy)]
pub struct Outcome {
    /// The longest latency to any listener.
    pub bound: Nanos,
    /// The bound as a share of what `max_latency` and `max_jitter` allow, or a backlog as a share of a
    /// `buffer` that it passes.
    pub tightness: f64,
    /// What it misses, if that is over 1.
    pub missed: Limit,
    /// The port on the way with the longest delay.
    pub slowest: LinkId,
}

/// What a flow has to keep to.
#[derive(Clone, Copy)]
pub enum Limit {
    Latency,
    Jitter(Nanos),
    Buffer { link: LinkId, backlog_bytes: u64, buffer: Bytes },
}

/// The shaped flows, and the ports and queues that they pass.
pub struct Analysis<'a> {
    network: &'a Network,
    pub flows: TiVec<FlowId, Flow<'a>>,
    pub visits: TiVec<VisitId, Visit>,
    pub classes: TiVec<ClassId, Class>,
    pub ports: TiVec<PortId, Port>,
    /// The ports, those early on their flows' paths first.
    order: Vec<PortId>,
}

pub fn bits(size: Bytes) -> f64 {
    8.0 * f64::from(size.0)
}

/// In bits a nanosecond.
pub fn speed(rate: Rate) -> f64 {
    rate.0 as f64 / 1e9
}

impl<'a> Analysis<'a> {
    /// Takes each copy with its stream's index. Idle slopes start at 0.
    pub fn new(
        network: &'a Network,
        gcls: &BTreeMap<LinkId, Vec<GclEntry>>,
        copies: impl Iterator<Item = (StreamId, &'a Stream, &'a [LinkId])>,
    ) -> Self {
        let (flows, visits, classes, ports, order) = Default::default();
        let mut analysis = Self { network, flows, visits, classes, ports, order };
        let mut members: BTreeMap<LinkId, BTreeMap<u8, Vec<VisitId>>> = BTreeMap::new();
        for (index, stream, links) in copies {
            let flow = analysis.add_flow(index, stream, links);
            for (visit, &link) in ids(&flow.visits).zip(&flow.links) {
                members.entry(link).or_default().entry(stream.queue).or_default().push(visit);
            }
        }
        analysis.pair_members();
        for (link, queues) in members {
            analysis.add_port(link, gcls.get(&link).map_or(&[], Vec::as_slice), queues);
        }
        let Self { visits, classes, ports, order, .. } = &mut analysis;
        for class in classes.iter_mut() {
            class.visits.sort_by_key(|&visit| visits[visit].source(visits));
        }
        *order = ports.keys().collect();
        order.sort_by_cached_key(|&port| {
            let at_port = classes[ports[port].classes.clone()].iter().flat_map(|class| &class.visits);
            at_port.map(|&visit| std::iter::successors(Some(visit), |&at| visits[at].parent).count()).max()
        });
        analysis
    }

    fn add_flow(&mut self, index: StreamId, stream: &'a Stream, tree: &'a [LinkId]) -> &Flow<'a> {
        let network = self.network;
        let links: Vec<LinkId> = stream.queued_links(network, tree).collect();
        let first = self.visits.next_key();
        let mut into: FxHashMap<NodeId, (VisitId, LinkId)> = FxHashMap::default();
        for &link in &links {
            let node = network.link(link).from;
            let parent = into.get(&node).copied();
            let mut visit = Visit {
                flow: self.flows.next_key(),
                parent: parent.map(|(visit, _)| visit),
                class: ClassId::default(),
                earliest: Nanos::ZERO,
                approach: Nanos::ZERO,
                is_shaped_by_parent: true,
                twin: None,
            };
            if let Some((parent, incoming)) = parent {
                let switch = network.switch(node);
                let reception = network.reception(incoming, link, stream.min_size);
                let transmission = network.link(incoming).rate.transmission(stream.min_size);
                visit.earliest = self.visits[parent].earliest + reception + switch.min_processing;
                visit.approach = reception - transmission + switch.max_processing;
            } else if let Some(&uplink) = tree.iter().find(|&&uplink| network.link(uplink).to == node) {
                let switch = network.switch(node);
                visit.earliest = network.reception(uplink, link, stream.min_size) + switch.min_processing;
                visit.approach = network.reception(uplink, link, stream.size) + switch.max_processing;
            }
            into.insert(network.link(link).to, (self.visits.next_key(), link));
            self.visits.push(visit);
        }
        let visits = first..self.visits.next_key();
        let flow = self.flows.push_and_get_key(Flow { index, stream, tree, links, visits });
        &self.flows[flow]
    }

    fn add_port(&mut self, link: LinkId, gcl: &[GclEntry], queues: BTreeMap<u8, Vec<VisitId>>) {
        let openings = Openings::new(gcl);
        let first = self.classes.next_key();
        let wire = self.network.link(link);
        let mut largest_so_far = Bytes(0);
        for (queue, visits) in queues.into_iter().rev() {
            for &visit in &visits {
                self.visits[visit].class = self.classes.next_key();
            }
            // The first of two twins stands for both.
            let is_counted = |visit: &VisitId| self.visits[*visit].twin.is_none_or(|twin| *visit < twin);
            let visits: Vec<VisitId> = visits.into_iter().filter(is_counted).collect();
            let streams: Vec<&Stream> = visits.iter().map(|&visit| self.stream(visit)).collect();
            let mut load = TokenBucket::default();
            for stream in &streams {
                let own = envelope(stream);
                load.burst += own.burst;
                load.rate += own.rate;
            }
            let largest = streams.iter().map(|stream| stream.size).max().unwrap_or(Bytes::SMALLEST_FRAME);
            largest_so_far = largest_so_far.max(largest);
            for higher in &mut self.classes[first..] {
                higher.blocking = higher.blocking.max(largest);
            }
            let longest_limit = streams.iter().map(|stream| stream.max_latency).max().unwrap_or_default();
            self.classes.push(Class {
                queue,
                is_credit_based: streams[0].shaper.is_credit_based(),
                load,
                idle_slope: Rate(0),
                running_slope: None,
                pinned_slope: None,
                port: self.ports.next_key(),
                smallest: streams.iter().map(|stream| stream.min_size).min().unwrap_or(largest),
                largest,
                guard_bands: openings.guard_bands(wire.rate.transmission(largest_so_far).0 as f64),
                blocking: wire.largest_frame(),
                ceiling: (longest_limit + wire.rate.transmission(largest)) * HOPELESS,
                delay: Nanos::ZERO,
                hi_credit_bytes: 0,
                overrun: None,
                arrivals: load,
                visits,
            });
        }
        self.ports.push(Port {
            link,
            rate: speed(wire.rate),
            openings,
            classes: first..self.classes.next_key(),
        });
    }

    pub fn note_pinned_slopes(&mut self, slopes: &Slopes) {
        for class in self.classes.iter_mut().filter(|class| class.is_credit_based) {
            class.pinned_slope =
                slopes.pinned_at(self.network.link(self.ports[class.port].link), class.queue);
        }
    }

    pub fn note_running_slopes(&mut self, queues: &BTreeMap<(LinkId, u8), ShapedQueue>) {
        for class in &mut self.classes {
            let running = queues.get(&(self.ports[class.port].link, class.queue));
            class.running_slope = running.and_then(|queue| queue.credit).map(|credit| credit.idle_slope);
        }
    }

    fn stream(&self, visit: VisitId) -> &'a Stream {
        self.flows[self.visits[visit].flow].stream
    }

    /// Works out every delay for the idle slopes as they are.
    pub fn run(&mut self) {
        for class in &mut self.classes {
            class.delay = self.network.link(self.ports[class.port].link).rate.transmission(class.largest);
            class.hi_credit_bytes = 0;
        }
        for sweep in 0.. {
            let mut has_risen = false;
            for rank in 0..self.order.len() {
                for class in ids(&self.ports[self.order[rank]].classes) {
                    has_risen |= self.update(class, (sweep - EXACT_SWEEPS).max(0));
                }
            }
            if !has_risen {
                break;
            }
        }
        for index in self.classes.keys() {
            self.classes[index].overrun = self.overrun(index);
        }
    }

    fn overrun(&self, index: ClassId) -> Option<Limit> {
        let link = self.ports[self.classes[index].port].link;
        let buffer = self.network.link(link).buffer?;
        let backlog_bytes = self.backlog_bytes(index);
        (backlog_bytes > buffer.0.into()).then_some(Limit::Buffer { link, backlog_bytes, buffer })
    }

    /// A frame leaves its queue within the delay, so the queue holds only what has come in that time.
    fn backlog_bytes(&self, index: ClassId) -> u64 {
        let (arrivals, _) = self.arrivals(index);
        (arrivals.at(self.classes[index].delay.0 as f64) / 8.0 - EPSILON).ceil() as u64
    }

    /// Returns whether a bound has risen. A delay that has to does so by `extra` thousandths more.
    fn update(&mut self, index: ClassId, extra: i64) -> bool {
        let (arrivals, bucket) = self.arrivals(index);
        let class = &self.classes[index];
        let port = &self.ports[self.classes[index].port];
        let smallest = bits(class.smallest);
        // A FIFO frame waits for all that has come before it, but not for itself. So its wait is the horizontal
        // distance from the arrivals, less one frame, to the service. It is then sent at the link's rate. The sum is
        // longest for the smallest frame, because the link is at least as fast as the service.
        let wait = |service: Service| port.openings.longest_wait(&arrivals, smallest, service);
        let mut credit = 0.0;
        let wait = if class.is_credit_based {
            // Credit grows at the slope I while others keep the queue from sending (IEEE 802.1Q, 8.6.8.2). Take a
            // time t since it was last 0, in which the link leaves the queue R * t - B. The queue sends all of
            // that, so its credit is at most I * t - max(0, R * t - B). With R >= I, that peaks at I * B / R.
            // While it has frames, its credit is I * t less what it has sent. So it sends I * t less that peak.
            let slope = speed(class.idle_slope);
            let fast_enough = self.residual_services(index).filter(|service| service.rate >= slope);
            let hi_credit =
                fast_enough.map(|service| slope * service.deficit / service.rate).reduce(f64::min);
            credit = hi_credit.unwrap_or(slope * class.ceiling.0 as f64);
            hi_credit.filter(|_| slope > 0.0).and_then(|deficit| wait(Service { rate: slope, deficit }))
        } else {
            // Each of these services is a lower bound by itself, so the best one may be taken.
            self.residual_services(index)
                .filter(|service| service.rate > 0.0)
                .filter_map(wait)
                .reduce(f64::min)
        };
        let delay = wait.map_or(f64::INFINITY, |wait| (wait + smallest / port.rate - EPSILON).ceil());
        let delay = Nanos(delay.min(class.ceiling.0 as f64) as i64);
        let hi_credit_bytes = (credit / 8.0 - EPSILON).ceil() as u64;

        let class = &mut self.classes[index];
        let has_risen = delay > class.delay || hi_credit_bytes > class.hi_credit_bytes;
        if delay > class.delay {
            class.delay = (delay + Nanos(delay.0 / 1000 * extra)).min(class.ceiling);
        }
        class.hi_credit_bytes = class.hi_credit_bytes.max(hi_credit_bytes);
        class.arrivals = bucket;
        has_risen
    }

    /// What can come to a queue, and a line above that.
    fn arrivals(&self, index: ClassId) -> (Curve, TokenBucket) {
        let class = &self.classes[index];
        let source = |&visit: &VisitId| self.visits[visit].source(&self.visits);
        let mut total = Sum::default();
        let mut bucket = class.load;
        for group in class.visits.chunk_by(|a, b| source(a) == source(b)) {
            let mut sum = Sum::default();
            let mut largest = Bytes(0);
            for &visit in group {
                let stream = self.stream(visit);
                // Frames that are queued here within a time t were handed over within t + jitter.
                let jitter = self.latest(visit) - self.earliest(visit);
                let sent = stream.byte_curve();
                let step = bits(stream.size) * sent.frames as f64;
                sum.add_periodic(step, sent.period.0, (sent.jitter + jitter).0);
                bucket.burst += step * jitter.0 as f64 / sent.period.0 as f64;
                largest = largest.max(stream.size);
            }
            // The group has come through one queue of one link, so that queue's output limits their sum.
            let mut curve = sum.finish();
            for cap in source(&group[0]).into_iter().flat_map(|before| self.shaping(before, largest)) {
                curve = curve.capped(cap);
            }
            total.add(&curve);
        }
        (total.finish(), bucket)
    }

    /// The limits that its link and its shaper put on what a class passes on, in frames of up to `largest`.
    fn shaping(&self, index: ClassId, largest: Bytes) -> impl Iterator<Item = TokenBucket> {
        let class = &self.classes[index];
        let port = &self.ports[self.classes[index].port];
        let switch = self.network.switch(self.network.link(port.link).to);
        let jitter = (switch.max_processing - switch.min_processing).0 as f64;
        // The next switch queues a frame whole, so one that began before the interval can count in it. Processing
        // can bring frames closer together by its jitter.
        let limit =
            move |burst: f64, rate: f64| TokenBucket { burst: burst + bits(largest) + rate * jitter, rate };
        let slope = speed(class.idle_slope);
        let credit = 8.0 * class.hi_credit_bytes as f64;
        // A shaper sends no more than its credit at the start, and what it earns in open time. An interval has at
        // most its own length of that, and at most its share and the deviation.
        let by_credit = [
            limit(credit, slope),
            limit(credit + slope * port.openings.deviation, slope * port.openings.share),
        ];
        [limit(0.0, port.rate)].into_iter().chain(by_credit.into_iter().filter(|_| class.is_credit_based))
    }

    /// What a lower frame, guard bands and higher queues leave of the link. What a higher credit-based
    /// queue takes is limited by its shaper and also by its streams, so there is one for each choice.
    fn residual_services(&self, index: ClassId) -> impl Iterator<Item = Service> {
        let class = &self.classes[index];
        let port = &self.ports[self.classes[index].port];
        let higher = &self.classes[port.classes.start..index];
        let Openings { share, deviation, .. } = port.openings;
        let choices = (0..1u8 << higher.len()).filter(|by_shaper| {
            higher.iter().enumerate().all(|(bit, other)| other.is_credit_based || by_shaper >> bit & 1 == 0)
        });
        choices.map(move |by_shaper| {
            // Strict priority without preemption: in open time, the link is busy for this queue unless it sends a
            // higher one's frame, finishes one lower frame, or idles in a guard band.
            let mut service = Service {
                rate: port.rate * (1.0 - class.guard_bands.rate),
                deficit: bits(class.blocking) + port.rate * class.guard_bands.burst,
            };
            for (bit, other) in higher.iter().enumerate() {
                if by_shaper >> bit & 1 == 1 {
                    // Count from when it last had no credit saved, as when a lower frame began. It then takes its
                    // slope, and the debt that one frame can leave: that frame, less what it earns meanwhile.
                    service.rate -= speed(other.idle_slope);
                    service.deficit += bits(other.largest) * (1.0 - speed(other.idle_slope) / port.rate);
                    continue;
                }
                // Or it takes what its streams send. An open time t spans at most (t + deviation) / share of real
                // time. A shaper may also have kept back what came within its delay before that.
                let kept_for = if other.is_credit_based { other.delay.0 as f64 } else { 0.0 };
                service.rate -= other.arrivals.rate / share;
                service.deficit +=
                    other.arrivals.burst + other.arrivals.rate * (kept_for + deviation / share);
            }
            service
        })
    }

    /// The latest time at which a frame of this copy is queued, after its talker has handed it over.
    fn own_latest(&self, mut visit: VisitId) -> Nanos {
        let mut time = Nanos::ZERO;
        while let Some(parent) = self.visits[visit].parent {
            time += self.classes[self.visits[parent].class].delay + self.visits[visit].approach;
            visit = parent;
        }
        time + self.visits[visit].approach
    }

    pub fn outcome(&self, flow: &Flow) -> Outcome {
        let network = self.network;
        let stream = flow.stream;
        let delay = |visit: VisitId| self.classes[self.visits[visit].class].delay;
        let slowest = ids(&flow.visits).zip(&flow.links).max_by_key(|&(visit, _)| delay(visit));
        let slowest = slowest.map_or(flow.links[0], |(_, &link)| link);
        let mut outcome = Outcome { bound: Nanos::ZERO, tightness: 0.0, missed: Limit::Latency, slowest };
        for (visit, link) in ids(&flow.visits).zip(flow.links.iter().map(|&link| network.link(link))) {
            if network.is_switch(link.to) {
                continue;
            }
            let bound = self.latest(visit) + delay(visit) + link.propagation;
            let least = self.earliest(visit) + link.crossing(stream.min_size);
            let limit =
                stream.max_jitter.map_or(stream.max_latency, |most| stream.max_latency.min(least + most));
            outcome.bound = outcome.bound.max(bound);
            outcome.tightness = outcome.tightness.max(bound.0 as f64 / limit.0.max(1) as f64);
            if let Some(most) = stream.max_jitter.filter(|_| bound > limit && bound <= stream.max_latency) {
                outcome.missed = Limit::Jitter(most);
            }
        }
        // A delay that has passed its limits says nothing true of the backlog, so those come first.
        let overrun = ids(&flow.visits).find_map(|visit| self.classes[self.visits[visit].class].overrun);
        if let Some(limit @ Limit::Buffer { backlog_bytes, buffer, .. }) = overrun
            && outcome.tightness <= 1.0
        {
            outcome.tightness = backlog_bytes as f64 / f64::from(buffer.0);
            outcome.missed = limit;
        }
        outcome
    }

    pub fn streams(&self) -> ShapedStreams {
        let mut streams = ShapedStreams::new();
        for flow in &self.flows {
            let copy = Shaped {
                priority: flow.stream.queue,
                links: flow.tree.to_vec(),
                bound: self.outcome(flow).bound,
            };
            streams.entry(flow.index).or_default().push(copy);
        }
        streams
    }

    pub fn queues(&self) -> BTreeMap<(LinkId, u8), ShapedQueue> {
        let queues = self.classes.iter_enumerated().map(|(index, class)| {
            let Class { idle_slope, hi_credit_bytes, delay, .. } = *class;
            let credit = class.is_credit_based.then_some(CreditShaper { idle_slope, hi_credit_bytes });
            let backlog_bytes = self.backlog_bytes(index);
            ((self.ports[class.port].link, class.queue), ShapedQueue { credit, delay, backlog_bytes })
        });
        queues.collect()
    }
}

/// A line above what a stream's talker sends.
pub fn envelope(stream: &Stream) -> TokenBucket {
    let sent = stream.byte_curve();
    let step = bits(stream.size) * sent.frames as f64;
    let rate = step / sent.period.0 as f64;
    TokenBucket { burst: step + rate * sent.jitter.0 as f64, rate }
}
