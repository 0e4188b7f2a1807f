//! The published schedulers, the search's objectives, and `compare`.

use std::process::Command;

use proptest::prelude::*;
use serde_json::Value;

use crate::common::random::{Net, cases};
use crate::common::{Folder, TREEGATE, tools};

fn algorithms() -> Vec<&'static str> {
    let smt = tools::have("Z3", &["z3", "--version"]).then_some(["smt-inc", "smt-dec"]);
    ["tabu", "hls", "grasp", "m2f", "genalg", "confgraph", "ilp-no-wait", "ilp-jr-1", "ilp-jr-2"]
        .into_iter()
        .chain(smt.into_iter().flatten())
        .collect()
}

/// Frames of 10 us from hosts at s1 to hosts at s2, with ideal clocks.
fn triangle(streams: &[&str]) -> Folder {
    let streams = streams.iter().enumerate().map(|(i, keys)| {
        format!("  - {{name: f{i}, talker: t{i}, listeners: [l{i}], size: 1250B, period: 100us, {keys}}}\n")
    });
    Folder::new(&format!(
        "topology:
  defaults: {{propagation: 0, processing: 0}}
  switches: [s1, s2, s3]
  hosts: [t0, t1, t2, l0, l1, l2]
  links: [[s1, s2], [s2, s3], [s3, s1], [t0, s1], [t1, s1], [t2, s1], [l0, s2], [l1, s2], [l2, s2]]
tas: {{clock_error: 0}}
streams:\n{}",
        String::from_iter(streams)
    ))
}

fn admitting_all(folder: &Folder) -> Vec<&'static str> {
    algorithms()
        .into_iter()
        .filter(|name| folder.run(&format!("plan net.yaml --algorithm {name}")).code == 0)
        .collect()
}

fn except(names: &[&str]) -> Vec<&'static str> {
    algorithms().into_iter().filter(|name| !names.contains(name)).collect()
}

proptest! {
    #![proptest_config(cases(10))]

    #[test]
    fn every_schedule_verifies_simulates_and_keeps_a_previous_plans_streams(
        seed: u64,
        switches in 1..6usize,
        streams in 2..10usize,
        gcl_entries in prop_oneof![2..12, Just(512)],
        queues in 1..=4,
        objective in prop_oneof![Just("latency"), Just("gcl-entries")],
    ) {
        let mut net = Net::new(seed, switches, 8, &format!("gcl_entries: {gcl_entries}"));
        net.add_streams(streams);
        let tas = format!("tas: {{queues: {queues}, objective: {objective}}}");
        let folder = Folder::new(&format!("{}{tas}", net.yaml));
        folder.write("fewer.yaml", format!("{}\n{tas}", net.yaml.trim_end().rsplit_once('\n').unwrap().0));
        let before = folder.run("plan fewer.yaml --time-limit 0 --output before.json --json").json();
        for algorithm in algorithms().into_iter().chain(["search"]) {
            for previous in ["", " --previous before.json"] {
                let run = folder.run(&format!("plan net.yaml --algorithm {algorithm} --time-limit 200ms --output plan.json --json{previous}"));
                folder.run("verify net.yaml plan.json").expect(0);
                prop_assert_eq!(&folder.run("simulate net.yaml --plan plan.json --runs 4 --json").json()["missed"], 0);
                let [old, new] = [&before, &run.json()].map(|plan| plan["tas"]["streams"].as_array().unwrap().clone());
                prop_assert!(previous.is_empty() || old.iter().all(|stream| new.contains(stream)), "{}", algorithm);
            }
        }
    }
}

#[test]
fn only_those_that_queue_or_route_admit_frames_that_are_sent_at_once() {
    let pinned = "release: {latest: 0}, path: [s1, s2]";
    assert_eq!(
        admitting_all(&triangle(&[pinned, pinned])),
        except(&["tabu", "hls", "m2f", "genalg", "confgraph", "ilp-no-wait", "ilp-jr-1", "ilp-jr-2"])
    );
    let one_is_free = admitting_all(&triangle(&[pinned, "release: {latest: 0}"]));
    for routing in ["hls", "genalg", "confgraph", "ilp-jr-1", "ilp-jr-2"] {
        assert!(one_is_free.contains(&routing), "{routing}");
    }
}

#[test]
fn those_that_reorder_or_backtrack_make_room_for_a_stream_that_has_no_choice() {
    let free = "deadline: 50us, max_latency: 30us, path: [s1, s2]";
    let fixed = "release: {latest: 0}, deadline: 60us, max_latency: 30us, path: [s1, s2]";
    assert_eq!(admitting_all(&triangle(&[free, free, fixed])), except(&["hls", "genalg"]));
}

#[test]
fn tabu_and_the_ilp_find_the_least_flowspan() {
    let folder = triangle(&["release: 5us, deadline: 90us", "deadline: 95us", "deadline: 100us"]);
    for algorithm in ["tabu", "ilp-no-wait"] {
        let plan = folder.run(&format!("plan net.yaml --algorithm {algorithm} --json")).expect(0).json();
        let offsets =
            plan["tas"]["streams"].as_array().unwrap().iter().map(|stream| stream["offsets_ns"][0].as_i64());
        assert_eq!(offsets.max().unwrap(), Some(20_000), "{algorithm}");
    }
    let crowded = triangle(&["deadline: 45us"; 3]).run("plan net.yaml --algorithm ilp-no-wait").expect(3);
    assert!(crowded.stdout.contains("proved infeasible"), "{}", crowded.stdout);
}

