//! Real etcd servers.

use std::process::{Command, Stdio};

use super::Folder;
use super::tools::{self, Process};

pub fn have() -> bool {
    tools::have("etcd", &["etcd", "--version"])
}

/// Server `number` of those with these addresses for their peers. It keeps its data in `folder`, and takes clients at `url`.
pub fn start(folder: &Folder, number: usize, peers: &[String], url: &str, flags: &str) -> Process {
    let members =
        Vec::from_iter(peers.iter().enumerate().map(|(number, peer)| format!("e{number}=http://{peer}")))
            .join(",");
    let own = &peers[number];
    let line = format!(
        "--name e{number} --initial-cluster {members} --listen-peer-urls http://{own} --initial-advertise-peer-urls http://{own} \
         --listen-client-urls {url} --advertise-client-urls {url} --pre-vote {flags}"
    );
    let mut command = Command::new("etcd");
    command
        .args(line.split_whitespace())
        .current_dir(folder.path(""))
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    Process(command.spawn().unwrap())
}
