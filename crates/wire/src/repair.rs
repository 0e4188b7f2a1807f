//! The header that leads a BIER packet round a failed link. It stands before the BIER header.
//!
//! ```text
//! |0 0|      switch id (14)       |   port (8)    |    TTL (8)    |
//! ```
//!
//! With other values in its first two bits, it is that of a bypass or a hello.

use crate::seet::SeetId;
use crate::{Error, split};

/// The header's size.
pub const BYTES: usize = 4;

/// A repair header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    reserved: u16,
    /// The switch that takes the header off.
    pub id: SeetId,
    /// Where that switch sends the packet.
    pub port: u8,
    /// Switches that may still handle it.
    pub ttl: u8,
}

impl Header {
    /// With the greatest TTL.
    pub fn new(id: SeetId, port: u8) -> Self {
        Self { reserved: 0, id, port, ttl: u8::MAX }
    }

    /// Reads the header at the front of `bytes`, and returns it with the bytes after it.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), Error> {
        let (&[high, low, port, ttl], rest) = split(bytes, "repair header")?;
        let word = u16::from_be_bytes([high, low]);
        Ok((Self { reserved: word & !SeetId::MAX.0, id: SeetId(word & SeetId::MAX.0), port, ttl }, rest))
    }

    /// The header on the wire.
    pub fn to_bytes(self) -> [u8; BYTES] {
        let [high, low] = (self.reserved | self.id.0).to_be_bytes();
        [high, low, self.port, self.ttl]
    }
}
