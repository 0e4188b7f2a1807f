//! What the default scheduler admits, how, and what it says of the rest.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use proptest::prelude::*;
use serde_json::{Value, json};
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::random::{Net, cases};

/// With ideal clocks and these sizes, every time is a whole microsecond: 1250 B take 10 us.
const TRIANGLE: &str = "topology:
  defaults: {propagation: 0, processing: 0}
  switches: [s1, s2, s3]
  hosts: [a, b, c, x, y, z]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s1], [c, s1], [x, s2], [y, s2], [z, s2]]
";

fn triangle(tas: &str, streams: &[&str]) -> Folder {
    let streams = streams.iter().map(|keys| format!("  - {{size: 1250B, {keys}}}\n"));
    Folder::new(&format!(
        "{TRIANGLE}tas: {{clock_error: 0, {tas}}}\nstreams:\n{}",
        streams.collect::<String>()
    ))
}

fn links(stream: &Value) -> String {
    let name = |link: &Value| link[1].as_str().unwrap().to_owned();
    stream["links"].as_array().unwrap().iter().map(name).collect::<Vec<_>>().join(" ")
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn every_plan_verifies_simulates_and_survives_its_file(
        seed: u64,
        switches in 1..8usize,
        streams in 1..30usize,
        gcl_entries in prop_oneof![1..12, Just(512)],
        clock_error in prop_oneof![Just(0), 0..3000],
        race_gap in 0..2000,
        queues in 1..=7,
        model in prop_oneof![Just("ers"), Just("ers"), Just("nrs"), Just("ts")],
    ) {
        let mut net = Net::new(seed, switches, 8, &format!("gcl_entries: {gcl_entries}"));
        net.add_streams(streams);
        let tas = format!("model: {model}, queues: {queues}, clock_error: {clock_error}ns, race_gap: {race_gap}ns");
        let folder = Folder::new(&format!("{}tas: {{{tas}}}", net.yaml));
        let config = Config::load(folder.path("net.yaml")).unwrap();
        let plan = Plan::new(&config);
        prop_assert_eq!(plan.verify(&config), [""; 0]);
        folder.write("plan.json", plan.to_json(&config));
        prop_assert_eq!(&Plan::load(folder.path("plan.json"), &config).unwrap(), &plan);

        let ideal = if model == "ts" { " --clock-error 0 --no-jitter" } else { "" };
        let run = folder.run(&format!("simulate net.yaml --plan plan.json --runs 8 --loss 5% --json{ideal}"));
        prop_assert_eq!(&run.json()["missed"], 0);

        let again = folder.run("plan net.yaml --previous plan.json --time-limit 0 --json").json();
        let before: Value = serde_json::from_str(&folder.read("plan.json")).unwrap();
        let kept = again["tas"]["streams"].as_array().unwrap();
        prop_assert!(before["tas"]["streams"].as_array().unwrap().iter().all(|stream| kept.contains(stream)));
    }
}

#[test]
fn the_papers_ring_takes_more_streams_than_the_paper_admits() {
    let config = Config::parse(&Net::ers_ring(1, 10, 400).yaml).unwrap();
    let plan = Plan::new(&config);
    assert_eq!((plan.rejected().count(), plan.verify(&config).len()), (0, 0));
}

#[test]
fn negotiation_fills_a_ring_that_ejection_leaves_short() {
    let config = Config::parse(&Net::ers_ring(1, 10, 580).yaml).unwrap();
    let plan = Plan::new(&config);
    assert_eq!((plan.rejected().count(), plan.verify(&config).len()), (0, 0));
}

#[test]
fn the_summary_splits_each_ports_time() {
    let folder = triangle("", &["name: f, talker: a, listeners: [x], period: 100us, frames: 2"]);
    insta::assert_snapshot!(folder.run("plan net.yaml").expect(0).stdout);
}

#[test]
fn a_frame_waits_in_a_second_queue_where_that_admits_it() {
    let streams = ["a, listeners: [x]", "b, listeners: [y]"].map(|ends| {
        format!(
            "name: from-{}, talker: {ends}, period: 100us, path: [s1, s2], release: {{latest: 0}}",
            &ends[..1]
        )
    });
    let streams = streams.each_ref().map(String::as_str);
    triangle("queues: 1", &streams).run("plan net.yaml").expect(3);
    let folder = triangle("queues: 2", &streams);
    let plan = folder.run("plan net.yaml --json --output plan.json").expect(0).json();
    let held = &plan["tas"]["streams"][1];
    assert_eq!((&held["priority"], &held["holds_ns"]), (&json!(6), &json!([[null, 20_000, null]])));
    let latencies = &folder.run("simulate net.yaml --plan plan.json --json").expect(0).json()["streams"];
    assert_eq!([0, 1].map(|i| latencies[i]["latency_ns"]["max"].clone()), [30_000, 40_000]);
}

