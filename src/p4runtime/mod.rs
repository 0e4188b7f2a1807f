//! P4Runtime: the messages, P4Info lookup by name, the client, and the built-in switch's server.

pub mod agent;
pub mod apply;
mod clock;
mod codec;
pub mod counters;
mod meters;
mod pipeline;
mod primary;
pub mod program;
mod proto;
mod schema;
pub mod server;
mod session;
mod spelling;
mod stranger;

pub use clock::Measurement;
pub use primary::Urgency;
pub use session::read_pem;
pub use spelling::{Entry, Part};
pub use stranger::use_as_another_controller;

#[cfg(test)]
mod tests;
