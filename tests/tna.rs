//! The TNA program, run on BMv2 behind the Tofino compiler's P4Info, does what the v1model program does.
#![cfg(target_os = "linux")]

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use treegate::dataplane::Fabric;
use treegate::network::{LinkId, Nanos};
use treegate::{Compiler, Plan};

use crate::common::frames::{
    UNROUTED_KINDS, datagram, double_tagged, ethernet, perhaps_tagged, scheduled, tagged, unrouted, with_seet,
};
use crate::common::lab::{Kind, Lab};
use crate::common::{tna, tools};

const QUIET: Duration = Duration::from_millis(300);

fn start(chips: &[&str], config: impl FnOnce() -> String) -> Option<Lab> {
    (tools::have_bmv2() && tna::have_tools()).then(|| Lab::with_chips(Kind::Bmv2, &config(), chips))?
}

/// A ring of a Tofino 1, two Tofino 2s and a BMv2. Switch `c` has hosts for five-byte bitstrings.
fn mixed_ring(max_header: usize) -> String {
    let many: Vec<_> = (1..=40).map(|i| format!("c{i}")).collect();
    let [first, second] = [1, 2].map(|generation| tna::keys(generation, ", synchronized: true"));
    format!(
        "topology:
  switches: [{{name: a, {first}}}, {{name: b, {second}}}, {{name: c, {second}}}, v]
  hosts: [{{name: a1, ip: 10.1.0.1/24}}, a2, b1, b2, v1, {}]
  links: [[a, b], [b, c], [c, v], [v, a], [a1, a], [a2, a], [b1, b], [b2, 'b:64'], [v1, v], {}]
bier: {{subdomain_size: 2}}
seet: {{max_header: {max_header}B}}
groups:
  - {{name: bier4, address: 239.0.0.1, source: a1, receivers: [a2, b2, c1, c40, v1]}}
  - {{name: bier6, address: 'ff3e::1', source: v1, receivers: [a1, b1, b2, c4]}}
  - {{name: seet4, address: 239.0.0.2, source: a1, receivers: [a2, b1, b2, v1, c1, c2, c12, c39], transport: seet}}
  - {{name: seet6, address: 'ff3e::2', source: b1, receivers: [a1, v1, c17], transport: seet}}
  - {{name: shared1, address: 239.0.0.3, source: a1, receivers: [c1, c2]}}
  - {{name: shared2, address: 239.0.0.3, source: a2, receivers: [c2, c3]}}
  - {{name: doubled, address: 239.0.0.4, source: b1, receivers: [a2, c2], protection: 1+1}}
streams:
  - {{name: one, talker: b1, listeners: [c1], period: 1ms, size: 200B, mac: '03:00:00:00:00:01'}}
  - {{name: two, talker: b1, listeners: [b2, c2, c3], period: 1ms, size: 200B, mac: '03:00:00:00:00:02'}}
",
        many.join(", "),
        many.iter().map(|host| format!("[{host}, c]")).collect::<Vec<_>>().join(", ")
    )
}

/// Returns the frame's copies, once the lab has put the same on the same links.
fn compare(lab: &Lab, fabric: &mut Fabric, link: LinkId, frame: &[u8]) -> Vec<(LinkId, Vec<u8>)> {
    let copies: Vec<_> =
        fabric.trace(link, frame, Nanos::ZERO).into_iter().map(|copy| (copy.link, copy.frame)).collect();
    lab.send(link, frame);
    let seen = std::iter::from_fn(|| lab.next(Duration::from_secs(5))).take(copies.len());
    let mut seen: Vec<_> = seen.map(|(link, _, frame)| (link, hex::encode(frame))).collect();
    let mut wanted: Vec<_> = copies.iter().map(|(link, frame)| (*link, hex::encode(frame))).collect();
    seen.sort();
    wanted.sort();
    assert_eq!(seen, wanted, "after {}", hex::encode(frame));
    copies
}

/// A segment for `id` with random others nested in it, of up to `room` bytes.
fn random_segment(rng: &mut ChaCha8Rng, id: u16, room: usize) -> Vec<u8> {
    let mut body = Vec::new();
    let (flags, length) = if room < 12 || rng.random_bool(0.3) {
        body.extend(
            (0..rng.random_range(0..=(room - 3).min(8))).map(|_| rng.random::<u8>() & rng.random::<u8>()),
        );
        (1, (body.len() as u8) << 4 | rng.random_range(0..3))
    } else {
        while room - 3 - body.len() >= 3 && rng.random_bool(0.85) {
            let (id, room) = (rng.random_range(1..=4), rng.random_range(3..=room - 3 - body.len()));
            body.extend(random_segment(rng, id, room));
        }
        (0, body.len() as u8)
    };
    let deliver = if rng.random_bool(0.05) { 2 } else { 0 };
    [&(id << 2 | deliver | flags).to_be_bytes()[..], &[length], &body].concat()
}

