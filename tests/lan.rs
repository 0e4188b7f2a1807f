//! Real hosts and daemons on treegate's switches: what a Linux bridge with snooping delivers, arrives.
#![cfg(target_os = "linux")]

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::time::{Duration, Instant};

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate::testbed::{Receiver, Sender};

use crate::common::hosts::{Host, Line, hub, shell};
use crate::common::lab::Kind;
use crate::common::tools::{self, Process};

const HUBS: usize = 4;
const HOSTS: usize = 7;
const STEPS: usize = 60;
const GROUPS: [&str; 3] = ["239.1.0.1", "239.1.0.2", "ff15::1"];
const GROUP_PORT: u16 = 5000;
const UNICAST_PORT: u16 = 5001;

#[derive(Clone, Copy, Debug)]
enum Traffic {
    Datagram(IpAddr),
    /// To this MAC address, and not IP.
    Frame([u8; 6]),
}

#[derive(Debug, Default, PartialEq)]
struct Arrivals {
    /// How many copies came down each hub's uplink.
    hubs: BTreeMap<usize, usize>,
    /// The hosts whose sockets got it.
    hosts: BTreeSet<usize>,
}

/// The hosts and hubs of one network.
struct Side {
    letter: char,
    hosts: Vec<Host>,
    uplinks: Vec<Receiver>,
    /// Each host's socket for unicast and broadcast, and those for its groups.
    sockets: BTreeMap<(usize, Option<IpAddr>), UdpSocket>,
}

impl Side {
    fn new(letter: char, places: &[usize]) -> Self {
        let hosts: Vec<Host> = (1..)
            .zip(places)
            .map(|(number, place)| Host::new(letter, number, &format!("{letter}{place}")))
            .collect();
        let uplinks = (0..HUBS).map(|hub| Receiver::open(&format!("{letter}{hub}-up")).unwrap()).collect();
        let sockets = hosts.iter().enumerate().map(|(index, host)| {
            ((index, None), host.inside(|| UdpSocket::bind((Ipv6Addr::UNSPECIFIED, UNICAST_PORT)).unwrap()))
        });
        Self { letter, sockets: sockets.collect(), hosts, uplinks }
    }

    fn join(&mut self, host: usize, group: IpAddr, only: Option<Ipv4Addr>) {
        let socket = self.hosts[host].inside(|| UdpSocket::bind((group, GROUP_PORT)).unwrap());
        match (group, only) {
            (IpAddr::V4(group), Some(source)) => rustix::net::sockopt::set_ip_add_source_membership(
                &socket,
                &group,
                &Ipv4Addr::UNSPECIFIED,
                &source,
            )
            .unwrap(),
            (IpAddr::V4(group), None) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED).unwrap(),
            (IpAddr::V6(group), _) => {
                let interface = self.hosts[host].inside(|| nix::net::if_::if_nametoindex("eth0").unwrap());
                socket.join_multicast_v6(&group, interface).unwrap()
            }
        }
        self.sockets.insert((host, Some(group)), socket);
    }

    fn send(&self, host: usize, traffic: Traffic, text: &[u8]) {
        let source = [2, 0, 0, 0, 0, self.hosts[host].number];
        self.hosts[host].inside(|| match traffic {
            Traffic::Frame(mac) => Sender::open("eth0")
                .unwrap()
                .send(&[&mac[..], &source, &[0x88, 0xf7], text].concat())
                .unwrap(),
            Traffic::Datagram(to) => {
                let socket = UdpSocket::bind(if to.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" }).unwrap();
                socket.set_broadcast(true).unwrap();
                socket
                    .send_to(text, (to, if to.is_multicast() { GROUP_PORT } else { UNICAST_PORT }))
                    .unwrap();
            }
        });
    }

    fn arrivals(&mut self, text: &[u8]) -> Arrivals {
        let mut arrivals = Arrivals::default();
        for (hub, uplink) in self.uplinks.iter_mut().enumerate() {
            let mut count = |frame: &[u8], _| {
                if frame.ends_with(text) {
                    *arrivals.hubs.entry(hub).or_default() += 1;
                }
            };
            while uplink.receive(&mut count) > 0 {}
        }
        let mut buffer = [0; 100];
        for (&(host, _), socket) in &self.sockets {
            socket.set_nonblocking(true).unwrap();
            while let Ok(length) = socket.recv(&mut buffer) {
                arrivals.hosts.extend((buffer[..length] == *text).then_some(host));
            }
        }
        arrivals
    }
}

