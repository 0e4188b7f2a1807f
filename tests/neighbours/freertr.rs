//! BIER between treegate and freeRtr.

use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use treegate::network::Host;

use crate::common::frames::routable;
use crate::common::lab::{Kind, Lab};
use crate::common::tools::{self, Process};

const CONFIG: &str = "topology:
  switches: [s1, {name: s2, bfr_id: 2}]
  hosts: [{name: router, bier: {bfr_id: 7, bift_id: 1000, nibble: 5}}, speaker, h]
  links: [[s1, s2], [router, s1], [speaker, s1], [h, s2]]
groups:
  - {name: out, address: 232.1.1.1, source: h, receivers: [router]}
  - {name: in, address: 232.1.1.2, source: router, receivers: [h]}
";

/// freeRtr's interface `number`, which is a pair of UDP sockets.
fn interface(number: u16) -> UdpSocket {
    let socket = UdpSocket::bind(("127.0.0.1", 21000 + number)).unwrap();
    socket.connect(("127.0.0.1", 20000 + number)).unwrap();
    socket.set_nonblocking(true).unwrap();
    socket
}

#[test]
fn packets_cross_both_ways() {
    let classes = std::env::var("TREEGATE_FREERTR").unwrap_or_default();
    let java = ["java", "-cp", &classes, "org.freertr.router"];
    if !tools::have("freeRtr in TREEGATE_FREERTR", &[&java[..], &["show", "version"]].concat()) {
        return;
    }
    let Some(lab) = Lab::start(Kind::Bmv2, CONFIG) else { return };
    let line = |n| format!("int eth{n} eth 0800.0000.000{n} 127.0.0.1 2000{n} 127.0.0.1 2100{n}\n");
    lab.folder.write("hardware.txt", String::from_iter([1, 2, 3].map(line)));
    lab.folder.write("software.txt", include_str!("freertr.txt"));
    let [router, speaker, lan] = [1, 2, 3].map(interface);
    let mut command = Command::new(java[0]);
    command
        .args(&java[1..])
        .args(["routers", "hardware.txt", "software.txt"])
        .current_dir(lab.folder.path(""));
    let _process = Process(command.stdin(Stdio::null()).stdout(Stdio::null()).spawn().unwrap());

    let h = lab.config.network().host(lab.config.host("h").unwrap());
    let outward = routable(h, "232.1.1.1", 5000, b"from treegate to freeRtr");
    let inward = routable(
        &Host { ipv4: [10, 9, 0, 9].into(), ..h.clone() },
        "232.1.1.2",
        5000,
        b"from freeRtr to treegate",
    );
    // freeRtr routes a packet, so only its destination and its UDP part stay.
    let is_copy = |copy: &[u8], sent: &[u8]| {
        copy.len() == sent.len() && copy[..6] == sent[..6] && copy[26..] == sent[26..]
    };
    let wired = [("router", &router), ("speaker", &speaker)];
    let (start, mut buffer) = (Instant::now(), [0; 2000]);
    let (mut next_try, mut has_left, mut has_come) = (start, false, false);
    while !(has_left && has_come) {
        assert!(start.elapsed() < Duration::from_secs(60), "to freeRtr: {has_left}; from it: {has_come}");
        if Instant::now() >= next_try {
            next_try += Duration::from_millis(300);
            lab.send(lab.link("h", "s2"), &outward);
            _ = lan.send(&inward);
        }
        for (name, socket) in wired {
            if let Ok(length) = socket.recv(&mut buffer) {
                lab.send(lab.link(name, "s1"), &buffer[..length]);
            }
        }
        has_left |= lan.recv(&mut buffer).is_ok_and(|length| is_copy(&buffer[..length], &outward));
        let Some((link, _, frame)) = lab.next(Duration::from_millis(2)) else { continue };
        has_come |= link == lab.link("s2", "h") && is_copy(&frame, &inward);
        for (_, socket) in wired.iter().filter(|(name, _)| link == lab.link("s1", name)) {
            _ = socket.send(&frame);
        }
    }
}
