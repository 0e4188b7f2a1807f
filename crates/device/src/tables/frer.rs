//! Frame replication and elimination (IEEE 802.1CB): sequence generators and recoveries, and their cells in `frer.p4`.

use rustc_hash::FxHashSet;
use treegate_model::network::{Group, Nanos, NodeId, Port, USUAL_QUEUE_FRAMES, V1MODEL_TABLES};
use treegate_optimizers::seet::Tracer;
use treegate_plan::bridge_state::{Member, StreamEntry};

use super::entry::{Action, Key};
use super::failover::micros;
use super::policing::first_index;
use super::replication::LOOP_PORT;
use super::{Builder, Groups, Placed};

/// A group has one for each port. Those of streams follow.
const CELLS_OF_A_GROUP: u16 = 256;
/// A recovery takes any number after at least this long without a frame. That is less than a switch needs to restart.
const SHORTEST_RESET: Nanos = Nanos::millis(200);
/// A software switch can be held up for a few milliseconds. No group should stall for seconds after a loss.
const GROUP_PATIENCE: (Nanos, Nanos) = (Nanos::millis(10), Nanos::seconds(2));

/// The reset time and the patience. `skew` is the most by which one copy can come after the other.
fn timers(skew: Nanos) -> (u32, u32) {
    (micros(reset_time(skew)), micros(skew))
}

pub(super) fn reset_time(skew: Nanos) -> Nanos {
    (skew * 2).max(SHORTEST_RESET)
}

impl Builder<'_> {
    /// `streams` has the two copies of a stream one after the other.
    pub(super) fn frer(&mut self, streams: &[StreamEntry]) {
        let mut cells = Cells::default();
        let is_same = |a: &StreamEntry, b: &StreamEntry| {
            a.member.as_ref().zip(b.member.as_ref()).is_some_and(|(a, b)| a.stream.name == b.stream.name)
        };
        for copies in streams.chunk_by(is_same) {
            let [first, second] = copies else { continue };
            let Some(member) = &first.member else { continue };
            if member.is_generated {
                let split = Action::StreamSplit {
                    generator: Group::FRER_SLOTS + cells.take(first, LOOP_PORT),
                    pushes_tag: member.stream.matched.is_some(),
                    first_queue: first.priority,
                    second_queue: second.priority,
                };
                self.add(Key::Stream { port: first.ingress, mac: first.mac, vlan: first.vlan }, split);
            }
            for &port in &member.recovered {
                let recover =
                    self.recovery(member, Group::FRER_SLOTS * CELLS_OF_A_GROUP + cells.take(first, port));
                for copy in copies {
                    self.add(Key::StreamRecovery { port, mac: copy.mac, vlan: copy.vlan }, recover.clone());
                }
            }
        }
    }

    fn recovery(&self, &Member { stream, is_scheduled, .. }: &Member, recovery: u16) -> Action {
        let (reset_us, patience_us) = timers(self.compiler.config.tas.time_scale.stretch(stream.max_latency));
        let can_wait = !is_scheduled;
        match stream.matched {
            Some(matched) => {
                Action::RecoverMatched { recovery, reset_us, patience_us, can_wait, mac: matched.destination }
            }
            None => Action::RecoverTagged { recovery, reset_us, patience_us, can_wait, vlan: stream.vlan },
        }
    }
}

/// The port by which a copy's entry in `streams` knows it.
pub fn entrance(stream: &StreamEntry) -> Port {
    if stream.member.as_ref().is_some_and(|member| member.is_generated) { LOOP_PORT } else { stream.ingress }
}

/// The same for its policer. That of the first copy sees the talker's own frame.
pub fn policed_port(stream: &StreamEntry) -> Port {
    if stream.member.as_ref().is_some_and(|member| member.stream.vlan != stream.vlan) {
        LOOP_PORT
    } else {
        stream.ingress
    }
}

/// The cells that a switch's streams have.
#[derive(Default)]
struct Cells(FxHashSet<usize>);

impl Cells {
    /// It follows from the stream and the port, so that it stays when other streams come and go.
    fn take(&mut self, stream: &StreamEntry, port: Port) -> u16 {
        let (first, count) =
            (first_index(stream.mac, stream.vlan) + usize::from(port.0), V1MODEL_TABLES.frer_functions);
        (first..first + count).map(|cell| cell % count).find(|&cell| self.0.insert(cell)).unwrap_or(0) as u16
    }
}

impl Groups<'_> {
    /// The source's address is matched only where several groups with `frer` share theirs.
    pub(super) fn frer(
        &self,
        index: usize,
        is_shared: bool,
        is_wanted: impl Fn(NodeId) -> bool,
        entries: &mut Vec<Placed>,
    ) {
        let network = &self.config.network;
        let group = &self.config.groups[index];
        let (Some(slot), Some(headers), Some((root, port))) =
            (group.steering.frer_slot, self.plan.seet.headers.get(&index), network.attachment(group.source))
        else {
            return;
        };
        if is_wanted(root) {
            entries.push((
                root,
                Key::NumberedGroup { port, group: group.address },
                Action::Number { generator: slot },
            ));
        }
        let (reset_us, patience_us) = timers(self.longest_delay(root, headers));
        for (switch, port) in group.receivers.iter().filter_map(|&host| network.attachment(host)) {
            let key = match is_shared {
                true => Key::SourceRecovery { port, source: group.sender(network), group: group.address },
                false => Key::GroupRecovery { port, group: group.address },
            };
            let recovery = slot * CELLS_OF_A_GROUP + port.0 % CELLS_OF_A_GROUP;
            if is_wanted(switch) {
                entries.push((
                    switch,
                    key,
                    Action::Recover { recovery, reset_us, patience_us, can_wait: true },
                ));
            }
        }
    }

    /// Nothing is proved of a group, so this takes every queue on its way to be full.
    fn longest_delay(&self, root: NodeId, headers: &[Vec<u8>]) -> Nanos {
        let network = &self.config.network;
        let delay = |id| {
            let link = network.link(id);
            let usual = link.rate.transmission(link.largest_frame()) * USUAL_QUEUE_FRAMES as i64;
            link.buffer.map_or(usual, |buffer| link.rate.transmission(buffer)) + link.propagation
        };
        let ways = Tracer::new(network, &self.plan.seet).ways(&network.paths_from(root), headers);
        let longest =
            ways.into_iter().map(|(_, links)| links.into_iter().map(delay).sum()).max().unwrap_or_default();
        self.config.tas.time_scale.stretch(longest).clamp(GROUP_PATIENCE.0, GROUP_PATIENCE.1)
    }
}
