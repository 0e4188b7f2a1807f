//! `treegate agent`

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use treegate_export::file_name;
use treegate_linux::PTP_SOCKET;
use treegate_linux::agent::{Server, Stored};
use treegate_model::InputError;

use super::server_tls::ServerTls;
use super::switch::bind;
use super::{Exit, block_on, systemd};

#[derive(clap::Args)]
#[command(after_help = "Needs root or CAP_NET_ADMIN. When it stops, the machine keeps its settings.")]
pub struct Args {
    /// The config's name for this machine, a switch or a host with `target: linux`
    node: String,
    /// Where to serve: the node's `address`. Any but a loopback address needs --tls-ca
    #[arg(long, value_name = "ADDRESS", default_value_t = SocketAddr::from((Ipv4Addr::LOCALHOST, 50051)))]
    listen: SocketAddr,
    #[command(flatten)]
    tls: ServerTls,
    /// Where it keeps its settings for the next start [default: /var/lib/treegate/NODE.agent.json]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Where ptp4l listens
    #[arg(long, value_name = "FILE", default_value = PTP_SOCKET)]
    ptp_socket: PathBuf,
}

pub fn run(args: Args) -> Result<Exit> {
    let tls = args.tls.for_address(args.listen)?;
    let usual = || PathBuf::from("/var/lib/treegate").join(file_name(&args.node) + ".agent.json");
    let state_file = args.state.clone().unwrap_or_else(usual);
    let stored =
        Stored::read(&state_file, &args.node).map_err(|cause| InputError::new(&state_file, cause))?;
    block_on(async {
        let mut interrupts = signal(SignalKind::interrupt())?;
        let mut terminations = signal(SignalKind::terminate())?;
        let listener = bind(args.listen).await?;
        say!("the agent of {} is listening on {}", args.node, listener.local_addr()?);
        systemd::notify_ready();
        let stop = async {
            tokio::select! { _ = interrupts.recv() => {}, _ = terminations.recv() => {} }
        };
        Server::new(args.node, state_file, stored, args.ptp_socket).serve(listener, tls, stop).await?;
        Ok(Exit::Done)
    })
}
