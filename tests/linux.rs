//! Linux as a switch and as a host.

#[cfg(target_os = "linux")]
mod in_a_guest;

use crate::common::Folder;

/// The short way from `a` to `c` is through `s2`, a Linux bridge with the host `b`.
fn ring(rest: &str) -> Folder {
    Folder::new(&format!(
        "topology:
  defaults: {{target: built-in}}
  switches: [s1, {{name: s2, target: linux}}, s3, s4]
  hosts: [a, b, c]
  links: [[s1, s2], [s2, s3], {{between: [s3, s4], cost: 5}}, [s4, s1], [a, s1], [b, s2], [c, s3]]
{rest}"
    ))
}

#[test]
fn groups_go_round_a_plain_bridge_or_are_rejected_for_it() {
    for transport in ["bier", "seet"] {
        let folder = ring(&format!(
            "groups:
  - {{name: round, address: 239.0.0.1, source: a, receivers: [c], transport: {transport}}}
  - {{name: behind, address: 239.0.0.2, source: a, receivers: [b, c], transport: {transport}}}"
        ));
        let said = folder.run("plan net.yaml --output net.json").expect(3).stdout;
        assert!(
            said.contains("behind: its way to or from b needs s2, which is Linux and has no BIER or SEET"),
            "{said}"
        );
        assert!(!said.contains("round:"), "{said}");
        folder.run("verify net.yaml net.json").expect(0);
    }
}

#[test]
fn a_stream_is_rejected_for_what_its_bridge_cannot_do() {
    for (keys, reason) in [
        (
            "talker: b, listeners: [c], jitter: 100us",
            "s2 is Linux, which cannot hold the frames of a talker with no clock",
        ),
        ("talker: b, listeners: [c], redundancy: 2, frer: true", "neither make nor remove them"),
        ("talker: a, listeners: [c], path: [s1, s2, s3], match: {destination_port: 5005}", ""),
    ] {
        let run =
            ring(&format!("streams: [{{name: f, period: 1ms, size: 200B, {keys}}}]")).run("plan net.yaml");
        let said = run.expect(if reason.is_empty() { 0 } else { 3 }).stdout;
        assert!(said.contains(reason), "{said}");
    }
}

#[test]
fn a_bound_through_the_kernels_own_gates_is_not_called_proved() {
    let warnings = |keys: &str, tas: &str| {
        let config = format!(
            "topology: {{defaults: {{target: linux, linux: {{{keys}}}}}, switches: [s], hosts: [a, b], links: [[a, s], [b, s]]}}
streams: [{{name: f, talker: a, listeners: [b], period: 1ms, size: 200B}}]
tas: {{{tas}}}"
        );
        Folder::new(&config).run("plan net.yaml").stderr
    };
    for (keys, tas, words) in [
        ("", "", "bounds through s are not proved: without `linux.offload: true`"),
        (
            "offload: true",
            "policing: drop",
            "policing on s checks the size and rate of frames, not when they arrive",
        ),
        ("kernel: '6.1'", "queues: 2", "the `kernel` of s allows only 1, as all before 6.3"),
        ("kernel: new", "", "net.yaml:1:"),
        ("interfaces: {1: eth0, 2: eth0}", "", "the interface eth0"),
    ] {
        let said = warnings(keys, tas);
        assert!(said.contains(words), "{said}");
    }
    assert_eq!(warnings("offload: true", ""), "");
}

#[test]
fn a_mixed_network_is_simulated_and_run_in_virtual_time() {
    let folder = ring(
        "tas: {clock_error: 20us}\nstreams: [{name: f, talker: b, listeners: [a, c], period: 1ms, size: 200B}]",
    );
    folder.run("simulate net.yaml").expect(0);
    folder.run("replay net.yaml --timed --talk --duration 5ms").expect(0);
    assert!(folder.run("lab net.yaml").expect(2).stderr.contains("only P4 switches, and s2 is Linux"));
    folder.run("report net.yaml --output net.html").expect(0);
}
