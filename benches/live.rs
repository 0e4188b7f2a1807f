//! `treegate run` with 100 built-in switches and 10,000 groups: joins, link failures, requests and memory.
//!
//! `cargo bench --bench live -- SECONDS [JOINS]` sets the length of the soak, and the joins a second. The switches and the load share
//! this process, and the machine with the controller. `TREEGATE_STATE` is its `--state`, as for etcd.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/common/daemon.rs"]
mod daemon;

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use daemon::{Daemon, Switches};
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use treegate::network::{LinkId, NodeId};
use treegate::testbed::Testbed;
use treegate::testbed::frames::{self, RecordType};

/// The switches get the allocator that `treegate switch` has.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const SIDE: usize = 10;
const HOSTS: usize = 4 * SIDE * SIDE;
const GROUPS: usize = 10_000;
const RECEIVERS: usize = 5;
const JOINS_A_SECOND: u64 = 2000;
/// So many hosts have joined at any time. Each further join is followed by the oldest one's leave.
const MEMBERS: usize = 20_000;
/// Of this many joins, one is timed: its source sends until a datagram arrives.
const TIMED: u64 = 10;
const POLL: Duration = Duration::from_micros(250);
const FAILURES: usize = 20;
const REQUESTS: usize = 100;

struct Group {
    address: IpAddr,
    /// The source, then the listed receivers, by their numbers.
    hosts: Vec<usize>,
}

struct Load {
    rng: ChaCha8Rng,
    groups: Vec<Group>,
    hosts: Vec<NodeId>,
    members: VecDeque<(usize, usize)>,
    joins: u64,
    joins_a_second: f64,
    /// Timed joins that got no datagram. These hosts send each report once, and answer no query.
    unserved: usize,
    /// A unicast frame that is sent over and over, and the times at which it has arrived.
    canary: Option<(LinkId, Vec<u8>)>,
    songs: Vec<i64>,
}

fn wall_ns() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_nanos() as i64
}

/// A torus.
fn trunks() -> impl Iterator<Item = [String; 2]> {
    let name = |row: usize, column: usize| format!("s{}", row % SIDE * SIDE + column % SIDE + 1);
    (0..SIDE * SIDE)
        .flat_map(move |n| [(0, 1), (1, 0)].map(|(r, c)| [name(n / SIDE, n), name(n / SIDE + r, n + c)]))
}

impl Load {
    fn report(&self, testbed: &Testbed, (group, host): (usize, usize), filter: RecordType) {
        let (network, host) = (&testbed.network, self.hosts[host]);
        let frame = frames::report(network.host(host), filter, self.groups[group].address, &[]);
        testbed.send(network.uplink(host).unwrap(), frame);
    }

    /// Groups take turns, and no host joins one that it has been in lately.
    fn join(&mut self, testbed: &Testbed) -> (usize, usize) {
        let (group, lap) = (self.joins as usize % GROUPS, self.joins as usize / GROUPS);
        let mut others =
            (0..HOSTS).cycle().skip(group).filter(|host| !self.groups[group].hosts.contains(host));
        let member = (group, others.nth(lap * 7 % (HOSTS - RECEIVERS - 1)).unwrap());
        self.joins += 1;
        self.report(testbed, member, RecordType::ToExclude);
        self.members.push_back(member);
        if self.members.len() > MEMBERS {
            let oldest = self.members.pop_front().unwrap();
            self.report(testbed, oldest, RecordType::ToInclude);
        }
        member
    }

    /// Returns the milliseconds from each timed join to its first datagram.
    fn run(&mut self, testbed: &mut Testbed, length: Duration) -> Vec<f64> {
        let (start, first) = (Instant::now(), self.joins);
        let (mut waiting, mut latencies) = (BTreeMap::<u64, (usize, usize, i64)>::new(), Vec::new());
        while start.elapsed() < length || !waiting.is_empty() {
            if start.elapsed() > length + Duration::from_secs(10) {
                self.unserved += waiting.len();
                break;
            }
            while ((self.joins - first) as f64)
                < self.joins_a_second * start.elapsed().min(length).as_secs_f64()
            {
                let (time, (group, host)) = (wall_ns(), self.join(testbed));
                if self.rng.random_range(0..TIMED) == 0 {
                    waiting.insert(self.joins, (group, host, time));
                }
            }
            self.canary.iter().for_each(|(link, frame)| testbed.send(*link, frame.clone()));
            std::thread::sleep(POLL);
            while let Ok((node, time, frame)) = testbed.arrivals.try_recv() {
                self.songs.extend(self.canary.iter().filter(|canary| canary.1 == frame).map(|_| time.0));
                let number = u64::from_be_bytes(*frame.last_chunk().unwrap());
                if waiting.get(&number).is_some_and(|&(_, host, _)| self.hosts[host] == node) && frame[6] == 8
                {
                    latencies.push((time.0 - waiting.remove(&number).unwrap().2) as f64 / 1e6);
                }
            }
            // Less often for those that have waited long, or the test would load what it measures.
            let now = wall_ns();
            for (number, &(group, _, time)) in &waiting {
                if self.rng.random_range(0..1 + (now - time) / 2_000_000) == 0 {
                    let (network, Group { address, hosts }) = (&testbed.network, &self.groups[group]);
                    let frame =
                        frames::datagram(network.host(self.hosts[hosts[0]]), *address, &number.to_be_bytes());
                    testbed.send(network.uplink(self.hosts[hosts[0]]).unwrap(), frame);
                }
            }
        }
        latencies
    }
}

