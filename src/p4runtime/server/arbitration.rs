//! Which client may write (P4Runtime, "Client Arbitration and Controller Replication").
//!
//! The primary is the client with the highest election id that the switch has ever seen. When it
//! leaves, there is none until someone bids at least as much.

use std::collections::BTreeMap;

use tokio::sync::mpsc;
use tonic::{Code, Status};

use crate::p4runtime::proto::{Arbitration, Packet, RpcStatus, StreamMessageResponse, Uint128};

pub type Outbox = mpsc::Sender<Result<StreamMessageResponse, Status>>;

struct Client {
    election_id: Option<u128>,
    outbox: Outbox,
}

#[derive(Default)]
pub struct Arbiter {
    clients: BTreeMap<u64, Client>,
    streams: u64,
    highest: Option<u128>,
}

impl Arbiter {
    /// A number for a new stream.
    pub fn enrol(&mut self) -> u64 {
        self.streams += 1;
        self.streams
    }

    pub fn bid(&mut self, stream: u64, outbox: &Outbox, bid: Arbitration) -> Result<(), Status> {
        let election_id = bid.election_id.map(u128::from);
        if election_id.is_some()
            && self.clients.iter().any(|(&other, c)| other != stream && c.election_id == election_id)
        {
            return Err(Status::invalid_argument("another client has this election id"));
        }
        let before = (self.primary(), self.highest);
        self.clients.insert(stream, Client { election_id, outbox: outbox.clone() });
        self.highest = self.highest.max(election_id);
        let has_changed = before != (self.primary(), self.highest);
        self.announce(bid.device_id, |other| has_changed || other == stream);
        Ok(())
    }

    pub fn leave(&mut self, device_id: u64, stream: u64) {
        let was_primary = self.primary() == Some(stream);
        self.clients.remove(&stream);
        self.announce(device_id, |_| was_primary);
    }

    pub fn dismiss_all(&mut self) {
        self.clients
            .values()
            .for_each(|client| _ = client.outbox.try_send(Err(Status::unavailable("restarting"))));
        *self = Self { streams: self.streams, ..Self::default() };
    }

    pub fn primary(&self) -> Option<u64> {
        let is_highest = |client: &Client| client.election_id.is_some() && client.election_id == self.highest;
        self.clients.iter().find(|(_, client)| is_highest(client)).map(|(&stream, _)| stream)
    }

    pub fn require_primary(&self, election_id: Option<Uint128>) -> Result<(), Status> {
        if self.primary().is_some() && election_id.map(u128::from) == self.highest {
            return Ok(());
        }
        Err(Status::permission_denied("only the primary may write"))
    }

    /// A client that falls behind loses packets.
    pub fn send_to_primary(&self, packet: Packet) {
        if let Some(stream) = self.primary() {
            _ = self.clients[&stream]
                .outbox
                .try_send(Ok(StreamMessageResponse { arbitration: None, packet: Some(packet) }));
        }
    }

    fn announce(&self, device_id: u64, is_told: impl Fn(u64) -> bool) {
        let primary = self.primary();
        for (&stream, client) in self.clients.iter().filter(|(stream, _)| is_told(**stream)) {
            let code = match primary {
                Some(primary) if primary == stream => Code::Ok,
                Some(_) => Code::AlreadyExists,
                None => Code::NotFound,
            };
            let status = Some(RpcStatus { code: code.into(), ..RpcStatus::default() });
            let update = Arbitration { device_id, election_id: self.highest.map(Uint128::from), status };
            _ = client.outbox.try_send(Ok(StreamMessageResponse { arbitration: Some(update), packet: None }));
        }
    }
}
