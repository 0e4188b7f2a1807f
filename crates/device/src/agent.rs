//! What the controller asks of a switch, and what it hears back.
//!
//! Each switch has an agent: a task that stays connected, bids as it is told, carries out commands, and reports.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, watch};
use treegate_model::network::{Port, Switch};
use treegate_wire::ethernet::{Frame, ether_type};

use crate::clock::Measurement;
use crate::counters::{Counters, Policed};
use crate::dot1q::Status;
use crate::tables::entry::Key;
use crate::tables::{Tables, Update};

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
    /// The same with its drops, for the metrics.
    ReadTraffic(Vec<Port>),
    /// What it has repaired on these ports, and what the recoveries with these cells have counted.
    ReadProtection {
        ports: Vec<Port>,
        recoveries: Vec<u16>,
    },
}

impl Command {
    /// For the metrics.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Write(_) => "write",
            Self::Read => "audit",
            Self::MeasureClock => "clock",
            Self::ReadPolicers(_)
            | Self::ReadPorts(_)
            | Self::ReadTraffic(_)
            | Self::ReadProtection { .. } => "counters",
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
    Traffic(Result<Box<Counters>, String>),
    Protection(Result<Box<Counters>, String>),
    /// Why it does not limit what its ports send to the controller.
    Unmetered(String),
    /// What a switch with no CPU port knows of its links.
    Status(Box<Status>),
    /// What it does less well than the plan assumes.
    Shortcoming(String),
}

/// Who is a switch's primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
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
    /// A command has been carried out, this long after it was given.
    fn time(&self, command: &'static str, duration: Duration);
}

/// The way to a connected switch.
pub struct Line {
    /// Each with the time at which it was given.
    pub commands: mpsc::UnboundedSender<(Command, Instant)>,
    /// Sends a frame out of a port. A switch that falls behind loses frames, the ordinary ones first.
    pub packet_outs: Box<dyn Fn(Port, Vec<u8>, Urgency) + Send + Sync>,
}

impl Line {
    pub fn command(&self, command: Command) {
        _ = self.commands.send((command, Instant::now()));
    }

    pub fn packet_out(&self, port: Port, frame: Vec<u8>) {
        let urgency = urgency(&frame);
        (self.packet_outs)(port, frame, urgency);
    }
}

/// Probes are urgent, because a lost one counts against its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Urgency {
    Urgent,
    Ordinary,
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

/// What the task for one switch is given.
pub struct Agent {
    pub switch: Switch,
    pub orders: watch::Receiver<Orders>,
    pub listener: Arc<dyn Listener>,
    /// The limit on each exchange with the switch.
    pub timeout: Duration,
}
