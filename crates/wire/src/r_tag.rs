//! The redundancy tag of IEEE 802.1CB (7.8). It stands behind a frame's VLAN tag.
//!
//! ```text
//! |   0xF1C1 (16)   |   zeros (16)   |   sequence number (16)   |
//! ```

use crate::ethernet::{Frame, ether_type};
use crate::{Error, split};

pub const BYTES: usize = 6;

/// A view of a frame with an R-TAG.
#[derive(Clone, Copy, Debug)]
pub struct Tagged<'a> {
    pub sequence: u16,
    pub next_type: u16,
    /// All behind that type.
    pub payload: &'a [u8],
}

impl<'a> Tagged<'a> {
    /// `None` if the frame has no R-TAG.
    pub fn of(frame: &Frame<'a>) -> Result<Option<Self>, Error> {
        if frame.ether_type != ether_type::R_TAG {
            return Ok(None);
        }
        let (&[_, _, high, low, next_type @ ..], payload) = split::<6>(frame.payload, "R-TAG")?;
        let sequence = u16::from_be_bytes([high, low]);
        Ok(Some(Self { sequence, next_type: u16::from_be_bytes(next_type), payload }))
    }
}

pub fn to_bytes(sequence: u16) -> [u8; BYTES] {
    let ([type_high, type_low], [high, low]) = (ether_type::R_TAG.to_be_bytes(), sequence.to_be_bytes());
    [type_high, type_low, 0, 0, high, low]
}
