//! `treegate replay`

use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapTsResolution, PcapWriter};
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::{DataLink, Endianness};
use serde_json::json;
use treegate::Config;
use treegate::network::Host;

use crate::common::Folder;
use crate::common::frames::{datagram, scheduled, tagged, with_seet};

const CONFIG: &str = "
topology:
  switches: [s1, s2]
  hosts: [a, b, ../c]
  links: [[s1, s2], [a, s1], [b, s2], [../c, s2]]
groups: [{name: g, address: 239.0.0.1, source: a, receivers: [b, ../c]}]
";

type Frames = Vec<(Duration, Vec<u8>)>;

fn host_a() -> Host {
    let config = Config::parse(CONFIG).unwrap();
    config.network().host(config.network().node("a").unwrap()).clone()
}

fn frames() -> Frames {
    (1..=3)
        .map(|i| {
            (
                Duration::from_micros(1_700_000_000_000_000 + i),
                datagram(&host_a(), "239.0.0.1", &[i as u8; 50]),
            )
        })
        .collect()
}

fn pcap(frames: &Frames, datalink: DataLink) -> Vec<u8> {
    let mut writer =
        PcapWriter::with_header(Vec::new(), PcapHeader { datalink, ..PcapHeader::default() }).unwrap();
    for (time, frame) in frames {
        writer.write_packet(&PcapPacket::new(*time, frame.len() as u32, frame).unwrap()).unwrap();
    }
    writer.into_inner()
}

fn pcapng(frames: &Frames) -> Vec<u8> {
    let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
    writer.write_pcapng_block(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0)).unwrap();
    for (timestamp, frame) in frames.clone() {
        let original_len = frame.len() as u32;
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp,
            original_len,
            data: frame.into(),
            options: Vec::new(),
        };
        writer.write_pcapng_block(block).unwrap();
    }
    writer.into_inner()
}

fn read(folder: &Folder, name: &str) -> Frames {
    let mut reader = PcapReader::new(std::fs::File::open(folder.path(name)).unwrap()).unwrap();
    std::iter::from_fn(|| {
        reader.next_packet().map(Result::unwrap).map(|packet| (packet.timestamp(), packet.data().to_vec()))
    })
    .collect()
}

#[test]
fn each_host_gets_a_capture_from_pcap_or_pcapng() {
    for capture in [pcap(&frames(), DataLink::ETHERNET), pcapng(&frames())] {
        let folder = Folder::new(CONFIG);
        folder.write("in", capture);
        let report = folder.run("replay net.yaml in --output out --links --json").expect(0).json();
        assert_eq!(
            report,
            json!({"frames": 3, "received": {"a": 0, "b": 3, "../c": 3}, "packet_ins": 0, "drops": {}})
        );
        assert_eq!(read(&folder, "out/b.pcap"), frames());
        assert_eq!(read(&folder, "out/%2E.%2Fc.pcap"), frames());
        assert_eq!(read(&folder, "out/a.pcap"), []);
        assert_eq!(read(&folder, "out/links/s1/s2.pcap")[0].1[12..14], [0xab, 0x37]);
    }
}

/// What `tcpdump -i any` makes of a frame, in its first or second form.
fn cooked(frame: &[u8], datalink: DataLink) -> Vec<u8> {
    let (source, ether_type, payload) = (&frame[6..12], &frame[12..14], &frame[14..]);
    match datalink {
        DataLink::LINUX_SLL => [&[0, 4, 0, 1, 0, 6], source, &[0, 0], ether_type, payload].concat(),
        _ => [ether_type, &[0, 0, 0, 0, 0, 2, 0, 1, 4, 6], source, &[0, 0], payload].concat(),
    }
}

