//! Frames as hosts send them.

use treegate::network::Host;
use treegate::wire::Mac;

pub fn datagram(from: &Host, group: &str, payload: &[u8]) -> Vec<u8> {
    treegate::testbed::frames::datagram(from, group.parse().unwrap(), payload)
}

pub fn ethernet(from: &Host, to: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&to.0[..], &from.mac.0, &ether_type.to_be_bytes(), payload].concat()
}

pub fn tagged(frame: &[u8], vlan: u16) -> Vec<u8> {
    [&frame[..12], &[0x81, 0], &vlan.to_be_bytes(), &frame[12..]].concat()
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
