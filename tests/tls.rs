//! TLS and mutual TLS to switches.

use std::process::{Command, Stdio};

use crate::common::certificates::write_certificates;
use crate::common::{Folder, TREEGATE, tools};

/// `server` has `ADDRESS` where the address goes, and `mutual` is what makes it ask for a certificate.
fn only_the_right_certificates_get_through(server: &str, mutual: &str) {
    let folder = Folder::new("");
    ["", "other-"].into_iter().for_each(|prefix| write_certificates(&folder, prefix));
    for flags in ["", mutual] {
        let address = tools::free_address();
        let line = format!("{server}{flags}").replace("ADDRESS", &address);
        let mut words = line.split(' ').map(|word| word.replace("treegate", TREEGATE));
        let mut command = Command::new(words.next().unwrap());
        let _switch = tools::start_server(
            command.args(words).current_dir(folder.path("")).stderr(Stdio::null()),
            &address,
        );
        let apply = |tls: &str| {
            folder.write(
                "net.yaml",
                format!("{{defaults: {{{tls}}}, switches: [{{name: s1, address: '{address}'}}]}}"),
            );
            folder.run("apply net.yaml --timeout 5s")
        };
        apply("tls: {ca: ca.pem, server_name: switch, cert: controller.pem, key: controller.key}").expect(0);
        apply("tls: {ca: ca.pem, server_name: switch}").expect(if flags.is_empty() { 0 } else { 1 });
        apply("").expect(1);
        for (tls, cause) in [
            ("tls: {ca: other-ca.pem, server_name: switch}", "invalid peer certificate"),
            ("tls: {ca: ca.pem}", "not valid for name"),
            ("tls: {ca: missing.pem}", "cannot read missing.pem"),
            ("tls: {ca: net.yaml}", "not in PEM format"),
        ] {
            let stderr = apply(tls).expect(1).stderr;
            assert!(stderr.contains(cause), "{stderr}");
        }
        if !flags.is_empty() {
            apply("tls: {ca: ca.pem, server_name: switch, cert: other-controller.pem, key: other-controller.key}").expect(1);
        }
    }
}

#[test]
fn on_the_built_in_switch() {
    let server = "treegate switch --listen ADDRESS --tls-cert switch.pem --tls-key switch.key";
    only_the_right_certificates_get_through(server, " --tls-ca ca.pem");
}

/// With no port, it has nothing to change on this machine.
#[test]
#[cfg(target_os = "linux")]
fn an_agent_lets_in_only_the_controller() {
    let folder = Folder::new("");
    ["", "other-"].into_iter().for_each(|prefix| write_certificates(&folder, prefix));
    let said = folder.run("agent s1 --listen 192.0.2.1:50051 --state state").expect(2).stderr;
    assert!(said.contains("not a loopback address, so it needs --tls-ca"), "{said}");

    let address = tools::free_address();
    let line = format!(
        "agent s1 --listen {address} --state state --tls-cert switch.pem --tls-key switch.key --tls-ca ca.pem"
    );
    let mut command = Command::new(TREEGATE);
    let _agent = tools::start_server(command.args(line.split(' ')).current_dir(folder.path("")), &address);
    for (client, code) in [
        ("cert: controller.pem, key: controller.key", 0),
        ("cert: other-controller.pem, key: other-controller.key", 1),
        ("", 1),
    ] {
        let tls = format!("tls: {{ca: ca.pem, server_name: switch, {client}}}");
        folder.write(
            "net.yaml",
            format!("switches: [{{name: s1, target: linux, address: '{address}', {tls}}}]"),
        );
        folder.run("apply net.yaml --dry-run --timeout 5s").expect(code);
    }
}

#[test]
fn on_bmv2() {
    let server = "simple_switch_grpc --no-p4 --device-id 1 -- --cpu-port 255 --grpc-server-addr ADDRESS \
                  --grpc-server-ssl --grpc-server-cert switch.pem --grpc-server-key switch.key";
    if tools::have_bmv2() {
        only_the_right_certificates_get_through(
            server,
            " --grpc-server-cacert ca.pem --grpc-server-with-client-auth",
        );
    }
}
