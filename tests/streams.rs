//! Policing, `talk` and `listen` on running switches. The schedules allow for 40 ms of clock error, so
//! that no test depends on how busy the machine is.
#![cfg(target_os = "linux")]

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use treegate::dataplane::Fabric;
use treegate::network::Nanos;
use treegate::{Compiler, Plan};

use crate::common::TREEGATE;
use crate::common::daemon::Daemon;
use crate::common::frames::{ethernet, scheduled};
use crate::common::lab::{Kind, Lab, now};
use crate::common::tools::Process;

const MS: i64 = 1_000_000;
const NETWORK: &str = "topology:
  switches: [s1, s2]
  hosts: [a, b, c]
  links: [[a, s1], [b, s1], [s1, s2], [s2, c]]
";

/// The stream's window reaches from 40 ms before each period's start to 40 ms after it.
fn a_policer_does_what_the_software_data_plane_does(kind: Kind, policing: &str) {
    let config = format!(
        "{NETWORK}tas: {{policing: {policing}, clock_error: 40ms}}
streams:
  - {{name: f, talker: a, listeners: [b], period: 400ms, size: 124B, mac: '03:00:00:00:00:01', release: {{latest: 0}}}}"
    );
    let Some(lab) = Lab::start(kind, &config) else { return };
    let (network, plan) = (lab.config.network(), Plan::new(&lab.config));
    let compiler = Compiler::new(&lab.config, &plan);
    let mut fabric = Fabric::new(network, |switch| compiler.tables(switch));
    let talker = network.node("a").unwrap();

    let start = Nanos((now().0 / (400 * MS) + 2) * 400 * MS);
    let mut expected = Vec::new();
    // Too long, good, one too many in the next period's part of the window, outside, too short, good.
    for (number, (ms, length)) in
        (0..).zip([(-20, 101), (-15, 100), (5, 100), (200, 100), (395, 99), (400, 100)])
    {
        let frame = scheduled(network.host(talker), "03:00:00:00:00:01", &vec![number; length - 18]);
        let time = start + Nanos(ms * MS);
        expected.extend(fabric.send(talker, &frame, time).iter().map(|_| number));
        std::thread::sleep((time - now()).into());
        lab.send(lab.link("a", "s1"), &frame);
    }
    let seen = std::iter::from_fn(|| lab.next(Duration::from_millis(600)));
    let mut seen: Vec<u8> =
        seen.filter(|(link, ..)| *link == lab.link("s1", "b")).map(|(.., frame)| frame[20]).collect();
    seen.sort();
    assert_eq!(seen, expected);
    assert_eq!(expected, if policing == "drop" { vec![1, 5] } else { vec![0, 1, 2, 3, 4, 5] });

    let counters = &lab.folder.run("counters net.yaml --json").expect(0).json()["switches"][0];
    let counts = json!({"conforming": 2, "wrong_size": 2, "outside_window": 1, "excess": 1});
    assert_eq!(counters["streams"], json!([{"name": "f", "at": "s1:1", "frames": counts}]));
    assert_eq!(counters["drops"], if policing == "drop" { json!({"policed": 4}) } else { json!({}) });
}

#[test]
fn policing_on_bmv2() {
    a_policer_does_what_the_software_data_plane_does(Kind::Bmv2, "drop");
    a_policer_does_what_the_software_data_plane_does(Kind::Bmv2, "count");
}

#[test]
fn policing_on_the_built_in_switch() {
    a_policer_does_what_the_software_data_plane_does(Kind::BuiltIn, "drop");
    a_policer_does_what_the_software_data_plane_does(Kind::BuiltIn, "count");
}

