//! `treegate agent`, and the controller's way to it: one gRPC method that carries JSON.

mod client;
#[cfg(target_os = "linux")]
mod server;

pub use client::connect;
use serde::{Deserialize, Serialize};
#[cfg(target_os = "linux")]
pub use server::{Server, Stored};
use treegate_device::dot1q::{Bridge, Claim};
use treegate_model::network::Linux;

mod stubs {
    pub use super::Json;

    include!(concat!(env!("OUT_DIR"), "/treegate.v1.Agent.rs"));
}

/// The two ends must agree on it.
const PROTOCOL: u32 = 1;
const MOST_MESSAGE_BYTES: usize = 64 << 20;

/// A request, or a `Result` in answer.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Json {
    #[prost(string, tag = "1")]
    text: String,
}

/// Each request says who asks, and for which node.
#[derive(Serialize, Deserialize)]
struct Request {
    protocol: u32,
    /// Drawn at random for each connection.
    session: u64,
    keys: Linux,
    call: Call,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Call {
    Describe,
    Arbitrate(Claim),
    Compare(Bridge),
    Write(Bridge),
    Status,
    Synchronization,
    Counters,
    Release,
}
