//! Streams along their trees, and gate control lists as ranges of the cycle.

use treegate_model::network::{Link, LinkId, Nanos};
use treegate_optimizers::tas::GclEntry;
use treegate_plan::bridge_state::{GateList, Identification, QueueState, StreamEntry};
use treegate_wire::Mac;

use super::entry::{Action, Key};
use super::field::{GateStates, Phase};
use super::{Builder, frer};

impl Builder<'_> {
    pub(super) fn ports(&mut self) {
        for state in self.compiler.states.ports(self.switch) {
            let link = self.network.link(state.link);
            if let Some(gates) = &state.gates {
                self.gates(link, gates);
            }
            for queue in &state.queues {
                self.shaper(link, queue);
            }
            for (queue, bytes) in (0..).zip(state.buffers) {
                if let Some(bytes) = bytes {
                    self.add(Key::Buffer { port: state.port, queue }, Action::SetBuffer { bytes });
                }
            }
            self.link(state.link);
        }
    }

    /// `apply` measures the offset. The software data plane is given the schedule's time.
    pub(super) fn clock(&mut self) {
        // Policers need the time even where nothing is scheduled.
        let cycle = Some(self.compiler.plan.tas.cycle)
            .filter(|&cycle| cycle > Nanos::ZERO)
            .unwrap_or(Nanos::millis(1));
        let cycle_ns = self.compiler.config.tas.time_scale.stretch(cycle).0 as u64;
        self.add(Key::CLOCK, Action::SetClock { offset_ns: 0, cycle_ns });
    }

    /// An idle slope is given as a share of the link's rate, so that it is stretched with that.
    fn shaper(&mut self, link: &Link, queue: &QueueState) {
        let idle_slope = queue.credit.map_or(0, |credit| credit.idle_slope.0);
        let idle_slope_ppb = (u128::from(idle_slope) * 1_000_000_000).div_ceil(link.rate.0.into()) as u32;
        self.add(Key::Shaper { port: link.port, queue: queue.priority }, Action::Shape { idle_slope_ppb });
    }

    fn gates(&mut self, link: &Link, gates: &GateList) {
        let scale = self.compiler.config.tas.time_scale;
        let scaled = |time: Nanos| scale.stretch(time).0 as u64;
        self.clock();
        let steps = if gates.is_enabled {
            with_guard_bands(gates.entries, link.rate.transmission(link.largest_frame()))
        } else {
            vec![(gates.cycle, Action::SetGates { open: GateStates::ALL_OPEN })]
        };
        let mut start = Nanos::ZERO;
        for (duration, action) in steps {
            let phase_ns = Phase { first: scaled(start), last: scaled(start + duration) - 1 };
            self.add(Key::Gate { port: link.port, phase_ns }, action);
            start += duration;
        }
    }

    /// The times of the cable that `link` leaves by: that of a byte, and that from the end of a
    /// frame at the far end until it is queued here.
    fn link(&mut self, link: LinkId) {
        const PICOSECONDS_OF_A_BYTE_AT_1_BPS: u64 = 8_000_000_000_000;
        let scale = self.compiler.config.tas.time_scale;
        let link = self.network.link(link);
        let byte_ps = PICOSECONDS_OF_A_BYTE_AT_1_BPS * u64::from(scale.factor) / link.rate.0;
        let switch = self.network.is_switch(self.switch).then(|| self.network.switch(self.switch));
        let delay = link.propagation + switch.map_or(Nanos::ZERO, |switch| switch.min_processing);
        let delay_ns = scale.stretch(delay).0 as u64;
        let cut_through_bytes =
            switch.and_then(|switch| switch.cut_through).map_or(0, |bytes| bytes.0 as u16);
        self.add(Key::Link { port: link.port }, Action::SetLink { byte_ps, delay_ns, cut_through_bytes });
    }

    /// Every switch has them, also those of rejected streams, so that no such frame is ever flooded.
    pub(super) fn stream_addresses(&mut self) {
        let addresses = self.compiler.config.tas.streams.iter().map(|stream| stream.mac);
        for mac in addresses
            .filter(is_reservable)
            .take(self.network.switch(self.switch).capabilities().tables.streams)
        {
            self.add(Key::StreamAddress { mac }, Action::Reserve {});
        }
    }

    pub(super) fn matches(&mut self) {
        for Identification { pattern, mac, vlan, routed_to } in
            self.compiler.states.identifications(self.switch)
        {
            let action = match routed_to {
                Some(destination) => Action::IdentifyAndRoute { mac, vlan, destination },
                None => Action::Identify { mac, vlan },
            };
            self.add(Key::Match { headers: pattern }, action);
        }
    }

    pub(super) fn streams(&mut self, streams: &[StreamEntry]) {
        for stream in streams {
            let queue = stream.priority;
            let action = match stream.egress[..] {
                [port] => Action::StreamForward { port, queue },
                ref ports => Action::StreamReplicate { ports: ports.iter().copied().collect(), queue },
            };
            self.add(
                Key::Stream { port: frer::entrance(stream), mac: stream.mac, vlan: stream.vlan },
                action,
            );
            self.link(stream.incoming.reverse());
            if self.network.switch(self.switch).has_priority_queues {
                self.add(Key::Priority { queue }, Action::Prioritize {});
            }
        }
    }
}

/// An address that other protocols need stays theirs.
pub(super) fn is_reservable(mac: &Mac) -> bool {
    mac.is_group() && *mac != Mac::BROADCAST && !matches!(mac.0, [0x01, 0, 0x5e, 0, 0, _] | [0x33, 0x33, ..])
}

/// The list's steps, each with its duration. An 802.1Qbv port starts no frame that would outlast its
/// window. A range table knows nothing of frame lengths, so the time of one largest frame at the end
/// of each window of other traffic is marked as its guard band.
fn with_guard_bands(gcl: &[GclEntry], guard_band: Nanos) -> Vec<(Nanos, Action)> {
    let is_open = |entry: &&GclEntry| !entry.is_scheduled();
    let ever_closes = gcl.iter().any(GclEntry::is_scheduled);
    // Backwards through the cycle: how long the gate stays open after the entry at hand.
    let mut stays_open: Nanos = gcl.iter().take_while(is_open).map(|entry| entry.duration).sum();
    let mut steps = Vec::new();
    for entry in gcl.iter().rev() {
        let mut guarded = Nanos::ZERO;
        if entry.is_scheduled() {
            stays_open = Nanos::ZERO;
        } else if ever_closes {
            guarded = (guard_band - stays_open).clamp(Nanos::ZERO, entry.duration);
            stays_open += entry.duration;
        }
        let open = GateStates(entry.gates);
        steps.push((guarded, Action::GuardBand { open }));
        steps.push((entry.duration - guarded, Action::SetGates { open }));
    }
    steps.into_iter().rev().filter(|(duration, _)| *duration > Nanos::ZERO).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_guard_band_reaches_back_across_the_start_of_the_cycle() {
        let gcl = [(127, 4), (128, 20), (127, 76)].map(|(gates, ns)| GclEntry { gates, duration: Nanos(ns) });
        let steps = with_guard_bands(&gcl, Nanos(10));
        assert_eq!(
            Vec::from_iter(steps.iter().map(|(duration, action)| format!("{duration} {action}"))),
            [
                "4ns guard_band open=0b01111111",
                "20ns set_gates open=0b10000000",
                "70ns set_gates open=0b01111111",
                "6ns guard_band open=0b01111111",
            ]
        );
    }
}
