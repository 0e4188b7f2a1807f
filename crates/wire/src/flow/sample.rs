//! Frames that match a pattern, for a talker that stands in for the application.

use std::net::{IpAddr, Ipv6Addr};

use etherparse::{IpFragOffset, IpNumber, Ipv4Header, Ipv6Header, TcpHeader, UdpHeader};

use super::{Pattern, TCP, UDP, fixed_header_bytes, transport_header_bytes};
use crate::ethernet::{ADDRESS_BYTES, ether_type};
use crate::{Mac, ip};

/// The discard service, for a port that the pattern leaves open.
const ANY_PORT: u16 = 9;
/// For a pattern that leaves the protocol open (RFC 3692). It has no header, so it fits into the smallest frame.
const EXPERIMENTAL_PROTOCOL: u8 = 253;
const HOP_LIMIT: u8 = 64;
const TAG_BYTES: usize = 4;

impl Pattern {
    /// The length of the headers that [`write_frame`](Self::write_frame) writes. `addresses` are as there.
    pub fn header_bytes(&self, addresses: Option<[IpAddr; 2]>) -> usize {
        let tag = if self.is_tagged() { TAG_BYTES } else { 0 };
        let packet = addresses.map(|[source, _]| {
            fixed_header_bytes(ip::Version::of(source)) + transport_header_bytes(self.sent_protocol())
        });
        ADDRESS_BYTES + tag + size_of::<u16>() + packet.unwrap_or(0)
    }

    /// Replaces `frame`. Both pairs have the source first, and an IP packet's `addresses` are of one version.
    pub fn write_frame(
        &self,
        macs: [Mac; 2],
        addresses: Option<[IpAddr; 2]>,
        payload: &[u8],
        frame: &mut Vec<u8>,
    ) {
        frame.clear();
        frame.extend(macs[1].0.into_iter().chain(macs[0].0));
        if self.is_tagged() {
            let control = u16::from(self.priority.unwrap_or(0)) << 13 | self.vlan.unwrap_or(0);
            frame.extend([ether_type::VLAN, control].into_iter().flat_map(u16::to_be_bytes));
        }
        match addresses {
            Some([IpAddr::V4(source), IpAddr::V4(destination)]) => {
                let header = Ipv4Header {
                    source: source.octets(),
                    destination: destination.octets(),
                    dscp: self.dscp.unwrap_or(0).try_into().unwrap_or_default(),
                    dont_fragment: true,
                    fragment_offset: IpFragOffset::ZERO,
                    time_to_live: HOP_LIMIT,
                    protocol: IpNumber(self.sent_protocol()),
                    ..Ipv4Header::default()
                };
                self.write_ipv4(header, payload, frame);
            }
            Some([source, destination]) => {
                self.write_ipv6([source, destination].map(ip::as_ipv6), payload, frame)
            }
            None => frame.extend(self.ether_type.unwrap_or(ether_type::EXPERIMENTAL).to_be_bytes()),
        }
        frame.extend_from_slice(payload);
    }

    fn write_ipv4(&self, mut header: Ipv4Header, payload: &[u8], frame: &mut Vec<u8>) {
        let transport = self.transport_header(
            payload,
            |udp| udp.calc_checksum_ipv4(&header, payload).ok(),
            |tcp| tcp.calc_checksum_ipv4(&header, payload).ok(),
        );
        header.total_len = (header.header_len() + transport.len() + payload.len()) as u16;
        header.header_checksum = header.calc_header_checksum();
        frame.extend(ether_type::IPV4.to_be_bytes().into_iter().chain(header.to_bytes()).chain(transport));
    }

    fn write_ipv6(&self, [source, destination]: [Ipv6Addr; 2], payload: &[u8], frame: &mut Vec<u8>) {
        let mut header = Ipv6Header {
            source: source.octets(),
            destination: destination.octets(),
            traffic_class: self.dscp.unwrap_or(0) << 2,
            hop_limit: HOP_LIMIT,
            next_header: IpNumber(self.sent_protocol()),
            ..Ipv6Header::default()
        };
        let transport = self.transport_header(
            payload,
            |udp| udp.calc_checksum_ipv6(&header, payload).ok(),
            |tcp| tcp.calc_checksum_ipv6(&header, payload).ok(),
        );
        header.payload_length = (transport.len() + payload.len()) as u16;
        frame.extend(ether_type::IPV6.to_be_bytes().into_iter().chain(header.to_bytes()).chain(transport));
    }

    /// SCTP's has only its ports.
    fn transport_header(
        &self,
        payload: &[u8],
        udp_checksum: impl FnOnce(&UdpHeader) -> Option<u16>,
        tcp_checksum: impl FnOnce(&TcpHeader) -> Option<u16>,
    ) -> Vec<u8> {
        let [source_port, destination_port] =
            [self.source_port, self.destination_port].map(|port| port.unwrap_or(ANY_PORT));
        match self.sent_protocol() {
            UDP => {
                let length = (UdpHeader::LEN + payload.len()) as u16;
                let mut header = UdpHeader { source_port, destination_port, length, checksum: 0 };
                header.checksum = udp_checksum(&header).unwrap_or(0);
                header.to_bytes().to_vec()
            }
            TCP => {
                let mut header = TcpHeader::new(source_port, destination_port, 0, 0);
                header.checksum = tcp_checksum(&header).unwrap_or(0);
                header.to_bytes().to_vec()
            }
            other => {
                let mut header = [source_port.to_be_bytes(), destination_port.to_be_bytes()].concat();
                header.resize(transport_header_bytes(other), 0);
                header
            }
        }
    }

    fn is_tagged(&self) -> bool {
        self.vlan.is_some() || self.priority.is_some()
    }

    fn sent_protocol(&self) -> u8 {
        self.protocol.unwrap_or(if self.has_ports() { UDP } else { EXPERIMENTAL_PROTOCOL })
    }
}
