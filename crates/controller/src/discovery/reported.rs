//! Links at a switch that has no CPU port. No probe crosses them, so the switch's own word counts.

use treegate_device::dot1q::{Neighbour, Status};
use treegate_model::network::{NodeId, Place};

use super::hosts::Sighting;
use super::{Discovery, IsNeeded, cabling};
use crate::context::Context;
use crate::event_kind::EventKind;

impl Discovery {
    /// Follows the carriers and the LLDP neighbours that a switch has reported.
    pub fn status_read(
        &mut self,
        switch: NodeId,
        status: &Status,
        is_needed: IsNeeded,
        context: &mut Context,
    ) {
        self.chassis[switch.index()].clone_from(&status.chassis);
        for (&port, seen) in &status.ports {
            let place = (switch, port);
            for neighbour in seen.neighbours.iter().filter(|_| seen.is_up != Some(false)) {
                self.hear_of(place, neighbour, is_needed, context);
            }
        }
        let mut turned = Vec::new();
        for (&ends, cable) in &mut self.cabling.cables {
            let Some(end) = ends.iter().position(|&(at, _)| at == switch) else { continue };
            cable.lacks_carrier[end] =
                status.ports.get(&ends[end].1).is_none_or(|seen| seen.is_up == Some(false));
            cable.can_be_confirmed |= status.chassis.is_some();
            let is_up = cable.lacks_carrier == [false; 2];
            if is_up != cable.down_since.is_none() {
                cable.down_since = (!is_up).then_some(context.now());
                turned.push((ends, is_up));
            }
        }
        for (ends, is_up) in turned {
            self.announce(ends, is_up, context);
        }
    }

    fn hear_of(&mut self, place: Place, neighbour: &Neighbour, is_needed: IsNeeded, context: &mut Context) {
        let config = self.config.clone();
        let network = &config.network;
        let Some(far) = neighbour.place(network, |id| self.chassis[id.index()].as_deref()) else {
            return self.hear_of_host(place, neighbour, is_needed, context);
        };
        let ends = cabling::ends(place, far);
        if let Some(cable) = self.cabling.cables.get_mut(&ends) {
            cable.is_confirmed = true;
            return;
        }
        // Anyone can send LLDP, so it moves neither a host of the config nor a cable that works.
        let is_settled = |end| {
            self.is_cabled_host(end)
                || self.cabling.at(end).is_some_and(|cable| cable.is_confirmed && cable.down_since.is_none())
        };
        if far.0 == place.0 || is_settled(place) || is_settled(far) {
            return self.complain(place, &format!("hears {}", self.name(far)), context);
        }
        self.cabling.lay(network, ends).is_confirmed = true;
        self.announce(ends, true, context);
        if let Some(message) = self.departure(ends) {
            context.warn(EventKind::Miscabled, message);
        }
        for end in ends {
            self.hosts.vacate(end, is_needed);
        }
    }

    fn hear_of_host(
        &mut self,
        place: Place,
        neighbour: &Neighbour,
        is_needed: IsNeeded,
        context: &mut Context,
    ) {
        let Some(mac) = neighbour.mac.filter(|mac| !mac.is_group() && self.cabling.at(place).is_none())
        else {
            return;
        };
        let name = neighbour.system_name.clone().filter(|name| !name.contains(char::is_control));
        let sighting =
            Sighting { place, mac, addresses: Vec::new(), is_claimed: false, name, description: None };
        self.see(sighting, is_needed, context);
    }
}
