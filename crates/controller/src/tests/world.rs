//! A controller and its network in virtual time. Commands take a random while, stage by stage.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use treegate_device::Drivers;
use treegate_device::agent::{Command, Report, Standing};
use treegate_device::clock::Measurement;
use treegate_device::tables::{Change, Tables, Update};
use treegate_model::Config;
use treegate_model::config::{Intent, Kind, Source};
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Place};
use treegate_switch::dataplane::{Egress, Pipeline};
use treegate_switch::frames;
use treegate_wire::ethernet::Frame;
use treegate_wire::membership;
use treegate_wire::membership::{Message, RecordType};
use treegate_wire::query::Query;
use treegate_wire::vlan::Vlan;

use crate::{Action, Claimed, Controller, Event, Refusal, Request, State, StoreError, Time};

const EPOCH: Nanos = Nanos::seconds(1_000_000);
const MOST_CROSSINGS: usize = 10_000;

/// What happens next: an event for the controller, or the next stage of a write.
enum Due {
    Event(Event),
    Stage(NodeId, VecDeque<Vec<Update>>),
}

/// The controller under test, with the switches and cables that it sees.
pub struct World {
    /// How it is really cabled.
    pub network: Network,
    pub controller: Controller,
    pub now: Nanos,
    pub pipelines: Vec<Pipeline>,
    /// What each switch's clock is ahead of ours.
    pub skews: Vec<Nanos>,
    pub cut: BTreeSet<LinkId>,
    /// Links with a plain bridge in them.
    pub bridged: BTreeSet<LinkId>,
    /// Switches that forward, but never answer a command.
    pub hung: BTreeSet<NodeId>,
    /// Switches that count the probes which they get, but lose them on the way to the controller.
    pub overloaded: BTreeSet<NodeId>,
    /// What hosts have received.
    pub received: Vec<(NodeId, Vec<u8>)>,
    pub written: Vec<(NodeId, Update)>,
    pub stored: Option<String>,
    pub log: String,
    pub is_disk_full: bool,
    /// As on a disk that has room for the log only.
    pub refuses_snapshots: bool,
    pub planning_time: Nanos,
    pub scheduling_time: Nanos,
    pub storing_time: Nanos,
    replies: BTreeMap<u64, Result<Value, Refusal>>,
    agenda: BTreeMap<(Nanos, u64), Due>,
    counter: u64,
    rng: ChaCha8Rng,
}

impl World {
    pub fn new(yaml: &str) -> Self {
        Self::cabled(yaml, yaml)
    }

    pub fn cabled(truth: &str, config: &str) -> Self {
        Self::with_drivers(truth, config, super::drivers::software)
    }

    pub fn with_drivers(truth: &str, config: &str, drivers: Drivers) -> Self {
        let network = Config::parse(truth).unwrap().network;
        let mut world = Self {
            controller: boot(Config::parse(config).unwrap(), drivers, Nanos::ZERO, 0),
            pipelines: vec![Pipeline::default(); network.switches().len()],
            skews: network.switches().map(|switch| Nanos::millis(7) * switch.index() as i64).collect(),
            planning_time: Nanos::millis(3),
            scheduling_time: Nanos::millis(1),
            storing_time: Nanos::millis(1),
            rng: ChaCha8Rng::seed_from_u64(1),
            network,
            now: Nanos::ZERO,
            cut: Default::default(),
            bridged: Default::default(),
            hung: Default::default(),
            received: Vec::new(),
            written: Vec::new(),
            stored: None,
            log: String::new(),
            overloaded: Default::default(),
            is_disk_full: false,
            refuses_snapshots: false,
            replies: Default::default(),
            agenda: Default::default(),
            counter: 0,
        };
        world.greet();
        world.pass(Nanos::seconds(2));
        world
    }

    /// As after `kill -9`.
    pub fn reboot(&mut self) {
        self.controller =
            boot(self.controller.config().clone(), self.controller.drivers, self.now, self.counter);
        self.agenda.clear();
        self.greet();
    }

