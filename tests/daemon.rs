//! `treegate run` and `discover` from outside: the API, its guards, signals and a second instance.
#![cfg(target_os = "linux")]

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use treegate::testbed::frames::{self, RecordType};

use crate::common::Folder;
use crate::common::daemon::{Daemon, Switches};
use crate::common::lab::{Kind, Lab};
use crate::common::power::Power;

const WIRING: &str = "  hosts: [h1, h2]\n  links: [[s1, s2], [s2, s3], [s3, s1], [h1, s1], [h2, s2]]\n";
const JSON: (&str, &str) = ("content-type", "application/json");

fn start(rest: &str) -> (Switches, Folder, Daemon) {
    let switches = Switches::start(3, WIRING);
    let folder = Folder::new(&format!("{}{WIRING}{rest}", switches.yaml()));
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    (switches, folder, daemon)
}

fn group(name: &str, address: &str) -> Value {
    json!({"name": name, "address": address, "source": "h1", "receivers": ["h2"]})
}

fn join(switches: &Switches, group: [u8; 4]) {
    let network = &switches.testbed.network;
    let report =
        frames::report(network.host(network.node("h2").unwrap()), RecordType::ToExclude, group.into(), &[]);
    switches.testbed.send(switches.link("h2", "s2"), report);
}

/// The keys that a leader's answer has are those that its schema names.
fn assert_described(api: &Value, schema: &Value, value: &Value) {
    let schema = schema["$ref"].as_str().map_or(schema, |target| api.pointer(&target[1..]).unwrap());
    if let Some(properties) = schema["properties"].as_object() {
        let names = properties.keys().filter(|name| *name != "stale");
        assert!(value.as_object().unwrap().keys().eq(names), "{value}");
        properties.iter().for_each(|(key, schema)| assert_described(api, schema, &value[key]));
    }
    value.as_array().into_iter().flatten().for_each(|item| assert_described(api, &schema["items"], item));
}

#[test]
fn every_route_answers_as_the_description_says() {
    let (_switches, _folder, daemon) = start("");
    let api = daemon.get("/openapi.json");
    assert_eq!(daemon.call("POST", "/v1/reload", &[], "").0, 200);
    for (route, schema) in [("/v1/groups", "NewGroup"), ("/v1/streams", "NewStream")] {
        assert_eq!(daemon.post(route, &api["components"]["schemas"][schema]["examples"][0]).0, 201);
    }
    for (route, item) in api["paths"].as_object().unwrap() {
        let name = [("groups", "video"), ("streams", "servo")].iter().find(|(kind, _)| route.contains(kind));
        let route = route.replace("{name}", name.map_or("s1", |(_, name)| name)).replace("{id}", "1");
        if item["get"].is_null() {
            assert_eq!(daemon.call("POST", &route, &[], "").0, 200, "{route}");
            continue;
        }
        let (text, schema) =
            (daemon.text(&route), &item["get"]["responses"]["200"]["content"]["application/json"]["schema"]);
        if !schema.is_null() {
            assert_described(&api, schema, &text.parse().unwrap());
        }
        let expected = if item["delete"].is_null() { [405; 2] } else { [204, 404] };
        assert_eq!([(); 2].map(|()| daemon.call("DELETE", &route, &[], "").0), expected, "{route}");
    }
}

#[test]
fn bad_requests_are_told_why() {
    let (_switches, _folder, daemon) = start("");
    let post = |headers: &[(&str, &str)], body: &str| daemon.call("POST", "/v1/groups", headers, body);
    let good = group("a b/c", "239.0.0.1").to_string();
    let answers = [
        post(&[JSON], "{"),
        post(&[JSON], "[]"),
        post(&[JSON], &good.replace("receivers", "recievers")),
        post(&[JSON], &good.replace("239.0.0.1", "10.0.0.1")),
        post(&[JSON], &(" ".repeat(1 << 20) + &good)),
        post(&[("content-type", "text/plain")], &good),
        post(&[JSON, ("origin", "http://example.org")], &good),
        post(&[JSON, ("sec-fetch-site", "cross-site")], &good),
        post(&[JSON, ("host", "localhost.example.org")], &good),
        daemon.call("GET", "/v1/events?after=x", &[], ""),
        daemon.call("GET", "/v1/switches/h1/tables", &[], ""),
        daemon.call("GET", "/v2", &[], ""),
    ];
    insta::assert_snapshot!(answers.map(|(status, text)| format!("{status} {text}")).join("\n"));
    assert_eq!(post(&[JSON, ("origin", &daemon.url)], &good).0, 201);
    assert_eq!(daemon.get("/v1/groups/a%20b%2Fc")["name"], "a b/c");
}

