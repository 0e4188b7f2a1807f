//! `apply`, `run` and `doctor` against the strict servers of `tests/servers`, with the TNA source behind them.
#![cfg(target_os = "linux")]

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use treegate::testbed::frames::{self, RecordType};

use crate::common::daemon::Daemon;
use crate::common::frames::datagram;
use crate::common::lab::{Kind, Lab};
use crate::common::{tna, tools};

/// A chip `t` and a BMv2 `v`. The streams give the chip ranges, masks, and a clock to be measured.
fn start(server: &str, generation: usize) -> Option<Lab> {
    if !tools::have_bmv2() || !tna::have_tools() {
        return None;
    }
    let config = format!(
        "topology:
  switches: [{{name: t, address: '127.0.0.1:50060', {}}}, v]
  hosts: [a, b, c]
  links: [['t:2', 'v:1'], [a, 't:5'], [c, 't:8'], [b, 'v:2']]
tas: {{time_scale: 200000}}
groups: [{{name: g, address: 239.0.0.1, source: a, receivers: [b]}}]
streams:
  - {{name: s, talker: a, listeners: [c], period: 1ms, size: 200B}}
  - {{name: m, talker: a, listeners: [c], period: 1ms, size: 200B, match: {{protocol: udp, source_port: 0, dscp: 46}}}}
",
        tna::keys_behind(server, generation)
    );
    Lab::unprogrammed(Kind::Bmv2, &config, &["t"], Some([server, tna::TARGETS[generation - 1]]))
}

/// What `doctor` says of `t`, a line for each finding, when the config has `good` replaced with `bad`.
#[track_caller]
fn doctor(lab: &Lab, [good, bad]: [&str; 2], flags: &str, code: i32) -> String {
    lab.folder.write("other.yaml", lab.folder.read("net.yaml").replace(good, bad));
    lab.folder.run(&format!("doctor other.yaml --switch t{flags}")).expect(code).stdout
}

#[track_caller]
fn assert_says(text: &str, lines: &[&str]) {
    assert!(lines.iter().all(|line| text.contains(line)), "{lines:?} in\n{text}");
}

const AS_IT_IS: [&str; 2] = ["name: t,", "name: t,"];

/// Sends until `to` gets the datagram as it was sent.
fn assert_delivered(lab: &Lab, [from, from_switch]: [&str; 2], group: &str, [to_switch, to]: [&str; 2]) {
    let network = lab.config.network();
    let frame = datagram(network.host(network.node(from).unwrap()), group, &[7; 50]);
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(60) {
        lab.send(lab.link(from, from_switch), &frame);
        let mut seen = std::iter::from_fn(|| lab.next(Duration::from_millis(200))).take(200);
        if seen.any(|(link, _, copy)| link == lab.link(to_switch, to) && copy == frame) {
            return;
        }
    }
    panic!("{to} got nothing from {from}");
}

/// Returns the first `apply`'s report on `t`.
fn apply_and_doctor(lab: &Lab, identity: &str) -> Value {
    assert_says(&doctor(lab, AS_IT_IS, "", 1), &[identity, "FAILED   pipeline", "run `treegate apply`"]);
    let apply = |flags: &str| {
        lab.folder.run(&format!("apply net.yaml --json{flags}")).expect(0).json()["switches"][0].clone()
    };
    assert_eq!(apply(" --dry-run")["pushed_pipeline"], true);
    let first = apply("");
    assert_delivered(lab, ["a", "t"], "239.0.0.1", ["v", "b"]);

    assert_says(&doctor(lab, AS_IT_IS, "", 0), &["ok       CPU port", "ok       cabling", "skipped  gates"]);
    let again = apply(" --dry-run");
    assert_eq!(
        [&again["pushed_pipeline"], &again["settings"], &again["updates"]],
        [&json!(false), &json!([]), &json!([])]
    );
    let counters = lab.folder.run("counters net.yaml --switch t --json").expect(0).stdout;
    assert!(lab.folder.run("counters net.yaml --switch t").expect(0).stdout.contains(" a "), "{counters}");

    assert_says(&doctor(lab, ["'v:1'", "'v:3'"], "", 1), &["port 2 leads to v:1, and the config says v:3"]);
    first
}

