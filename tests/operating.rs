//! `treegate run` as a service: reloads, health, metrics, access, and the state in etcd.
#![cfg(target_os = "linux")]

use std::io::Read;
use std::net::TcpStream;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::common::certificates::write_certificates;
use crate::common::daemon::{Daemon, Switches};
use crate::common::{Folder, etcd, tools};

const WIRING: &str = "  hosts: [a, b, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [s3, s4], [a, s1], [b, s2], [c, s4]]
controller: {counter_interval: 50ms, probe_interval: 50ms}
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b, c]}]
streams:
  - {name: twin, talker: a, listeners: [b], period: 1ms, size: 100B, redundancy: 2}
  - {name: far, talker: a, listeners: [c], period: 1ms, size: 200B}
";

fn network() -> (Switches, Folder) {
    let switches = Switches::start(4, WIRING);
    let folder = Folder::new(&(switches.yaml() + WIRING));
    (switches, folder)
}

fn stream(name: &str) -> Value {
    json!({"name": name, "talker": "b", "listeners": ["a"], "period": "1ms", "size": 100})
}

#[test]
fn a_reload_is_previewed_loses_nothing_unasked_and_can_be_undone() {
    let (_switches, folder) = network();
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert_eq!(daemon.post("/v1/streams", &stream("extra")).0, 201);
    let run = |command: &str| folder.run(&format!("{command} --controller {}", daemon.url));
    assert_eq!(run("diff net.yaml").expect(0).stdout, "no stream, group or port changes\n");
    let (config, before) = (folder.read("net.yaml"), daemon.get("/v1/plan"));

    folder.write(
        "net.yaml",
        config.replace("200B", "200B, max_latency: 1us").replace("100B", "100B, vlan: 30"),
    );
    let preview = run("diff net.yaml --json").expect(3).json();
    assert_eq!(
        (&preview["rejected"][0]["name"], &preview["talkers"]),
        (&json!("far"), &json!([{"name": "a", "streams": ["twin"]}]))
    );
    assert_eq!(run("reload --dry-run --json").expect(3).json(), preview);
    let (status, refusal) = daemon.call("POST", "/v1/reload", &[], "");
    assert_eq!((status, &refusal.parse::<Value>().unwrap()["difference"]), (409, &preview));
    assert!(run("reload").expect(1).stderr.contains("--force"));
    assert_eq!((daemon.get("/v1/plan"), daemon.get("/v1/plans")), (before.clone(), json!([])));

    assert_eq!(run("reload --force --json").expect(0).json(), preview);
    let health = daemon.get("/health");
    assert_eq!((&health["healthy"], &health["rejected"]), (&json!(false), &json!(1)));
    assert_eq!(daemon.get("/v1/plans/1"), before);
    assert!(run("reload --list").expect(0).stdout.contains("0 min ago"));

    assert_eq!(run("reload --restore 1 --json").expect(0).json()["added"][0]["name"], "far");
    assert_eq!(daemon.get("/v1/plan")["tas"]["streams"], before["tas"]["streams"]);
    daemon.until(|| daemon.is_settled() && daemon.get("/health")["healthy"] == true);
    assert!(run("reload --restore 9").expect(1).stderr.contains("no plan with the id 9"));

    folder.write("net.yaml", config.replace("period: 1ms, size: 200B", "perod: 1ms"));
    let (status, error) = daemon.call("POST", "/v1/reload", &[], "");
    assert!(status == 400 && error.contains("net.yaml:"), "{error}");
    folder.write("net.yaml", config);
    (0..6).for_each(|_| _ = run("reload").expect(0));
    assert_eq!(
        Value::from_iter(daemon.get("/v1/plans").as_array().unwrap().iter().map(|plan| plan["id"].clone())),
        json!([8, 7, 6, 5, 4])
    );
}

