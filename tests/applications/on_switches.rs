//! Matches, token buckets and holds on running switches. Times are so long that no test depends on how busy the machine is.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::json;
use treegate::dataplane::Fabric;
use treegate::network::Nanos;
use treegate::{Compiler, Plan};

use super::{host, udp};
use crate::common::frames::{double_tagged, ethernet, tagged};
use crate::common::lab::{Kind, Lab, now};

const NETWORK: &str = "topology:
  switches: [s1, s2]
  hosts: [a, b, c, {name: d, ip: 10.9.0.4/24}]
  links: [[a, s1], [b, s1], [s1, s2], [s2, c], [s2, d]]
";

/// The frames that have reached hosts, until none has for `patience`.
fn arrivals(lab: &Lab, patience: Duration) -> Vec<(String, Nanos, Vec<u8>)> {
    let network = lab.config.network();
    let seen = std::iter::from_fn(|| lab.next(patience))
        .map(|(link, time, frame)| (network.link(link).to, time, frame));
    seen.filter(|(node, ..)| !network.is_switch(*node))
        .map(|(node, time, frame)| (network.name(node).to_owned(), time, frame))
        .collect()
}

/// Each stream leads to `b` too, so that a copy there shows a match.
fn matches_take_what_they_take_in_the_software_data_plane(kind: Kind) {
    let matches = [
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, protocol: udp, destination_port: 5005}",
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, source_port: 40000, destination_port: 5006, dscp: 46}",
        "talker: a, listeners: [b, c], match: {destination: 10.0.0.3, protocol: icmp, priority: 3}",
        "talker: a, listeners: [b, c], match: {destination: 'ff15::1', destination_port: 5005, dscp: 46}",
        "talker: a, listeners: [b, c], match: {ether_type: 0x8892}, mac: '08:00:00:00:00:03', vlan: 7",
        "talker: d, listeners: [a], match: {protocol: udp}",
    ];
    let streams = matches.iter().zip(1..).map(|(keys, number)| {
        format!("  - {{name: f{number}, {keys}, rate: 10Mbps, burst: 500kB, max_latency: 10s}}\n")
    });
    let Some(lab) = Lab::start(kind, &format!("{NETWORK}streams:\n{}", String::from_iter(streams))) else {
        return;
    };
    let (config, plan) = (&lab.config, Plan::new(&lab.config));
    let compiler = Compiler::new(config, &plan);
    let mut fabric = Fabric::new(config.network(), |switch| compiler.tables(switch));

    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let (mut expected, mut seen) = (Vec::new(), Vec::new());
    for number in 0..400 {
        let port = rng.random_range(5005..=5006);
        let (mut sender, mut frame) = ("a", udp(config, ["a", "c"], port, 70));
        match rng.random_range(0..12) {
            0 => frame[15] = 46 << 2,
            1 => frame[20] = 0x20,
            2 => frame[14] = 0x46,
            3 => frame[23] = [1, 6, 132][number % 3],
            4 => frame.truncate(rng.random_range(34..40)),
            5 | 6 => {
                frame = treegate::testbed::frames::udp(
                    host(config, "a"),
                    "ff15::1".parse().unwrap(),
                    8,
                    port,
                    &[0; 20],
                );
                frame[14..16].copy_from_slice(&[[0x6b, 0x80], [0x60, 0]][number % 2]);
            }
            7 => frame = ethernet(host(config, "a"), host(config, "c").mac, 0x8892, &[0; 50]),
            8 => sender = "b",
            9 => {
                (sender, frame) =
                    ("d", [&[8, 0, 0, 0, 1, 0], &udp(config, ["d", "a"], port, 70)[6..]].concat())
            }
            _ => {}
        }
        frame = match rng.random_range(0..5) {
            0 => tagged(&frame, 7),
            1 => tagged(&frame, 3 << 13 | 8),
            2 => double_tagged(&frame),
            _ => frame,
        };
        let copies = fabric.send(config.host(sender).unwrap(), &frame, Nanos::seconds(number as i64));
        expected.extend(
            copies.into_iter().map(|(host, copy)| (config.network().name(host).to_owned(), copy.frame)),
        );
        lab.send(config.link_from(sender).unwrap(), &frame);
        if number % 20 == 19 {
            seen.extend(arrivals(&lab, Duration::from_millis(30)));
        }
    }
    seen.extend(arrivals(&lab, Duration::from_millis(700)));
    let mut seen = Vec::from_iter(seen.into_iter().map(|(host, _, frame)| (host, frame)));
    seen.sort();
    expected.sort();
    assert!(
        seen == expected,
        "{:x?}",
        BTreeSet::from_iter(&seen).symmetric_difference(&BTreeSet::from_iter(&expected))
    );

    let counters = lab.folder.run("counters net.yaml --json").expect(0).json();
    let streams = counters["switches"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|switch| switch["streams"].as_array().unwrap());
    assert_eq!(
        streams.filter(|stream| stream["frames"]["conforming"] != 0).count(),
        matches.len(),
        "{counters}"
    );
    assert!(
        lab.folder
            .run("apply net.yaml --dry-run")
            .expect(0)
            .stdout
            .lines()
            .all(|line| !line.contains("matches"))
    );
}

