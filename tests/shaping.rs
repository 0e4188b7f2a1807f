//! Streams in credit-based and strict-priority queues, and the bounds that are proved for them.

use proptest::prelude::*;
use serde_json::{Value, json};
use treegate::dataplane::Fabric;
use treegate::network::Nanos;
use treegate::{Compiler, Config, Plan};

use crate::common::Folder;
use crate::common::frames::scheduled;
use crate::common::random::{Net, cases};

/// 1250 B take 10 us, and the largest frame of other traffic 12 us.
fn star(streams: &[&str]) -> Folder {
    Folder::new(&format!(
        "topology:
  defaults: {{propagation: 0, processing: 0, mtu: 1458B, target: built-in}}
  switches: [s]
  hosts: [a, b, x]
  links: [[a, s], [b, s], [x, s]]
tas: {{clock_error: 0}}
streams: [{{{}}}]",
        streams.join("}, {")
    ))
}

fn tas(folder: &Folder, code: i32) -> Value {
    folder.run("plan net.yaml --output plan.json --json").expect(code).json()["tas"].clone()
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|item| item["name"].as_str().unwrap()).collect()
}

/// The stored plan after a change to its `tas` section.
fn edit(folder: &Folder, change: impl FnOnce(&mut Value)) {
    let mut plan: Value = serde_json::from_str(&folder.read("plan.json")).unwrap();
    change(&mut plan["tas"]);
    folder.write("edited.json", plan.to_string());
}

proptest! {
    #![proptest_config(cases(32))]

    #[test]
    fn no_simulated_frame_passes_its_bound(
        seed: u64,
        switches in 1..7usize,
        streams in 1..24usize,
        cut_through in prop_oneof![Just("false"), Just("24B")],
        preemption: bool,
        shapers in prop_oneof![
            Just(&["cbs"][..]),
            Just(&["priority"][..]),
            Just(&["cbs", "priority"][..]),
            Just(&["tas", "cbs", "priority", "auto"][..]),
        ],
    ) {
        let mut net = Net::new(seed, switches, 5, &format!("cut_through: {cut_through}, preemption: {preemption}"));
        net.add_varied_streams(streams, shapers);
        let folder = Folder::new(&net.yaml);
        let config = Config::load(folder.path("net.yaml")).unwrap();
        let plan = Plan::new(&config);
        prop_assert_eq!(plan.verify(&config), [""; 0]);
        folder.write("plan.json", plan.to_json(&config));
        prop_assert_eq!(&Plan::load(folder.path("plan.json"), &config).unwrap(), &plan);
        let run = folder.run("simulate net.yaml --plan plan.json --runs 6 --load 100% --talker-load 0 --json");
        prop_assert_eq!(&run.json()["missed"], 0);
    }
}

#[test]
fn bounds_hold_where_the_queues_of_a_ring_depend_on_each_other() {
    let mut yaml = Net::ers_ring(1, 5, 0).yaml;
    for talker in 0..20 {
        let (listener, queue) = ((talker + 8) % 20, 2 + talker % 2);
        yaml += &format!(
            "  - {{name: f{talker}, talker: h{talker}, listeners: [h{listener}], period: 200us, size: 1542B, \
             max_latency: 20ms, shaper: cbs, queue: {queue}}}\n"
        );
    }
    let folder = Folder::new(&yaml);
    assert_eq!(names(&tas(&folder, 0)["shaped"]).len(), 20);
    folder.run("simulate net.yaml --plan plan.json --runs 4 --cycles 20 --load 100%").expect(0);
    folder.run("verify net.yaml plan.json").expect(0);
}

const HIGH: &str =
    "name: high, talker: a, listeners: [x], period: 1ms, size: 1250B, shaper: priority, queue: 2";
const LOW: &str = "name: low, talker: b, listeners: [x], period: 1ms, size: 1250B, shaper: priority";
const CAMERA: &str = "name: camera, talker: a, listeners: [x], period: 1ms, size: 1500B, max_latency: 2ms, shaper: cbs, \
                      mac: '03:00:00:00:00:01'";

#[test]
fn the_highest_priority_waits_for_one_frame_at_each_port_and_the_simulation_comes_close() {
    let folder = star(&[HIGH, LOW]);
    let plan = tas(&folder, 0);
    assert_eq!(plan["shaped"][0]["bound_ns"], 2 * (12_000 + 10_000));
    assert!((54_000..55_000).contains(&plan["shaped"][1]["bound_ns"].as_i64().unwrap()), "{plan}");
    let report = folder.run("simulate net.yaml --load 100% --cycles 10 --json").expect(0).json();
    assert!(report["streams"][0]["latency_ns"]["max"].as_i64() > Some(40_000), "{report}");
    insta::assert_snapshot!(folder.run("plan net.yaml").expect(0).stdout);
}

