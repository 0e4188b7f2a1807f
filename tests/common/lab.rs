//! A topology of switch processes and veth pairs, in a network namespace of the test's own.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use treegate::network::{LinkId, Nanos, Port, Switch};
use treegate::{Config, testbed};

use super::tools::{self, Process};
use super::{Folder, TREEGATE, tna};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Bmv2,
    BuiltIn,
}

impl Kind {
    /// `ports` are arguments such as `--interface=1@veth0`.
    pub fn start(self, switch: &Switch, ports: &[String]) -> Process {
        if self == Kind::Bmv2 {
            return tools::start_bmv2(&switch.address, switch.device_id, ports);
        }
        let arguments = ["switch", "--listen", &switch.address, "--device-id", &switch.device_id.to_string()];
        tools::start_server(Command::new(TREEGATE).args(arguments).args(ports), &switch.address)
    }
}

/// In pipe 2.
const TICK_PORT: u16 = 262;
const BEHIND_THE_SERVER: &str = "127.0.0.1:50150";

pub struct Lab {
    pub config: Config,
    pub folder: Folder,
    wires: Arc<Wires>,
    /// Every frame that crosses any link, with its wall time.
    seen: Receiver<(LinkId, Nanos, Vec<u8>)>,
    /// The first chip's packet generator, and the words of flow control that come of its ticks.
    ticks: (testbed::Sender, Receiver<u32>),
    _switches: Vec<Process>,
}

/// The test carries frames from port to port itself. It could not add one to a shared veth pair,
/// because BMv2 also hears what others send out of its interfaces.
struct Wires {
    /// The far end of each switch port's veth pair, by the link that leaves there.
    ports: BTreeMap<LinkId, testbed::Sender>,
    log: Sender<(LinkId, Nanos, Vec<u8>)>,
}

impl Wires {
    fn carry(&self, link: LinkId, frame: &[u8]) {
        _ = self.log.send((link, now(), frame.to_vec()));
        if let Some(port) = self.ports.get(&link.reverse()) {
            port.send(frame).unwrap();
        }
    }
}

pub fn now() -> Nanos {
    Nanos(SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos() as i64)
}

pub fn ip_link(arguments: &str) {
    assert!(
        Command::new("ip").arg("link").args(arguments.split(' ')).status().unwrap().success(),
        "{arguments}"
    );
}

/// Makes a pair, and opens the far end of `name`.
pub fn veth(name: &str) -> testbed::Receiver {
    ip_link(&format!("add {name} mtu 2000 up type veth peer name {name}-wire mtu 2000"));
    ip_link(&format!("set {name}-wire up"));
    testbed::Receiver::open(&format!("{name}-wire")).unwrap()
}

/// Hands over each frame that arrives, on a thread of its own.
fn listen(mut receiver: testbed::Receiver, mut handle: impl FnMut(&[u8]) + Send + 'static) {
    std::thread::spawn(move || {
        loop {
            testbed::Receiver::wait_for_any(std::slice::from_ref(&receiver), Nanos(i64::MAX));
            receiver.receive(|frame, _| handle(frame));
        }
    });
}

/// Moves this thread into a new network namespace, unless the test has to be skipped.
pub fn isolate(kind: Kind) -> bool {
    let can = (kind != Kind::Bmv2 || tools::have_bmv2())
        && tools::have("root and iproute2", &["unshare", "--net", "ip", "link", "set", "lo", "up"]);
    if can {
        nix::sched::unshare(nix::sched::CloneFlags::CLONE_NEWNET).unwrap();
        ip_link("set lo up");
        // Or a client could get a switch's port for its own, before the switch listens there.
        _ = std::fs::write("/proc/sys/net/ipv4/ip_local_reserved_ports", "50051-50150");
    }
    can
}

impl Lab {
    /// Moves this thread into a new namespace, starts the switches there, and applies the config.
    pub fn start(kind: Kind, yaml: &str) -> Option<Self> {
        Self::with_chips(kind, yaml, &[])
    }

