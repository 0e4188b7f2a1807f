//! Failover and FRER, in virtual time.

#[cfg(target_os = "linux")]
mod on_switches;
#[cfg(target_os = "linux")]
mod other_tools;

use std::collections::BTreeSet;

use rayon::prelude::*;
use treegate::network::{LinkId, Nanos, NodeId};
use treegate::timed::{Event, Load, Network, Options};
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::frames::{datagram, ethernet};
use crate::common::random::Net;

/// The way from `a` to `c` by s2 is short, and the other takes 3 ms.
const RING: &str = "topology:
  defaults: {target: software}
  switches: [s1, s2, s3, s4, s5]
  hosts: [a, b, c, d]
  links: [[s1, s2], [s2, s3], [s3, s4], {between: [s4, s5], propagation: 3ms}, [s5, s1], [a, s1], [b, s1], [c, s3], [d, s4]]
groups:
  - {name: bier, address: 239.0.0.1, source: a, receivers: [c, d], transport: bier}
  - {name: seet, address: 239.0.0.2, source: a, receivers: [c, d], transport: seet}
  - {name: twin, address: 239.0.0.3, source: a, receivers: [c, d], protection: 1+1, frer: true}
";
const FAILOVER: &str = "failover: {interval: 1ms}\n";
const PERIOD: Nanos = Nanos::micros(250);
/// What four hello intervals have.
const MOST_LOST: usize = 16;
const ROUTED: [&str; 3] = ["c", "239.0.0.1", "239.0.0.2"];
const TWIN: &str = "239.0.0.3";

/// A sender's numbered frames to several destinations.
struct Trial<'a> {
    config: &'a Config,
    network: Network,
    /// By destination.
    sent: Vec<(&'a str, Vec<Vec<u8>>)>,
    arrivals: Vec<(NodeId, Vec<u8>)>,
}

impl<'a> Trial<'a> {
    fn new(config: &'a Config, plan: &Plan, is_live: bool) -> Self {
        let mut options = Options::default();
        options.is_live = is_live;
        Self {
            config,
            network: Network::new(config, plan, &options).unwrap(),
            sent: Vec::new(),
            arrivals: Vec::new(),
        }
    }

    /// `to` is a host or a group's address.
    fn send(&mut self, from: &str, to: &'a str, ms: i64) {
        let host = |name| self.config.host(name).map(|id| self.config.network().host(id));
        let frames = (0..ms * 1_000_000 / PERIOD.0).map(|number| {
            let payload = [&number.to_be_bytes()[..], &[0; 40]].concat();
            let frame = match host(to) {
                Ok(peer) => ethernet(host(from).unwrap(), peer.mac, 0x88b5, &payload),
                Err(_) => datagram(host(from).unwrap(), to, &payload),
            };
            self.network.send(PERIOD * number, self.config.link_from(from).unwrap(), &frame).unwrap();
            frame
        });
        self.sent.push((to, frames.collect()));
    }

    fn at(&mut self, time: Nanos, words: &str) {
        for event in Event::parse(words, self.config).unwrap() {
            self.network.schedule(time, event).unwrap();
        }
    }

    fn run(&mut self, events: &[(i64, &str)]) {
        for &(ms, words) in events {
            self.at(Nanos::millis(ms), words);
        }
        self.network.run().unwrap();
        self.arrivals =
            self.network.take_arrivals().into_iter().map(|arrival| (arrival.host, arrival.frame)).collect();
    }

    /// The numbers of the frames to this destination that a host has got, in their order.
    fn numbers(&self, to: &str, host: &str) -> Vec<usize> {
        let (host, (_, frames)) =
            (self.config.host(host).unwrap(), self.sent.iter().find(|sent| sent.0 == to).unwrap());
        let number = |frame: &[u8]| usize::from_be_bytes(*frame[..frame.len() - 40].last_chunk().unwrap());
        let own = self
            .arrivals
            .iter()
            .filter(|(at, frame)| *at == host && frames.get(number(frame)) == Some(frame));
        own.map(|(_, frame)| number(frame)).collect()
    }

    fn lost(&self, to: &str, host: &str) -> usize {
        self.sent.iter().find(|sent| sent.0 == to).unwrap().1.len() - self.numbers(to, host).len()
    }

    fn duplicate(&self) -> Option<&(NodeId, Vec<u8>)> {
        let mut seen = BTreeSet::new();
        self.arrivals.iter().find(|&arrival| !seen.insert(arrival))
    }

