//! The SEET header: the payload's EtherType, then one segment with all others nested in it.
//!
//! ```text
//! |      switch id (14)       |D|0|  length (8)   |  `length` bytes of segments
//! |      switch id (14)       |D|1|  BL   |  BSI  |  BL bytes of bitstring
//! ```

use std::fmt;

use crate::{Error, ip, split, take};

/// The size of the next-protocol field.
pub const NEXT_PROTOCOL_BYTES: usize = 2;
/// The size of a segment without its body.
pub const SEGMENT_BYTES: usize = 3;
/// The largest header that the length field can describe.
pub const MAX_HEADER_BYTES: usize = NEXT_PROTOCOL_BYTES + SEGMENT_BYTES + u8::MAX as usize;
/// The longest bitstring.
pub const MAX_BITSTRING_BYTES: usize = 15;
/// How many sets a switch has, and how many static groups.
pub const SETS: usize = 16;

const DELIVER: u16 = 0b10;
const BITSTRING: u16 = 0b01;

/// A switch's 14-bit id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SeetId(pub u16);

impl SeetId {
    /// The highest id.
    pub const MAX: Self = Self((1 << 14) - 1);
}

impl fmt::Display for SeetId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What a segment tells its switch to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body<'a> {
    /// Make a packet of each of these segments.
    Nested(&'a [u8]),
    /// Deliver to the members of a set that the bits select.
    Bitstring {
        /// The BSI.
        set: u8,
        /// Big-endian; 1 to 15 bytes.
        bits: &'a [u8],
    },
    /// Deliver to a static group.
    StaticGroup(u8),
}

/// One segment, which borrows its body.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    /// The switch that handles the segment.
    pub id: SeetId,
    /// Whether that switch's CPU port gets a copy.
    pub deliver: bool,
    /// What else the switch does.
    pub body: Body<'a>,
}

impl<'a> Segment<'a> {
    /// Reads the segment at the front of `bytes`, and returns it with the bytes after it.
    pub fn parse(bytes: &'a [u8]) -> Result<(Self, &'a [u8]), Error> {
        let (&[high, low, length], rest) = split(bytes, "SEET segment")?;
        let word = u16::from_be_bytes([high, low]);
        let is_bitstring = word & BITSTRING != 0;
        let size = if is_bitstring { length >> 4 } else { length };
        let (bytes, rest) = take(rest, size.into(), "SEET segment")?;
        let body = match (is_bitstring, length & 0xf) {
            (false, _) => Body::Nested(bytes),
            (true, group) if bytes.is_empty() => Body::StaticGroup(group),
            (true, set) => Body::Bitstring { set, bits: bytes },
        };
        Ok((Self { id: SeetId(word >> 2), deliver: word & DELIVER != 0, body }, rest))
    }

    /// Appends a segment whose `nested` bytes the caller appends next.
    #[doc(hidden)]
    pub fn emit_head(id: SeetId, nested: u8, out: &mut Vec<u8>) {
        let [high, low] = (id.0 << 2).to_be_bytes();
        out.extend_from_slice(&[high, low, nested]);
    }

    /// Appends the segment to `out`.
    ///
    /// # Panics
    /// If the id, a set number or the body's length does not fit its field.
    #[inline]
    pub fn emit(&self, out: &mut Vec<u8>) {
        let nibble = |value: usize| if value < 16 { value } else { panic!("{value} needs more than 4 bits") };
        let (kind, length, body) = match self.body {
            Body::Nested(bytes) => (0, bytes.len(), bytes),
            Body::Bitstring { set, bits } => (BITSTRING, nibble(bits.len()) << 4 | nibble(set.into()), bits),
            Body::StaticGroup(group) => (BITSTRING, nibble(group.into()), &[][..]),
        };
        assert!(self.id <= SeetId::MAX && length <= u8::MAX.into(), "the segment does not fit its fields");
        out.extend_from_slice(
            &(self.id.0 << 2 | if self.deliver { DELIVER } else { 0 } | kind).to_be_bytes(),
        );
        out.push(length as u8);
        out.extend_from_slice(body);
    }
}

/// A view of a SEET packet.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    /// The outermost segment's bytes, with all that is nested in it.
    pub stack: &'a [u8],
    /// The multicast packet inside.
    pub payload: ip::Packet<'a>,
}

impl<'a> Packet<'a> {
    /// Checks that the outermost segment is whole and that an IP header follows.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let (next_protocol, bytes) = split(bytes, "SEET header")?;
        let version = ip::Version::from_ether_type(u16::from_be_bytes(*next_protocol))?;
        let (_, rest) = Segment::parse(bytes)?;
        Ok(Self { stack: &bytes[..bytes.len() - rest.len()], payload: ip::Packet::parse(version, rest)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_figure_7_round_trips() {
        let segment =
            Segment { id: SeetId(1052), deliver: false, body: Body::Bitstring { set: 1, bits: &[5] } };
        let mut bytes = Vec::new();
        segment.emit(&mut bytes);
        assert_eq!(bytes, [0x10, 0x71, 17, 5]);
        assert_eq!(Segment::parse(&bytes), Ok((segment, &[][..])));
    }

    #[test]
    fn an_empty_bitstring_names_a_static_group() {
        let (segment, rest) = Segment::parse(&[0, 0b1011, 3, 0xaa]).unwrap();
        assert_eq!(segment, Segment { id: SeetId(2), deliver: true, body: Body::StaticGroup(3) });
        assert_eq!(rest, [0xaa]);
    }

    #[test]
    fn a_length_past_the_end_is_an_error() {
        assert_eq!(Segment::parse(&[0, 4, 4, 0, 9, 0]), Err(Error::Truncated("SEET segment")));
    }
}
