//! How far a plan is from the best: the bound on bandwidth, overloaded cuts, and `evaluate bounds`.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::common::Folder;
use crate::common::random::{Net, cases};

/// From s1 to s3 there are two ways. Each stream is a frame of 10 us, with its own talker and listener.
fn square(streams: usize, keys: &str) -> Folder {
    let each = |item: &dyn Fn(usize) -> String| (0..streams).map(item).collect::<String>();
    Folder::new(&format!(
        "topology:
  defaults: {{propagation: 0, processing: 0}}
  switches: [s1, s2, s3, s4]
  hosts: [{}]
  links: [{}[s1, s2], [s2, s3], [s3, s4], [s4, s1]]
tas: {{clock_error: 0}}
streams:\n{}",
        each(&|i| format!("t{i}, l{i}, ")),
        each(&|i| format!("[t{i}, s1], [l{i}, s3], ")),
        each(&|i| format!("  - {{name: f{i}, talker: t{i}, listeners: [l{i}], size: 1250B, {keys}}}\n")),
    ))
}

/// A row of `evaluate bounds`.
fn row(folder: &Folder, measure: &str) -> Option<Value> {
    let table = folder.run("evaluate net.yaml bounds --json").expect(0).json();
    let mut rows = table["rows"].as_array().unwrap().iter();
    rows.find(|row| row["measure"].as_str().unwrap().starts_with(measure)).cloned()
}

/// The two percentages in the summary: what is left, and the bound.
fn bandwidth(summary: &str) -> Option<(f64, f64)> {
    let line = summary.lines().find(|line| line.contains("no schedule leaves over"))?;
    let mut figures = line.split(' ').filter_map(|word| word.strip_suffix('%')?.parse().ok());
    figures.next().zip(figures.next())
}

proptest! {
    #![proptest_config(cases(16))]

    #[test]
    fn no_scheduler_passes_a_bound(
        seed: u64,
        switches in 2..6usize,
        streams in 1..25usize,
        gcl_entries in prop_oneof![2..8, Just(512)],
        model in prop_oneof![Just("ers"), Just("nrs"), Just("ts")],
    ) {
        let mut net = Net::new(seed, switches, 8, &format!("gcl_entries: {gcl_entries}"));
        net.add_streams(streams);
        let folder = Folder::new(&format!("{}tas: {{model: {model}}}", net.yaml));
        for algorithm in ["search", "m2f", "milp"] {
            let summary = folder.run(&format!("plan net.yaml --algorithm {algorithm} --time-limit 200ms")).stdout;
            prop_assert!(bandwidth(&summary).is_none_or(|(left, most)| left <= most), "{}", summary);
        }
        let admitted = row(&folder, "streams admitted").unwrap();
        prop_assert!(admitted["plan"].as_u64() <= admitted["bound"].as_u64(), "{}", admitted);
    }
}

#[test]
fn frames_that_go_back_to_back_reach_the_bound_on_bandwidth() {
    // Two of eight ports lose three frames and one guard band in each 100 us.
    let folder = square(3, "period: 100us, max_latency: 40us, path: [s1, s2, s3]");
    let expected = 100.0 - 2.0 * (30.0 + 12.336) / 8.0;
    let row = row(&folder, "bandwidth left").unwrap();
    assert_eq!([&row["plan"], &row["bound"]], [&json!(expected); 2]);
    assert_eq!(bandwidth(&folder.run("plan net.yaml").expect(0).stdout), Some((89.4, 89.4)));
}

#[test]
fn a_rejection_names_the_cut_that_no_routing_gets_round() {
    let keys = "period: 100us, deadline: 1ms, max_latency: 1ms";
    square(20, keys).run("plan net.yaml").expect(0);

    let folder = square(22, keys);
    let plan = folder.run("plan net.yaml --json").expect(3).json();
    let rejected = plan["tas"]["rejected"].as_array().unwrap();
    assert_eq!(rejected.len(), 2);
    for reason in rejected.iter().map(|rejection| rejection["reason"].as_str().unwrap()) {
        assert!(reason.starts_with("no routing can carry all streams: the 22 that must cross"), "{reason}");
        assert!(reason.ends_with("need 110.0% of the time there"), "{reason}");
        assert_eq!(reason.matches(" -> ").count(), 2, "{reason}");
    }
    let admitted = row(&folder, "streams admitted").unwrap();
    assert_eq!([&admitted["plan"], &admitted["bound"]], [20, 20]);
}

#[test]
fn a_cut_has_only_the_time_between_release_and_deadline() {
    // On any link between switches, a frame has 30 us of its 100 to spend on the others.
    let folder = square(18, "period: 100us");
    let admitted = row(&folder, "streams admitted").unwrap();
    assert_eq!(admitted["plan"], 14);
    assert!((14..18).contains(&admitted["bound"].as_u64().unwrap()), "{admitted}");
}

#[test]
fn a_config_with_nothing_to_bound_is_told_so() {
    let run = Folder::new("topology: {switches: [s1], hosts: [a, b], links: [[a, s1], [b, s1]]}")
        .run("evaluate net.yaml bounds")
        .expect(2);
    assert!(run.stderr.contains("neither streams nor BIER groups"), "{}", run.stderr);
}
