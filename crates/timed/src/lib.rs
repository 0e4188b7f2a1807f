//! A whole network in virtual time: hosts, links, built-in switches and the controller.
//!
//! It needs no socket, no thread and no clock, so the same inputs give the same result. The switches are the
//! bridges that `lab` runs, and the controller is the state machine of `run`.
//!
//! ```text
//! traffic ──▶ a host's port ──▶ link ──▶ switch ──▶ link ──▶ host ──▶ flows, journeys
//!                                ▲         ▲ │
//!                         events ┴─────────┤ ▼
//!                                       controller
//! ```
//!
//! What `treegate::timed` exports is stable. The rest is not.

#![warn(missing_docs)]

mod agenda;
mod event;
mod faults;
mod flows;
mod forwarding;
mod journey;
mod live;
mod members;
mod network;
mod node;
mod options;
mod tracer;
mod traffic;

pub use event::{Event, Request};
pub use flows::{Flow, Reception};
#[doc(hidden)]
pub use forwarding::{Crossing, Tap};
pub use journey::{Cause, Hop, Journey, Wait};
pub use live::LogEntry;
pub use network::{Arrival, Network};
pub use options::Options;
pub use traffic::{Capture, Load, Playback};
