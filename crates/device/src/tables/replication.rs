//! The fixed multicast groups. The numbers are shared with `p4/common/numbers.p4`.

use std::fmt;
use std::ops::RangeInclusive;

use treegate_model::network::Port;

use super::Builder;
use super::entry::{Action, Key};
use super::field::Field;

pub const HOSTS: u32 = 1;
pub const SWITCHES: u32 = 2;
pub const ALL: u32 = 3;
pub const CONTROLLER: u32 = 4;
const SPLIT: u32 = 5;
const CONTROLLER_AND_REST: u32 = 6;
/// Only a switch that is learning has this one.
pub const CONTROLLER_AND_ALL: u32 = 7;
pub const FIXED_GROUPS: RangeInclusive<u32> = HOSTS..=CONTROLLER_AND_ALL;
/// From here on, groups belong to streams. Only a Tofino has such.
pub const FIRST_STREAM_GROUP: u32 = 1024;

/// A replica's instance says what the copy is for.
pub mod instance {
    pub const HOST: u16 = 1;
    pub const SWITCH: u16 = 2;
    pub const CONTROLLER: u16 = 3;
    pub const HEAD: u16 = 4;
    pub const REST: u16 = 5;
    pub const STREAM: u16 = 6;
    pub const HELLO: u16 = 7;
    pub const NOTICE: u16 = 8;
}

/// The clone sessions of `hellos.p4`.
pub mod session {
    pub const HELLOS: u32 = 1;
    pub const NOTICE: u32 = 2;
}

/// The pipeline recirculates through this port and the two above it.
pub const FIRST_SPARE_PORT: Port = Port(508);
/// The copies of a stream with `frer` come back by this one. A packet-out to it goes nowhere.
pub const LOOP_PORT: Port = Port(510);

/// One copy of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Replica {
    pub port: Port,
    pub instance: u16,
}

/// A group's replicas, sorted: a switch may list them in any order.
#[derive(Clone, Debug, PartialEq)]
pub struct Replicas(Vec<Replica>);

impl Replicas {
    pub fn as_slice(&self) -> &[Replica] {
        &self.0
    }
}

impl FromIterator<Replica> for Replicas {
    fn from_iter<I: IntoIterator<Item = Replica>>(replicas: I) -> Self {
        let mut replicas = Vec::from_iter(replicas);
        replicas.sort();
        Self(replicas)
    }
}

impl fmt::Display for Replicas {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let replicas: Vec<String> = self.0.iter().map(|r| format!("{}#{}", r.port, r.instance)).collect();
        write!(f, "[{}]", replicas.join(","))
    }
}

/// Replicas are no bit string: P4Runtime has a message of their own for them.
impl Field for Replicas {
    fn encode(&self) -> Vec<u8> {
        Vec::new()
    }

    fn decode(_: &[u8]) -> Option<Self> {
        None
    }
}

impl Builder<'_> {
    pub(super) fn replication(&mut self) {
        let links = self.network.outgoing(self.switch).iter().map(|&link| self.network.link(link));
        let (switches, hosts): (Vec<_>, Vec<_>) = links
            .map(|link| {
                let instance = if self.takes_headers(link.to) { instance::SWITCH } else { instance::HOST };
                Replica { port: link.port, instance }
            })
            .partition(|replica| replica.instance == instance::SWITCH);
        let controller =
            Replica { port: self.network.switch(self.switch).cpu_port, instance: instance::CONTROLLER };
        let [head, rest] =
            [instance::HEAD, instance::REST].map(|instance| Replica { port: LOOP_PORT, instance });
        for (id, replicas) in [
            (ALL, [&hosts[..], &switches[..]].concat()),
            (HOSTS, hosts),
            (SWITCHES, switches),
            (SPLIT, vec![head, rest]),
            (CONTROLLER_AND_REST, vec![controller, rest]),
        ] {
            self.add(Key::Replication { id }, Action::Replicate { replicas: replicas.into_iter().collect() });
        }
        self.tables.open_cpu_port(controller.port, controller.port);
    }
}