    fn kinds_logged(&self, wanted: &[&str]) -> Vec<String> {
        self.network.log().map(|entry| entry.kind.clone()).filter(|kind| wanted.contains(&&**kind)).collect()
    }
}

fn planned(yaml: &str) -> (Config, Plan) {
    let config = Config::parse(yaml).unwrap_or_else(|error| panic!("{error}"));
    let plan = Plan::new(&config);
    assert_eq!(plan.verify(&config), [""; 0], "{yaml}");
    (config, plan)
}

/// The nodes that `h0` still reaches.
fn connected(config: &Config, failed: &[LinkId]) -> Vec<NodeId> {
    let network = config.network();
    let working =
        || network.links().filter(|link| !failed.contains(link) && !failed.contains(&link.reverse()));
    let mut reached = vec![config.host("h0").unwrap()];
    while let Some(link) = working()
        .map(|id| network.link(id))
        .find(|link| reached.contains(&link.from) && !reached.contains(&link.to))
    {
        reached.push(link.to);
    }
    reached
}

/// Returns what is wrong, and how many receivers of replicated traffic were judged.
fn each_single_failure(seed: u64) -> (Vec<String>, usize) {
    const RECEIVERS: [&str; 3] = ["h1", "h2", "h3"];
    let mut net = Net::new(seed, 3 + seed as usize % 6, 4, "target: software");
    // Some get a ring as well, so that they have two ways everywhere.
    if seed.is_multiple_of(2) {
        let count = 3 + seed % 6;
        net.yaml.extend(
            (0..count).map(|i| format!("    - {{between: [s{i}, s{}], cost: 2}}\n", (i + 1) % count)),
        );
    }
    let (config, plan) = planned(&format!(
        "{}{FAILOVER}groups:
  - {{name: bier, address: 239.0.0.1, source: h0, receivers: [h1, h2, h3], transport: bier}}
  - {{name: seet, address: 239.0.0.2, source: h0, receivers: [h1, h2, h3], transport: seet}}
  - {{name: twin, address: 239.0.0.3, source: h0, receivers: [h1, h2, h3], protection: 1+1, frer: true}}
  - {{name: steered, address: 239.0.0.4, source: h0, receivers: [h1, h2, h3], tree: fewest-links}}
streams:
  - {{name: scheduled, talker: h0, listeners: [h1], period: 500us, size: 100B, redundancy: 2, frer: true}}
  - {{name: shaped, talker: h0, listeners: [h2], period: 500us, size: 100B, shaper: cbs, max_latency: 3ms, redundancy: 2, frer: true}}
",
        net.yaml
    ));
    let network = config.network();
    let is_carried = |name: &str| plan.rejected().all(|rejection| rejection.name != name);
    let trunks = network.links().filter(|&link| link < link.reverse() && network.is_trunk(link));
    let links = trunks.map(|link| (Event::LinkDown(link), vec![link]));
    let switches =
        network.switches().map(|switch| (Event::SwitchStop(switch), network.outgoing(switch).to_vec()));

    let (mut faults, mut judged) = (Vec::new(), 0);
    for (event, failed) in links.chain(switches) {
        let mut trial = Trial::new(&config, &plan, false);
        let flows = ["h1", "239.0.0.1", "239.0.0.2", "239.0.0.4", TWIN];
        flows.iter().for_each(|to| trial.send("h0", to, 7));
        if !plan.streams(&config).is_empty() {
            trial.network.talk(&[], Nanos::ZERO..Nanos::millis(7)).unwrap();
        }
        trial.network.schedule(Nanos::micros(1000 + 5 * seed as i64), event).unwrap();
        trial.run(&[]);

        let reached = connected(&config, &failed);
        let mut wrong = Vec::from_iter(
            trial.duplicate().map(|(host, frame)| format!("{host:?} has {} twice", hex::encode(frame))),
        );
        for host in RECEIVERS.into_iter().filter(|host| reached.contains(&config.host(host).unwrap())) {
            for to in flows
                .into_iter()
                .filter(|&to| to == host || to.contains('.') && (to != TWIN || is_carried("twin")))
            {
                let lost = trial.lost(to, host);
                wrong.extend(
                    (lost > if to == TWIN { 0 } else { MOST_LOST })
                        .then(|| format!("{host} lost {lost} to {to}")),
                );
                judged += usize::from(to == TWIN);
            }
            let id = config.host(host).unwrap();
            for flow in
                trial.network.flows().filter(|flow| flow.name != "h0" && flow.received.contains_key(&id))
            {
                wrong.extend(
                    (flow.lost(id) > 0).then(|| format!("{host} lost {} of {}", flow.lost(id), flow.name)),
                );
                judged += 1;
            }
        }
        faults.extend(
            wrong.into_iter().map(|fault| format!("seed {seed}, without {failed:?}: {fault}\n{}", net.yaml)),
        );
    }
    (faults, judged)
}

