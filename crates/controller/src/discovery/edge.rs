//! What hosts send to the controller, and what it sends to their ports.

use std::net::IpAddr;

use treegate_device::tables::Tables;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Nanos, NodeId, Place};
use treegate_wire::ethernet::{Frame, ether_type};
use treegate_wire::hello::Hello;
use treegate_wire::neighbour::Clues;
use treegate_wire::vlan::Vlan;
use treegate_wire::{Mac, lldp, neighbour};

use super::hosts::{MOST_DEVICES, Outcome, Sighting};
use super::probe::Way;
use super::relay::Relay;
use super::{Discovery, IsNeeded, Reach, SWEEP, probe};
use crate::context::Context;
use crate::event_kind::EventKind;
use treegate_wire::ethernet::OWN_MAC;

/// A found cable that has been dead this long gives its ports up to hosts.
const ABANDONED: Nanos = Nanos::seconds(10);

/// The host that a packet-in is from.
#[derive(Clone, Copy, Debug)]
pub struct Sender {
    pub place: Place,
    pub mac: Mac,
    pub vlan: Vlan,
    /// Whether this is its first frame on that port.
    pub has_arrived: bool,
}

impl Discovery {
    /// Takes in a packet-in, and says whose it is if it is a host's.
    pub fn receive(
        &mut self,
        place: Place,
        bytes: &[u8],
        is_needed: IsNeeded,
        context: &mut Context,
    ) -> Option<Sender> {
        let frame = Frame::parse(bytes).ok()?;
        if Hello::of(&frame).is_ok_and(|hello| hello.is_some()) {
            self.receive_notice(place, context);
            return None;
        }
        let clues = Clues::of(&frame);
        let mut sighting = Sighting {
            place,
            mac: frame.source,
            addresses: Vec::from_iter(clues.address),
            is_claimed: clues.is_claimed,
            name: None,
            description: None,
        };
        if frame.ether_type == ether_type::LLDP {
            let advertisement = lldp::Advertisement::parse(frame.payload).ok()?;
            if probe::proof(&advertisement).is_some() {
                self.receive_probe(place, Way::of(frame.destination), &advertisement, is_needed, context);
                return None;
            } else if advertisement.ttl == 0 {
                return None; // a shutdown LLDPDU says that the neighbour is going (IEEE 802.1AB, 9.1.2.2)
            }
            sighting.addresses = advertisement.addresses.into_iter().filter(neighbour::is_useful).collect();
            sighting.name = advertisement.system_name;
            sighting.description = advertisement.description;
        }
        let is_echo = |relay: &Relay| relay.is_echo(place, bytes, context.now());
        let is_own = frame.source == OWN_MAC || is_echo(&self.request_relay) || is_echo(&self.query_relay);
        let is_valid = !frame.source.is_group() && frame.source != Mac([0; 6]);
        if is_own || !is_valid || !self.is_edge(place, context.now()) {
            return None;
        }
        let has_arrived = self.see(sighting, is_needed, context);
        let vlan = Vlan::of(&frame);
        match clues.sought.filter(|&address| !self.hosts.is_placed(address)) {
            Some(address) if self.is_gateway(address) => {
                if let Some(reply) = neighbour::arp_reply(&frame, OWN_MAC) {
                    context.send(place, vlan.tag(&reply));
                }
            }
            // The switches have flooded it to the ports that they know.
            Some(_) if self.config.controller.learn_hosts => self.seek(place, bytes, context),
            _ => {}
        }
        self.hosts.at(place).map(|_| Sender { place, mac: frame.source, vlan, has_arrived })
    }

    /// Passes a request on to the ports that have no known device.
    fn seek(&mut self, from: Place, request: &[u8], context: &mut Context) {
        if self.request_relay.admit(from, request, context.now()) {
            let sent = self.send_to_edge(request, |to| self.hosts.at(to).is_none(), context);
            self.request_relay.spend(sent);
        }
    }

    /// Passes a frame on to every other edge port, as a bridge would.
    pub fn flood(&mut self, from: Place, frame: &[u8], context: &mut Context) {
        if self.query_relay.admit(from, frame, context.now()) {
            let sent = self.send_to_edge(frame, |to| to != from, context);
            self.query_relay.spend(sent);
        }
    }

