//! The few messages of etcd's `rpc.proto` that the store needs, with its field numbers.

use prost::{Message, Oneof};

/// The order of `Compare.CompareResult`.
#[derive(Clone, Copy)]
pub enum Relation {
    Equal,
    Greater,
    Less,
}

#[derive(Clone, PartialEq, Message)]
pub struct KeyValue {
    #[prost(bytes, tag = "1")]
    pub key: Vec<u8>,
    #[prost(bytes, tag = "5")]
    pub value: Vec<u8>,
    #[prost(int64, tag = "6")]
    pub lease: i64,
}

/// A `RangeRequest` or a `DeleteRangeRequest`. Without an `end` it is one key.
#[derive(Clone, PartialEq, Message)]
pub struct Keys {
    #[prost(string, tag = "1")]
    pub first: String,
    #[prost(string, tag = "2")]
    pub end: String,
}

#[derive(Clone, PartialEq, Message)]
pub struct RangeResponse {
    #[prost(message, repeated, tag = "2")]
    pub kvs: Vec<KeyValue>,
}

#[derive(Clone, PartialEq, Message)]
pub struct PutRequest {
    #[prost(string, tag = "1")]
    pub key: String,
    #[prost(bytes, tag = "2")]
    pub value: Vec<u8>,
    #[prost(int64, tag = "3")]
    pub lease: i64,
}

#[derive(Clone, PartialEq, Message)]
pub struct Compare {
    #[prost(int32, tag = "1")]
    result: i32,
    #[prost(int32, tag = "2")]
    target: i32,
    #[prost(string, tag = "3")]
    key: String,
    #[prost(oneof = "Operand", tags = "5, 7, 8")]
    operand: Option<Operand>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Operand {
    /// It is 0 for a key that is not there.
    #[prost(int64, tag = "5")]
    CreateRevision(i64),
    #[prost(string, tag = "7")]
    Value(String),
    #[prost(int64, tag = "8")]
    Lease(i64),
}

impl Compare {
    pub fn new(key: String, relation: Relation, operand: Operand) -> Self {
        // Those of `Compare.CompareTarget`.
        let target = match operand {
            Operand::CreateRevision(_) => 1,
            Operand::Value(_) => 3,
            Operand::Lease(_) => 4,
        };
        Self { result: relation as i32, target, key, operand: Some(operand) }
    }
}

#[derive(Clone, PartialEq, Message)]
pub struct RequestOp {
    #[prost(message, tag = "2")]
    put: Option<PutRequest>,
    #[prost(message, tag = "3")]
    delete: Option<Keys>,
}

impl RequestOp {
    pub fn put(key: String, value: impl Into<Vec<u8>>) -> Self {
        Self::put_with_lease(key, value, 0)
    }

    pub fn put_with_lease(key: String, value: impl Into<Vec<u8>>, lease: i64) -> Self {
        Self { put: Some(PutRequest { key, value: value.into(), lease }), delete: None }
    }

    /// From `first` to just before `end`.
    pub fn delete(first: String, end: String) -> Self {
        Self { put: None, delete: Some(Keys { first, end }) }
    }
}

#[derive(Clone, PartialEq, Message)]
pub struct TxnRequest {
    #[prost(message, repeated, tag = "1")]
    pub compare: Vec<Compare>,
    #[prost(message, repeated, tag = "2")]
    pub success: Vec<RequestOp>,
}

#[derive(Clone, PartialEq, Message)]
pub struct TxnResponse {
    #[prost(bool, tag = "2")]
    pub succeeded: bool,
}

#[derive(Clone, PartialEq, Message)]
pub struct LeaseGrantRequest {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
}

/// A `LeaseKeepAliveRequest` or a `LeaseRevokeRequest`.
#[derive(Clone, PartialEq, Message)]
pub struct LeaseId {
    #[prost(int64, tag = "1")]
    pub id: i64,
}

/// The answer to a grant or a renewal. A lease that has run out has no seconds.
#[derive(Clone, PartialEq, Message)]
pub struct LeaseResponse {
    #[prost(int64, tag = "2")]
    pub id: i64,
    #[prost(int64, tag = "3")]
    pub seconds: i64,
}