    /// The switches named in `chips` are BMv2 running the TNA program, with the keys of [`tna::keys`].
    pub fn with_chips(kind: Kind, yaml: &str, chips: &[&str]) -> Option<Self> {
        let lab = Self::unprogrammed(kind, yaml, chips, None)?;
        lab.folder.run("apply net.yaml").expect(0);
        tna::prepare(lab.config.network(), chips);
        Some(lab)
    }

    /// `server` has the first arguments of `tests/servers`, if one of those is to stand before the first chip.
    pub fn unprogrammed(kind: Kind, yaml: &str, chips: &[&str], server: Option<[&str; 2]>) -> Option<Self> {
        if !isolate(kind) {
            return None;
        }
        _ = std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");

        let config = Config::parse(yaml).unwrap();
        let network = config.network();
        // A port to a host is named after that, and any other by its number.
        let name = |link: LinkId| {
            let link = network.link(link);
            let end = if network.is_switch(link.to) {
                link.port.to_string()
            } else {
                network.name(link.to).to_owned()
            };
            format!("{}-{end}", network.name(link.from))
        };
        let ports = network.links().filter(|&link| network.is_switch(network.link(link).from));
        let far_ends: Vec<_> = ports.map(|link| (link, veth(&name(link)))).collect();
        let (log, seen) = channel();
        let wires = Arc::new(Wires {
            ports: far_ends.iter().map(|(link, end)| (*link, end.sender())).collect(),
            log,
        });
        for (link, end) in far_ends {
            let wires = wires.clone();
            listen(end, move |frame| wires.carry(link, frame));
        }

        let (ticks, (tell, words)) = (veth("ticks"), channel());
        let generator = ticks.sender();
        listen(ticks, move |frame| _ = tell.send(u32::from_be_bytes(*frame.first_chunk().unwrap())));

        let (folder, mut processes) = (Folder::new(yaml), Vec::new());
        for id in network.switches() {
            let (switch, links) = (network.switch(id), network.outgoing(id).iter());
            let (is_chip, is_first_chip) =
                (chips.contains(&&*switch.name), chips.first() == Some(&&*switch.name));
            let number = |link| {
                let port: Port = network.link(link).port;
                if is_chip { tna::device_port(port.0) } else { port.0 }
            };
            let mut ports: Vec<_> =
                links.clone().map(|&link| format!("--interface={}@{}", number(link), name(link))).collect();
            ports.extend(is_first_chip.then(|| format!("--interface={TICK_PORT}@ticks")));
            let Some(server) = server.filter(|_| is_first_chip) else {
                processes.push(kind.start(switch, &ports));
                continue;
            };
            veth("bf_pci0");
            processes.push(tools::start_bmv2(BEHIND_THE_SERVER, 1, &ports));
            let mut command = Command::new("python3");
            command.args(["-B", "tests/servers"]).args(server).args([&switch.address, BEHIND_THE_SERVER]);
            command.arg("--state").arg(folder.path("fixed-tables.json"));
            command.arg("--wired").args(links.map(|&link| number(link).to_string()));
            processes.insert(0, tools::start_server(&mut command, &switch.address));
        }
        Some(Self { _switches: processes, config, folder, wires, seen, ticks: (generator, words) })
    }

    pub fn link(&self, from: &str, to: &str) -> LinkId {
        let network = self.config.network();
        network.link_between(network.node(from).unwrap(), network.node(to).unwrap()).unwrap()
    }

    pub fn send(&self, link: LinkId, frame: &[u8]) {
        self.wires.carry(link, frame);
    }

    /// As a packet generator of the first chip.
    pub fn generate(&self, frame: &[u8]) {
        self.ticks.0.send(frame).unwrap();
    }

    pub fn tick(&self, frame: &[u8]) -> u32 {
        self.generate(frame);
        self.ticks.1.recv_timeout(Duration::from_secs(5)).unwrap()
    }

    /// The next frame on any link, unless there is none for `timeout`.
    pub fn next(&self, timeout: Duration) -> Option<(LinkId, Nanos, Vec<u8>)> {
        self.seen.recv_timeout(timeout).ok()
    }
}
