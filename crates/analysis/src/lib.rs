//! What becomes of traffic under a plan: simulated, counted, or seen on the wire.
//!
//! Nothing here is a stable interface. `treegate::testing` is.

pub mod conformance;
pub mod evaluation;
pub mod simulation;
