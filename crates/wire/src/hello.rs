//! What two switches send each other to show that their link works. It begins like a [repair](crate::repair) header.
//!
//! ```text
//! |1 1|   zeros (30)   |   zeros (7)   |H|   detection time in microseconds (32)   |
//! ```

use crate::ethernet::{self, Frame, OWN_MAC, ether_type};
use crate::{Error, Mac, split};

/// A locally administered group address.
const DESTINATION: Mac = Mac([0x03, 0x74, 0x67, 0, 0, 0]);
const KIND: u8 = 3 << 6;

/// One hello.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hello {
    /// Whether its sender gets frames from this link.
    pub hears: bool,
    /// For how long a silence of its sender means nothing.
    pub detection_us: u32,
}

impl Hello {
    /// `None` for any other frame.
    pub fn of(frame: &Frame) -> Result<Option<Self>, Error> {
        if frame.ether_type != ether_type::REPAIR || frame.payload.first().is_none_or(|&first| first < KIND) {
            return Ok(None);
        }
        let (&[_, _, _, _, flags, time @ ..], _) = split::<9>(frame.payload, "hello")?;
        Ok(Some(Self { hears: flags & 1 == 1, detection_us: u32::from_be_bytes(time) }))
    }

    /// The same for bytes that may be no frame at all.
    #[inline]
    pub fn in_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.starts_with(&DESTINATION.0).then(|| Self::of(&Frame::parse(bytes).ok()?).ok()?)?
    }

    pub fn to_frame(self) -> Vec<u8> {
        let payload = [&[KIND, 0, 0, 0, self.hears.into()][..], &self.detection_us.to_be_bytes()].concat();
        ethernet::frame(DESTINATION, OWN_MAC, ether_type::REPAIR, &payload)
    }
}
