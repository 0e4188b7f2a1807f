//! Two controllers on three etcd servers, each in a network namespace, under kills, freezes and partitions.
//!
//! Both are asked to add groups all the time. Each stores whole snapshots, so two that wrote at once would lose each other's.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU16};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::common::daemon::{Daemon, Switches};
use crate::common::hosts::{Host, hub, shell};
use crate::common::lab::{Kind, isolate};
use crate::common::power::Power;
use crate::common::tools::Process;
use crate::common::{Folder, etcd};

const WIRING: &str = "  hosts: [a, b]\n  links: [[s1, s2], [a, s1], [b, s2]]\n";
const STATE: &str = "etcd://10.0.0.1:2379,10.0.0.2:2379,10.0.0.3:2379/lab";
/// The docs ask for this. An election among the servers begins each lease anew.
const ETCD_FLAGS: &str = "--heartbeat-interval 50 --election-timeout 500";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    KillLeader,
    StopLeader,
    FreezeLeader,
    /// From etcd and from the switches.
    IsolateLeader,
    /// It still reaches the switches.
    CutLeaderFromEtcd,
    KillServer,
    IsolateServer,
    /// As when a machine with both loses its network. The server is the one that leads etcd.
    IsolateLeaderAndServer,
    KillAllServers,
}

/// An acknowledgement.
struct Added {
    name: String,
    by: usize,
    asked: Instant,
    answered: Instant,
}

struct Site {
    folder: Folder,
    server_hosts: [Host; 3],
    controller_hosts: [Host; 2],
    servers: Mutex<[Option<Process>; 3]>,
    controllers: [Mutex<Option<Arc<Daemon>>>; 2],
    added: Mutex<Vec<Added>>,
    groups: AtomicU16,
    is_over: AtomicBool,
}

impl Site {
    fn start_server(&self, number: usize) {
        let peers = [1, 2, 3].map(|host| format!("10.0.0.{host}:2380"));
        let url = format!("http://10.0.0.{}:2379", number + 1);
        let server =
            self.server_hosts[number].inside(|| etcd::start(&self.folder, number, &peers, &url, ETCD_FLAGS));
        self.servers.lock().unwrap()[number] = Some(server);
    }

    fn start_controller(&self, number: usize) {
        let daemon = self.controller_hosts[number]
            .inside(|| Daemon::start(&self.folder.path(""), &["--state", STATE]));
        *self.controllers[number].lock().unwrap() = Some(Arc::new(daemon));
    }

    fn controller(&self, number: usize) -> Arc<Daemon> {
        self.controllers[number].lock().unwrap().clone().unwrap()
    }

    fn get(&self, number: usize, route: &str) -> Value {
        self.controller_hosts[number].inside(|| self.controller(number).get(route))
    }

    /// The server that leads etcd.
    fn leading_server(&self) -> usize {
        let leads = |number: &usize| {
            let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
            let metrics = agent.get(format!("http://10.0.0.{}:2379/metrics", number + 1)).call();
            metrics.is_ok_and(|mut answer| {
                answer.body_mut().read_to_string().unwrap().contains("etcd_server_is_leader 1")
            })
        };
        (0..3).find(leads).unwrap_or(0)
    }