fn counters(lab: &Lab) -> Vec<Value> {
    lab.folder.run("counters net.yaml --json").expect(0).json()["switches"].as_array().unwrap().clone()
}

fn same_bytes_on_every_link(max_header: usize) {
    let Some(lab) = start(&["a", "b", "c"], || mixed_ring(max_header)) else { return };
    let again = lab.folder.run("apply net.yaml --failed v a --json").expect(0).json();
    let written = again["switches"]
        .as_array()
        .unwrap()
        .iter()
        .map(|switch| switch["updates"].as_array().unwrap().len());
    assert_eq!(Vec::from_iter(written), [0, 0, 0, 1], "entries read back as they were written");
    let (network, plan) = (lab.config.network(), Plan::new(&lab.config));
    let (node, compiler) = (|name: &str| network.node(name).unwrap(), Compiler::new(&lab.config, &plan));
    let rerouting = Compiler::new(&lab.config, &plan).with_failed(lab.link("v", "a"));
    let mut fabric = Fabric::new(network, |switch| {
        if switch == node("v") { &rerouting } else { &compiler }.tables(switch)
    });

    // The plan's count of recirculations is the chips'.
    let senders = ["a1", "v1", "a1", "b1", "a1", "a2", "b1"];
    let groups = ["239.0.0.1", "ff3e::1", "239.0.0.2", "ff3e::2", "239.0.0.3", "239.0.0.3", "239.0.0.4"];
    for (sender, group) in senders.map(node).into_iter().zip(groups) {
        compare(
            &lab,
            &mut fabric,
            network.uplink(sender).unwrap(),
            &datagram(network.host(sender), group, &[7; 50]),
        );
    }
    assert_eq!(lab.next(QUIET), None);
    let summary = lab.folder.run("plan net.yaml").expect(0).stdout;
    for switch in &counters(&lab)[..3] {
        let rows = summary.lines().map(|line| Vec::from_iter(line.split_whitespace()));
        let row = rows.into_iter().find(|row| row.len() == 4 && switch["name"] == row[0]).unwrap();
        assert_eq!(row[2], switch["recirculated"]["packets"].to_string(), "{summary}");
    }

    let (mut rng, mut ether_types) = (ChaCha8Rng::seed_from_u64(max_header as u64), BTreeMap::new());
    for _ in 0..200 {
        let payload: Vec<u8> = (0..rng.random_range(46..1400)).map(|_| rng.random()).collect();
        let [sender, peer] = [(); 2].map(|()| node(["a1", "a1", "a2", "b1", "v1"].choose(&mut rng).unwrap()));
        let host = network.host(sender);
        let frame = match rng.random_range(0..17) {
            kind @ 0..UNROUTED_KINDS => unrouted(kind, host, network.host(peer), &payload, &mut rng),
            7 => datagram(host, ["239.9.9.9", "224.0.0.251", "ff02::fb"].choose(&mut rng).unwrap(), &payload),
            8 => scheduled(
                host,
                ["03:00:00:00:00:01", "03:00:00:00:00:02"].choose(&mut rng).unwrap(),
                &payload,
            ),
            _ => datagram(host, groups.choose(&mut rng).unwrap(), &payload),
        };
        let frame = perhaps_tagged(frame, &mut rng);
        for (link, mut copy) in compare(&lab, &mut fabric, network.uplink(sender).unwrap(), &frame) {
            *ether_types.entry([copy[12], copy[13]]).or_insert(0) += 1;
            if copy[12..14] == [0xab, 0x37] && rng.random_bool(0.3) {
                compare(&lab, &mut fabric, lab.link("a1", "a"), &copy); // forged
                copy[17] = rng.random_range(0..3); // the TTL
                compare(&lab, &mut fabric, link, &copy);
            }
        }
    }
    for ether_type in [b"\xab\x37", b"\x09\x00", b"\x88\xb6", b"\x81\x00", b"\x88\xa8"] {
        assert!(ether_types.contains_key(ether_type), "{ether_types:?}");
    }

    let (plain, mut lengths) = (datagram(network.host(node("a1")), "239.0.0.2", &[1; 50]), BTreeSet::new());
    for _ in 0..120 {
        let id = rng.random_range(1..=3);
        let stack = random_segment(&mut rng, id, 96);
        lengths.insert(stack.len());
        compare(&lab, &mut fabric, lab.link("a", "b"), &with_seet(&plain, &hex::encode(stack)));
    }
    assert!(lengths.last() == Some(&96) && lengths.len() > 20, "{lengths:?}");
    assert_eq!(lab.next(QUIET), None);
}

