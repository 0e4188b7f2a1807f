//! Real switches repair and replicate as the software data plane does.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use treegate::dataplane::Fabric;
use treegate::network::{LinkId, Nanos};
use treegate::{Compiler, Plan};

use crate::common::frames::{by_gateway, datagram, ethernet, perhaps_tagged, scheduled};
use crate::common::lab::{Kind, Lab};
use crate::common::{tna, tools};

/// Its first 15 bytes.
const HELLO: &str = "03746700000002746700000188b6c0";
const QUIET: Duration = Duration::from_millis(300);

/// A ring with a chord and a spur. No test lasts for the time that its links may be silent.
fn ring(first_switch: &str) -> String {
    format!(
        "topology:
  switches: [{first_switch}, u, v, w, x]
  hosts: [{{name: t1, ip: 10.1.0.1/24}}, t2, u1, v1, v2, w1, x1]
  links: [[t, u], [u, v], [v, w], [w, t], [u, x], [x, v], [t1, t], [t2, t], [u1, u], [v1, v], [v2, v], [w1, w], [x1, x]]
failover: {{interval: 4s, misses: 30, hold_down: 10s}}
groups:
  - {{name: bier, address: 239.0.0.1, source: t1, receivers: [t2, u1, v1, w1, x1]}}
  - {{name: seet, address: 239.0.0.2, source: t1, receivers: [t2, u1, v1, v2, x1], transport: seet}}
  - {{name: back, address: 'ff3e::3', source: u1, receivers: [t1, w1]}}
  - {{name: steered, address: 239.0.0.4, source: w1, receivers: [x1, u1], paths: [[t, u, x]]}}
"
    )
}

const FRER: &str = "  - {name: twin, address: 239.0.0.5, source: t1, receivers: [t2, v1, v2], protection: 1+1, frer: true}
streams:
  - {name: tagged, talker: t1, listeners: [v1, v2], period: 1ms, size: {min: 84B, max: 1500B}, shaper: priority,
     redundancy: 2, frer: true, mac: '03:00:00:00:00:01'}
  - {name: matched, talker: t1, listeners: [v1], period: 1ms, size: {min: 84B, max: 1500B}, shaper: priority,
     redundancy: 2, frer: true, match: {ether_type: 0x8892}}
";

fn is_hello(frame: &[u8]) -> bool {
    frame[12..14] == [0x88, 0xb6] && frame[14] >> 6 == 3
}

fn any_frame(lab: &Lab, rng: &mut ChaCha8Rng, kinds: i32) -> (LinkId, Vec<u8>) {
    let host = |name: &str| lab.config.network().host(lab.config.host(name).unwrap());
    let payload: Vec<u8> = (0..rng.random_range(46..1400)).map(|_| rng.random()).collect();
    let peer = host(["t2", "u1", "v1", "w1", "x1"].choose(rng).unwrap());
    let (sender, frame) = match rng.random_range(0..kinds) {
        0 => ("t1", ethernet(host("t1"), peer.mac, 0x88b5, &payload)),
        1 => ("u1", ethernet(host("u1"), peer.mac, 0x88b5, &payload)),
        2 => ("t1", by_gateway(host("t1"), peer, &payload)),
        3 => ("t1", datagram(host("t1"), "239.0.0.1", &payload)),
        4 => ("t1", datagram(host("t1"), "239.0.0.2", &payload)),
        5 => ("u1", datagram(host("u1"), "ff3e::3", &payload)),
        6 => ("w1", datagram(host("w1"), "239.0.0.4", &payload)),
        7 => ("t1", datagram(host("t1"), "239.0.0.5", &payload)),
        8 => ("t1", ethernet(host("t1"), host("v1").mac, 0x8892, &payload)),
        _ => return (lab.link("t1", "t"), scheduled(host("t1"), "03:00:00:00:00:01", &payload)),
    };
    (lab.config.link_from(sender).unwrap(), perhaps_tagged(frame, rng))
}

/// Returns how many copies have had a bypass header.
fn same_bytes_on_every_link(lab: &Lab, failed: &[LinkId], kinds: i32, frames: usize) -> usize {
    let plan = Plan::new(&lab.config);
    let compiler = failed.iter().copied().fold(Compiler::new(&lab.config, &plan), Compiler::with_failed);
    let mut fabric = Fabric::new(lab.config.network(), |switch| compiler.tables(switch));
    let traffic =
        || std::iter::from_fn(|| lab.next(Duration::from_secs(5))).filter(|(_, _, frame)| !is_hello(frame));
    let (mut rng, mut bypassed) = (ChaCha8Rng::seed_from_u64(1), 0);
    for _ in 0..frames {
        let (link, frame) = any_frame(lab, &mut rng, kinds);
        let copies = fabric.trace(link, &frame, Nanos::ZERO);
        bypassed += copies.iter().filter(|copy| copy.frame[12..14] == [0x88, 0xb6]).count();
        lab.send(link, &frame);
        let mut wanted = Vec::from_iter(copies.iter().map(|copy| (copy.link, hex::encode(&copy.frame))));
        let mut seen =
            Vec::from_iter(traffic().take(wanted.len()).map(|(link, _, frame)| (link, hex::encode(frame))));
        wanted.sort();
        seen.sort();
        assert_eq!(seen, wanted, "after {}", hex::encode(frame));
    }
    assert!(std::iter::from_fn(|| lab.next(QUIET)).all(|(_, _, frame)| is_hello(&frame)));
    bypassed
}

