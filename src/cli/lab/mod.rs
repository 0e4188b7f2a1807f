//! `treegate lab`: works out what to start, and hands that to the scripts in this folder, which drive Mininet.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use treegate_model::Config;
use treegate_model::network::{LinkId, Network, NodeId, Target};

use super::mininet::{interface_name, node_name};
use super::switch::local_address;
use super::{BadArgument, Exit};

const SCRIPTS: [(&str, &str); 8] = [
    ("__main__.py", include_str!("__main__.py")),
    ("cut.py", include_str!("cut.py")),
    ("datagrams.py", include_str!("datagrams.py")),
    ("driver.py", include_str!("driver.py")),
    ("lab.py", include_str!("lab.py")),
    ("prompt.py", include_str!("prompt.py")),
    ("throughput.py", include_str!("throughput.py")),
    ("trial.py", include_str!("trial.py")),
];
const DISSECTOR: &str = include_str!("../../../wireshark/treegate.lua");
const BMV2: &str = "simple_switch_grpc";

#[derive(clap::Args)]
#[command(after_help = "Needs root, and Mininet and ethtool: `apt install mininet ethtool`.")]
pub struct Args {
    /// The config file, with the hosts and links to build
    config: PathBuf,
    /// Give the controller this config instead, such as one with no links
    #[arg(long, value_name = "CONFIG")]
    controller: Option<PathBuf>,
    /// Use built-in switches even if BMv2 is installed
    #[arg(long)]
    built_in: bool,
    /// Where the controller serves its API
    #[arg(long, value_name = "ADDRESS", default_value_t = super::run::LISTEN)]
    listen: SocketAddr,
}

pub fn run(args: Args, treegate: &Path) -> Result<Exit> {
    let network = &Config::load(&args.config)?.network;
    let controller = args.controller.as_ref().unwrap_or(&args.config);
    let has_pipelines = Config::load(controller)?.network.has_pipelines();
    check(network)?;
    let works = |program: &str, arguments: &[&str]| {
        Command::new(program)
            .args(arguments)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status()
            .is_ok_and(|s| s.success())
    };
    // Debian's Mininet belongs to the system's Python, which need not be the first on the PATH.
    let python = ["python3", "/usr/bin/python3"]
        .into_iter()
        .find(|python| works(python, &["-Ic", "import mininet.net"]));
    let python = python.filter(|_| works("ethtool", &["--version"]));
    let python =
        python.context("this needs Mininet and ethtool; on Debian, `apt install mininet ethtool`")?;
    if !nix::unistd::geteuid().is_root() {
        bail!("Mininet needs root; try `sudo env \"PATH=$PATH\" treegate lab ...`");
    }
    let wants_built_in =
        args.built_in || network.switches().all(|id| network.switch(id).target == Target::BuiltIn);
    let has_bmv2 = !wants_built_in && works(BMV2, &["--version"]);
    if !has_bmv2 && (network.has_pipelines() || has_pipelines) {
        bail!("a `pipeline` runs only on BMv2, so this needs {BMV2} on the PATH, and no --built-in");
    } else if !has_bmv2 && !wants_built_in {
        tracing::warn!("{BMV2} is not on the PATH, so the switches are built-in ones");
    }
    for node in network.switches().chain(network.hosts()) {
        if node_name(network, node) != network.name(node) {
            tracing::warn!("`{}` is {} in Mininet", network.name(node), node_name(network, node));
        }
    }

    let spec = json!({
        "treegate": treegate.to_string_lossy(),
        "topology": std::path::absolute(&args.config)?.to_string_lossy(),
        "config": std::path::absolute(controller)?.to_string_lossy(),
        "listen": args.listen.to_string(),
        "is_built_in": !has_bmv2,
        "switches": network.switches().map(|id| switch(network, id)).collect::<Value>(),
        "hosts": network.hosts().map(|id| host(network, id)).collect::<Value>(),
        "links": network.cables().map(|link| cable(network, link)).collect::<Value>(),
    });
    let folder = tempfile::Builder::new().prefix("treegate-lab-").tempdir()?;
    let spec = spec.to_string();
    for (name, text) in SCRIPTS.into_iter().chain([("lab.json", &*spec), ("treegate.lua", DISSECTOR)]) {
        std::fs::write(folder.path().join(name), text)?;
    }
    // The scripts take this process's place, with its terminal and signals, and remove the folder.
    Err(Command::new(python).arg("-IB").arg(folder.path()).exec().into())
}

fn check(network: &Network) -> Result<(), BadArgument> {
    if network.links().len() == 0 {
        let message = "there are no links to build; to try discovery, pass this file as --controller";
        return Err(BadArgument(message.to_owned()));
    }
    if let Some(bridge) = network.switches().find(|&id| network.is_plain_bridge(id)) {
        let (name, kind) = (network.name(bridge), network.switch(bridge).capabilities().kind);
        return Err(BadArgument(format!(
            "`lab` builds only P4 switches, and {name} is {kind}; `demo` runs a model of it"
        )));
    }
    network.switches().try_for_each(|id| local_address(network, id).map(drop))
}

fn switch(network: &Network, id: NodeId) -> Value {
    let switch = network.switch(id);
    let interfaces =
        network.outgoing(id).iter().map(|&link| (network.link(link).port.0, interface_name(network, link)));
    json!({
        "name": node_name(network, id),
        "address": switch.address,
        "device_id": switch.device_id,
        "cpu_port": switch.cpu_port.0,
        "has_priority_queues": switch.has_priority_queues,
        "interfaces": Vec::from_iter(interfaces),
    })
}

fn host(network: &Network, id: NodeId) -> Value {
    let host = network.host(id);
    json!({
        "name": node_name(network, id),
        "config_name": host.name,
        "mac": host.mac,
        "ip": host.ipv4,
        "prefix_length": host.subnet.ipv4_prefix_length.unwrap_or(8),
        "gateway": host.subnet.gateway,
        "ipv6": host.ipv6,
        "ipv6_prefix_length": host.subnet.ipv6_prefix_length.unwrap_or(64),
    })
}

fn cable(network: &Network, link: LinkId) -> Value {
    let end = |link: LinkId| [node_name(network, network.link(link).from), interface_name(network, link)];
    json!({"ends": [end(link), end(link.reverse())], "mtu": network.link(link).mtu.0})
}
