//! Which client may write (P4Runtime, "Client Arbitration and Controller Replication").
//!
//! Each role has its own primary: the client with the highest election id that the switch has ever seen
//! in that role. When it leaves, there is none until someone bids at least as much.

use std::collections::BTreeMap;

use tonic::{Code, Status};
use treegate_p4::p4runtime::proto;
use treegate_p4::p4runtime::proto::{Arbitration, Packet, RpcStatus, Uint128};

use super::outbox::Outbox;

/// A role's name, and the id that clients before version 1.4 give instead.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Role {
    pub name: String,
    pub id: u64,
}

/// One open stream channel.
struct Client {
    role: Role,
    election_id: Option<u128>,
    outbox: Outbox,
}

/// The clients of one device, and the highest election id so far.
#[derive(Default)]
pub struct Arbiter {
    /// By the number of their stream.
    clients: BTreeMap<u64, Client>,
    streams: u64,
    highest: BTreeMap<Role, u128>,
}

impl Arbiter {
    /// A number for a new stream.
    pub fn enrol(&mut self) -> u64 {
        self.streams += 1;
        self.streams
    }

    pub fn bid(&mut self, stream: u64, outbox: &Outbox, bid: Arbitration) -> Result<(), Status> {
        let proto::Role { id, config, name } = bid.role.unwrap_or_default();
        let role = Role { name, id };
        let election_id = bid.election_id.map(u128::from);
        let is_rival = |(&other, client): (&u64, &Client)| {
            other != stream && client.role == role && client.election_id == election_id
        };
        if config.is_some() {
            return Err(Status::invalid_argument(
                "this switch knows no role config; every role may write all",
            ));
        } else if self.clients.get(&stream).is_some_and(|client| client.role != role) {
            return Err(Status::failed_precondition("a stream cannot change its role"));
        } else if election_id.is_some() && self.clients.iter().any(is_rival) {
            return Err(Status::invalid_argument("another client has this election id"));
        }
        let before = (self.primary(&role), self.highest.get(&role).copied());
        self.clients.insert(stream, Client { role: role.clone(), election_id, outbox: outbox.clone() });
        if let Some(election_id) = election_id.max(before.1) {
            self.highest.insert(role.clone(), election_id);
        }
        let has_changed = before != (self.primary(&role), self.highest.get(&role).copied());
        self.announce(bid.device_id, &role, |other| has_changed || other == stream);
        Ok(())
    }

    pub fn leave(&mut self, device_id: u64, stream: u64) {
        let was_primary = self.is_primary(stream);
        if let Some(client) = self.clients.remove(&stream) {
            self.announce(device_id, &client.role, |_| was_primary);
        }
    }

    pub fn dismiss_all(&mut self) {
        for client in self.clients.values() {
            client.outbox.end(Status::unavailable("restarting"));
        }
        *self = Self { streams: self.streams, ..Self::default() };
    }

    pub fn is_primary(&self, stream: u64) -> bool {
        self.clients.get(&stream).is_some_and(|client| self.has_highest_id(client))
    }

    pub fn require_primary(&self, role: &Role, election_id: Option<Uint128>) -> Result<(), Status> {
        if self.primary(role).is_some() && election_id.map(u128::from).as_ref() == self.highest.get(role) {
            return Ok(());
        }
        Err(Status::permission_denied("only the primary may write"))
    }

    pub fn send_to_primaries(&self, packet: &Packet) {
        for client in self.clients.values().filter(|client| self.has_highest_id(client)) {
            client.outbox.send_packet(packet.clone());
        }
    }

    fn has_highest_id(&self, client: &Client) -> bool {
        client.election_id.is_some() && client.election_id.as_ref() == self.highest.get(&client.role)
    }

    fn primary(&self, role: &Role) -> Option<u64> {
        let mut clients = self.clients.iter();
        clients
            .find(|(_, client)| client.role == *role && self.has_highest_id(client))
            .map(|(&stream, _)| stream)
    }

    fn announce(&self, device_id: u64, role: &Role, is_told: impl Fn(u64) -> bool) {
        let primary = self.primary(role);
        for (&stream, client) in &self.clients {
            if client.role != *role || !is_told(stream) {
                continue;
            }
            let code = match primary {
                Some(primary) if primary == stream => Code::Ok,
                Some(_) => Code::AlreadyExists,
                None => Code::NotFound,
            };
            client.outbox.send_update(Arbitration {
                device_id,
                role: (*role != Role::default()).then(|| proto::Role {
                    id: role.id,
                    config: None,
                    name: role.name.clone(),
                }),
                election_id: self.highest.get(role).copied().map(Uint128::from),
                status: Some(RpcStatus { code: code.into(), ..RpcStatus::default() }),
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::{FutureExt, StreamExt};

    use super::*;

    #[test]
    fn a_primary_that_is_behind_with_its_packets_still_learns_that_it_is_deposed() {
        let mut arbiter = Arbiter::default();
        let bid = |id: u128| Arbitration { election_id: Some(id.into()), ..Arbitration::default() };
        let (first, mut messages) = Outbox::open();
        arbiter.bid(1, &first, bid(1)).unwrap();
        for _ in 0..10_000 {
            arbiter.send_to_primaries(&Packet::default());
        }
        arbiter.bid(2, &Outbox::open().0, bid(2)).unwrap();
        let mut next_code = || messages.next().now_or_never()??.unwrap().arbitration?.status.map(|s| s.code);
        assert_eq!([next_code(), next_code()], [Some(Code::Ok.into()), Some(Code::AlreadyExists.into())]);
    }
}