fn counters(lab: &Lab, switch: &str) -> Value {
    lab.folder.run(&format!("counters net.yaml --switch {switch} --json")).expect(0).json()["switches"][0]
        .take()
}

#[test]
fn bmv2_and_the_built_in_switch_put_the_same_bytes_on_every_link() {
    for kind in [Kind::Bmv2, Kind::BuiltIn] {
        let Some(lab) = Lab::start(kind, &(ring("t") + FRER)) else { return };
        let again = lab.folder.run("apply net.yaml --failed t u --json").expect(0).json();
        let written =
            again["switches"].as_array().unwrap().iter().map(|one| one["updates"].as_array().unwrap().len());
        assert_eq!(Vec::from_iter(written), [1, 1, 0, 0, 0], "entries read back as they were written");
        assert!(same_bytes_on_every_link(&lab, &[lab.link("t", "u")], 10, 150) > 100);

        assert!(counters(&lab, "t")["ports"][0]["repaired"].as_u64() > Some(50));
        let recoveries = counters(&lab, "v")["recoveries"].take();
        let names = recoveries.as_array().unwrap().iter().map(|one| &one["name"]);
        assert_eq!(Vec::from_iter(names), ["matched", "tagged", "tagged", "twin", "twin"]);
        for one in recoveries.as_array().unwrap() {
            assert!(one["passed"].as_u64() > Some(5) && one["passed"] == one["discarded"], "{one}");
        }
    }
}

/// Lets a generator of the chip `t` make a hello for its port to `peer`. Returns whether that says that it hears the link.
fn greet(lab: &Lab, generation: usize, application: u8, peer: &str) -> bool {
    let link = lab.link("t", peer);
    let device_port = tna::device_port(lab.config.network().link(link).port.0);
    let [pipe, lane] = [device_port / 128, device_port % 128].map(|number| number as u8);
    let head = [pipe << (2 + generation) | application, 0, 0, lane, 0, 0];
    lab.generate(&[&head[..], &hex::decode(HELLO).unwrap(), &[0; 45]].concat());
    let mut seen = std::iter::from_fn(|| lab.next(Duration::from_secs(5)));
    seen.find(|(on, _, frame)| *on == link && is_hello(frame)).unwrap().2[18] == 1
}

#[test]
fn a_chip_finds_a_failure_by_its_timer_or_its_carrier_and_goes_round_it() {
    const TIMER: u8 = 1;
    const PORT_DOWN: u8 = 2;
    if !tools::have_bmv2() || !tna::have_tools() {
        return;
    }
    for generation in [1, 2] {
        let chip = format!("{{name: t, {}}}", tna::keys(generation, ", server: sde-p4runtime"));
        let Some(lab) = Lab::with_chips(Kind::Bmv2, &ring(&chip), &["t"]) else { return };
        let settle = || while lab.next(QUIET).is_some() {};
        let hear_from = |peer| {
            lab.send(
                lab.link(peer, "t"),
                &hex::decode(format!("{HELLO}00000001{:08x}{:074}", 121_000_000, 0)).unwrap(),
            );
            settle();
        };
        for peer in ["u", "w"] {
            hear_from(peer);
            assert!(greet(&lab, generation, TIMER, peer));
        }
        settle();
        assert_eq!(same_bytes_on_every_link(&lab, &[], 7, 15), 0);

        if generation == 1 {
            assert!(!greet(&lab, generation, PORT_DOWN, "u"));
        } else {
            let hellos = (0..100).take_while(|_| greet(&lab, generation, TIMER, "u")).count();
            assert!((30..100).contains(&hellos), "{hellos}");
        }
        settle();
        assert!(same_bytes_on_every_link(&lab, &[lab.link("t", "u")], 7, 60) > 50);
        assert!(counters(&lab, "t")["ports"][0]["repaired"].as_u64() > Some(25));

        // The link is held down for three intervals after it works again.
        let unicast = ethernet(
            lab.config.network().host(lab.config.host("t1").unwrap()),
            "08:00:00:00:00:03".parse().unwrap(),
            0x88b5,
            &[0; 50],
        );
        hear_from("u");
        let first_hops = [(); 3].map(|()| {
            assert!(greet(&lab, generation, TIMER, "u"));
            settle();
            lab.send(lab.link("t1", "t"), &unicast);
            let mut seen = std::iter::from_fn(|| lab.next(Duration::from_secs(5)));
            seen.find(|(link, _, frame)| *link != lab.link("t1", "t") && !is_hello(frame)).unwrap().0
        });
        assert_eq!(first_hops, ["w", "w", "u"].map(|peer| lab.link("t", peer)));
    }
}
