//! The connections between the controller and the switches. Each message takes the controller's delay.

use std::collections::VecDeque;

use treegate_controller::Event;
use treegate_device::agent::{Command, Report, Standing};
use treegate_device::clock::Measurement;
use treegate_device::counters::Meter;
use treegate_device::tables::{Change, Tables, Update};
use treegate_model::network::{Nanos, NodeId, Place, Port};
use treegate_switch::bridge::trace::Tag;
use treegate_switch::dataplane::MeterConfig;

use super::Message;
use crate::flows::Flows;
use crate::network::Network;

/// As in the daemon's agents.
const RECONNECT: Nanos = Nanos::millis(200);
/// The controller passes a packet on in the turn in which it gets it, so only the latest are of use.
const MOST_REMEMBERED: usize = 64;

/// One switch's connection.
#[derive(Clone, Default)]
pub struct Agent {
    is_connected: bool,
    /// Counts the connections that have ended.
    line: u32,
    highest_id: u128,
}

impl Agent {
    pub fn disconnect(&mut self) {
        self.is_connected = false;
        self.line += 1;
    }
}

/// What reaches a switch.
pub enum Order {
    /// The agent looks who is primary, and connects if the controller bids.
    Arbitrate,
    /// These three are lost with the connection of that number.
    Command(u32, Command),
    /// The stages of a write that are still to do.
    Write(u32, VecDeque<Vec<Update>>),
    PacketOut(u32, Port, Vec<u8>, Tag),
}

impl Network {
    pub(super) fn greet(&mut self, switch: NodeId) {
        self.order(switch, Order::Arbitrate);
    }

    pub(super) fn bid(&mut self, election_id: Option<u128>) {
        let Some(live) = &mut self.live else { return };
        live.election_id = election_id;
        for agent in live.agents.iter_mut().filter(|_| election_id.is_none()) {
            agent.disconnect();
        }
        for switch in self.config.network.switches() {
            self.greet(switch);
        }
    }

    pub(crate) fn switch_has_stopped(&mut self, switch: NodeId) {
        let Some(live) = &mut self.live else { return };
        live.agents[switch.index()].disconnect();
        live.agents[switch.index()].highest_id = 0;
        self.report(switch, Report::Lost("the switch is stopped".to_owned()));
    }

    pub(crate) fn switch_has_started(&mut self, switch: NodeId) {
        self.post(RECONNECT, Message::ToSwitch(switch, Order::Arbitrate));
    }

    pub(super) fn command(&mut self, switch: NodeId, command: Command) {
        if let Some(line) = self.line(switch) {
            self.order(switch, Order::Command(line, command));
        }
    }

    pub(super) fn packet_out(&mut self, (switch, port): Place, frame: Vec<u8>) {
        let Some((line, live)) = self.line(switch).zip(self.live.as_ref()) else { return };
        let passed_on = live.packet_ins.iter().rfind(|(packet_in, _)| *packet_in == frame);
        let tag = passed_on.map_or(Tag { sent: self.now, ..Tag::default() }, |&(_, tag)| tag);
        self.order(switch, Order::PacketOut(line, port, frame, tag));
    }

    pub(crate) fn packet_in(&mut self, switch: NodeId, port: Port, frame: Vec<u8>, tag: Tag) {
        let Some(live) = self.live.as_mut().filter(|live| live.agents[switch.index()].is_connected) else {
            return;
        };
        if tag.flow != Flows::CONTROLLER {
            if live.packet_ins.len() == MOST_REMEMBERED {
                live.packet_ins.remove(0);
            }
            live.packet_ins.push((frame.clone(), Tag { journey: None, ..tag }));
        }
        self.report(switch, Report::PacketIn(port, frame));
    }

    /// The number of the switch's connection, while it has one.
    fn line(&self, switch: NodeId) -> Option<u32> {
        let agent = &self.live.as_ref()?.agents[switch.index()];
        agent.is_connected.then_some(agent.line)
    }

    fn order(&mut self, switch: NodeId, order: Order) {
        self.post(self.options.controller_delay, Message::ToSwitch(switch, order));
    }

