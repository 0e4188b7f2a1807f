//! `treegate replay --timed`

use serde_json::{Value, json};
use treegate::network::Nanos;
use treegate::{Config, Plan};

use super::{NARROW, SERVO, TRIANGLE, frame_to_c};
use crate::common::Folder;
use crate::common::frames::{pcap, scheduled};

const START: Nanos = Nanos::seconds(1_700_000_000);

/// With `a.pcap` and `b.pcap`, which each have a frame of 1000 B every millisecond, for 20 ms.
fn folder(yaml: &str) -> Folder {
    let (folder, config) = (Folder::new(yaml), Config::parse(yaml).unwrap());
    for host in ["a", "b"] {
        let frames = (0..20).map(|ms| (START + Nanos::millis(ms), frame_to_c(&config, host, 1000)));
        folder.write(&format!("{host}.pcap"), pcap(frames));
    }
    folder
}

fn at_c<'a>(result: &'a Value, flow: &str) -> &'a Value {
    &result["flows"].as_array().unwrap().iter().find(|row| row["name"] == flow).unwrap()["received"]["c"]
}

#[test]
fn two_captures_meet_at_a_port_unless_one_is_shifted() {
    let folder = folder(NARROW);
    let alone = 8_000 + 80_000 + 8_000 + 2 * 2_000 + 3 * 100;
    let together =
        folder.run("replay net.yaml a.pcap b.pcap --timed --json --trace b.pcap:3").expect(0).json();
    assert_eq!(at_c(&together, "a.pcap")["latency_ns"]["max"], alone);
    assert_eq!(at_c(&together, "b.pcap")["latency_ns"]["min"], alone + 80_000);
    assert_eq!(
        together["traces"][0]["hops"][1]["waits"],
        json!([{"start_ns": 10_100, "end_ns": 90_100, "cause": "frames", "detail": "behind frame 3 of a.pcap"}])
    );
    let apart = folder
        .run("replay net.yaml a.pcap b.pcap --timed --json --shift 0 --shift 80us --loop 3")
        .expect(0)
        .json();
    assert_eq!(
        at_c(&apart, "b.pcap"),
        &json!({"frames": 60, "lost": 0, "latency_ns": {"min": alone, "mean": alone, "max": alone}})
    );
}

#[test]
fn align_moves_a_capture_into_its_windows() {
    let yaml = format!("{NARROW}{SERVO}tas: {{policing: drop}}");
    let (folder, config) = (Folder::new(&yaml), Config::parse(&yaml).unwrap());
    let mac = Plan::new(&config).streams(&config)[0].mac.to_string();
    let frame = scheduled(config.network().host(config.host("a").unwrap()), &mac, &[0; 108]);
    folder
        .write("a.pcap", pcap((0..10).map(|ms| (START + Nanos::millis(ms) + Nanos(333_333), frame.clone()))));
    assert_eq!(
        folder.run("replay net.yaml a.pcap --timed --json").expect(0).json()["drops"],
        json!({"policed": 10})
    );
    let aligned = folder.run("replay net.yaml a.pcap --timed --json --align --loop 2").expect(0).json();
    assert_eq!(at_c(&aligned, "servo")["frames"], 20);
}

#[test]
fn check_trusts_only_timed_output_and_says_how_to_trace_a_late_stream() {
    let folder = folder(&format!("{NARROW}{SERVO}tas: {{gates: false}}"));
    folder
        .run_with("replay net.yaml --timed --talk --duration 20ms -o timed --links", &["--load", "b c 1Gbps"])
        .expect(0);
    let late = folder.run("check net.yaml timed/c.pcap --at c").expect(1);
    assert!(late.stdout.contains("late") && late.stdout.contains("--timed --trace=servo"), "{}", late.stdout);
    assert!(!late.stderr.contains("without --timed"), "{}", late.stderr);
    folder.run("replay net.yaml timed/links/a/s1.pcap -o untimed").expect(0);
    assert!(folder.run("check net.yaml untimed/c.pcap --at c").stderr.contains("without --timed"));
}

#[test]
fn a_summary_has_the_flows_the_log_and_the_trace() {
    let folder = folder(&format!("{TRIANGLE}{SERVO}"));
    let arguments =
        "replay net.yaml b.pcap --timed --live --talk --duration 2s --trace servo --worst 1 --trace 2";
    insta::assert_snapshot!(
        folder.run_with(arguments, &["--event", "10ms link s1 s2 down"]).expect(0).stdout
    );
}

#[test]
fn the_same_inputs_and_seed_give_the_same_bytes() {
    let folder = folder(&format!("{TRIANGLE}{SERVO}"));
    folder.write("events", "0 link s1 s2 loss 5%\n1s switch s3 stop\n");
    let outputs = [1, 1, 2].map(|seed| {
        let options =
            "--timed --live --talk --jitter --clock-error 1us --loop 100 --events events --json -o out";
        let run = folder.run(&format!("replay net.yaml a.pcap b.pcap {options} --seed {seed}")).expect(0);
        (run.stdout, std::fs::read(folder.path("out/c.pcap")).unwrap())
    });
    assert!(outputs[0] == outputs[1] && outputs[0] != outputs[2]);
}

#[test]
fn a_file_of_events_may_come_from_windows_and_a_mistake_has_its_line() {
    let folder = folder(NARROW);
    folder.write(
        "events",
        "\u{feff}# A short cut.\r\n\r\n  5ms\tlink s1 s2 down\r\n8ms link s1 s2 up # Mended.",
    );
    let arguments = "replay net.yaml a.pcap --timed --events events --json";
    assert_eq!(folder.run(arguments).expect(0).json()["drops"], json!({"link_down": 3}));
    for (line, cause) in [
        ("link s1 s2 down", "begins with its time"),
        ("1ms link s1 s9 down", "s9"),
        ("1ms link a c down", "no link"),
        ("1ms swich s1 stop", "did you mean `switch`?"),
        ("1ms link s1 s2 loss 101%", "100%"),
        ("1ms controller stop", "--live"),
    ] {
        folder.write("events", format!("0 link s1 s2 up\n{line}\n"));
        let error = folder.run(arguments).expect(2).stderr;
        assert!(error.contains("events:2:") && error.contains(cause), "{error}");
    }
}

#[test]
fn options_that_would_be_ignored_are_refused() {
    let folder = folder(NARROW);
    for (arguments, cause) in [
        ("a.pcap -o out --live", "--timed"),
        ("a.pcap -o out --loop 2", "--timed"),
        ("a.pcap b.pcap -o out", "one capture"),
        ("a.pcap --timed --shift 1ms --shift 2ms", "once for each"),
        ("a.pcap --timed --trace nothing", "`nothing`"),
        ("a.pcap --timed --trace 1 --report a.pcap", "a.pcap"),
    ] {
        let error = folder.run(&format!("replay net.yaml {arguments}")).expect(2).stderr;
        assert!(error.contains(cause), "{arguments}: {error}");
    }
}