    fn greet(&mut self) {
        self.at(Nanos::ZERO, Due::Event(Event::Tick));
        for switch in self.network.switches() {
            self.report(switch, Report::Standing { standing: Standing::Vacant, highest_id: 0 });
        }
    }

    pub fn restart(&mut self, switch: NodeId) {
        self.agenda.retain(
            |_, due| !matches!(due, Due::Stage(at, _) | Due::Event(Event::Switch(at, _)) if *at == switch),
        );
        self.pipelines[switch.index()] = Pipeline::default();
        self.handle(Event::Switch(switch, Report::Lost("restarted".to_owned())));
        self.at(Nanos::millis(200), Due::Event(Event::Switch(switch, Report::Connected(Tables::default()))));
    }

    pub fn time(&self) -> Time {
        Time { steady: self.now, wall: EPOCH + self.now }
    }

    pub fn node(&self, name: &str) -> NodeId {
        self.network.node(name).unwrap()
    }

    pub fn set_link(&mut self, a: &str, b: &str, is_up: bool) {
        let link = self.network.link_between(self.node(a), self.node(b)).unwrap();
        for link in [link, link.reverse()] {
            _ = if is_up { self.cut.remove(&link) } else { self.cut.insert(link) };
        }
    }

    pub fn tables(&self, switch: NodeId) -> Tables {
        self.pipelines[switch.index()].tables()
    }

    pub fn events(&self, kind: &str) -> Vec<String> {
        self.controller.events(0, Some(kind)).into_iter().map(|entry| entry.message).collect()
    }

    pub fn pass(&mut self, time: Nanos) {
        self.watch(time, |_| {});
    }

    /// Calls `check` whenever a switch has taken one stage of a write.
    pub fn watch(&mut self, time: Nanos, mut check: impl FnMut(&mut Self)) {
        let end = self.now + time;
        while let Some(next) = self.agenda.first_entry().filter(|next| next.key().0 <= end) {
            self.now = next.key().0;
            match next.remove() {
                Due::Event(Event::Tick) => {
                    self.at(Nanos::millis(5), Due::Event(Event::Tick));
                    self.handle(Event::Tick);
                }
                Due::Event(event) => self.handle(event),
                Due::Stage(switch, mut stages) => {
                    for update in stages.pop_front().unwrap() {
                        let pipeline = &mut self.pipelines[switch.index()];
                        assert_eq!(
                            pipeline.entries().contains_key(&update.key),
                            update.change != Change::Insert,
                            "{update}"
                        );
                        pipeline.set(
                            update.key,
                            Some(update.action.clone()).filter(|_| update.change != Change::Delete),
                        );
                        self.written.push((switch, update));
                    }
                    self.write(switch, stages);
                    check(self);
                }
            }
        }
        self.now = end;
    }

    pub fn handle(&mut self, event: Event) {
        self.controller.handle(event, self.time());
        for action in self.controller.actions() {
            self.perform(action);
        }
    }

