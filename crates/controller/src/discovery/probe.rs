//! The LLDP frames that switches send to each other.
//!
//! Each names its switch, port and time, under a MAC with a key that only this controller has. A host
//! can neither make one nor use an old one.

use hmac::{Hmac, Mac as _};
use sha2::Sha256;
use treegate_model::network::{Nanos, Network, Place, Port};
use treegate_wire::ethernet::{OWN_MAC, ether_type};
use treegate_wire::{Mac, ethernet, lldp};

/// The OUI of our own address, and a subtype.
const MARK: [u8; 4] = [0x02, 0x74, 0x67, 1];
const TAG_BYTES: usize = 16;
const TTL_SECONDS: u16 = 20;

/// How far a probe gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// To the end of its cable, as all LLDP.
    Direct,
    ThroughBridges,
}

impl Way {
    pub fn of(destination: Mac) -> Self {
        if destination == lldp::NEAREST_BRIDGE { Self::Direct } else { Self::ThroughBridges }
    }
}

/// Signs and checks probes, so that a host cannot forge a link.
#[derive(Clone)]
pub struct Prober(Hmac<Sha256>);

impl Prober {
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }

    pub fn frame(&self, network: &Network, (switch, port): Place, way: Way, now: Nanos) -> Vec<u8> {
        let name = network.name(switch);
        let time = now.0.to_be_bytes();
        let tag = self.over(name, port, time).finalize().into_bytes();
        let proof = [&MARK[..], &time, &tag[..TAG_BYTES]].concat();
        let payload = lldp::emit(name, &port.to_string(), TTL_SECONDS, &proof);
        let destination = if way == Way::Direct { lldp::NEAREST_BRIDGE } else { lldp::THROUGH_BRIDGES };
        ethernet::frame(destination, OWN_MAC, ether_type::LLDP, &payload)
    }

    /// Where and when a probe was sent, if it is genuine.
    pub fn verify(&self, network: &Network, probe: &lldp::Advertisement) -> Option<(Place, Nanos)> {
        let (&time, tag) = proof(probe)?.split_first_chunk()?;
        let port = Port(probe.port.parse().ok()?);
        let tag = <&[u8; TAG_BYTES]>::try_from(tag).ok()?;
        self.over(&probe.chassis, port, time).verify_truncated_left(tag).ok()?;
        let switch = network.node(&probe.chassis).filter(|&node| network.is_switch(node))?;
        Some(((switch, port), Nanos(i64::from_be_bytes(time))))
    }

    fn over(&self, name: &str, port: Port, time: [u8; 8]) -> Hmac<Sha256> {
        self.0.clone().chain_update(time).chain_update(port.0.to_be_bytes()).chain_update(name)
    }
}

/// What an advertisement offers as proof, if it claims to be a probe.
pub fn proof<'a>(advertisement: &lldp::Advertisement<'a>) -> Option<&'a [u8]> {
    advertisement.organizational.iter().find_map(|value| value.strip_prefix(&MARK))
}
