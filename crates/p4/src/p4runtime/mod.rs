//! P4Runtime: its messages, P4Info lookup by name, and the client.

pub(crate) mod client;
pub mod codec;
pub mod packets;
pub mod proto;
pub(crate) mod recognition;
pub mod schema;
mod sharing;
pub mod spelling;
mod ternary;
