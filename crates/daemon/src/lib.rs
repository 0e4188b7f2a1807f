//! The controller's I/O: switches, timers, signals, the state file and the HTTP API.
//!
//! Nothing here is a stable interface. The routes are.

#![cfg(unix)]

pub mod api;
pub mod discover;
mod fleet;
mod hosts;
mod latency;
pub mod signals;
pub mod store;

use std::sync::Arc;
use std::time::{Duration, Instant};

use fleet::Fleet;
use hosts::Hosts;
use rustc_hash::FxHashMap;
use serde_json::Value;
use store::{Store, Tenure};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Interval, MissedTickBehavior};
use treegate_controller::{
    Action, Controller, Event, LogLine, NewConfig, Refusal, ReloadOptions, Request, Time,
};
use treegate_device::Connectors;
use treegate_device::agent::Report;
use treegate_model::network::{Nanos, NodeId};
use treegate_system::clock::wall_time;

const TICK: Duration = Duration::from_millis(5);
/// Reports from each queue that are handled before their actions are taken.
const BATCH: usize = 128;

/// Where the event loop sends its answer to an API request.
type Answer = oneshot::Sender<Result<Value, Refusal>>;

/// What the event loop gets from others than the switches.
pub enum Message {
    Event(Event),
    Request(Request, Answer),
    Reload(NewConfig, ReloadOptions, Answer),
    Inspect(Box<dyn FnOnce(&Controller) + Send>),
    /// Store the state, and end.
    Stop,
}

/// What begins a turn of the event loop.
enum Wakeup {
    Reports(Vec<(NodeId, Report)>),
    Message(Message),
    Tick,
}

/// The controller's two times. The steady one counts from the start.
#[derive(Clone, Copy)]
pub struct Clock(Instant);

impl Clock {
    pub fn start() -> Self {
        Self(Instant::now())
    }

    pub fn now(&self) -> Time {
        Time { steady: Nanos(self.0.elapsed().as_nanos() as i64), wall: wall_time() }
    }
}

fn ticks() -> Interval {
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticks
}

/// The event loop: it hands events to the controller, and performs its actions.
pub struct Daemon {
    controller: Controller,
    clock: Clock,
    fleet: Fleet,
    hosts: Hosts,
    store: Arc<dyn Store>,
    /// As the controller has last been told.
    tenure: Option<Tenure>,
    inbox: mpsc::UnboundedReceiver<Message>,
    pub sender: mpsc::UnboundedSender<Message>,
    answers: FxHashMap<u64, Answer>,
    requests: u64,
}

impl Daemon {
    /// To be called inside a runtime.
    pub fn new(
        controller: Controller,
        clock: Clock,
        store: Arc<dyn Store>,
        connectors: Connectors,
        timeout: Duration,
    ) -> Self {
        let (sender, inbox) = mpsc::unbounded_channel();
        let fleet = Fleet::start(controller.config(), connectors, timeout);
        Self {
            controller,
            clock,
            fleet,
            hosts: Hosts::new(connectors, timeout),
            store,
            tenure: None,
            inbox,
            sender,
            answers: FxHashMap::default(),
            requests: 0,
        }
    }

    /// Until [`Message::Stop`]. The switches keep their entries.
    pub async fn run(mut self) -> anyhow::Result<()> {
        let mut ticks = ticks();
        if self.store.lease().is_some() {
            self.handle(Event::Lease(false));
        }
        loop {
            let wakeup = tokio::select! {
                reports = self.fleet.reports(BATCH) => Wakeup::Reports(reports),
                Some(message) = self.inbox.recv() => Wakeup::Message(message),
                _ = ticks.tick() => Wakeup::Tick,
            };
            if matches!(wakeup, Wakeup::Message(Message::Stop)) {
                break;
            }
            self.turn(wakeup);
        }
        let (snapshot, store) = (self.controller.final_snapshot(), self.store.clone());
        let finish = move || {
            let stored = snapshot.map_or(Ok(()), |snapshot| store.write_snapshot(snapshot));
            if let Some(lease) = store.lease() {
                lease.give_up();
            }
            stored
        };
        Ok(tokio::task::spawn_blocking(finish).await??)
    }

    /// It comes first in each turn, so that a controller which has been frozen does nothing more as the leader.
    fn follow_lease(&mut self) {
        let Some(lease) = self.store.lease() else { return };
        if self.controller.reaches_switches() {
            lease.pursue();
        }
        let tenure = lease.tenure();
        let earlier = std::mem::replace(&mut self.tenure, tenure);
        if earlier != tenure && earlier.is_some() {
            self.handle(Event::Lease(false));
        }
        if earlier != tenure && tenure.is_some() {
            self.handle(Event::Lease(true));
        }
    }