#[test]
fn matches_on_bmv2() {
    matches_take_what_they_take_in_the_software_data_plane(Kind::Bmv2);
}

#[test]
fn matches_on_the_built_in_switch() {
    matches_take_what_they_take_in_the_software_data_plane(Kind::BuiltIn);
}

/// Five frames come at once. The bucket holds two, and so do the windows that are near enough.
fn a_burst_is_cut_to_the_bucket_or_held_for_its_windows(kind: Kind) {
    let keys = "talker: a, listeners: [c], period: 1s, size: 124B";
    let config = format!(
        "{NETWORK}tas: {{clock_error: 40ms}}
streams:
  - {{name: held, match: {{destination_port: 1}}, {keys}, jitter: 0, max_latency: 2s}}
  - {{name: metered, match: {{destination_port: 2}}, {keys}, jitter: 1s, max_latency: 5s, shaper: cbs}}"
    );
    let Some(lab) = Lab::start(kind, &config) else { return };
    let plan = Plan::new(&lab.config);
    let windows = &plan.tas.streams.values().next().unwrap()[0].offsets;
    let second = Nanos::seconds(1);
    let next_period = second * (now().0 / second.0 + 2);
    std::thread::sleep((next_period + windows[0] - Nanos::millis(400) - now()).into());
    for port in [[1; 5], [2; 5]].concat() {
        lab.send(lab.link("a", "s1"), &udp(&lab.config, ["a", "c"], port, 100));
    }

    let held = arrivals(&lab, Duration::from_millis(1200)).into_iter().filter(|(.., frame)| frame[37] == 1);
    let delays = Vec::from_iter(held.zip(windows).map(|((_, time, _), &window)| time - next_period - window));
    assert!(
        delays.len() == 2 && delays.iter().all(|delay| (-40..200).contains(&(delay.0 / 1_000_000))),
        "{delays:?}"
    );
    let streams = &lab.folder.run("counters net.yaml --json").expect(0).json()["switches"][0]["streams"];
    for stream in [&streams[0], &streams[1]] {
        assert_eq!(
            stream["frames"],
            json!({"conforming": 2, "wrong_size": 0, "outside_window": 0, "excess": 3}),
            "{stream}"
        );
    }
}

#[test]
fn a_burst_on_bmv2() {
    a_burst_is_cut_to_the_bucket_or_held_for_its_windows(Kind::Bmv2);
}

#[test]
fn a_burst_on_the_built_in_switch() {
    a_burst_is_cut_to_the_bucket_or_held_for_its_windows(Kind::BuiltIn);
}
