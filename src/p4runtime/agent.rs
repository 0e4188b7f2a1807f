//! Stays connected to one switch: bids as it is told, carries out commands, and reports.
//!
//! Each switch has its own task, so one that hangs delays no other. Its commands run side by side,
//! so no reading holds up a write.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, watch};

use super::apply::{self, BATCH, Error};
use super::clock::Measurement;
use super::counters::{self, Policed};
use super::primary::{Outlet, Primary, Urgency};
use super::proto::Packet;
pub use super::protocol::Standing;
use super::protocol::Verdict;
use super::session::Session;
use super::transport::{self, describe};
use super::{meters, program};
use crate::dataplane::Counters;
use crate::network::{Port, Switch};
use crate::tables::entry::Key;
use crate::tables::{Tables, Update};
use crate::wire::ethernet::{Frame, ether_type};

const RECONNECT: Duration = Duration::from_millis(200);
const CLOCK_PROBES: usize = 8;

/// What the controller asks of a switch.
#[derive(Debug)]
pub enum Command {
    /// One stage after the other.
    Write(Vec<Vec<Update>>),
    Read,
    MeasureClock,
    /// Each policer's key, and the index of its counters.
    ReadPolicers(Vec<(Key, u16)>),
    /// What these ports have received and sent.
    ReadPorts(Vec<Port>),
}

impl Command {
    /// For the metrics.
    fn name(&self) -> &'static str {
        match self {
            Self::Write(_) => "write",
            Self::Read => "audit",
            Self::MeasureClock => "clock",
            Self::ReadPolicers(_) | Self::ReadPorts(_) => "counters",
        }
    }
}

/// An answer to a command, or news from the switch.
#[derive(Debug)]
pub enum Report {
    Standing {
        standing: Standing,
        highest_id: u128,
    },
    /// We are its primary, it runs our pipeline, and these are its entries.
    Connected(Tables),
    Lost(String),
    PacketIn(Port, Vec<u8>),
    /// With a line for each update that it refused.
    Written(Vec<String>),
    /// Its entries, and how many more there were that treegate cannot have written.
    Read(Tables, usize),
    Clock(Result<Measurement, String>),
    Policers(Result<Policed, String>),
    Ports(Result<Box<Counters>, String>),
    /// Why it does not limit what its ports send to the controller.
    Unmetered(String),
}

/// Where an agent's news go.
pub trait Listener: Send + Sync + 'static {
    fn report(&self, report: Report);
    /// Comes just before [`Report::Connected`]. What is sent on an older line goes nowhere.
    fn open(&self, line: Line);
    /// A packet-in was over its port's rate.
    fn overrun(&self);
    /// A command has been carried out, this long after it was given.
    fn time(&self, command: &'static str, duration: Duration);
}

/// The way to a connected switch.
pub struct Line {
    commands: mpsc::UnboundedSender<(Command, Instant)>,
    outlet: Outlet,
}

impl Line {
    pub fn command(&self, command: Command) {
        _ = self.commands.send((command, Instant::now()));
    }

    pub fn packet_out(&self, port: Port, frame: Vec<u8>) {
        let urgency = urgency(&frame);
        self.outlet.send(port, frame, urgency);
    }
}

/// LLDP carries the probes.
pub fn urgency(frame: &[u8]) -> Urgency {
    match Frame::parse(frame) {
        Ok(frame) if frame.ether_type == ether_type::LLDP => Urgency::Urgent,
        _ => Urgency::Ordinary,
    }
}

/// What all agents are told alike.
#[derive(Clone, Copy, PartialEq)]
pub struct Orders {
    /// With none, an agent only watches who is primary.
    pub election_id: Option<u128>,
    /// For each port, in a second.
    pub packet_in_rate: u32,
}

/// The task for one switch.
pub struct Agent<L> {
    pub switch: Switch,
    pub orders: watch::Receiver<Orders>,
    pub listener: Arc<L>,
    /// The limit on each exchange with the switch.
    pub timeout: Duration,
}

impl<L: Listener> Agent<L> {
    /// Runs until the orders' sender is dropped.
    pub async fn run(self) {
        while self.orders.has_changed().is_ok() {
            if let Err(error) = self.connection().await {
                self.listener.report(Report::Lost(error.to_string()));
                tokio::time::sleep(RECONNECT).await;
            }
        }
    }