    fn turn(&mut self, wakeup: Wakeup) {
        let start = Instant::now();
        self.follow_lease();
        let kind = match wakeup {
            Wakeup::Reports(reports) => {
                for (switch, report) in reports {
                    self.handle(Event::Switch(switch, report));
                }
                "reports"
            }
            Wakeup::Message(message) => self.receive(message),
            Wakeup::Tick => {
                self.handle(Event::Overrun(self.fleet.overruns()));
                self.handle(Event::Tick);
                "tick"
            }
        };
        for action in self.controller.actions() {
            self.perform(action);
        }
        latency::TURN.observe(kind, start.elapsed());
    }

    fn handle(&mut self, event: Event) {
        self.controller.handle(event, self.clock.now());
    }

    /// Returns what kind of message it was, for the metrics.
    fn receive(&mut self, message: Message) -> &'static str {
        match message {
            Message::Event(event) => {
                self.handle(event);
                "result"
            }
            Message::Stop => "stop",
            Message::Inspect(look) => {
                look(&self.controller);
                "api"
            }
            Message::Request(request, answer) => {
                let id = self.expect_reply(answer);
                self.handle(Event::Request(id, request));
                "api"
            }
            Message::Reload(config, options, answer) => {
                let id = self.expect_reply(answer);
                self.handle(Event::Reload(id, config, options));
                "api"
            }
        }
    }

    fn expect_reply(&mut self, answer: Answer) -> u64 {
        self.requests += 1;
        self.answers.insert(self.requests, answer);
        self.requests
    }

    fn perform(&mut self, action: Action) {
        let store = || self.store.clone();
        match action {
            Action::Command(switch, command) => self.fleet.command(switch, command),
            Action::PacketOut(place, frame) => self.fleet.packet_out(place, frame),
            Action::Bid(election_id) => self.fleet.bid(election_id),
            Action::Follow(config, kept) => self.fleet.follow(&config, &kept),
            Action::Hosts(hosts, interval) => self.hosts.follow(hosts, interval.into(), &self.sender),
            Action::Claim(term) => {
                self.aside("claim", store(), move |store| Event::Claimed(store.claim(term)))
            }
            Action::Store(snapshot) => {
                self.aside("store", store(), |store| Event::Stored(store.write_snapshot(snapshot)))
            }
            Action::Append(request) => self.aside("log", store(), move |store| {
                Event::Appended(store.append(request.number, &request.to_line()))
            }),
            Action::Reroute(detour) => self.urgently("reroute", || Event::Rerouted(detour.run())),
            Action::Plan(job) => self.aside("plan", job, |job| Event::Planned(Box::new(job.run()))),
            Action::Reschedule(job) => {
                self.aside("reschedule", job, |job| Event::Rescheduled(Box::new(job.run())))
            }
            Action::Drop(large) => _ = tokio::task::spawn_blocking(|| drop(large)),
            Action::Reply(id, result) => _ = self.answers.remove(&id).map(|answer| answer.send(result)),
            Action::Log(LogLine { level: tracing::Level::INFO, kind, message }) => {
                tracing::info!(kind = kind.name(), "{message}")
            }
            Action::Log(LogLine { kind, message, .. }) => tracing::warn!(kind = kind.name(), "{message}"),
        }
    }

    /// Does work that traffic waits for. Unlike the runtime's threads, a new one has the event loop's priority.
    fn urgently(&self, job: &'static str, work: impl FnOnce() -> Event + Send + 'static) {
        let (sender, event) = oneshot::channel();
        std::thread::spawn(move || _ = sender.send(work()));
        self.await_job(job, async { event.await.map_err(drop) });
    }

    /// Does slow work on a thread that gives way to the event loop.
    fn aside<T: Send + 'static>(
        &self,
        job: &'static str,
        input: T,
        work: impl FnOnce(T) -> Event + Send + 'static,
    ) {
        let task = tokio::task::spawn_blocking(|| work(input));
        self.await_job(job, async { task.await.map_err(drop) });
    }

    /// A controller that waited for a result for ever would be worse than none, so a job's panic ends the process.
    fn await_job(&self, job: &'static str, result: impl Future<Output = Result<Event, ()>> + Send + 'static) {
        let start = Instant::now();
        let sender = self.sender.clone();
        tokio::spawn(async move {
            let Ok(event) = result.await else { std::process::exit(1) };
            tracing::debug!(job, seconds = start.elapsed().as_secs_f64(), "finished");
            latency::JOB.observe(job, start.elapsed());
            _ = sender.send(Message::Event(event));
        });
    }
}

pub fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|error| anyhow::anyhow!("the system has no random numbers: {error}"))?;
    Ok(bytes)
}
