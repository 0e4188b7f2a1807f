//! `treegate switch`

mod network;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, Result};
#[cfg(target_os = "linux")]
pub use network::local_address;
use tokio::net::TcpListener;
use treegate_model::Config;
use treegate_model::network::{Network, Port};
use treegate_p4::architecture::HIGHEST_PORT;
use treegate_switch::bridge::engine::{Handle, PacketIns};
use treegate_switch::bridge::{Binding, Endpoint, engine, memory};
use treegate_testbed::server::Device;

use super::server_tls::ServerTls;
use super::{BadArgument, Exit, block_on};

#[derive(clap::Args)]
pub struct Args {
    /// Where to serve P4Runtime. Any but a loopback address needs --tls-ca
    #[arg(long, value_name = "ADDRESS", default_value_t = SocketAddr::from((Ipv4Addr::LOCALHOST, 50051)))]
    listen: SocketAddr,
    /// The P4Runtime device id
    #[arg(long, value_name = "ID", default_value_t = 1)]
    device_id: u64,
    /// The port of packet-in and packet-out
    #[arg(long, value_name = "PORT", default_value_t = 255)]
    cpu_port: u16,
    /// Bind a port to a Linux interface, as in 1@veth0. Needs root or CAP_NET_RAW
    #[arg(short, long = "interface", value_name = "PORT@NAME")]
    interfaces: Vec<PortAtName>,
    #[command(flatten)]
    tls: ServerTls,
    /// Run all switches of this config instead, on interfaces that are named as in Mininet: s1-eth2
    #[arg(long, value_name = "CONFIG", conflicts_with_all = ["listen", "device_id", "cpu_port", "interfaces", "tls_cert"])]
    config: Option<PathBuf>,
    /// For `lab`: stop and start switches as standard input says
    #[arg(long, hide = true, requires = "config")]
    supervised: bool,
}

/// A port and its interface, as in `1@veth0`.
#[derive(Clone)]
struct PortAtName(Port, String);

impl FromStr for PortAtName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let binding = text
            .split_once('@')
            .and_then(|(port, name)| Some(Self(Port(port.parse().ok()?), name.to_owned())));
        binding
            .filter(|binding| binding.0 <= HIGHEST_PORT)
            .ok_or(format!("expected PORT@NAME, with a port up to {HIGHEST_PORT}"))
    }
}

pub fn run(args: Args) -> Result<Exit> {
    if let Some(path) = &args.config {
        return network::run(&Config::load(path)?.network, args.supervised);
    }
    let tls = args.tls.for_address(args.listen)?;
    let mut bindings: Vec<Binding> = Vec::new();
    for PortAtName(port, name) in args.interfaces {
        if port.0 == args.cpu_port
            || bindings.iter().any(|other| other.endpoint.port == port || other.interface == name)
        {
            Err(BadArgument(format!("{port}@{name}: the port or the interface is taken")))?;
        }
        bindings.push(Binding { endpoint: Endpoint { bridge: 0, port }, interface: name, peer: None });
    }
    let device = Device::new(args.device_id, start_bridges(bindings, &[Port(args.cpu_port)])?.remove(0));
    block_on(async {
        let listener = bind(args.listen).await?;
        say!("device {} is listening on {}", args.device_id, listener.local_addr()?);
        tokio::select! {
            served = device.serve(listener, tls) => served?,
            interrupted = tokio::signal::ctrl_c() => interrupted?,
        }
        Ok(Exit::Done)
    })
}

pub async fn bind(address: SocketAddr) -> Result<TcpListener> {
    TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))
}

/// A bridge for each CPU port, with these interfaces.
fn start_bridges(bindings: Vec<Binding>, cpu_ports: &[Port]) -> Result<Vec<(Handle, PacketIns)>> {
    if bindings.is_empty() {
        let (no_links, ..) = memory::connect(&Network::new(Vec::new(), Vec::new()));
        return Ok(engine::start(no_links, cpu_ports)?);
    }
    #[cfg(target_os = "linux")]
    return Ok(engine::start(treegate_switch::bridge::linux::Interfaces::open(bindings)?, cpu_ports)?);
    #[cfg(not(target_os = "linux"))]
    anyhow::bail!("interfaces need Linux")
}
