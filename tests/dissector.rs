//! The Wireshark dissector, on frames from the software data plane.

use std::process::Command;

use pcap_file::pcap::{PcapPacket, PcapWriter};
use treegate::Compiler;
use treegate::dataplane::Fabric;
use treegate::network::Nanos;

use crate::common::frames::{datagram, tagged};
use crate::common::setup::Setup;
use crate::common::{Folder, tools};

const CONFIG: &str = "
topology:
  switches: [s1, s2, s3, s4]
  hosts: [a, b, c, d]
  links: [[s1, s2], [s2, s3], [s3, s4], [s4, s1], [a, s1], [b, s2], [c, s3], [d, s3]]
groups:
  - {name: b, address: 239.0.0.1, source: a, receivers: [b, c]}
  - {name: s, address: 'ff3e::1', source: a, receivers: [b, c, d], transport: seet}";

pub fn tshark(frames: &[Vec<u8>], fields: &str) -> Vec<String> {
    let folder = Folder::new("");
    let mut writer = PcapWriter::new(std::fs::File::create(folder.path("in.pcap")).unwrap()).unwrap();
    for frame in frames {
        writer
            .write_packet(&PcapPacket::new(Default::default(), frame.len() as u32, frame).unwrap())
            .unwrap();
    }
    drop(writer);
    let mut command = Command::new("tshark");
    command.args([
        "-n",
        "-X",
        "lua_script:wireshark/treegate.lua",
        "-T",
        "fields",
        "-E",
        "separator=|",
        "-r",
    ]);
    let output = command
        .arg(folder.path("in.pcap"))
        .args(fields.split(' ').flat_map(|field| ["-e", field]))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().lines().map(str::to_owned).collect()
}

/// What leaves s1: BIER in a VLAN, SEET, and BIER round a failed link.
fn samples() -> Vec<Vec<u8>> {
    let setup = Setup::new(CONFIG);
    let network = setup.0.network();
    let link = |a, b| network.link_between(network.node(a).unwrap(), network.node(b).unwrap()).unwrap();
    let first_hop =
        |fabric: &mut Fabric, frame: &[u8]| fabric.trace(link("a", "s1"), frame, Nanos::ZERO).remove(1).frame;
    let [v4, v6] = ["239.0.0.1", "ff3e::1"].map(|group| datagram(setup.host("a"), group, b"hello"));
    let repaired = Compiler::new(&setup.0, &setup.1).with_failed(link("s1", "s2"));
    let mut repaired = Fabric::new(network, |switch| repaired.tables(switch));
    vec![
        first_hop(&mut setup.fabric(), &tagged(&v4, 7)),
        first_hop(&mut setup.fabric(), &v6),
        first_hop(&mut repaired, &v4),
    ]
}

#[test]
fn tshark_shows_the_headers_and_what_they_carry() {
    if tools::have("tshark", &["tshark", "--version"]) {
        let fields = "_ws.col.Protocol tg_repair.id tg_bier.bfir_id tg_bier.bfr_id tg_seet.id tg_seet.static_group tg_seet.bit udp.dstport";
        let expected =
            ["BIER/UDP||1|2,3||||5000", "SEET/UDP||||2,2,3|0|0,1|5000", "BIER/UDP|4|1|2,3||||5000"];
        assert_eq!(tshark(&samples(), fields), expected);
    }
}

#[test]
fn cut_and_garbled_headers_raise_no_lua_error() {
    if tools::have("tshark", &["tshark", "--version"]) {
        let damaged = |frame: Vec<u8>| {
            (14..70).flat_map(move |at| {
                [frame[..at].to_vec(), [&frame[..at], &[0xf7], &frame[at + 1..]].concat()]
            })
        };
        let messages =
            tshark(&Vec::from_iter(samples().into_iter().flat_map(damaged)), "_ws.expert.message").join("\n");
        assert!(messages.contains("cut short") && !messages.contains("Lua Error"), "{messages}");
    }
}