    fn perform(&mut self, action: Action) {
        match action {
            Action::Command(switch, _) if self.hung.contains(&switch) => {}
            Action::Command(switch, Command::Write(stages)) => self.write(switch, stages.into()),
            Action::Command(switch, Command::Read) => {
                self.report(switch, Report::Read(self.tables(switch), 0))
            }
            Action::Command(switch, Command::MeasureClock) => {
                let offset_ns = (EPOCH - self.skews[switch.index()]).0 as u64;
                self.report(switch, Report::Clock(Ok(Measurement { offset_ns, error: Nanos(50_000) })));
            }
            Action::Command(switch, Command::ReadPolicers(policers)) => {
                let counts = self.pipelines[switch.index()].policer_counts();
                let reading = policers.into_iter().map(|(key, index)| (key, counts[&index])).collect();
                self.report(switch, Report::Policers(Ok(reading)));
            }
            Action::Command(_, Command::ReadProtection { .. }) => {
                unreachable!("no world has `failover` or `frer`")
            }
            Action::Command(switch, Command::ReadTraffic(_)) => {
                self.report(
                    switch,
                    Report::Traffic(Ok(Box::new(self.pipelines[switch.index()].counters.clone()))),
                );
            }
            Action::Command(switch, Command::ReadPorts(_)) => {
                self.report(
                    switch,
                    Report::Ports(Ok(Box::new(self.pipelines[switch.index()].counters.clone()))),
                );
            }
            Action::PacketOut((switch, port), frame) => {
                let counters = &mut self.pipelines[switch.index()].counters;
                counters.count_received(self.network.switch(switch).cpu_port, frame.len());
                counters.count_sent(port, frame.len());
                if let Some(link) = self.network.link_at(switch, port) {
                    self.carry(link, &frame);
                }
            }
            Action::Bid(None)
            | Action::Log(..)
            | Action::Follow(..)
            | Action::Drop(_)
            | Action::Hosts(..) => {}
            Action::Bid(Some(_)) => {
                for switch in self.network.switches() {
                    self.report(switch, Report::Connected(self.tables(switch)));
                }
            }
            Action::Claim(term) => {
                let state = self.stored.as_ref().map(|text| {
                    let mut state = State::read(&Source::new(Path::new("state"), text)).unwrap();
                    state.replay(&Source::new(Path::new("log"), &self.log)).unwrap();
                    state
                });
                let claimed = Claimed { state: state.unwrap_or_default(), term };
                self.at(Nanos::ZERO, Due::Event(Event::Claimed(Ok(Box::new(claimed)))));
            }
            Action::Reroute(detour) => self.at(Nanos::millis(3), Due::Event(Event::Rerouted(detour.run()))),
            Action::Plan(job) => self.at(self.planning_time, Due::Event(Event::Planned(Box::new(job.run())))),
            Action::Reschedule(job) => {
                self.at(self.scheduling_time, Due::Event(Event::Rescheduled(Box::new(job.run()))))
            }
            Action::Append(_) if self.is_disk_full => {
                self.at(
                    Nanos::ZERO,
                    Due::Event(Event::Appended(Err(StoreError::Failed("no space".to_owned())))),
                );
            }
            Action::Append(request) => {
                self.log += &request.to_line();
                self.at(self.storing_time, Due::Event(Event::Appended(Ok(()))));
            }
            Action::Store(_) if self.is_disk_full || self.refuses_snapshots => {
                self.at(
                    Nanos::ZERO,
                    Due::Event(Event::Stored(Err(StoreError::Failed("no space".to_owned())))),
                );
            }
            Action::Store(snapshot) => {
                self.stored = Some(snapshot.into_json());
                self.at(self.storing_time, Due::Event(Event::Stored(Ok(()))));
            }
            Action::Reply(id, result) => assert!(self.replies.insert(id, result).is_none()),
        }
    }

    fn write(&mut self, switch: NodeId, stages: VecDeque<Vec<Update>>) {
        if stages.is_empty() {
            return self.report(switch, Report::Written(Vec::new()));
        }
        let delay = Nanos(self.rng.random_range(100_000..2_000_000));
        self.at(delay, Due::Stage(switch, stages));
    }

    fn report(&mut self, switch: NodeId, report: Report) {
        self.at(Nanos(100_000), Due::Event(Event::Switch(switch, report)));
    }

    fn at(&mut self, delay: Nanos, due: Due) {
        self.counter += 1;
        self.agenda.insert((self.now + delay, self.counter), due);
    }

    /// Frames take no time, and do not wait at gates.
    fn carry(&mut self, link: LinkId, frame: &[u8]) {
        let mut in_flight = vec![(link, frame.to_vec())];
        let mut crossings = 0;
        while let Some((link, frame)) = in_flight.pop() {
            crossings += 1;
            assert!(crossings < MOST_CROSSINGS, "a frame is going round in a loop");
            let (node, port): Place = self.network.far_end(link);
            if self.cut.contains(&link)
                || self.bridged.contains(&link) && frame.starts_with(&treegate_wire::lldp::NEAREST_BRIDGE.0)
            {
                continue;
            } else if !self.network.is_switch(node) {
                self.received.push((node, frame));
                continue;
            }
            let mut punted = Vec::new();
            self.pipelines[node.index()].process(
                port,
                &frame,
                self.now + self.skews[node.index()],
                |output| match output.egress {
                    Egress::Controller => punted.push(output.to_vec()),
                    Egress::Port(port) => {
                        in_flight.extend(self.network.link_at(node, port).map(|l| (l, output.to_vec())))
                    }
                },
            );
            punted.retain(|_| !self.overloaded.contains(&node));
            for frame in punted {
                self.report(node, Report::PacketIn(port, frame));
            }
        }
    }