#[test]
fn with_one_queue_a_frame_waits_a_hop_early() {
    let folder = triangle(
        "queues: 1",
        &[
            "name: local, talker: y, listeners: [x], period: 100us, release: {earliest: 10us, latest: 10us}, deadline: 30us",
            "name: far, talker: a, listeners: [x], period: 100us, release: {latest: 0}, path: [s1, s2]",
        ],
    );
    let plan = folder.run("plan net.yaml --json --output plan.json").expect(0).json();
    assert_eq!(plan["tas"]["streams"][1]["holds_ns"], json!([[null, 20_000, null]]));
    folder.run("verify net.yaml plan.json").expect(0);
}

#[test]
fn a_full_link_sends_a_stream_the_long_way_unless_it_is_pinned() {
    let full =
        "name: full, talker: a, listeners: [x], period: 100us, frames: 10, deadline: 1ms, path: [s1, s2]";
    let free = "name: f, talker: b, listeners: [y], period: 100us";
    let plan = triangle("", &[full, free]).run("plan net.yaml --json").expect(0).json();
    assert_eq!(links(&plan["tas"]["streams"][1]), "s1 s3 s2 y");
    let output =
        triangle("", &[full, &format!("{free}, path: [b, s1, s2, y]")]).run("plan net.yaml").expect(3).stdout;
    assert!(output.contains("s1 -> s2 is overloaded: with it, frames and margins need 110%"), "{output}");
}

#[test]
fn a_stream_takes_the_fastest_path_where_the_cheapest_is_too_slow() {
    let config = TRIANGLE.replace("[s1, s2],", "{between: [s1, s2], rate: 10Mbps},");
    let stream = "streams: [{name: f, talker: a, listeners: [x], period: 100us, size: 1250B}]";
    let plan = Folder::new(&(config + stream)).run("plan net.yaml --json").expect(0).json();
    assert_eq!(links(&plan["tas"]["streams"][0]), "s1 s3 s2 x");
}

#[test]
fn a_rejection_names_just_the_streams_that_leave_no_room() {
    let tight = "period: 1ms, deadline: 40us, path: [s1, s2]";
    let folder = triangle(
        "",
        &[
            &format!("name: one, talker: a, listeners: [x], {tight}"),
            "name: bystander, talker: a, listeners: [z], period: 1ms",
            &format!("name: two, talker: b, listeners: [y], {tight}"),
            &format!("name: three, talker: c, listeners: [z], {tight}"),
        ],
    );
    let plan = folder.run("plan net.yaml --json").expect(3).json();
    let [rejection] = &plan["tas"]["rejected"].as_array().unwrap()[..] else { panic!("{plan}") };
    let text = rejection.to_string();
    assert!(["one", "two", "three", "together with"].iter().all(|word| text.contains(word)), "{text}");
    assert!(!text.contains("bystander"), "{text}");
}

#[test]
fn a_release_window_that_is_too_narrow_for_a_burst_is_named() {
    let burst =
        "name: f, talker: a, listeners: [x], period: 1ms, frames: 2, redundancy: 2, release: {latest: 29us}";
    let output = triangle("", &[burst]).run("plan net.yaml").expect(3).stdout;
    assert!(output.contains("need a release window of 30us, and it has 29us"), "{output}");
}

#[test]
fn a_port_that_is_closed_to_other_traffic_gets_a_warning() {
    let folder =
        triangle("", &["name: f, talker: a, listeners: [x], period: 20us, deadline: 1ms, max_latency: 1ms"]);
    let warnings = folder.run("plan net.yaml").expect(0).stderr;
    assert!(warnings.contains("no time is left to other traffic on s1 -> s2, s2 -> x"), "{warnings}");
}

