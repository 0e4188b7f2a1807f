//! What a session needs of the protocol that a switch speaks. All of it is in P4Runtime's terms.

use std::collections::BTreeSet;
use std::time::Duration;

use prost::Message;
use tokio::sync::{mpsc, watch};
use tonic::{Code, Status};
use treegate_device::agent::Standing;
use treegate_model::network::Port;

use crate::p4runtime::proto::{Entity, Packet, RpcStatus, Update, UpdateError};
use crate::program::Program;

/// The first and the longest wait of a standby that has to look again.
const FIRST_PAUSE: Duration = Duration::from_millis(40);
const LONGEST_PAUSE: Duration = Duration::from_millis(640);

/// The index and cause of each update that a switch has refused.
pub type Refusals = Vec<(usize, Status)>;

/// The operations that P4Runtime and BF Runtime each carry out in their own way.
#[tonic::async_trait]
pub(crate) trait Protocol: Send + Sync {
    async fn runs(&self, program: &Program) -> Result<bool, Status>;

    /// What it runs in the place of a program of treegate's own, as a user would know it.
    async fn foreign_program(&self) -> Result<Option<String>, Status>;

    async fn read(&self, entities: Vec<Entity>) -> Result<Vec<Entity>, Status>;

    /// Bids, and carries packets, until the bids' sender is dropped.
    async fn serve(&self, channel: StreamChannel) -> Result<(), Status>;

    /// Replaces the pipeline, which empties all tables.
    async fn push(&self, election_id: Option<u128>, program: &Program) -> Result<(), Status>;

    async fn write(&self, election_id: Option<u128>, updates: Vec<Update>) -> Result<Refusals, Status>;

    /// Whether a higher election id deposes a primary.
    fn has_elections(&self) -> bool {
        true
    }

    /// Says why packets cannot travel to and from the CPU port, where that can be known beforehand.
    fn check_packet_io(&self) -> Result<(), Status> {
        Ok(())
    }

    /// A line for each setting of ports, queues and packet generators that [`set_up`](Self::set_up) would change.
    async fn pending_settings(&self) -> Result<Vec<String>, Status> {
        Ok(Vec::new())
    }

    /// Changes those, and returns the lines.
    async fn set_up(&self) -> Result<Vec<String>, Status> {
        Ok(Vec::new())
    }

    async fn hardware(&self) -> Result<Option<Hardware>, Status> {
        Ok(None)
    }
}

/// What a chip says of itself, in device ports.
pub struct Hardware {
    pub pcie_cpu_port: Port,
    pub ports_up: BTreeSet<Port>,
}

/// The outcome of an arbitration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    pub standing: Standing,
    pub highest_id: u128,
}

/// The protocol's end of a [`Primary`](super::Primary).
pub(crate) struct StreamChannel {
    /// The election id to bid with. A standby has none.
    pub bids: watch::Receiver<Option<u128>>,
    pub packet_outs: mpsc::Receiver<Packet>,
    pub packet_in: Box<dyn FnMut(Packet) + Send>,
    pub verdicts: Verdicts,
}

/// Passes a verdict on, unless it repeats the last one on the same bid.
pub(crate) struct Verdicts {
    sender: mpsc::UnboundedSender<Result<Verdict, Status>>,
    last: Option<(Option<u128>, Verdict)>,
}

impl Verdicts {
    pub fn new(sender: mpsc::UnboundedSender<Result<Verdict, Status>>) -> Self {
        Self { sender, last: None }
    }

    pub fn tell(&mut self, bid: Option<u128>, standing: Standing, highest_id: u128) {
        let verdict = Verdict { standing, highest_id };
        if self.last.replace((bid, verdict)) != Some((bid, verdict)) {
            _ = self.sender.send(Ok(verdict));
        }
    }
}

/// The growing waits between a standby's looks at a switch. They are random, so that two do not keep meeting.
pub(crate) struct Backoff(Duration);

impl Backoff {
    pub fn new() -> Self {
        Self(FIRST_PAUSE)
    }

    /// A new bid ends the wait. Returns whether there will be any more bids.
    pub async fn wait(&mut self, bids: &mut watch::Receiver<Option<u128>>) -> bool {
        let pause = self.0.mul_f64(1.0 + (random() % 100) as f64 / 200.0);
        self.0 = LONGEST_PAUSE.min(2 * self.0);
        !matches!(tokio::time::timeout(pause, bids.changed()).await, Ok(Err(_)))
    }
}

pub(crate) fn random() -> u64 {
    getrandom::u64().unwrap_or_default()
}

/// Both protocols put a status for each update into the details of a failed batch. Without any such, the
/// whole request has failed.
pub(crate) fn refusals(status: Status) -> Result<Refusals, Status> {
    let mut refused = Vec::new();
    for (index, detail) in RpcStatus::decode(status.details()).unwrap_or_default().details.iter().enumerate()
    {
        let error = UpdateError::decode(&*detail.value).unwrap_or_default();
        let code = Code::from(error.canonical_code);
        if code != Code::Ok {
            refused.push((index, Status::new(code, error.message)));
        }
    }
    if refused.is_empty() { Err(status) } else { Ok(refused) }
}
