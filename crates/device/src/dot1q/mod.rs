//! What Linux and NETCONF have in common: a device that is configured in the terms of IEEE 802.1Q.
//!
//! The controller hands round entries. For such a device they come to one [`Bridge`], which a [`Session`] compares with
//! what the device has. The exports for these devices are made from the same value.

mod agent;
mod connector;
pub mod doctor;
mod session;
mod settings;

pub use connector::Dot1qConnector;
pub use session::{
    Changes, Claim, Failure, FilterCounts, Neighbour, PortStatus, Reading, Session, Status, Synchronization,
    Verdict,
};
pub use settings::{Bridge, BridgePort, CreditShaper, Filter, Frer, Queues, StreamRule, Windows};