/// The stream is in no file, so both ends have to get it from the controller.
fn talk_and_listen_keep_a_stream_of_the_api(kind: Kind) {
    let config = format!("{NETWORK}tas: {{policing: drop, clock_error: 10us, time_scale: 4000}}");
    let Some(lab) = Lab::start(kind, &config) else { return };
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    let stream = json!({"name": "f", "talker": "a", "listeners": ["c"], "period": "50us", "size": 100});
    assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
    let daemon = daemon.settled();
    let running = format!("net.yaml --controller {}", daemon.url);
    assert!(lab.folder.run(&format!("verify {running}")).expect(0).stdout.contains("1 stream"));
    assert!(
        lab.folder.run(&format!("export send-times {running}")).expect(0).stdout.contains(",200000000,100,")
    );
    assert_eq!(
        lab.folder.run(&format!("simulate {running} --json")).expect(0).json()["streams"][0]["name"],
        "f"
    );

    let mut listener = Command::new(TREEGATE)
        .args(
            "listen net.yaml --controller net.state.json --host c -i s2-c-wire --duration 4s --json"
                .split(' '),
        )
        .current_dir(lab.folder.path(""))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(listener.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("listening for 1 stream, 4000 times slower")));
    let talk = format!("talk {running} --host 10.0.0.1 --interface s1-a-wire --json");
    assert_eq!(lab.folder.run(&format!("{talk} --periods 5")).expect(0).json()["sent"], 5);
    let output = listener.wait_with_output().unwrap();
    let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(output.status.success() && verdict["streams"][0]["received"] == 5, "{verdict}");
    daemon.until(|| daemon.get("/v1/policing")["streams"][0]["frames"]["conforming"] == 5);
    assert_eq!(daemon.get("/v1/events?kind=policing"), json!([]));

    lab.folder.run(&format!("{talk} --periods 3 --rogue f")).expect(0);
    let event = "a sends frames outside their window in the stream f; s1:1 drops them";
    daemon.until(|| daemon.text("/v1/events?kind=policing").contains(event));
    let counters = lab.folder.run(&format!("counters {running} --switch s1")).expect(0).stdout;
    assert!(counters.contains("\n  f       s1:1") && counters.contains("(policed)"), "{counters}");
}

