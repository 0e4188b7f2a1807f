//! `treegate switch`

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result};
use tokio::net::TcpListener;
use tonic::transport::{Certificate, Identity, ServerTlsConfig};

use super::{BadArgument, Exit, block_on};
use crate::network::Port;
use crate::p4runtime::read_pem;
use crate::p4runtime::server::Device;
use crate::target::HIGHEST_PORT;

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
    interfaces: Vec<Binding>,
    /// Serve TLS with this certificate, in PEM format
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Let in only clients with a certificate from this authority
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_ca: Option<PathBuf>,
}

impl Args {
    fn tls(&self) -> Result<Option<ServerTlsConfig>, BadArgument> {
        let read = |path: &PathBuf| read_pem(path).map_err(|error| BadArgument(error.to_string()));
        let (Some(cert), Some(key)) = (&self.tls_cert, &self.tls_key) else { return Ok(None) };
        let config = ServerTlsConfig::new().identity(Identity::from_pem(read(cert)?, read(key)?));
        let authority = self.tls_ca.as_ref().map(read).transpose()?.map(Certificate::from_pem);
        Ok(Some(authority.into_iter().fold(config, ServerTlsConfig::client_ca_root)))
    }
}

#[derive(Clone)]
struct Binding(Port, String);

impl FromStr for Binding {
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
    if !args.listen.ip().is_loopback() && args.tls_ca.is_none() {
        Err(BadArgument(format!("{} is not a loopback address, so it needs --tls-ca", args.listen.ip())))?;
    }
    let tls = args.tls()?;
    let mut names = BTreeMap::new();
    for Binding(port, name) in &args.interfaces {
        if port.0 == args.cpu_port
            || names.values().any(|other| other == name)
            || names.insert(*port, name.clone()).is_some()
        {
            Err(BadArgument(format!("{port}@{name}: the port or the interface is taken")))?;
        }
    }
    let device = wire_up(args.device_id, Port(args.cpu_port), names)?;
    block_on(async {
        let listener = TcpListener::bind(args.listen)
            .await
            .with_context(|| format!("cannot listen on {}", args.listen))?;
        say!("device {} is listening on {}", args.device_id, listener.local_addr()?);
        tokio::select! {
            served = device.serve(listener, tls) => served?,
            interrupted = tokio::signal::ctrl_c() => interrupted?,
        }
        Ok(Exit::Done)
    })
}

/// A device with a thread that listens on each interface.
#[cfg(target_os = "linux")]
fn wire_up(device_id: u64, cpu_port: Port, names: BTreeMap<Port, String>) -> Result<Arc<Device>> {
    use std::sync::Once;

    use crate::p4runtime::server::interface::Interface;

    let mut ports = BTreeMap::new();
    for (port, name) in names {
        let interface =
            Interface::open(&name).with_context(|| format!("cannot open the interface {name}"))?;
        ports.insert(port, Arc::new((interface, name, Once::new())));
    }
    let outgoing = ports.clone();
    let device = Device::new(device_id, cpu_port, move |port, frame| {
        if let Some((interface, name, warning)) = outgoing.get(&port).map(Arc::as_ref)
            && let Err(error) = interface.send(&frame)
        {
            warning.call_once(|| {
                tracing::warn!("{name} is losing frames; the first had {}B: {error}", frame.len())
            });
        }
    });
    for (port, bound) in ports {
        let device = device.clone();
        std::thread::spawn(move || {
            let (interface, name, _) = &*bound;
            tracing::error!("{name} has failed: {}", interface.listen(|frame| device.receive(port, frame)));
        });
    }
    Ok(device)
}

#[cfg(not(target_os = "linux"))]
fn wire_up(device_id: u64, cpu_port: Port, names: BTreeMap<Port, String>) -> Result<Arc<Device>> {
    anyhow::ensure!(names.is_empty(), "--interface needs Linux");
    Ok(Device::new(device_id, cpu_port, |_, _| {}))
}
