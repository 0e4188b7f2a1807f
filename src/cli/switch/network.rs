//! `treegate switch --config`: all switches of a config in one process, with one data path.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Result, bail};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use treegate_model::network::{Network, NodeId, Port};
use treegate_p4::architecture::HIGHEST_PORT;
use treegate_switch::bridge::{Binding, Endpoint};
use treegate_testbed::server::Device;

use super::{bind, start_bridges};
use crate::cli::{BadArgument, Exit, block_on, mininet};

/// One switch's P4Runtime server, which can be stopped and started again.
struct Server {
    device: Arc<Device>,
    address: SocketAddr,
    task: Option<JoinHandle<()>>,
}

/// Where a software switch on this machine can serve as the config's.
pub fn local_address(network: &Network, id: NodeId) -> Result<SocketAddr, BadArgument> {
    let switch = network.switch(id);
    let address = switch.address.parse::<SocketAddr>().ok();
    let fault = match address.filter(|address| address.ip().is_loopback() && switch.tls.is_none()) {
        None => "needs a loopback address such as 127.0.0.1:50051, and no TLS".to_owned(),
        Some(_) if switch.target.chip().is_some() => {
            "is a Tofino, and a lab has only software switches".to_owned()
        }
        Some(_) if network.outgoing(id).iter().any(|&link| network.link(link).port > HIGHEST_PORT) => {
            format!("has a port above {HIGHEST_PORT}")
        }
        Some(address) => return Ok(address),
    };
    Err(BadArgument(format!("{} {fault}", switch.name)))
}

/// A supervisor writes `stop NAME` and `start NAME` to standard input, and ends the process by closing that.
pub fn run(network: &Network, is_supervised: bool) -> Result<Exit> {
    let addresses = network.switches().map(|id| local_address(network, id));
    let addresses: Vec<SocketAddr> = addresses.collect::<Result<_, _>>()?;
    let bindings = network.switches().flat_map(|id| network.outgoing(id)).map(|&link| Binding {
        endpoint: Endpoint::of(network, link),
        interface: mininet::interface_name(network, link),
        peer: network.is_trunk(link).then(|| Endpoint::of(network, link.reverse())),
    });
    let cpu_ports: Vec<Port> = network.switches().map(|id| network.switch(id).cpu_port).collect();
    let mut servers = BTreeMap::new();
    for (id, bridge) in network.switches().zip(start_bridges(bindings.collect(), &cpu_ports)?) {
        let device = Device::new(network.switch(id).device_id, bridge);
        servers.insert(
            mininet::node_name(network, id),
            Server { device, address: addresses[id.index()], task: None },
        );
    }
    block_on(async {
        for (name, server) in &mut servers {
            server.start().await?;
            say!("{name} is listening on {}", server.address);
        }
        if is_supervised {
            obey(&mut servers).await?;
        } else {
            tokio::signal::ctrl_c().await?;
        }
        Ok(Exit::Done)
    })
}

async fn obey(servers: &mut BTreeMap<String, Server>) -> Result<()> {
    let (sender, mut lines) = mpsc::unbounded_channel();
    std::thread::spawn(move || {
        std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
    });
    while let Some(line) = lines.recv().await {
        let (verb, name) = line.split_once(' ').unwrap_or_default();
        let (Some(server), "stop" | "start") = (servers.get_mut(name), verb) else {
            bail!("expected `stop SWITCH` or `start SWITCH`, found `{line}`");
        };
        server.stop().await;
        if verb == "start"
            && let Err(error) = server.start().await
        {
            tracing::error!("{name}: {error:#}");
        }
    }
    Ok(())
}

impl Server {
    async fn start(&mut self) -> Result<()> {
        let device = self.device.clone();
        let listener = bind(self.address).await?;
        self.task = Some(tokio::spawn(async move {
            if let Err(error) = device.serve(listener, None).await {
                tracing::error!("a server has failed: {error}");
            }
        }));
        Ok(())
    }

    /// The switch loses its clients and its pipeline, and so forwards nothing.
    async fn stop(&mut self) {
        if let Some(task) = self.task.take() {
            task.abort();
            _ = task.await;
        }
        self.device.restart();
    }
}
