//! Where frames come from. Each source makes its next frame only when the last has been sent, so no source takes
//! memory for its length.

mod capture;
mod load;

use std::collections::BTreeSet;
use std::ops::Range;

pub use capture::{Capture, Playback};
pub use load::Load;
use rustc_hash::FxHashMap;
use treegate_analysis::conformance::{Extent, Talker};
use treegate_device::drops::DropReason;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::tas::Identifier;
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_switch::bridge::trace::Tag;
use treegate_switch::dataplane::Senders;
use treegate_wire::Mac;
use treegate_wire::ethernet::Frame;

use crate::agenda::Step;
use crate::flows::Flows;
use crate::network::Network;
use crate::options::LAST_TIME;

/// A controller, a talker or a load would have to run through a longer pause in a capture, step by step.
const LONGEST_PAUSE: Nanos = Nanos(24 * Nanos::HOUR.0);

/// A frame that is due. Its bytes are in its source's buffer.
#[derive(Clone, Copy)]
struct Emission {
    time: Nanos,
    /// `None` for a captured frame that no host has sent.
    link: Option<LinkId>,
    /// Its number in its source, if that is not its number in its flow.
    number: Option<u64>,
    padding: u16,
}

impl Emission {
    fn on(link: LinkId, time: Nanos) -> Self {
        Self { time, link: Some(link), number: None, padding: 0 }
    }
}

enum Generator {
    Single,
    Capture(Box<Capture>),
    /// With how far its host's clock is behind.
    Talker(Talker<'static>, Nanos),
    Load(load::Pace),
}

struct Source {
    generator: Generator,
    /// That of its frames which are no stream's.
    flow: u32,
    /// Whether it ends with the last capture.
    is_open_ended: bool,
    next: Emission,
    frame: Vec<u8>,
}

/// One copy of an admitted stream.
struct StreamCopy {
    flow: u32,
    /// The one that it takes at its talker.
    queue: u8,
    talker: NodeId,
    /// The links that leave its talker.
    links: Vec<LinkId>,
}

pub struct Traffic {
    sources: Vec<Option<Source>>,
    vacant: Vec<usize>,
    /// How many sources have a frame to come, and how many of those are captures.
    pub active: usize,
    captures: usize,
    senders: Senders,
    identifier: Identifier,
    streams: FxHashMap<(Mac, u16), StreamCopy>,
    /// How many single frames each node has been given.
    given: FxHashMap<NodeId, u64>,
    pub frames: u64,
    pub warnings: Vec<String>,
}

impl Traffic {
    pub fn new(config: &Config) -> Self {
        Self {
            sources: Vec::new(),
            vacant: Vec::new(),
            active: 0,
            captures: 0,
            senders: Senders::new(&config.network),
            identifier: Identifier::default(),
            streams: FxHashMap::default(),
            given: FxHashMap::default(),
            frames: 0,
            warnings: Vec::new(),
        }
    }

    /// From now on, the frames of these streams take their queues and count as their flows.
    pub fn know_streams(&mut self, config: &Config, plan: &Plan, flows: &mut Flows) {
        self.identifier = Identifier::new(&config.tas);
        for tree in plan.tas.trees(&config.tas).filter(|tree| tree.is_sent()) {
            let stream = tree.stream;
            let name = if tree.vlan == stream.vlan { stream.name.clone() } else { second_copy(&stream.name) };
            let links =
                tree.links.iter().copied().filter(|&link| config.network.link(link).from == stream.talker);
            let copy = StreamCopy {
                flow: flows.named(&name, &stream.listeners),
                queue: tree.talker_queue(),
                talker: stream.talker,
                links: links.collect(),
            };
            self.streams.insert((stream.mac, tree.vlan), copy);
        }
    }

