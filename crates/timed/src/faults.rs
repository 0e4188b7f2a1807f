//! Carries out events.

use treegate_device::drops::DropReason;
use treegate_model::network::{LinkId, Nanos, NodeId, Place};
use treegate_model::{Config, Error};

use crate::event::Event;
use crate::network::Network;

/// One direction of a link.
pub struct Cable {
    pub far_end: Place,
    /// Stretched.
    pub propagation: Nanos,
    pub is_up: bool,
    /// The chance that it loses a frame.
    pub loss: f64,
}

impl Cable {
    pub fn new(config: &Config, link: LinkId) -> Self {
        let network = &config.network;
        let propagation = config.tas.time_scale.stretch(network.link(link).propagation).min(Nanos::HOUR * 24);
        Self { far_end: network.far_end(link), propagation, is_up: network.is_up(link), loss: 0.0 }
    }
}

impl Network {
    pub(crate) fn check_event(&self, event: &Event) -> Result<(), Error> {
        let network = &self.config.network;
        let message = match *event {
            _ if event.needs_controller() && self.live.is_none() => {
                "that needs a controller, and the network is not live"
            }
            Event::Loss(_, chance) if !(0.0..=1.0).contains(&chance) => "a loss is a share from 0 to 1",
            Event::SwitchStop(node) | Event::SwitchStart(node) if !network.is_switch(node) => {
                "a host cannot be stopped"
            }
            Event::Join(node, _) | Event::Leave(node, _)
                if network.is_switch(node) || network.uplink(node).is_none() =>
            {
                "only a host with a link can join a group"
            }
            Event::Join(_, group) | Event::Leave(_, group) if !group.is_multicast() => {
                "that is no multicast address"
            }
            _ => return Ok(()),
        };
        Err(Error::Argument(message.to_owned()))
    }

    pub(crate) fn happen(&mut self, event: Event) -> Result<(), Error> {
        self.pending -= 1;
        match event {
            Event::LinkDown(link) => self.set_link(link, false),
            Event::LinkUnplugged(link) => self.unplug(link),
            Event::LinkUp(link) => self.set_link(link, true),
            Event::Loss(link, chance) => {
                self.cables[link.index()].loss = chance;
                self.cables[link.reverse().index()].loss = chance;
            }
            Event::SwitchStop(switch) => self.stop_switch(switch),
            Event::SwitchStart(switch) => self.start_switch(switch),
            Event::ControllerStop => self.stop_controller(),
            Event::ControllerStart => self.start_controller()?,
            Event::Join(host, group) => self.join(host, group),
            Event::Leave(host, group) => self.leave(host, group),
            Event::Request(request) => _ = self.submit(request, false),
        }
        Ok(())
    }

    pub(crate) fn set_link(&mut self, link: LinkId, is_up: bool) {
        self.cables[link.index()].is_up = is_up;
        self.cables[link.reverse().index()].is_up = is_up;
    }

    fn unplug(&mut self, link: LinkId) {
        self.set_link(link, false);
        for (id, port) in [link, link.reverse()].map(|link| self.cables[link.index()].far_end) {
            let node = &mut self.nodes[id.index()];
            node.bridge.lose_carrier(port, self.now + node.clock);
            self.serve(id);
        }
    }

    fn stop_switch(&mut self, id: NodeId) {
        if std::mem::replace(&mut self.nodes[id.index()].is_running, false) {
            let node = &mut self.nodes[id.index()];
            node.bridge.drop_all(DropReason::SwitchDown, self.now + node.clock);
            self.serve(id);
            self.nodes[id.index()].unload();
            self.switch_has_stopped(id);
        }
    }

    fn start_switch(&mut self, id: NodeId) {
        if std::mem::replace(&mut self.nodes[id.index()].is_running, true) {
            return;
        }
        if self.live.is_some() { self.switch_has_started(id) } else { self.load_planned(vec![id]) }
    }
}
