//! `treegate lab`: works out what to start, and hands that to `lab.py`, which drives Mininet.

use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};

use super::{BadArgument, Exit};
use crate::Config;
use crate::network::{LinkId, Network, NodeId};
use crate::target::HIGHEST_PORT;

const SCRIPT: &str = include_str!("lab.py");
const DISSECTOR: &str = include_str!("../../../wireshark/treegate.lua");
const BMV2: &str = "simple_switch_grpc";
/// Room for the longest SEET header and a VLAN tag between switches.
const HEADROOM: u32 = 300;
/// An interface's name has 15 bytes, and ends in `-eth255` at most.
const LONGEST_STEM: usize = 8;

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

pub fn run(args: Args) -> Result<Exit> {
    let network = &Config::load(&args.config)?.network;
    let controller = args.controller.unwrap_or(args.config);
    Config::load(&controller)?;
    check(network).map_err(BadArgument)?;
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
    let has_bmv2 = !args.built_in && works(BMV2, &["--version"]);
    if !has_bmv2 && !args.built_in {
        tracing::warn!("{BMV2} is not on the PATH, so the switches are built-in ones");
    }

    let (treegate, folder) =
        (std::env::current_exe()?, tempfile::Builder::new().prefix("treegate-lab-").tempdir()?);
    let (treegate, names) = (treegate.to_string_lossy(), names(network));
    let (state, listen) = (folder.path().join("state.json"), args.listen.to_string());
    let switches = network.switches().map(|id| {
        let command = command(network, &names, id, (!has_bmv2).then_some(&treegate));
        json!({"name": names[id.index()], "address": network.switch(id).address, "command": command})
    });
    let hosts = network.hosts().map(|id| {
        let host = network.host(id);
        json!({"name": names[id.index()], "mac": host.mac, "ip": host.ipv4, "ipv6": host.ipv6})
    });
    let links = network.cables().map(|link| {
        let end =
            |link: LinkId| [names[network.link(link).from.index()].clone(), interface(network, &names, link)];
        let mtu = network.link(link).mtu.0 + if network.is_trunk(link) { HEADROOM } else { 0 };
        json!({"ends": [end(link), end(link.reverse())], "mtu": mtu})
    });
    let (state, controller) = (state.to_string_lossy(), controller.to_string_lossy());
    let spec = json!({
        "kind": if has_bmv2 { "BMv2" } else { "built-in" },
        "switches": switches.collect::<Value>(),
        "hosts": hosts.collect::<Value>(),
        "links": links.collect::<Value>(),
        "controller": [treegate, "run", "--listen", listen, "--state", state, "--", controller],
    });
    for (name, text) in [("lab.json", &*spec.to_string()), ("lab.py", SCRIPT), ("treegate.lua", DISSECTOR)] {
        std::fs::write(folder.path().join(name), text)?;
    }
    // The script takes this process's place, with its terminal and signals, and removes the folder.
    Err(Command::new(python).arg("-I").arg(folder.path().join("lab.py")).exec().into())
}

fn check(network: &Network) -> Result<(), String> {
    if network.links().len() == 0 {
        return Err(
            "there are no links to build; to try discovery, pass this file as --controller".to_owned()
        );
    }
    for (id, switch) in network.switches().map(|id| (id, network.switch(id))) {
        if !switch.address.parse().is_ok_and(|address: SocketAddr| address.ip().is_loopback())
            || switch.tls.is_some()
        {
            return Err(format!(
                "{} needs a loopback address such as 127.0.0.1:50051, and no TLS",
                switch.name
            ));
        } else if switch.target.chip().is_some() {
            return Err(format!("{} is a Tofino, and a lab has only software switches", switch.name));
        } else if network.outgoing(id).iter().any(|&link| network.link(link).port > HIGHEST_PORT) {
            return Err(format!("{} has a port above {HIGHEST_PORT}", switch.name));
        }
    }
    Ok(())
}

/// By node. Mininet puts names into shell commands, so any but a plain word is replaced.
fn names(network: &Network) -> Vec<String> {
    let name = |node: NodeId| {
        let given = network.name(node);
        if given.starts_with(|c: char| c.is_ascii_alphabetic())
            && given.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        {
            return given.to_owned();
        }
        let name = stand_in(node);
        tracing::warn!("`{given}` is {name} in Mininet");
        name
    };
    network.switches().chain(network.hosts()).map(name).collect()
}

/// No name that is kept begins like this.
fn stand_in(node: NodeId) -> String {
    format!("_n{}", node.index() + 1)
}

fn interface(network: &Network, names: &[String], link: LinkId) -> String {
    let link = network.link(link);
    let name = Some(names[link.from.index()].clone()).filter(|name| name.len() <= LONGEST_STEM);
    let rank =
        || network.outgoing(link.from).iter().filter(|&&other| network.link(other).port < link.port).count();
    let number = if network.is_switch(link.from) { link.port.0.into() } else { rank() };
    format!("{}-eth{number}", name.unwrap_or_else(|| stand_in(link.from)))
}

fn command(network: &Network, names: &[String], id: NodeId, built_in: Option<&str>) -> Vec<String> {
    let switch = network.switch(id);
    let (device, cpu) =
        (format!("--device-id={}", switch.device_id), format!("--cpu-port={}", switch.cpu_port));
    let ports = network.outgoing(id).iter();
    let ports = ports
        .map(|&link| format!("--interface={}@{}", network.link(link).port, interface(network, names, link)));
    let (head, tail) = match built_in {
        Some(treegate) => (vec![treegate, "switch", &device], vec!["--listen", &switch.address, &cpu]),
        None => (vec![BMV2, "--no-p4", &device], vec!["--", "--grpc-server-addr", &switch.address, &cpu]),
    };
    head.into_iter().map(str::to_owned).chain(ports).chain(tail.into_iter().map(str::to_owned)).collect()
}