    fn report(&mut self, switch: NodeId, report: Report) {
        self.post(self.options.controller_delay, Message::ToController(Event::Switch(switch, report)));
    }

    pub(super) fn carry_out(&mut self, switch: NodeId, order: Order) {
        match order {
            Order::Arbitrate => self.arbitrate(switch),
            Order::Command(line, _) | Order::Write(line, _) | Order::PacketOut(line, ..)
                if self.line(switch) != Some(line) => {}
            Order::Command(line, command) => self.execute(switch, line, command),
            Order::Write(line, stages) => self.write(switch, line, stages),
            Order::PacketOut(_, port, frame, tag) => {
                let node = &mut self.nodes[switch.index()];
                node.bridge.packet_out(Some(port), frame, self.now + node.clock, &mut self.outbox);
                self.transmit(switch, Some(tag));
            }
        }
    }

    fn arbitrate(&mut self, switch: NodeId) {
        let Some(live) = &mut self.live else { return };
        let agent = &mut live.agents[switch.index()];
        let node = &mut self.nodes[switch.index()];
        if !node.is_running {
            return self.report(switch, Report::Lost("the switch is stopped".to_owned()));
        }
        let Some(election_id) = live.election_id else {
            let highest_id = agent.highest_id;
            return self.report(switch, Report::Standing { standing: Standing::Vacant, highest_id });
        };
        agent.highest_id = election_id;
        let was_connected = std::mem::replace(&mut agent.is_connected, true);
        if node.bridge.pipeline().is_none() {
            node.load(&self.config, Tables::default(), self.tracer.is_on());
            let rate = f64::from(self.config.controller.packet_in_rate);
            for (meter, cell) in
                Meter::ALL.into_iter().flat_map(|meter| (0..=u8::MAX).map(move |cell| (meter, cell)))
            {
                node.bridge.set_meter(meter, cell, Some(MeterConfig { frames_a_second: rate, burst: rate }));
            }
        }
        let installed = node.bridge.pipeline().filter(|_| !was_connected).map(|pipeline| pipeline.tables());
        self.report(switch, Report::Standing { standing: Standing::Ours, highest_id: election_id });
        if let Some(installed) = installed {
            self.report(switch, Report::Connected(installed));
        }
    }

    fn execute(&mut self, switch: NodeId, line: u32, command: Command) {
        let Some(pipeline) = self.nodes[switch.index()].bridge.pipeline() else { return };
        let report = match command {
            Command::Write(stages) => return self.write(switch, line, stages.into()),
            Command::Read => Report::Read(pipeline.tables(), 0),
            // As on built-in switches whose machines PTP keeps in step. Their clock error is too small to measure.
            Command::MeasureClock => Report::Clock(Ok(Measurement::SAME_CLOCK)),
            Command::ReadPolicers(policers) => {
                let counts = pipeline.policer_counts();
                let of = |(key, index)| (key, counts.get(&index).copied().unwrap_or_default());
                Report::Policers(Ok(policers.into_iter().map(of).collect()))
            }
            Command::ReadProtection { .. } => Report::Protection(Ok(Box::new(pipeline.counters.clone()))),
            Command::ReadTraffic(_) => Report::Traffic(Ok(Box::new(pipeline.counters.clone()))),
            Command::ReadPorts(_) => Report::Ports(Ok(Box::new(pipeline.counters.clone()))),
        };
        self.report(switch, report);
    }

    /// Each stage is a request of its own, so the next one comes a round trip later.
    fn write(&mut self, switch: NodeId, line: u32, mut stages: VecDeque<Vec<Update>>) {
        for Update { change, key, action } in stages.pop_front().unwrap_or_default() {
            self.nodes[switch.index()].bridge.set(key, (change != Change::Delete).then_some(action));
        }
        self.serve(switch);
        if stages.is_empty() {
            self.report(switch, Report::Written(Vec::new()));
        } else {
            self.post(
                self.options.controller_delay * 2,
                Message::ToSwitch(switch, Order::Write(line, stages)),
            );
        }
    }
}
