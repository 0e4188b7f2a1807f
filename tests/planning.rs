//! Plans, their files, and `verify`.

use serde_json::{Value, json};
use treegate::{Config, Plan};

use crate::common::Folder;
use crate::common::random::Net;

const CONFIG: &str = include_str!("fixtures/format-1.yaml");
const PLAN: &str = include_str!("fixtures/format-1.json");

#[test]
fn a_plan_of_format_1_opens_whole() {
    let config = Config::parse(CONFIG).unwrap();
    let plan = Plan::load("tests/fixtures/format-1.json", &config).unwrap();
    assert_eq!(plan.verify(&config), [""; 0]);
    let mut again: serde_json::Value = plan.to_json(&config).parse().unwrap();
    again.as_object_mut().unwrap().remove("made_for");
    assert_eq!(again, PLAN.parse::<serde_json::Value>().unwrap());
}

#[test]
fn the_number_of_threads_does_not_change_the_plan() {
    let mut net = Net::new(1, 150, 20, "");
    net.add_streams(20);
    let config = Config::parse(&format!("{}bier: {{bitstring_length: 64}}", net.yaml)).unwrap();
    let [one, four] = [1, 4].map(|threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| Plan::new(&config))
    });
    assert_eq!(one, four);
}

#[test]
fn what_does_not_fit_is_rejected_and_the_rest_is_planned() {
    let folder = Folder::new(
        "topology: {switches: [s1, s2], hosts: [a, b, far, loose], links: [[a, s1], [b, s1], [far, s2]]}
groups:
  - {name: apart, address: 239.0.0.1, source: a, receivers: [far]}
  - {name: unplugged, address: 239.0.0.2, source: a, receivers: [loose], transport: seet}
streams:
  - {name: hasty, talker: a, listeners: [b], period: 100us, size: 1000B, max_latency: 10us}
  - {name: greedy, talker: a, listeners: [b], period: 100us, size: 1000B, frames: 20}
  - {name: modest, talker: a, listeners: [b], period: 100us, size: 1000B}",
    );
    insta::assert_snapshot!(folder.run("plan net.yaml --output plan.json").expect(3).stdout);
    assert_eq!(
        folder.run("verify net.yaml plan.json").expect(0).stdout,
        "valid: 0 groups, 1 stream, 4 rejected\n"
    );
}

#[test]
fn verify_names_each_kind_of_fault() {
    let folder = Folder::new(CONFIG);
    for (place, value, fault) in [
        ("/bier/subdomains/0/1", json!("s1"), "s1 has 2 bit positions"),
        ("/bier/bitstring_length", json!(64), "the config says 256"),
        ("/seet/switches/s1/id", json!(2), "id 2 is taken"),
        ("/seet/switches/s2/sets/0/0", json!("h1"), "none of its hosts"),
        ("/seet/groups", json!([]), "neither planned nor rejected"),
        ("/seet/groups/0/headers", json!(["0800000900"]), "h3 gets 0 copies"),
        ("/seet/groups/0/headers", json!(["080000091003", "0800000900"]), "h2 gets 2 copies"),
        ("/seet/groups/0/headers", json!(["080000091003", "0800000500"]), "h1 gets a copy"),
        ("/seet/groups/0/headers/0", json!("0800000920"), "cut short"),
        ("/tas/cycle_ns", json!(300_000), "does not divide"),
        ("/tas/streams/0/priority", json!(6), "other traffic can send"),
        ("/tas/streams/0/priority", json!(1), "not a queue for scheduled streams"),
        ("/tas/streams/1/offsets_ns", json!([6100, 2100]), "2 ascending offsets"),
        ("/tas/streams/0/offsets_ns/0", json!(50_000), "can miss its deadline"),
        ("/tas/streams/1/offsets_ns/0", json!(0), "can be sent at the same time"),
        ("/tas/streams/0/links/2", json!(["s2", "h3"]), "not its listeners"),
        ("/tas/ports/0/gcl/0/duration_ns", json!(i64::MAX), "add up to the cycle"),
        ("/tas/ports/0/gcl", json!([{"gates": 127, "duration_ns": 500_000}]), "no window"),
        ("/tas/ports", json!([]), "has no GCL"),
    ] {
        let mut plan: Value = serde_json::from_str(PLAN).unwrap();
        *plan.pointer_mut(place).unwrap() = value;
        folder.write("plan.json", plan.to_string());
        let output = folder.run("verify net.yaml plan.json").expect(1).stdout;
        assert!(output.contains(fault), "{place}: {output}");
        folder.run("tables net.yaml --switch s1 --plan plan.json").expect(2);
    }
}