    /// Ends without an error when we give up the lead.
    async fn connection(&self) -> Result<(), Error> {
        let session = Session::connect(&self.switch, self.timeout).await?;
        let mut orders = self.orders.clone();
        let mut current = *orders.borrow_and_update();
        let primary = session.join(current.election_id, self.packet_ins());
        let mut commands: Option<mpsc::UnboundedReceiver<(Command, Instant)>> = None;
        let mut running = FuturesUnordered::new();
        let mut keepalive = pin!(session.keep_alive());
        loop {
            tokio::select! {
                verdict = primary.next_verdict() => {
                    let Verdict { standing, highest_id } = verdict.map_err(|status| {
                        apply::advised(&self.switch, transport::Error::Refused { what: "the stream channel", status })
                    })?;
                    self.listener.report(Report::Standing { standing, highest_id });
                    if standing == Standing::Ours && commands.is_none() {
                        commands = Some(self.open(&primary, current.packet_in_rate).await?);
                    }
                }
                changed = orders.changed() => {
                    let earlier = std::mem::replace(&mut current, *orders.borrow_and_update());
                    if changed.is_err() || earlier.election_id.is_some() && current.election_id.is_none() {
                        return Ok(());
                    }
                    if commands.is_some() && earlier.packet_in_rate != current.packet_in_rate {
                        self.meter(&primary, current.packet_in_rate).await?;
                    }
                }
                Some((command, given)) = async { commands.as_mut()?.recv().await } => {
                    running.push(self.timed(command, given, &primary));
                }
                Some(report) = running.next() => self.listener.report(report?),
                silence = &mut keepalive => return Err(silence.into()),
            }
            if current.election_id.is_some() && current.election_id != primary.election_id() {
                primary.bid(current.election_id);
            }
        }
    }

    async fn open(
        &self,
        primary: &Primary,
        packet_in_rate: u32,
    ) -> Result<mpsc::UnboundedReceiver<(Command, Instant)>, Error> {
        primary.session.check_packet_io()?;
        apply::ensure_pipeline(&primary.session, primary, &self.switch).await?;
        primary.set_up().await?;
        self.meter(primary, packet_in_rate).await?;
        let (installed, _) = apply::read_and_clean(&primary.session, primary).await?;
        let (commands, receiver) = mpsc::unbounded_channel();
        self.listener.open(Line { commands, outlet: primary.outlet() });
        self.listener.report(Report::Connected(installed));
        Ok(receiver)
    }

    async fn meter(&self, primary: &Primary, packet_in_rate: u32) -> Result<(), Error> {
        if let Some(refusal) = meters::limit(primary, packet_in_rate).await? {
            self.listener.report(Report::Unmetered(describe(&refusal)));
        }
        Ok(())
    }

    async fn timed(&self, command: Command, given: Instant, primary: &Primary) -> Result<Report, Error> {
        let name = command.name();
        let report = self.execute(command, primary).await?;
        self.listener.time(name, given.elapsed());
        Ok(report)
    }

    async fn execute(&self, command: Command, primary: &Primary) -> Result<Report, Error> {
        let session = &primary.session;
        match command {
            Command::Write(stages) => {
                let mut refusals = Vec::new();
                for batch in stages.iter().flat_map(|stage| stage.chunks(BATCH)) {
                    match apply::write_batch(primary, batch).await {
                        Err(Error::Refused(refused)) => refusals.extend(refused),
                        other => other?,
                    }
                }
                let lines = refusals.iter().map(|(update, status)| format!("{update}: {}", describe(status)));
                Ok(Report::Written(lines.collect()))
            }
            Command::Read if !session.runs_program().await? => Err(Error::PipelineReplaced),
            Command::Read => {
                apply::read_and_clean(session, primary).await.map(|read| Report::Read(read.0, read.1))
            }
            Command::MeasureClock => {
                let measured = apply::measure_clock(primary, &self.switch, CLOCK_PROBES).await;
                Ok(Report::Clock(measured.map_err(|error| error.to_string())))
            }
            Command::ReadPolicers(policers) => {
                let counts = counters::read_policers(session, policers).await;
                Ok(Report::Policers(counts.map_err(|error| error.to_string())))
            }
            Command::ReadPorts(ports) => {
                let counters = counters::read_ports(session, &ports).await;
                Ok(Report::Ports(counters.map(Box::new).map_err(|error| error.to_string())))
            }
        }
    }

    /// Each port has a token bucket of its own, in case the switch does not meter it. That lets in as much
    /// as its two meters do.
    fn packet_ins(&self) -> impl FnMut(Packet) -> Option<Packet> + use<L> {
        let listener = self.listener.clone();
        let orders = self.orders.clone();
        let cpu_port = self.switch.cpu_port;
        let mut buckets: FxHashMap<Port, (f64, Instant)> = FxHashMap::default();
        let schema = program::schema(&self.switch);
        move |packet| {
            let port: Port = schema.packet_field("packet_in", "port", &packet)?;
            if port == cpu_port {
                return packet.is_clock_probe().then_some(packet);
            }
            let rate = 2.0 * f64::from(orders.borrow().packet_in_rate);
            let now = Instant::now();
            let (tokens, last) = buckets.entry(port).or_insert((rate, now));
            *tokens = rate.min(*tokens + rate * (now - std::mem::replace(last, now)).as_secs_f64());
            if *tokens >= 1.0 {
                *tokens -= 1.0;
                listener.report(Report::PacketIn(port, packet.payload));
            } else {
                listener.overrun();
            }
            None
        }
    }
}
