//! Real switches and the software data plane put the same bytes on every link, and count the same drops.
#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use treegate::dataplane::Fabric;
use treegate::network::{LinkId, Nanos, Network};
use treegate::testbed::use_as_another_controller;
use treegate::{Compiler, Plan};

use crate::common::frames::{UNROUTED_KINDS, datagram, perhaps_tagged, scheduled, unrouted, with_seet};
use crate::common::lab::{Kind, Lab};

const GROUPS: [&str; 9] = [
    "239.0.0.1",
    "ff3e::1",
    "239.0.0.2",
    "ff3e::2",
    "239.0.0.3",
    "239.0.0.4",
    "239.0.0.5",
    "239.9.9.9",
    "224.0.0.251",
];

/// A ring with a chord, two cables from `t` to `c`, and two subnets. Switch `c` has enough hosts for two-byte bitstrings and three sets, and
/// `max_header` forces fragments, as `subdomain_size` does several subdomains. Switch `e` is behind a bridge.
/// The streams are on an island, `p`, whose single GCL entry keeps
/// their gates open, so that time plays no part.
fn config(bits: usize) -> String {
    let many: Vec<_> = (1..=18).map(|i| format!("c{i}")).collect();
    format!(
        "topology:
  switches: [a, b, {{name: t, bfer: false}}, c, e, {{name: p, gcl_entries: 1}}]
  hosts: [e1, {{name: a1, ip: 10.1.0.1/24}}, a2, b1, b2, t1, p1, p2, p3, {}]
  links: [[a, b], [b, t], [t, c], [c, a], [e, b], [e1, e], {{between: [b, c], cost: 3}}, [t, c],
          [a1, a], [a2, a], [b1, b], [b2, 'b:200'], [t1, t], [p1, p], [p2, p], [p3, p], {}]
bier: {{bitstring_length: {bits}, subdomain_size: 2}}
seet: {{max_header: 16B}}
groups:
  - {{name: bier4, address: 239.0.0.1, source: a1, receivers: [a2, b2, c1, c18, e1]}}
  - {{name: bier6, address: 'ff3e::1', source: t1, receivers: [a1, b1, b2, c4]}}
  - {{name: seet4, address: 239.0.0.2, source: a1, receivers: [a2, b1, b2, t1, c1, c2, c12], transport: seet}}
  - {{name: seet6, address: 'ff3e::2', source: b1, receivers: [a1, t1, c17], transport: seet}}
  - {{name: steered, address: 239.0.0.4, source: a1, receivers: [c1, t1], paths: [[b, c]]}}
  - {{name: doubled, address: 239.0.0.5, source: b1, receivers: [a2, c2], protection: 1+1}}
  - {{name: shared1, address: 239.0.0.3, source: a1, receivers: [c1, c2]}}
  - {{name: shared2, address: 239.0.0.3, source: a2, receivers: [c2, c3]}}
streams:
  - {{name: one, talker: p1, listeners: [p2], period: 1ms, size: 200B, mac: '03:00:00:00:00:01'}}
  - {{name: two, talker: p1, listeners: [p2, p3], period: 1ms, size: 200B, mac: '03:00:00:00:00:02'}}
",
        many.join(", "),
        many.iter().map(|host| format!("[{host}, c]")).collect::<Vec<_>>().join(", ")
    )
}

fn from_a_host(network: &Network, rng: &mut ChaCha8Rng) -> (LinkId, Vec<u8>) {
    let node = |name: &str| network.node(name).unwrap();
    let payload: Vec<u8> = (0..rng.random_range(46..1400)).map(|_| rng.random()).collect();
    if rng.random_bool(0.05) {
        let mac = ["03:00:00:00:00:01", "03:00:00:00:00:02", "03:00:00:00:00:03"].choose(rng).unwrap();
        return (network.uplink(node("p1")).unwrap(), scheduled(network.host(node("p1")), mac, &payload));
    }
    let [sender, peer] = [(); 2].map(|()| node(["a1", "a1", "a2", "b1", "t1"].choose(rng).unwrap()));
    let host = network.host(sender);
    let frame = match rng.random_range(0..18) {
        kind @ 0..UNROUTED_KINDS => unrouted(kind, host, network.host(peer), &payload, rng),
        _ => datagram(host, GROUPS.choose(rng).unwrap(), &payload),
    };
    (network.uplink(sender).unwrap(), perhaps_tagged(frame, rng))
}

/// Damages a frame behind its EtherType and any tag.
fn damaged(frame: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    let start = treegate::wire::ethernet::Frame::parse(frame).unwrap().prefix.len() + 2;
    let mut frame = frame.to_vec();
    match rng.random_range(0..6) {
        0 => frame.truncate(rng.random_range(start + 12..100)), // Linux drops shorter ones once a repair header is off
        1 => frame[start + 3] = rng.random_range(0..3),         // a BIER TTL, or a SEET id and flags
        2 => frame[start + [19, 27, 43].choose(rng).unwrap()] = rng.random(), // the end of a BIER bitstring
        _ => frame[start + rng.random_range(0..16)] ^= 1 << rng.random_range(0..8),
    }
    frame
}

