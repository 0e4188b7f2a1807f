//! Scheduled streams as users have them: varying sizes, gates at talkers, cut-through, jitter, messages
//! and utilities.

use proptest::prelude::*;
use serde_json::{Value, json};
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::random::{Net, cases};

/// With `clock_error: 0`, every time is a whole microsecond: 1250 B take 10 us.
fn line(defaults: &str, tas: &str, streams: &[&str]) -> Folder {
    Folder::new(&format!(
        "topology:
  defaults: {{propagation: 0, processing: 1us, {defaults}}}
  switches: [s1, s2]
  hosts: [a, b, x, y, slow]
  links: [[s1, s2], [a, s1], [b, s1], [x, s2], [y, s2], {{between: [slow, s2], rate: 100Mbps}}]
tas: {{clock_error: 0, {tas}}}
streams: [{{{}}}]",
        streams.join("}, {")
    ))
}

fn simulated(folder: &Folder, options: &str, code: i32) -> Value {
    folder.run(&format!("simulate net.yaml --json{options}")).expect(code).json()
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|item| item["name"].as_str().unwrap()).collect()
}

fn faults(folder: &Folder, from: &str, to: &str) -> String {
    folder.run("plan net.yaml --output plan.json").expect(0);
    folder.write("other.yaml", folder.read("net.yaml").replace(from, to));
    folder.run("verify other.yaml plan.json").expect(1).stdout
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn every_plan_verifies_simulates_and_can_be_kept(
        seed: u64,
        switches in 1..6usize,
        streams in 1..16usize,
        cut_through in prop_oneof![Just("false"), Just("24B"), Just("200B")],
        preemption: bool,
        talker_gates: bool,
        clock_error in prop_oneof![Just(0), 0..3000],
        model in prop_oneof![Just("ers"), Just("ers"), Just("nrs")],
    ) {
        let mut net = Net::new(seed, switches, 8, &format!("cut_through: {cut_through}, preemption: {preemption}"));
        net.add_varied_streams(streams, &["tas"]);
        let tas = format!("model: {model}, talker_gates: {talker_gates}, clock_error: {clock_error}ns");
        let folder = Folder::new(&format!("{}tas: {{{tas}}}", net.yaml));
        let config = Config::load(folder.path("net.yaml")).unwrap();
        let plan = Plan::new(&config);
        prop_assert_eq!(plan.verify(&config), [""; 0]);
        folder.write("plan.json", plan.to_json(&config));
        let run = folder.run("simulate net.yaml --plan plan.json --runs 6 --talker-load 0 --load 90% --json");
        prop_assert_eq!(&run.json()["missed"], 0);

        let again = folder.run("plan net.yaml --previous plan.json --time-limit 0 --json").json();
        let moved = again["tas"]["moved"].as_array().cloned().unwrap_or_default();
        prop_assert!(moved.iter().all(|stream| stream["reason"].as_str().unwrap().contains("higher utility")));
    }
}

#[test]
fn a_short_frame_takes_no_other_streams_window() {
    let folder = line(
        "",
        "",
        &[
            "name: big, talker: a, listeners: [x], period: 500us, size: 1500B, release: {earliest: 0, latest: 0}",
            "name: urgent, talker: b, listeners: [x], period: 500us, size: 250B, max_latency: 8us, deadline: 25us",
        ],
    );
    let varying = "{min: 1000B, max: 1500B}";
    folder.write("net.yaml", folder.read("net.yaml").replace("deadline: 25us", "release: {earliest: 7us}"));
    assert!(faults(&folder, "1500B", varying).contains("invalid"));
    assert!(folder.run("simulate other.yaml --plan plan.json").expect(1).stdout.contains("missed a bound"));
    let streams = &folder.run("simulate other.yaml --json").expect(0).json()["streams"];
    assert_eq!([&streams[0]["missed"], &streams[1]["latency_ns"]["max"]], [0, 8000]);
}

