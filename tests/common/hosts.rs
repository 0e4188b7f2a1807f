//! Real Linux hosts, each in a network namespace of its own, behind unmanaged switches.

use std::fs::File;
use std::process::Command;

use nix::sched::{CloneFlags, setns, unshare};
use treegate::Config;

use super::Folder;
use super::daemon::Daemon;
use super::lab::{Kind, ip_link, isolate};
use super::tools::{self, Process};

pub fn shell(script: &str) {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}

fn this_namespace() -> File {
    File::open("/proc/thread-self/ns/net").unwrap()
}

/// Host number `n` has 10.0.0.n and fd00::n on eth0.
pub struct Host {
    pub number: u8,
    namespace: File,
    /// The other end of its eth0.
    pub plug: String,
}

impl Host {
    /// `network` is a letter, which tells interfaces of the same number apart.
    pub fn new(network: char, number: u8, hub: &str) -> Self {
        let outside = this_namespace();
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        let host = Self { number, namespace: this_namespace(), plug: format!("{network}-plug{number}") };
        let outside_path =
            format!("/proc/{}/fd/{}", std::process::id(), std::os::fd::AsRawFd::as_raw_fd(&outside));
        shell(&format!(
            "ip link set lo up
             sysctl -qw net.ipv6.conf.default.accept_dad=0 net.ipv6.conf.default.keep_addr_on_down=1
             ip link add eth0 address 02:00:00:00:00:{number:02x} type veth peer name {} netns {outside_path}
             ethtool -K eth0 tx off
             ip address add 10.0.0.{number}/24 broadcast + dev eth0
             ip address add fd00::{number}/64 dev eth0",
            host.plug
        ));
        setns(&outside, CloneFlags::CLONE_NEWNET).unwrap();
        host.plug_into(hub);
        host
    }

    /// Sockets and processes that are made in `work` belong to the host.
    pub fn inside<T>(&self, work: impl FnOnce() -> T) -> T {
        let outside = this_namespace();
        setns(&self.namespace, CloneFlags::CLONE_NEWNET).unwrap();
        let result = work();
        setns(&outside, CloneFlags::CLONE_NEWNET).unwrap();
        result
    }

    pub fn plug_into(&self, hub: &str) {
        self.inside(|| shell("ip link set eth0 down"));
        ip_link(&format!("set {} master {hub} up", self.plug));
        self.inside(|| shell("ip link set eth0 up; ip route add 224.0.0.0/4 dev eth0"));
    }
}

/// An unmanaged switch, which floods everything. Its uplink is `NAME-up`, and the far end of that `NAME-port`.
pub fn hub(name: &str) {
    shell(&format!(
        "ip link add name {name} up type bridge mcast_snooping 0 ageing_time 0
         ip link add {name}-up master {name} up type veth peer name {name}-port
         ip link set {name}-port up"
    ));
}

/// Three switches in a line under `treegate run`, with the hubs t0 to t3. The config has no host.
pub struct Line {
    pub daemon: Daemon,
    pub folder: Folder,
    _switches: Vec<Process>,
}

impl Line {
    /// Moves this thread into a new namespace, unless the test has to be skipped.
    pub fn start(kind: Kind, settings: &str) -> Option<Self> {
        if !isolate(kind) || !tools::have("ethtool", &["ethtool", "--version"]) {
            return None;
        }
        shell("sysctl -qw net.ipv6.conf.default.disable_ipv6=1");
        for name in ["t0", "t1", "t2", "t3"] {
            hub(name);
        }
        for [a, b] in [["s1-s2", "s2-s1"], ["s2-s3", "s3-s2"]] {
            shell(&format!(
                "ip link add {a} mtu 2000 up type veth peer name {b} mtu 2000; ip link set {b} up"
            ));
        }
        let yaml = format!(
            "topology: {{switches: [s1, s2, s3], links: [[s1, s2], [s2, s3]]}}\ncontroller: {{ports: 4, {settings}}}"
        );
        let network = Config::parse(&yaml).unwrap().network().clone();
        let interfaces =
            [["s1-s2", "t0-port", "t1-port"], ["s2-s1", "s2-s3", "t2-port"], ["s3-s2", "t3-port", ""]];
        let switches = network.switches().zip(interfaces).map(|(id, interfaces)| {
            let ports = (1..).zip(interfaces).filter(|(_, name)| !name.is_empty());
            let ports: Vec<_> = ports.map(|(port, name)| format!("--interface={port}@{name}")).collect();
            kind.start(network.switch(id), &ports)
        });
        let switches = switches.collect();
        let folder = Folder::new(&yaml);
        Some(Self { daemon: Daemon::start(&folder.path(""), &[]).settled(), folder, _switches: switches })
    }

    /// Waits until the controller knows so many hosts, and has programmed the switches for them.
    pub fn await_hosts(&self, count: u64) {
        self.daemon.until(|| self.daemon.metric("hosts") == count && self.daemon.is_settled());
    }
}