#[test]
fn the_example_of_tc_cbs_comes_out() {
    let folder = star(&[CAMERA]);
    tas(&folder, 0);
    edit(&folder, |tas| {
        tas["shaped"][0]["bound_ns"] = 2_000_000.into();
        for port in tas["ports"].as_array_mut().unwrap() {
            port["idle_slopes_bps"]["3"] = 20_000_000.into();
            port["queues"]["3"] = json!({"delay_ns": 700_000, "backlog_bytes": 3000, "hi_credit_bytes": 30});
        }
    });
    let script = folder.run("export taprio net.yaml --plan edited.json --talker a").expect(0).stdout;
    // The manual's `locredit` is -1470, for a frame without its overhead on the wire.
    assert!(
        script.contains(
            "cbs offload 0 hicredit 30 locredit -1504 \\\n    idleslope 20000 sendslope $((20000 - $(kilobits a-eth1 1000000)))"
        ),
        "{script}"
    );
    folder.write("edited.json", folder.read("edited.json").replace(":30}", ":29}").replace(":30,", ":29,"));
    assert!(folder.run("verify net.yaml edited.json").expect(1).stdout.contains("its credit can reach 30B"));
}

#[test]
fn verify_takes_no_bound_on_trust() {
    let folder =
        star(&[CAMERA, &CAMERA.replace("camera, talker: a", "other, talker: b").replace(":01", ":02")]);
    let port =
        tas(&folder, 0)["ports"].as_array().unwrap().iter().position(|port| port["node"] == "s").unwrap();
    let less = |value: &mut Value| *value = (value.as_i64().unwrap() * 9 / 10).into();
    let fault = |change: &dyn Fn(&mut Value)| {
        edit(&folder, change);
        folder.run("verify net.yaml edited.json").expect(1).stdout
    };
    assert!(fault(&|tas| less(&mut tas["shaped"][0]["bound_ns"])).contains("which is over its bound"));
    assert!(
        fault(&|tas| less(&mut tas["ports"][port]["queues"]["3"]["delay_ns"])).contains("cannot be proved")
    );
    assert!(fault(&|tas| less(&mut tas["ports"][port]["idle_slopes_bps"]["3"])).contains("cannot be proved"));
    assert!(
        fault(&|tas| less(&mut tas["ports"][port]["queues"]["3"]["backlog_bytes"]))
            .contains("its backlog can reach")
    );
    assert!(
        fault(&|tas| tas["ports"][port]["idle_slopes_bps"] = json!({})).contains("no idle slope at s -> x")
    );
    edit(&folder, |tas| tas["ports"][port]["idle_slopes_bps"]["3"] = 30_000_000.into());
    folder.run("simulate net.yaml --plan edited.json").expect(1);
}

#[test]
fn auto_is_scheduled_only_where_no_bound_can_be_proved() {
    let stream = |name: &str, shaper: &str, max_latency: &str| {
        format!(
            "name: {name}, talker: a, listeners: [x], period: 1ms, size: 1250B, shaper: {shaper}, max_latency: {max_latency}"
        )
    };
    let folder = star(&[
        &stream("easy", "auto", "1ms"),
        &stream("tight", "auto", "30us"),
        &stream("stuck", "cbs", "30us"),
    ]);
    let plan = tas(&folder, 3);
    assert_eq!([names(&plan["shaped"]), names(&plan["streams"])], [["easy"], ["tight"]]);
    assert_eq!(
        plan["rejected"][0]["reason"],
        "even with no other stream, no bound in queue 3 keeps its max_latency of 30us: \
         the best for its latency is 44us, and it waits longest at s -> x"
    );
    let talker = plan["ports"].as_array().unwrap().iter().find(|port| port["node"] == "a").unwrap();
    assert_eq!(
        talker["gcl"][0],
        json!({"gates": 128, "duration_ns": 10_000}),
        "it keeps `easy` out of the way"
    );
    folder.run("simulate net.yaml --plan plan.json --load 100%").expect(3);
}

#[test]
fn the_schedule_is_spread_where_a_long_closed_time_would_break_a_bound() {
    let mut streams: Vec<String> =
        (0..16).map(|n| format!("name: f{n}, talker: b, listeners: [x], period: 1ms, size: 1250B")).collect();
    let mut longest_closed_time = |max_latency: &str| {
        streams.truncate(16);
        streams.push(CAMERA.replace("2ms", max_latency));
        let plan = tas(&star(&Vec::from_iter(streams.iter().map(String::as_str))), 0);
        let port = plan["ports"].as_array().unwrap().iter().find(|port| port["node"] == "s").unwrap();
        let closed = port["gcl"].as_array().unwrap().iter().filter(|entry| entry["gates"] == 128);
        closed.map(|entry| entry["duration_ns"].as_i64().unwrap()).max().unwrap()
    };
    assert_eq!(longest_closed_time("2ms"), 160_000);
    assert!(longest_closed_time("120us") <= 40_000);
}

