//! A P4Runtime controller for stateless multicast (BIER, SEET) and time-aware shaping (TAS).
//!
//! treegate is a compiler with a reconciler behind it. Everything up to the diff is a pure
//! function, with no sockets and no clock:
//!
//! ```text
//! YAML ──▶ Config ──▶ Plan ──▶ Tables (per switch) ──▶ diff ──▶ P4Runtime
//!                                 │
//!                        software data plane ──▶ pcap
//! ```
//!
//! - A [`Config`] is a validated [`network`], with the groups and streams that it should carry.
//! - A [`Plan`] holds the optimizers' decisions: BIER subdomains, SEET headers, the TAS schedule.
//! - A [`Compiler`] derives each switch's [`Tables`] from the plan.
//! - The [`dataplane`] forwards frames by those tables as the P4 program does. It reads and writes
//!   headers through [`wire`].
//! - A [`timed::Network`] runs hosts, switches and the controller in virtual time.
//! - [`testing`] simulates a plan, replays and judges captures, and runs switches and the controller.
//!
//! ```
//! use treegate::dataplane::Fabric;
//! use treegate::network::Nanos;
//! use treegate::{Compiler, Config, Plan};
//!
//! let config = Config::parse("
//! topology:
//!   switches: [s1, s2]
//!   hosts: [camera, screen, printer]
//!   links: [[s1, s2], [camera, s1], [screen, s2], [printer, s2]]
//! groups:
//!   - {name: video, address: 239.1.1.1, source: camera, receivers: [screen], transport: seet}
//! ")?;
//! let plan = Plan::new(&config);
//! assert!(plan.verify(&config).is_empty());
//!
//! let mut frame = Vec::new();
//! etherparse::PacketBuilder::ethernet2([8, 0, 0, 0, 0, 1], [1, 0, 0x5e, 1, 1, 1])
//!     .ipv4([10, 0, 0, 1], [239, 1, 1, 1], 64)
//!     .udp(5000, 5000)
//!     .write(&mut frame, b"hello")?;
//!
//! let (network, compiler) = (config.network(), Compiler::new(&config, &plan));
//! let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
//! let copies = fabric.send(network.node("camera").unwrap(), &frame, Nanos::ZERO);
//! let [(receiver, copy)] = &copies[..] else { panic!("expected one copy") };
//! assert_eq!((network.name(*receiver), &copy.frame), ("screen", &frame));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

// This crate is the command, and a facade: it names what is stable in the crates of `crates/`.

#[doc(hidden)]
pub mod cli;
mod comparison;
pub mod dataplane;
mod drivers;
#[doc(hidden)]
pub mod testbed;
pub mod testing;
pub mod timed;

pub use treegate_device::tables::{Compiler, Entry, Tables};
pub use treegate_model::{Config, Error, InputError};
pub use treegate_plan::{Algorithm, Plan, PlanOptions, Previous};
#[doc(inline)]
pub use treegate_wire as wire;

pub mod network {
    //! The topology: switches, hosts, links, and the underlay's paths through them.

    pub use treegate_model::network::{
        Bytes, Group, Host, Link, LinkId, Nanos, Network, NodeId, Port, Rate, Rejection, Switch,
    };
}

pub mod plan {
    //! The optimizers' decisions, and the faults that `verify` finds in them.

    pub use treegate_plan::{
        BfrId, Change, Difference, Fault, GclEntry, Plan, PlanOptions, PlannedStream, Previous, Renumbering,
        Repair, Shaper, Subject, TalkerChange,
    };
}
