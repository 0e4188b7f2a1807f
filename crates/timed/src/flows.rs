//! How many frames each sender has sent, and how many have arrived how fast. The sums take no memory for each frame.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde_json::{Value, json};
use treegate_model::network::{Nanos, Network, NodeId};

/// Frames that count together: one copy of a stream, a load, the rest of a capture, or the rest that a host was given.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Flow {
    /// The stream's name, `A to B` for a load, the capture's file name, or the host's name.
    /// A redundant stream's second copy has ` (second copy)` after it.
    pub name: String,
    /// How many frames were handed to their sender's port.
    pub sent: u64,
    /// For each host that is meant to get it, and each other one that has.
    pub received: BTreeMap<NodeId, Reception>,
}

/// What one host has received of a flow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reception {
    frames: u64,
    least: Nanos,
    most: Nanos,
    total: i128,
}

impl Reception {
    /// How many frames have arrived.
    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// The least latency, from when a frame was handed over until its last bit arrived. `None` without a frame.
    pub fn min_latency(&self) -> Option<Nanos> {
        (self.frames > 0).then_some(self.least)
    }

    /// The mean latency.
    pub fn mean_latency(&self) -> Option<Nanos> {
        Some(Nanos(self.total.checked_div(self.frames.into())? as i64))
    }

    /// The greatest latency.
    pub fn max_latency(&self) -> Option<Nanos> {
        (self.frames > 0).then_some(self.most)
    }

    fn add(&mut self, latency: Nanos) {
        self.least = if self.frames == 0 { latency } else { self.least.min(latency) };
        self.most = self.most.max(latency);
        self.total += i128::from(latency.0);
        self.frames += 1;
    }
}

impl Flow {
    /// How many of its frames have not reached `host`. That includes any that are still on their way.
    pub fn lost(&self, host: NodeId) -> u64 {
        self.sent.saturating_sub(self.received.get(&host).map_or(0, Reception::frames))
    }

    #[doc(hidden)]
    pub fn to_json(&self, network: &Network) -> Value {
        let received = self.received.iter().map(|(&host, reception)| {
            let latencies = [reception.min_latency(), reception.mean_latency(), reception.max_latency()];
            let [min, mean, max] = latencies.map(|time| time.map(|time| time.0));
            let latency = json!({"min": min, "mean": mean, "max": max});
            (
                network.name(host),
                json!({"frames": reception.frames, "lost": self.lost(host), "latency_ns": latency}),
            )
        });
        json!({"name": self.name, "sent": self.sent, "received": received.collect::<Value>()})
    }
}

/// All flows, by the number that a frame's tag has.
pub(crate) struct Flows {
    flows: Vec<Flow>,
    by_name: FxHashMap<String, u32>,
}

impl Flows {
    /// That of the frames which the controller makes, and so of the default tag.
    pub const CONTROLLER: u32 = 0;

    pub fn new() -> Self {
        let controller = Flow { name: "the controller".to_owned(), sent: 0, received: BTreeMap::new() };
        Self { flows: vec![controller], by_name: FxHashMap::default() }
    }

    /// The flow with this name, which is made if there is none.
    pub fn named(&mut self, name: &str, receivers: &[NodeId]) -> u32 {
        if let Some(&flow) = self.by_name.get(name) {
            return flow;
        }
        let flow = self.flows.len() as u32;
        let received = receivers.iter().map(|&host| (host, Reception::default())).collect();
        self.flows.push(Flow { name: name.to_owned(), sent: 0, received });
        self.by_name.insert(name.to_owned(), flow);
        flow
    }

    pub fn has(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn name(&self, flow: u32) -> &str {
        &self.flows[flow as usize].name
    }

    /// Returns how many it has sent so far.
    pub fn count_sent(&mut self, flow: u32, frames: u64) -> u64 {
        self.flows[flow as usize].sent += frames;
        self.flows[flow as usize].sent
    }

    pub fn count_received(&mut self, flow: u32, host: NodeId, latency: Nanos) {
        self.flows[flow as usize].received.entry(host).or_default().add(latency);
    }

    /// Those that have sent anything.
    pub fn in_use(&self) -> impl Iterator<Item = &Flow> {
        self.flows.iter().filter(|flow| flow.sent > 0)
    }
}
