//! The stream channel: arbitration, packet-in and packet-out.

use prost::Message;

use super::{Any, RpcStatus, Uint128};

#[derive(Clone, PartialEq, Message)]
pub struct StreamMessageRequest {
    #[prost(message, optional, tag = "1")]
    pub arbitration: Option<Arbitration>,
    #[prost(message, optional, tag = "2")]
    pub packet: Option<Packet>,
}

#[derive(Clone, PartialEq, Message)]
pub struct StreamMessageResponse {
    #[prost(message, optional, tag = "1")]
    pub arbitration: Option<Arbitration>,
    #[prost(message, optional, tag = "2")]
    pub packet: Option<Packet>,
}

/// The specification's `MasterArbitrationUpdate`.
#[derive(Clone, PartialEq, Message)]
pub struct Arbitration {
    #[prost(uint64, tag = "1")]
    pub device_id: u64,
    #[prost(message, optional, tag = "2")]
    pub role: Option<Role>,
    #[prost(message, optional, tag = "3")]
    pub election_id: Option<Uint128>,
    #[prost(message, optional, tag = "4")]
    pub status: Option<RpcStatus>,
}

/// Each role has a primary of its own. The default role has no name and no id.
#[derive(Clone, PartialEq, Message)]
pub struct Role {
    #[prost(uint64, tag = "1")]
    pub id: u64,
    #[prost(message, optional, tag = "2")]
    pub config: Option<Any>,
    #[prost(string, tag = "3")]
    pub name: String,
}

/// `PacketIn` and `PacketOut`, which have the same fields.
#[derive(Clone, PartialEq, Message)]
pub struct Packet {
    #[prost(bytes, tag = "1")]
    pub payload: Vec<u8>,
    #[prost(message, repeated, tag = "2")]
    pub metadata: Vec<PacketMetadata>,
}

#[derive(Clone, PartialEq, Message)]
pub struct PacketMetadata {
    #[prost(uint32, tag = "1")]
    pub id: u32,
    #[prost(bytes, tag = "2")]
    pub value: Vec<u8>,
}
