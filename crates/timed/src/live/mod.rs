//! The controller in virtual time. This takes the place of its daemon: it keeps its state in memory, runs its jobs,
//! and carries its messages to the switches' `agents`.

mod agents;

use std::collections::{BTreeMap, VecDeque};
use std::path::Path;

use agents::{Agent, Order};
use treegate_controller::{Action, Claimed, Controller, Event, State, Time, running_plan};
use treegate_model::config::Source;
use treegate_model::network::{Nanos, NodeId};
use treegate_model::{Config, Error};
use treegate_plan::Plan;
use treegate_switch::Software;
use treegate_switch::bridge::trace::Tag;

use crate::agenda::Step;
use crate::event::Request;
use crate::network::Network;

/// As in the daemon.
const TICK: Nanos = Nanos::millis(5);
/// How long the controller has run before the start.
const SETTLING: Nanos = Nanos::seconds(10);
/// What its jobs take, whatever the network's size and this machine's speed.
const PLANNING: Nanos = Nanos::millis(20);
const REROUTING: Nanos = Nanos::millis(2);
const STORING: Nanos = Nanos::millis(1);
const MOST_LOGGED: usize = 10_000;

/// One of the controller's events, as `/v1/events` has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogEntry {
    /// When it happened.
    pub time: Nanos,
    /// Such as `link_down`. A request that is refused has `request_refused`.
    pub kind: String,
    /// A sentence.
    pub message: String,
}

/// A message on its way.
pub struct Control {
    /// The controller's life that it belongs to.
    life: u32,
    message: Message,
}

enum Message {
    Tick,
    ToController(Event),
    ToSwitch(NodeId, Order),
}

/// The controller, and what outlasts it.
pub struct Live {
    /// `None` while it is stopped.
    controller: Option<Controller>,
    /// Counts its starts.
    life: u32,
    has_turn: bool,
    /// The state file and the log of requests.
    stored: Option<String>,
    requests: String,
    /// By switch.
    agents: Vec<Agent>,
    election_id: Option<u128>,
    /// The packet-ins of this instant, so that one which the controller passes on keeps its tag.
    packet_ins: Vec<(Vec<u8>, Tag)>,
    last_request: u64,
    /// The requests that have no answer yet, each with what it is about and whether a caller waits.
    unanswered: BTreeMap<u64, (String, bool)>,
    answers: BTreeMap<u64, Result<String, String>>,
    last_logged: u64,
    pub log: VecDeque<LogEntry>,
}

impl Live {
    pub fn owes_answer(&self) -> bool {
        !self.unanswered.is_empty()
    }

    fn record(&mut self, time: Nanos, kind: String, message: String) {
        if self.log.len() == MOST_LOGGED {
            self.log.pop_front();
        }
        self.log.push_back(LogEntry { time, kind, message });
    }

    fn answer(&mut self, now: Nanos, id: u64, answer: Result<String, String>) {
        let Some((subject, is_awaited)) = self.unanswered.remove(&id) else { return };
        if let Err(reason) = &answer {
            self.record(now, "request_refused".to_owned(), format!("{subject}: {reason}"));
        }
        if is_awaited {
            self.answers.insert(id, answer);
        }
    }

    /// Before it has stored anything, that is the given plan.
    fn state(&self, config: &Config, plan: &Plan) -> Result<State, Error> {
        let Some(text) = &self.stored else {
            return Ok(State { plan: Some(plan.by_names(config)), ..State::default() });
        };
        let mut state = State::read(&Source::new(Path::new("state"), text))?;
        state.replay(&Source::new(Path::new("requests"), &self.requests))?;
        Ok(state)
    }
}

impl Network {
    /// Starts the controller some time before the network's start, and runs until then.
    pub(crate) fn settle(&mut self) -> Result<(), Error> {
        let start = self.now;
        self.now = start - SETTLING;
        self.live = Some(Live {
            controller: None,
            life: 0,
            has_turn: false,
            stored: None,
            requests: String::new(),
            agents: vec![Agent::default(); self.config.network.switches().len()],
            election_id: None,
            packet_ins: Vec::new(),
            last_request: 0,
            unanswered: BTreeMap::new(),
            answers: BTreeMap::new(),
            last_logged: 0,
            log: VecDeque::new(),
        });
        self.start_controller()?;
        self.run_while(start - Nanos(1), &mut |_| Ok(()), |_| true)?;
        self.now = start;
        if !self.is_settled() {
            let last = self.log().last().map(|entry| format!(": {}", entry.message)).unwrap_or_default();
            return Err(Error::Failed(format!("the controller has not settled in {SETTLING}{last}")));
        }
        if let Some(live) = &mut self.live {
            live.log.clear();
        }
        Ok(())
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.controller().is_some_and(|controller| controller.health().settled)
    }

    fn controller(&self) -> Option<&Controller> {
        self.live.as_ref()?.controller.as_ref()
    }

    /// The config and the plan that are in force, with the API's streams. `None` unless a controller leads.
    pub(crate) fn running_plan(&self) -> Option<(Config, Plan)> {
        let source = Source::new(Path::new("state"), &self.controller()?.state().ok()?.into_json());
        running_plan(self.config.clone(), State::read(&source).ok()?, &source).ok()
    }

