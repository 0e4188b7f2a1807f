//! P4Runtime: the messages, P4Info lookup by name, the client, and the built-in switch's server.
//!
//! A [`Session`] also speaks BF Runtime, the Tofino SDE's own protocol. It translates, so that nothing
//! above it knows the difference.

pub mod advice;
pub mod agent;
pub mod apply;
mod bf_runtime;
mod client;
pub mod clock;
mod codec;
pub mod counters;
pub mod identity;
mod meters;
mod pipeline;
mod primary;
pub mod program;
mod proto;
mod protocol;
mod schema;
pub mod server;
mod session;
mod spelling;
mod stranger;
mod transport;

pub use clock::Measurement;
pub use primary::{Primary, Urgency};
pub use protocol::Hardware;
pub use session::Session;
pub use spelling::{Entry, Part};
pub use stranger::use_as_another_controller;
pub use transport::{Error, read_pem};

#[cfg(test)]
mod tests;
