//! `treegate run` under a seeded series of faults. The test keeps its own account of what should be,
//! and compiles each switch's tables from that and the controller's plan.
#![cfg(target_os = "linux")]

mod standby;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use nix::sys::signal::Signal;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use treegate::Config;
use treegate::network::NodeId;
use treegate::testbed::frames::{self, RecordType};

use crate::common::Folder;
use crate::common::daemon::{Daemon, Switches};
use crate::common::power::Power;

const STEPS: usize = 240;
const SIZE: usize = 6;
const TRUNKS: [(usize, usize); 8] = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (1, 4), (2, 5)];
const SETTINGS: &str =
    "controller: {probe_interval: 25ms, ports: 8, audit_interval: 150ms, leave_delay: 20ms}";

struct Trial {
    rng: ChaCha8Rng,
    switches: Switches,
    /// By switch.
    power: Vec<Power>,
    folder: Folder,
    daemon: Daemon,
    cut: BTreeSet<(usize, usize)>,
    /// By route and name. The first two are the config's.
    intents: BTreeMap<(&'static str, String), Value>,
    /// Each group's name, with a host that has joined it.
    joined: BTreeSet<(String, usize)>,
}

fn wiring() -> String {
    let hosts = Vec::from_iter((1..=SIZE).map(|n| format!("h{n}")));
    let links = TRUNKS.map(|(a, b)| json!([format!("s{a}"), format!("s{b}")])).into_iter();
    let links = links.chain((1..=SIZE).map(|n| json!([format!("h{n}"), format!("s{n}")])));
    format!("  hosts: {}\n  links: {}\n", json!(hosts), Value::from_iter(links))
}

impl Trial {
    fn start(seed: u64) -> Self {
        let group = json!({"name": "a", "address": "239.0.0.1", "source": "h1", "receivers": ["h3", "h5"]});
        let stream = json!({"name": "a", "talker": "h2", "listeners": ["h6"], "period": "1ms", "size": 500});
        let switches = Switches::start(SIZE, &wiring());
        let mut yaml = switches.yaml();
        let mut power = Vec::new();
        for switch in switches.testbed.network.switches() {
            let address = &switches.testbed.network.switch(switch).address;
            yaml = yaml.replace(address, &power.push_mut(Power::before(address)).address);
        }
        let folder =
            Folder::new(&format!("{yaml}{}{SETTINGS}\ngroups: [{group}]\nstreams: [{stream}]", wiring()));
        let daemon = Daemon::start(&folder.path(""), &[]).settled();
        let intents = [(("groups", "a".to_owned()), group), (("streams", "a".to_owned()), stream)].into();
        Self {
            rng: ChaCha8Rng::seed_from_u64(seed),
            switches,
            power,
            folder,
            daemon,
            cut: [].into(),
            intents,
            joined: [].into(),
        }
    }

    fn step(&mut self, number: usize) -> &'static str {
        let switch = self.switches.testbed.network.switches().choose(&mut self.rng).unwrap();
        match self.rng.random_range(0..23) {
            0..5 => {
                let restore = self
                    .cut
                    .iter()
                    .copied()
                    .choose(&mut self.rng)
                    .filter(|_| self.rng.random_range(0..5) < self.cut.len() + 1);
                let (a, b) = restore.unwrap_or(*TRUNKS.choose(&mut self.rng).unwrap());
                let is_up = !self.cut.insert((a, b)) && self.cut.remove(&(a, b));
                self.switches.testbed.set_link(self.switches.link(&format!("s{a}"), &format!("s{b}")), is_up);
                if is_up { "restore a link" } else { "cut a link" }
            }
            5..7 => {
                self.switches.testbed.restart(switch);
                "restart a switch"
            }
            7..10 => {
                self.switches.testbed.tamper(switch, self.rng.random_range(0..1000));
                "tamper"
            }
            10..13 => self.change_membership(),
            13..15 => self.add(number, None),
            15 => self.remove(),
            16..18 => {
                let delay = Duration::from_micros(self.rng.random_range(0..8000));
                self.add(number, Some(delay));
                "kill the controller during a request"
            }
            18 => self.lose_power(switch),
            19 => self.overload(),
            20 => {
                self.daemon.signal(Signal::SIGKILL);
                self.daemon.process.wait().unwrap();
                self.switches.hand_to_another_controller(switch);
                self.daemon = Daemon::start(&self.folder.path(""), &[]);
                "let another controller use a switch"
            }
            _ => {
                self.add(number, None);
                self.reboot();
                "kill the controller after a request"
            }
        }
    }