/// A host's join comes as a packet-in, and a standby takes over.
fn run(lab: &Lab) {
    let leader = Daemon::start(&lab.folder.path(""), &[]).settled();
    let standby = Daemon::start(&lab.folder.path(""), &[]);
    let network = lab.config.network();
    // A host repeats its report, since one can be lost.
    let join = |daemon: &Daemon, group: [u8; 4]| {
        let report = frames::report(
            network.host(network.node("a").unwrap()),
            RecordType::ToExclude,
            group.into(),
            &[],
        );
        daemon.until(|| {
            lab.send(lab.link("a", "t"), &report);
            std::thread::sleep(Duration::from_millis(200));
            daemon.text("/v1/events?kind=join").contains(&std::net::Ipv4Addr::from(group).to_string())
        });
    };
    join(&leader, [239, 0, 0, 2]);
    assert_delivered(lab, ["b", "v"], "239.0.0.2", ["t", "a"]);
    assert_says(&lab.folder.run("apply net.yaml").expect(1).stderr, &["t: another controller"]);
    assert_says(&doctor(lab, AS_IT_IS, "", 0), &["ok       pipeline", "gates: another controller"]);
    assert!(!standby.is_settled(), "{}", standby.log());

    drop(leader);
    let standby = standby.settled();
    join(&standby, [239, 0, 0, 3]);
    assert_delivered(lab, ["b", "v"], "239.0.0.3", ["t", "a"]);
    assert!(!standby.log().contains("refused"), "{}", standby.log());
}

#[test]
fn stratum() {
    let Some(lab) = start("stratum", 1) else { return };
    let refused = doctor(&lab, ["name: t,", "name: t, device_id: 7,"], "", 1);
    assert_says(&refused, &["FAILED   device id", "that of the node in its chassis config"]);
    apply_and_doctor(&lab, "server: Stratum");
    assert_says(&doctor(&lab, ["name: t,", "name: t, device_id: 0,"], "", 1), &["set `device_id: 1`"]);
    assert_says(
        &doctor(&lab, ["server: stratum", "server: bf-runtime"], "", 1),
        &["set `tofino.server: stratum`"],
    );

    // The default of a chip with two pipes.
    lab.folder
        .write("other.yaml", lab.folder.read("net.yaml").replace("name: t,", "name: t, cpu_port: 192,"));
    assert_says(&lab.folder.run("apply other.yaml").expect(1).stderr, &["320 with four"]);
    lab.folder.run("apply net.yaml").expect(0);
    run(&lab);
}

#[test]
fn the_p4runtime_server_of_the_sde() {
    let Some(lab) = start("sde-p4runtime", 2) else { return };
    for (good, bad, advice) in [
        ("server: sde-p4runtime", "server: stratum", "cannot unpack a pipeline for Stratum"),
        ("server: sde-p4runtime", "server: bf-runtime", "is `tofino.server` right?"),
        ("name: t,", "name: t, device_id: 1,", "takes the chip's number"),
    ] {
        lab.folder.write("other.yaml", lab.folder.read("net.yaml").replace(good, bad));
        assert_says(&lab.folder.run("apply other.yaml").expect(1).stderr, &[advice]);
    }
    apply_and_doctor(&lab, "server: the SDE's P4Runtime server");
    // Nobody has started the packet generator.
    let gates = doctor(&lab, AS_IT_IS, " --test-gates", 1);
    assert_says(&gates, &["sent a frame while its gates were closed", "treegate export bfrt"]);
    run(&lab);
}

fn fixed_tables(lab: &Lab) -> Value {
    lab.folder.read("fixed-tables.json").parse().unwrap()
}