    /// A port for an event, with the device that has `mac`, or else with the port's host.
    pub fn describe(&self, place: Place, mac: Option<Mac>) -> String {
        match mac.and_then(|mac| self.hosts.with_mac(place, mac)).or_else(|| self.hosts.at(place)) {
            Some(station) => format!("{} at {}", station.name, self.name(place)),
            None => self.name(place),
        }
    }

    /// The switches whose [`stations`](Self::stations) have changed since the last call.
    pub fn take_outdated(&mut self) -> impl Iterator<Item = NodeId> + use<> {
        std::mem::take(&mut self.hosts.outdated).into_iter()
    }

    /// The entries that keep a switch from showing the controller every frame of the devices that it knows.
    pub fn stations(&self, switch: NodeId) -> Tables {
        let keys = self.hosts.stations.iter().filter_map(|station| {
            let (_, port) = station.place.filter(|&(at, _)| at == switch)?;
            Some(Key::Station { port, mac: station.mac.seen? })
        });
        // Further devices are served, but stay news.
        let most = self.config.network.switch(switch).capabilities().tables.stations;
        Tables(keys.take(most).map(|key| (key, Action::Known {})).collect())
    }

    /// Whether a host's frame can come from there.
    fn is_edge(&mut self, place: Place, now: Nanos) -> bool {
        let down_since =
            self.cabling.at(place).filter(|cable| !cable.is_in_config).and_then(|c| c.down_since);
        if down_since.is_some_and(|since| now - since >= ABANDONED) {
            self.cabling.remove(place);
        }
        !self.cabling.is_trunk(place, now - SWEEP * 2)
    }

    fn is_gateway(&self, address: IpAddr) -> bool {
        let network = &self.config.network;
        network
            .hosts()
            .any(|host| network.host(host).subnet.gateway.is_some_and(|gateway| gateway == address))
    }

    /// Returns whether the device is new on its port.
    pub(super) fn see(&mut self, sighting: Sighting, is_needed: IsNeeded, context: &mut Context) -> bool {
        let Sighting { place, mac, .. } = sighting;
        if let Some(name) = self.hosts.misplaced(place, mac) {
            self.complain(place, &format!("leads to {name}"), context);
            return false;
        } else if !self.config.controller.learn_hosts {
            return false;
        }
        let is_first = self.hosts.at(place).is_none();
        let earlier_place = self.hosts.place_of(mac).filter(|&earlier| earlier != place);
        let outcome = self.hosts.see(&self.config, sighting, is_needed, context.now());
        match outcome {
            Outcome::Nothing => {}
            Outcome::Changed | Outcome::Arrived => {
                if let Some(station) = self.hosts.with_mac(place, mac) {
                    let mut message =
                        format!("{} ({}) is at {}", station.name, station.addresses(), self.name(place));
                    if let Some(earlier) = earlier_place {
                        message += &format!(", and was at {}", self.name(earlier));
                    }
                    context.inform(EventKind::Host, message);
                }
                self.has_changed = true;
                if is_first {
                    self.probe(place, context); // in case that was a frame from a cable that is new
                }
            }
            Outcome::PortIsFull => {
                let most = self.config.controller.devices_per_port;
                let port = self.describe(place, None);
                context.warn_once(
                    EventKind::Limit,
                    format!("{port} is at its limit of {most} devices (devices_per_port)"),
                );
            }
            Outcome::NetworkIsFull => {
                context.warn_once(
                    EventKind::Limit,
                    format!("the network is at its limit of {MOST_DEVICES} devices"),
                );
            }
        }
        outcome == Outcome::Arrived
    }

    /// Returns to how many ports the frame has gone.
    fn send_to_edge(&self, frame: &[u8], is_wanted: impl Fn(Place) -> bool, context: &mut Context) -> usize {
        let switches = self.config.network.switches().filter(|&switch| self.reach(switch) == Reach::Up);
        let mut sent = 0;
        for place in switches.flat_map(|switch| self.edge_ports(switch)).filter(|&place| is_wanted(place)) {
            context.send(place, frame.to_vec());
            sent += 1;
        }
        sent
    }
}