    fn stream_of(&self, frame: &[u8]) -> Option<&StreamCopy> {
        let frame = (!self.streams.is_empty()).then(|| Frame::parse(frame).ok())??;
        self.streams.get(&self.identifier.identity(&frame)?)
    }
}

pub fn second_copy(stream: &str) -> String {
    format!("{stream} (second copy)")
}

impl Network {
    pub(crate) fn add_frame(&mut self, time: Nanos, link: LinkId, frame: &[u8]) -> u64 {
        let node = self.config.network.link(link).from;
        let flow = self.flows.named(self.config.network.name(node), &[]);
        let given = self.traffic.given.entry(node).or_default();
        *given += 1;
        let number = *given;
        let next = Emission { number: Some(number), ..Emission::on(link, time) };
        self.add_source(Source {
            generator: Generator::Single,
            flow,
            is_open_ended: false,
            next,
            frame: frame.to_vec(),
        });
        number
    }

    pub(crate) fn add_capture(&mut self, capture: Capture) -> Result<(), Error> {
        let mut name = capture.name();
        // Two files of one name would count as one flow.
        if self.flows.has(&name) {
            name = (2..)
                .map(|number| format!("{name} ({number})"))
                .find(|name| !self.flows.has(name))
                .unwrap_or(name);
        }
        let flow = self.flows.named(&name, &[]);
        self.traffic.captures += 1;
        self.start(Generator::Capture(Box::new(capture)), flow, false)
    }

    /// Learns the streams that a controller has now. Returns its config and its plan.
    pub(crate) fn follow_controller(&mut self) -> Option<(Config, Plan)> {
        let (config, plan) = self.running_plan()?;
        // A stream to a host that only the controller knows has no listener here.
        if config.network.links().len() != self.config.network.links().len() {
            return None;
        }
        self.traffic.know_streams(&config, &plan, &mut self.flows);
        Some((config, plan))
    }

    pub(crate) fn add_talkers(&mut self, names: &[&str], times: Range<Nanos>) -> Result<(), Error> {
        let running = self.follow_controller();
        let (config, plan) =
            running.as_ref().map_or((&self.config, &self.plan), |(config, plan)| (config, plan));
        let admitted = || plan.tas.carried().map(|index| &config.tas.streams[index]);
        if let Some(name) = names.iter().find(|&&name| admitted().all(|stream| stream.name != name)) {
            return Err(Error::Argument(format!("no admitted stream is named `{name}`")));
        } else if admitted().next().is_none() {
            return Err(Error::Argument("the plan has no stream to send".to_owned()));
        } else if times.is_empty() {
            return Ok(());
        }
        let is_open_ended = times.end > LAST_TIME;
        let extent = if is_open_ended { Extent::Endless } else { Extent::Duration(times.end - times.start) };
        let is_wanted = |name: &str| names.is_empty() || names.contains(&name);
        let hosts: BTreeSet<NodeId> =
            admitted().filter(|stream| is_wanted(&stream.name)).map(|stream| stream.talker).collect();
        let talkers = hosts.into_iter().map(|host| {
            let talker =
                Talker::new(config, plan, host, |stream| is_wanted(&stream.name), times.start, extent);
            Generator::Talker(talker.into_owned(), self.epoch_shift - self.nodes[host.index()].clock)
        });
        for talker in Vec::from_iter(talkers) {
            self.start(talker, Flows::CONTROLLER, is_open_ended)?;
        }
        Ok(())
    }

    pub(crate) fn add_load(&mut self, load: &Load, times: Range<Nanos>) -> Result<(), Error> {
        let is_open_ended = times.end > LAST_TIME;
        let pace = load.pace(&self.config, times)?;
        let flow = self.flows.named(&load.name(&self.config), load.receiver().as_slice());
        self.start(Generator::Load(pace), flow, is_open_ended)
    }

    fn start(&mut self, generator: Generator, flow: u32, is_open_ended: bool) -> Result<(), Error> {
        let next = Emission { time: self.now, link: None, number: None, padding: 0 };
        let mut source = Source { generator, flow, is_open_ended, next, frame: Vec::new() };
        if self.advance(&mut source)? {
            self.add_source(source);
        }
        Ok(())
    }

    fn add_source(&mut self, source: Source) {
        let traffic = &mut self.traffic;
        let index = traffic.vacant.pop().unwrap_or_else(|| {
            traffic.sources.push(None);
            traffic.sources.len() - 1
        });
        self.agenda.add(source.next.time, Step::Emission(index));
        traffic.sources[index] = Some(source);
        traffic.active += 1;
    }