#[test]
fn talk_and_listen_follow_a_reload_and_a_new_stream() {
    let config = format!(
        "{NETWORK}tas: {{policing: drop, clock_error: 10us, time_scale: 4000}}
streams: [{{name: f, talker: a, listeners: [c], period: 100us, size: 100, release: {{earliest: 10us, latest: 10us}}}}]"
    );
    let Some(lab) = Lab::start(Kind::BuiltIn, &config) else { return };
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    let start = |command: &str| {
        let line = format!("{command} net.yaml --controller 127.0.0.1:1,{} --json", daemon.url);
        let mut command = Command::new(TREEGATE);
        Process(
            command
                .args(line.split(' '))
                .current_dir(lab.folder.path(""))
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        )
    };
    let mut listener = start("listen --host c -i s2-c-wire");
    let _talker = start("talk --host a -i s1-a-wire");
    let passes = |name: &str| {
        let count =
            || daemon.metric(&format!(r#"stream_frames_total{{stream="{name}",verdict="conforming"}}"#));
        daemon.until(|| daemon.is_settled());
        std::thread::sleep(Duration::from_millis(1100)); // for a reading under the new plan
        let before = count();
        daemon.until(|| count() >= before + 4);
    };
    passes("f");
    lab.folder.write(
        "net.yaml",
        lab.folder.read("net.yaml").replace("earliest: 10us, latest: 10us", "earliest: 50us, latest: 50us"),
    );
    assert_eq!(daemon.call("POST", "/v1/reload", &[], "").0, 200);
    passes("f");
    let stream = json!({"name": "g", "talker": "a", "listeners": ["b"], "period": "100us", "size": 100});
    assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
    passes("g");

    kill(Pid::from_raw(listener.0.id() as i32), Signal::SIGINT).unwrap();
    let verdicts: Value = serde_json::from_reader(listener.0.stdout.take().unwrap()).unwrap();
    assert!(verdicts["kept"] == true && verdicts["streams"].as_array().unwrap().len() == 2, "{verdicts}");
}

#[test]
fn talk_and_listen_on_bmv2() {
    talk_and_listen_keep_a_stream_of_the_api(Kind::Bmv2);
}

#[test]
fn talk_and_listen_on_built_in_switches() {
    talk_and_listen_keep_a_stream_of_the_api(Kind::BuiltIn);
}

#[test]
fn the_built_in_switch_carries_long_frames_and_counts_what_an_interface_refuses() {
    let Some(lab) = Lab::start(Kind::BuiltIn, NETWORK) else { return };
    let host = |name| lab.config.network().host(lab.config.network().node(name).unwrap());
    let arrives = |length: usize| {
        let frame =
            ethernet(host("a"), host("b").mac, 0x88b5, &Vec::from_iter((14..length).map(|at| at as u8)));
        lab.send(lab.link("a", "s1"), &frame);
        let mut seen = std::iter::from_fn(|| lab.next(Duration::from_secs(1)));
        seen.any(|(link, _, seen)| link == lab.link("s1", "b") && seen == frame)
    };
    let ip_link = |words: &str| {
        assert!(Command::new("ip").arg("link").args(words.split(' ')).status().unwrap().success())
    };
    for interface in ["s1-a", "s1-a-wire", "s1-b", "s1-b-wire"] {
        ip_link(&format!("set {interface} mtu 9000"));
    }
    assert!([60, 1980, 1990, 9014].into_iter().all(arrives), "around the size of the ring's slots");

    ip_link("set s1-a down");
    ip_link("set s1-a up");
    ip_link("set s1-b mtu 1500");
    assert_eq!([1515, 1514].map(arrives), [false, true]);
    assert_eq!(
        lab.folder.run("counters net.yaml --json").expect(0).json()["switches"][0]["drops"],
        json!({"refused": 1})
    );
}

#[test]
fn a_station_that_cannot_start_says_why() {
    let stream = "streams: [{name: f, talker: a, listeners: [c], period: 1ms, size: 100B}]";
    let folder = crate::common::Folder::new(&format!("{NETWORK}{stream}"));
    for (command, code, message) in [
        ("talk net.yaml --host c -i lo", 2, "the plan has no stream from c"),
        ("listen net.yaml --host a -i lo", 2, "the plan has no stream to a"),
        ("talk net.yaml --host s1 -i lo", 2, "`s1` is not a host"),
        ("talk net.yaml --host a -i lo --stream g", 2, "no stream is named `g`"),
        (
            "talk net.yaml --host a -i no-such0",
            1,
            "cannot open the interface no-such0: there is none of that name",
        ),
        ("listen net.yaml --host c -i no-such0", 1, "cannot open the interface no-such0"),
    ] {
        let error = folder.run(command).expect(code).stderr;
        assert!(error.contains(message), "{command}: {error}");
    }
}

/// BMv2 has no shaper, but must forward the frames in their queue.
fn a_shaped_stream_is_sent_policed_and_judged(kind: Kind) {
    let network = NETWORK.replace("topology:\n", "topology:\n  defaults: {priority_queues: true}\n");
    let config = format!(
        "{network}tas: {{policing: drop, time_scale: 1000}}
streams:
  - {{name: f, talker: a, listeners: [c], period: 100us, size: {{min: 100B, max: 300B}}, frames: 2, max_latency: 1ms,
     shaper: cbs}}"
    );
    let Some(lab) = Lab::start(kind, &config) else { return };
    let mut listener = Command::new(TREEGATE)
        .args("listen net.yaml --host c -i s2-c-wire --duration 3s --json".split(' '))
        .current_dir(lab.folder.path(""))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(listener.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().contains("listening for 1 stream")));
    lab.folder.run("talk net.yaml --host a --interface s1-a-wire --periods 5").expect(0);
    let verdict: Value = serde_json::from_slice(&listener.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(
        [&verdict["kept"], &verdict["streams"][0]["received"]],
        [&json!(true), &json!(10)],
        "{verdict}"
    );
    let counters = &lab.folder.run("counters net.yaml --json").expect(0).json()["switches"][0];
    assert_eq!(counters["streams"][0]["frames"]["conforming"], 10);
}

#[test]
fn shaped_on_bmv2() {
    a_shaped_stream_is_sent_policed_and_judged(Kind::Bmv2);
}

#[test]
fn shaped_on_the_built_in_switch() {
    a_shaped_stream_is_sent_policed_and_judged(Kind::BuiltIn);
}
