//! Linux cooked captures, as `tcpdump -i any` writes them, back to Ethernet.

use pcap_file::DataLink;
use treegate_wire::ethernet::Frame;
use treegate_wire::neighbour::is_arp_request;
use treegate_wire::{Mac, ip};

const HARDWARE_ETHERNET: [u8; 2] = [0, 1];
const SENT_TO_ALL: u8 = 1;

/// The destination is not recorded. It follows from the IP packet's, or from the kind of frame.
pub fn as_ethernet(link_type: DataLink, bytes: &[u8]) -> Option<Vec<u8>> {
    // Where the hardware type, the kind, the source, the EtherType and the payload are.
    let (hardware, kind, source, ether_type, payload) = match link_type {
        DataLink::LINUX_SLL => (2, 1, 6, 14, 16),
        DataLink::LINUX_SLL2 => (8, 10, 12, 0, 20),
        _ => return None,
    };
    let payload = bytes.get(payload..).filter(|_| bytes[hardware..].starts_with(&HARDWARE_ETHERNET))?;
    let mut frame =
        [&[0; 6], &bytes[source..source + 6], &bytes[ether_type..ether_type + 2], payload].concat();
    let parsed = Frame::parse(&frame).ok()?;
    let destination = match parsed.ip().map(|packet| packet.destination()) {
        Some(group) if group.is_multicast() => ip::group_mac(group),
        _ if bytes[kind] == SENT_TO_ALL || is_arp_request(&parsed) => Mac::BROADCAST,
        _ => Mac::UNKNOWN,
    };
    frame[..6].copy_from_slice(&destination.0);
    Some(frame)
}