fn summary(mut values: Vec<f64>) -> String {
    values.sort_by(f64::total_cmp);
    let at = |share: f64| values[((values.len() - 1) as f64 * share).round() as usize];
    format!(
        "median {:.1} ms, 99th percentile {:.1} ms, most {:.1} ms (of {})",
        at(0.5),
        at(0.99),
        at(1.0),
        values.len()
    )
}

fn megabytes(daemon: &Daemon, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.process.id())).unwrap();
    let line = status.lines().find(|line| line.starts_with(field)).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() * 1024 / 1_000_000
}

/// From each cut's detection: until unicast passes between the link's own two switches, which get their
/// routes last, and until every switch has the whole new plan.
fn repairs(switches: &mut Switches, daemon: &Daemon, load: &mut Load) -> (Vec<f64>, Vec<f64>) {
    let cables: Vec<[String; 2]> = trunks().sample(&mut load.rng, FAILURES);
    let last_ns = |kind: &str| {
        let events = daemon.get(&format!("/v1/events?kind={kind}"));
        1000 * events.as_array().unwrap().last().unwrap()["time_us"].as_i64().unwrap()
    };
    let repair = |[a, b]: &[String; 2]| {
        let (link, network) = (switches.link(a, b), &switches.testbed.network);
        let [from, to] = [a, b].map(|switch| load.hosts[4 * (switch[1..].parse::<usize>().unwrap() - 1)]);
        let frame =
            [&network.host(to).mac.0[..], &network.host(from).mac.0, &[0x88, 0xb5], &[0xff; 46]].concat();
        load.canary = Some((network.uplink(from).unwrap(), frame));
        switches.testbed.set_link(link, false);
        load.run(&mut switches.testbed, Duration::from_millis(1800));
        let (detected, programmed) = (last_ns("link_down"), last_ns("programmed"));
        let back = load.songs.drain(..).find(|&time| time > detected).unwrap();
        assert!(programmed > detected, "the plan has taken over a second");
        switches.testbed.set_link(link, true);
        load.run(&mut switches.testbed, Duration::from_millis(1500));
        ((back - detected) as f64 / 1e6, (programmed - detected) as f64 / 1e6)
    };
    cables.iter().map(repair).unzip()
}

/// The milliseconds that each POST to `route` takes, under the load of joins.
fn requests(
    switches: &mut Switches,
    daemon: &Daemon,
    load: &mut Load,
    route: &str,
    body: fn(usize) -> Value,
) -> Vec<f64> {
    std::thread::scope(|scope| {
        let client = scope.spawn(|| {
            let post = |number| {
                std::thread::sleep(Duration::from_millis(100));
                let start = Instant::now();
                assert_eq!(daemon.post(route, &body(number)).0, 201);
                start.elapsed().as_secs_f64() * 1e3
            };
            (0..REQUESTS).map(post).collect()
        });
        while !client.is_finished() {
            load.run(&mut switches.testbed, Duration::from_secs(1));
        }
        client.join().unwrap()
    })
}

fn new_group(number: usize) -> Value {
    let receivers = Value::from_iter((1..=RECEIVERS).map(|k| format!("h{}", (number + 61 * k) % HOSTS)));
    let transport = ["bier", "seet"][number % 2];
    json!({"name": format!("n{number}"), "address": format!("239.2.0.{number}"), "source": format!("h{number}"),
           "receivers": receivers, "transport": transport})
}

fn new_stream(number: usize) -> Value {
    json!({"name": format!("n{number}"), "talker": format!("h{}", 4 * number),
           "listeners": [format!("h{}", (4 * number + 133) % HOSTS)], "period": "1ms", "size": 200})
}

