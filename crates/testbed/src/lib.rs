//! Built-in switches in this process, each with its own P4Runtime server, joined by links in memory.
//!
//! `demo` runs on it. The project's tests and benchmarks do too, and break it on purpose. It is no
//! part of the library's interface.

pub mod server;
pub mod streams;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Tables, deviations};
use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, Network, NodeId, Port};
pub use treegate_p4::session::stranger::use_as_another_controller;
use treegate_plan::Plan;
use treegate_switch::bridge::memory::{Arrivals, Cabling};
use treegate_switch::bridge::{engine, memory};
pub use treegate_switch::frames;
pub use treegate_system::clock::raise_priority;
use treegate_system::clock::wall_time;
#[cfg(target_os = "linux")]
pub use treegate_system::interface::{Receiver, Sender};

use crate::server::Device;

/// A running network of built-in switches.
pub struct Testbed {
    pub network: Network,
    /// What the hosts receive, and when.
    pub arrivals: Arrivals,
    /// By switch.
    devices: Vec<Arc<Device>>,
    cabling: Cabling,
    /// The switches stop when this is dropped.
    _servers: JoinSet<()>,
}

impl Testbed {
    /// Starts the switches on free ports. Their addresses are in the testbed's own `network`.
    pub async fn start(mut network: Network) -> Result<Self> {
        let (links, cabling, arrivals) = memory::connect(&network);
        let cpu_ports: Vec<Port> = network.switches().map(|id| network.switch(id).cpu_port).collect();
        let mut servers = JoinSet::new();
        let mut devices = Vec::new();
        for (id, bridge) in network.switches().zip(engine::start(links, &cpu_ports)?) {
            let device = Device::new(network.switch(id).device_id, bridge);
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
            let listener = TcpListener::bind(address).await.context("cannot listen on loopback")?;
            network.stand_in(id, listener.local_addr()?.to_string());
            devices.push(device.clone());
            servers.spawn(async { _ = device.serve(listener, None).await });
        }
        Ok(Self { network, arrivals, devices, cabling, _servers: servers })
    }

    pub fn send(&self, link: LinkId, frame: Vec<u8>) {
        self.send_at([(wall_time(), link, frame)]);
    }

    /// Puts each frame on its link at exactly its time.
    pub fn send_at(&self, frames: impl IntoIterator<Item = (Nanos, LinkId, Vec<u8>)>) {
        self.cabling.send(frames);
    }

    /// Cuts or mends a cable.
    pub fn set_link(&self, link: LinkId, is_up: bool) {
        self.cabling.set_link(link, is_up);
    }

    /// The switch loses its pipeline, its entries and its clients.
    pub fn restart(&self, switch: NodeId) {
        self.device(switch).restart();
    }

    /// Deletes one entry behind the controller's back, and adds one that it never wrote.
    pub fn tamper(&self, switch: NodeId, choice: usize) {
        let victim = self.tables(switch).0.keys().cycle().nth(choice).copied();
        if let Some(key) = victim {
            self.device(switch).tamper(key, None);
        }
        self.device(switch).tamper(Key::FailedPort { port: Port(200) }, Some(Action::Down {}));
    }

    pub fn tables(&self, switch: NodeId) -> Tables {
        self.device(switch).tables()
    }

    /// How the switches differ from the plan in a file. `config` has all cables, cut or not.
    pub fn deviations(&self, mut config: Config, plan: &Path) -> Vec<String> {
        let plan = match Plan::load(plan, &config) {
            Ok(plan) => plan,
            Err(error) => return vec![error.brief()],
        };
        config.network = config.network.cut(self.cabling.cut());
        let faults = plan.verify(&config);
        if faults.is_empty() { deviations(&config, &plan, |switch| self.tables(switch)) } else { faults }
    }

    fn device(&self, switch: NodeId) -> &Device {
        &self.devices[switch.index()]
    }
}
