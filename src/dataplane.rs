//! The software data plane: the P4 program's twin, driven by the same entries.
//!
//! A [`Pipeline`] is one switch. It takes the time as an argument, copies no payload and allocates
//! nothing for a packet. A [`Fabric`] wires pipelines up as a network.

pub use treegate_device::drops::{DropReason, Drops};
pub use treegate_switch::dataplane::{Crossing, Egress, Fabric, Output, PacketIn, Pipeline};

pub mod capture {
    //! Reads pcap and pcapng, so that a test can replay a capture through a [`Fabric`](super::Fabric).
    //!
    //! ```
    //! use treegate::dataplane::Fabric;
    //! use treegate::dataplane::capture::Reader;
    //! use treegate::{Compiler, Config, Plan};
    //!
    //! let config = Config::load("configs/demo.yaml")?;
    //! let plan = Plan::new(&config);
    //! let (network, compiler) = (config.network(), Compiler::new(&config, &plan));
    //! let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    //!
    //! let camera = network.node("camera").unwrap();
    //! let mut capture = Reader::open("tests/fixtures/camera.pcap")?;
    //! while let Some(record) = capture.next_record()? {
    //!     let copies = fabric.send(camera, &record.frame, record.time);
    //!     let mut receivers: Vec<&str> = copies.iter().map(|(host, _)| network.name(*host)).collect();
    //!     receivers.sort();
    //!     assert_eq!(receivers, ["laptop", "recorder", "screen"]);
    //! }
    //! assert_eq!(fabric.drops().iter().count(), 0);
    //! # Ok::<(), Box<dyn std::error::Error>>(())
    //! ```

    pub use treegate_switch::dataplane::capture::{Reader, Record};
}