#[test]
fn other_traffic_from_a_talker_makes_frames_miss_unless_it_has_gates() {
    let stream = ["name: f, talker: a, listeners: [x], period: 100us, size: 250B, max_latency: 10us"];
    let open = line("", "", &stream);
    assert!(simulated(&open, "", 0)["missed_with_talker_load"].as_u64() > Some(20));
    assert!(simulated(&open, " --talker-load 50%", 1)["missed"].as_u64() > Some(20));
    assert!(
        faults(&open, "clock_error: 0", "clock_error: 0, talker_gates: true")
            .contains("a -> s1: it carries a stream, but has no GCL")
    );

    let gated = line("", "talker_gates: true", &stream);
    assert_eq!(simulated(&gated, " --load 100%", 0)["missed_with_talker_load"], Value::Null);
    let script = gated.run("export taprio net.yaml --talker a").expect(0).stdout;
    assert!(
        script.contains("dev a-eth1")
            && script.contains("sched-entry S 80 2000")
            && !script.contains("s1-eth")
    );
    gated.run("export yang-json net.yaml --output yang").expect(0);
    assert!(gated.read("yang/a.json").contains("\"time-interval-value\": 2000"));
}

#[test]
fn a_switch_cuts_through_only_between_links_of_one_rate() {
    let latency = |defaults: &str, listener: &str| {
        let stream = format!("name: f, talker: a, listeners: [{listener}], period: 1ms, size: 1250B");
        simulated(&line(defaults, "", &[&stream]), "", 0)["streams"][0]["latency_ns"]["max"].clone()
    };
    assert_eq!(latency("", "x"), 3 * 10_000 + 2 * 1000);
    assert_eq!(latency("cut_through: 25B", "x"), 10_000 + 2 * (200 + 1000));
    assert_eq!(latency("cut_through: 25B", "slow"), 200 + 10_000 + 100_000 + 2 * 1000);
}

#[test]
fn the_last_gate_takes_out_the_jitter_that_is_too_much() {
    let with = |keys: &str| {
        let stream = "name: f, talker: a, listeners: [x], period: 100us, size: {min: 625B, max: 1250B}";
        line("", "", &[&format!("{stream}, {keys}")])
    };
    let loose = with("max_jitter: 15us").run("plan net.yaml --json").expect(0).json();
    assert_eq!(loose["tas"]["streams"][0]["holds_ns"], Value::Null);
    let tight = with("max_jitter: 5us");
    assert!(faults(&tight, "5us", "4us").contains("it can miss its max_jitter at x by 1us"));
    assert_eq!(
        tight.run("plan net.yaml --json").json()["tas"]["streams"][0]["holds_ns"],
        json!([[null, null, 22_000]])
    );
    assert_eq!(simulated(&tight, "", 0)["streams"][0]["jitter_ns"], 5000);
    assert!(with("max_jitter: 4us").run("plan net.yaml").expect(3).stdout.contains("leave a jitter of 5us"));
}

#[test]
fn a_messages_latency_counts_from_its_first_frame() {
    let with = |max_latency: &str| {
        line(
            "",
            "",
            &[&format!(
                "name: f, talker: a, listeners: [x], period: 1ms, message: 4832B, max_latency: {max_latency}"
            )],
        )
    };
    let folder = with("62us");
    let stream = &folder.run("plan net.yaml --json").expect(0).json()["tas"]["streams"][0];
    assert_eq!(
        [&stream["size_bytes"], &stream["offsets_ns"]],
        [&json!(1250), &json!([0, 10_000, 20_000, 30_000])]
    );
    assert_eq!(simulated(&folder, "", 0)["streams"][0]["frames"], 800);
    assert!(faults(&folder, "62us", "61us").contains("it can miss its max_latency at x by 1us"));
    folder.run("simulate other.yaml --plan plan.json").expect(1);
    assert!(with("61us").run("plan net.yaml").expect(3).stdout.contains("it needs at least 62us"));
}

