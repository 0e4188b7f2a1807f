//! Packet-in and packet-out.
//!
//! In treegate's own programs, a controller header has the port. In the user's, that header is theirs or missing, and
//! ours is the first bytes of what crosses the CPU port. A server cuts those bytes up by the user's fields, so they are
//! put together again here.

use bitvec::prelude::{BitVec, Msb0};
use bitvec::view::BitView;
use tonic::Status;
use treegate_device::tables::field::Field;
use treegate_model::network::Port;
use treegate_wire::ethernet::PACKET_OUT_MARKER;

use super::codec::padded;
use super::proto::p4info::{ControllerHeader, Param};
use super::proto::{Packet, PacketMetadata};
use super::schema::Schema;

/// How a frame begins that only measures a switch's clock.
pub const CLOCK_PROBE: &str = "treegate clock probe";

/// A frame that a switch has sent to treegate.
#[derive(Debug, PartialEq)]
pub struct PacketIn {
    pub port: Port,
    /// By the switch's own clock.
    pub time_ns: Option<u64>,
    pub frame: Vec<u8>,
}

impl PacketIn {
    pub fn is_clock_probe(&self) -> bool {
        self.frame.starts_with(CLOCK_PROBE.as_bytes())
    }
}

impl Schema {
    pub fn packet_out(&self, port: Port, frame: Vec<u8>) -> Result<Packet, Status> {
        if !self.is_shared {
            return self.encode_packet(
                "packet_out",
                &[("marker", &PACKET_OUT_MARKER), ("port", &port)],
                frame,
            );
        }
        let bytes = [&PACKET_OUT_MARKER.0[..], &port.0.to_be_bytes(), &frame].concat();
        self.split("packet_out", &bytes)
            .ok_or_else(|| Status::invalid_argument("the frame is shorter than its header"))
    }

    /// Gives back a packet that is not for treegate.
    pub fn packet_in(&self, packet: Packet) -> Result<PacketIn, Packet> {
        if self.is_shared {
            return self.marked(&self.join("packet_in", &packet)).ok_or(packet);
        }
        let field = |name| self.packet_field::<u64>("packet_in", name, &packet);
        let time_ns = field("time_ns").or_else(|| Some(field("time_us")?.wrapping_mul(1000)));
        match self.packet_field("packet_in", "port", &packet) {
            Some(port) => Ok(PacketIn { port, time_ns, frame: packet.payload }),
            None => Err(packet),
        }
    }

    fn marked(&self, bytes: &[u8]) -> Option<PacketIn> {
        let (&port, rest) = bytes.strip_prefix(&PACKET_OUT_MARKER.0)?.split_first_chunk()?;
        let (time_bytes, unit_ns) = if self.is_for_tofino { (6, 1) } else { (8, 1000) };
        let (time, frame) = rest.split_at_checked(time_bytes)?;
        let time_ns = u64::decode(time).map(|time| time.wrapping_mul(unit_ns));
        Some(PacketIn { port: Port(u16::from_be_bytes(port)), time_ns, frame: frame.to_vec() })
    }

    fn fields(&self, header: &str) -> &[Param] {
        self.by_name::<ControllerHeader>(header).map_or(&[], |header| &header.fields)
    }

    /// A packet as it crosses the CPU port.
    pub(crate) fn join(&self, header: &str, packet: &Packet) -> Vec<u8> {
        let mut bits = BitVec::<u8, Msb0>::new();
        for field in self.fields(header) {
            let width = field.bitwidth.max(0) as usize;
            let given = packet.metadata.iter().find(|given| given.id == field.id);
            let value = padded(given.map_or(&[], |given| &given.value), width);
            bits.extend_from_bitslice(&value.view_bits::<Msb0>()[8 * value.len() - width..]);
        }
        [&bits.into_vec()[..], &packet.payload].concat()
    }

    /// The inverse.
    pub(crate) fn split(&self, header: &str, bytes: &[u8]) -> Option<Packet> {
        let mut rest = bytes.view_bits::<Msb0>();
        let mut metadata = Vec::new();
        for field in self.fields(header) {
            let width = usize::try_from(field.bitwidth).ok()?;
            let own = rest.get(..width)?;
            let mut value = BitVec::<u8, Msb0>::repeat(false, width.next_multiple_of(8) - width);
            value.extend_from_bitslice(own);
            metadata.push(PacketMetadata { id: field.id, value: value.into_vec() });
            rest = &rest[width..];
        }
        Some(Packet { payload: bytes[bytes.len() - rest.len() / 8..].to_vec(), metadata })
    }
}