    pub fn send(&mut self, host: &str, frame: &[u8]) {
        self.carry(self.network.uplink(self.node(host)).unwrap(), frame);
    }

    pub fn report_from(&mut self, host: &str, filter: RecordType, group: &str, sources: &[IpAddr]) {
        let frame =
            frames::report(self.network.host(self.node(host)), filter, group.parse().unwrap(), sources);
        self.send(host, &frame);
    }

    pub fn join(&mut self, host: &str, group: &str) {
        self.report_from(host, RecordType::ToExclude, group, &[]);
    }

    pub fn leave(&mut self, host: &str, group: &str) {
        self.report_from(host, RecordType::ToInclude, group, &[]);
    }

    /// Who gets a copy of the frame within `wait`.
    pub fn spread(&mut self, host: &str, frame: &[u8], wait: Nanos) -> String {
        self.received.clear();
        self.send(host, frame);
        if wait > Nanos::ZERO {
            self.pass(wait);
        }
        let copies = self.received.iter().filter(|(_, copy)| copy == frame);
        let mut names: Vec<&str> = copies.map(|&(host, _)| self.network.name(host)).collect();
        names.sort();
        names.join(" ")
    }

    /// The queries among what a host has received.
    pub fn queries_at(&self, host: &str) -> Vec<(Vlan, Query)> {
        let frames = self.received.iter().filter(|(at, _)| *at == self.node(host));
        let queries = frames.filter_map(|(_, frame)| {
            let frame = Frame::parse(frame).ok()?;
            match membership::parse(frame.ip()?.bytes()) {
                Ok(Message::Query(query)) => Some((Vlan::of(&frame), query)),
                _ => None,
            }
        });
        queries.collect()
    }

    pub fn datagram(&self, host: &str, group: &str) -> Vec<u8> {
        frames::datagram(self.network.host(self.node(host)), group.parse().unwrap(), b"data")
    }

    /// Who gets a datagram from the switches alone.
    pub fn receivers(&mut self, host: &str, group: &str) -> String {
        self.spread(host, &self.datagram(host, group), Nanos::ZERO)
    }

    pub fn request(&mut self, request: Request) -> Result<Value, Refusal> {
        let id = self.counter;
        self.handle(Event::Request(id, request));
        while !self.replies.contains_key(&id) {
            self.pass(Nanos::millis(1));
        }
        self.replies.remove(&id).unwrap()
    }

    /// Returns whether the controller has taken the config.
    pub fn reload(&mut self, yaml: &str) -> bool {
        self.handle(Event::Reloaded(Config::parse(yaml).map(Box::new).map_err(|error| error.brief())));
        self.pass(Nanos::seconds(2));
        self.events("config").last().is_some_and(|event| event.contains("in force"))
    }

    pub fn add(&mut self, kind: Kind, json: Value) -> Result<Value, Refusal> {
        self.request(Request::Add(Arc::new(Intent::new(kind, json).unwrap())))
    }

    /// Every switch has what a whole compilation of the plan gives, and the plan is sound.
    #[track_caller]
    pub fn assert_settled(&self) {
        assert!(self.controller.health().settled);
        let config = &self.controller.model.config;
        let plan = &self.controller.model.plan;
        assert_eq!(plan.verify(config), [""; 0]);
        let actual = |switch| self.tables(self.node(config.network.name(switch)));
        assert_eq!(treegate_device::tables::deviations(config, plan, actual), [""; 0]);
    }
}

fn boot(config: Config, drivers: Drivers, now: Nanos, seed: u64) -> Controller {
    let time = Time { steady: now, wall: EPOCH + now };
    Controller::new(config, drivers, State::default(), ([seed as u8; 32], seed), false, time).unwrap()
}
