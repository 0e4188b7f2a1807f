//! The thread that runs bridges. It owns them, so forwarding takes no lock: all else reaches a bridge
//! as a command, between two batches of frames.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{self, TryRecvError};

use tokio::sync::{mpsc as async_mpsc, oneshot};
use treegate_device::counters::{Counters, Meter, PolicersByIndex};
use treegate_device::drops::DropReason;
use treegate_device::tables::entry::{Action, Key};
use treegate_model::network::{Nanos, Port};
use treegate_system::clock;
use treegate_system::clock::wall_time;

use super::forecast::Forecast;
use super::{Bridge, Due, Endpoint, Outbox};
use crate::dataplane::MeterConfig;

/// A write is applied in parts, so that a large one does not hold up frames.
const CHANGES_AT_ONCE: usize = 32;
/// For each bridge. A controller that falls behind loses packets.
const MOST_PACKET_INS: usize = 4096;
/// A frame seldom comes alone, and looking is cheaper than being woken.
const LINGER: Nanos = Nanos::micros(20);

/// What carries frames to and from the bridges' ports.
pub trait Medium: Send + 'static {
    /// Whether it matters how punctually [`Self::transmit`] is called.
    const IS_REAL_TIME: bool;

    /// Hands over a batch of the frames that have arrived by `until`, each with the time of its first bit.
    /// Returns how many those were.
    fn receive(&mut self, until: Nanos, handle: impl FnMut(Endpoint, &[u8], Nanos)) -> usize;

    fn transmit(&mut self, outbox: &mut Outbox);

    /// When the next frame arrives, if the medium knows that ahead of time.
    fn next_arrival(&self) -> Nanos {
        Nanos::NEVER
    }

    /// Reports the frames that it has lost since the last call.
    fn take_losses(&mut self, _count: impl FnMut(Endpoint, DropReason, u64)) {}

    /// Reports the ports that have lost their carrier since the last call.
    fn take_unplugged(&mut self, _now: Nanos, _report: impl FnMut(Endpoint)) {}

    /// Reports the ports at which frames have come that it cannot hand over yet.
    fn blocked(&self, _report: impl FnMut(Endpoint)) {}

    /// Blocks until a frame arrives, the waker is called, or it is `until`.
    fn sleep(&mut self, until: Nanos);

    fn waker(&self) -> Waker;
}

/// Ends a medium's sleep, or its next one.
pub type Waker = Arc<dyn Fn() + Send + Sync>;
/// Frames for the controller, each with the port where it came in.
pub type PacketIns = async_mpsc::Receiver<(Port, Vec<u8>)>;

/// With `None`, an entry is deleted and a meter's cell lets everything pass.
pub enum Change {
    Entry(Key, Option<Action>),
    Meter(Meter, u8, Option<MeterConfig>),
}

/// What another thread asks of a bridge.
enum Command {
    Reset { has_pipeline: bool },
    Write { changes: VecDeque<Change>, done: oneshot::Sender<()> },
    PacketOut { port: Option<Port>, frame: Vec<u8>, given: Nanos },
    ReadCounters(oneshot::Sender<(Counters, PolicersByIndex)>),
}

/// The way to one bridge. Commands take effect in the order in which they are given. The engine ends
/// when all its handles are gone.
pub struct Handle {
    bridge: usize,
    /// Is `None` only while the handle is dropped.
    commands: Option<mpsc::Sender<(usize, Command)>>,
    wake: Waker,
}

impl Handle {
    /// Empties the bridge. Without a pipeline it forwards nothing.
    pub fn reset(&self, has_pipeline: bool) {
        self.send(Command::Reset { has_pipeline });
    }

    /// The answer comes once all changes are in force.
    pub fn write(&self, changes: Vec<Change>) -> oneshot::Receiver<()> {
        let (done, answer) = oneshot::channel();
        self.send(Command::Write { changes: changes.into(), done });
        answer
    }

