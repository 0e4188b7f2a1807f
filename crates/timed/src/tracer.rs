//! Gathers the hops of traced frames, and keeps the journeys that are worth showing.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use treegate_model::network::Nanos;
use treegate_switch::bridge::trace::Tag;

use crate::journey::{Hop, Journey};

/// A journey that is not over.
struct Open {
    journey: Journey,
    /// How many of its copies are in a queue or on a link.
    copies: usize,
    /// Whether this very frame was asked for.
    is_named: bool,
}

#[derive(Default)]
pub struct Tracer {
    pub flows: BTreeSet<String>,
    /// By the name of their source.
    pub frames: BTreeMap<String, BTreeSet<u64>>,
    open: BTreeMap<u32, Open>,
    last_id: u32,
    named: Vec<Journey>,
    /// By flow, the worst first.
    worst: BTreeMap<String, Vec<Journey>>,
    pub most_of_a_flow: usize,
}

impl Tracer {
    pub fn is_on(&self) -> bool {
        !self.flows.is_empty() || !self.frames.is_empty()
    }

    /// Returns the id for the frame's tag, if it is one to trace. It starts with one copy.
    pub fn begin(&mut self, source: &str, number: u64, flow: &str, sent: Nanos) -> Option<u32> {
        let is_named = self.frames.get(source).is_some_and(|numbers| numbers.contains(&number));
        if !is_named && !self.flows.contains(flow) {
            return None;
        }
        let journey = Journey {
            frame: Journey::frame_name(source, number),
            flow: flow.to_owned(),
            sent,
            hops: Vec::new(),
        };
        self.last_id = self.last_id.wrapping_add(1);
        self.open.insert(self.last_id, Open { journey, copies: 1, is_named });
        Some(self.last_id)
    }

    pub fn add_hop(&mut self, tag: Tag, hop: Hop) {
        if let Some(open) = tag.journey.and_then(|id| self.open.get_mut(&id)) {
            open.journey.hops.push(hop);
        }
    }

    /// One copy of the frame has become so many.
    pub fn replace_copy(&mut self, tag: Tag, copies: usize) {
        let Some((id, open)) = tag.journey.and_then(|id| Some((id, self.open.get_mut(&id)?))) else { return };
        open.copies = open.copies + copies - 1;
        if open.copies == 0
            && let Some(open) = self.open.remove(&id)
        {
            self.finish(open);
        }
    }

    /// A drop is worse than any latency. Of equals, the earliest stays.
    fn finish(&mut self, Open { mut journey, is_named, .. }: Open) {
        journey.hops.sort_by_key(|hop| hop.arrived);
        if is_named {
            return self.named.push(journey);
        }
        let badness = |journey: &Journey| Reverse((journey.has_drop(), journey.latency()));
        let worst = self.worst.entry(journey.flow.clone()).or_default();
        let place = worst.partition_point(|other| badness(other) <= badness(&journey));
        worst.insert(place, journey);
        worst.truncate(self.most_of_a_flow);
    }

    pub fn journeys(&self) -> impl Iterator<Item = &Journey> {
        self.named.iter().chain(self.worst.values().flatten())
    }
}
