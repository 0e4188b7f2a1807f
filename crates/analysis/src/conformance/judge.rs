//! Holds the frames that are seen at one point of the network against the plan.

use std::ops::Range;

use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, Network, NodeId};
use treegate_model::tas::Identifier;
use treegate_optimizers::tas::{Stream, Tree};
use treegate_plan::Plan;
use treegate_wire::ethernet::Frame;
use treegate_wire::{Mac, flow, r_tag};

use super::envelope::RateMeter;
use super::expectation::{Expectation, Rule};
use super::near_miss::NearMisses;
use super::verdict::Verdict;
use super::watch::Watch;

/// Where frames are seen.
#[derive(Clone, Copy, Debug)]
pub enum Point {
    /// As they arrive at a host, on any of its links. They are held to their streams' bounds.
    Listener(NodeId),
    /// On one direction of a link. Scheduled frames are held to their windows there.
    Link(LinkId),
}

impl Point {
    fn has(self, network: &Network, link: LinkId) -> bool {
        match self {
            Self::Listener(host) => network.link(link).to == host,
            Self::Link(watched) => link == watched,
        }
    }

    fn rule(self, network: &Network, tree: Tree) -> Rule {
        match self {
            Self::Listener(_) => Rule::Bounds,
            Self::Link(_) if tree.send_offsets().is_none() => Rule::Bounds,
            // A frame may come in the window of either copy.
            Self::Link(link) if tree.stream.has_frer && !network.is_switch(network.link(link).to) => {
                Rule::Bounds
            }
            Self::Link(link) if network.is_switch(network.link(link).from) => Rule::Gate,
            Self::Link(_) => Rule::SendTime,
        }
    }
}

/// Which of a judge's watches, and which of its copies.
#[derive(Clone, Copy)]
struct Position {
    watch: usize,
    copy: usize,
}

/// It is shown each frame, and gives a verdict for each stream at the end.
pub struct Judge<'a> {
    watches: Vec<Watch<'a>>,
    identifier: Identifier,
    by_identity: FxHashMap<(Mac, u16), Position>,
    near_misses: NearMisses<'a>,
}

impl<'a> Judge<'a> {
    /// Watches the streams that `is_wanted`, and that the plan leads past `point`.
    pub fn new(config: &'a Config, plan: &Plan, point: Point, is_wanted: impl Fn(&Stream) -> bool) -> Self {
        let mut judge = Self {
            watches: Vec::new(),
            identifier: Identifier::new(&config.tas),
            by_identity: FxHashMap::default(),
            near_misses: NearMisses::new(&config.tas),
        };
        let trees: Vec<Tree> = plan.tas.trees(&config.tas).filter(|tree| is_wanted(tree.stream)).collect();
        for copies in trees.chunk_by(|a, b| a.index == b.index) {
            judge.watch(config, plan, point, copies);
        }
        judge
    }

    /// Watches those of one stream's copies that pass the point.
    fn watch(&mut self, config: &'a Config, plan: &Plan, point: Point, copies: &[Tree]) {
        let network = &config.network;
        let stream = &config.tas.streams[copies[0].index];
        let mut expectations = Vec::new();
        for &tree in copies {
            let passes = |link| point.has(network, link) && (tree.is_sent() || network.is_trunk(link));
            if let Some(&link) = tree.links.iter().find(|&&link| passes(link)) {
                let position = Position { watch: self.watches.len(), copy: expectations.len() };
                self.by_identity.insert((stream.mac, tree.vlan), position);
                expectations.push(Expectation::new(config, plan, tree, link, point.rule(network, tree)));
            }
        }
        if expectations.is_empty() {
            return;
        }
        let max_jitter = stream.max_jitter.filter(|_| matches!(point, Point::Listener(_)));
        // A plan rounds each link's time up to a whole nanosecond. A frame that no gate holds gains the difference.
        let rounding = Nanos(copies[0].links.len() as i64);
        let max_jitter = max_jitter.map(|time| config.tas.time_scale.stretch(time + rounding));
        let meter = copies[0].send_offsets().is_none().then(|| RateMeter::new(config, plan, copies[0]));
        self.watches.push(Watch::new(stream, expectations, max_jitter, meter));
    }

    pub fn stream_count(&self) -> usize {
        self.watches.len()
    }

    pub fn streams(&self) -> impl Iterator<Item = &'a Stream> {
        self.watches.iter().map(Watch::stream)
    }

    /// How many frames had a stamp from another schedule.
    pub fn foreign_stamps(&self) -> u64 {
        self.watches.iter().map(|watch| watch.foreign_stamps).sum()
    }

    /// Takes a frame of `length` bytes, of which `bytes` are the first. Returns whether it is a watched stream's.
    pub fn observe(&mut self, bytes: &[u8], length: usize, seen: Nanos) -> bool {
        let Ok(mut frame) = Frame::parse(bytes) else { return false };
        let position = self.identifier.identity(&frame).and_then(|identity| self.by_identity.get(&identity));
        let Some(&Position { watch, copy }) = position else {
            self.near_misses.observe(&frame, length);
            return false;
        };
        // Between switches, a stream with `frer` is judged without the tags that it has got.
        let mut tag_bytes = 0;
        if let Ok(Some(tagged)) = r_tag::Tagged::of(&frame) {
            (frame.ether_type, frame.payload) = (tagged.next_type, tagged.payload);
            tag_bytes = self.watches[watch].stream().tag_bytes() as usize;
        }
        let size = Bytes::on_the_wire(length.saturating_sub(tag_bytes));
        self.watches[watch].observe(copy, flow::payload(&frame), size, seen);
        true
    }

    /// The verdicts, in the order of the config, once every frame of the time `watched` has been observed.
    pub fn verdicts(self, watched: Range<Nanos>) -> Vec<Verdict<'a>> {
        self.verdicts_of_trial(watched.clone(), |_| watched.clone())
    }

    /// For talkers that have sent only for a part of the time watched. Stamps say so themselves. A stream whose frames
    /// have none is judged over its `time_of_sending`.
    pub fn verdicts_of_trial(
        self,
        watched: Range<Nanos>,
        time_of_sending: impl Fn(&Stream) -> Range<Nanos>,
    ) -> Vec<Verdict<'a>> {
        let verdict = |watch: Watch<'a>| {
            let time = if watch.has_stamps() { watched.clone() } else { time_of_sending(watch.stream()) };
            watch.verdict(&time)
        };
        let mut verdicts: Vec<Verdict> = self.watches.into_iter().map(verdict).collect();
        for verdict in verdicts.iter_mut().filter(|verdict| verdict.received == 0) {
            verdict.near_miss = self.near_misses.of(verdict.stream);
            if verdict.near_miss.is_some() {
                verdict.lost = 0;
            }
        }
        verdicts
    }
}
