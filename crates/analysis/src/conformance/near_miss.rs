//! Frames that may be a stream's, but that a capture shows without its address or its VLAN.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;
use treegate_model::network::Bytes;
use treegate_model::text::counted;
use treegate_optimizers::tas::{Problem, Stream};
use treegate_wire::Mac;
use treegate_wire::ethernet::{Frame, VLAN_TAG_BYTES};

/// Why a stream's frames may have gone unrecognized.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NearMiss {
    NoAddress,
    NoTag { frames: u64 },
    OtherVlan { frames: u64, vlan: u16 },
}

impl NearMiss {
    /// The likely cause, and what to change.
    pub fn advice(self) -> &'static str {
        match self {
            Self::NoAddress => {
                "`tcpdump -i any` records no destination addresses, and streams are known by theirs; \
                 capture on one interface"
            }
            Self::NoTag { .. } => {
                "streams are known by their VLAN tag, which a VLAN interface, a driver or a mirror port may strip; \
                 capture on the physical interface, and try `ethtool -K INTERFACE rxvlan off`"
            }
            Self::OtherVlan { .. } => {
                "streams are known by their outer VLAN tag; compare the stream's `vlan`"
            }
        }
    }
}

impl fmt::Display for NearMiss {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::NoAddress => write!(f, "the capture has no destination addresses"),
            Self::NoTag { frames } => {
                write!(f, "{} to its address came with no VLAN tag", counted(frames, "frame"))
            }
            Self::OtherVlan { frames, vlan } => {
                write!(f, "{} to its address came in VLAN {vlan}", counted(frames, "frame"))
            }
        }
    }
}

/// Counts the frames that are nearly those of the config's streams.
pub struct NearMisses<'a> {
    by_address: FxHashMap<Mac, Vec<&'a Stream>>,
    /// By the stream's name, and then by the VLAN that they came in.
    counts: FxHashMap<&'a str, BTreeMap<Option<u16>, u64>>,
    has_unknown_destinations: bool,
}

impl<'a> NearMisses<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let mut by_address: FxHashMap<Mac, Vec<&Stream>> = FxHashMap::default();
        for stream in problem.streams.iter().filter(|stream| stream.matched.is_none()) {
            by_address.entry(stream.mac).or_default().push(stream);
        }
        Self { by_address, counts: FxHashMap::default(), has_unknown_destinations: false }
    }

    /// Takes any frame, which had `length` bytes.
    pub fn observe(&mut self, frame: &Frame, length: usize) {
        self.has_unknown_destinations |= frame.destination == Mac::UNKNOWN;
        let Some(streams) = self.by_address.get(&frame.destination) else { return };
        if frame.vlan.is_some_and(|vlan| streams.iter().any(|stream| has_vlan(stream, vlan))) {
            return;
        }
        // A stream may have its listener's address, so its size has to tell it from that host's other traffic.
        let sizes = [length.saturating_sub(VLAN_TAG_BYTES), length, length + VLAN_TAG_BYTES];
        for stream in streams {
            let allowed = stream.min_size..=stream.sent_size();
            if sizes.iter().any(|&length| allowed.contains(&Bytes::on_the_wire(length))) {
                *self.counts.entry(&stream.name).or_default().entry(frame.vlan).or_default() += 1;
            }
        }
    }

    /// For a stream of which no frame was recognized.
    pub fn of(&self, stream: &Stream) -> Option<NearMiss> {
        let counts = self.counts.get(&*stream.name).into_iter().flatten();
        let is_known_by_ip = stream.matched.is_some_and(|matched| matched.pattern.destination.ip().is_some());
        match counts.min_by_key(|&(_, frames)| Reverse(frames)) {
            Some((None, &frames)) => Some(NearMiss::NoTag { frames }),
            Some((&Some(vlan), &frames)) => Some(NearMiss::OtherVlan { frames, vlan }),
            None => (self.has_unknown_destinations && !is_known_by_ip).then_some(NearMiss::NoAddress),
        }
    }
}

fn has_vlan(stream: &Stream, vlan: u16) -> bool {
    (stream.vlan..).take(stream.copies).any(|own| own == vlan)
}
