//! Bridges with NETCONF, and the YANG that they get.

#[cfg(target_os = "linux")]
mod on_servers;

use std::process::Command;

use crate::common::netconf::{self, BRIDGE};
use crate::common::{Folder, tools};

const CELL: &str = r#"topology:
  defaults: {target: netconf, preemption: true}
  switches: ["<s1>&", s2]
  hosts: [{name: plc, target: netconf}, eye, robot]
  links: [["<s1>&", s2], ["<s1>&", s2], [plc, "<s1>&"], [eye, "<s1>&"], [robot, s2]]
streams:
  - {name: servo, talker: plc, listeners: [robot], period: 500us, size: 200B, max_latency: 200us}
"#;

/// What the drafts have no modules for.
const NEWER_STREAMS: &str = "  - {name: camera, talker: eye, listeners: [robot], period: 1ms, message: 6000B, max_latency: 2ms, shaper: cbs, queue: 6}
  - {name: pose, talker: robot, listeners: [plc], match: {protocol: udp, destination_port: 5005}, period: 1ms, jitter: 100us, size: 200B, shaper: priority, queue: 5}
  - {name: twin, talker: eye, listeners: [robot], period: 1ms, size: 300B, max_latency: 2ms, shaper: priority, queue: 4, redundancy: 2, frer: true}
tas: {policing: drop}
";

/// Each node's document as yanglint prints it, after it has found both encodings valid and the same.
fn validated(config: &str, model: &str, folder_of_modules: &str, modules: &[&str]) -> Option<Vec<String>> {
    let common = netconf::modules();
    let own = format!("{common}/{folder_of_modules}");
    let needs = "yanglint, and IEEE's modules in TREEGATE_YANG";
    if !tools::have(needs, &["sh", "-c", &format!("yanglint -v && [ -e '{own}/ieee802-dot1q-sched.yang' ]")])
    {
        return None;
    }
    let folder = Folder::new(config);
    for encoding in ["xml", "json"] {
        folder.run(&format!("export yang-{encoding} net.yaml --yang-model {model} -o out")).expect(0);
    }
    // yanglint takes the newest revision that it finds.
    let copy = format!("mkdir modules; cp '{common}'/*.yang modules; cp '{own}'/*.yang modules");
    assert!(Command::new("sh").args(["-ec", &copy]).current_dir(folder.path("")).status().unwrap().success());
    let mut files = Vec::from_iter(folder.path("out").read_dir().unwrap().map(|file| file.unwrap().path()));
    files.sort();
    let printed = Vec::from_iter(files.iter().map(|file| {
        let mut yanglint = Command::new("yanglint");
        yanglint.args(["-t", "config", "-f", "json", "-p", "modules"]).current_dir(folder.path(""));
        let output = yanglint
            .args(modules.iter().map(|name| format!("modules/{name}.yang")))
            .arg(file)
            .output()
            .unwrap();
        assert!(output.status.success(), "{}: {}", file.display(), String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }));
    assert!(printed.len() >= 6 && printed.chunks(2).all(|pair| pair[0] == pair[1]));
    Some(printed.into_iter().step_by(2).collect())
}

#[test]
fn the_export_is_a_whole_configuration_in_the_published_modules() {
    let on_interfaces = ["ieee802-dot1dc-sched-if", "ieee802-dot1dc-cbsa-if", "ieee802-dot1dc-preemption-if"];
    let for_dot1dc =
        BRIDGE.iter().filter(|name| !name.ends_with("sched-bridge")).chain(&on_interfaces).copied();
    for (model, modules) in [("published", BRIDGE.to_vec()), ("dot1dc", for_dot1dc.collect())] {
        let Some(documents) = validated(&format!("{CELL}{NEWER_STREAMS}"), model, ".", &modules) else {
            return;
        };
        for setting in [
            "gate-states-value",
            "filtering-entry",
            "\"priority1\": 1",
            "admin-idle-slope",
            "preemptable",
            "stream-filter-instance-table",
            "sequence-generation",
        ] {
            assert!(documents[0].contains(setting), "{model}: {setting} is not in {}", documents[0]);
        }
    }
}

#[test]
fn the_export_fits_the_drafts_that_devices_ship() {
    for (model, gates) in [("draft2018", "sgs-params"), ("draft2020", "gate-control-entry")] {
        let Some(documents) = validated(CELL, model, model, &netconf::DRAFT) else { return };
        assert!(
            documents[0].contains(gates) && documents[0].contains("frame-preemption-status"),
            "{}",
            documents[0]
        );
    }
    let said = Folder::new(&format!("{CELL}{NEWER_STREAMS}"))
        .run("export yang-xml net.yaml --yang-model draft2018 -o out")
        .stderr;
    assert!(said.contains("idle slopes"), "{said}");
}

#[test]
fn a_stream_keeps_its_tag_and_read_only_limits_are_left_out() {
    let folder = Folder::new(CELL);
    folder.run("export yang-xml net.yaml --read-only-limits -o out").expect(0);
    let document = folder.read("out/s2.xml");
    assert!(document.contains("<vids>2</vids>") && !document.contains("supported-"), "{document}");

    folder.write("net.yaml", CELL.replace("size: 200B", "size: 200B, vlan: 1"));
    let said = folder.run("plan net.yaml").expect(3).stdout;
    assert!(said.contains("sends VLAN 1 without its tag; give the stream a `vlan` of 2 or more"), "{said}");
}
