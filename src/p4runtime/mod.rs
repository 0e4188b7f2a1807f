//! P4Runtime: the messages, P4Info lookup by name, the client, and the built-in switch's server.

pub mod agent;
pub mod apply;
mod clock;
mod codec;
pub mod counters;
pub mod program;
mod proto;
mod schema;
pub mod server;
mod session;
mod spelling;

pub use clock::Measurement;
pub use session::read_pem;
pub use spelling::{Entry, Part};

#[cfg(test)]
mod tests;