    fn time(&self) -> Time {
        let time = self.now + self.epoch_shift;
        Time { steady: time, wall: time }
    }

    pub(crate) fn start_controller(&mut self) -> Result<(), Error> {
        let time = self.time();
        let Some(live) = self.live.as_mut().filter(|live| live.controller.is_none()) else { return Ok(()) };
        live.life += 1;
        live.last_logged = 0;
        let state = live.state(&self.config, &self.plan)?;
        // No host here forges probes, so the key need not be secret.
        let secrets = ([live.life as u8; 32], live.life.into());
        let mut config = self.config.clone();
        config.network.simulate();
        let controller = Controller::new(config, |_| &Software, state, secrets, false, time);
        live.controller = Some(controller.map_err(Error::Argument)?);
        self.post(Nanos::ZERO, Message::Tick);
        for switch in self.config.network.switches() {
            self.greet(switch);
        }
        Ok(())
    }

    pub(crate) fn stop_controller(&mut self) {
        let Some(live) = &mut self.live else { return };
        live.controller = None;
        live.life += 1;
        live.election_id = None;
        for agent in &mut live.agents {
            agent.disconnect();
        }
        for id in Vec::from_iter(live.unanswered.keys().copied()) {
            live.answer(self.now, id, Err("the controller has stopped".to_owned()));
        }
    }

    /// Returns the request's number.
    pub(crate) fn submit(&mut self, Request(request): Request, is_awaited: bool) -> u64 {
        let Some(live) = &mut self.live else { return 0 };
        live.last_request += 1;
        let id = live.last_request;
        let (kind, name) = request.subject();
        live.unanswered.insert(id, (format!("the {kind} {name}"), is_awaited));
        if live.controller.is_none() {
            live.answer(self.now, id, Err("the controller is stopped".to_owned()));
        }
        self.tell(Event::Request(id, request));
        id
    }

    pub(crate) fn take_answer(&mut self, id: u64) -> Option<Result<String, String>> {
        self.live.as_mut()?.answers.remove(&id)
    }

    fn post(&mut self, delay: Nanos, message: Message) {
        if let Some(live) = &self.live {
            self.agenda.add(self.now + delay, Step::Control(Box::new(Control { life: live.life, message })));
        }
    }

    pub(crate) fn control(&mut self, Control { life, message }: Control) {
        if self.live.as_ref().is_none_or(|live| live.life != life || live.controller.is_none()) {
            return;
        }
        match message {
            Message::Tick => {
                self.post(TICK, Message::Tick);
                self.tell(Event::Tick);
            }
            Message::ToController(event) => self.tell(event),
            Message::ToSwitch(switch, order) => self.carry_out(switch, order),
        }
    }

    fn tell(&mut self, event: Event) {
        let time = self.time();
        let Some(Live { controller: Some(controller), has_turn, .. }) = &mut self.live else { return };
        controller.handle(event, time);
        if !std::mem::replace(has_turn, true) {
            self.agenda.add(self.now, Step::Turn);
        }
    }

    pub(crate) fn turn(&mut self) {
        let Some(live) = &mut self.live else { return };
        live.has_turn = false;
        let Some(controller) = &mut live.controller else { return };
        let actions = controller.actions();
        for entry in controller.events(live.last_logged, None) {
            live.last_logged = entry.id;
            live.record(self.now, entry.kind.name(), entry.message);
        }
        for action in actions {
            self.perform(action);
        }
    }

    fn perform(&mut self, action: Action) {
        let Some(live) = &mut self.live else { return };
        let (delay, result) = match action {
            Action::Command(switch, command) => return self.command(switch, command),
            Action::PacketOut(place, frame) => return self.packet_out(place, frame),
            Action::Bid(election_id) => return self.bid(election_id),
            Action::Reply(id, answer) => {
                let answer = answer.map(|body| body.to_string()).map_err(|refusal| refusal.to_string());
                return live.answer(self.now, id, answer);
            }
            // The config is never read again, and `turn` takes the log from the journal.
            Action::Follow(..) | Action::Drop(_) | Action::Hosts(..) | Action::Log(_) => return,
            Action::Claim(term) => {
                let state = live.state(&self.config, &self.plan).map_err(|error| error.to_string());
                (STORING, Event::Claimed(state.map(|state| Box::new(Claimed { state, term }))))
            }
            Action::Store(snapshot) => {
                live.stored = Some(snapshot.into_json());
                (STORING, Event::Stored(Ok(())))
            }
            Action::Append(request) => {
                live.requests += &request.to_line();
                (STORING, Event::Appended(Ok(())))
            }
            Action::Reroute(detour) => (REROUTING, Event::Rerouted(detour.run())),
            Action::Plan(job) => (PLANNING, Event::Planned(Box::new(job.run_within(None)))),
            Action::Reschedule(job) => (PLANNING, Event::Rescheduled(Box::new(job.run()))),
        };
        self.post(delay, Message::ToController(result));
    }
}
