//! The controller's I/O: switches, timers, signals, the state file and the HTTP API.

pub mod api;
pub mod discover;
mod fleet;
mod store;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use serde_json::Value;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Interval, MissedTickBehavior};

use crate::clock::wall_time;
use crate::config::{Config, InputError};
use crate::controller::{Action, Controller, Event, Refusal, Request, Time};
use crate::network::Nanos;
use fleet::Fleet;
pub use store::Store;

const TICK: Duration = Duration::from_millis(5);
/// Reports that are handled before their actions are taken.
const BATCH: usize = 256;

type Answer = oneshot::Sender<Result<Value, Refusal>>;

/// What the event loop gets from others than the switches.
pub enum Message {
    Event(Event),
    Request(Request, Answer),
    Inspect(Box<dyn FnOnce(&Controller) + Send>),
}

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

/// The config's file, which a reload reads again.
pub struct ConfigFile {
    pub path: PathBuf,
    /// Whether built-in switches stand in for its BMv2s.
    pub is_built_in: bool,
}

impl ConfigFile {
    pub fn load(&self) -> Result<Config, InputError> {
        let config = Config::load(&self.path)?;
        Ok(if self.is_built_in { config.on_built_in_switches() } else { config })
    }
}

pub struct Daemon {
    controller: Controller,
    clock: Clock,
    config_file: ConfigFile,
    fleet: Fleet,
    store: Arc<Store>,
    inbox: mpsc::UnboundedReceiver<Message>,
    pub sender: mpsc::UnboundedSender<Message>,
    answers: FxHashMap<u64, Answer>,
    requests: u64,
    hangups: Signal,
}

impl Daemon {
    pub fn new(
        controller: Controller,
        clock: Clock,
        config_file: ConfigFile,
        store: Store,
        patience: Duration,
    ) -> std::io::Result<Self> {
        let (sender, inbox) = mpsc::unbounded_channel();
        let fleet = Fleet::start(controller.config(), patience, store.nonce);
        let (store, answers) = (Arc::new(store), FxHashMap::default());
        let hangups = signal(SignalKind::hangup())?;
        Ok(Self {
            controller,
            clock,
            config_file,
            fleet,
            store,
            inbox,
            sender,
            answers,
            requests: 0,
            hangups,
        })
    }

    /// Until SIGINT or SIGTERM. The switches keep their entries.
    pub async fn run(mut self) -> anyhow::Result<()> {
        let mut ticks = ticks();
        let (mut interrupts, mut terminations) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        loop {
            self.controller.actions().into_iter().for_each(|action| self.perform(action));
            tokio::select! {
                reports = self.fleet.reports(BATCH) => {
                    reports.into_iter().for_each(|(switch, report)| self.handle(Event::Switch(switch, report)));
                }
                Some(message) = self.inbox.recv() => self.receive(message),
                _ = ticks.tick() => {
                    self.handle(Event::Overrun(self.fleet.overruns()));
                    self.handle(Event::Tick);
                }
                _ = self.hangups.recv() => self.reload(),
                _ = interrupts.recv() => break,
                _ = terminations.recv() => break,
            }
        }
        Ok(self.controller.last_words().map_or(Ok(()), |snapshot| self.store.write(&snapshot.into_json()))?)
    }

    fn handle(&mut self, event: Event) {
        self.controller.handle(event, self.clock.now());
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Event(event) => self.handle(event),
            Message::Inspect(look) => look(&self.controller),
            Message::Request(request, answer) => {
                self.requests += 1;
                self.answers.insert(self.requests, answer);
                self.handle(Event::Request(self.requests, request));
            }
        }
    }

    fn reload(&mut self) {
        let config = self.config_file.load().map_err(|error| error.to_string());
        if let Some(kept) = self.controller.reload(config, self.clock.now()) {
            self.fleet.follow(self.controller.config(), &kept);
        }
    }

    fn perform(&mut self, action: Action) {
        let store = || self.store.clone();
        match action {
            Action::Command(switch, command) => self.fleet.command(switch, command),
            Action::PacketOut(place, frame) => self.fleet.packet_out(place, frame),
            Action::Bid(election_id) => self.fleet.bid(election_id),
            Action::Claim => self.aside(store(), |store| Event::Claimed(store.claim())),
            Action::Store(snapshot) => {
                self.aside(store(), |store| Event::Stored(store.write(&snapshot.into_json())))
            }
            Action::Reroute(detour) => self.aside(detour, |detour| Event::Rerouted(detour.run())),
            Action::Plan(job) => self.aside(job, |job| Event::Planned(Box::new(job.run()))),
            Action::Reply(id, result) => _ = self.answers.remove(&id).map(|answer| answer.send(result)),
            Action::Log(tracing::Level::INFO, message) => tracing::info!("{message}"),
            Action::Log(_, message) => tracing::warn!("{message}"),
        }
    }

    /// Does slow work on another thread. A controller that waited for its result for ever would be
    /// worse than none, so a panic there ends the process.
    fn aside<T: Send + 'static>(&self, input: T, work: impl FnOnce(T) -> Event + Send + 'static) {
        let (sender, task) = (self.sender.clone(), tokio::task::spawn_blocking(|| work(input)));
        tokio::spawn(async move {
            match task.await {
                Ok(event) => _ = sender.send(Message::Event(event)),
                Err(error) if error.is_panic() => std::process::exit(1),
                Err(_) => {}
            }
        });
    }
}
