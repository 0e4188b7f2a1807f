//! Multicast groups, and what their users ask of the way that they are carried.

use std::net::IpAddr;

use serde::Deserialize;
use treegate_wire::ip;

use super::{Bytes, LinkId, Network, NodeId, Rate};

/// A multicast group with one source.
#[derive(Clone, Debug)]
pub struct Group {
    /// Its name in the config.
    pub name: String,
    /// Its IPv4 or IPv6 address.
    pub address: IpAddr,
    /// The host that sends.
    pub source: NodeId,
    /// The hosts that receive.
    pub receivers: Vec<NodeId>,
    /// The size of its IP packets.
    pub size: Bytes,
    /// What the source sends, if the config says.
    pub rate: Option<Rate>,
    /// Where the sender is not simply the host `source`, with its usual address.
    #[doc(hidden)]
    pub seen_sender: Option<SeenSender>,
    #[doc(hidden)]
    pub transport: Transport,
    #[doc(hidden)]
    pub steering: Steering,
}

/// One source address behind the port of a group's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(hidden)]
pub struct SeenSender {
    pub address: IpAddr,
    /// The `copy` of its first entry in the `encapsulation` table. Those from 0 serve every address.
    pub first_copy: u16,
}

impl SeenSender {
    /// How many headers each of a port's senders to one group may have.
    pub const COPIES: u16 = 1024;
}

/// Which header carries a group's packets.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Transport {
    Bier,
    Seet,
    /// Whichever takes fewer bytes.
    Auto,
}

/// How a group's tree departs from the underlay's. Only SEET can do that.
#[derive(Clone, Debug, Default, PartialEq)]
#[doc(hidden)]
pub struct Steering {
    pub shape: Shape,
    /// Links between switches that the tree must have, parents first.
    pub pinned: Vec<LinkId>,
    /// Switches that every packet passes in this order, before its tree begins.
    pub via: Vec<NodeId>,
    /// Both directions of each cable to keep off, and all links of each such switch. Sorted.
    pub avoided: Vec<LinkId>,
    /// Whether every packet takes two disjoint trees.
    pub is_protected: bool,
    /// Set if the switches then remove the duplicates: its place in their registers, which no other group has.
    pub frer_slot: Option<u16>,
}

/// What a group's tree minimizes: each receiver's path, or the number of its links.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
#[doc(hidden)]
pub enum Shape {
    #[default]
    Shortest,
    FewestLinks,
}

impl Steering {
    pub fn allows(&self, link: LinkId) -> bool {
        self.avoided.binary_search(&link).is_err()
    }
}

#[doc(hidden)]
impl Group {
    /// The mean size of an IP packet in the Internet, as the BIER paper takes it.
    pub const USUAL_SIZE: Bytes = Bytes(520);

    pub const SIZES: (Bytes, Bytes) = (Bytes(20), Bytes(65535));

    pub const FRER_SLOTS: u16 = 128;

    /// A group that asks for nothing special.
    pub fn plain(source: NodeId, receivers: Vec<NodeId>) -> Self {
        Self {
            name: String::new(),
            address: [232, 0, 0, 1].into(),
            source,
            receivers,
            size: Self::USUAL_SIZE,
            rate: None,
            seen_sender: None,
            transport: Transport::Auto,
            steering: Steering::default(),
        }
    }

    /// The source address of its packets.
    pub fn sender(&self, network: &Network) -> IpAddr {
        match self.seen_sender {
            Some(sender) => sender.address,
            None => network.host(self.source).ip(ip::Version::of(self.address)),
        }
    }

    /// Whether its rate or steering keeps it from sharing the source's shortest-path tree.
    pub fn has_own_tree(&self) -> bool {
        self.rate.is_some() || self.steering != Steering::default()
    }

    /// How many copies of a packet reach each receiver's switch.
    pub fn copies(&self) -> usize {
        1 + usize::from(self.steering.is_protected)
    }

    /// How many of those the receiver gets.
    pub fn delivered_copies(&self) -> usize {
        if self.has_frer() { 1 } else { self.copies() }
    }

    pub fn has_frer(&self) -> bool {
        self.steering.frer_slot.is_some()
    }

    /// Moves its `frer_slot` on to the first that none of `others` has. The error says that there is none.
    pub fn claim_frer_slot(&mut self, others: &[Self]) -> Result<(), String> {
        let Some(first) = self.steering.frer_slot else { return Ok(()) };
        let taken: Vec<u16> = others.iter().filter_map(|other| other.steering.frer_slot).collect();
        let mut slots = (0..Self::FRER_SLOTS).map(|step| (first + step) % Self::FRER_SLOTS);
        let free = slots.find(|slot| !taken.contains(slot));
        self.steering.frer_slot =
            Some(free.ok_or(format!("at most {} groups can have `frer`", Self::FRER_SLOTS))?);
        Ok(())
    }

    /// Its packets in a second. Without a rate, it counts as one.
    pub fn packet_rate(&self) -> u64 {
        self.rate.map_or(1, |rate| rate.0.div_ceil(8 * u64::from(self.size.0)).max(1))
    }

    /// The switch of each receiver that has one.
    pub fn egresses(&self, network: &Network) -> impl Iterator<Item = NodeId> {
        self.receivers.iter().filter_map(|&host| Some(network.attachment(host)?.0))
    }
}