#[test]
fn any_single_failure_costs_four_hello_intervals_at_most_and_nothing_with_frer() {
    let (faults, judged): (Vec<Vec<String>>, Vec<usize>) =
        (0..200).into_par_iter().map(each_single_failure).unzip();
    assert_eq!(faults.concat(), [""; 0]);
    assert!(judged.iter().sum::<usize>() > 5000, "{judged:?}");
}

#[test]
fn a_lost_carrier_costs_nothing_but_broadcasts() {
    let (config, plan) = planned(&format!("{RING}{FAILOVER}"));
    let mut trial = Trial::new(&config, &plan, false);
    ROUTED.iter().for_each(|to| trial.send("a", to, 20));
    trial.at(Nanos::micros(10_200), "link s1 s2 unplug");
    trial.run(&[]);
    assert_eq!(ROUTED.map(|to| trial.lost(to, "c")), [0; 3]);
    assert_eq!(trial.network.repaired(), 3 * 39);
}

#[test]
fn the_controller_hears_at_once_and_replans_without_a_second_gap() {
    let (config, plan) = planned(&format!("{RING}{FAILOVER}").replace("3ms", "1us"));
    for (fault, remedy) in [("link s1 s2 down", "link s1 s2 up"), ("switch s2 stop", "switch s2 start")] {
        let mut trial = Trial::new(&config, &plan, true);
        ROUTED.iter().chain([&TWIN]).for_each(|to| trial.send("a", to, 1800));
        trial.run(&[(10, fault), (200, remedy)]);
        let noticed = trial.network.log().find(|entry| entry.kind == "link_down").unwrap().time;
        assert!(noticed < Nanos::millis(15), "{fault}: {noticed}");
        assert!(
            trial
                .kinds_logged(&["link_up", "programmed"])
                .ends_with(&["link_up", "programmed"].map(str::to_owned)),
            "{fault}"
        );
        for host in ["c", "d"] {
            let lost = ROUTED.map(|to| if to == "c" { trial.lost(to, "c") } else { trial.lost(to, host) });
            assert!(lost.iter().all(|&lost| lost <= MOST_LOST), "{fault}: {host} lost {lost:?}");
            assert_eq!(trial.lost(TWIN, host), 0, "{fault}");
        }
        assert_eq!(trial.duplicate(), None, "{fault}");
        assert!((1..1000).contains(&trial.network.repaired()), "{fault}: {}", trial.network.repaired());
    }
}

#[test]
fn a_flapping_link_stays_out_for_longer_each_time() {
    let (config, plan) = planned(&format!("{RING}failover: {{interval: 1ms, hold_down: 20ms}}"));
    let mut trial = Trial::new(&config, &plan, false);
    trial.send("a", "c", 1000);
    let flaps =
        (0..20).flat_map(|flap| [(10 + 50 * flap, "link s1 s2 down"), (20 + 50 * flap, "link s1 s2 up")]);
    trial.run(&Vec::from_iter(flaps));
    // It comes back after 20 ms, and is then held for longer than it ever works.
    assert!((MOST_LOST..=2 * MOST_LOST).contains(&trial.lost("c", "c")), "{}", trial.lost("c", "c"));
}

#[test]
fn neither_load_nor_a_long_closed_gate_fails_a_link() {
    let stream = "streams: [{name: bulk, talker: a, listeners: [c], period: 20ms, size: 1500B, frames: 40}]";
    let (config, plan) = planned(
        &format!("{RING}{FAILOVER}{stream}").replace("[s1, s2],", "{between: [s1, s2], rate: 100Mbps},"),
    );
    assert!(plan.warnings(&config).iter().any(|warning| warning.starts_with("hellos wait for the gate")));
    for is_loaded in [false, true] {
        let mut trial = Trial::new(&config, &plan, true);
        trial.send("a", "c", 100);
        if is_loaded {
            let flood = Load::new(&config, "b", "c", "1Gbps".parse().unwrap(), None).unwrap();
            trial.network.load(&flood, Nanos::ZERO..Nanos::millis(100)).unwrap();
        }
        trial.run(&[]);
        assert_eq!((trial.network.repaired(), trial.kinds_logged(&["link_down"])), (0, vec![]));
    }
}

