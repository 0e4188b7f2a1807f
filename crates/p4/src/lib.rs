//! The driver for switches that run treegate's P4 programs: BMv2, the built-in switch and Tofino.
//!
//! An [`architecture`] turns entries into those of one program. A [`session`] carries them, over
//! [`p4runtime`] or, translated, over BF Runtime, the Tofino SDE's own protocol.
//!
//! Nothing here is a stable interface.

mod advice;
mod agent;
pub mod apply;
pub mod architecture;
mod bf_runtime;
pub mod clock;
mod counters;
pub mod doctor;
mod driver;
pub mod export;
pub mod meters;
pub mod p4runtime;
pub mod program;
mod push;
mod relay;
mod runtime_json;
pub mod session;

pub use driver::P4;
