//! Built-in switches in the test's own process.

use std::time::Duration;

use tokio::runtime::Runtime;
use treegate_device::tables::Tables;
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::{Config, Error};
use treegate_testbed::Testbed;

/// A config's switches, each with a P4Runtime server on loopback, and joined by links in memory. The test plays
/// the hosts. They need no privilege, start empty, and stop when this is dropped.
///
/// ```
/// use std::time::Duration;
/// use treegate::dataplane::capture::Reader;
/// use treegate::testing::{self, Switches};
/// use treegate::{Config, Plan};
///
/// let mut switches = Switches::start(&Config::load("configs/demo.yaml")?)?;
/// let config = switches.config().clone();
/// testing::apply(&config, &Plan::new(&config))?;
///
/// let frame = Reader::open("tests/fixtures/camera.pcap")?.next_record()?.unwrap().frame;
/// switches.send(config.link_from("camera")?, &frame);
/// assert_eq!(switches.receive(Duration::from_secs(30)).unwrap().frame, frame);
/// # Ok::<(), treegate::Error>(())
/// ```
pub struct Switches {
    config: Config,
    testbed: Testbed,
    runtime: Runtime,
}

/// A frame that has reached a host.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Arrival {
    /// The host.
    pub host: NodeId,
    /// Since the Unix epoch.
    pub time: Nanos,
    /// Its bytes.
    pub frame: Vec<u8>,
}

impl Switches {
    /// Starts them on free ports.
    pub fn start(config: &Config) -> Result<Self, Error> {
        let runtime = Runtime::new().map_err(Error::failed)?;
        let testbed = runtime.block_on(Testbed::start(config.network.clone())).map_err(Error::failed)?;
        let config = Config { network: testbed.network.clone(), ..config.on_exact_switches().into_owned() };
        Ok(Self { config, testbed, runtime })
    }

    /// The config with these switches' addresses, for [`apply`](super::apply()) or a controller.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Puts a frame on a link now.
    pub fn send(&self, link: LinkId, frame: &[u8]) {
        self.testbed.send(link, frame.to_vec());
    }

    /// The next frame that reaches any host, unless none does in this time.
    pub fn receive(&mut self, timeout: Duration) -> Option<Arrival> {
        let next = async { tokio::time::timeout(timeout, self.testbed.arrivals.recv()).await };
        let (host, time, frame) = self.runtime.block_on(next).ok()??;
        Some(Arrival { host, time, frame })
    }

    /// Cuts or mends a cable, in both directions.
    pub fn set_link(&self, link: LinkId, is_up: bool) {
        self.testbed.set_link(link, is_up);
    }

    /// The entries that a switch has now.
    pub fn tables(&self, switch: NodeId) -> Tables {
        self.testbed.tables(switch)
    }
}