    /// Sends the source's frame, and puts its next one on the agenda.
    pub(crate) fn emit(&mut self, index: usize) -> Result<(), Error> {
        let Some(mut source) = self.traffic.sources[index].take() else { return Ok(()) };
        let mut has_more = Ok(false);
        if !source.is_open_ended || self.traffic.captures > 0 {
            self.send_from(&source);
            has_more = self.advance(&mut source);
        }
        if matches!(has_more, Ok(true)) {
            self.agenda.add(source.next.time, Step::Emission(index));
            self.traffic.sources[index] = Some(source);
        } else {
            self.traffic.vacant.push(index);
            self.traffic.active -= 1;
        }
        has_more.map(drop)
    }

    fn send_from(&mut self, Source { generator, flow: own_flow, next, frame, .. }: &Source) {
        let is_captured = matches!(generator, Generator::Capture(_));
        self.traffic.frames += 1;
        let Some(mut link) = next.link else { return self.drops.add(DropReason::UnknownSender, 1) };
        let (mut flow, mut queue, mut is_counted) = (*own_flow, 0, true);
        if let Some(stream) = self
            .traffic
            .stream_of(frame)
            .filter(|stream| stream.talker == self.config.network.link(link).from)
        {
            // A frame's addresses tell its talker, but not which of two links it has left by.
            if matches!(generator, Generator::Capture(capture) if !capture.has_fixed_link()) {
                link = stream.links[0];
            }
            // A tree that leaves its talker by two links sends each frame on both.
            is_counted = stream.links[1..].iter().all(|&other| other != link);
            (flow, queue) = (stream.flow, stream.queue);
        }
        let in_flow = self.flows.count_sent(flow, is_counted.into());
        let (source, number) = next.number.map_or((flow, in_flow), |number| (*own_flow, number));
        let mut tag =
            Tag { source, number, flow, sent: self.now, hops: 0, padding: next.padding, journey: None };
        if self.tracer.is_on() {
            tag.journey = self.tracer.begin(self.flows.name(source), number, self.flows.name(flow), self.now);
        }
        self.hand_over(link, queue, is_captured, tag, frame);
    }

    /// Lets the source make its next frame. Returns whether it has one.
    fn advance(&mut self, source: &mut Source) -> Result<bool, Error> {
        let next = match &mut source.generator {
            Generator::Single => None,
            Generator::Load(pace) => pace.next(&mut source.frame),
            Generator::Talker(talker, lag) => talker.pop().map(|transmission| {
                talker.write_frame(transmission, transmission.time, &mut source.frame);
                Emission::on(transmission.link, transmission.time + *lag)
            }),
            Generator::Capture(capture) => {
                let next = self.next_captured(capture, &mut source.frame);
                if !matches!(next, Ok(Some(_))) {
                    self.traffic.captures -= 1;
                    let name = self.flows.name(source.flow);
                    self.traffic
                        .warnings
                        .extend(capture.warnings().into_iter().map(|warning| format!("{name}: {warning}")));
                }
                next?
            }
        };
        source.next = next.unwrap_or(source.next);
        Ok(next.is_some_and(|next| next.time <= LAST_TIME))
    }

    fn next_captured(&self, capture: &mut Capture, frame: &mut Vec<u8>) -> Result<Option<Emission>, Error> {
        let next = capture.next(&self.config.network, &self.traffic.senders, self.now, frame)?;
        let has_open_end = || self.traffic.sources.iter().flatten().any(|source| source.is_open_ended);
        if let Some(pause) = next.map(|next| next.time - self.now).filter(|&pause| pause > LONGEST_PAUSE)
            && (self.live.is_some() || has_open_end())
        {
            return Err(Error::Argument(format!(
                "the next frame of {} comes {} hours later; --align lets captures begin together",
                capture.name(),
                pause.0 / Nanos::HOUR.0
            )));
        }
        Ok(next)
    }
}
