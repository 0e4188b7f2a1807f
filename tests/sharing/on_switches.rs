//! The examples on BMv2, beside their own controllers.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::json;
use treegate::network::{Host, Nanos};
use treegate::testbed::frames::{self, RecordType};
use treegate::wire::Mac;
use treegate::{Compiler, Plan, dataplane::Fabric};

use super::programs::{config_in, example};
use crate::common::daemon::Daemon;
use crate::common::frames::{datagram, double_tagged, ethernet, routable, scheduled, tagged};
use crate::common::lab::{Kind, Lab, now};
use crate::common::tools::Process;
use crate::common::{TREEGATE, tna, tools};

const AUDITS: &str = "controller: {audit_interval: 300ms}\n";
const QUIET: Duration = Duration::from_millis(300);

/// An example's Finsy script.
struct Script {
    _process: Process,
    output: PathBuf,
}

impl Script {
    fn start(lab: &Lab, folder: &Path, addresses: &[&str]) -> Self {
        let output = lab.folder.path("script.log");
        let log = File::create(&output).unwrap();
        let mut command = Command::new("python3");
        command.arg("controller.py").args(addresses).current_dir(folder);
        let script = Self {
            _process: Process(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap()),
            output,
        };
        script.await_lines("is ready", 2);
        script
    }

