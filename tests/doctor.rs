//! `treegate doctor` on built-in switches and BMv2. `servers.rs` has it on the servers of a Tofino.
#![cfg(target_os = "linux")]

use crate::common::daemon::{Daemon, Switches};
use crate::common::lab::{Kind, Lab};
use crate::common::{Folder, tools};

const WIRING: &str = "  hosts: [h1, h2]
  links: [[s1, s2], [s2, s3], [s3, s1], [h1, s1], [h2, s2]]
tas: {time_scale: 200000}
streams: [{name: s, talker: h1, listeners: [h2], period: 1ms, size: 200B}]
";

fn start() -> (Switches, Folder) {
    let switches = Switches::start(3, WIRING);
    let folder = Folder::new(&format!("{}{WIRING}", switches.yaml()));
    (switches, folder)
}

/// The outcome of each check of a switch, by its first letter.
fn outcomes(folder: &Folder, arguments: &str, code: i32) -> Vec<String> {
    let report = folder.run(&format!("doctor {arguments} --json")).expect(code).json();
    let letters = |switch: &serde_json::Value| {
        let findings = switch["findings"].as_array().unwrap();
        findings.iter().map(|finding| &finding["outcome"].as_str().unwrap()[..1]).collect()
    };
    report["switches"].as_array().unwrap().iter().map(letters).collect()
}

#[test]
fn it_leads_from_an_empty_switch_to_gates_that_hold_and_changes_nothing() {
    let (switches, folder) = start();
    assert_eq!(outcomes(&folder, "net.yaml", 1), ["ooofsssss"; 3]);
    folder.run("apply net.yaml").expect(0);
    let tables = || Vec::from_iter(switches.testbed.network.switches().map(|id| switches.testbed.tables(id)));
    let before = tables();
    // The hosts of s1 and s2 have been silent.
    assert_eq!(outcomes(&folder, "net.yaml", 0), ["oooowooos", "oooowooos", "oooooooos"]);
    assert_eq!(outcomes(&folder, "net.yaml --switch s1 --test-gates", 0), ["oooowoooo"]);
    assert_eq!(tables(), before);

    let daemon = Daemon::start(&folder.path(""), &[]).settled();
    assert_eq!(outcomes(&folder, "net.yaml --switch s1 --test-gates", 0), ["oooowssss"]);
    assert!(daemon.is_settled());
}

#[test]
fn it_names_each_mistake_and_what_to_change() {
    let (switches, folder) = start();
    folder.run("apply net.yaml").expect(0);
    let config = folder.read("net.yaml");
    let address = &switches.testbed.network.switch(switches.testbed.network.node("s1").unwrap()).address;
    let other_address = tools::free_address();
    let mut agent = std::process::Command::new(crate::common::TREEGATE);
    agent
        .args(["agent", "x", "--state", "agent.json", "--listen", &other_address])
        .current_dir(folder.path(""));
    let _other_server = tools::start_server(&mut agent, &other_address);
    for (good, bad, words) in [
        (&**address, &*tools::free_address(), "start simple_switch_grpc with `--grpc-server-addr"),
        (address, &*other_address, "with neither P4Runtime"),
        ("name: s1,", "name: s1, device_id: 9,", "set `device_id: 1`"),
        ("name: s1,", "name: s1, cpu_port: 64,", "its entries are not those for the config's ports"),
        (
            "[s1, s2], [s2, s3], [s3, s1]",
            "[s3, s1], [s2, s3], [s1, s2]",
            "port 1 leads to s2:1, and the config says s3:1",
        ),
    ] {
        folder.write("other.yaml", config.replace(good, bad));
        let output = folder.run("doctor other.yaml --switch s1").expect(1).stdout;
        assert!(output.contains(words), "{output}");
    }
    switches.testbed.set_link(switches.link("s1", "s2"), false);
    let output = folder.run("doctor net.yaml --switch s1").expect(1).stdout;
    assert!(output.contains("nothing that leaves port 1 reaches s2:1"), "{output}");
}

#[test]
fn a_gate_of_bmv2_holds_a_frame() {
    let Some(lab) = Lab::start(Kind::Bmv2, &format!("topology:\n  switches: [s1, s2, s3]\n{WIRING}")) else {
        return;
    };
    assert_eq!(outcomes(&lab.folder, "net.yaml --switch s1 --test-gates", 0), ["oooowoooo"]);
    assert!(lab.folder.run("apply net.yaml --dry-run").expect(0).stdout.starts_with("s1: up to date"));
    lab.folder.write(
        "other.yaml",
        lab.folder.read("net.yaml").replace("[s1, s2, s3]", "[{name: s1, device_id: 9}, s2, s3]"),
    );
    assert!(lab.folder.run("doctor other.yaml --switch s1").expect(1).stdout.contains("set `device_id: 1`"));
}
