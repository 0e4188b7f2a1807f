//! The non-MPLS BIER header of RFC 8296, section 2.
//!
//! ```text
//! |                BIFT-id (20)           | TC  |S|    TTL (8)    |
//! |Nibble |  Ver  |  BSL  |             Entropy (20)              |
//! |OAM|Rsv|   DSCP    |   Proto   |         BFIR-id (16)          |
//! ~                 BitString (64 to 4096 bits)                   ~
//! ```

use std::fmt;

use crate::{Bits, Error, ip, split, take};

/// The bytes before the bitstring.
pub const FIXED_BYTES: usize = 12;
/// The TTL that the ingress switch writes.
#[doc(hidden)]
pub const INITIAL_TTL: u8 = 255;

/// Where the fields are, in bytes.
#[doc(hidden)]
pub mod offset {
    pub const TTL: usize = 3;
    pub const VERSION: usize = 4;
    pub const BSL: usize = 5;
    pub const PROTO: usize = 9;
    pub const BFIR_ID: usize = 10;
}

const PROTO_IPV4: u8 = 4;
const PROTO_IPV6: u8 = 6;

/// Changes a header for a router that has a BIFT-id of its own, and perhaps wants another nibble.
#[doc(hidden)]
pub fn relabel(header: &mut [u8], bift_id: BiftId, nibble: u8) {
    let [_, first @ ..] = (bift_id.0 << 4 | u32::from(header[2] & 0xf)).to_be_bytes();
    header[..first.len()].copy_from_slice(&first);
    header[offset::VERSION] = nibble << 4 | header[offset::VERSION] & 0xf;
}

/// A bitstring length: a power of two from 64 to 4096 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bsl(u8);

impl Bsl {
    /// 64 bits.
    pub const SHORTEST: Self = Self(1);
    /// 256 bits, which every BIER implementation supports.
    pub const DEFAULT: Self = Self(3);

    #[doc(hidden)]
    pub const LONGEST: Self = Self(7);

    /// Every length, shortest first.
    pub fn all() -> impl Iterator<Item = Self> {
        (1..=Self::LONGEST.0).map(Self)
    }

    /// The length of `bits` bits, if the RFC has a code for it.
    pub fn from_bits(bits: usize) -> Option<Self> {
        Self::all().find(|bsl| bsl.bits() == bits)
    }

    fn from_code(code: u8) -> Result<Self, Error> {
        if (1..=7).contains(&code) { Ok(Self(code)) } else { Err(Error::BierLength(code)) }
    }

    /// The length in bits.
    pub fn bits(self) -> usize {
        32 << self.0
    }

    /// The length in bytes.
    pub fn bytes(self) -> usize {
        self.bits() / 8
    }
}

/// Names one BIFT: the BSL code (4 bits), sub-domain 0 (8 bits) and the set (8 bits).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct BiftId(pub u32);

impl BiftId {
    /// The id of set number `set`.
    pub fn new(bsl: Bsl, set: u8) -> Self {
        Self(u32::from(bsl.0) << 16 | u32::from(set))
    }

    #[doc(hidden)]
    pub fn set(self) -> u8 {
        self.0 as u8
    }

    /// The bitstring length that the id implies.
    pub fn bsl(self) -> Result<Bsl, Error> {
        Bsl::from_code((self.0 >> 16 & 0xf) as u8)
    }
}

impl fmt::Display for BiftId {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#07x}", self.0)
    }
}

/// A header to write.
#[derive(Clone, Copy, Debug)]
pub struct Header<'a> {
    /// The set that the bitstring belongs to.
    pub bift_id: BiftId,
    /// The bitstring's length.
    pub bsl: Bsl,
    /// Hops left.
    pub ttl: u8,
    /// What follows the header.
    pub payload: ip::Version,
    /// The ingress switch's BFR-id, or 0 if it has none.
    pub bfir_id: u16,
    /// The BFERs to reach. Bit 0 is the RFC's bit position 1.
    pub bitstring: &'a Bits,
}

