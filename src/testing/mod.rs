//! What an integration test needs beside a [`Fabric`](treegate_switch::dataplane::Fabric). Each function does the work of the
//! command with its name. All of them block, so an async test calls them in `spawn_blocking`.
//!
//! ```
//! use treegate::testing::{self, ReplayOptions, SimulationOptions};
//! use treegate::{Config, Plan};
//!
//! let config = Config::load("configs/demo.yaml")?;
//! let plan = Plan::new(&config);
//! assert_eq!(testing::simulate(&config, &plan, &SimulationOptions::default())?.missed(), 0);
//!
//! let replay = testing::replay(&config, &plan, "tests/fixtures/camera.pcap", &ReplayOptions::default())?;
//! assert_eq!(replay.received[&config.host("screen")?], replay.frames);
//! # Ok::<(), treegate::Error>(())
//! ```

mod apply;
pub(crate) mod check;
#[cfg(unix)]
mod controller;
pub(crate) mod replay;
pub(crate) mod simulate;
mod switches;

pub use apply::apply;
pub use check::{Check, CheckOptions, Latency, Verdict, check, check_with_options};
#[cfg(unix)]
pub use controller::Controller;
pub use replay::{Policed, Replay, ReplayOptions, replay};
pub use simulate::{SimulatedStream, Simulation, SimulationOptions, simulate};
pub use switches::{Arrival, Switches};
