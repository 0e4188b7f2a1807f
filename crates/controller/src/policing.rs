//! What the policers have counted: an event names each talker that breaks the schedule.

use rustc_hash::FxHashMap;
use treegate_device::counters::{Conformance, Policed, PolicerCounts};
use treegate_model::network::NodeId;
use treegate_model::tas::StreamId;
use treegate_optimizers::tas::Stream;

use crate::event_kind::EventKind;
use crate::machine::Controller;

impl Controller {
    pub(super) fn policers_read(&mut self, switch: NodeId, reading: Result<Policed, String>) {
        let model = self.model.clone();
        let network = &model.config.network;
        let problem = &model.config.tas;
        if let Err(cause) = &reading {
            self.context.warn_once(EventKind::Refused, format!("{}: {cause}", network.name(switch)));
        }
        let violations = self.reconciler.switches[switch.index()].policers_read(reading.ok());
        if violations.is_empty() {
            return;
        }
        let streams = problem.by_identity();
        for (key, violation) in violations {
            let Some((port, mac, vlan)) = key.talkers_policer() else { continue };
            let Some(stream) = streams.get(&(mac, vlan)).map(|&index| &problem.streams[index]) else {
                continue;
            };
            let frames = match violation {
                Conformance::WrongSize => format!("frames that are not {}", stream.sizes()),
                Conformance::OutsideWindow => "frames outside their window".to_owned(),
                _ => "too many frames".to_owned(),
            };
            let consequence = match problem.drops_violations_of(stream) {
                true => "drops them",
                false => "lets them pass, because `tas.policing` is count",
            };
            let talker = network.name(stream.talker);
            let place = network.place_name((switch, port));
            let message =
                format!("{talker} sends {frames} in the stream {}; {place} {consequence}", stream.name);
            self.context.warn_once(EventKind::Policing, message);
        }
    }

    /// Each stream whose first switch has been read, with the counts of all its copies. By stream.
    pub(super) fn policed(&self) -> Vec<(&Stream, PolicerCounts)> {
        let problem = &self.model.config.tas;
        let streams = problem.by_identity();
        let mut totals: FxHashMap<StreamId, PolicerCounts> = FxHashMap::default();
        let sessions = self.reconciler.switches.iter().filter_map(|switch| switch.session.as_ref());
        for (key, &counts) in sessions.flat_map(|session| &session.policed) {
            if let Some((_, mac, vlan)) = key.talkers_policer()
                && let Some(&index) = streams.get(&(mac, vlan))
            {
                *totals.entry(index).or_default() += counts;
            }
        }
        problem
            .streams
            .iter_enumerated()
            .filter_map(|(index, stream)| Some((stream, *totals.get(&index)?)))
            .collect()
    }
}