    /// See [`Bridge::packet_out`].
    pub fn packet_out(&self, port: Option<Port>, frame: Vec<u8>) {
        self.send(Command::PacketOut { port, frame, given: wall_time() });
    }

    pub async fn counters(&self) -> (Counters, PolicersByIndex) {
        let (sender, answer) = oneshot::channel();
        self.send(Command::ReadCounters(sender));
        answer.await.unwrap_or_default()
    }

    fn send(&self, command: Command) {
        if let Some(commands) = &self.commands {
            _ = commands.send((self.bridge, command));
        }
        (self.wake)();
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.commands = None;
        (self.wake)();
    }
}

/// Starts a bridge for each CPU port, all on one thread.
pub fn start<M: Medium>(medium: M, cpu_ports: &[Port]) -> std::io::Result<Vec<(Handle, PacketIns)>> {
    let (sender, commands) = mpsc::channel();
    let mut handles = Vec::new();
    let mut bridges = Vec::new();
    let mut controllers = Vec::new();
    for (bridge, &cpu_port) in cpu_ports.iter().enumerate() {
        let (controller, packet_ins) = async_mpsc::channel(MOST_PACKET_INS);
        let handle = Handle { bridge, commands: Some(sender.clone()), wake: medium.waker() };
        handles.push((handle, packet_ins));
        bridges.push(Bridge::new(bridge, cpu_port));
        controllers.push(controller);
    }
    let engine = Engine {
        medium,
        bridges,
        timed: Vec::new(),
        controllers,
        commands,
        unfinished: None,
        outbox: Outbox::default(),
        forecast: Forecast::default(),
    };
    std::thread::Builder::new().name("data path".to_owned()).spawn(|| engine.run())?;
    Ok(handles)
}

/// All that the thread owns: the bridges, and the links between them and the outside.
struct Engine<M> {
    medium: M,
    bridges: Vec<Bridge>,
    /// The bridges that have had timers. No other ever has anything due.
    timed: Vec<usize>,
    /// By bridge.
    controllers: Vec<async_mpsc::Sender<(Port, Vec<u8>)>>,
    commands: mpsc::Receiver<(usize, Command)>,
    /// The rest of a write, or a command that has to wait.
    unfinished: Option<(usize, Command)>,
    outbox: Outbox,
    forecast: Forecast,
}

impl<M: Medium> Engine<M> {
    fn run(mut self) {
        if M::IS_REAL_TIME
            && let Err(cause) = clock::raise_priority()
        {
            tracing::warn!("gates may open late, because there is no real-time priority: {cause}");
        }
        let mut latest = wall_time();
        let mut last_frame = Nanos::ZERO;
        loop {
            let now = wall_time();
            if now < latest {
                for bridge in &mut self.bridges {
                    bridge.rewind(now);
                }
                self.forecast = Forecast::default();
                last_frame = now;
            }
            latest = now;

            let (moved_frames, due) = self.forward(now);
            let had_command = match self.unfinished.take().map_or_else(|| self.commands.try_recv(), Ok) {
                Ok((bridge, command)) => {
                    self.execute(bridge, command, now);
                    true
                }
                Err(TryRecvError::Empty) => false,
                Err(TryRecvError::Disconnected) => return,
            };
            if moved_frames {
                last_frame = now;
            } else if !had_command {
                self.wait(now, due, last_frame);
            }
        }
    }

    /// Sleeps for as long as it safely can, or else lets others run for a moment.
    fn wait(&mut self, now: Nanos, due: Due, last_frame: Nanos) {
        if !M::IS_REAL_TIME {
            return self.medium.sleep(due.any);
        }
        let wake_at = due.any.min(due.stream.min(self.forecast.next(now)) - clock::BUSY_WAIT);
        if now < wake_at && now >= last_frame + LINGER {
            self.medium.sleep(wake_at);
        } else {
            std::thread::yield_now(); // to a talker or another switch at the same priority
        }
    }