/// The `failed` links still carry frames, but BIER must go round them.
fn same_bytes_on_every_link(kind: Kind, bits: usize, failed: &[[&str; 2]]) {
    let Some(lab) = Lab::start(kind, &config(bits)) else { return };
    let options: String = failed.iter().map(|[a, b]| format!(" --failed {a} {b}")).collect();
    let report = lab.folder.run(&format!("apply net.yaml --json{options}")).expect(0).json();
    let inserted =
        report["switches"].as_array().unwrap().iter().map(|switch| switch["inserted"].as_u64().unwrap());
    assert_eq!(inserted.sum::<u64>(), 2 * failed.len() as u64, "one write for each port");
    let (network, plan) = (lab.config.network(), Plan::new(&lab.config));
    let failed_links = failed.iter().map(|[a, b]| lab.link(a, b));
    let compiler = failed_links.fold(Compiler::new(&lab.config, &plan), Compiler::with_failed);
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    let mut compare = |link: LinkId, frame: &[u8]| {
        let copies = fabric.trace(link, frame, Nanos::ZERO);
        let mut wanted: Vec<_> = copies.iter().map(|copy| (copy.link, hex::encode(&copy.frame))).collect();
        lab.send(link, frame);
        let seen = std::iter::from_fn(|| lab.next(Duration::from_secs(5))).take(wanted.len());
        let mut seen: Vec<_> = seen.map(|(link, _, frame)| (link, hex::encode(frame))).collect();
        seen.sort();
        wanted.sort();
        assert_eq!(seen, wanted, "after {}", hex::encode(frame));
        copies
    };

    let plain = datagram(network.host(network.node("a1").unwrap()), "239.0.0.2", b"by hand");
    for stack in [
        "0008 06 0004 03 0009 00",
        "000a 00",
        "000b 01",
        "000a 03 0011 00",
        "0008 04 0009 00 ff",
        "0011 f0 00000000000000000000000003ffff",
    ] {
        compare(lab.link("a", "b"), &with_seet(&plain, stack));
    }
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut ether_types = BTreeMap::new();
    for _ in 0..700 {
        let (uplink, frame) = from_a_host(network, &mut rng);
        for copy in compare(uplink, &frame) {
            *ether_types.entry([copy.frame[12], copy.frame[13]]).or_insert(0) += 1;
            let link = network.link(copy.link);
            if network.is_switch(link.from) && network.is_switch(link.to) {
                compare(copy.link, &damaged(&copy.frame, &mut rng));
                if rng.random_bool(0.1) {
                    compare(
                        *[lab.link("a1", "a"), lab.link("b", "c")].choose(&mut rng).unwrap(),
                        &copy.frame,
                    );
                }
            }
        }
    }
    assert_eq!(lab.next(Duration::from_millis(300)), None);
    assert!(ether_types[b"\xab\x37"] > 50 && ether_types[b"\x09\x00"] > 50, "{ether_types:?}");

    assert_eq!(
        ether_types.get(b"\x88\xb6").is_some_and(|&count| count > 5),
        !failed.is_empty(),
        "{ether_types:?}"
    );

    let mut counted: BTreeMap<String, u64> = BTreeMap::new();
    for switch in lab.folder.run("counters net.yaml --json").expect(0).json()["switches"].as_array().unwrap()
    {
        for (reason, count) in switch["drops"].as_object().unwrap() {
            *counted.entry(reason.clone()).or_default() += count.as_u64().unwrap();
        }
    }
    assert_eq!(
        counted,
        fabric.drops().iter().map(|(reason, count)| (reason.name().to_owned(), count)).collect()
    );
    assert!(counted.len() >= 8, "too few kinds of drop were tried: {counted:?}");
}

#[test]
fn bmv2_matches_the_software_data_plane() {
    same_bytes_on_every_link(Kind::Bmv2, 256, &[]);
}

#[test]
fn bmv2_matches_it_under_fast_reroute_and_with_short_bitstrings() {
    same_bytes_on_every_link(Kind::Bmv2, 64, &[["a", "b"], ["b", "e"]]);
    same_bytes_on_every_link(Kind::Bmv2, 128, &[["t", "c"], ["c", "a"]]);
}

#[test]
fn the_built_in_switch_on_interfaces_matches_it_too() {
    same_bytes_on_every_link(Kind::BuiltIn, 256, &[["a", "b"]]);
}

#[test]
fn a_bmv2_that_another_controller_has_used_makes_one_copy() {
    let config = "topology: {switches: [s], hosts: [a, b, c], links: [[a, s], [b, s], [c, s]]}
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b]}]";
    let Some(lab) = Lab::start(Kind::Bmv2, config) else { return };
    let network = lab.config.network();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(use_as_another_controller(network.switch(network.node("s").unwrap()))).unwrap();
    lab.folder.run("apply net.yaml").expect(0);
    for (group, receivers) in [("239.0.0.1", vec!["b"]), ("224.0.0.251", vec!["b", "c"])] {
        lab.send(lab.link("a", "s"), &datagram(network.host(network.node("a").unwrap()), group, &[0; 50]));
        let seen = std::iter::from_fn(|| lab.next(Duration::from_secs(1))).skip(1).take(10);
        let mut hosts = Vec::from_iter(seen.map(|(link, ..)| network.name(network.link(link).to)));
        hosts.sort();
        assert_eq!(hosts, receivers);
    }
}
