//! `simulate`.

use serde_json::Value;

use crate::common::Folder;

/// The ERS paper's Section V-B: one frame from A over bridge B to C.
fn counterexample(model: &str) -> Folder {
    Folder::new(&format!(
        "topology: {{defaults: {{processing: 1.5us}}, switches: [B], hosts: [A, C], links: [[A, B], [B, C]]}}
tas: {{model: {model}, clock_error: 1us}}
streams: [{{name: f, talker: A, listeners: [C], period: 500us, size: 1000B, deadline: 100us}}]"
    ))
}

fn stream(folder: &Folder, options: &str, code: i32) -> Value {
    folder.run(&format!("simulate net.yaml --json {options}")).expect(code).json()["streams"][0].clone()
}

#[test]
fn a_tight_schedule_misses_under_clock_error_and_a_robust_one_does_not() {
    let tight = counterexample("ts");
    assert_eq!(stream(&tight, "--clock-error 0", 0)["latency_ns"]["max"], 17_700);
    // The gate closes before the frame would end, so the frame waits a whole cycle.
    let late = stream(&tight, "--cycles 1", 1);
    assert!(
        late["missed"].as_u64() > Some(10) && late["latency_ns"]["max"].as_u64() > Some(500_000),
        "{late}"
    );
    for model in ["ers", "nrs"] {
        let robust = stream(&counterexample(model), "--load 100%", 0);
        assert_eq!((&robust["frames"], &robust["delivered"]), (&200.into(), &200.into()));
        assert_eq!((&robust["latency_ns"]["min"], &robust["jitter_ns"]), (&17_700.into(), &1000.into()));
    }
}

#[test]
fn a_robust_schedule_misses_under_worse_clocks_than_it_was_made_for() {
    assert!(stream(&counterexample("ers"), "--clock-error 1001ns", 1)["missed"].as_u64() > Some(0));
}

#[test]
fn a_frame_whose_gate_never_opens_is_a_miss() {
    let folder = counterexample("ers");
    let mut plan = folder.run("plan net.yaml --json").expect(0).json();
    plan["tas"]["ports"][0]["gcl"] = serde_json::json!([{"gates": 127, "duration_ns": 500_000}]);
    folder.write("plan.json", plan.to_string());
    let stuck = stream(&folder, "--plan plan.json", 1);
    assert_eq!((&stuck["missed"], &stuck["delivered"]), (&200.into(), &0.into()));
}

#[test]
fn a_second_copy_makes_up_for_most_losses() {
    let lost = |redundancy| {
        let folder = Folder::new(&format!(
            "topology: {{switches: [p, q], hosts: [a, b], links: [[a, p], [a, q], [b, p], [b, q]]}}
streams: [{{name: f, talker: a, listeners: [b], period: 1ms, size: 200B, redundancy: {redundancy}}}]"
        ));
        stream(&folder, "--loss 10% --cycles 100 --load 0", 0)["lost"].as_f64().unwrap() / 10_000.0
    };
    let per_path = 1.0 - 0.9 * 0.9;
    assert!((lost(1) - per_path).abs() < 0.015 && (lost(2) - per_path * per_path).abs() < 0.01);
}

#[test]
fn other_traffic_gets_what_the_gates_leave() {
    let folder = Folder::new(
        "topology: {switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}
streams: [{name: f, talker: a, listeners: [b], period: 1ms, size: 1125B, frames: 50}]",
    );
    let share = |load: &str| {
        let report = folder
            .run(&format!("simulate net.yaml --json --runs 2 --cycles 200 --load {load}"))
            .expect(0)
            .json();
        report["other_traffic"]["sent"].as_f64().unwrap()
            / report["other_traffic"]["offered"].as_f64().unwrap()
    };
    assert!(share("20%") > 0.99 && (0.45..0.5).contains(&share("100%")), "{}", share("100%"));
}

#[test]
fn the_table_and_bad_options_read_well() {
    let folder = counterexample("ers");
    let errors = ["--loss 5", "--runs 1000000 --cycles 100000"]
        .map(|bad| folder.run(&format!("simulate net.yaml {bad}")).expect(2).stderr);
    insta::assert_snapshot!(folder.run("simulate net.yaml --loss 1%").expect(0).stdout + &errors.concat());
}
