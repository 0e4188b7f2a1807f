//! What `talk` and `listen` share: the host that they play, its interfaces, and how they are stopped.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use treegate_model::network::{LinkId, Network, NodeId};
use treegate_wire::ip;

use super::BadArgument;
use super::input::find;
use super::output::counted;

#[derive(clap::Args)]
pub struct Station {
    /// The config's name or IP address for this machine
    #[arg(long, value_name = "HOST")]
    host: String,
    /// Its interface. A host with several links gives one for each, in the config's order
    #[arg(short, long = "interface", value_name = "NAME", required = true)]
    pub interfaces: Vec<String>,
}

impl Station {
    /// Mininet's prompt replaces a host's name by its address, so that counts too.
    pub fn host(&self, network: &Network) -> Result<NodeId> {
        let address = self.host.parse::<IpAddr>().ok().filter(|_| network.node(&self.host).is_none());
        let has_address =
            |&host: &NodeId| address.is_some_and(|ip| network.host(host).ip(ip::Version::of(ip)) == ip);
        match network.hosts().find(has_address) {
            Some(host) => Ok(host),
            None => Ok(find(network, "host", &self.host, network.hosts())?),
        }
    }

    /// The interface for one of the host's own links.
    pub fn interface(&self, network: &Network, link: LinkId) -> Result<&str, BadArgument> {
        let host = network.link(link).from;
        let own = || network.links().filter(|&other| network.link(other).from == host);
        let rank = own().take_while(|&other| other != link).count();
        self.interfaces.get(rank).map(String::as_str).ok_or_else(|| {
            let name = network.name(host);
            let links = counted(own().count(), "link");
            BadArgument(format!(
                "a stream takes {}, so give --interface for each of {name}'s {links}",
                network.describe(link)
            ))
        })
    }
}

/// Set by SIGINT or SIGTERM.
#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// A signal also wakes the calling thread, if that is parked.
    pub fn on_signal() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let context = runtime.enter();
        let mut interrupts = signal(SignalKind::interrupt())?;
        let mut terminations = signal(SignalKind::terminate())?;
        drop(context);
        let stop = Self::default();
        let flag = stop.clone();
        let caller = std::thread::current();
        std::thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { _ = interrupts.recv() => {}, _ = terminations.recv() => {} }
            });
            flag.set();
            caller.unpark();
        });
        Ok(stop)
    }

    pub fn set(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
