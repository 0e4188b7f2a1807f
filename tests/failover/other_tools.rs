//! Our R-TAGs, as others read and write them.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use treegate::Compiler;
use treegate::dataplane::{Crossing, Fabric};
use treegate::network::Nanos;
use treegate::testbed::Receiver;

use crate::common::frames::{datagram, ethernet, tagged};
use crate::common::lab::{Kind, isolate, veth};
use crate::common::setup::Setup;
use crate::common::{Folder, tools};
use crate::dissector::tshark;

const CONFIG: &str = "
topology: {switches: [s1, s2], hosts: [a, b], links: [[s1, s2], [s1, s2], [a, s1], [b, s2]]}
failover: {}
groups: [{name: twin, address: 239.0.0.1, source: a, receivers: [b], protection: 1+1, frer: true}]
streams:
  - {name: safe, talker: a, listeners: [b], period: 1ms, size: 200B, shaper: priority, vlan: 100,
     mac: '03:00:00:00:00:01', redundancy: 2, frer: true}";

/// EricssonResearch/dnt as a switch with one host port. It opens no socket but those of its interfaces.
const DNT: &str = "
[interfaces]
host = eth iface=host
host:streams = sent
first = eth iface=first
first:streams = first_copy
second = eth iface=second
second:streams = second_copy

[objects]
Generator = SeqGen
Recovery = SeqRcvy

[streams]
sent:packet = eth, cvlan
sent:match = cvlan vid=100
sent:actions = Generator, after cvlan add rtag, replicate by_first by_second
by_first = send first
by_second = edit cvlan.vid=101, send second
first_copy:packet = eth, cvlan, rtag
first_copy:match = cvlan vid=100
first_copy:actions = readseq rtag, Recovery merged
second_copy:packet = eth, cvlan, rtag
second_copy:match = cvlan vid=101
second_copy:actions = readseq rtag, Recovery merged
merged = del rtag, edit cvlan.vid=100, send host
";

fn numbered(setup: &Setup, number: u8) -> Vec<u8> {
    tagged(&ethernet(setup.host("a"), "03:00:00:00:00:01".parse().unwrap(), 0x88b5, &[number; 100]), 100)
}

/// In the order of their VLANs.
fn copies(setup: &Setup, fabric: &mut Fabric, frame: &[u8]) -> Vec<Crossing> {
    let mut copies = fabric.trace(setup.0.link_from("a").unwrap(), frame, Nanos::ZERO);
    copies.retain(|copy| setup.0.network().is_trunk(copy.link));
    copies.sort_by_key(|copy| copy.frame[15]);
    copies
}

#[test]
fn tshark_reads_r_tags_bypasses_and_hellos() {
    if !tools::have("tshark", &["tshark", "--version"]) {
        return;
    }
    let setup = Setup::new(CONFIG);
    let mut fabric = setup.fabric();
    let sent = [numbered(&setup, 0), numbered(&setup, 1), datagram(setup.host("a"), "239.0.0.1", b"hello")];
    let mut frames = Vec::from_iter(
        sent.iter().flat_map(|frame| copies(&setup, &mut fabric, frame)).map(|copy| copy.frame),
    );

    let mut unicast = datagram(setup.host("a"), "10.0.0.2", b"hello");
    unicast[..6].copy_from_slice(&setup.host("b").mac.0);
    let failed = Compiler::new(&setup.0, &setup.1).with_failed(copies(&setup, &mut fabric, &unicast)[0].link);
    frames.push(
        copies(&setup, &mut Fabric::new(setup.0.network(), |switch| failed.tables(switch)), &unicast)
            .remove(0)
            .frame,
    );
    frames.push(hex::decode("03746700000002746700000188b6c00000000100007ef4").unwrap());

    let fields = "vlan.id ieee8021cb.seq tg_seet.proto tg_bypass.avoids udp.dstport tg_hello.detection_us";
    let expected = [
        "100|0x0000||||",
        "101|0x0000||||",
        "100|0x0001||||",
        "101|0x0001||||",
        "|0x0000|0x0800||5000|",
        "|0x0000|0x0800||5000|",
        "|||1|5000|",
        "|||||32500",
    ];
    assert_eq!(tshark(&frames, fields), expected);
}

/// Waits for so many frames of the stream, and then for a moment more.
fn frames_on(receiver: &mut Receiver, count: usize) -> Vec<Vec<u8>> {
    let (mut frames, start) = (Vec::new(), Instant::now());
    let mut is_last_look = false;
    while !is_last_look {
        is_last_look = frames.len() >= count || start.elapsed() > Duration::from_secs(10);
        std::thread::sleep(Duration::from_millis(50));
        while receiver.receive(|frame, _| frames.extend((frame[0] == 3).then(|| frame.to_vec()))) > 0 {}
    }
    frames
}

#[test]
fn dnt_merges_our_copies_and_we_merge_its() {
    if !tools::have("dnt", &["dnt", "--help"]) || !isolate(Kind::BuiltIn) {
        return;
    }
    let [mut host, mut first, mut second] = ["host", "first", "second"].map(veth);
    let folder = Folder::new(CONFIG);
    folder.write("dnt.ini", DNT);
    let _dnt = tools::Process(
        Command::new("dnt").arg(folder.path("dnt.ini")).stdout(Stdio::null()).spawn().unwrap(),
    );
    let setup = Setup::new(CONFIG);
    let frames = Vec::from_iter((0..30).map(|number| numbered(&setup, number)));
    // It is ready once it forwards.
    let is_ready = (0..200).any(|_| {
        host.sender().send(&frames[0]).unwrap();
        !frames_on(&mut second, 0).is_empty()
    });
    assert!(is_ready);
    frames_on(&mut first, 0);

    // Each path loses every third frame.
    let is_lost = |number: usize, copy: usize| number % 3 == copy;
    let mut fabric = setup.fabric();
    let mut links = Vec::new();
    for (number, frame) in frames.iter().enumerate() {
        let copies = copies(&setup, &mut fabric, frame);
        links = copies.iter().map(|copy| copy.link).collect();
        for (copy, wire) in
            [&first, &second].into_iter().enumerate().filter(|&(copy, _)| !is_lost(number, copy))
        {
            wire.sender().send(&copies[copy].frame).unwrap();
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    // When it has been held up, it reads one path's frames before the other's.
    let mut merged = frames_on(&mut host, frames.len());
    merged.sort();
    assert_eq!(merged, frames);

    frames.iter().for_each(|frame| host.sender().send(frame).unwrap());
    let theirs = [&mut first, &mut second].map(|wire| frames_on(wire, frames.len()));
    let mut fabric = setup.fabric();
    let mut delivered = Vec::new();
    for (number, copy) in (0..frames.len()).flat_map(|number| [(number, 0), (number, 1)]) {
        if !is_lost(number, copy) {
            let crossings = fabric.trace(links[copy], &theirs[copy][number], Nanos::ZERO);
            delivered.extend(crossings.into_iter().skip(1).map(|crossing| crossing.frame));
        }
    }
    assert_eq!(delivered, frames);
}