fn starts_its_hellos(lab: &Lab) {
    lab.folder.write("net.yaml", lab.folder.read("net.yaml") + "failover: {interval: 2s}");
    assert_says(&lab.folder.run("apply net.yaml --json").expect(0).stdout, &["pipe 2: hellos every 2s"]);
    let tables = fixed_tables(lab);
    let [timer, trigger] = [1, 2].map(|id| &tables[format!("pktgen.app_cfg {id}")]);
    assert_eq!([&timer["timer_nanosec"], &timer["batch_count_cfg"]], [2_000_000_000, 63]);
    assert_eq!(
        [&trigger["app_enable"], &tables["pktgen.port_cfg 319"]["clear_port_down_enable"]],
        [true, true]
    );
    assert_says(&lab.folder.run("apply net.yaml --dry-run").expect(0).stdout, &["t: up to date"]);
}

#[test]
fn bf_runtime_on_tofino_2() {
    let Some(lab) = start("bf-runtime", 2) else { return };
    let first = apply_and_doctor(&lab, "server: the SDE's BF Runtime server");
    assert_eq!(first["settings"][0], "device port 319: 1 Gbps as port 2");
    let tables = fixed_tables(&lab);
    assert_eq!(tables["$PORT 318"]["$SPEED"], "BF_SPEED_1G");
    assert_eq!(
        tables["tm.queue.sched_cfg 7 103"],
        json!({"max_priority": "7", "advanced_flow_control": "XOFF"})
    );
    assert_eq!(tables["pktgen.app_cfg 0"]["timer_nanosec"], 480);
    assert_eq!(tables["pktgen.port_cfg 256"]["recirculation_enable"], true);

    assert_says(&doctor(&lab, AS_IT_IS, " --test-gates", 0), &["ok       gates: port 2 held a frame"]);
    assert_says(&lab.folder.run("apply net.yaml --dry-run").expect(0).stdout, &["t: up to date"]);
    assert_says(&doctor(&lab, ["name: t,", "name: t, device_id: 1,"], "", 1), &["set `device_id: 0`"]);
    assert_says(
        &doctor(&lab, ["server: bf-runtime", "server: stratum"], "", 1),
        &["set `tofino.server: bf-runtime`"],
    );
    run(&lab);
    starts_its_hellos(&lab);
    assert_eq!(fixed_tables(&lab)["pktgen.port_mask 0"]["mask"], 7_u64 << 61);
}

#[test]
fn bf_runtime_on_tofino_1() {
    let Some(lab) = start("bf-runtime", 1) else { return };
    apply_and_doctor(&lab, "server: the SDE's BF Runtime server");
    assert_says(&doctor(&lab, ["name: t,", "name: t, cpu_port: 192,"], "", 1), &["set `cpu_port: 320`"]);
    let elsewhere = doctor(&lab, ["server: bf-runtime", "server: bf-runtime, cpu_interface: none0"], "", 1);
    assert_says(&elsewhere, &["cannot open the interface none0"]);

    // A host moves to a new port, which has no cable.
    let config = lab.folder.read("net.yaml").replace("8: 317}", "8: 317, 11: 316}, fec: true");
    let config = config.replace("[a, 't:5']", "{between: [a, 't:11'], rate: 25Gbps}");
    lab.folder.write("net.yaml", config);
    assert_says(&doctor(&lab, AS_IT_IS, "", 1), &["not set up: device port 316: 25 Gbps as port 11"]);
    let changed = lab.folder.run("apply net.yaml --json").expect(0).json();
    assert_eq!(changed["switches"][0]["settings"].as_array().unwrap().len(), 2, "{changed}");
    let tables = fixed_tables(&lab);
    assert_eq!(tables["$PORT 316"]["$FEC"], "BF_FEC_TYP_RS");
    assert_eq!(tables["$pre.node 257"]["$DEV_PORT"], json!([316, 317]));
    assert_says(&lab.folder.run("apply net.yaml --dry-run").expect(0).stdout, &["t: up to date"]);
    assert_says(&doctor(&lab, AS_IT_IS, "", 1), &["down: port 11 to a"]);
    starts_its_hellos(&lab);
}
