//! What the config asks of a schedule.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{TOP_QUEUE, TimeScale};
use crate::network::{Bytes, LinkId, Nanos, Network, NodeId};
use crate::wire::Mac;

/// What a schedule allows for (ERS paper, Section VII-C).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Model {
    /// Efficient and robust: each frame has just the margins that it needs.
    #[default]
    Ers,
    /// Naive and robust: every frame has the margin of the network's longest path.
    Nrs,
    /// Tight: perfect clocks, no race gap, and always the shortest processing.
    Ts,
}

/// What the search makes best, once it has admitted as many streams as it can.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Objective {
    /// What is left to other traffic.
    #[default]
    Bandwidth,
    Latency,
    GclEntries,
}

/// What a stream's first switch does with a frame that breaks the schedule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Policing {
    #[default]
    Count,
    Drop,
}

/// Frames that a talker sends in every period.
#[derive(Clone, Debug)]
pub struct Stream {
    pub name: String,
    pub talker: NodeId,
    pub listeners: Vec<NodeId>,
    pub period: Nanos,
    /// On the wire, preamble and inter-frame gap included.
    pub size: Bytes,
    pub frames: usize,
    /// The first and last time of the period at which a frame may be sent.
    pub release: (Nanos, Nanos),
    /// From the start of the period to the last bit at the listener.
    pub deadline: Nanos,
    /// From a frame's first bit at the talker to its last bit at the listener.
    pub max_latency: Nanos,
    /// 2 if the talker sends each frame twice, on disjoint paths.
    pub copies: usize,
    /// The tree that the user has pinned for each copy, parents first; or none.
    pub trees: Vec<Vec<LinkId>>,
    /// The destination address by which switches know its frames.
    pub mac: Mac,
    /// The first copy's VLAN. The second has the next.
    pub vlan: u16,
}

impl Stream {
    pub fn shape(&self) -> Option<(Nanos, Bytes)> {
        Some((self.period, self.size))
    }

    /// The length of a frame as an interface or a capture has it.
    pub fn frame_length(&self) -> usize {
        (self.size.0 - Bytes::FRAME_OVERHEAD.0) as usize
    }

    /// Says why the stream's copies cannot take these trees, if they cannot.
    pub fn check_trees(&self, network: &Network, trees: &[&[LinkId]]) -> Result<(), String> {
        if trees.len() != self.copies {
            return Err(format!(
                "its redundancy is {}, and the plan has {} copies",
                self.copies,
                trees.len()
            ));
        }
        trees.iter().try_for_each(|links| self.check_tree(network, links))?;
        let is_same =
            |(pinned, links): (&Vec<LinkId>, &&[LinkId])| links.iter().all(|link| pinned.contains(link));
        if !self.trees.iter().zip(trees).all(is_same) {
            return Err("it leaves its pinned paths".to_owned());
        }
        let &[first, second] = trees else { return Ok(()) };
        self.listeners.iter().try_for_each(|&listener| {
            match network.shared_trunk([first, second], listener) {
                Some(link) => Err(format!(
                    "both of its paths to {} take {}",
                    network.name(listener),
                    network.describe(link)
                )),
                None => Ok(()),
            }
        })
    }

    fn check_tree(&self, network: &Network, links: &[LinkId]) -> Result<(), String> {
        let mut reached = FxHashSet::from_iter([self.talker]);
        let mut leaves = reached.clone();
        for link in links.iter().map(|&link| network.link(link)) {
            let can_send = link.from == self.talker || network.is_switch(link.from);
            if !can_send || !reached.contains(&link.from) || !reached.insert(link.to) {
                return Err("its links are not a tree from the talker, parents first".to_owned());
            }
            leaves.remove(&link.from);
            leaves.insert(link.to);
        }
        if leaves.len() != self.listeners.len() || !self.listeners.iter().all(|node| leaves.contains(node)) {
            return Err("the leaves of its tree are not its listeners".to_owned());
        }
        Ok(())
    }
}

/// The config's `tas` section and its streams.
#[derive(Clone, Debug)]
pub struct Problem {
    pub model: Model,
    pub objective: Objective,
    /// How many queues streams may use, from the top.
    pub queues: u8,
    /// The largest difference between any two clocks.
    pub clock_error: Nanos,
    /// The least time between frames from different ports for their order in a queue to be certain.
    pub race_gap: Nanos,
    pub time_scale: TimeScale,
    pub policing: Policing,
    /// Without them, the switches leave every gate open, which shows what the schedule is for.
    pub has_gates: bool,
    pub streams: Vec<Stream>,
}

impl Problem {
    /// The index of the stream that has each destination address and VLAN.
    pub fn by_identity(&self) -> FxHashMap<(Mac, u16), usize> {
        let mut indices = FxHashMap::default();
        for (index, stream) in self.streams.iter().enumerate() {
            indices.extend((stream.vlan..).take(stream.copies).map(|vlan| ((stream.mac, vlan), index)));
        }
        indices
    }

    /// From the top down.
    pub fn usable_queues(&self) -> impl Iterator<Item = u8> + use<> {
        (TOP_QUEUE + 1 - self.queues..=TOP_QUEUE).rev()
    }
}
