//! `treegate apply`, against the built-in switch and BMv2.

use std::process::Command;

use serde_json::{Value, json};

use crate::common::tools::{self, Process};
use crate::common::{Folder, TREEGATE};

fn config(address: &str, receivers: &str, period: &str) -> String {
    format!(
        "topology:
  switches: [{{name: s1, address: '{address}'}}]
  hosts: [a, b, c]
  links: [[a, s1], [b, s1], [c, s1]]
groups:
  - {{name: b, address: 239.0.0.1, source: a, receivers: [{receivers}]}}
  - {{name: s, address: 'ff3e::1', source: a, receivers: [b, c], transport: seet}}
streams: [{{name: f, talker: a, listeners: [b], period: {period}, size: 100B}}]
"
    )
}

fn built_in(address: &str) -> Process {
    tools::start_server(Command::new(TREEGATE).args(["switch", "--listen", address]), address)
}

/// Whether the pipeline was pushed, and the entries inserted, modified and deleted.
fn apply(folder: &Folder, flags: &str) -> Value {
    let report = &folder.run(&format!("apply net.yaml --json{flags}")).expect(0).json()["switches"][0];
    ["pushed_pipeline", "inserted", "modified", "deleted"].iter().map(|key| report[key].clone()).collect()
}

fn only_the_difference_is_written(start: impl Fn(&str) -> Process) {
    let address = tools::free_address();
    let (switch, folder) = (start(&address), Folder::new(&config(&address, "b", "1ms")));
    let entries = folder.run("tables net.yaml --switch s1").expect(0).stdout.lines().count();
    for flags in [" --dry-run", " --dry-run", ""] {
        assert_eq!(apply(&folder, flags), json!([true, entries, 0, 0]));
    }
    assert_eq!(apply(&folder, ""), json!([false, 0, 0, 0]));

    folder.write("net.yaml", config(&address, "b, c", "1ms"));
    let diff = folder.run("apply net.yaml --dry-run").expect(0).stdout;
    assert_eq!(diff, "s1: 1 entry to modify\n  ~ receivers group=239.0.0.1 -> deliver ports=[2,3]\n");
    assert_eq!(apply(&folder, ""), json!([false, 0, 1, 0]));

    // A new port changes the multicast groups, and a new cycle the gates.
    let grown = config(&address, "", "2ms")
        .replace("hosts: [a, b, c]", "hosts: [a, b, c, d]")
        .replace("[c, s1]", "[c, s1], [d, s1]");
    folder.write("net.yaml", grown);
    assert!(apply(&folder, "").as_array().unwrap()[1..].iter().all(|count| count != 0));
    assert_eq!(apply(&folder, ""), json!([false, 0, 0, 0]));

    drop(switch);
    let _restarted = start(&address);
    assert_eq!(apply(&folder, "")[0], true);
}

#[test]
fn only_the_difference_is_written_to_the_built_in_switch() {
    only_the_difference_is_written(built_in);
}

#[test]
fn only_the_difference_is_written_to_bmv2() {
    if tools::have_bmv2() {
        only_the_difference_is_written(|address| tools::start_bmv2(address, 1, &[]));
    }
}

#[test]
fn failing_switches_are_named_and_the_others_programmed() {
    let (good, absent, hung) =
        (tools::free_address(), tools::free_address(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let _switch = built_in(&good);
    let folder = Folder::new(&format!(
        "switches: [{{name: good, address: '{good}'}}, {{name: absent, address: '{absent}'}},
  {{name: hung, address: '{}'}}, {{name: mistaken, address: '{good}', device_id: 9}}]",
        hung.local_addr().unwrap()
    ));
    let run = folder.run("apply net.yaml --timeout 2s").expect(1);
    assert!(run.stdout.starts_with("good: pipeline pushed"), "{}", run.stdout);
    for error in [
        &format!("absent: cannot connect to {absent}: Connection refused"),
        "hung: arbitration: no answer within 2s",
        "this is device 1, not 9",
    ] {
        assert!(run.stderr.contains(error), "{}", run.stderr);
    }
}

#[test]
fn a_plan_beyond_the_pipelines_sizes_is_refused_before_anything_is_written() {
    let address = tools::free_address();
    let (_switch, good) = (built_in(&address), config(&address, "b", "1ms"));
    let folder = Folder::new("");
    for (config, cause) in [
        (good.replace("[c, s1]", "[c, 's1:300']"), "port 300"),
        (format!("{good}bier: {{bitstring_length: 512}}"), "bitstring_length is 512"),
        (good.replace("s1, address", "s1, target: software, address"), "its target is `software`"),
        (config(&address, "b", "10min") + "tas: {time_scale: 1000000}", "bits, and the pipeline has 48"),
        (
            config(&address, "b", "50us")
                .replace("s1, address", "s1, gcl_entries: 99999, address")
                .replace("100B}]", "100B}, {name: g, talker: b, listeners: [a], period: 500ms, size: 100B}]"),
            "table `gates` needs",
        ),
    ] {
        folder.write("net.yaml", config);
        let error = folder.run("apply net.yaml").expect(2).stderr;
        assert!(error.contains(cause), "{error}");
    }
    folder.write("net.yaml", good);
    assert_eq!(apply(&folder, "")[0], true);
}

#[test]
fn the_built_in_switch_serves_only_on_loopback() {
    assert!(
        Folder::new("").run("switch --listen 0.0.0.0:0").expect(2).stderr.contains("not a loopback address")
    );
}

#[test]
fn finsy_reads_back_what_apply_wrote() {
    if !tools::have("Python with finsy", &["python3", "-c", "import finsy"]) {
        return;
    }
    let address = tools::free_address();
    let (_switch, folder) = (built_in(&address), Folder::new(&config(&address, "b, c", "1ms")));
    apply(&folder, "");
    folder.write("tables.json", folder.run("tables net.yaml --switch s1 --json").expect(0).stdout);
    let finsy = Command::new("python3")
        .args(["tests/finsy_client.py", &address])
        .arg(folder.path("tables.json"))
        .output()
        .unwrap();
    assert!(finsy.status.success(), "{}", String::from_utf8_lossy(&finsy.stderr));
    // It also added one entry, changed one and removed one.
    assert_eq!(apply(&folder, ""), json!([false, 1, 1, 1]));
}