    /// Its connections stay open, with no one at their other end.
    fn lose_power(&mut self, switch: NodeId) -> &'static str {
        let index = self.switches.testbed.network.switches().position(|other| other == switch).unwrap();
        self.power[index].toggle();
        self.switches.testbed.restart(switch);
        std::thread::sleep(Duration::from_millis(self.rng.random_range(0..300)));
        self.power[index].toggle();
        "cut a switch's power"
    }

    /// Every host sends the controller far more than its port may. No link may be given up for that.
    fn overload(&mut self) -> &'static str {
        let failures = || self.daemon.metric("events_total{kind=\"link_down\"}");
        let before = failures();
        let testbed = &self.switches.testbed;
        for _ in 0..1500 {
            for id in testbed.network.hosts() {
                let host = testbed.network.host(id);
                let report = frames::report(host, RecordType::Block, [239, 9, 9, 9].into(), &[]);
                for frame in [report, frames::arp_request(host, [10, 0, 0, 1].into())] {
                    testbed.send(testbed.network.uplink(id).unwrap(), frame);
                }
            }
        }
        std::thread::sleep(Duration::from_millis(400));
        assert_eq!(failures(), before, "{}", self.daemon.log());
        "overload"
    }

    fn reboot(&mut self) {
        self.daemon.signal(Signal::SIGKILL);
        self.daemon.process.wait().unwrap();
        self.daemon = Daemon::start(&self.folder.path(""), &[]);
    }

    fn change_membership(&mut self) -> &'static str {
        let groups = self.intents.iter().filter(|((route, _), _)| *route == "groups");
        let ((_, name), group) = groups.choose(&mut self.rng).unwrap();
        let member = (name.clone(), self.rng.random_range(1..=SIZE));
        let leaves = !self.joined.insert(member.clone()) && self.joined.remove(&member);
        let (network, host) = (&self.switches.testbed.network, format!("h{}", member.1));
        let (host, address) =
            (network.node(&host).unwrap(), group["address"].as_str().unwrap().parse().unwrap());
        let filter = if leaves { RecordType::ToInclude } else { RecordType::ToExclude };
        self.switches
            .testbed
            .send(network.uplink(host).unwrap(), frames::report(network.host(host), filter, address, &[]));
        if leaves { "leave" } else { "join" }
    }

    fn add(&mut self, number: usize, kill_after: Option<Duration>) -> &'static str {
        let hosts: Vec<String> =
            (1..=SIZE).sample(&mut self.rng, 3).iter().map(|n| format!("h{n}")).collect();
        let (name, period) = (format!("n{number}"), *["500us", "1ms", "2ms"].choose(&mut self.rng).unwrap());
        let (route, intent) = match self.rng.random_range(0..3) {
            0 => (
                "streams",
                json!({"name": name, "talker": hosts[0], "listeners": hosts[1..], "period": period, "size": 300}),
            ),
            kind => {
                let (address, transport) =
                    [(format!("239.1.0.{number}"), "bier"), (format!("ff3e::{number}"), "seet")][kind - 1]
                        .clone();
                (
                    "groups",
                    json!({"name": name, "address": address, "source": hosts[0], "receivers": hosts[1..], "transport": transport}),
                )
            }
        };
        let (status, _) = std::thread::scope(|scope| {
            if let Some(delay) = kill_after {
                let daemon = &self.daemon;
                scope.spawn(move || (std::thread::sleep(delay), daemon.signal(Signal::SIGKILL)));
            }
            self.daemon.post(&format!("/v1/{route}"), &intent)
        });
        if kill_after.is_some() {
            self.reboot();
        }
        // Without an answer, either outcome is right. A stream is refused while the network is split.
        let has_it = || self.daemon.call("GET", &format!("/v1/{route}/{name}"), &[], "").0 == 200;
        assert!([0, 201, 409].contains(&status), "{status}");
        if status == 201 || status == 0 && has_it() {
            self.intents.insert((route, name), intent);
        }
        "add an intent"
    }

    fn remove(&mut self) -> &'static str {
        if let Some((route, name)) =
            self.intents.keys().filter(|(_, name)| name != "a").choose(&mut self.rng).cloned()
        {
            assert_eq!(self.daemon.call("DELETE", &format!("/v1/{route}/{name}"), &[], "").0, 204);
            self.intents.remove(&(route, name));
        }
        "remove an intent"
    }

    /// A config with all intents, and with the receivers that each group should have now.
    fn expected(&self) -> Config {
        let of = |wanted| {
            self.intents
                .iter()
                .filter(move |((route, _), _)| *route == wanted)
                .map(|(_, intent)| intent.clone())
        };
        let groups = of("groups").map(|mut group| {
            let mut reached = vec![group["source"].as_str().unwrap()[1..].parse::<usize>().unwrap()];
            let trunks = || {
                TRUNKS
                    .into_iter()
                    .filter(|trunk| !self.cut.contains(trunk))
                    .flat_map(|(a, b)| [(a, b), (b, a)])
            };
            while let Some((_, next)) = trunks().find(|(a, b)| reached.contains(a) && !reached.contains(b)) {
                reached.push(next);
            }
            let wants = |&&n: &&usize| {
                group["receivers"].as_array().unwrap().contains(&json!(format!("h{n}")))
                    || self.joined.contains(&(group["name"].as_str().unwrap().to_owned(), n))
            };
            group["receivers"] = reached[1..].iter().filter(wants).map(|n| format!("h{n}")).collect();
            group
        });
        let (groups, streams) = (Value::from_iter(groups), Value::from_iter(of("streams")));
        Config::parse(&format!("{}{}groups: {groups}\nstreams: {streams}", self.switches.yaml(), wiring()))
            .unwrap()
    }
}

#[test]
fn every_fault_ends_with_the_plan_on_the_switches_and_no_intent_lost() {
    let seed = std::env::var("TREEGATE_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut trial, mut tally) = (Trial::start(seed), BTreeMap::<_, usize>::new());
    for number in 1..=STEPS {
        let step = trial.step(number);
        *tally.entry(step).or_default() += 1;
        let (expected, daemon) = (trial.expected(), &trial.daemon);
        daemon.until_none(|| {
            trial.folder.write("plan.json", daemon.text("/v1/plan"));
            let deviations =
                trial.switches.testbed.deviations(expected.clone(), &trial.folder.path("plan.json"));
            let is_well = deviations.is_empty() && daemon.is_settled();
            (!is_well).then(|| format!("step {number} ({step}): {deviations:#?}"))
        });
        let listed = ["groups", "streams"].into_iter().flat_map(|route| {
            let items = daemon.get(&format!("/v1/{route}")).as_array().unwrap().clone();
            items.into_iter().map(move |item| (route, item["name"].as_str().unwrap().to_owned()))
        });
        assert!(BTreeSet::from_iter(listed).iter().eq(trial.intents.keys()), "step {number} ({step})");
    }
    println!("{tally:#?}");
    assert_eq!(tally.len(), 13);
}
