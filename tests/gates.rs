//! Gates on running switches. With `--nocapture`, the tests print how precisely they open.
#![cfg(target_os = "linux")]

use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;
use treegate::network::Nanos;

use crate::common::daemon::Daemon;
use crate::common::frames::{ethernet, scheduled};
use crate::common::lab::{Kind, Lab, now};

const SCALE: i64 = 6000;
const CYCLE: Nanos = Nanos(100_000 * SCALE);
const MAX_LATENCY: Nanos = Nanos(45_000 * SCALE);
/// How far off a measured clock may be. Windows are 80 ms long.
const CLOCK_ERROR: Nanos = Nanos(1_000 * SCALE);
const CYCLES: i64 = 10;
const OTHERS_PER_CYCLE: i64 = 30;

fn gates_hold_frames_until_their_window(kind: Kind) {
    let config = format!(
        "topology:
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [[a, s1], [b, s1], [s1, s2], [s2, c]]
tas: {{time_scale: {SCALE}}}
streams:
  - {{name: f, talker: a, listeners: [c], period: 100us, size: 1542B, max_latency: 45us, mac: '03:00:00:00:00:01'}}"
    );
    let Some(lab) = Lab::start(kind, &config) else { return };
    assert!(
        lab.folder.run("apply net.yaml").expect(0).stdout.lines().all(|line| line.contains("up to date"))
    );
    let plan = &lab.folder.run("plan net.yaml --json").expect(0).json()["tas"];
    let offset = Nanos(plan["streams"][0]["offsets_ns"][0].as_i64().unwrap() * SCALE);
    let host = |name| lab.config.network().host(lab.config.network().node(name).unwrap());

    let start = CYCLE * (now().0 / CYCLE.0 + 1);
    let mut sends: Vec<_> = (0..CYCLES).map(|lap| (start + CYCLE * lap + offset, true)).collect();
    sends.extend(
        (0..CYCLES * OTHERS_PER_CYCLE).map(|i| (start + Nanos(CYCLE.0 / OTHERS_PER_CYCLE) * i, false)),
    );
    sends.sort();
    for (time, is_stream) in sends {
        std::thread::sleep((time - now()).into());
        match is_stream {
            true => lab.send(lab.link("a", "s1"), &scheduled(host("a"), "03:00:00:00:00:01", &[0; 1500])),
            false => lab.send(lab.link("b", "s1"), &ethernet(host("b"), host("c").mac, 0x88b5, &[0; 100])),
        }
    }
    let seen: Vec<_> = std::iter::from_fn(|| lab.next(Duration::from(CYCLE))).collect();

    let mut lateness = Vec::new();
    let mut came = offset;
    for (node, peer) in [("s1", "s2"), ("s2", "c")] {
        let gcl = &plan["ports"].as_array().unwrap().iter().find(|port| port["node"] == node).unwrap()["gcl"];
        assert_eq!(gcl[1]["gates"], 128, "{gcl}");
        let [open, length] = [0, 1].map(|i| Nanos(gcl[i]["duration_ns"].as_i64().unwrap() * SCALE));
        assert!(open - came > CLOCK_ERROR * 10, "the frame must be early at {node}, or it is not held");
        came = open;

        let on_link = seen.iter().filter(|(link, ..)| *link == lab.link(node, peer));
        let (stream, other): (Vec<_>, Vec<_>) = on_link.partition(|(_, _, frame)| frame[0] == 3);
        assert_eq!(
            (stream.len() as i64, other.len() as i64),
            (CYCLES, CYCLES * OTHERS_PER_CYCLE),
            "at {node}"
        );
        for (lap, &(_, time, _)) in (0..).zip(stream) {
            let phase = time - start - CYCLE * lap;
            assert!(
                (open - CLOCK_ERROR..open + length).contains(&phase),
                "{node} sent the stream at {phase}"
            );
            assert!(phase - offset <= MAX_LATENCY);
            lateness.push(phase - open);
        }
        for phase in other.iter().map(|(_, time, _)| Nanos(time.0 % CYCLE.0)) {
            assert!(
                !(open..open + length - CLOCK_ERROR).contains(&phase),
                "{node} sent other traffic at {phase}"
            );
        }
    }
    lateness.sort();
    let [least, median, most] = [0, lateness.len() / 2, lateness.len() - 1].map(|i| lateness[i]);
    println!("frames left {least} to {most} after their gate's time, median {median}");
}

/// The controller is stopped once it has named the time, so the switches change over by themselves.
fn a_new_list_takes_over_at_its_boundary(kind: Kind) {
    let config = format!(
        "topology: {{switches: [s1], hosts: [a, b, c], links: [[a, s1], [b, s1], [c, s1]]}}
tas: {{time_scale: {SCALE}}}"
    );
    let Some(lab) = Lab::start(kind, &config) else { return };
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    let host = |name| lab.config.network().host(lab.config.network().node(name).unwrap());
    let start = CYCLE * (now().0 / CYCLE.0 + 1);
    std::thread::sleep((start - now()).into());
    let stream = json!({"name": "f", "talker": "a", "listeners": ["c"], "period": "100us", "size": 1542, "release": "50us"});
    assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
    let gcl = daemon.get("/v1/plan")["tas"]["ports"][0]["gcl"].clone();
    let [open, length] = [0, 1].map(|i| Nanos(gcl[i]["duration_ns"].as_i64().unwrap() * SCALE));
    let armed = format!("from_ns={}", (start + CYCLE).0);
    daemon.until(|| daemon.text("/v1/switches/s1/tables").contains(&armed));
    std::thread::sleep((start + open - CLOCK_ERROR * 10 - now()).into());
    daemon.signal(Signal::SIGSTOP);

    for (cycle, is_held) in [(start, false), (start + CYCLE, true)] {
        std::thread::sleep((cycle + open - now()).into());
        let frame = ethernet(host("b"), host("c").mac, 0x88b5, &[0; 100]);
        lab.send(lab.link("b", "s1"), &frame);
        let mut seen = std::iter::from_fn(|| lab.next(Duration::from(CYCLE)));
        let (_, time, _) =
            seen.find(|(link, _, seen)| *link == lab.link("s1", "c") && *seen == frame).unwrap();
        assert_eq!(time >= cycle + open + length - CLOCK_ERROR, is_held, "it left at {}", time - cycle);
    }
    daemon.signal(Signal::SIGCONT);
    assert!(!daemon.settled().text("/v1/switches/s1/tables").contains("next_"));
}

#[test]
fn takeover_on_bmv2() {
    a_new_list_takes_over_at_its_boundary(Kind::Bmv2);
}

#[test]
fn takeover_on_the_built_in_switch() {
    a_new_list_takes_over_at_its_boundary(Kind::BuiltIn);
}

#[test]
fn on_bmv2() {
    gates_hold_frames_until_their_window(Kind::Bmv2);
}

#[test]
fn on_the_built_in_switch() {
    gates_hold_frames_until_their_window(Kind::BuiltIn);
}