#[test]
fn any_other_address_needs_a_token() {
    let (switches, token) = (Switches::start(1, ""), "0123456789abcdef");
    let folder = Folder::new(&switches.yaml());
    assert!(folder.run("run net.yaml --listen 0.0.0.0:0").expect(2).stderr.contains("needs --token-file"));
    folder.write("token", "short\n");
    assert!(folder.run("run net.yaml --token-file token").expect(2).stderr.contains("16 or more"));
    folder.write("token", format!("{token}\r\n"));
    let daemon = Daemon::start(&folder.path(""), &["--token-file", "token"]);
    let status = |value: &str| {
        daemon.call("GET", "/health", &[("authorization", value), ("host", "lab.example.org")], "").0
    };
    assert_eq!(["", token, "Bearer wrong", &format!("Bearer {token}")].map(status), [401, 401, 401, 200]);
}

#[test]
fn after_kill_9_nothing_is_written() {
    let (switches, folder, daemon) = start("groups: [{name: g, address: 239.0.0.1, source: h1}]");
    join(&switches, [239, 0, 0, 1]);
    daemon.until(|| daemon.metric("memberships") == 1);
    assert_eq!(daemon.post("/v1/groups", &group("added", "ff3e::1")).0, 201);
    let tables = daemon.settled().text("/v1/switches/s2/tables");
    assert_eq!(tables.matches("\nreceivers").count(), 2);

    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert_eq!((daemon.metric("entries_written_total"), daemon.text("/v1/switches/s2/tables")), (0, tables));
}

#[test]
fn a_damaged_state_file_is_refused_and_kept() {
    let folder = Folder::new("switches: [s1]");
    folder.write("net.state.json", "{\"format\": 1,\n \"groups\": [");
    assert!(folder.run("run net.yaml").expect(2).stderr.contains("net.state.json:2"));
    assert!(folder.read("net.state.json").ends_with('['));
}

#[test]
fn standby_on_built_in_switches() {
    let switches = Switches::start(3, WIRING);
    a_standby_takes_over_and_a_replaced_leader_cannot_acknowledge(&Folder::new(&(switches.yaml() + WIRING)));
}

#[test]
fn standby_on_bmv2() {
    if let Some(lab) = Lab::start(Kind::Bmv2, &format!("topology:\n  switches: [s1, s2, s3]\n{WIRING}")) {
        a_standby_takes_over_and_a_replaced_leader_cannot_acknowledge(&lab.folder);
    }
}

fn a_standby_takes_over_and_a_replaced_leader_cannot_acknowledge(folder: &Folder) {
    let first = Daemon::start(&folder.path(""), &[]).settled();
    let second = Daemon::start(&folder.path(""), &[]);
    second.until(|| second.get("/health")["role"] == "standby");
    assert_eq!(
        [&first, &second].map(|daemon| daemon.post("/v1/groups", &group("a", "239.0.0.1")).0),
        [201, 503]
    );
    drop(first.settled());
    let second = second.settled();
    assert_eq!(
        (second.get("/v1/groups/a")["origin"].as_str(), second.metric("entries_written_total")),
        (Some("api"), 0)
    );

    second.signal(Signal::SIGSTOP);
    let third = Daemon::start(&folder.path(""), &["--take-over"]).settled();
    second.signal(Signal::SIGCONT);
    assert_eq!(second.post("/v1/groups", &group("b", "239.0.0.2")).0, 503);
    second.until(|| second.get("/health")["role"] == "standby");
    assert_eq!(third.post("/v1/groups", &group("c", "239.0.0.3")).0, 201);
}

#[test]
fn a_standby_says_that_its_answers_are_stale() {
    let (_switches, folder, leader) = start("groups: [{name: old, address: 239.0.0.1, source: h1}]");
    let standby = Daemon::start(&folder.path(""), &[]);
    standby.until(|| standby.get("/health")["role"] == "standby");
    assert_eq!(leader.post("/v1/groups", &group("new", "239.0.0.2")).0, 201);
    let places = [
        ("/v1/groups", "/0/stale"),
        ("/v1/groups/old", "/stale"),
        ("/v1/switches", "/0/stale"),
        ("/v1/topology", "/stale"),
        ("/v1/plan", "/stale"),
        ("/v1/policing", "/stale"),
        ("/v1/report", "/stale"),
    ];
    for (route, place) in places {
        assert_eq!(standby.get(route).pointer(place), Some(&json!(true)), "{route}");
        assert_eq!(leader.get(route).pointer(place), None, "{route}");
    }
    let (status, missing) = standby.call("GET", "/v1/groups/new", &[], "");
    assert_eq!((status, &missing.parse::<Value>().unwrap()["stale"]), (404, &json!(true)));
    assert!(standby.text("/v1/topology.yaml").starts_with("# stale"));
    assert_eq!(standby.get("/health")["stored"], false);

    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let has_header = [&leader, &standby].map(|daemon| {
        agent
            .get(format!("{}/v1/streams", daemon.url))
            .call()
            .unwrap()
            .headers()
            .contains_key("treegate-stale")
    });
    assert_eq!(has_header, [false, true]);
    folder.write("plan.json", standby.text("/v1/plan"));
    folder.run("tables net.yaml --plan plan.json --switch s1").expect(0);
}

