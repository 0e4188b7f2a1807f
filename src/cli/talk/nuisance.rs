//! What `talk` can send beside its streams, to put the network to the test.

use std::collections::{BTreeMap, BTreeSet};

use treegate_analysis::conformance::Talker;
use treegate_model::Config;
use treegate_model::network::{Bytes, LinkId, Nanos, NodeId};
use treegate_system::clock::wall_time;
use treegate_system::interface::Sender;
use treegate_wire::ethernet;
use treegate_wire::ethernet::ether_type;

use crate::cli::BadArgument;
use crate::cli::station::Stop;

/// A rogue's extra frames in each period.
const ROGUE_FRAMES: i64 = 50;
const FLOOD_PAYLOAD: u32 = 1500;
/// A sender that has fallen this far behind lets the rest go.
const MOST_BACKLOG: Nanos = Nanos::millis(10);

/// One frame, again and again.
pub struct Nuisance {
    link: LinkId,
    frame: Vec<u8>,
    interval: Nanos,
    next: Nanos,
}

/// Full frames of unicast to each listener, at the stretched rate of the link that its stream takes.
pub fn flood(config: &Config, talker: &Talker) -> Vec<Nuisance> {
    let network = &config.network;
    let mut targets: BTreeSet<(LinkId, NodeId)> = BTreeSet::new();
    for source in talker.sources() {
        targets.extend(source.stream.listeners.iter().map(|&listener| (source.link, listener)));
    }
    let nuisances = targets.into_iter().map(|(id, listener)| {
        let link = network.link(id);
        let payload = vec![0; link.mtu.0.min(FLOOD_PAYLOAD) as usize];
        let to = network.host(listener).mac;
        let from = network.host(link.from).mac;
        let frame = ethernet::frame(to, from, ether_type::EXPERIMENTAL, &payload);
        let interval = config.tas.time_scale.stretch(link.rate.transmission(Bytes::on_the_wire(frame.len())));
        Nuisance { link: id, frame, interval, next: Nanos::ZERO }
    });
    nuisances.collect()
}

/// The stream's own frames, without a stamp.
pub fn rogue(talker: &Talker, name: &str) -> Result<Vec<Nuisance>, BadArgument> {
    let sources = talker.sources().iter().filter(|source| source.stream.name == name);
    let nuisances: Vec<Nuisance> = sources
        .map(|source| Nuisance {
            link: source.link,
            frame: source.blank_frame(),
            interval: Nanos(source.period().0 / ROGUE_FRAMES),
            next: Nanos::ZERO,
        })
        .collect();
    if nuisances.is_empty() {
        return Err(BadArgument(format!("--rogue: `{name}` is not one of the streams that are sent")));
    }
    Ok(nuisances)
}

/// Until `stop` is set and the thread is unparked.
pub fn send(mut nuisances: Vec<Nuisance>, senders: &BTreeMap<LinkId, Sender>, stop: &Stop) {
    while !stop.is_set() {
        let Some(first) = nuisances.iter_mut().min_by_key(|nuisance| nuisance.next) else { return };
        let now = wall_time();
        if first.next > now {
            std::thread::park_timeout((first.next - now).into());
            continue;
        }
        // A flood is meant to lose frames.
        _ = senders[&first.link].send(&first.frame);
        first.next = if now - first.next > MOST_BACKLOG { now } else { first.next } + first.interval;
    }
}
