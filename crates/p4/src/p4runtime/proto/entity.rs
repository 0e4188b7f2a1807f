//! What is read and written: table entries, multicast groups, clone sessions, meters and counters.

use prost::Message;

#[derive(Clone, PartialEq, Message)]
pub struct Entity {
    #[prost(message, optional, tag = "2")]
    pub table_entry: Option<TableEntry>,
    #[prost(message, optional, tag = "5")]
    pub meter_entry: Option<MeterEntry>,
    #[prost(message, optional, tag = "7")]
    pub counter_entry: Option<CounterEntry>,
    #[prost(message, optional, tag = "9")]
    pub replication_entry: Option<ReplicationEntry>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableEntry {
    #[prost(uint32, tag = "1")]
    pub table_id: u32,
    #[prost(message, repeated, tag = "2")]
    pub matches: Vec<FieldMatch>,
    #[prost(message, optional, tag = "3")]
    pub action: Option<TableAction>,
    #[prost(int32, tag = "4")]
    pub priority: i32,
    #[prost(bool, tag = "8")]
    pub is_default_action: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct FieldMatch {
    #[prost(uint32, tag = "1")]
    pub field_id: u32,
    #[prost(message, optional, tag = "2")]
    pub exact: Option<Exact>,
    #[prost(message, optional, tag = "3")]
    pub ternary: Option<Ternary>,
    #[prost(message, optional, tag = "4")]
    pub lpm: Option<Lpm>,
    #[prost(message, optional, tag = "6")]
    pub range: Option<Range>,
    #[prost(message, optional, tag = "7")]
    pub optional: Option<Exact>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Lpm {
    #[prost(bytes, tag = "1")]
    pub value: Vec<u8>,
    #[prost(int32, tag = "2")]
    pub prefix_length: i32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Ternary {
    #[prost(bytes, tag = "1")]
    pub value: Vec<u8>,
    #[prost(bytes, tag = "2")]
    pub mask: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Exact {
    #[prost(bytes, tag = "1")]
    pub value: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Range {
    #[prost(bytes, tag = "1")]
    pub low: Vec<u8>,
    #[prost(bytes, tag = "2")]
    pub high: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableAction {
    #[prost(message, optional, tag = "1")]
    pub action: Option<Action>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Action {
    #[prost(uint32, tag = "1")]
    pub action_id: u32,
    #[prost(message, repeated, tag = "4")]
    pub params: Vec<Param>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Param {
    #[prost(uint32, tag = "2")]
    pub param_id: u32,
    #[prost(bytes, tag = "3")]
    pub value: Vec<u8>,
}

/// The specification's `PacketReplicationEngineEntry`.
#[derive(Clone, PartialEq, Message)]
pub struct ReplicationEntry {
    #[prost(message, optional, tag = "1")]
    pub multicast_group: Option<MulticastGroup>,
    #[prost(message, optional, tag = "2")]
    pub clone_session: Option<CloneSession>,
}

#[derive(Clone, PartialEq, Message)]
pub struct CloneSession {
    #[prost(uint32, tag = "1")]
    pub id: u32,
    #[prost(message, repeated, tag = "2")]
    pub replicas: Vec<Replica>,
    #[prost(int32, tag = "4")]
    pub packet_length_bytes: i32,
}

#[derive(Clone, PartialEq, Message)]
pub struct MulticastGroup {
    #[prost(uint32, tag = "1")]
    pub id: u32,
    #[prost(message, repeated, tag = "2")]
    pub replicas: Vec<Replica>,
}

/// Version 1.4 prefers `port`, but only `egress_port` is known to every server.
#[derive(Clone, PartialEq, Message)]
pub struct Replica {
    #[prost(uint32, optional, tag = "1")]
    pub egress_port: Option<u32>,
    #[prost(uint32, tag = "2")]
    pub instance: u32,
    #[prost(bytes, optional, tag = "3")]
    pub port: Option<Vec<u8>>,
}

#[derive(Clone, PartialEq, Message)]
pub struct CounterEntry {
    #[prost(uint32, tag = "1")]
    pub counter_id: u32,
    #[prost(message, optional, tag = "2")]
    pub index: Option<Index>,
    #[prost(message, optional, tag = "3")]
    pub data: Option<CounterData>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Index {
    #[prost(int64, tag = "1")]
    pub index: i64,
}

#[derive(Clone, PartialEq, Message)]
pub struct CounterData {
    #[prost(int64, tag = "1")]
    pub byte_count: i64,
    #[prost(int64, tag = "2")]
    pub packet_count: i64,
}

#[derive(Clone, PartialEq, Message)]
pub struct MeterEntry {
    #[prost(uint32, tag = "1")]
    pub meter_id: u32,
    #[prost(message, optional, tag = "2")]
    pub index: Option<Index>,
    #[prost(message, optional, tag = "3")]
    pub config: Option<MeterConfig>,
}

/// The committed and the peak rate and burst of RFC 2698.
#[derive(Clone, PartialEq, Message)]
pub struct MeterConfig {
    #[prost(int64, tag = "1")]
    pub cir: i64,
    #[prost(int64, tag = "2")]
    pub cburst: i64,
    #[prost(int64, tag = "3")]
    pub pir: i64,
    #[prost(int64, tag = "4")]
    pub pburst: i64,
}
