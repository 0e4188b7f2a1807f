//! A switch or a host: a bridge on true links, with a clock of its own.

use treegate_device::drops::Drops;
use treegate_device::tables::Tables;
use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, NodeId, Port};
use treegate_switch::bridge::Bridge;
use treegate_switch::bridge::wired::Wire;

/// A plan takes a host's queues to be endless. This keeps one that is overloaded from taking all memory.
const HOST_BUFFER: Bytes = Bytes(64_000_000);
const PICOSECONDS_OF_A_BYTE_AT_1_BPS: u64 = 8_000_000_000_000;

pub struct Node {
    pub bridge: Bridge,
    /// How far the bridge's time is ahead of the network's.
    pub clock: Nanos,
    /// The shortest and the longest processing, stretched.
    pub processing: (Nanos, Nanos),
    /// By port.
    links: Vec<Option<LinkId>>,
    /// The one selection on the agenda that counts, or never.
    pub next_selection: Nanos,
    pub is_running: bool,
    /// Those from before its last restart.
    earlier_drops: Drops,
    earlier_repairs: u64,
}

impl Node {
    /// It has no pipeline yet.
    pub fn new(config: &Config, id: NodeId, clock: Nanos) -> Self {
        let network = &config.network;
        let scale = config.tas.time_scale;
        let switch = network.is_switch(id).then(|| network.switch(id));
        let mut links = Vec::new();
        for &link in network.outgoing(id) {
            let port = usize::from(network.link(link).port.0);
            links.resize(links.len().max(port + 1), None);
            links[port] = Some(link);
        }
        Self {
            bridge: Bridge::new(id.index(), switch.map_or(Port(0), |switch| switch.cpu_port)),
            clock,
            processing: switch
                .map(|switch| (scale.stretch(switch.min_processing), scale.stretch(switch.max_processing)))
                .unwrap_or_default(),
            links,
            next_selection: Nanos::NEVER,
            is_running: true,
            earlier_drops: Drops::default(),
            earlier_repairs: 0,
        }
    }

    #[inline]
    pub fn link_at(&self, port: Port) -> Option<LinkId> {
        self.links.get(usize::from(port.0)).copied().flatten()
    }

    /// Gives it a new pipeline with these entries.
    pub fn load(&mut self, config: &Config, tables: Tables, is_traced: bool) {
        self.unload();
        self.bridge.reset(true);
        for &link in self.links.iter().flatten() {
            self.bridge.wire(config.network.link(link).port, wire(config, link));
        }
        for (key, action) in tables.0 {
            self.bridge.set(key, Some(action));
        }
        if is_traced {
            self.bridge.keep_history();
        }
    }

    pub fn unload(&mut self) {
        self.earlier_drops = self.drops();
        self.earlier_repairs = self.repaired();
        self.bridge.reset(false);
    }

    pub fn repaired(&self) -> u64 {
        let counts =
            self.bridge.pipeline().into_iter().flat_map(|pipeline| pipeline.counters.repaired.values());
        self.earlier_repairs + counts.sum::<u64>()
    }

    pub fn drops(&self) -> Drops {
        let mut drops = self.earlier_drops.clone();
        if let Some(pipeline) = self.bridge.pipeline() {
            drops += pipeline.drops();
        }
        drops
    }
}

fn wire(config: &Config, id: LinkId) -> Wire {
    let network = &config.network;
    let link = network.link(id);
    let switch = network.is_switch(link.from).then(|| network.switch(link.from));
    Wire {
        byte_ps: PICOSECONDS_OF_A_BYTE_AT_1_BPS * u64::from(config.tas.time_scale.factor) / link.rate.0,
        cut_through: switch.and_then(|switch| switch.cut_through),
        buffer: if switch.is_some() { link.buffer } else { Some(HOST_BUFFER) },
        has_preemption: link.has_preemption,
    }
}
