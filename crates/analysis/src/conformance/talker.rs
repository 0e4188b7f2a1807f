//! The frames that one host sends, in the order of their times.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::net::IpAddr;

use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, Network, NodeId};
use treegate_model::tas::Match;
use treegate_optimizers::tas::{Stream, Tree};
use treegate_plan::Plan;
use treegate_wire::Mac;
use treegate_wire::flow::{Address, Pattern};
use treegate_wire::stamp::Stamp;

use super::slots::{SendTimes, Slot};

/// How much of each stream is sent.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    Periods(u32),
    /// The periods that begin within this time.
    Duration(Nanos),
    Endless,
}

/// One copy of a stream, on one of its talker's links.
pub struct Source<'a> {
    pub stream: Cow<'a, Stream>,
    pub link: LinkId,
    pub priority: u8,
    headers: Headers,
    times: SendTimes,
    first: Slot,
    total: Option<i64>,
}

/// What stands before a frame's payload.
#[derive(Clone, Copy, PartialEq)]
struct Headers {
    pattern: Pattern,
    /// The source and the destination.
    macs: [Mac; 2],
    addresses: Option<[IpAddr; 2]>,
}

impl Headers {
    fn new(network: &Network, tree: Tree) -> Self {
        let macs = [network.host(tree.stream.talker).mac, tree.stream.destination()];
        match tree.stream.matched {
            Some(Match { pattern, addresses, .. }) => Self { pattern, macs, addresses },
            None => {
                let untagged = Pattern::between(Address::Mac(macs[0]), Address::Mac(macs[1]));
                let pattern =
                    Pattern { vlan: Some(tree.vlan), priority: Some(tree.talker_queue()), ..untagged };
                Self { pattern, macs, addresses: None }
            }
        }
    }

    /// The bytes that a frame of this size has for its payload.
    fn room(&self, size: Bytes) -> usize {
        ((size.0 - Bytes::FRAME_OVERHEAD.0) as usize)
            .saturating_sub(self.pattern.header_bytes(self.addresses))
    }

    /// Zeros fill the frame up.
    fn write(&self, stamp: Option<Stamp>, size: Bytes, frame: &mut Vec<u8>) {
        let mut payload = Vec::with_capacity(self.room(size));
        if let Some(stamp) = stamp {
            stamp.emit(&mut payload);
        }
        payload.resize(self.room(size), 0);
        self.pattern.write_frame(self.macs, self.addresses, &payload, frame);
    }
}

impl Source<'_> {
    /// The talker's own, rounded down.
    pub fn period(&self) -> Nanos {
        Nanos(self.times.period.0 / self.stream.traffic.period.parts)
    }

    fn is_sent_like(&self, other: &Source) -> bool {
        (&self.times, self.headers, self.priority, self.stream.sizes())
            == (&other.times, other.headers, other.priority, other.stream.sizes())
    }

    /// A frame with the stream's headers and size, but no stamp.
    pub fn blank_frame(&self) -> Vec<u8> {
        let mut frame = Vec::new();
        self.headers.write(None, self.stream.sent_size(), &mut frame);
        frame
    }
}

/// A frame that is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Transmission {
    pub time: Nanos,
    pub link: LinkId,
    /// Its place in [`Talker::sources`].
    pub source: usize,
    sequence: i64,
}

/// The streams of one host, merged by send time.
pub struct Talker<'a> {
    sources: Vec<Source<'a>>,
    /// The next frame of each source.
    agenda: BinaryHeap<Reverse<Transmission>>,
}

impl<'a> Talker<'a> {
    /// Each of the host's streams that `is_wanted` begins with its first period from `start` on.
    pub fn new(
        config: &'a Config,
        plan: &'a Plan,
        host: NodeId,
        is_wanted: impl Fn(&Stream) -> bool,
        start: Nanos,
        extent: Extent,
    ) -> Self {
        let network = &config.network;
        let mut talker = Self { sources: Vec::new(), agenda: BinaryHeap::new() };
        let sent = plan.tas.trees(&config.tas).filter(|tree| tree.is_sent() && tree.stream.talker == host);
        for tree in sent.filter(|tree| is_wanted(tree.stream)) {
            let stream = tree.stream;
            let times = SendTimes::new(config, plan, tree);
            let periods = match extent {
                Extent::Periods(periods) => Some(periods.into()),
                Extent::Duration(duration) => {
                    let parts = i128::from(stream.traffic.period.parts);
                    Some(((i128::from(duration.0) * parts - 1) / i128::from(times.period.0) + 1) as i64)
                }
                Extent::Endless => None,
            };
            for &link in tree.links.iter().filter(|&&link| network.link(link).from == host) {
                talker.sources.push(Source {
                    stream: Cow::Borrowed(stream),
                    link,
                    priority: tree.talker_queue(),
                    headers: Headers::new(network, tree),
                    first: times.first_of_next_period(start),
                    total: periods.map(|periods| periods * stream.traffic.frames as i64),
                    times: times.clone(),
                });
                talker.schedule(talker.sources.len() - 1, 0);
            }
        }
        talker
    }

