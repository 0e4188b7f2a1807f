//! The Debian package, and the files for monitoring.
#![cfg(target_os = "linux")]

use std::os::unix::net::UnixDatagram;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::tools::{self, Process};
use crate::common::{Folder, TREEGATE};

#[track_caller]
fn shell(folder: &Folder, script: &str) -> String {
    let mut command = Command::new("sh");
    command.args(["-ec", script]).env("CHECKOUT", env!("CARGO_MANIFEST_DIR")).env("TREEGATE", TREEGATE);
    let output = command.current_dir(folder.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{script}: {said}");
    said
}

/// It is installed into a root of the test's own.
#[test]
fn the_package_installs_and_runs_and_systemd_takes_its_units() {
    let check = "[ $(id -u) = 0 ] && command -v dpkg-shlibdeps && command -v systemd-analyze";
    if !tools::have("root, dpkg-dev and systemd", &["sh", "-c", check]) {
        return;
    }
    let folder = Folder::new("");
    shell(&folder, r#""$CHECKOUT/scripts/build-deb" . "$TREEGATE""#);
    let dpkg = "dpkg --root=$PWD/root --log=/dev/null --force-depends --force-script-chrootless";
    shell(
        &folder,
        &format!(
            "mkdir -p root/var/lib/dpkg/updates root/var/lib/dpkg/info; touch root/var/lib/dpkg/status; {dpkg} --install *.deb"
        ),
    );
    assert!(folder.read("root/etc/passwd").contains("treegate:"));
    assert!(shell(&folder, "root/usr/bin/treegate demo").contains("Every receiver got its copy"));
    shell(
        &folder,
        "root/usr/bin/treegate plan root/usr/share/doc/treegate/configs/factory.yaml --time-limit 0",
    );
    assert!(shell(&folder, "zcat root/usr/share/man/man1/treegate-run.1.gz").contains(r"read\-token\-file"));
    assert!(folder.read("root/usr/share/bash-completion/completions/treegate").contains("copy-state"));

    let units = "cp -rn /lib/systemd/system/*.target root/lib/systemd/system
        systemd-analyze --root=$PWD/root --man=no verify treegate.service treegate-agent@s1.service";
    assert_eq!(shell(&folder, units), "");
    shell(&folder, &format!("{dpkg} --purge treegate"));
    assert!(!folder.path("root/usr/bin/treegate").exists());
}

#[test]
fn the_services_say_when_they_are_ready() {
    let folder = Folder::new(&format!("switches: [{{name: s1, address: '{}'}}]", tools::free_address()));
    let socket = UnixDatagram::bind(folder.path("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    for line in ["run net.yaml", "agent s1 --state state"] {
        let address = tools::free_address();
        let mut command = Command::new(TREEGATE);
        command
            .args(line.split(' '))
            .args(["--listen", &address])
            .env("NOTIFY_SOCKET", folder.path("notify"));
        let _service = Process(
            command.current_dir(folder.path("")).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(),
        );
        let mut message = [0; 64];
        let length = socket.recv(&mut message).unwrap();
        assert_eq!(message[..length].trim_ascii(), b"READY=1");
        std::net::TcpStream::connect(address).unwrap();
    }
}

#[test]
fn promtool_passes_the_alerts_and_reads_the_dashboards_queries() {
    if !tools::have("promtool", &["promtool", "--version"]) {
        return;
    }
    let folder = Folder::new("");
    shell(&folder, r#"promtool test rules "$CHECKOUT/packaging/monitoring/alerts.test.yml""#);
    let dashboard: Value = include_str!("../packaging/monitoring/dashboard.json").parse().unwrap();
    let queries = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .map(|panel| panel["targets"][0]["expr"].as_str().unwrap());
    let rules = queries.enumerate().map(|(number, query)| json!({"record": format!("panel{number}"), "expr": query.replace("$__rate_interval", "1m")}));
    folder.write(
        "panels.yml",
        json!({"groups": [{"name": "panels", "rules": Value::from_iter(rules)}]}).to_string(),
    );
    assert!(shell(&folder, "promtool check rules panels.yml").contains("14 rules found"));
}
