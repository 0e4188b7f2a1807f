//! The messages of P4Runtime 1.4 that treegate uses, with the specification's field numbers.
//!
//! The members of a `oneof` are optional fields here, which is the same on the wire.

mod entity;
mod rpc;
mod stream;

pub use entity::*;
pub use rpc::*;
pub use stream::*;
pub use treegate_p4info::messages as p4info;

// The client and server, from build.rs.
include!(concat!(env!("OUT_DIR"), "/p4.v1.P4Runtime.rs"));

impl From<u128> for Uint128 {
    fn from(number: u128) -> Self {
        Self { high: (number >> 64) as u64, low: number as u64 }
    }
}

impl From<Uint128> for u128 {
    fn from(number: Uint128) -> Self {
        Self::from(number.high) << 64 | Self::from(number.low)
    }
}

impl From<TableEntry> for Entity {
    fn from(entry: TableEntry) -> Self {
        Self { table_entry: Some(entry), ..Self::default() }
    }
}

impl From<MulticastGroup> for Entity {
    fn from(group: MulticastGroup) -> Self {
        let entry = ReplicationEntry { multicast_group: Some(group), clone_session: None };
        Self { replication_entry: Some(entry), ..Self::default() }
    }
}

impl From<CloneSession> for Entity {
    fn from(session: CloneSession) -> Self {
        let entry = ReplicationEntry { multicast_group: None, clone_session: Some(session) };
        Self { replication_entry: Some(entry), ..Self::default() }
    }
}

impl From<MeterEntry> for Entity {
    fn from(entry: MeterEntry) -> Self {
        Self { meter_entry: Some(entry), ..Self::default() }
    }
}

impl Update {
    pub fn new(kind: UpdateKind, entity: impl Into<Entity>) -> Self {
        Self { kind: kind.into(), entity: Some(entity.into()) }
    }
}

impl From<CounterEntry> for Entity {
    fn from(entry: CounterEntry) -> Self {
        Self { counter_entry: Some(entry), ..Self::default() }
    }
}

impl Entity {
    pub fn multicast_group(&self) -> Option<&MulticastGroup> {
        self.replication_entry.as_ref()?.multicast_group.as_ref()
    }

    pub fn clone_session(&self) -> Option<&CloneSession> {
        self.replication_entry.as_ref()?.clone_session.as_ref()
    }

    /// Those of either.
    pub fn replicas(&self) -> Option<&[Replica]> {
        let of_group = self.multicast_group().map(|group| &group.replicas[..]);
        of_group.or_else(|| Some(&self.clone_session()?.replicas))
    }
}
