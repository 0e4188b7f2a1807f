//! What each crate may depend on. The compiler keeps the rest of the layout.

use std::collections::BTreeSet;
use std::process::Command;

/// All that a program compiles if it depends on this crate alone.
fn dependencies(name: &str) -> BTreeSet<String> {
    let arguments = ["tree", "--offline", "--edges", "normal", "--prefix", "none", "--package", name];
    let output = Command::new(env!("CARGO")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let lines = String::from_utf8(output.stdout).unwrap();
    lines.lines().filter_map(|line| line.split(' ').next()).map(str::to_owned).collect()
}

#[test]
fn planning_and_encoding_need_no_runtime_server_or_command_line() {
    for name in ["treegate-wire", "treegate-plan"] {
        let used = dependencies(name);
        assert!(used.contains("etherparse"));
        for heavy in ["tokio", "tonic", "axum", "clap"] {
            assert!(!used.contains(heavy), "{name} compiles {heavy}");
        }
    }
}

#[test]
fn the_controller_and_its_daemon_know_no_driver() {
    let used = dependencies("treegate-daemon");
    assert!(used.contains("treegate-controller"));
    for foreign in ["treegate-p4", "treegate-linux", "treegate-netconf"] {
        assert!(!used.contains(foreign), "the daemon compiles {foreign}");
    }
}
