//! The header that leads any frame round a failed link or switch. It has the EtherType of a [repair](crate::repair)
//! header, and stands behind the frame's tags.
//!
//! ```text
//! |Kind|      switch id (14)       |   port (8)    |    TTL (8)    |   the frame's EtherType (16)   |
//! ```

use std::fmt;

use crate::ethernet::ether_type;
use crate::seet::SeetId;
use crate::{Error, split};

/// What a bypass adds to a frame.
pub const BYTES: usize = 6;

/// What a bypass keeps off. The numbers are its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Avoided {
    Link = 1,
    Switch = 2,
}

/// A switch, not by way of what is behind one of its ports: a not-via address of RFC 6981.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Address {
    pub avoided: Avoided,
    pub id: SeetId,
    pub port: u8,
}

impl Address {
    pub fn to_bytes(self) -> [u8; 3] {
        let [high, low] = ((self.avoided as u16) << 14 | self.id.0).to_be_bytes();
        [high, low, self.port]
    }

    /// `None` for the kinds that are no bypass.
    pub fn from_bytes([high, low, port]: [u8; 3]) -> Option<Self> {
        let avoided = [Avoided::Link, Avoided::Switch].into_iter().find(|&kind| kind as u8 == high >> 6)?;
        Some(Self { avoided, id: SeetId(u16::from_be_bytes([high, low]) & SeetId::MAX.0), port })
    }
}

/// As in `3/not-link-2` or `3/not-switch-2`.
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let avoided = if self.avoided == Avoided::Link { "link" } else { "switch" };
        write!(f, "{}/not-{avoided}-{}", self.id, self.port)
    }
}

/// A bypass header, but for the frame's EtherType at its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub address: Address,
    /// Switches that may still handle it.
    pub ttl: u8,
}

impl Header {
    /// With the greatest TTL.
    pub fn new(address: Address) -> Self {
        Self { address, ttl: u8::MAX }
    }

    /// Returns it with the rest of the frame, from its own EtherType on. `None` for a repair header of another kind.
    pub fn parse(bytes: &[u8]) -> Result<Option<(Self, &[u8])>, Error> {
        const WHAT: &str = "bypass header";
        let (&[high, low, port, ttl], rest) = split(bytes, WHAT)?;
        let Some(address) = Address::from_bytes([high, low, port]) else { return Ok(None) };
        if u16::from_be_bytes(*split(rest, WHAT)?.0) == ether_type::REPAIR {
            return Err(Error::Invalid(WHAT));
        }
        Ok(Some((Self { address, ttl }, rest)))
    }

    pub fn to_bytes(self) -> [u8; 4] {
        let [high, low, port] = self.address.to_bytes();
        [high, low, port, self.ttl]
    }
}