#[test]
fn a_plan_fails_under_worse_clocks_or_jitter_than_it_was_made_for() {
    for (from, to) in [("clock_error: 1us", "clock_error: 1001ns"), ("max: 1.7us", "max: 1701ns")] {
        let config = Config::parse(&CONFIG.replace(from, to)).unwrap();
        assert!(
            !Plan::load("tests/fixtures/format-1.json", &config).unwrap().verify(&config).is_empty(),
            "{to}"
        );
    }
}

#[test]
fn frames_from_different_ports_must_keep_the_race_gap() {
    let yaml = "topology: {switches: [s], hosts: [a, b, c], links: [[a, s], [b, s], [c, s]]}
streams:
  - {name: f, talker: a, listeners: [c], period: 20us, size: 100B}
  - {name: g, talker: b, listeners: [c], period: 20us, size: 100B}
";
    let plan = Plan::new(&Config::parse(yaml).unwrap());
    let faults = plan.verify(&Config::parse(&format!("{yaml}tas: {{race_gap: 9us}}")).unwrap());
    assert!(faults[0].contains("race into the queue"), "{faults:?}");
}

#[test]
fn a_bad_plan_file_is_pointed_at() {
    let folder = Folder::new(CONFIG);
    let errors = [
        ("\"format\": 1", "\"format\": 99"),
        ("\"servo\"", "\"gone\""),
        ("\"priority\": 7", "\"priority\": -7"),
    ]
    .map(|(from, to)| {
        folder.write("plan.json", PLAN.replacen(from, to, 1));
        folder.run("verify net.yaml plan.json").expect(2).stderr
    });
    insta::assert_snapshot!(errors.join("\n"));
}

#[test]
fn the_plan_never_overwrites_its_config() {
    let folder = Folder::new(CONFIG);
    folder.run("plan net.yaml --output ./net.yaml").expect(2);
    assert_eq!(folder.read("net.yaml"), CONFIG);
}

#[test]
fn tables_lists_a_switchs_entries() {
    let folder = Folder::new(CONFIG);
    folder.write("plan.json", PLAN);
    insta::assert_snapshot!(folder.run("tables net.yaml --switch s1 --plan plan.json").expect(3).stdout);
    assert!(folder.run("tables net.yaml --switch S1").expect(2).stderr.contains("did you mean `s1`?"));
}

#[test]
fn every_example_plans_and_runs_in_the_demo() {
    let folder = Folder::new("");
    for file in ["configs", "topologies"].iter().flat_map(|name| std::fs::read_dir(name).unwrap()) {
        let path = file.unwrap().path();
        let config = Config::load(&path).unwrap();
        let plan = Plan::new(&config);
        assert_eq!((plan.verify(&config).len(), plan.rejected().count()), (0, 0), "{path:?}");
        let demo =
            std::process::Command::new(crate::common::TREEGATE).arg("demo").arg(&path).output().unwrap();
        assert!(demo.status.success(), "{path:?}: {demo:?}");
    }
    let output = folder.run("demo").expect(0).stdout;
    for (kind, result) in [("BIER", "9 of 9 copies"), ("SEET", "9 of 9 copies"), ("TAS", "10 frames on time")]
    {
        assert!(output.lines().any(|row| row.contains(kind) && row.contains(result)), "{output}");
    }
    // Four links of 3.3 µs, and three switches that each let the frame go after their longest 1.7 µs.
    assert!(output.contains("within 18.3us of 50us allowed"), "{output}");
}