#[test]
fn a_mixed_network_puts_the_same_bytes_on_every_link() {
    same_bytes_on_every_link(98);
}

#[test]
fn so_it_does_with_fragments() {
    same_bytes_on_every_link(13);
}

/// Each stream leads to `b` too, so that a copy there shows a match.
#[test]
fn both_chips_match_what_the_software_data_plane_does() {
    let matches = [
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, protocol: udp, destination_port: 5005}",
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, source_port: 8, destination_port: 5006, dscp: 46}",
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, protocol: icmp, priority: 3}",
        "talker: a, listeners: [b, c], match: {destination: 'ff15::1', destination_port: 5005, dscp: 46}",
        "talker: a, listeners: [b, c], match: {ether_type: 0x8892}, mac: '08:00:00:00:00:03', vlan: 7",
        "talker: d, listeners: [a], match: {protocol: udp}",
    ];
    let streams = matches.iter().zip(1..).map(|(keys, number)| {
        format!("  - {{name: f{number}, {keys}, period: 1ms, size: 200B, shaper: priority}}\n")
    });
    let config = || {
        let [first, second] = [1, 2].map(|generation| tna::keys(generation, ", synchronized: true"));
        format!(
            "topology:
  switches: [{{name: t, {first}}}, {{name: u, {second}}}]
  hosts: [a, b, c, {{name: d, ip: 10.9.0.4/24}}]
  links: [[a, t], [b, t], [t, u], [u, c], [u, d]]
streams:\n{}",
            String::from_iter(streams)
        )
    };
    let Some(lab) = start(&["t", "u"], config) else { return };
    let (network, plan) = (lab.config.network(), Plan::new(&lab.config));
    let compiler = Compiler::new(&lab.config, &plan);
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    let host = |name: &str| network.host(network.node(name).unwrap());
    let udp = |from: &str, to: &str, port: u16| {
        let mut frame = treegate::testbed::frames::udp(host(from), to.parse().unwrap(), 8, port, &[0; 30]);
        if to == "10.0.0.3" {
            frame[..6].copy_from_slice(&host("c").mac.0);
        }
        frame
    };

    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut matched = 0;
    for number in 0..200 {
        let port = rng.random_range(5005..=5006);
        let (mut sender, mut frame) = ("a", udp("a", "10.0.0.3", port));
        match rng.random_range(0..11) {
            0 => frame[15] = 46 << 2,
            1 => frame[20] = 0x20,
            2 => frame[14] = 0x46,
            3 => frame[23] = [1, 6, 132][number % 3],
            4 | 5 => {
                frame = udp("a", "ff15::1", port);
                frame[14..16].copy_from_slice(&[[0x6b, 0x80], [0x60, 0]][number % 2]);
            }
            6 => frame = ethernet(host("a"), host("c").mac, 0x8892, &[0; 50]),
            7 => sender = "b",
            8 => (sender, frame) = ("d", [&[8, 0, 0, 0, 1, 0], &udp("d", "10.0.0.1", port)[6..]].concat()),
            _ => {}
        }
        frame = match rng.random_range(0..5) {
            0 => tagged(&frame, 7),
            1 => tagged(&frame, 3 << 13 | 8),
            2 => double_tagged(&frame),
            _ => frame,
        };
        let copies = compare(&lab, &mut fabric, lab.config.link_from(sender).unwrap(), &frame);
        matched += usize::from(copies.iter().any(|&(link, _)| link == lab.link("t", "b")));
    }
    assert!((40..160).contains(&matched), "{matched}");
    assert_eq!(lab.next(QUIET), None);
    assert!(counters(&lab)[0]["drops"]["unknown_group"].as_u64() > Some(0));
}

/// A talker and a listener at one chip, and a stream that is due 300 µs into each 700.
fn one_chip(generation: usize, more: &str) -> String {
    format!(
        "topology: {{switches: [{{name: t, {}}}], hosts: [a, b], links: [[a, t], [b, 't:5']]}}
streams: [{{name: s, talker: a, listeners: [b], period: 700us, size: 1000B, release: {{earliest: 300us, latest: 300us}},
            mac: '03:00:00:00:00:01'}}]",
        tna::keys(generation, more)
    )
}

/// `chip.p4` takes the time from these bytes.
fn at(time: u64, mut frame: Vec<u8>) -> Vec<u8> {
    frame[6..12].copy_from_slice(&time.to_be_bytes()[2..]);
    frame
}

