//! The frames that one host sends, in the order of their times.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

use etherparse::{EtherType, Ethernet2Header, SingleVlanHeader, VlanId, VlanPcp};
use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, NodeId};
use treegate_optimizers::tas::Stream;
use treegate_plan::Plan;
use treegate_wire::ethernet::ether_type;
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
    priority: u8,
    /// Addresses, tag and EtherType.
    header: Vec<u8>,
    times: SendTimes,
    first: Slot,
    total: Option<i64>,
}

impl Source<'_> {
    pub fn period(&self) -> Nanos {
        self.times.period
    }

    /// A frame with the stream's address and size, but no stamp.
    pub fn blank_frame(&self) -> Vec<u8> {
        let mut frame = self.header.clone();
        frame.resize(self.stream.frame_length(), 0);
        frame
    }
}

/// A frame that is due.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Transmission {
    pub time: Nanos,
    pub link: LinkId,
    source: usize,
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
        for tree in
            plan.tas.trees(&config.tas).filter(|tree| tree.stream.talker == host && is_wanted(tree.stream))
        {
            let stream = tree.stream;
            let times = SendTimes::new(config, plan, tree);
            let periods = match extent {
                Extent::Periods(periods) => Some(periods.into()),
                Extent::Duration(duration) => Some((duration.0 - 1) / times.period.0 + 1),
                Extent::Endless => None,
            };
            let ethernet = Ethernet2Header {
                destination: stream.mac.0,
                source: network.host(host).mac.0,
                ether_type: EtherType::VLAN_TAGGED_FRAME,
            };
            let tag = SingleVlanHeader {
                pcp: VlanPcp::try_new(tree.priority).unwrap_or_default(),
                drop_eligible_indicator: false,
                vlan_id: VlanId::try_new(tree.vlan).unwrap_or_default(),
                ether_type: EtherType(ether_type::EXPERIMENTAL),
            };
            for &link in tree.links.iter().filter(|&&link| network.link(link).from == host) {
                talker.sources.push(Source {
                    stream: Cow::Borrowed(stream),
                    link,
                    priority: tree.priority,
                    header: [&ethernet.to_bytes()[..], &tag.to_bytes()].concat(),
                    first: times.first_of_next_period(start),
                    total: periods.map(|periods| periods * times.frames_a_period()),
                    times: times.clone(),
                });
                talker.schedule(talker.sources.len() - 1, 0);
            }
        }
        talker
    }

    /// The same without a borrow of the config.
    pub fn into_owned(self) -> Talker<'static> {
        let sources =
            self.sources.into_iter().map(|Source { stream, link, priority, header, times, first, total }| {
                Source {
                    stream: Cow::Owned(stream.into_owned()),
                    link,
                    priority,
                    header,
                    times,
                    first,
                    total,
                }
            });
        Talker { sources: sources.collect(), agenda: self.agenda }
    }

    pub fn sources(&self) -> &[Source<'a>] {
        &self.sources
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
        frame.clone_from(&source.header);
        stamp.emit(frame);
        // The largest and the smallest size take turns, since those are the hardest on a schedule.
        let size = if stamp.sequence.is_multiple_of(2) { source.stream.size } else { source.stream.min_size };
        frame.resize((size.0 - Bytes::FRAME_OVERHEAD.0) as usize, 0);
    }

    fn schedule(&mut self, index: usize, sequence: i64) {
        let source = &self.sources[index];
        if source.total.is_none_or(|total| sequence < total) {
            let time = source.times.of(source.first + sequence);
            self.agenda.push(Reverse(Transmission { time, link: source.link, source: index, sequence }));
        }
    }
}
