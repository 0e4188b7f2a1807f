//! P4Runtime: its messages, P4Info lookup by name, and the client.

pub(crate) mod client;
pub mod codec;
pub mod proto;
pub mod schema;
pub mod spelling;
mod ternary;
