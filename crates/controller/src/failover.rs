//! What the controller does for switches that repair on their own: it gives BMv2 a clock, and tells of dead copies.

use treegate_device::counters::{Counters, Merge};
use treegate_device::tables::replication::LOOP_PORT;
use treegate_model::network::{Hellos, NodeId};
use treegate_wire::hello::Hello;

use crate::discovery::Reach;
use crate::event_kind::EventKind;
use crate::machine::Controller;

impl Controller {
    /// A switch with no timer sends hellos only when a frame comes. These frames go nowhere.
    pub(super) fn prompt_hellos(&mut self) {
        let now = self.context.now();
        let Some(failover) = self.config.failover.filter(|_| now >= self.next_prompt) else { return };
        self.next_prompt = (self.next_prompt + failover.interval).max(now);
        let network = &self.config.network;
        for switch in network.switches().filter(|&switch| self.discovery.reach(switch) == Reach::Up) {
            if network.switch(switch).capabilities().hellos == Hellos::ByTraffic {
                self.context.send((switch, LOOP_PORT), Hello { hears: true, detection_us: 0 }.to_frame());
            }
        }
    }

    pub(super) fn protection_read(&mut self, id: NodeId, reading: Result<Box<Counters>, String>) {
        let config = &self.model.config;
        if let Err(cause) = &reading {
            self.context.warn_once(EventKind::Refused, format!("{}: {cause}", config.network.name(id)));
        }
        let switch = &mut self.reconciler.switches[id.index()];
        let turned = switch.protection_read(reading.ok().map(|counters| *counters));
        let Some(session) = switch.session.as_ref().filter(|_| !turned.is_empty()) else { return };
        for Merge { cell, name, port, .. } in session.protection.counters.merges(config) {
            let place = config.network.place_name((id, port));
            match (turned.contains(&cell), session.protection.is_degraded(cell)) {
                (true, true) => {
                    self.context.warn(EventKind::LatentError, format!("{place} gets only one copy of {name}"))
                }
                (true, false) => self
                    .context
                    .inform(EventKind::Redundant, format!("{place} gets both copies of {name} again")),
                (false, _) => {}
            }
        }
    }
}