#[test]
fn frames_stay_in_order_when_the_faster_path_returns() {
    let streams = "streams: [{name: safe, talker: a, listeners: [c], period: 250us, size: 200B, shaper: cbs, max_latency: 9ms, redundancy: 2, frer: true}]";
    let (config, plan) = planned(&format!("{RING}{streams}"));
    let mut trial = Trial::new(&config, &plan, false);
    trial.send("a", TWIN, 40);
    trial.network.talk(&[], Nanos::ZERO..Nanos::millis(40)).unwrap();
    trial.run(&[(10, "link s1 s2 down"), (20, "link s1 s2 up")]);
    assert_eq!(trial.numbers(TWIN, "c"), Vec::from_iter(0..160));
    // A stamp begins with its frame's number.
    let stamped = Vec::from_iter(trial.arrivals.iter().filter(|(_, frame)| frame.len() == 176));
    assert!(stamped.len() == 160 && stamped.is_sorted());
    let flow = trial.network.flows().find(|flow| flow.name == "safe").unwrap();
    let bound = plan.streams(&config).iter().map(|copy| copy.bound).max();
    assert!(flow.received.values().all(|got| got.max_latency() <= bound), "{flow:?} {bound:?}");
}

#[test]
fn a_frame_that_both_paths_lose_holds_up_its_successors_only_for_a_while() {
    let (config, plan) = planned(RING);
    let mut trial = Trial::new(&config, &plan, false);
    trial.send("a", TWIN, 20);
    trial.run(&[
        (10, "link s1 s2 down"),
        (10, "link s1 s5 down"),
        (11, "link s1 s2 up"),
        (11, "link s1 s5 up"),
    ]);
    assert_eq!(trial.numbers(TWIN, "c"), Vec::from_iter((0..40).chain(44..80)));
}

#[test]
fn a_restarted_switch_is_taken_back() {
    let (config, plan) = planned(RING);
    for (switch, most_lost) in [("s1", 820), ("s3", 60)] {
        let mut trial = Trial::new(&config, &plan, false);
        trial.send("a", TWIN, 500);
        trial.run(&[(200, &format!("switch {switch} stop")), (210, &format!("switch {switch} start"))]);
        let lost = trial.lost(TWIN, "c");
        assert!(lost <= most_lost && trial.numbers(TWIN, "c").last() == Some(&1999), "{switch}: {lost}");
    }
}

#[test]
fn an_operator_hears_of_a_copy_that_is_being_lost_and_of_its_return() {
    let (config, plan) = planned(&format!("{RING}controller: {{counter_interval: 200ms, probe_misses: 20}}"));
    let mut trial = Trial::new(&config, &plan, true);
    trial.send("a", TWIN, 2400);
    trial.run(&[(800, "link s2 s3 loss 50%"), (1600, "link s2 s3 loss 0%")]);
    let log = Vec::from_iter(trial.network.log().filter(|entry| entry.message.starts_with("s3:")));
    let [first, second] = log[..] else { panic!("{log:?}") };
    assert_eq!([&*first.kind, &*first.message], ["latent_error", "s3:3 gets only one copy of twin"]);
    assert!(
        first.time > Nanos::millis(800) && second.kind == "redundant" && second.time > Nanos::millis(1600)
    );
    assert_eq!(trial.lost(TWIN, "c"), 0);
}

#[test]
fn plan_names_what_is_unprotected() {
    let folder = Folder::new(
        "topology:
  switches: [s1, s2, s3, far, {name: chip, target: tofino}]
  hosts: [a, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [s3, far], [s1, chip], [a, s1], [c, s3]]
failover: {interval: 1ms}
streams: [{name: lone, talker: a, listeners: [c], period: 1ms, size: 200B}]",
    );
    let run = folder.run("plan net.yaml").expect(0);
    assert!(run.stdout.contains("failover 4 links watched; down after 3.25ms of silence"), "{}", run.stdout);
    for warning in [
        "Stratum cannot start the packet generator, so only the controller repairs the links of chip",
        "no bypass leads round s3 -> far",
        "no bypass leads round the failure of s3",
        "a failure stops lone until the controller has moved it",
        "raise `failover.interval`",
    ] {
        assert!(run.stderr.contains(warning), "{warning}\n{}", run.stderr);
    }
}