#[test]
fn preemption_leaves_short_gaps_to_other_traffic() {
    let stream =
        ["name: f, talker: a, listeners: [x], period: 20us, size: 1250B, deadline: 1ms, max_latency: 1ms"];
    let sent = |defaults| {
        simulated(&line(defaults, "", &stream), " --cycles 50", 0)["other_traffic"]["sent"].clone()
    };
    assert_eq!(sent(""), 0);
    assert!(sent("preemption: true").as_u64() > Some(5000));
    let plan = line("preemption: true", "", &stream).run("plan net.yaml").expect(0);
    assert!(plan.stdout.contains("5.7%") && plan.stderr.contains("do not preempt"), "{}", plan.stdout);
}

/// The trunk holds four frames of 10 us.
fn crowd(utilities: &[(&str, &str)]) -> Folder {
    let stream = |(name, keys): &(&str, &str)| {
        let (talker, listener) = if name.starts_with("low") { ("a", "x") } else { ("b", "y") };
        format!(
            "name: {name}, talker: {talker}, listeners: [{listener}], period: 40us, size: 1250B, deadline: 1ms, {keys}"
        )
    };
    line("", "", &Vec::from_iter(Vec::from_iter(utilities.iter().map(stream)).iter().map(String::as_str)))
}

const LOW: [(&str, &str); 4] =
    [("low1", "utility: 3"), ("low2", "utility: 1"), ("low3", "utility: 3"), ("low4", "utility: 3")];

#[test]
fn admission_goes_by_the_total_utility() {
    let rejected = |keys| {
        let plan =
            crowd(&[&LOW[..], &[("high", keys)]].concat()).run("plan net.yaml --json").expect(3).json();
        names(&plan["tas"]["rejected"]).join(" ")
    };
    assert_eq!(rejected("utility: '1,5'"), "low2");
    assert_eq!(rejected("utility: 6.5, frames: 3"), "high");
    assert_eq!(rejected("utility: 7.5, frames: 3").split(' ').count(), 3);
}

#[test]
fn a_more_useful_stream_displaces_the_least_useful_running_one() {
    let before = crowd(&LOW).run("plan net.yaml --json").expect(0);
    let after = |keys| {
        let folder = crowd(&[&LOW[..], &[("high", keys)]].concat());
        folder.write("old.json", &before.stdout);
        folder.run("plan net.yaml --previous old.json --json").expect(3).json()["tas"].clone()
    };
    let plan = after("utility: 7.2");
    let displaced =
        json!([{"name": "low2", "reason": "high needs its place, and has a higher utility of 7.2"}]);
    assert_eq!([&plan["rejected"], &plan["moved"]], [&displaced; 2]);
    let old = before.json()["tas"]["streams"].as_array().unwrap().clone();
    assert_eq!(plan["streams"].as_array().unwrap().iter().filter(|stream| old.contains(stream)).count(), 3);
    assert_eq!(names(&after("utility: 1")["rejected"]), ["high"]);
}

#[test]
fn a_rejection_names_the_default_deadline_and_one_that_fits() {
    let stream = |name: &str, period: &str| {
        format!("name: {name}, talker: a, listeners: [x], period: {period}, size: 1250B, max_latency: 1ms")
    };
    let reason = |streams: &[&str]| {
        line("", "", streams).run("plan net.yaml --json").expect(3).json()["tas"]["rejected"][0]["reason"]
            .clone()
    };
    assert_eq!(
        reason(&[&stream("f", "25us")]),
        "it needs at least 32us even on an empty network, and its deadline is 25us by default; `deadline: 32us` would fit"
    );
    assert_eq!(
        reason(&[&stream("f", "40us"), &stream("g", "40us")]),
        "no room was found for it before its deadline, which is 40us by default; `deadline: 42us` would fit"
    );
}
