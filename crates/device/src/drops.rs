//! Why frames are dropped. The order is that of the P4 program's `drops` counter.

use std::fmt;
use std::ops::AddAssign;

macro_rules! reasons {
    ($($reason:ident $name:literal $meaning:literal)*) => {
        /// Why a frame, or some of its copies, went nowhere.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $meaning] $reason),*
        }

        impl DropReason {
            #[doc(hidden)]
            pub const ALL: &[Self] = &[$(Self::$reason),*];

            /// A short name for programs, such as `ttl_expired`.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }
        }

        impl fmt::Display for DropReason {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str([$($meaning),*][*self as usize])
            }
        }
    };
}

reasons! {
    Malformed "malformed" "a header is cut short or invalid"
    UnknownPort "unknown_port" "the port is not in the topology"
    Forged "forged" "a host sent a header that only switches may"
    UnknownGroup "unknown_group" "no group or stream has this destination and sender"
    UnknownSet "unknown_set" "the switch has no such BIER or SEET set"
    NoRoute "no_route" "a bit or SEET id names no reachable switch"
    TtlExpired "ttl_expired" "the BIER TTL ran out"
    NoReceivers "no_receivers" "the header selects no host at its last switch"
    OffTree "off_tree" "a flooded frame came in off the spanning tree"
    GateClosed "gate_closed" "the frame's gate never opened, or other frames had used up its window"
    QueueFull "queue_full" "too many frames were waiting at a port"
    LinkDown "link_down" "the frame's link is down, and it has no way round"
    Looped "looped" "the frame went round in a loop"
    UnknownSender "unknown_sender" "no linked host has the frame's source address"
    Policed "policed" "a stream's frame broke the schedule at its first switch"
    Refused "refused" "the interface did not take the frame"
    Filtered "filtered" "no bridge forwards to this address, or it is behind the sender's own port"
    RateLimited "rate_limited" "the port has sent the controller too many frames"
    LinkLoss "link_loss" "a link has lost the frame at random"
    SwitchDown "switch_down" "the switch was stopped, or had no pipeline yet"
    Duplicate "duplicate" "the frame's other copy is delivered in its place"
    OutOfSequence "out_of_sequence" "the frame's sequence number is too far from the last that was delivered"
}

impl From<treegate_wire::Error> for DropReason {
    fn from(_: treegate_wire::Error) -> Self {
        Self::Malformed
    }
}

/// How many drops each reason has caused.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; DropReason::ALL.len()]);

impl Drops {
    /// The count for one reason.
    pub fn get(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    /// The reasons that have occurred, with their counts.
    pub fn iter(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::ALL.iter().copied().zip(self.0).filter(|&(_, count)| count > 0)
    }

    #[doc(hidden)]
    pub fn add(&mut self, reason: DropReason, count: u64) {
        self.0[reason as usize] += count;
    }
}

impl AddAssign<&Self> for Drops {
    fn add_assign(&mut self, other: &Self) {
        for (reason, count) in other.iter() {
            self.add(reason, count);
        }
    }
}

/// A map from name to count.
impl serde::Serialize for Drops {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().map(|(reason, count)| (reason.name(), count)))
    }
}