/// The hubs l0 to l3 on a Linux bridge, with treegate's leave delay. It queries often, so that the reference recovers
/// if it misses an answer on a busy machine.
fn linux_bridge() {
    shell(
        "ip link add name br0 type bridge mcast_snooping 1 mcast_querier 1 mcast_igmp_version 3 mcast_mld_version 2 \
             mcast_last_member_interval 50 mcast_query_response_interval 10 \
             mcast_query_interval 300 mcast_startup_query_interval 300
         sysctl -qw net.ipv6.conf.br0.accept_dad=0 net.ipv6.conf.br0.disable_ipv6=0",
    );
    for number in 0..HUBS {
        hub(&format!("l{number}"));
        shell(&format!("ip link set l{number}-port master br0"));
    }
    shell("ip link set br0 up; ip address add fe80::1/64 dev br0");
    shell("ip link set br0 type bridge mcast_querier 0; ip link set br0 type bridge mcast_querier 1");
}

fn ipv4(host: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, host as u8 + 1)
}

fn the_same_datagrams_arrive_as_over_a_linux_bridge(kind: Kind) {
    let Some(line) = Line::start(kind, "leave_delay: 1s") else { return };
    linux_bridge();
    let seed = std::env::var("TREEGATE_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    // The first four stay where they are, since treegate floods nothing to a port that has no device.
    let places: Vec<usize> = (0..HOSTS).map(|host| host % HUBS).collect();
    let mut sides = ['t', 'l'].map(|letter| Side::new(letter, &places));
    line.await_hosts(HOSTS as u64);
    let mut joined: BTreeMap<(usize, IpAddr), Option<Ipv4Addr>> = BTreeMap::new();
    let mut tally: BTreeMap<&str, usize> = BTreeMap::new();
    for step in 0..STEPS {
        let group: IpAddr = GROUPS.choose(&mut rng).unwrap().parse().unwrap();
        let host = rng.random_range(0..HOSTS);
        let change = if host >= HUBS && rng.random_bool(0.4) {
            let place = rng.random_range(0..HUBS);
            for side in &sides {
                side.hosts[host].plug_into(&format!("{}{place}", side.letter));
            }
            "move"
        } else if joined.remove(&(host, group)).is_some() {
            for side in &mut sides {
                side.sockets.remove(&(host, Some(group)));
            }
            "leave"
        } else {
            let only = (group.is_ipv4() && rng.random_bool(0.4)).then(|| ipv4(rng.random_range(0..HOSTS)));
            joined.insert((host, group), only);
            for side in &mut sides {
                side.join(host, group, only);
            }
            if only.is_some() { "join one source" } else { "join" }
        };
        *tally.entry(change).or_default() += 1;

        let sender = (host + rng.random_range(1..HOSTS)) % HOSTS;
        let wants = |other: &usize| {
            joined.get(&(*other, group)).is_some_and(|only| only.is_none_or(|s| s == ipv4(sender)))
        };
        let other = match rng.random_range(0..5) {
            0 => (Traffic::Datagram(ipv4(host).into()), vec![host]),
            1 => (Traffic::Datagram(format!("fd00::{}", host + 1).parse().unwrap()), vec![host]),
            2 => (Traffic::Datagram([10, 0, 0, 255].into()), (0..HOSTS).collect()),
            3 => (Traffic::Frame([0x01, 0x1b, 0x19, 0, 0, 0]), Vec::new()),
            _ => (Traffic::Frame([0x01, 0x80, 0xc2, 0, 0, 0x02]), Vec::new()),
        };
        for (traffic, receivers) in [(Traffic::Datagram(group), (0..HOSTS).filter(wants).collect()), other] {
            // Both networks take a moment to follow a change, so this tries until they agree.
            let start = Instant::now();
            loop {
                let text =
                    format!("{:032x}{:032x}", rng.clone().random::<u128>(), start.elapsed().as_nanos());
                for side in &sides {
                    side.send(sender, traffic, text.as_bytes());
                }
                std::thread::sleep(Duration::from_millis(60));
                let [ours, linux] = sides.each_mut().map(|side| side.arrivals(text.as_bytes()));
                if ours == linux && ours.hosts.iter().eq(&receivers) {
                    *tally.entry("copies").or_default() += ours.hubs.len();
                    break;
                }
                assert!(
                    start.elapsed() < Duration::from_secs(20),
                    "step {step}, {change} of host {host}: {traffic:?} from {sender} is for {receivers:?}\n\
                     treegate: {ours:?}\nLinux: {linux:?}\n{}",
                    line.daemon.log()
                );
            }
        }
    }
    assert!(tally.len() == 5 && tally["copies"] > STEPS, "{tally:?}");
}

#[test]
fn built_in_switches_deliver_what_a_linux_bridge_does() {
    the_same_datagrams_arrive_as_over_a_linux_bridge(Kind::BuiltIn);
}

#[test]
fn bmv2_delivers_what_a_linux_bridge_does() {
    the_same_datagrams_arrive_as_over_a_linux_bridge(Kind::Bmv2);
}

fn spawn(line: &Line, host: &Host, log: &str, command: &str) -> Process {
    let mut words = command.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    let log = File::create(line.folder.path(log)).unwrap();
    command.args(words).current_dir(line.folder.path("")).stdout(log.try_clone().unwrap()).stderr(log);
    host.inside(|| Process(command.spawn().unwrap()))
}

fn ptp4l_finds_its_master_across_three_switches(kind: Kind) {
    if !tools::have("linuxptp", &["ptp4l", "-v"]) {
        return;
    }
    let Some(line) = Line::start(kind, "") else { return };
    let [master, client] = [(1, "t0"), (2, "t3")].map(|(number, hub)| Host::new('t', number, hub));
    for transport in ["-2", "-4"] {
        // `free_running` leaves the machine's clock alone.
        let ptp4l = format!(
            "ptp4l {transport} -S -m -q -i eth0 --free_running=1 --logAnnounceInterval=-1 --logSyncInterval=-2 --summary_interval=-2"
        );
        let _processes = [
            spawn(&line, &master, "master.log", &format!("{ptp4l} --uds_address=master --priority1=1")),
            spawn(&line, &client, "client.log", &format!("{ptp4l} --uds_address=client -s")),
        ];
        line.daemon.until_none(|| {
            let log = line.folder.read("client.log");
            let has_master =
                log.contains("selected best master clock 020000.fffe.000001") && log.contains("path delay");
            (!has_master).then(|| format!("ptp4l {transport}: {log}"))
        });
    }
}

#[test]
fn ptp_crosses_built_in_switches() {
    ptp4l_finds_its_master_across_three_switches(Kind::BuiltIn);
}

#[test]
fn ptp_crosses_bmv2() {
    ptp4l_finds_its_master_across_three_switches(Kind::Bmv2);
}

#[test]
fn frr_becomes_the_querier_and_gets_reports_and_groups() {
    if !tools::have("FRR", &["/usr/lib/frr/pimd", "--version"]) {
        return;
    }
    let Some(line) = Line::start(Kind::BuiltIn, "query_interval: 1s") else { return };
    let mut side = Side::new('t', &[0, 2, 3]);
    line.await_hosts(3);
    line.folder.write(
        "pimd.conf",
        "interface eth0\n ip pim\n ip igmp\n ip igmp query-max-response-time 5\n ip igmp query-interval 1\n",
    );
    std::fs::set_permissions(line.folder.path(""), PermissionsExt::from_mode(0o777)).unwrap();
    let folder = line.folder.path("").display().to_string();
    let frr = |name: &str, config: &str| {
        let paths = format!("-f {config} -i {folder}/{name}.pid -z {folder}/zserv --vty_socket {folder}");
        spawn(&line, &side.hosts[2], name, &format!("/usr/lib/frr/{name} {paths} -P 0 --log stdout"))
    };
    let _zebra = frr("zebra", "/dev/null");
    line.daemon.until(|| line.folder.path("zserv").exists());
    let _pimd = frr("pimd", &format!("{folder}/pimd.conf"));
    line.daemon.until(|| line.daemon.log().contains("10.0.0.3 is the querier"));
    assert_eq!(line.daemon.get("/v1/topology")["router_ports"], serde_json::json!(["s3:2"]));

    // The controller no longer asks, so these reports answer the router.
    let group: IpAddr = GROUPS[0].parse().unwrap();
    side.join(1, group, None);
    let mut reports = 0;
    line.daemon.until(|| {
        side.uplinks[3].receive(|frame, _| {
            let is_current_state = frame.get(38..54).is_some_and(|igmp| igmp[0] == 0x22 && igmp[8] == 2);
            reports += usize::from(is_current_state && frame.ends_with(&[239, 1, 0, 1]));
        });
        reports >= 4
    });
    line.daemon.until(|| {
        side.send(0, Traffic::Datagram(group), b"for the listener and the router");
        std::thread::sleep(Duration::from_millis(100));
        side.arrivals(b"for the listener and the router")
            == Arrivals { hubs: [(2, 1), (3, 1)].into(), hosts: [1].into() }
    });
    assert_eq!(line.daemon.get("/v1/events?kind=leave"), serde_json::json!([]));
}