#[test]
fn the_joint_programs_take_a_detour_only_where_they_must() {
    let hops = |streams: &[&str], algorithm: &str| {
        let plan =
            triangle(streams).run(&format!("plan net.yaml --algorithm {algorithm} --json")).expect(0).json();
        let links = |stream: &Value| stream["links"].as_array().unwrap().len();
        plan["tas"]["streams"].as_array().unwrap().iter().map(links).sum::<usize>()
    };
    for algorithm in ["ilp-jr-1", "ilp-jr-2"] {
        assert_eq!(hops(&["deadline: 50us"; 3], algorithm), 3 + 3 + 3);
        assert_eq!(hops(&["deadline: 40us"; 3], algorithm), 3 + 3 + 4);
        let crowded = triangle(&["deadline: 35us"; 2]).run(&format!("plan net.yaml --algorithm {algorithm}"));
        assert!(crowded.expect(3).stdout.contains("proved infeasible"), "{algorithm}");
    }
}

#[test]
fn without_z3_the_message_says_what_to_install() {
    let folder = triangle(&["frames: 1"]);
    for arguments in [["plan", "--algorithm"], ["compare", "--algorithms"]] {
        let output = Command::new(TREEGATE)
            .args(arguments)
            .arg("smt-inc")
            .arg(folder.path("net.yaml"))
            .env("PATH", "")
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("need `z3` on the PATH"));
    }
}

#[test]
fn each_objective_is_best_at_its_own_measure() {
    let ring = Net::ers_ring(1, 6, 40).yaml;
    let entries = |objective: &str| {
        let plan = Folder::new(&format!("{ring}tas: {{objective: {objective}}}"))
            .run("plan net.yaml --json")
            .expect(0)
            .json();
        plan["tas"]["ports"]
            .as_array()
            .unwrap()
            .iter()
            .map(|port| port["gcl"].as_array().unwrap().len())
            .sum::<usize>()
    };
    assert!(entries("gcl-entries") < entries("bandwidth") && entries("bandwidth") < entries("latency"));

    let slow = triangle(&["frames: 1"])
        .read("net.yaml")
        .replace("[[s1, s2],", "[{between: [s1, s2], propagation: 50us},");
    let hops = |objective: &str| {
        let folder = Folder::new(&slow.replace("tas: {", &format!("tas: {{objective: {objective}, ")));
        folder.run("plan net.yaml --json").expect(0).json()["tas"]["streams"][0]["links"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!([hops("bandwidth"), hops("latency")], [3, 4]);
}

#[test]
fn a_comparison_gives_the_measures_of_each_set_and_goes_on_where_it_stopped() {
    let folder = Folder::new("");
    let (easy, pinned) = (triangle(&["frames: 1"]).read("net.yaml"), "release: {latest: 0}, path: [s1, s2]");
    ["sets/=easy", "sets/hard"].iter().for_each(|set| std::fs::create_dir_all(folder.path(set)).unwrap());
    folder.write("sets/=easy/one.yaml", &easy);
    folder.write("sets/=easy/two.yaml", easy.replace("1250B", "2500B"));
    folder.write("sets/hard/wait.yaml", triangle(&[pinned, pinned]).read("net.yaml"));
    folder.write("sets/README", "not an instance");
    let command = "compare sets --algorithms search:latency,tabu,ilp-no-wait --solver-sample 1 --output sets/out --json";
    let first = folder.run(command).expect(0).json();
    let mean = |set: &str, algorithm: &str, key: &str| {
        let is_it = |row: &&Value| row["set"] == set && row["algorithm"] == algorithm;
        first["rows"].as_array().unwrap().iter().find(is_it).unwrap()[key]["mean"].as_f64()
    };
    // One of six ports has a window, and so three entries. The frame that waits takes 40 us for 30.
    assert_eq!(mean("sets/=easy", "tabu", "gcl_entries"), Some(8.0 / 6.0));
    assert_eq!(
        mean("sets/hard", "search:latency", "relative_latency").map(|mean| (600.0 * mean).round()),
        Some(700.0)
    );
    assert_eq!(
        ["solved_percent", "admitted", "first_ms"].map(|key| mean("sets/hard", "tabu", key)),
        [Some(0.0), Some(1.0), None]
    );
    assert_eq!(mean("all sets", "ilp-no-wait", "solved_percent"), Some(50.0));
    assert_eq!(folder.read("sets/out/runs.csv").lines().count(), 1 + 8);

    // Times would differ if anything ran again.
    let (journal, runs) = (folder.read("sets/out/runs.jsonl"), folder.read("sets/out/runs.csv"));
    folder.write("sets/out/runs.jsonl", format!("{journal}[{{\"version"));
    folder.run(command).expect(0);
    assert_eq!(folder.read("sets/out/runs.csv"), runs);
    folder.write("sets/=easy/two.yaml", easy.replace("1250B", "200B"));
    assert!(folder.run(command).expect(0).stderr.contains("6 of 8 runs are done already"));
    assert!(folder.run("compare sets/=easy --algorithms hls").expect(0).stdout.contains("100.0 ±0.0"));
}

#[test]
fn bad_arguments_are_refused_before_any_run() {
    let folder = triangle(&["frames: 1"]);
    folder.write("empty.yaml", "switches: [s1]");
    for (arguments, cause) in [
        ("net.yaml --algorithms tabu:latency", "only `search` has a choice"),
        ("net.yaml --algorithms tabo", "`tabo` is none of search, milp, tabu"),
        ("net.yaml missing.yaml", "missing.yaml"),
        ("empty.yaml", "no instance with streams"),
    ] {
        assert!(folder.run(&format!("compare {arguments}")).expect(2).stderr.contains(cause), "{arguments}");
    }
}