    fn keep_asking(&self, by: usize) {
        while !self.is_over.load(SeqCst) {
            let [high, low] = self.groups.fetch_add(1, SeqCst).to_be_bytes();
            let name = format!("g{high}.{low}");
            let group = json!({"name": name, "address": format!("239.1.{high}.{low}"), "source": "a", "receivers": ["b"]});
            let asked = Instant::now();
            let (status, body) =
                self.controller_hosts[by].inside(|| self.controller(by).post("/v1/groups", &group));
            assert!([0, 201, 503].contains(&status), "{body}");
            if status == 201 {
                self.added.lock().unwrap().push(Added { name, by, asked, answered: Instant::now() });
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    /// Waits until one acknowledges what it was asked after `since`. Returns which, and how long that took.
    fn next_leader(&self, since: Instant) -> (usize, Duration) {
        let first = || {
            self.added
                .lock()
                .unwrap()
                .iter()
                .find(|added| added.asked > since)
                .map(|added| (added.by, added.answered - since))
        };
        self.controller(0).until(|| first().is_some());
        first().unwrap()
    }

    /// Returns how long no one could acknowledge anything.
    fn suffer(&self, fault: Fault, leader: usize, server: usize) -> Duration {
        use Fault::*;
        let cable = |host: &Host, state: &str| shell(&format!("ip link set {} {state}", host.plug));
        let (host, daemon) = (&self.controller_hosts[leader], self.controller(leader));
        let set_partition = |is_cut: bool| {
            let state = if is_cut { "down" } else { "up" };
            if matches!(fault, IsolateLeader | IsolateLeaderAndServer) {
                cable(host, state);
            }
            if matches!(fault, IsolateServer | IsolateLeaderAndServer) {
                cable(&self.server_hosts[server], state);
            }
            if fault == CutLeaderFromEtcd {
                host.inside(|| {
                    shell(&format!(
                        "ip route {} blackhole 10.0.0.0/29",
                        if is_cut { "add" } else { "delete" }
                    ))
                });
            }
        };
        set_partition(true);
        match fault {
            KillLeader => daemon.signal(Signal::SIGKILL),
            StopLeader => daemon.signal(Signal::SIGTERM),
            FreezeLeader => daemon.signal(Signal::SIGSTOP),
            KillServer => self.servers.lock().unwrap()[server] = None,
            KillAllServers => {
                *self.servers.lock().unwrap() = Default::default();
                daemon.until(|| self.get(leader, "/health")["role"] != "leader");
                (0..3).for_each(|number| self.start_server(number));
            }
            _ => {}
        }
        let (successor, outage) = self.next_leader(Instant::now());
        assert!(
            successor != leader || matches!(fault, KillServer | IsolateServer | KillAllServers | StopLeader),
            "{fault:?}"
        );
        if matches!(fault, IsolateLeader | CutLeaderFromEtcd | IsolateLeaderAndServer) {
            assert_ne!(self.get(leader, "/health")["role"], "leader", "{fault:?}");
        }
        set_partition(false);
        match fault {
            KillLeader | StopLeader => self.start_controller(leader),
            FreezeLeader => daemon.signal(Signal::SIGCONT),
            KillServer => self.start_server(server),
            _ => {}
        }
        outage
    }

    /// Returns the one that leads, once it has all that was ever acknowledged on the switches, and the other stands by.
    fn check(&self) -> usize {
        let mut leader = 0;
        self.controller(0).until(|| {
            leader = self.next_leader(Instant::now()).0;
            let health = self.get(leader, "/health");
            health["settled"] == true
                && health["healthy"] == true
                && self.get(1 - leader, "/health")["role"] == "standby"
        });
        let acknowledged =
            BTreeSet::from_iter(self.added.lock().unwrap().iter().map(|added| added.name.clone()));
        let groups = self.get(leader, "/v1/groups");
        let listed = BTreeSet::from_iter(
            groups.as_array().unwrap().iter().map(|group| group["name"].as_str().unwrap().to_owned()),
        );
        assert_eq!(&acknowledged - &listed, BTreeSet::new());
        leader
    }
}

/// Ends the askers, after a failed assertion too.
struct Ending<'a>(&'a Site);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
        (0..2).for_each(|number| self.0.controller(number).signal(Signal::SIGKILL));
    }
}

/// It prints how long each takeover took. `TREEGATE_ROUNDS` repeats the faults, for `docs/benchmarks.md`.
#[test]
fn with_etcd_one_controller_leads_at_a_time_and_no_acknowledged_intent_is_lost() {
    use Fault::*;
    if !etcd::have() || !isolate(Kind::BuiltIn) {
        return;
    }
    hub("lan");
    shell("ip address add 10.0.0.254/24 dev lan");
    let switches = Switches::start(2, WIRING);
    let network = &switches.testbed.network;
    let addresses = network.switches().map(|switch| &network.switch(switch).address);
    let yaml = addresses.fold(switches.yaml(), |yaml, address| {
        yaml.replace(address, &Power::at("10.0.0.254", address).address)
    });
    let site = Site {
        folder: Folder::new(&(yaml + WIRING)),
        server_hosts: [1, 2, 3].map(|number| Host::new('e', number, "lan")),
        controller_hosts: [11, 12].map(|number| Host::new('c', number, "lan")),
        servers: Mutex::default(),
        controllers: Default::default(),
        added: Mutex::default(),
        groups: AtomicU16::new(0),
        is_over: AtomicBool::new(false),
    };
    (0..3).for_each(|number| site.start_server(number));
    let is_up = |_| site.folder.run(&format!("copy-state {STATE} nothing")).stderr.contains("has no state");
    assert!((0..60).any(is_up), "etcd has not started");
    (0..2).for_each(|number| site.start_controller(number));

    let number = |name| std::env::var(name).map_or(1, |text| text.parse().unwrap());
    let mut rng = ChaCha8Rng::seed_from_u64(number("TREEGATE_SEED"));
    let kinds = [
        KillLeader,
        StopLeader,
        FreezeLeader,
        IsolateLeader,
        CutLeaderFromEtcd,
        KillServer,
        IsolateServer,
        IsolateLeaderAndServer,
        KillAllServers,
    ];
    let mut faults = kinds.repeat(number("TREEGATE_ROUNDS") as usize);
    faults.shuffle(&mut rng);
    std::thread::scope(|scope| {
        let site = &site;
        let _ending = Ending(site);
        (0..2).for_each(|number| _ = scope.spawn(move || site.keep_asking(number)));
        for fault in faults {
            let leader = site.check();
            std::thread::sleep(Duration::from_millis(rng.random_range(0..200)));
            println!("{fault:?}: {:.2?}", site.suffer(fault, leader, site.leading_server()));
        }
        site.check();
    });

    // Two that wrote at once would take turns many times a second.
    let mut added = site.added.into_inner().unwrap();
    added.sort_by_key(|added| added.asked);
    let reigns = added.chunk_by(|a, b| a.by == b.by).count();
    assert!(reigns <= 3 * kinds.len() * number("TREEGATE_ROUNDS") as usize, "{reigns} changes of the writer");
}
