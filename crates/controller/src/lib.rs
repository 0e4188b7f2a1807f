//! What stays up in a lab, as a state machine: [`Event`]s go in, [`Action`]s come out. It has no
//! socket, no clock and no thread; `daemon` supplies those.
//!
//! ```text
//!              ┌─▶ discovery ──▶ planning (a whole plan) ─┐
//! packet-ins ──┤                    ▲                     ├─▶ reconciler ──▶ writes
//!              └─▶ membership ──────┼──▶ one group ───────┘
//! requests ─────────────────────────┘
//! ```

// A module uses only the groups above it. First come the parts, which know nothing of `Controller`.
mod election;
mod event_kind;
mod journal;
mod schedule_change;
mod turns;

mod context;

pub mod discovery;
mod reconciler;

pub mod membership;

mod planning;

mod reload;
mod request;
mod state;

mod events;
mod restored;
mod storage;

mod planner;
mod running;

// `Controller` itself, and then its methods.
mod machine;
mod managed_hosts;

mod failover;
mod policing;
mod rollout;

pub mod views;

mod metrics;
mod replies;

mod jobs;

mod lifecycle;

mod reloading;
mod storing;

mod requests;

mod replanning;

mod dispatch;

#[cfg(test)]
mod tests;

pub use context::{Context, LogLine, Output, Time};
pub use event_kind::EventKind;
pub use events::{Action, Claimed, Event, StoreError};
pub use machine::Controller;
pub use reload::{NewConfig, ReloadOptions};
pub use request::{Refusal, Request};
pub use running::{preview, running_plan};
pub use state::{Snapshot, State, log_path};
pub use views::View;
