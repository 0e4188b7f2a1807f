//! What the driver of such a device has to supply.

use std::collections::BTreeMap;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};
use treegate_model::network::{Nanos, Network, NodeId, Place, Port, Rate};
use treegate_wire::Mac;

use super::Bridge;
use crate::agent::Standing;
use crate::counters::{Conformance, Counters, Policed, PolicerCounts, Traffic};
use crate::tables::entry::Key;

type Answer<'a, T> = BoxFuture<'a, Result<T, Failure>>;

/// A connection to one device.
pub trait Session: Send {
    /// Says what it is, as in "Linux 6.12".
    fn describe(&self) -> String;

    /// Asks who may configure it, and perhaps claims that. A claim has to be repeated within a second.
    fn arbitrate(&mut self, claim: Claim) -> Answer<'_, Verdict>;

    /// Reads the device, and finds what differs from `wanted`.
    fn compare<'a>(&'a mut self, wanted: &'a Bridge) -> Answer<'a, Changes>;

    /// The same, and writes the difference. On a device with transactions that has no effect yet.
    fn write<'a>(&'a mut self, wanted: &'a Bridge) -> Answer<'a, Changes>;

    /// Brings what was written into force, until the session ends.
    fn commit(&mut self) -> Answer<'_, ()> {
        async { Ok(()) }.boxed()
    }

    /// Lets it stay.
    fn confirm(&mut self) -> Answer<'_, ()> {
        async { Ok(()) }.boxed()
    }

    /// Takes back all that has not been confirmed.
    fn roll_back(&mut self) -> Answer<'_, ()> {
        async { Ok(()) }.boxed()
    }

    fn status(&mut self) -> Answer<'_, Status>;

    fn synchronization(&mut self) -> Answer<'_, Synchronization>;

    /// `installed` says which streams have filters.
    fn counters<'a>(&'a mut self, installed: &'a Bridge) -> Answer<'a, Reading>;

    /// Gives up any claim.
    fn close(self: Box<Self>) -> BoxFuture<'static, ()>;
}

/// Why an exchange has failed, as a sentence for the user.
#[derive(Clone, Debug, PartialEq, thiserror::Error, Serialize, Deserialize)]
pub enum Failure {
    /// The session goes on.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Lost(String),
}

/// What a controller wants of a device.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Claim {
    Watch,
    /// With `takes_over`, it also displaces what another controller or a person holds.
    Bid {
        election_id: u128,
        takes_over: bool,
    },
}

/// Who may configure a device.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub standing: Standing,
    pub highest_id: u128,
}

/// What has been written, or would be.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Changes {
    /// One for each setting.
    pub lines: Vec<String>,
    /// What the device does less well than the plan assumes.
    pub warnings: Vec<String>,
}

/// The ports that a device has, of those that its `interfaces` key names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// Its own chassis ID in LLDP.
    pub chassis: Option<String>,
    pub ports: BTreeMap<Port, PortStatus>,
}

/// One of those ports.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PortStatus {
    /// `None` if the device does not say.
    pub is_up: Option<bool>,
    pub rate: Option<Rate>,
    pub neighbours: Vec<Neighbour>,
}

/// What a device has heard by LLDP.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Neighbour {
    pub chassis: String,
    pub port: String,
    pub system_name: Option<String>,
    /// Its port's, or else its chassis', if one of the two IDs is an address.
    pub mac: Option<Mac>,
}

/// What PTP says of a device's clock.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Synchronization {
    /// The identity of its grandmaster, if it tells.
    pub grandmaster: Option<String>,
    /// `None` if it follows no other clock.
    pub offset: Option<Nanos>,
}

/// A device's counters.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reading {
    /// What each port has received, and what it has sent.
    pub ports: BTreeMap<Port, [Traffic; 2]>,
    pub filters: Vec<FilterCounts>,
}

/// What one stream filter has counted.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FilterCounts {
    pub port: Port,
    pub mac: Mac,
    pub vlan: u16,
    /// Those of each verdict, in the order of [`Conformance::ALL`].
    pub frames: [u64; Conformance::ALL.len()],
}

impl Reading {
    pub fn counters(&self) -> Counters {
        let mut counters = Counters::default();
        for (port, &[received, sent]) in &self.ports {
            counters.received.resize(port.0.into(), Traffic::default());
            counters.received.push(received);
            counters.sent.resize(port.0.into(), Traffic::default());
            counters.sent.push(sent);
        }
        counters
    }

    pub fn policed(&self) -> Policed {
        let each = self.filters.iter().map(|&FilterCounts { port, mac, vlan, frames }| {
            let mut counts = PolicerCounts::default();
            for (verdict, count) in Conformance::ALL.into_iter().zip(frames) {
                counts.add(verdict, count);
            }
            (Key::Policer { port, mac, vlan }, counts)
        });
        each.collect()
    }
}

impl Neighbour {
    /// The switch and port that it is, if it is one of the config's. `chassis_of` has a switch's own ID.
    pub fn place<'a>(
        &self,
        network: &Network,
        chassis_of: impl Fn(NodeId) -> Option<&'a str>,
    ) -> Option<Place> {
        let is_called = |name: &str| name == self.chassis || Some(name) == self.system_name.as_deref();
        // Many devices leave the factory with one system name, so the chassis decides first.
        let by_chassis = network.switches().find(|&id| chassis_of(id) == Some(&self.chassis));
        let switch = by_chassis.or_else(|| network.switches().find(|&id| is_called(network.name(id))))?;
        let by_name = network.switch(switch).target.dot1q().and_then(|node| node.port(&self.port));
        Some((switch, by_name.or_else(|| self.port.parse().ok().map(Port))?))
    }
}
