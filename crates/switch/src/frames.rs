//! Frames as hosts send them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::{ArpEthIpv4Packet, ArpOperation, PacketBuilder};
use treegate_model::network::Host;
use treegate_wire::ethernet::ether_type;
pub use treegate_wire::membership::RecordType;
use treegate_wire::membership::{message_type, octets};
use treegate_wire::query::{Query, ROBUSTNESS};
use treegate_wire::{Mac, ethernet, ip, membership};

/// Another name for [`RecordType`], which programs rely on.
pub type Filter = RecordType;

pub fn datagram(from: &Host, group: IpAddr, payload: &[u8]) -> Vec<u8> {
    udp(from, group, 1, 5000, payload)
}

/// A datagram to another host, or to a group, in a frame of `length` bytes or the shortest that holds it.
pub fn padded_datagram(from: &Host, (mac, address): (Mac, IpAddr), length: usize) -> Vec<u8> {
    /// The discard service.
    const PORT: u16 = 9;
    let ethernet = PacketBuilder::ethernet2(from.mac.0, mac.0);
    let packet = match address {
        IpAddr::V4(address) => ethernet.ipv4(from.ipv4.octets(), address.octets(), 64),
        IpAddr::V6(address) => ethernet.ipv6(from.ipv6.octets(), address.octets(), 64),
    };
    let datagram = packet.udp(PORT, PORT);
    let payload = vec![0; length.saturating_sub(datagram.size(0))];
    let mut frame = Vec::new();
    datagram.write(&mut frame, &payload).expect("the payload fits a datagram");
    frame
}

pub fn udp(from: &Host, group: IpAddr, hops: u8, port: u16, payload: &[u8]) -> Vec<u8> {
    let ethernet = PacketBuilder::ethernet2(from.mac.0, ip::group_mac(group).0);
    let packet = match group {
        IpAddr::V4(group) => ethernet.ipv4(from.ipv4.octets(), group.octets(), hops),
        IpAddr::V6(group) => ethernet.ipv6(from.ipv6.octets(), group.octets(), hops),
    };
    let mut frame = Vec::new();
    packet.udp(port, port).write(&mut frame, payload).expect("the payload fits a datagram");
    frame
}

/// An IGMPv3 or MLDv2 report with one record.
pub fn report(from: &Host, record_type: RecordType, group: IpAddr, sources: &[IpAddr]) -> Vec<u8> {
    let (kind, source, routers): (u8, IpAddr, IpAddr) = match group {
        IpAddr::V4(_) => (message_type::IGMP_V3_REPORT, from.ipv4.into(), [224, 0, 0, 22].into()),
        IpAddr::V6(_) => {
            let link_local = Ipv6Addr::from_bits(0xfe80 << 112 | from.ipv6.to_bits() & u128::from(u64::MAX));
            (message_type::MLD_V2_REPORT, link_local.into(), [0xff02, 0, 0, 0, 0, 0, 0, 0x16].into())
        }
    };
    let mut message = vec![kind, 0, 0, 0, 0, 0, 0, 1, record_type as u8, 0];
    message.extend((sources.len() as u16).to_be_bytes());
    message.extend([group].iter().chain(sources).copied().flat_map(octets));
    membership::frame(from.mac, source, routers, message)
}

/// A router's general query, of the version that its address has.
pub fn general_query(from: Mac, querier: IpAddr, interval: Duration) -> Vec<u8> {
    let group = if querier.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let query = Query {
        querier,
        group,
        sources: Vec::new(),
        max_response_time: Duration::from_secs(1),
        suppresses_router_processing: false,
        robustness: ROBUSTNESS,
        interval,
    };
    query.frame(from)
}

pub fn arp_request(from: &Host, target: Ipv4Addr) -> Vec<u8> {
    let request = ArpEthIpv4Packet {
        operation: ArpOperation::REQUEST,
        sender_mac: from.mac.0,
        sender_ipv4: from.ipv4.octets(),
        target_mac: [0; 6],
        target_ipv4: target.octets(),
    };
    ethernet::frame(Mac::BROADCAST, from.mac, ether_type::ARP, &request.to_bytes())
}
