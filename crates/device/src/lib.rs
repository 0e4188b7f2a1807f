//! The boundary between the controller and a device.
//!
//! A device's state is a set of typed entries, its [`tables`]. A [`Driver`] says which entries a plan comes to on
//! one kind of device, and whether they fit. A [`Connector`] writes and reads them. Neither has a word of P4Runtime.
//!
//! What `treegate` exports from here is stable. The rest is not.

pub mod agent;
pub mod apply;
pub mod clock;
pub mod counters;
pub mod dot1q;
mod driver;
pub mod drops;
pub mod finding;
pub mod tables;

pub use driver::{Connector, Connectors, Driver, Drivers};
