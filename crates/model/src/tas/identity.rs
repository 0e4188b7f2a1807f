//! Which stream a frame belongs to.
//!
//! Tables and counters know each copy of a stream by an address and a VLAN. Its frames carry those, unless it has a
//! [`Match`]. Then every switch looks them up by the frame's headers, and the frame stays as it is.

use std::net::IpAddr;

use treegate_wire::Mac;
use treegate_wire::ethernet::Frame;
use treegate_wire::flow::{Address, Classifier, Pattern};

use super::{Problem, Stream};

/// An application's frames that are a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Match {
    pub pattern: Pattern,
    /// The Ethernet destination that they have at their listener.
    pub destination: Mac,
    /// Their source and destination, if they are IP packets. The pattern may have only one of the two.
    pub addresses: Option<[IpAddr; 2]>,
    /// Whether the talker sends them to its gateway, so that the first switch has to address them.
    pub is_routed: bool,
}

impl Stream {
    /// The Ethernet destination of its frames.
    pub fn destination(&self) -> Mac {
        self.matched.map_or(self.mac, |matched| matched.destination)
    }

    /// The VLAN that the frames must have of the copy which tables know by `vlan`. `None` if any will do, or none.
    pub fn vlan_on_the_wire(&self, vlan: u16) -> Option<u16> {
        self.matched.map_or(Some(vlan), |matched| matched.pattern.vlan)
    }

    /// Whether one frame could belong to both streams.
    pub fn overlaps(&self, other: &Self) -> bool {
        let is_known_source =
            |source: Address| other.matched.is_some_and(|matched| matched.pattern.source == source);
        let has_same_sender = self.talker == other.talker
            || self.matched.is_some_and(|own| is_known_source(own.pattern.source));
        if !has_same_sender || self.destination() != other.destination() {
            return false;
        }
        let can_be_one = |a: Address, b: Address| a == b || a.ip().is_none() || b.ip().is_none();
        self.patterns().any(|own| {
            other.patterns().any(|theirs| {
                can_be_one(own.source, theirs.source)
                    && can_be_one(own.destination, theirs.destination)
                    && own.shares_fields_with(&theirs)
            })
        })
    }

    /// One for each copy. Without a `match` a stream takes any source, for which an Ethernet address stands here.
    fn patterns(&self) -> impl Iterator<Item = Pattern> {
        (self.vlan..).take(self.copies).map(|vlan| match self.matched {
            Some(matched) => matched.pattern,
            None => Pattern {
                vlan: Some(vlan),
                ..Pattern::between(Address::Mac(Mac::UNKNOWN), Address::Mac(self.mac))
            },
        })
    }
}

/// Gives a frame the address and VLAN by which tables know it, as a switch does.
#[derive(Clone, Debug, Default)]
pub struct Identifier(Classifier<(Mac, u16)>);

impl Identifier {
    pub fn new(problem: &Problem) -> Self {
        let mut classifier = Classifier::default();
        for stream in &problem.streams {
            if let Some(matched) = stream.matched {
                classifier.set(matched.pattern, Some((stream.mac, stream.vlan)));
            }
        }
        Self(classifier)
    }

    /// `None` for an untagged frame that no `match` takes. Any other result may still be no stream's.
    pub fn identity(&self, frame: &Frame) -> Option<(Mac, u16)> {
        self.0.find(frame, frame.ip()).copied().or_else(|| Some((frame.destination, frame.vlan?)))
    }
}