    /// The same without a borrow of the config.
    pub fn into_owned(self) -> Talker<'static> {
        let sources = self.sources.into_iter().map(
            |Source { stream, link, priority, headers, times, first, total }| Source {
                stream: Cow::Owned(stream.into_owned()),
                link,
                priority,
                headers,
                times,
                first,
                total,
            },
        );
        Talker { sources: sources.collect(), agenda: self.agenda }
    }

    pub fn sources(&self) -> &[Source<'a>] {
        &self.sources
    }

    /// Goes on from a talker with an earlier plan. A stream that is sent as before keeps its numbers, and any other begins
    /// anew with the periods that it has left. Returns whether anything differs.
    pub fn continue_from(&mut self, earlier: &Talker) -> bool {
        let next_of =
            |index| earlier.agenda.iter().find(|next| next.0.source == index).map(|next| next.0.sequence);
        let mut differs = self.sources.len() != earlier.sources.len();
        self.agenda.clear();
        for index in 0..self.sources.len() {
            let name = &self.sources[index].stream.name;
            let copy = self.sources[..index].iter().filter(|other| other.stream.name == *name).count();
            let before =
                earlier.sources.iter().enumerate().filter(|(_, other)| other.stream.name == *name).nth(copy);
            let source = &mut self.sources[index];
            let mut sequence = 0;
            match before {
                Some((place, before)) if source.is_sent_like(before) => {
                    (source.first, source.total) = (before.first, before.total);
                    sequence = next_of(place).or(before.total).unwrap_or(0);
                }
                Some((place, before)) => {
                    differs = true;
                    let left = before.total.map(|total| {
                        (total - next_of(place).unwrap_or(total)) / before.stream.traffic.frames as i64
                    });
                    source.total =
                        source.total.min(left.map(|periods| periods * source.stream.traffic.frames as i64));
                }
                None => differs = true,
            }
            self.schedule(index, sequence);
        }
        differs
    }

    /// When the next frame is due.
    pub fn next_time(&self) -> Option<Nanos> {
        self.agenda.peek().map(|next| next.0.time)
    }

    /// Takes the next frame off the agenda.
    pub fn pop(&mut self) -> Option<Transmission> {
        let Reverse(next) = self.agenda.pop()?;
        self.schedule(next.source, next.sequence + 1);
        Some(next)
    }

    /// The queue that the frame takes at its talker.
    pub fn priority(&self, transmission: Transmission) -> u8 {
        self.sources[transmission.source].priority
    }

    /// Replaces `frame` with the bytes of a transmission that begins at `now`.
    pub fn write_frame(&self, transmission: Transmission, now: Nanos, frame: &mut Vec<u8>) {
        let source = &self.sources[transmission.source];
        let stamp = Stamp {
            sequence: transmission.sequence as u64,
            total: source.total.unwrap_or(0) as u64,
            start_ns: source.times.period_start(source.first).0 as u64,
            sent_ns: now.0 as u64,
        };
        // The largest and the smallest size take turns, since those are the hardest on a schedule. Behind an IP header,
        // the smallest may have to grow for the stamp. A stream whose largest has no room for it goes without.
        let (min_size, largest) = (source.stream.min_size, source.stream.sent_size());
        let spare = source.headers.room(largest).checked_sub(Stamp::BYTES);
        let smallest = spare.map_or(min_size, |spare| min_size.max(Bytes(largest.0 - spare as u32)));
        let size = if stamp.sequence.is_multiple_of(2) { largest } else { smallest };
        source.headers.write(spare.and(Some(stamp)), size, frame);
    }

    fn schedule(&mut self, index: usize, sequence: i64) {
        let source = &self.sources[index];
        if source.total.is_none_or(|total| sequence < total) {
            let time = source.times.of(source.first + sequence);
            self.agenda.push(Reverse(Transmission { time, link: source.link, source: index, sequence }));
        }
    }
}
