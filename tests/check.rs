//! `treegate check`, and policing in `replay`. These tests need no outside program.

use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use serde_json::{Value, json};

use crate::common::Folder;

/// `f` is sent 30 µs into each 100, and its frames take 8 µs on a link.
const CONFIG: &str = "
topology:
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [[s1, s2], [a, s1], [b, s1], [c, s2]]
streams:
  - {name: f, talker: a, listeners: [c], period: 100us, size: 1000B, max_latency: 40us, mac: '03:00:00:00:00:01',
     release: {earliest: 30us, latest: 30us}}
  - {name: burst, talker: b, listeners: [c], period: 200us, size: 200B, frames: 3, mac: '03:00:00:00:00:02'}
";
const START: u64 = 1_800_000_000_000_000_000;

/// A frame's time after `START`, its stream's number, and its size on the wire.
type Frame = (u64, u8, usize);

/// Of another talker than `talk`, so they have no stamp. The capture keeps their first 64 bytes.
fn capture(frames: &[Frame]) -> Vec<u8> {
    let header = PcapHeader { ts_resolution: PcapTsResolution::NanoSecond, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    let mut frames = frames.to_vec();
    frames.sort();
    for (time, stream, size) in frames {
        let mut bytes = vec![3, 0, 0, 0, 0, stream, 8, 0, 0, 0, 0, stream, 0x81, 0, 0xe0, 1, 0x88, 0xf7];
        bytes.resize(64, 0);
        let packet = PcapPacket::new(Duration::from_nanos(START + time), size as u32 - 24, &bytes).unwrap();
        writer.write_packet(&packet).unwrap();
    }
    writer.into_inner()
}

/// Ten of the longer periods, by `export send-times`.
fn as_planned(folder: &Folder) -> Vec<Frame> {
    let mut frames = Vec::new();
    for line in folder.run("export send-times net.yaml").expect(0).stdout.lines().skip(1) {
        let cells: Vec<&str> = line.split(',').collect();
        let [offset, period, size] = [3, 4, 5].map(|column| cells[column].parse::<u64>().unwrap());
        let (stream, laps) = if cells[1] == "f" { (1, 20) } else { (2, 10) };
        frames.extend((0..laps).map(|lap| (lap * period + offset, stream, size as usize)));
    }
    frames
}

/// The counts that are not 0, by stream.
fn faults(verdict: &Value) -> Value {
    let streams = verdict["streams"].as_array().unwrap().iter().map(|stream| {
        let keys = ["received", "late", "early", "lost", "doubled", "excess", "wrong_size"].into_iter();
        let counts: Value =
            keys.filter(|&key| stream[key] != 0).map(|key| (key, stream[key].clone())).collect();
        (stream["name"].as_str().unwrap(), counts)
    });
    streams.collect()
}

#[test]
fn frames_at_their_planned_times_conform_everywhere() {
    for tas in ["", "time_scale: 50", "clock_error: 0", "model: nrs", "model: ts"] {
        let folder = Folder::new(&format!("{CONFIG}tas: {{policing: drop, {tas}}}"));
        folder.write("in.pcap", capture(&as_planned(&folder)));
        let replay = folder.run("replay net.yaml in.pcap --output out --links --json").expect(0).json();
        assert_eq!([&replay["received"]["c"], &replay["drops"]], [&json!(50), &json!({})], "{tas}");
        let both = json!({"f": {"received": 20}, "burst": {"received": 30}});
        for (capture, at) in
            [("out/c.pcap", "c"), ("out/links/s1/s2.pcap", "s1:1"), ("out/links/s1/s2.pcap", "s2:1")]
        {
            let verdict = folder.run(&format!("check net.yaml {capture} --at {at} --json")).expect(0).json();
            assert_eq!(faults(&verdict), both, "{tas} at {at}");
        }
        assert_eq!(
            faults(&folder.run("check net.yaml in.pcap --at a --json").expect(0).json()),
            json!({"f": {"received": 20}})
        );
    }
}

/// One frame a period, or none: too early, just in time twice, too late, missing, too short, too long, twice.
const BAD_TALKER: [Frame; 9] = [
    (28_999, 1, 1000),
    (129_000, 1, 1000),
    (231_000, 1, 1000),
    (331_101, 1, 1000),
    (530_000, 1, 999),
    (630_000, 1, 1001),
    (730_000, 1, 1000),
    (730_500, 1, 1000),
    (830_000, 1, 1000),
];

#[test]
fn the_first_switch_counts_what_breaks_the_schedule_and_drops_it_if_told_to() {
    for (tas, received, drops) in [("", 9, json!({})), ("tas: {policing: drop}", 4, json!({"policed": 5}))] {
        let folder = Folder::new(&format!("{CONFIG}{tas}"));
        folder.write("in.pcap", capture(&BAD_TALKER));
        let replay = folder.run("replay net.yaml in.pcap --output out --json").expect(0).json();
        let counts = json!({"conforming": 4, "wrong_size": 2, "outside_window": 2, "excess": 1});
        assert_eq!(replay["streams"], json!([{"name": "f", "at": "s1:2", "frames": counts}]));
        assert_eq!([&replay["received"]["c"], &replay["drops"]], [&json!(received), &drops]);
    }
}

#[test]
fn check_finds_the_same_in_the_talkers_capture() {
    let folder = Folder::new(CONFIG);
    folder.write("in.pcap", capture(&BAD_TALKER));
    for at in ["a", "s1:2"] {
        let verdict = folder.run(&format!("check net.yaml in.pcap --at {at} --json")).expect(1).json();
        let counts = json!({"received": 8, "late": 1, "early": 1, "lost": 1, "doubled": 1, "wrong_size": 2});
        assert_eq!(faults(&verdict), json!({"f": counts}));
    }
}

#[test]
fn on_a_link_between_switches_a_frame_must_pass_its_open_gate_in_time() {
    // It leaves s1 at 39.8 µs, give or take the clock error.
    let folder = Folder::new(CONFIG.split("  - {name: burst").next().unwrap());
    folder.write("in.pcap", capture(&[38_799, 138_800, 240_800, 340_801].map(|time| (time, 1, 1000))));
    let verdict = folder.run("check net.yaml in.pcap --at s1:1 --json").expect(1).json();
    assert_eq!(faults(&verdict), json!({"f": {"received": 4, "early": 1, "late": 1}}));
}

#[test]
fn a_scheduled_stream_that_starts_late_or_dies_is_not_on_time() {
    let folder = Folder::new(CONFIG);
    let sent = as_planned(&folder);
    for (alive, summary) in
        [(0..1_000_000, "silent for the last"), (1_000_000..u64::MAX, "silent for the first")]
    {
        let frames = sent.iter().copied().filter(|(time, stream, _)| *stream == 2 || alive.contains(time));
        folder.write("in.pcap", capture(&Vec::from_iter(frames)));
        folder.run("replay net.yaml in.pcap --output out").expect(0);
        let verdict = folder.run("check net.yaml out/c.pcap --at c --json").expect(1).json();
        let [f, burst] = [0, 1].map(|row| &verdict["streams"][row]);
        assert!(f["lost"].as_u64().unwrap() >= 8 && f["summary"].as_str().unwrap().contains(summary), "{f}");
        assert_eq!(burst["summary"], "on time");
    }
}

/// `voice` goes to `b`, and `reply` comes back.
const SHAPED: &str = "
topology: {defaults: {target: software}, switches: [s1], hosts: [a, b], links: [[a, s1], [b, s1]]}
streams:
  - {name: voice, talker: a, listeners: [b], period: 250us, size: 120B, max_latency: 1ms, shaper: cbs,
     mac: '03:00:00:00:00:01'}
  - {name: reply, talker: b, listeners: [a], period: 250us, size: 120B, shaper: cbs, mac: '03:00:00:00:00:02'}
";

/// Frames of `voice` at these microseconds.
fn voice(times: impl IntoIterator<Item = u64>) -> Vec<Frame> {
    times.into_iter().map(|time| (time * 1000, 1, 120)).collect()
}

#[test]
fn a_shaped_stream_without_stamps_is_judged_by_its_rate_and_gaps() {
    let folder = Folder::new(SHAPED);
    let steady = |periods: std::ops::Range<u64>| voice(periods.map(|period| 17 + 250 * period));
    let other_traffic = |time: u64| vec![(time * 1000, 9, 120)];
    let cases = [
        ("steady", steady(0..30)),
        ("gap", [steady(0..15), steady(2015..2030)].concat()),
        ("too-fast", voice((0..30).map(|frame| frame * 5 / 2))),
        ("too-slow", voice((0..30).map(|frame| frame * 500))),
        ("dies", [steady(0..30), other_traffic(100_000)].concat()),
        ("starts-late", [other_traffic(0), steady(400..430)].concat()),
        ("uneven", voice((0..30).map(|frame| frame / 3 * 750 + frame % 3))),
    ];
    let mut transcript = String::new();
    for (name, frames) in cases {
        folder.write(name, capture(&frames));
        let run = folder.run(&format!("check net.yaml {name} --at b"));
        transcript += &format!("$ {name}\n{}{}exit {}\n\n", run.stdout, run.stderr, run.code);
        for at in ["a", "s1:1", "s1:2"] {
            let on_a_link = folder.run(&format!("check net.yaml {name} --at {at} --stream voice"));
            assert_eq!(on_a_link.code, run.code, "{name} at {at}");
        }
    }
    insta::assert_snapshot!(transcript);

    let verdict = folder.run("check net.yaml too-fast --at b --json").expect(1).json();
    assert_eq!(faults(&verdict), json!({"voice": {"received": 30, "excess": 25}}));
    assert_eq!(verdict["streams"][0]["not_judged"], json!(["latency"]));
    assert_eq!(verdict["not_judged"], json!(["reply"]));
}

#[test]
fn verdicts_and_mistakes_read_well() {
    let folder = Folder::new(&format!("{CONFIG}tas: {{policing: drop}}"));
    folder.write("in.pcap", capture(&BAD_TALKER));
    folder.write("empty.pcap", capture(&[]));
    let commands = [
        "replay net.yaml in.pcap --output out",
        "check net.yaml out/c.pcap --at c",
        "check net.yaml in.pcap --at a",
        "check net.yaml empty.pcap --at c --stream f",
        "check net.yaml in.pcap --at s1",
        "check net.yaml in.pcap --at s1:9",
        "check net.yaml in.pcap --at cc",
        "check net.yaml in.pcap --at c --stream brust",
        "check net.yaml in.pcap --at a --stream burst",
        "check net.yaml net.yaml --at a",
        "check net.yaml in.pcap --at a --controller https://localhost:1",
        "check net.yaml in.pcap --at a --controller nothing.json",
    ];
    let transcript = commands.map(|command| {
        let run = folder.run(command);
        format!("$ {command}\n{}{}exit {}\n", run.stdout, run.stderr, run.code)
    });
    insta::assert_snapshot!(transcript.join("\n"));
}
