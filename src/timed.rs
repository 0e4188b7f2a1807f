//! A whole network in virtual time: links with rates, queues with gates, faults and the controller.
//!
//! It needs no root, no socket and no clock, and the same inputs give the same result.
//!
//! ```
//! use treegate::network::{Nanos, Rate};
//! use treegate::timed::{Event, Load, Network, Options};
//! use treegate::{Config, Plan};
//!
//! let config = Config::parse("
//! topology:
//!   switches: [s1, s2]
//!   hosts: [plc, office, robot]
//!   links: [[s1, s2], [plc, s1], [office, s1], [robot, s2]]
//! streams:
//!   - {name: servo, talker: plc, listeners: [robot], period: 1ms, size: 200B, max_latency: 50us}
//! ")?;
//! let mut network = Network::new(&config, &Plan::new(&config), &Options::default())?;
//! let times = Nanos::ZERO..Nanos::millis(20);
//! network.talk(&["servo"], times.clone())?;
//! network.load(&Load::new(&config, "office", "robot", Rate(1_000_000_000), None)?, times)?;
//! network.schedule(Nanos::millis(15), Event::LinkDown(config.link_from("s1:1")?))?;
//! network.run()?;
//!
//! let robot = config.host("robot")?;
//! let servo = network.flows().find(|flow| flow.name == "servo").unwrap();
//! assert_eq!((servo.sent, servo.lost(robot)), (20, 5));
//! assert!(servo.received[&robot].max_latency() <= Some(Nanos::micros(50)));
//! # Ok::<(), treegate::Error>(())
//! ```

pub use treegate_timed::{
    Arrival, Capture, Cause, Event, Flow, Hop, Journey, Load, LogEntry, Network, Options, Playback,
    Reception, Request, Wait,
};
