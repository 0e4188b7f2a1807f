//! Built-in switches in this process, each with its own P4Runtime server, joined by channels.
//!
//! `demo` runs on it. The project's tests and benchmarks do too, and break it on purpose. It is no
//! part of the library's interface.

#![allow(missing_docs)]

pub mod frames;
pub mod fuzz;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use rustc_hash::{FxHashMap, FxHashSet};
use tokio::net::TcpListener;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;

use crate::network::{LinkId, Nanos, Network, NodeId, Port};
use crate::p4runtime::server::Device;
use crate::p4runtime::wall_time;
use crate::tables::entry::{Action, Key};
use crate::tables::{Tables, Update};
use crate::{Compiler, Config, Plan};

#[derive(Default)]
struct Wiring {
    devices: Vec<Arc<Device>>,
    cut: FxHashSet<LinkId>,
}

pub struct Testbed {
    pub network: Network,
    wires: UnboundedSender<(LinkId, Vec<u8>)>,
    wiring: Arc<Mutex<Wiring>>,
    /// What the hosts receive, and when.
    pub arrivals: UnboundedReceiver<(NodeId, Nanos, Vec<u8>)>,
    /// The switches stop when this is dropped.
    _tasks: JoinSet<()>,
}

impl Testbed {
    /// Starts the switches on free ports. Their addresses are in the testbed's own `network`.
    pub async fn start(mut network: Network) -> Result<Self> {
        let (wires, mut transfers) = unbounded_channel();
        let (to_hosts, arrivals) = unbounded_channel();
        let (mut tasks, wiring) = (JoinSet::new(), Arc::<Mutex<Wiring>>::default());
        for id in network.switches() {
            let links: FxHashMap<Port, LinkId> =
                network.outgoing(id).iter().map(|&link| (network.link(link).port, link)).collect();
            let (switch, wires) = (network.switch(id), wires.clone());
            let device = Device::new(switch.device_id, switch.cpu_port, move |port, frame| {
                _ = links.get(&port).map(|&link| wires.send((link, frame)));
            });
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
            let listener = TcpListener::bind(address).await.context("cannot listen on loopback")?;
            network.stand_in(id, listener.local_addr()?.to_string());
            lock(&wiring).devices.push(device.clone());
            tasks.spawn(async { _ = device.serve(listener, None).await });
        }
        let (far_ends, shared): (Vec<_>, _) =
            (network.links().map(|link| network.far_end(link)).collect(), wiring.clone());
        tasks.spawn(async move {
            while let Some((link, frame)) = transfers.recv().await {
                let (wiring, (node, port)) = (lock(&shared), far_ends[link.index()]);
                match wiring.devices.get(node.index()) {
                    _ if wiring.cut.contains(&link) => {}
                    Some(device) => device.receive(port, &frame),
                    None => _ = to_hosts.send((node, wall_time(), frame)),
                }
            }
        });
        Ok(Self { network, wires, wiring, arrivals, _tasks: tasks })
    }

    pub fn send(&self, link: LinkId, frame: Vec<u8>) {
        _ = self.wires.send((link, frame));
    }

    /// Cuts or mends a cable.
    pub fn set_link(&self, link: LinkId, is_up: bool) {
        let cut = &mut lock(&self.wiring).cut;
        for link in [link, link.reverse()] {
            _ = if is_up { cut.remove(&link) } else { cut.insert(link) };
        }
    }

    /// The switch loses its pipeline, its entries and its clients.
    pub fn restart(&self, switch: NodeId) {
        self.device(switch).restart();
    }

    /// Deletes one entry behind the controller's back, and adds one that it never wrote.
    pub fn tamper(&self, switch: NodeId, choice: usize) {
        let victim = self.tables(switch).0.keys().cycle().nth(choice).copied();
        victim.into_iter().for_each(|key| self.device(switch).tamper(key, None));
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
        config.network = config.network.cut(lock(&self.wiring).cut.clone());
        let faults = plan.verify(&config);
        if faults.is_empty() { deviations(&config, &plan, |switch| self.tables(switch)) } else { faults }
    }

    fn device(&self, switch: NodeId) -> Arc<Device> {
        lock(&self.wiring).devices[switch.index()].clone()
    }
}

/// How switches that a controller runs differ from a plan. Clock offsets and idle senders are no
/// part of a plan.
pub(crate) fn deviations(config: &Config, plan: &Plan, actual: impl Fn(NodeId) -> Tables) -> Vec<String> {
    let compiler = Compiler::new(config, plan);
    let of_switch = |switch: NodeId| {
        let (mut actual, mut planned) = (actual(switch), compiler.tables(switch));
        planned.start_learning();
        actual.0.retain(|_, action| *action != Action::Discard {});
        actual.0.values_mut().for_each(|action| action.set_clock_offset(0));
        let describe = |update: Update| format!("{}: {update}", config.network.name(switch));
        actual.differences(&planned).map(describe).collect::<Vec<_>>()
    };
    config.network.switches().flat_map(of_switch).collect()
}

fn lock(wiring: &Mutex<Wiring>) -> MutexGuard<'_, Wiring> {
    wiring.lock().unwrap_or_else(PoisonError::into_inner)
}
