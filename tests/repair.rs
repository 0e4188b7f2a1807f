//! `--failed` and `--failed-switch` for streams.

use serde_json::json;

use crate::common::Folder;

/// `tight` has no time for the way round, and `twin` has a copy on each way.
const CONFIG: &str = "topology:
  defaults: {target: software}
  switches: [s1, s2, s3]
  hosts: [a, b, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2], [c, s3]]
streams:
  - {name: loose, talker: a, listeners: [b], period: 1ms, size: 200B}
  - {name: tight, talker: a, listeners: [b], period: 1ms, size: 200B, max_latency: 10us}
  - {name: twin, talker: a, listeners: [b], period: 1ms, size: 200B, redundancy: 2}
  - {name: aside, talker: a, listeners: [c], period: 1ms, size: 200B}
";

#[test]
fn plan_names_what_moves_and_what_is_lost_and_keeps_the_rest() {
    let folder = Folder::new(CONFIG);
    folder.run("plan net.yaml --output before.json").expect(0);
    let summary = folder.run("plan net.yaml --failed s1 s2 --output after.json").expect(3).stdout;
    for line in ["1 stream moved: loose", "1 stream lost: tight", "1 stream with one copy left: twin"] {
        assert!(summary.contains(line), "{summary}");
    }
    let [before, after] = ["before.json", "after.json"].map(|name| {
        let plan: serde_json::Value = serde_json::from_str(&folder.read(name)).unwrap();
        plan["tas"]["streams"]
            .as_array()
            .unwrap()
            .iter()
            .find(|stream| stream["name"] == "aside")
            .unwrap()
            .clone()
    });
    assert_eq!((&before["offsets_ns"], &before["links"]), (&after["offsets_ns"], &after["links"]));
    folder.run("verify net.yaml after.json --failed s1 s2").expect(0);
}

#[test]
fn simulate_runs_the_repaired_plan() {
    let result =
        Folder::new(CONFIG).run("simulate net.yaml --failed-switch s3 --runs 2 --json").expect(3).json();
    assert_eq!(result["failure"], json!({"moved": [], "lost": ["aside"], "unprotected": ["twin"]}));
    for stream in result["streams"].as_array().unwrap() {
        let lost = if stream["name"] == "aside" { &stream["frames"] } else { &json!(0) };
        assert_eq!((&stream["lost"], &stream["missed"]), (lost, &json!(0)), "{stream}");
    }
}

#[test]
fn evaluate_tries_each_link_and_switch() {
    let folder = Folder::new(CONFIG);
    insta::assert_snapshot!(folder.run("evaluate net.yaml failures --streams").expect(0).stdout);
}

#[test]
fn a_failure_must_name_a_link_or_a_switch() {
    let folder = Folder::new(CONFIG);
    assert!(folder.run("plan net.yaml --failed a b").expect(2).stderr.contains("no link"));
    assert!(folder.run("plan net.yaml --failed-switch a").expect(2).stderr.contains("`a`"));
}