#[test]
fn a_request_that_cannot_be_stored_changes_nothing_now_or_after_a_restart() {
    let (_switches, folder, daemon) = start("");
    for name in ["first", "second"] {
        let stream = json!({"name": name, "talker": "h1", "listeners": ["h2"], "period": "1ms", "size": 500});
        assert_eq!(daemon.post("/v1/streams", &stream).0, 201);
    }
    assert_eq!(daemon.call("DELETE", "/v1/streams/first", &[], "").0, 204);
    let daemon = daemon.settled();
    let before = (daemon.get("/v1/streams"), daemon.metric("entries_written_total"));

    let blocked = ["net.state.json.requests", "net.state.json.new"].map(|name| folder.path(name));
    blocked.iter().for_each(|path| std::fs::create_dir(path).unwrap());
    for _ in 0..2 {
        let (status, text) = daemon.call("DELETE", "/v1/streams/second", &[], "");
        assert!(status == 503 && text.contains("nothing has changed"), "{status} {text}");
    }
    daemon.until(|| daemon.get("/health")["settled"] == true);
    assert_eq!((daemon.get("/v1/streams"), daemon.metric("entries_written_total")), before);
    drop(daemon);
    blocked.iter().for_each(|path| std::fs::remove_dir(path).unwrap());
    assert_eq!(Daemon::start(&folder.path(""), &[]).settled().get("/v1/streams"), before.0);
}

#[test]
fn a_standby_takes_over_after_a_switch_has_lost_power() {
    let switches = Switches::start(3, WIRING);
    let s1 = switches.testbed.network.node("s1").unwrap();
    let address = &switches.testbed.network.switch(s1).address;
    let power = Power::before(address);
    let folder = Folder::new(&(switches.yaml().replace(address, &power.address) + WIRING));
    let first = Daemon::start(&folder.path(""), &[]).settled();
    let second = Daemon::start(&folder.path(""), &[]);
    second.until(|| second.get("/health")["role"] == "standby");
    std::thread::sleep(std::time::Duration::from_millis(500)); // until every switch has told it so
    power.toggle();
    switches.testbed.restart(s1);
    power.toggle();
    first.until(|| first.metric("events_total{kind=\"switch_up\"}") == 4);
    drop(first.settled());
    assert_eq!(second.settled().get("/health")["role"], "leader");
}