    /// Takes a batch of frames in, and lets the bridge that is due first send. Returns whether it has
    /// done either, and what was due.
    fn forward(&mut self, now: Nanos) -> (bool, Due) {
        for &index in &self.timed {
            self.bridges[index].keep_up(now);
        }
        self.medium.take_unplugged(now, |at| self.bridges[at.bridge].lose_carrier(at.port, now));
        let until = now.min(self.agenda().due.any);
        let received = self.medium.receive(until, |at, frame, arrival| {
            if let Some(next) = self.bridges[at.bridge].receive(at.port, frame, arrival, &mut self.outbox) {
                self.forecast.update(arrival, next);
            }
        });
        self.flush();

        // A bridge goes no further than the next thing that could still send it a frame.
        let Agenda { due, first, others } = self.agenda();
        let until = now.min(others).min(self.medium.next_arrival());
        let is_due = due.any <= until;
        if is_due {
            self.medium.blocked(|at| self.bridges[at.bridge].expect_frames(at.port));
            self.bridges[first].advance(until, &mut self.outbox);
            self.flush();
        }
        (received > 0 || is_due, due)
    }

    fn agenda(&mut self) -> Agenda {
        let mut agenda = Agenda { due: Due::NEVER, first: 0, others: Nanos::NEVER };
        for &index in &self.timed {
            let due = self.bridges[index].due();
            if due.any < agenda.due.any {
                agenda.first = index;
                agenda.others = agenda.due.any;
            } else {
                agenda.others = agenda.others.min(due.any);
            }
            agenda.due = agenda.due.earlier(due);
        }
        agenda
    }

    fn flush(&mut self) {
        if !self.outbox.frames().is_empty() {
            self.medium.transmit(&mut self.outbox);
            self.outbox.clear_frames();
        }
        for (ingress, frame) in self.outbox.take_packet_ins() {
            if self.controllers[ingress.bridge].try_send((ingress.port, frame)).is_err() {
                self.bridges[ingress.bridge].count_drops(DropReason::QueueFull, 1);
            }
        }
    }

    fn execute(&mut self, index: usize, command: Command, now: Nanos) {
        match command {
            Command::Reset { has_pipeline } => {
                self.count_losses();
                self.bridges[index].reset(has_pipeline);
            }
            Command::Write { mut changes, done } => {
                for change in changes.drain(..changes.len().min(CHANGES_AT_ONCE)) {
                    match change {
                        Change::Entry(key, action) => self.bridges[index].set(key, action),
                        Change::Meter(meter, cell, config) => {
                            self.bridges[index].set_meter(meter, cell, config)
                        }
                    }
                }
                if self.bridges[index].has_timers()
                    && let Err(place) = self.timed.binary_search(&index)
                {
                    self.timed.insert(place, index);
                }
                if changes.is_empty() {
                    _ = done.send(());
                } else {
                    self.unfinished = Some((index, Command::Write { changes, done }));
                }
            }
            // It does not overtake a backlog of frames. A controller takes its progress for that of the links.
            Command::PacketOut { given, .. } if self.medium.next_arrival() < given.min(now) => {
                self.unfinished = Some((index, command));
            }
            Command::PacketOut { port, frame, .. } => {
                self.bridges[index].packet_out(port, frame, now, &mut self.outbox);
                self.flush();
            }
            Command::ReadCounters(answer) => {
                self.count_losses();
                let pipeline = self.bridges[index].pipeline();
                let counters =
                    pipeline.map(|pipeline| (pipeline.counters.clone(), pipeline.policer_counts()));
                _ = answer.send(counters.unwrap_or_default());
            }
        }
    }

    fn count_losses(&mut self) {
        self.medium.take_losses(|at, reason, frames| self.bridges[at.bridge].count_drops(reason, frames));
    }
}

/// What the bridges have waiting.
struct Agenda {
    due: Due,
    /// The bridge that sends first, and when any other does.
    first: usize,
    others: Nanos,
}
