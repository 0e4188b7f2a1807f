//! The address that a frame gives away about its sender.

use std::net::IpAddr;

use crate::ethernet::{Frame, ether_type};
use crate::{Mac, ethernet};

/// ARP for IPv4 over Ethernet (RFC 826): hardware type, protocol type, and their lengths.
const ARP_START: [u8; 6] = [0, 1, 8, 0, 6, 4];
const ARP_REQUEST: [u8; 2] = [0, 1];
const ARP_REPLY: [u8; 2] = [0, 2];
const ARP_SENDER_MAC: usize = 8;
const ARP_SENDER: usize = 14;
const ARP_TARGET_MAC: usize = 18;
const ARP_TARGET: usize = 24;
/// RFC 4861, sections 4.3 and 4.4. The offsets are from the start of the IPv6 header.
const SOLICITATION: u8 = 135;
const ADVERTISEMENT: u8 = 136;
const ICMP_TYPE: usize = 40;
const ND_TARGET: usize = 48;

/// What discovery can learn from one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Clues {
    /// An address of the sender's that is of use beyond its link.
    pub address: Option<IpAddr>,
    /// Whether the frame proves that. A router passes other hosts' packets on under its own MAC address.
    pub is_claimed: bool,
    /// The address whose owner it is asking for.
    pub sought: Option<IpAddr>,
}

impl Clues {
    pub fn of(frame: &Frame) -> Self {
        let clues = if frame.ether_type == ether_type::ARP { arp(frame.payload) } else { in_ip(frame) };
        let clues = clues.unwrap_or_default();
        Self { address: clues.address.filter(is_useful), ..clues }
    }
}

pub fn is_arp_request(frame: &Frame) -> bool {
    frame.ether_type == ether_type::ARP && arp(frame.payload).is_some_and(|clues| clues.sought.is_some())
}

/// The untagged answer to an ARP request, which says that `owner` has the address.
pub fn arp_reply(request: &Frame, owner: Mac) -> Option<Vec<u8>> {
    let asker = request.payload.get(ARP_SENDER_MAC..ARP_TARGET_MAC)?;
    let address = request.payload.get(ARP_TARGET..)?.first_chunk::<4>()?;
    let reply = [&ARP_START[..], &ARP_REPLY, &owner.0, address, asker].concat();
    is_arp_request(request).then(|| ethernet::frame(request.source, owner, ether_type::ARP, &reply))
}

pub fn is_useful(address: &IpAddr) -> bool {
    let is_local = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
    !(is_local || address.is_unspecified() || address.is_multicast() || address.is_loopback())
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<IpAddr>
where
    IpAddr: From<[u8; N]>,
{
    bytes.get(offset..)?.first_chunk::<N>().map(|&octets| octets.into())
}

fn arp(bytes: &[u8]) -> Option<Clues> {
    let is_request = bytes.strip_prefix(&ARP_START)?.starts_with(&ARP_REQUEST);
    let address = at::<4>(bytes, ARP_SENDER);
    let target = at::<4>(bytes, ARP_TARGET);
    Some(Clues { address, is_claimed: true, sought: target.filter(|_| is_request && target != address) })
}

fn in_ip(frame: &Frame) -> Option<Clues> {
    let packet = frame.ip()?;
    let source = packet.source();
    let target = at::<16>(frame.payload, ND_TARGET);
    let claim = |address, sought| Clues { address, is_claimed: true, sought };
    Some(match frame.payload.get(ICMP_TYPE).filter(|_| packet.is_neighbour_discovery()) {
        // Duplicate address detection asks for the address that the sender is about to take.
        Some(&SOLICITATION) if source.is_unspecified() => claim(target, None),
        Some(&SOLICITATION) => claim(Some(source), target),
        Some(&ADVERTISEMENT) => claim(target, None),
        _ if packet.is_membership_protocol() || packet.is_link_local_pim() => claim(Some(source), None),
        _ => Clues { address: Some(source), is_claimed: false, sought: None },
    })
}