#[test]
fn a_running_stream_keeps_its_bound_unless_the_new_one_is_worth_more() {
    let running = CAMERA.replace("2ms", "50us");
    let before = star(&[&running]).run("plan net.yaml --json").expect(0).stdout;
    let rejected = |utility: &str| {
        let new = format!("{}, frames: 5, utility: {utility}", LOW.replace("priority", "cbs"));
        let folder = star(&[&running, &new]);
        folder.write("old.json", &before);
        folder.run("plan net.yaml --previous old.json --json").expect(3).json()["tas"]["rejected"].clone()
    };
    assert_eq!(
        rejected("1"),
        json!([{"name": "low", "reason": "with it, camera would have no bound within its limit (no bound in queue 3 keeps its max_latency of 50us: the best for its latency is 58.513us, and it waits longest at s -> x)"}])
    );
    assert_eq!(names(&rejected("2")), ["camera"]);
}

#[test]
fn the_software_data_plane_spaces_a_burst_by_the_idle_slope() {
    let folder = star(&[&format!("{CAMERA}, frames: 3")]);
    let config = Config::load(folder.path("net.yaml")).unwrap();
    assert!(
        tas(&folder, 0)["ports"]
            .as_array()
            .unwrap()
            .iter()
            .all(|port| port["idle_slopes_bps"]["3"].as_u64() > Some(749_990_000))
    );
    let plan = Plan::new(&config);
    let (network, compiler) = (config.network(), Compiler::new(&config, &plan));
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    let talker = network.node("a").unwrap();
    let frame = scheduled(network.host(talker), "03:00:00:00:00:01", &[0; 1500 - 42]);
    let times =
        [0, 0, 0, 500].map(|micros| fabric.send(talker, &frame, Nanos(1000 * micros))[0].1.time.0 / 1000);
    assert_eq!(times, [0, 16, 32, 500]);
}

#[test]
fn plan_says_what_a_target_does_not_enforce() {
    let warnings = |defaults: &str| {
        let folder = star(&[CAMERA]);
        folder.write("net.yaml", folder.read("net.yaml").replace("target: built-in", defaults));
        let stderr = folder.run("plan net.yaml").expect(0).stderr;
        ["idle slopes are not enforced on s", "priorities are not enforced on s"]
            .map(|text| stderr.contains(text))
    };
    assert_eq!(warnings("target: built-in"), [false, false]);
    assert_eq!(warnings("target: bmv2"), [true, true]);
    assert_eq!(warnings("priority_queues: true"), [true, false]);
    assert_eq!(warnings("target: tofino2"), [true, false]);
}

#[test]
fn mistakes_are_named() {
    let errors = [
        "size: {min: 900B, max: 300B}",
        "size: {min: 64B, max: 300B}",
        "frames: 2",
        "message: 4kB, frames: 2",
        "size: 200B, queue: 3",
        "size: 200B, shaper: cbs, queue: 7",
        "size: 200B, shaper: cbs, queue: 2",
        "size: 200B, utility: -1",
    ]
    .map(|keys| {
        let stream = format!("name: f, talker: b, listeners: [x], period: 1ms, {keys}");
        let error = star(&[HIGH, &stream]).run("plan net.yaml").expect(2).stderr;
        error
            .lines()
            .filter(|line| line.starts_with("error") || line.contains("= help"))
            .collect::<Vec<_>>()
            .join("\n")
    });
    insta::assert_snapshot!(errors.join("\n"));
}

/// At 100 Mbit/s: 10 µs on each link, 123.36 µs behind a frame of other traffic at both ports, and 100 µs behind `bulk`.
#[test]
fn the_search_for_bad_phases_finds_the_worst_case_of_a_small_network() {
    let folder = Folder::new(
        "topology:
  defaults: {rate: 100Mbps, propagation: 0, processing: 0, target: built-in}
  switches: [s]
  hosts: [a, b, c]
  links: [[a, s], [b, s], [c, s]]
streams:
  - {name: small, talker: a, listeners: [c], period: 10ms, size: 125B, shaper: priority, queue: 3}
  - {name: bulk, talker: b, listeners: [c], period: 10ms, size: 1250B, shaper: priority, queue: 3}",
    );
    let found = folder.run("simulate net.yaml --worst small --runs 2000 --json").expect(0).json();
    let [worst, bound] = ["worst_ns", "bound_ns"].map(|key| found[key].as_i64().unwrap());
    assert!((366_700..=366_720).contains(&worst) && bound >= worst, "{found}");
    assert!(folder.run("simulate net.yaml --worst smal").expect(2).stderr.contains("no stream named `smal`"));
}