#[test]
fn health_and_metrics_name_what_is_broken_and_have_all_that_the_alerts_ask_for() {
    let (switches, folder) = network();
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert_eq!(
        (daemon.get("/health")["healthy"].take(), daemon.get("/v1/problems")),
        (json!(true), json!([]))
    );
    assert_eq!(daemon.post("/v1/streams", &stream("extra")).0, 201);

    let topology = &switches.testbed.network;
    let host = topology.node("a").unwrap();
    let frame = treegate::testbed::frames::datagram(topology.host(host), [239, 0, 0, 1].into(), &[0; 1000]);
    switches.testbed.send(topology.uplink(host).unwrap(), frame[..10].to_vec());
    switches.testbed.send(topology.uplink(host).unwrap(), frame);
    daemon.until(|| {
        daemon.metric(r#"port_bytes_total{direction="sent",peer="c",port="2",switch="s4"}"#) > 1000
    });
    daemon.until(|| daemon.metric(r#"drops_total{reason="malformed",switch="s1"}"#) == 1);

    for (from, to) in [("s1", "s2"), ("s3", "s4")] {
        switches.testbed.set_link(switches.link(from, to), false);
    }
    daemon.until(|| daemon.get("/health")["links_down"] == 2 && daemon.is_settled());
    let problems = Value::from_iter(
        daemon.get("/v1/problems").as_array().unwrap().iter().map(|problem| problem["message"].clone()),
    );
    let expected = [
        "the stream far does not reach c",
        "the group g does not reach c",
        "the link s1:1 - s2:1 is down",
        "the link s3:3 - s4:1 is down",
        "only one copy of the stream twin reaches b",
    ];
    assert_eq!(problems, json!(expected));
    assert_eq!(
        ["healthy", "cut_off", "unprotected", r#"link_up{link="s2:2 - s3:1"}"#]
            .map(|name| daemon.metric(name)),
        [0, 2, 1, 1]
    );

    let metrics = daemon.text("/metrics");
    assert!(
        metrics.contains(r#"treegate_link_up{link="s1:1 - s2:1"} 0"#)
            && metrics.contains(r#"{job="claim",task="claim"}"#),
        "{metrics}"
    );
    let asked = ["alerts.yml", "dashboard.json"]
        .map(|name| std::fs::read_to_string(format!("packaging/monitoring/{name}")).unwrap())
        .concat();
    for name in regex::Regex::new(r"treegate_\w+").unwrap().find_iter(&asked).map(|name| name.as_str()) {
        // That one needs `frer`.
        assert!(metrics.contains(name) || name == "treegate_latent_error", "{name}");
    }
}

#[test]
fn idle_connections_block_nothing_and_are_closed() {
    let (_switches, folder) = network();
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    let address = daemon.url.trim_start_matches("http://");
    let mut idle = Vec::from_iter((0..600).map(|_| TcpStream::connect(address).unwrap()));
    assert_eq!(
        daemon
            .call("POST", "/v1/reload", &[("connection", "close")], "")
            .0
            .max(daemon.post("/v1/streams", &stream("f")).0),
        201
    );
    assert!(std::fs::read_dir(format!("/proc/{}/fd", daemon.process.id())).unwrap().count() < 320);
    let newest = idle.last_mut().unwrap();
    newest.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    newest.read_to_end(&mut Vec::new()).unwrap();
}

#[test]
fn the_api_has_tls_and_a_token_that_only_reads() {
    let (_switches, folder) = network();
    ["", "other-"].into_iter().for_each(|prefix| write_certificates(&folder, prefix));
    for name in ["token", "reader", "wrong"] {
        folder.write(name, name.repeat(4));
    }
    let flags =
        "--token-file token --read-token-file reader --tls-cert 127.0.0.1.pem --tls-key 127.0.0.1.key";
    let daemon = Daemon::start(&folder.path(""), &Vec::from_iter(flags.split(' ')));
    let run = |command: &str, token: &str, ca: &str| {
        folder
            .run(&format!("{command} --controller {} --token-file {token} --controller-ca {ca}", daemon.url))
    };
    daemon.until(|| run("diff net.yaml", "reader", "ca.pem").code == 0);
    run("reload", "token", "ca.pem").expect(0);
    for (token, ca, words) in [
        ("reader", "ca.pem", "may only read"),
        ("wrong", "ca.pem", "does not take this token"),
        ("token", "other-ca.pem", "certificate"),
    ] {
        let said = run("reload", token, ca).expect(1).stderr;
        assert!(said.contains(words), "{said}");
    }
    for (flags, words) in [
        ("--tls-cert 127.0.0.1.pem --tls-key switch.key", "does not go with switch.key"),
        ("--token-file token --read-token-file token", "the same token"),
    ] {
        assert!(folder.run(&format!("run net.yaml {flags}")).expect(2).stderr.contains(words));
    }
}

/// One server with mutual TLS, and the URL of a state in it.
fn one_server(folder: &Folder) -> (tools::Process, String) {
    write_certificates(folder, "");
    let address = tools::free_address();
    let tls =
        "--cert-file 127.0.0.1.pem --key-file 127.0.0.1.key --trusted-ca-file ca.pem --client-cert-auth";
    let server = etcd::start(folder, 0, &[tools::free_address()], &format!("https://{address}"), tls);
    let url = format!(
        "etcd://{},{address}/NAME?ca=ca.pem&cert=controller.pem&key=controller.key",
        tools::free_address()
    );
    let is_up = |_| folder.run(&format!("copy-state {url} nothing")).stderr.contains("has no state");
    assert!((0..60).any(is_up), "etcd has not started");
    (server, url)
}

#[test]
fn each_released_state_and_a_large_one_go_into_etcd_and_come_back_whole() {
    if !etcd::have() {
        return;
    }
    let folder = Folder::new("");
    let (_server, url) = one_server(&folder);
    let mut states =
        Vec::from_iter(std::fs::read_dir("tests/fixtures").unwrap().map(|file| file.unwrap().path()));
    states.retain(|path| {
        path.extension().is_some_and(|kind| kind == "json") && path.to_string_lossy().contains("state")
    });
    assert!(states.len() >= 2);
    // Three times what one request may have.
    folder.write("large.json", std::fs::read_to_string(&states[0]).unwrap() + &" ".repeat(9 << 19));
    states.push(folder.path("large.json"));
    for (number, state) in states.iter().enumerate() {
        let (url, log) = (url.replace("NAME", &number.to_string()), state.with_added_extension("requests"));
        std::fs::copy(state, folder.path("from")).unwrap();
        let log = std::fs::read_to_string(log).unwrap_or_default();
        folder.write("from.requests", &log);
        folder.run(&format!("copy-state from {url}")).expect(0);
        assert!(
            folder.run(&format!("copy-state from {url}")).expect(2).stderr.contains("has a state already")
        );
        folder.run(&format!("copy-state {url} back{number}")).expect(0);
        assert!(folder.read(&format!("back{number}")) == folder.read("from"), "{}", state.display());
        let replayed =
            std::fs::read_to_string(folder.path(&format!("back{number}.requests"))).unwrap_or_default();
        assert!(log.ends_with(&replayed) && log.is_empty() == replayed.is_empty(), "{}", state.display());
    }
    assert!(
        folder
            .run("run net.yaml --state etcd://nowhere")
            .expect(2)
            .stderr
            .contains("expected etcd://HOST:PORT")
    );
}

#[test]
fn a_controller_goes_on_from_a_file_in_etcd_and_from_there_in_a_file() {
    if !etcd::have() {
        return;
    }
    let (_switches, folder) = network();
    let (_server, url) = one_server(&folder);
    let places = ["first.json", &url, "last.json"];
    for (number, place) in places.into_iter().enumerate() {
        let mut daemon = Daemon::start(&folder.path(""), &["--state", place]).settled();
        assert_eq!(daemon.get("/v1/streams").as_array().unwrap().len(), 2 + number);
        assert!(number == 0 || daemon.metric("entries_written_total") == 0);
        assert_eq!(daemon.post("/v1/streams", &stream(&format!("f{number}"))).0, 201);
        assert!(
            number != 1
                || folder.run(&format!("copy-state {url} x")).expect(1).stderr.contains("a controller leads")
        );
        daemon.until(|| daemon.is_settled());
        daemon.signal(Signal::SIGTERM);
        assert!(daemon.process.wait().unwrap().success());
        if let Some(next) = places.get(number + 1) {
            folder.run(&format!("copy-state {place} {next}")).expect(0);
        }
    }
}
