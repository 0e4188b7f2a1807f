//! The messages of BF Runtime that treegate uses, with the field numbers of the SDE's `bfruntime.proto`.
//!
//! The members of a `oneof` are optional fields here, which is the same on the wire.

use prost::{Enumeration, Message};

pub use crate::architecture::tofino::BfPipelineConfig;
pub use crate::p4runtime::proto::{Exact, Range, Ternary};

// The client, from build.rs.
include!(concat!(env!("OUT_DIR"), "/bfrt_proto.BfRuntime.rs"));

#[derive(Clone, Copy, PartialEq, Message)]
pub struct TargetDevice {
    #[prost(uint32, tag = "1")]
    pub device_id: u32,
    #[prost(uint32, tag = "2")]
    pub pipe_id: u32,
    #[prost(uint32, tag = "3")]
    pub direction: u32,
    #[prost(uint32, tag = "4")]
    pub prsr_id: u32,
}

impl TargetDevice {
    const ALL_PIPES: u32 = 0xffff;
    const BOTH_DIRECTIONS: u32 = 0xff;
    const ALL_PARSERS: u32 = 0xff;

    pub fn new(device_id: u32, pipe: Option<u16>) -> Self {
        let pipe_id = pipe.map_or(Self::ALL_PIPES, u32::from);
        Self { device_id, pipe_id, direction: Self::BOTH_DIRECTIONS, prsr_id: Self::ALL_PARSERS }
    }
}

#[derive(Clone, PartialEq, Message)]
pub struct WriteRequest {
    #[prost(message, optional, tag = "1")]
    pub target: Option<TargetDevice>,
    #[prost(uint32, tag = "2")]
    pub client_id: u32,
    #[prost(message, repeated, tag = "3")]
    pub updates: Vec<Update>,
    #[prost(string, tag = "5")]
    pub p4_name: String,
}

#[derive(Clone, PartialEq, Message)]
pub struct WriteResponse {}

#[derive(Clone, PartialEq, Message)]
pub struct Update {
    #[prost(enumeration = "UpdateType", tag = "1")]
    pub kind: i32,
    #[prost(message, optional, tag = "2")]
    pub entity: Option<Entity>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enumeration)]
pub enum UpdateType {
    Unspecified = 0,
    Insert = 1,
    Modify = 2,
    Delete = 4,
}

#[derive(Clone, PartialEq, Message)]
pub struct ReadRequest {
    #[prost(message, optional, tag = "1")]
    pub target: Option<TargetDevice>,
    #[prost(uint32, tag = "2")]
    pub client_id: u32,
    #[prost(message, repeated, tag = "3")]
    pub entities: Vec<Entity>,
    #[prost(string, tag = "4")]
    pub p4_name: String,
}

#[derive(Clone, PartialEq, Message)]
pub struct ReadResponse {
    #[prost(message, repeated, tag = "1")]
    pub entities: Vec<Entity>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Entity {
    #[prost(message, optional, tag = "1")]
    pub table_entry: Option<TableEntry>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableEntry {
    #[prost(uint32, tag = "1")]
    pub table_id: u32,
    #[prost(message, optional, tag = "2")]
    pub key: Option<TableKey>,
    #[prost(message, optional, tag = "3")]
    pub data: Option<TableData>,
    #[prost(bool, tag = "4")]
    pub is_default_entry: bool,
    /// Takes the place of the request's target.
    #[prost(message, optional, tag = "8")]
    pub entry_tgt: Option<TargetDevice>,
    #[prost(message, optional, tag = "9")]
    pub table_flags: Option<TableFlags>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableFlags {
    /// Read the chip, and not the driver's copy.
    #[prost(bool, tag = "1")]
    pub from_hw: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableKey {
    #[prost(message, repeated, tag = "1")]
    pub fields: Vec<KeyField>,
}

#[derive(Clone, PartialEq, Message)]
pub struct KeyField {
    #[prost(uint32, tag = "1")]
    pub field_id: u32,
    #[prost(message, optional, tag = "2")]
    pub exact: Option<Exact>,
    #[prost(message, optional, tag = "3")]
    pub ternary: Option<Ternary>,
    #[prost(message, optional, tag = "5")]
    pub range: Option<Range>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TableData {
    #[prost(uint32, tag = "1")]
    pub action_id: u32,
    #[prost(message, repeated, tag = "2")]
    pub fields: Vec<DataField>,
}

#[derive(Clone, PartialEq, Message)]
pub struct DataField {
    #[prost(uint32, tag = "1")]
    pub field_id: u32,
    #[prost(bytes, optional, tag = "2")]
    pub stream: Option<Vec<u8>>,
    #[prost(string, optional, tag = "4")]
    pub str_val: Option<String>,
    #[prost(message, optional, tag = "5")]
    pub int_arr_val: Option<IntArray>,
    #[prost(message, optional, tag = "6")]
    pub bool_arr_val: Option<BoolArray>,
    #[prost(bool, optional, tag = "8")]
    pub bool_val: Option<bool>,
}

#[derive(Clone, PartialEq, Message)]
pub struct IntArray {
    #[prost(uint32, repeated, tag = "1")]
    pub val: Vec<u32>,
}

#[derive(Clone, PartialEq, Message)]
pub struct BoolArray {
    #[prost(bool, repeated, tag = "1")]
    pub val: Vec<bool>,
}

#[derive(Clone, PartialEq, Message)]
pub struct SetForwardingPipelineConfigRequest {
    #[prost(uint32, tag = "1")]
    pub device_id: u32,
    #[prost(uint32, tag = "2")]
    pub client_id: u32,
    #[prost(enumeration = "PipelineAction", tag = "3")]
    pub action: i32,
    /// Where the server keeps the files.
    #[prost(string, tag = "5")]
    pub base_path: String,
    #[prost(message, repeated, tag = "6")]
    pub config: Vec<BfPipelineConfig>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enumeration)]
pub enum PipelineAction {
    Bind = 0,
    VerifyAndWarmInitBeginAndEnd = 3,
}

#[derive(Clone, PartialEq, Message)]
pub struct SetForwardingPipelineConfigResponse {}

#[derive(Clone, PartialEq, Message)]
pub struct GetForwardingPipelineConfigRequest {
    #[prost(uint32, tag = "1")]
    pub device_id: u32,
    #[prost(uint32, tag = "2")]
    pub client_id: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct GetForwardingPipelineConfigResponse {
    #[prost(message, repeated, tag = "1")]
    pub config: Vec<BfPipelineConfig>,
    #[prost(message, optional, tag = "2")]
    pub non_p4_config: Option<NonP4Config>,
}

/// The tables that every program has: ports, replication, the traffic manager and so on.
#[derive(Clone, PartialEq, Message)]
pub struct NonP4Config {
    #[prost(bytes, tag = "1")]
    pub bfruntime_info: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub struct StreamMessageRequest {
    #[prost(uint32, tag = "1")]
    pub client_id: u32,
    #[prost(message, optional, tag = "2")]
    pub subscribe: Option<Subscribe>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Subscribe {
    #[prost(uint32, tag = "2")]
    pub device_id: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct StreamMessageResponse {
    #[prost(message, optional, tag = "1")]
    pub subscribe: Option<Subscribe>,
    /// Every subscriber hears of it when anyone pushes a pipeline.
    #[prost(message, optional, tag = "5")]
    pub set_forwarding_pipeline_config_response: Option<SetForwardingPipelineConfigResponse>,
}