#[test]
fn every_form_of_capture_gives_the_same() {
    let (folder, mut sent) = (Folder::new(CONFIG), frames());
    sent[1].1 = tagged(&sent[1].1, 7);
    // Unicast to b, whose address a cooked capture has only in the IP header.
    sent[2].1[..6].copy_from_slice(&[8, 0, 0, 0, 0, 2]);
    sent[2].1[30..34].copy_from_slice(&[10, 0, 0, 2]);
    let mut captures = Vec::new();
    for datalink in [DataLink::LINUX_SLL, DataLink::LINUX_SLL2] {
        captures.push(pcap(
            &sent.iter().map(|(time, frame)| (*time, cooked(frame, datalink))).collect(),
            datalink,
        ));
    }
    for endianness in [Endianness::Big, Endianness::Little] {
        let header =
            PcapHeader { endianness, ts_resolution: PcapTsResolution::NanoSecond, ..PcapHeader::default() };
        let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
        for (time, frame) in &sent {
            writer.write_packet(&PcapPacket::new(*time, frame.len() as u32, frame).unwrap()).unwrap();
        }
        captures.push(writer.into_inner());

        // Each interface has its own link type and unit of time, and the first is of no use.
        let mut writer = PcapNgWriter::with_endianness(Vec::new(), endianness).unwrap();
        let links = [DataLink::IEEE802_11, DataLink::ETHERNET, DataLink::LINUX_SLL, DataLink::ETHERNET];
        for (index, link) in links.into_iter().enumerate() {
            let mut interface = InterfaceDescriptionBlock::new(link, 0);
            interface.options.extend(
                (index == 3).then_some(InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO)),
            );
            writer.write_pcapng_block(interface).unwrap();
        }
        for (interface_id, (timestamp, frame)) in (0..).zip([&sent[0]].into_iter().chain(&sent).cloned()) {
            let data = if interface_id == 2 { cooked(&frame, DataLink::LINUX_SLL) } else { frame };
            let (original_len, options) = (data.len() as u32, Vec::new());
            writer
                .write_pcapng_block(EnhancedPacketBlock {
                    interface_id,
                    timestamp,
                    original_len,
                    data: data.into(),
                    options,
                })
                .unwrap();
        }
        captures.push(writer.into_inner());
    }
    for (number, capture) in captures.iter().enumerate() {
        folder.write("in", capture);
        let run = folder.run("replay net.yaml in --output out").expect(0);
        assert_eq!(
            (read(&folder, "out/b.pcap"), read(&folder, "out/%2E.%2Fc.pcap").len()),
            (sent.clone(), 2),
            "{number}"
        );
        assert_eq!(run.stderr.contains("skipped 1 frame"), [3, 5].contains(&number));
    }
}

#[test]
fn a_cut_off_capture_is_replayed_as_far_as_it_goes() {
    for capture in [pcap(&frames(), DataLink::ETHERNET), pcapng(&frames())] {
        let folder = Folder::new(CONFIG);
        folder.write("in", &capture[..capture.len() - 10]);
        assert!(
            folder.run("replay net.yaml in --output out").expect(0).stderr.contains("cut off after 2 frames")
        );
        assert_eq!(read(&folder, "out/b.pcap"), frames()[..2]);
    }
}

#[test]
fn drops_are_reported_and_frames_can_enter_at_a_switch_port() {
    let folder = Folder::new(CONFIG);
    let (time, frame) = frames().remove(0);
    folder.write(
        "in",
        pcap(&vec![(time, with_seet(&frame, "0009 00")), (time, vec![0; 9])], DataLink::ETHERNET),
    );
    let drops = |from: &str| {
        folder.run(&format!("replay net.yaml in --output out --json{from}")).expect(0).json()["drops"].clone()
    };
    assert_eq!(drops(""), json!({"forged": 1, "unknown_sender": 1}));
    assert_eq!(drops(" --from s2:1"), json!({"malformed": 1}));
    assert_eq!(read(&folder, "out/b.pcap"), [(time, frame)]);
}

#[test]
fn frames_that_gates_reorder_are_written_in_order_of_time() {
    let stream = "streams: [{name: f, talker: a, listeners: [b], period: 1ms, size: 100B, deadline: 50us, mac: '03:00:00:00:00:01'}]";
    let folder = Folder::new(&format!("{CONFIG}{stream}"));
    let (late, other) = (scheduled(&host_a(), "03:00:00:00:00:01", b"late"), frames().remove(0).1);
    let input = vec![(Duration::from_micros(300), late.clone()), (Duration::from_micros(400), other.clone())];
    folder.write("in", pcap(&input, DataLink::ETHERNET));
    folder.run("replay net.yaml in --output out").expect(0);
    assert_eq!(
        read(&folder, "out/b.pcap").into_iter().map(|(_, frame)| frame).collect::<Vec<_>>(),
        [other, late]
    );
}

#[test]
fn unusable_captures_are_refused_and_left_alone() {
    let folder = Folder::new(CONFIG);
    for (name, capture, cause) in [
        ("in", b"not a capture, though long enough".to_vec(), "neither a pcap nor a pcapng"),
        ("in", pcap(&frames(), DataLink::IEEE802_11), "frame 1: the link type is IEEE802_11"),
        ("b.pcap", pcap(&frames(), DataLink::ETHERNET), "would be overwritten"),
    ] {
        folder.write(name, &capture);
        assert!(
            folder.run(&format!("replay net.yaml {name} --output .")).expect(2).stderr.contains(cause),
            "{cause}"
        );
        assert_eq!(std::fs::read(folder.path(name)).unwrap(), capture);
    }
}
