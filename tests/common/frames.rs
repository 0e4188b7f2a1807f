//! Frames as hosts send them.

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use treegate::network::{Host, Nanos};
use treegate::wire::Mac;

pub fn datagram(from: &Host, group: &str, payload: &[u8]) -> Vec<u8> {
    treegate::testbed::frames::datagram(from, group.parse().unwrap(), payload)
}

/// One that a router may forward.
pub fn routable(from: &Host, to: &str, port: u16, payload: &[u8]) -> Vec<u8> {
    treegate::testbed::frames::udp(from, to.parse().unwrap(), 64, port, payload)
}

pub fn ethernet(from: &Host, to: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&to.0[..], &from.mac.0, &ether_type.to_be_bytes(), payload].concat()
}

pub fn tagged(frame: &[u8], vlan: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &vlan.to_be_bytes(), &frame[12..]].concat()
}

/// With a service tag outside a customer's.
pub fn double_tagged(frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &[0x88, 0xa8, 0, 30], &tagged(frame, 7)[12..]].concat()
}

/// Mostly as it is, and else with one tag or two.
pub fn perhaps_tagged(frame: Vec<u8>, rng: &mut ChaCha8Rng) -> Vec<u8> {
    match rng.random_range(0..10) {
        0 => tagged(&frame, 7),
        1 => double_tagged(&frame),
        _ => frame,
    }
}

/// A packet for `peer`, as a host in another subnet sends it.
pub fn by_gateway(from: &Host, peer: &Host, payload: &[u8]) -> Vec<u8> {
    let mut frame = datagram(from, &peer.ipv4.to_string(), payload);
    frame[..6].copy_from_slice(&[8, 0, 0, 0, 1, 0]);
    frame
}

/// A stream's frame, in VLAN 1.
pub fn scheduled(from: &Host, mac: &str, payload: &[u8]) -> Vec<u8> {
    tagged(&ethernet(from, mac.parse().unwrap(), 0x88b5, payload), 1)
}

/// An IPv4 frame with a SEET stack, given in hex, put in.
pub fn with_seet(frame: &[u8], stack: &str) -> Vec<u8> {
    [&frame[..12], &[0x09, 0], &frame[12..14], &hex::decode(stack.replace(' ', "")).unwrap(), &frame[14..]]
        .concat()
}

pub const UNROUTED_KINDS: i32 = 7;

/// One of the kinds of frame that no group or stream carries.
pub fn unrouted(kind: i32, from: &Host, peer: &Host, payload: &[u8], rng: &mut ChaCha8Rng) -> Vec<u8> {
    match kind {
        0 => ethernet(from, Mac::BROADCAST, 0x0806, payload),
        1 => ethernet(from, peer.mac, 0x0800, payload),
        2 => ethernet(from, Mac([rng.random_range(2..4), 1, 2, 3, 4, 5]), 0x88b5, payload),
        3 => ethernet(
            from,
            Mac([1, 0x80, 0xc2, 0, 0, [0, 2, 0x0e, 0x10][rng.random_range(0..4)]]),
            0x88f7,
            payload,
        ),
        4 => datagram(from, ["ff01::1", "ff10::1"][rng.random_range(0..2)], payload),
        5 => by_gateway(from, peer, payload),
        _ => ethernet(from, Mac([1, 0x80, 0xc2, 0, 0, rng.random_range(0x0e..=0x0f)]), 0x88cc, payload),
    }
}

/// A capture with nanosecond stamps.
pub fn pcap(frames: impl IntoIterator<Item = (Nanos, Vec<u8>)>) -> Vec<u8> {
    let header = PcapHeader { ts_resolution: PcapTsResolution::NanoSecond, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(Vec::new(), header).unwrap();
    for (time, frame) in frames {
        writer.write_packet(&PcapPacket::new(time.into(), frame.len() as u32, &frame).unwrap()).unwrap();
    }
    writer.into_inner()
}
