//! The payload of the frames that `treegate talk` sends. Zeros fill the rest of the frame.
//!
//! ```text
//! | "tgt1" (4) | sequence (8) | total (8) | start (8) | sent (8) |     bytes, big-endian
//! ```

use crate::split;

const MAGIC: &[u8; 4] = b"tgt1";

/// Tells a listener which frame of a stream this is. Times are nanoseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Counts from 0. The redundant copies of a frame have the same number.
    pub sequence: u64,
    /// How many frames the talker will send in all, or 0 if it goes on until it is stopped.
    pub total: u64,
    /// The start of the period in which it sent number 0.
    pub start_ns: u64,
    /// When it sent this one.
    pub sent_ns: u64,
}

impl Stamp {
    pub const BYTES: usize = MAGIC.len() + 4 * size_of::<u64>();

    /// `None` for any other payload.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut rest = payload.strip_prefix(MAGIC)?;
        let mut field = || {
            let (bytes, after) = split(rest, "stamp").ok()?;
            rest = after;
            Some(u64::from_be_bytes(*bytes))
        };
        Some(Self { sequence: field()?, total: field()?, start_ns: field()?, sent_ns: field()? })
    }

    pub fn emit(&self, frame: &mut Vec<u8>) {
        frame.extend_from_slice(MAGIC);
        for field in [self.sequence, self.total, self.start_ns, self.sent_ns] {
            frame.extend_from_slice(&field.to_be_bytes());
        }
    }
}
