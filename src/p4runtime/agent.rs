//! Stays connected to one switch: bids as it is told, does one command at a time, and reports.
//!
//! Each switch has its own task, so one that hangs delays no other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use tokio::sync::{mpsc, watch};
use tonic::Code;

use super::apply::{self, BATCH, Error};
use super::clock::{self, Measurement};
use super::counters::{self, Policed};
use super::program;
use super::proto::Packet;
use super::schema::Schema;
use super::session::{self, Outlet, Primary, Session, describe};
use crate::network::{Port, Switch};
use crate::tables::entry::Key;
use crate::tables::{Tables, Update};

const RECONNECT: Duration = Duration::from_millis(200);
const CLOCK_PROBES: usize = 8;

#[derive(Debug)]
pub enum Command {
    /// One stage after the other.
    Write(Vec<Vec<Update>>),
    Read,
    MeasureClock,
    /// Each policer's key, and the index of its counters.
    ReadPolicers(Vec<(Key, u16)>),
}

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
}

/// Who is a switch's primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Ours,
    Taken,
    Vacant,
}

/// Where an agent's news go.
pub trait Listener: Send + Sync + 'static {
    fn report(&self, report: Report);
    /// Comes just before [`Report::Connected`]. What is sent on an older line goes nowhere.
    fn open(&self, line: Line);
    /// A packet-in was over its port's rate.
    fn overrun(&self);
}

/// The way to a connected switch.
pub struct Line {
    commands: mpsc::UnboundedSender<Command>,
    outlet: Outlet,
    schema: &'static Schema,
}

impl Line {
    pub fn command(&self, command: Command) {
        _ = self.commands.send(command);
    }

    pub fn packet_out(&self, port: Port, frame: Vec<u8>) {
        self.schema.packet_out(port, frame).into_iter().for_each(|packet| self.outlet.send(packet));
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

pub struct Agent<L> {
    pub switch: Switch,
    pub orders: watch::Receiver<Orders>,
    pub listener: Arc<L>,
    /// The limit on each exchange with the switch.
    pub patience: Duration,
    /// Random. A standby's election id is made from it.
    pub nonce: u64,
}

impl<L: Listener> Agent<L> {
    /// Runs until the orders' sender is dropped.
    pub async fn run(mut self) {
        while self.orders.has_changed().is_ok() {
            if let Err(error) = self.connection().await {
                self.listener.report(Report::Lost(error.to_string()));
                tokio::time::sleep(RECONNECT).await;
            }
        }
    }

    /// Ends without an error when we give up the lead.
    async fn connection(&mut self) -> Result<(), Error> {
        let session = Session::connect(&self.switch, self.patience).await?;
        let mut bid = self.orders.borrow_and_update().election_id;
        let mut primary = session.join(bid, self.packet_ins()).await?;
        let mut commands: Option<mpsc::UnboundedReceiver<Command>> = None;
        let mut has_made_room = false;
        loop {
            tokio::select! {
                verdict = primary.next_verdict() => {
                    let (code, highest_id) =
                        verdict.map_err(|status| session::Error::Refused { what: "the stream channel", status })?;
                    let standing = match code {
                        Code::Ok if bid == Some(highest_id) => Standing::Ours,
                        Code::AlreadyExists => Standing::Taken,
                        _ => Standing::Vacant,
                    };
                    self.listener.report(Report::Standing { standing, highest_id });
                    if standing == Standing::Ours && commands.is_none() {
                        commands = Some(self.open(&session, &primary).await?);
                    } else if bid.is_none() && highest_id > 1 && !std::mem::replace(&mut has_made_room, true) {
                        // BMv2 takes "no id" for id 0, and lets only one client have that.
                        primary.bid(Some(1 + u128::from(self.nonce) % (highest_id - 1))).await;
                    }
                }
                changed = self.orders.changed() => match self.orders.borrow_and_update().election_id {
                    _ if changed.is_err() => return Ok(()),
                    same if same == bid => {}
                    None => return Ok(()),
                    higher => bid = higher,
                },
                Some(command) = async { commands.as_mut()?.recv().await } => {
                    self.listener.report(self.execute(command, &session, &mut primary).await?);
                }
            }
            if bid.is_some() && bid != primary.election_id() {
                primary.bid(bid).await;
            }
        }
    }

    async fn open(
        &self,
        session: &Session,
        primary: &Primary,
    ) -> Result<mpsc::UnboundedReceiver<Command>, Error> {
        apply::ensure_pipeline(session, primary, &self.switch).await?;
        let (installed, _) = apply::read_and_clean(session, primary).await?;
        let (commands, receiver) = mpsc::unbounded_channel();
        self.listener.open(Line { commands, outlet: primary.outlet(), schema: primary.schema() });
        self.listener.report(Report::Connected(installed));
        Ok(receiver)
    }

    async fn execute(
        &self,
        command: Command,
        session: &Session,
        primary: &mut Primary,
    ) -> Result<Report, Error> {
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
        }
    }

    /// Each port has a token bucket of its own, so that one host's flood costs no probe its place.
    fn packet_ins(&self) -> impl FnMut(Packet) -> Option<Packet> + use<L> {
        let (listener, orders, cpu_port) = (self.listener.clone(), self.orders.clone(), self.switch.cpu_port);
        let mut buckets: FxHashMap<Port, (f64, Instant)> = FxHashMap::default();
        let schema = program::schema(&self.switch);
        move |packet| {
            let port: Port = schema.packet_field("packet_in", "port", &packet)?;
            if port == cpu_port {
                return clock::is_probe(&packet).then_some(packet);
            }
            let (rate, now) = (f64::from(orders.borrow().packet_in_rate), Instant::now());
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