impl Header<'_> {
    /// Appends the header to `out`. S is 1; the nibble, entropy, OAM and DSCP are 0 (section 2.2).
    pub fn emit(&self, out: &mut Vec<u8>) {
        let proto = match self.payload {
            ip::Version::V4 => PROTO_IPV4,
            ip::Version::V6 => PROTO_IPV6,
        };
        out.extend_from_slice(&(self.bift_id.0 << 12 | 1 << 8 | u32::from(self.ttl)).to_be_bytes());
        out.extend_from_slice(&(u32::from(self.bsl.0) << 20).to_be_bytes());
        out.extend_from_slice(&(u32::from(proto) << 16 | u32::from(self.bfir_id)).to_be_bytes());
        self.bitstring.emit(self.bsl.bytes(), out);
    }

    /// Puts the header before `payload` without moving it: the header's bytes replace `buffer`'s.
    #[doc(hidden)]
    pub fn push<'p>(&self, payload: ip::Packet<'p>, buffer: &'p mut Vec<u8>) -> Packet<'p> {
        buffer.clear();
        self.emit(buffer);
        Packet { header: buffer, payload }
    }
}

/// A view of a BIER packet.
#[derive(Clone, Copy, Debug)]
pub struct Packet<'a> {
    header: &'a [u8],
    payload: ip::Packet<'a>,
}

impl<'a> Packet<'a> {
    /// Checks the version and length, and that an IP header follows.
    #[inline]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let (fixed, _) = split::<FIXED_BYTES>(bytes, "BIER header")?;
        if let version @ 1.. = fixed[offset::VERSION] & 0xf {
            return Err(Error::BierVersion(version));
        }
        let length = FIXED_BYTES + Bsl::from_code(fixed[offset::BSL] >> 4)?.bytes();
        let (header, rest) = take(bytes, length, "BIER bitstring")?;
        let version = match fixed[offset::PROTO] & 0x3f {
            PROTO_IPV4 => ip::Version::V4,
            PROTO_IPV6 => ip::Version::V6,
            other => return Err(Error::Protocol(other.into())),
        };
        Ok(Self { header, payload: ip::Packet::parse(version, rest)? })
    }

    /// The header, bitstring included.
    pub fn header(&self) -> &'a [u8] {
        self.header
    }

    /// The set that the bitstring belongs to.
    pub fn bift_id(&self) -> BiftId {
        BiftId(u32::from_be_bytes([0, self.header[0], self.header[1], self.header[2]]) >> 4)
    }

    /// Hops left.
    pub fn ttl(&self) -> u8 {
        self.header[offset::TTL]
    }

    /// The ingress switch's BFR-id.
    pub fn bfir_id(&self) -> u16 {
        u16::from_be_bytes([self.header[offset::BFIR_ID], self.header[offset::BFIR_ID + 1]])
    }

    /// The bitstring, highest bit position first.
    pub fn bitstring(&self) -> &'a [u8] {
        &self.header[FIXED_BYTES..]
    }

    /// The multicast packet inside.
    pub fn payload(&self) -> ip::Packet<'a> {
        self.payload
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example() -> Vec<u8> {
        let mut bytes = Vec::new();
        let bsl = Bsl::DEFAULT;
        let bitstring = &[0, 255].into_iter().collect();
        Header {
            bift_id: BiftId::new(bsl, 2),
            bsl,
            ttl: 9,
            payload: ip::Version::V6,
            bfir_id: 513,
            bitstring,
        }
        .emit(&mut bytes);
        bytes.extend([0; 40]);
        bytes
    }

    #[test]
    fn fields_lie_where_the_rfc_puts_them() {
        let bytes = example();
        assert_eq!(hex::encode(&bytes[..13]), "30002109003000000006020180");
        assert_eq!(bytes[43], 1);
        let packet = Packet::parse(&bytes).unwrap();
        assert_eq!((packet.bift_id(), packet.ttl(), packet.bfir_id()), (BiftId(0x30002), 9, 513));
    }

    #[test]
    fn every_truncation_is_an_error() {
        let bytes = example();
        assert!((0..bytes.len()).all(|end| matches!(Packet::parse(&bytes[..end]), Err(Error::Truncated(_)))));
    }

    #[test]
    fn errors_carry_the_bad_value() {
        for (at, value, error) in
            [(4, 0x51, Error::BierVersion(1)), (5, 0x80, Error::BierLength(8)), (9, 3, Error::Protocol(3))]
        {
            let mut bytes = example();
            bytes[at] = value;
            assert_eq!(Packet::parse(&bytes).unwrap_err(), error);
        }
    }
}