#[test]
fn tofino_1_drops_a_frame_that_is_not_due() {
    let Some(lab) = start(&["t"], || one_chip(1, ", synchronized: true")) else { return };
    let network = lab.config.network();
    let frame = scheduled(network.host(network.node("a").unwrap()), "03:00:00:00:00:01", &[0; 900]);
    for cycles in [0, 1, 399_999_999] {
        for (phase, is_due) in
            [(0, false), (298_900, false), (299_200, true), (308_000, true), (309_300, false)]
        {
            lab.send(lab.link("a", "t"), &at(cycles * 700_000 + phase, frame.clone()));
            let links: Vec<_> = std::iter::from_fn(|| lab.next(QUIET)).map(|(link, ..)| link).collect();
            assert_eq!(links.contains(&lab.link("t", "b")), is_due, "{phase} ns into cycle {cycles}");
        }
    }
    assert_eq!(counters(&lab)[0]["drops"]["gate_closed"], 9);
}

#[test]
fn both_chips_police_a_streams_own_windows() {
    // The port is open to both streams from 300 µs on, but `s` is due only then, and `half` at 320 and 670.
    let half =
        ", {name: half, talker: a, listeners: [b], period: 350us, size: 100B, mac: '03:00:00:00:00:02',
                  release: {earliest: 320us, latest: 320us}}]";
    for (generation, policing) in [(1, "drop"), (2, "drop"), (2, "count")] {
        let config = || {
            let one = one_chip(generation, ", synchronized: true");
            format!("{}{half}\ntas: {{policing: {policing}}}", one.strip_suffix(']').unwrap())
        };
        let Some(lab) = start(&["t"], config) else { return };
        let host = lab.config.network().host(lab.config.network().node("a").unwrap());
        for (stream, phase, is_due) in [
            (1, 299_000, true),
            (1, 320_000, false),
            (2, 300_000, false),
            (2, 320_000, true),
            (2, 670_000, true),
        ] {
            let frame = scheduled(host, &format!("03:00:00:00:00:0{stream}"), &[0; 82]);
            lab.send(lab.link("a", "t"), &at(123_456 * 700_000 + phase + 200, frame));
            let links: Vec<_> = std::iter::from_fn(|| lab.next(QUIET)).map(|(link, ..)| link).collect();
            assert_eq!(
                links.contains(&lab.link("t", "b")),
                is_due || policing == "count",
                "{stream} at {phase}"
            );
        }
        let counters = &counters(&lab)[0];
        let counts = |stream: usize| {
            ["conforming", "outside_window"].map(|key| &counters["streams"][stream]["frames"][key])
        };
        assert_eq!([counts(0), counts(1)], [[1, 1], [2, 1]], "{counters}");
        assert_eq!(counters["drops"]["policed"].as_u64(), (policing == "drop").then_some(2));
    }
}

#[test]
fn tofino_2_pauses_each_queue_while_its_gate_is_closed() {
    let Some(lab) = start(&["t"], || one_chip(2, ", synchronized: true")) else { return };
    let plan = lab.folder.run("plan net.yaml --json").expect(0).json();
    let gcl = plan["tas"]["ports"][0]["gcl"].as_array().unwrap();
    let [opens, length] = [0, 1].map(|entry| gcl[entry]["duration_ns"].as_u64().unwrap());
    // Port 5 is device port 318: the second of pipe 2's ports, and lane 6 of its port group 7.
    let is_paused = |queue: u8, phase: u64| {
        let word =
            lab.tick(&at(123_456_789 * 700_000 + phase, [&[0x20, 0, 0, 1, 0, queue][..], &[0; 58]].concat()));
        assert_eq!(word & !1, 1 << 31 | 2 << 29 | 7 << 25 | (6 * 16 + u32::from(queue)) << 15);
        word & 1 == 1
    };
    let guard_band = 12_336;
    for (phase, stream, other) in [
        (opens - guard_band - 5, true, false),
        (opens - guard_band + 5, true, true),
        (opens - 5, true, true),
        (opens + 5, false, true),
        (opens + length - 5, false, true),
        (opens + length + 5, true, false),
    ] {
        assert_eq!([7, 0].map(|queue| is_paused(queue, phase)), [stream, other], "{phase} ns into the cycle");
    }
}

#[test]
fn the_controller_discovers_chips_and_measures_their_clocks() {
    let config = || {
        one_chip(1, "").replace(
            "], hosts: [a, b], links: [",
            &format!(", {{name: u, {}}}], hosts: [a, b], links: [[u, 't:7'], ", tna::keys(2, "")),
        )
    };
    let Some(lab) = start(&["t", "u"], config) else { return };
    assert!(lab.folder.run("apply net.yaml").expect(0).stdout.contains("clock known to"));
    let found = lab.folder.run("discover net.yaml").expect(0).stdout;
    assert!(found.contains(r#"["t:7", "u:1"]"#) && found.contains("target: tofino2"), "{found}");
    lab.folder.write("found.yaml", found);
    assert!(
        lab.folder
            .run("tables found.yaml --switch u")
            .expect(0)
            .stdout
            .contains("device_ports port=1 -> send device_port=191")
    );
}