fn main() {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<u64>().ok());
    let soak = numbers.next().unwrap_or(60);
    let joins_a_second = numbers.next().unwrap_or(JOINS_A_SECOND) as f64;
    let (mut rng, host) = (ChaCha8Rng::seed_from_u64(1), |n: usize| format!("h{n}"));
    let links =
        trunks().chain((0..HOSTS).map(|n| [host(n), format!("s{}", n / 4 + 1)])).map(|ends| json!(ends));
    let wiring = format!(
        "  hosts: {}\n  links: {}\n",
        Value::from_iter((0..HOSTS).map(host)),
        Value::from_iter(links)
    );
    let group = |n: usize| {
        let address = match n / 2 % 2 {
            0 => IpAddr::from([239, 1, (n >> 8) as u8, n as u8]),
            _ => IpAddr::from([0xff3e, 0, 0, 0, 0, 0, 1, n as u16]),
        };
        Group { address, hosts: rand::seq::index::sample(&mut rng, HOSTS, 1 + RECEIVERS).into_vec() }
    };
    let groups: Vec<Group> = (0..GROUPS).map(group).collect();
    let listed = groups.iter().enumerate().map(|(n, Group { address, hosts })| {
        let (receivers, transport) = (Value::from_iter(hosts[1..].iter().copied().map(host)), ["bier", "seet"][n % 2]);
        json!({"name": format!("g{n}"), "address": address, "source": host(hosts[0]), "receivers": receivers, "transport": transport})
    });
    let (mut switches, folder) = (Switches::start(SIDE * SIDE, &wiring), tempfile::tempdir().unwrap());
    let config = format!("{}{wiring}groups: {}\n", switches.yaml(), Value::from_iter(listed));
    std::fs::write(folder.path().join("net.yaml"), config).unwrap();

    let start = Instant::now();
    let state = std::env::var("TREEGATE_STATE").unwrap_or("net.state.json".to_owned());
    let daemon = Daemon::start(folder.path(), &["--state", &state]).settled();
    println!("start: {} entries in {:.1?}", daemon.metric("entries_written_total"), start.elapsed());
    let hosts = switches.testbed.network.hosts().collect();
    let mut load = Load {
        rng,
        groups,
        hosts,
        members: VecDeque::new(),
        joins: 0,
        joins_a_second,
        unserved: 0,
        canary: None,
        songs: Vec::new(),
    };
    std::thread::sleep(Duration::from_secs(2));

    let start = Instant::now();
    (0..GROUPS).for_each(|_| _ = load.join(&switches.testbed));
    daemon.until(|| daemon.metric("memberships") == GROUPS as u64 && daemon.metric("settled") == 1);
    println!("a burst of {GROUPS} joins: {:.0} a second", GROUPS as f64 / start.elapsed().as_secs_f64());

    let mut latencies = Vec::new();
    for minute in 1..=soak.div_ceil(60) {
        let latest = load.run(&mut switches.testbed, Duration::from_secs(60.min(soak - 60 * (minute - 1))));
        println!("minute {minute}: {} MB; {}", megabytes(&daemon, "VmRSS"), summary(latest.clone()));
        latencies.extend(latest);
    }
    println!("join to delivery, at {joins_a_second} joins and leaves a second: {}", summary(latencies));
    let (routes, plans) = repairs(&mut switches, &daemon, &mut load);
    println!("link failure to new routes, under that load: {}", summary(routes));
    println!("link failure to a whole new plan: {}", summary(plans));
    for (route, body) in [("/v1/groups", new_group as fn(usize) -> Value), ("/v1/streams", new_stream)] {
        println!(
            "POST {route}, under that load: {}",
            summary(requests(&mut switches, &daemon, &mut load, route, body))
        );
    }
    daemon.until(|| daemon.is_settled());
    for line in daemon.text("/metrics").lines().filter(|line| line.contains("_seconds_sum")) {
        let (name, sum) = line["treegate_".len()..].split_once(' ').unwrap();
        let count = daemon.metric(&name.replace("_sum", "_count"));
        println!(
            "{}: mean {:.2} ms (of {count})",
            name.replace("_seconds_sum", ""),
            1e3 * sum.parse::<f64>().unwrap() / count as f64
        );
    }
    let (seen, false_alarms) = (
        daemon.metric("events_total{kind=\"join\"}"),
        daemon.metric("events_total{kind=\"link_down\"}") - FAILURES as u64,
    );
    let metrics = daemon.text("/metrics");
    let dropped = metrics.lines().find_map(|line| line.strip_prefix("treegate_packet_ins_dropped_total "));
    println!("{} packet-ins dropped", dropped.unwrap_or("0"));
    println!(
        "{seen} of {} joins seen, {} timed ones never served, {false_alarms} false link failures, at most {} MB",
        load.joins,
        load.unserved,
        megabytes(&daemon, "VmHWM")
    );
}
