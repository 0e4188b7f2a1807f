//! A link, and how long frames take on it.

use super::{Bytes, LinkId, Nanos, Network, NodeId, Port, Rate};

/// One direction of a cable.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Link {
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: NodeId,
    /// The sender's port.
    pub port: Port,
    /// The line rate.
    pub rate: Rate,
    /// How long a bit takes to cross.
    pub propagation: Nanos,
    /// The underlay's metric.
    pub cost: u32,
    /// The largest payload of an Ethernet frame.
    pub mtu: Bytes,
    /// How many entries the gate control list of the sender's port may have.
    pub gcl_entries: usize,
    /// Whether the sender's port can interrupt a frame of other traffic (IEEE 802.1Qbu and 802.3br).
    #[doc(hidden)]
    pub has_preemption: bool,
    /// What each queue of the sender's port holds, if the config says. A host's queues have no limit.
    #[doc(hidden)]
    pub buffer: Option<Bytes>,
    /// A bridge in it that is not treegate's.
    #[doc(hidden)]
    pub bridge: Option<ForeignBridge>,
}

/// What is known of a plain bridge between two switches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub enum ForeignBridge {
    /// The least delay is in the link's `propagation`. The longest is so much more, which the switch behind it has in its
    /// `max_processing`.
    Timed {
        spread: Nanos,
    },
    Unknown,
}

#[doc(hidden)]
impl Link {
    /// From a frame's first bit at the sender to its last bit at the receiver.
    pub fn crossing(&self, size: Bytes) -> Nanos {
        self.rate.transmission(size) + self.propagation
    }

    /// How long before its gate closes other traffic may find that it cannot send.
    pub fn guard_band(&self) -> Nanos {
        let longest_piece =
            if self.has_preemption { Bytes::LARGEST_UNPREEMPTABLE } else { self.largest_frame() };
        self.rate.transmission(longest_piece)
    }

    /// The size on the wire of a tagged frame whose payload is the `mtu`.
    pub fn largest_frame(&self) -> Bytes {
        Bytes(self.mtu.0.saturating_add(Bytes::PAYLOAD_OVERHEAD.0)).max(Bytes::SMALLEST_FRAME)
    }
}

impl Network {
    /// By how much a talker's window must outlast its frame. A timer opens a software gate late, and the frame must
    /// still fit.
    #[doc(hidden)]
    pub fn talker_margin(&self, link: &Link, clock_error: Nanos) -> Nanos {
        let talker = self.device(link.from).filter(|_| !self.is_switch(link.from));
        match talker.is_some_and(|device| device.capabilities().timing_error.is_some()) {
            true => clock_error,
            false => Nanos::ZERO,
        }
    }

    /// From a frame's first bit at the sender of `incoming` until the next switch can process it for
    /// `outgoing`. A switch cuts through only between links of one rate.
    #[doc(hidden)]
    pub fn reception(&self, incoming: LinkId, outgoing: LinkId, size: Bytes) -> Nanos {
        let link = self.link(incoming);
        let cut_through = self.switch(link.to).cut_through.filter(|_| link.rate == self.link(outgoing).rate);
        link.crossing(cut_through.map_or(size, |header| header.min(size)))
    }
}