#[test]
fn redundant_copies_share_no_cable_on_the_way_to_any_listener() {
    let mut redundant = 0;
    for seed in 0..40 {
        let mut net = Net::new(seed, 12, 8, "");
        let (talker, listeners) = net.members(5);
        let keys = format!("talker: {talker}, listeners: [{}], redundancy: 2", listeners.join(", "));
        let config =
            Config::parse(&format!("{}streams: [{{name: f, period: 9ms, size: 99B, {keys}}}]", net.yaml))
                .unwrap();
        let (network, plan) = (config.network(), Plan::new(&config));
        assert_eq!(plan.verify(&config), [""; 0]);
        // It must be rejected exactly if cutting one cable between switches cuts a listener off.
        let switch_of = |name: &String| network.attachment(network.node(name).unwrap()).unwrap().0;
        let has_bridge = network.links().any(|cut| {
            let mut reached = vec![switch_of(&talker)];
            while let Some(next) =
                (network.links().filter(|&link| link != cut).map(|link| network.link(link)))
                    .find(|link| reached.contains(&link.from) && !reached.contains(&link.to))
            {
                reached.push(next.to);
            }
            !listeners.iter().all(|listener| reached.contains(&switch_of(listener)))
        });
        assert_eq!(plan.rejected().count(), usize::from(has_bridge), "seed {seed}");
        redundant += usize::from(!has_bridge);
    }
    assert!((5..35).contains(&redundant), "both cases must come up: {redundant}");
}

#[test]
fn copies_between_hosts_with_two_links_share_no_switch_and_each_has_its_vlan() {
    let folder = Folder::new(
        "topology: {switches: [p, q], hosts: [a, b], links: [[a, p], [a, q], [b, p], [b, q], [p, q]]}
streams: [{name: f, talker: a, listeners: [b], period: 1ms, size: 200B, redundancy: 2, vlan: 10}]",
    );
    let plan = folder.run("plan net.yaml --json").expect(0).json();
    assert_eq!(
        BTreeSet::from([0, 1].map(|i| links(&plan["tas"]["streams"][i]))),
        ["p b", "q b"].map(String::from).into()
    );
    let tables = ["p", "q"]
        .map(|name| folder.run(&format!("tables net.yaml --switch {name}")).expect(0).stdout)
        .concat();
    assert!(tables.contains("vlan=10 ->") && tables.contains("vlan=11 ->"), "{tables}");
    folder.run("demo net.yaml").expect(0);
}

#[test]
fn a_previous_plans_streams_stay_while_others_come_and_go() {
    let yaml = Net::ers_ring(2, 4, 40).yaml;
    let without = |names: &[&str]| -> String {
        let lines =
            yaml.lines().filter(|line| !names.iter().any(|name| line.contains(&format!("name: {name},"))));
        lines.map(|line| format!("{line}\n")).collect()
    };
    let folder = Folder::new(&without(&["f0", "f1"]));
    let before = folder.run("plan net.yaml --json --output plan.json").expect(0).json();
    let f3 = yaml.lines().find(|line| line.contains("name: f3,")).unwrap();
    folder.write("net.yaml", without(&["f2"]).replace(f3, &f3.replace("size:", "frames: 2, size:")));
    let run = folder.run("plan net.yaml --json --previous plan.json --output plan.json --seed 5").expect(0);
    folder.run("verify net.yaml plan.json").expect(0);

    let (before, after) = (before["tas"]["streams"].as_array().unwrap(), run.json());
    let changed =
        after["tas"]["streams"].as_array().unwrap().iter().filter(|stream| !before.contains(stream));
    assert_eq!(changed.map(|stream| &stream["name"]).collect::<Vec<_>>(), ["f0", "f1", "f3"]);
    assert_eq!(after["tas"]["moved"][0]["name"], "f3");
    assert!(
        run.stderr.contains("f3 cannot stay where the previous plan has it: it needs 2"),
        "{}",
        run.stderr
    );
}

#[test]
fn a_stream_that_only_a_full_replan_would_fit_is_told_so() {
    let old = "name: old, talker: a, listeners: [x], period: 100us";
    let folder = triangle("", &[old, "name: new, talker: a, listeners: [y], period: 100us, deadline: 30us"]);
    folder.write("plan.json", triangle("", &[old]).run("plan net.yaml --json").expect(0).stdout);
    let output = folder.run("plan net.yaml --previous plan.json").expect(3).stdout;
    assert!(output.contains("rejected new: only a full replan would fit it"), "{output}");
    folder.run("plan net.yaml").expect(0);
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_writes_the_best_plan_so_far() {
    let folder = Folder::new(&Net::ers_ring(3, 10, 300).yaml);
    let mut command = Command::new(crate::common::TREEGATE);
    command
        .args(["plan", "net.yaml", "--time-limit", "60min", "-o", "plan.json"])
        .current_dir(folder.path(""));
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let catches_sigint = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(mask.trim(), 16).unwrap() & 2 != 0
    };
    while !catches_sigint() {
        std::thread::yield_now();
    }
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    let output = child.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"), "{output:?}");
    assert!(!folder.run("verify net.yaml plan.json").expect(0).stdout.contains(" 0 streams"));
}