    #[track_caller]
    fn await_lines(&self, part: &str, count: usize) {
        let (start, log) = (Instant::now(), || std::fs::read_to_string(&self.output).unwrap());
        while log().matches(part).count() < count {
            assert!(start.elapsed() < Duration::from_secs(60), "{}", log());
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

fn start(name: &str) -> Option<(Lab, PathBuf)> {
    let folder = tools::have("Finsy", &["python3", "-c", "import finsy"]).then(|| example(name))?;
    Some((Lab::unprogrammed(Kind::Bmv2, &(config_in(&folder) + AUDITS), &[], None)?, folder))
}

fn host<'a>(lab: &'a Lab, name: &str) -> &'a Host {
    lab.config.network().host(lab.config.host(name).unwrap())
}

/// Each host's copy of the frame, which is known by its last bytes.
fn copies(lab: &Lab, sender: &str, frame: &[u8], wanted: usize) -> Vec<(String, Nanos, Vec<u8>)> {
    let network = lab.config.network();
    lab.send(lab.config.link_from(sender).unwrap(), frame);
    let (mut copies, mut end) =
        (Vec::new(), Instant::now() + if wanted == 0 { QUIET } else { Duration::from_secs(10) });
    while let Some((link, time, copy)) = lab.next(end.saturating_duration_since(Instant::now())) {
        let to = network.link(link).to;
        if !network.is_switch(to) && copy.ends_with(&frame[frame.len() - 6..]) {
            copies.push((network.name(to).to_owned(), time, copy));
            end = if copies.len() == wanted { Instant::now() + QUIET / 6 } else { end };
        }
    }
    copies.sort();
    copies
}

/// The frame must come unchanged.
#[track_caller]
fn assert_reaches(lab: &Lab, sender: &str, frame: &[u8], wanted: &[&str]) {
    let copies = copies(lab, sender, frame, wanted.len());
    let got = Vec::from_iter(copies.iter().map(|(name, _, copy)| (&**name, hex::encode(copy))));
    assert_eq!(got, Vec::from_iter(wanted.iter().map(|&name| (name, hex::encode(frame)))));
}

fn after_two_audits(daemon: &Daemon) {
    let audits = || daemon.metric("command_seconds_count{command=\"audit\"}");
    let before = audits();
    daemon.until(|| audits() >= before + 4);
    for kind in ["drift", "refused", "link_down"] {
        assert_eq!(daemon.get(&format!("/v1/events?kind={kind}")), json!([]));
    }
}

fn both_sides_of_the_router_work(lab: &Lab) {
    let (h1, h3) = (host(lab, "h1"), host(lab, "h3"));
    assert_reaches(lab, "h1", &datagram(h1, "239.1.1.1", b"by BIER"), &["h2", "h3"]);
    assert_reaches(lab, "h1", &double_tagged(&datagram(h1, "239.1.1.1", b"with tags")), &["h2", "h3"]);
    assert_reaches(lab, "h3", &datagram(h3, "239.1.1.2", b"by SEET"), &["h1"]);
    assert_reaches(lab, "h1", &ethernet(h1, Mac::BROADCAST, 0x0806, &[1; 28]), &["h2", "h3"]);
    let routed = copies(lab, "h1", &routable(h1, "10.0.0.3", 22, b"routed"), 1);
    assert!(
        matches!(&routed[..], [(name, _, copy)] if name == "h3" && copy[..6] == h3.mac.0 && copy[22] == 62)
    );
    for destination in ["10.0.0.3", "239.1.1.1"] {
        assert_reaches(lab, "h1", &routable(h1, destination, 23, b"telnet"), &[]);
    }
}

#[test]
fn the_router_gains_multicast_and_keeps_its_entries() {
    let Some((lab, folder)) = start("router") else { return };
    // Its own controller comes first, pushes the program, and stays the primary.
    let script = Script::start(&lab, &folder, &["127.0.0.1:50051", "127.0.0.1:50052"]);
    let applied = lab.folder.run("apply net.yaml").expect(0).stdout;
    assert!(
        applied.contains("inserted") && !applied.contains("pushed") && !applied.contains("deleted"),
        "{applied}"
    );
    drop(script);
    both_sides_of_the_router_work(&lab);
    lab.folder.run("doctor net.yaml").expect(0);

    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    let script = Script::start(&lab, &folder, &[]);
    after_two_audits(&daemon);
    both_sides_of_the_router_work(&lab);
    drop(daemon);
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    script.await_lines("is ready", 4);
    after_two_audits(&daemon);
    both_sides_of_the_router_work(&lab);

    let join = frames::report(host(&lab, "h2"), RecordType::ToExclude, "239.7.7.7".parse().unwrap(), &[]);
    lab.send(lab.link("h2", "s2"), &join);
    daemon.until(|| daemon.text("/v1/events?kind=join").contains("239.7.7.7"));
    assert_reaches(&lab, "h1", &datagram(host(&lab, "h1"), "239.7.7.7", b"on demand"), &["h2"]);
    drop((daemon, script));

    // Without `pipeline`, a terminal is asked, and any other caller is told.
    lab.folder.write("plain.yaml", "topology: {switches: [s1]}");
    if tools::have("script", &["script", "--version"]) {
        for command in ["apply", "discover"] {
            let line = format!("echo n | script -qec '{TREEGATE} {command} plain.yaml' /dev/null");
            let asked =
                Command::new("sh").args(["-c", &line]).current_dir(lab.folder.path("")).output().unwrap();
            let text = String::from_utf8_lossy(&asked.stdout);
            assert!(
                text.contains("[y/N]") && text.contains("nothing was written") && !asked.status.success(),
                "{text}"
            );
        }
    }
    let told = lab.folder.run("apply plain.yaml").expect(0).stderr;
    assert!(
        told.contains("s1 runs a program with RouterIngress.routes") && told.contains("is replaced"),
        "{told}"
    );
}

#[test]
fn the_flow_counter_gains_gates_and_its_controller_keeps_its_packet_ins() {
    let Some((lab, folder)) = start("flows") else { return };
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    let script = Script::start(&lab, &folder, &[]);
    let (h1, h2) = (host(&lab, "h1"), host(&lab, "h2"));
    let stream = daemon.get("/v1/streams/servo");
    let servo = scheduled(h1, stream["mac"].as_str().unwrap(), &[9; 158]);
    let period = Nanos(stream["stretched_period_ns"].as_i64().unwrap());
    let works = |daemon: &Daemon| {
        after_two_audits(daemon);
        assert_reaches(&lab, "h2", &ethernet(h2, Mac::BROADCAST, 0x88b5, b"flooded"), &["h1", "h3"]);
        assert_reaches(
            &lab,
            "h2",
            &tagged(&ethernet(h2, Mac::BROADCAST, 0x0800, b"cut short"), 5),
            &["h1", "h3"],
        );
        // Whenever it is sent, the stream's frame leaves in the same part of the period, and only for its listener.
        let phases = [Nanos(period.0 / 3), Nanos(period.0 * 2 / 3)].map(|phase| {
            std::thread::sleep(Nanos((phase - now()).0.rem_euclid(period.0)).into());
            let [(name, time, copy)] = &copies(&lab, "h1", &servo, 1)[..] else { panic!("{}", daemon.log()) };
            assert!(name == "h2" && *copy == servo);
            time.0 % period.0
        });
        assert!(phases.iter().all(|&phase| phase < period.0 / 3), "{phases:?} of {period}");
    };
    works(&daemon);
    script.await_lines("s2 counts 080000000002 to ffffffffffff from port 2", 1);
    script.await_lines("s1 counts 080000000001 to 03", 1);
    drop(daemon);
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    script.await_lines("is ready", 4);
    works(&daemon);
}

#[test]
fn the_starting_program_does_all_that_our_own_does() {
    let config = format!(
        "topology:
  defaults: {{pipeline: {{p4info: {0}/p4/start/v1model.p4info.txtpb, binary: {0}/p4/start/v1model.json}}}}
  switches: [s1, s2, s3]
  hosts: [a, b, c]
  links: [[s1, s2], [s2, s3], [s3, s1], [a, s1], [b, s2], [c, s3]]
failover: {{interval: 4s, misses: 30}}
groups:
  - {{name: bier, address: 'ff3e::1', source: a, receivers: [b, c]}}
  - {{name: twin, address: 239.0.0.2, source: a, receivers: [b, c], protection: 1+1, frer: true}}
streams:
  - {{name: matched, talker: a, listeners: [b], period: 1s, frames: 9, size: {{min: 84B, max: 400B}}, shaper: priority,
     match: {{protocol: udp, destination_port: 5005}}, redundancy: 2, frer: true}}
",
        env!("CARGO_MANIFEST_DIR")
    );
    let Some(lab) = Lab::unprogrammed(Kind::Bmv2, &config, &[], None) else { return };
    lab.folder.run("apply net.yaml --failed s1 s3").expect(0);
    let (a, b, c) = (host(&lab, "a"), host(&lab, "b"), host(&lab, "c"));
    let plan = Plan::new(&lab.config);
    let compiler = Compiler::new(&lab.config, &plan).with_failed(lab.link("s1", "s3"));
    let mut fabric = Fabric::new(lab.config.network(), |switch| compiler.tables(switch));
    let mut matched = routable(a, "10.0.0.2", 5005, b"matched");
    matched[..6].copy_from_slice(&b.mac.0);
    for frame in [
        datagram(a, "ff3e::1", b"by BIER"),
        tagged(&datagram(a, "239.0.0.2", b"merged"), 9),
        ethernet(a, c.mac, 0x88b5, b"bypassed"),
        matched,
    ] {
        let wanted = fabric.send(lab.config.host("a").unwrap(), &frame, Nanos::ZERO);
        let mut wanted = Vec::from_iter(wanted.iter().map(|(host, _)| lab.config.network().name(*host)));
        wanted.sort();
        assert!(!wanted.is_empty());
        assert_reaches(&lab, "a", &frame, &wanted);
    }
    let counters = lab.folder.run("counters net.yaml --switch s2 --json").expect(0).json();
    let merged = counters["switches"][0]["recoveries"].as_array().unwrap().iter().map(|cell| &cell["passed"]);
    assert_eq!(Vec::from_iter(merged), [1, 1], "{counters}");
}

#[test]
fn the_tofino_router_gains_bier() {
    if !tools::have_bmv2() || !tna::have_tools() {
        return;
    }
    let scratch = crate::common::Folder::new("");
    let route = json!({"table": "routes", "match": {"hdr.tg.ipv4.destination": ["10.0.0.2", 32]}, "action_name": "route",
        "action_params": {"mac": "08:00:00:00:00:02", "port": tna::device_port(2)}});
    scratch.write("entries.json", json!({"table_entries": [route]}).to_string());
    let config = format!(
        "topology:
  switches: [{{name: t, {}}}, v]
  hosts: [a, b, c]
  links: [[a, t], [b, t], [t, v], [c, v]]
groups: [{{name: g, address: 239.0.0.1, source: a, receivers: [b, c]}}]
{AUDITS}",
        tna::keys_of_the_starting_program(&scratch.path("entries.json"))
    );
    let Some(lab) = Lab::with_chips(Kind::Bmv2, &config, &["t"]) else { return };
    let a = host(&lab, "a");
    assert_reaches(&lab, "a", &datagram(a, "239.0.0.1", &[1; 30]), &["b", "c"]);
    let routed = copies(&lab, "a", &datagram(a, "10.0.0.2", &[2; 30]), 1);
    assert!(
        matches!(&routed[..], [(name, _, copy)] if name == "b" && copy[..6] == host(&lab, "b").mac.0),
        "{routed:?}"
    );
    let daemon = Daemon::start(&lab.folder.path(""), &[]).settled();
    daemon.until(|| daemon.get("/v1/topology")["links"][0]["confirmed"] == true);
    after_two_audits(&daemon);
}
