//! The mPackets of a link with frame preemption (IEEE 802.3br, clause 99), back to frames.
//!
//! ```text
//! | preamble | SMD-E or SMD-S |            | data | CRC or mCRC |     a frame, or its first fragment
//! | preamble | SMD-C          | frag_count | data | CRC or mCRC |     a later fragment
//! ```

use crc32fast::Hasher;

use super::link::{Captured, FCS_BYTES};

const PREAMBLE: u8 = 0x55;
const SMD_EXPRESS: u8 = 0xd5;
const SMD_VERIFY: u8 = 0x07;
const SMD_RESPOND: u8 = 0x19;
/// By the frame's number, modulo 4.
const SMD_START: [u8; 4] = [0xe6, 0x4c, 0x7f, 0xb3];
const SMD_CONTINUATION: [u8; 4] = [0x61, 0x52, 0x9e, 0x2a];
/// By the number of the later fragment, modulo 4.
const FRAG_COUNT: [u8; 4] = [0xe6, 0x4c, 0x7f, 0xb3];
/// A fragment that is not the last ends with the CRC of the frame so far, with these bits inverted.
const MCRC_MASK: u32 = 0x0000_ffff;

/// The receiver of one direction of a link.
#[derive(Default)]
pub struct Reassembly {
    preempted: Option<Partial>,
    discarded: u64,
}

/// A preemptable frame, as far as it has come.
struct Partial {
    /// The SMD-C that its later fragments have.
    continuation: u8,
    fragments: usize,
    bytes: Vec<u8>,
    crc: Hasher,
}

impl Reassembly {
    /// The frame that this mPacket is or completes. The capture has left `missing` bytes off its end.
    pub fn receive(&mut self, mpacket: &[u8], missing: u32) -> Option<Captured> {
        // A PHY may shorten the preamble.
        let preamble = mpacket.iter().take_while(|&&byte| byte == PREAMBLE).count();
        match &mpacket[preamble..] {
            [SMD_EXPRESS, data @ ..] => {
                let frame = express(data, missing);
                self.discarded += u64::from(frame.is_none());
                frame
            }
            [SMD_VERIFY | SMD_RESPOND, ..] => None,
            [smd, frag_count, data @ ..] if SMD_CONTINUATION.contains(smd) => {
                match self.preempted.take_if(|frame| frame.goes_on_with(*smd, *frag_count)) {
                    Some(frame) => self.add_fragment(frame, data, missing),
                    None => self.discard(1),
                }
            }
            [smd, data @ ..] => match SMD_START.iter().position(|start| start == smd) {
                Some(number) => {
                    self.discarded = self.unusable();
                    self.preempted = None;
                    self.add_fragment(Partial::new(number), data, missing)
                }
                None => self.discard(1),
            },
            [] => self.discard(1),
        }
    }

    /// How many mPackets have made no frame, if no more come.
    pub fn unusable(&self) -> u64 {
        self.discarded + self.preempted.as_ref().map_or(0, |frame| frame.fragments as u64)
    }

    fn add_fragment(&mut self, mut frame: Partial, data: &[u8], missing: u32) -> Option<Captured> {
        frame.fragments += 1;
        // Only the checksum tells whether the frame ends here.
        let Some((data, checksum)) = data.split_last_chunk().filter(|_| missing == 0) else {
            return self.discard(frame.fragments);
        };
        frame.bytes.extend_from_slice(data);
        frame.crc.update(data);
        match u32::from_le_bytes(*checksum) ^ frame.crc.clone().finalize() {
            0 => Some(Captured { bytes: frame.bytes, missing: 0 }),
            MCRC_MASK => {
                self.preempted = Some(frame);
                None
            }
            _ => self.discard(frame.fragments),
        }
    }

    fn discard(&mut self, mpackets: usize) -> Option<Captured> {
        self.discarded += mpackets as u64;
        None
    }
}

impl Partial {
    fn new(number: usize) -> Self {
        Self { continuation: SMD_CONTINUATION[number], fragments: 0, bytes: Vec::new(), crc: Hasher::new() }
    }

    fn goes_on_with(&self, smd: u8, frag_count: u8) -> bool {
        smd == self.continuation && frag_count == FRAG_COUNT[(self.fragments - 1) % FRAG_COUNT.len()]
    }
}

/// An express frame is never split, so it is of use even where the capture lacks its checksum.
fn express(data: &[u8], missing: u32) -> Option<Captured> {
    let length = (data.len() + missing as usize).checked_sub(FCS_BYTES)?;
    let (frame, checksum) = data.split_at(length.min(data.len()));
    if missing == 0 && checksum != crc32fast::hash(frame).to_le_bytes() {
        return None;
    }
    Some(Captured { bytes: frame.to_vec(), missing: (length - frame.len()) as u32 })
}