#[test]
fn the_metrics_have_histograms_of_queues_commands_and_requests() {
    let (_switches, _folder, daemon) = start("");
    assert_eq!(daemon.post("/v1/groups", &group("a", "239.0.0.1")).0, 201);
    for name in [r#"queue_wait_seconds_count{queue="probes"}"#, r#"command_seconds_count{command="write"}"#] {
        daemon.until(|| daemon.metric(name) > 0);
    }
    assert_eq!(daemon.metric(r#"request_seconds_bucket{kind="group",le="+Inf"}"#), 1);
}

#[test]
fn counters_and_tables_show_a_switch_whose_config_has_no_links() {
    let switches = Switches::start(3, WIRING);
    let folder = Folder::new(&switches.yaml());
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    daemon.until(|| daemon.metric("links_up") == 3 && daemon.is_settled());
    let ports = &folder.run("counters net.yaml --switch s3 --json").expect(0).json()["switches"][0]["ports"];
    assert_eq!(
        Value::from_iter(ports.as_array().unwrap().iter().map(|port| port["port"].clone())),
        json!([1, 2])
    );
    let planned = folder.run("tables net.yaml --switch s3").expect(0);
    assert!(planned.stderr.contains("the plan's entries") && !planned.stdout.contains("face role=switch"));
    let installed = folder.run("tables net.yaml --switch s3 --installed").expect(0).stdout;
    assert_eq!(installed, daemon.text("/v1/switches/s3/tables"));
}

#[test]
fn sighup_takes_a_good_config_and_refuses_a_bad_one() {
    let (switches, folder, mut daemon) = start("groups: [{name: old, address: 239.0.0.1, source: h1}]");
    folder.write("net.yaml", folder.read("net.yaml").replace("source", "sauce"));
    daemon.signal(Signal::SIGHUP);
    daemon.until(|| daemon.log().contains("the old config stays: unknown key `sauce`"));
    assert_eq!(daemon.get("/v1/groups")[0]["name"], "old");

    // Without its first switch, the others have new numbers. Their SEET ids must stay.
    let without_s1: String =
        switches.yaml().lines().filter(|line| !line.contains("s1")).map(|line| format!("{line}\n")).collect();
    let rest = "  hosts: [h2]\n  links: [[s2:2, s3:1], [h2, s2:3]]\n";
    let with_ids = without_s1.replace("s2,", "s2, device_id: 2,").replace("s3,", "s3, device_id: 3,");
    folder.write("net.yaml", with_ids + rest);
    daemon.signal(Signal::SIGHUP);
    daemon.until(|| daemon.get("/health")["switches"] == 2 && daemon.is_settled());
    assert_eq!(
        (daemon.get("/v1/groups"), &daemon.get("/v1/plan")["seet"]["switches"]["s3"]["id"]),
        (json!([]), &json!(3))
    );
    assert_eq!(daemon.metric("events_total{kind=\"switch_up\"}"), 3);

    daemon.signal(Signal::SIGTERM);
    assert!(daemon.process.wait().unwrap().success());
}

#[test]
fn a_flood_from_one_port_is_cut_off() {
    let (switches, folder, daemon) = start("controller: {packet_in_rate: 100}");
    (0..2000).for_each(|n: u16| join(&switches, [239, 0, (n >> 8) as u8, n as u8]));
    daemon.until(|| {
        let drops =
            &folder.run("counters net.yaml --switch s2 --json").expect(0).json()["switches"][0]["drops"];
        drops["rate_limited"].as_u64().unwrap_or(0) + daemon.metric("memberships") >= 2000
    });
    assert!((100..1000).contains(&daemon.metric("memberships")));
}

#[test]
fn discover_prints_the_cabling_reports_miscabling_and_leaves_the_entries() {
    let switches = Switches::start(3, WIRING);
    let folder = Folder::new(&switches.yaml());
    folder.run("discover net.yaml --wait 500ms -o found.yaml").expect(0);
    let links = "links:\n  - [\"s1:1\", \"s2:1\"]\n  - [\"s1:2\", \"s3:2\"]\n  - [\"s2:2\", \"s3:1\"]\n";
    assert!(folder.read("found.yaml").ends_with(links), "{}", folder.read("found.yaml"));

    folder.run("apply found.yaml").expect(0);
    folder.write("wrong.yaml", folder.read("found.yaml").replace("s2:1", "s2:7"));
    let run = folder.run("discover wrong.yaml --wait 500ms").expect(1);
    assert!(
        run.stdout.ends_with(links)
            && run.stderr.contains("s1:1 leads to s2:1, but the config has s2:7 there")
    );
    assert_eq!(folder.run("apply found.yaml --dry-run").expect(0).stdout.matches("up to date").count(), 3);

    let _daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert!(folder.run("discover net.yaml").expect(1).stderr.contains("/v1/topology.yaml"));
}

#[test]
fn the_controller_says_what_regrouping_would_save_for_the_live_groups() {
    let wiring = "  hosts: [h1, h2, h3, h4]
  links: [[s1, s2], [s2, s3], [s3, s4], [h1, s1], [h2, s2], [h3, s3], [h4, s4]]\n";
    let switches = Switches::start(4, wiring);
    let folder = Folder::new(&format!("{}{wiring}bier: {{subdomain_size: 2}}", switches.yaml()));
    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert_eq!(daemon.get("/v1/regrouping")["saving"], 0.0);

    let group = json!({"name": "g", "address": "239.0.0.1", "source": "h1", "receivers": ["h2", "h4"], "transport": "bier"});
    assert_eq!(daemon.post("/v1/groups", &group).0, 201);
    let before = daemon.get("/v1/plan");
    assert_eq!(
        daemon.get("/v1/regrouping"),
        json!({"groups": 1, "packets": 4, "regrouped_packets": 3, "ip_multicast_packets": 3, "saving": 0.25})
    );
    assert_eq!(daemon.get("/v1/plan"), before);
}
