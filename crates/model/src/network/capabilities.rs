//! What a device can do. Code outside the drivers reads this, and never asks which kind of device it has.

use std::ops::RangeInclusive;

use treegate_wire::bier::Bsl;

use super::{Bytes, Nanos, Rate};

/// What a queue of the built-in switch holds, unless the config's `buffer` or the plan sizes it.
pub const USUAL_QUEUE_FRAMES: usize = 128;

/// One switch's tables, queues, gates, shapers and clock, as far as treegate can use them.
#[derive(Clone, Debug)]
pub struct Capabilities {
    /// What a message calls it, as in "BMv2" or "a Tofino".
    pub kind: &'static str,
    pub tables: TableSizes,

    pub bitstrings: RangeInclusive<Bsl>,
    /// The longest SEET header, with its next-protocol field.
    pub seet_header: Bytes,
    /// Whether it sends BIER round a link that the controller has marked as down.
    pub has_fast_reroute: bool,
    pub hellos: Hellos,
    /// `None` unless a group's packet can pass the pipeline several times, through ports of a limited rate.
    pub recirculation: Option<Recirculation>,

    pub gates: Gates,
    pub longest_cycle: Option<Nanos>,
    /// How many GCL entries its ports share, if a plan has to be kept to that.
    pub gcl_entries: Option<usize>,
    pub gcl_entries_of_a_port: usize,
    /// Whether a gate lets out any frame that ends in time (IEEE 802.1Q, 8.6.8.4). Otherwise no frame of
    /// other traffic starts within the time of a largest one before the gate closes.
    pub gates_know_lengths: bool,
    /// Whether frames leave a gate in the order in which they came.
    pub gates_keep_order: bool,
    /// Whether what has passed its gates and shapers is on the wire at once, as the bounds assume.
    pub sends_at_once: Support,
    pub priorities: Support,
    pub credit_shaper: Support,
    /// Whether credit stands still behind a closed gate (IEEE 802.1Q, 8.6.8.2).
    pub freezes_credit: Support,
    pub buffers: Buffers,
    /// Whether a stream filter checks the size and number of frames, beside their times.
    pub polices_sizes: bool,
    /// Whether it drops a scheduled frame that comes outside its window.
    pub polices_windows: bool,
    /// Whether it can police a talker by a token bucket. One that forwards by tables can also hold its frames.
    pub takes_unsynchronized_talkers: bool,
    /// Whether that bucket lets in no more than the plan's.
    pub meters_exactly: Support,
    pub can_cut_through: bool,
    pub can_preempt: bool,

    /// `None` if it keeps a plan's own times.
    pub timing_error: Option<TimingError>,
    /// Whether something other than treegate keeps its clock in step with the other switches'.
    pub is_synchronized: bool,
    /// Whether a port's counter of sent frames goes on while the link is down.
    pub counts_on_dead_links: bool,
}

/// How a switch picks a frame's ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Forwarding {
    /// By treegate's own tables, which have BIER, SEET and a CPU port.
    ByTables,
    /// By its destination, whatever its VLAN is.
    ByAddress,
    /// By both, with VLANs that a port must be a member of.
    ByVlanAndAddress,
}

/// The entries of the tables that groups and streams fill.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TableSizes {
    pub encapsulation: usize,
    pub receivers: usize,
    pub source_receivers: usize,
    pub streams: usize,
    /// Streams with a `match`. Every switch has an entry for each.
    pub matches: usize,
    /// Streams that one switch can police, and their arrival windows.
    pub policers: usize,
    pub arrivals: usize,
    /// Devices that the controller has learned.
    pub stations: usize,
    /// The sequence generators and recoveries of streams with `frer`, together. With none, it has no FRER at all.
    pub frer_functions: usize,
}

/// What times the hellos by which a device watches its links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hellos {
    /// It sends none, and has no bypasses. With the reason.
    Never(&'static str),
    ByTimer,
    /// The same in a chip, which repairs one port at a time.
    ByGenerator,
    /// Any frame that it gets, from a link or from the controller.
    ByTraffic,
}

impl Capabilities {
    pub fn has_frer(&self) -> bool {
        self.tables.frer_functions > 0
    }
}

/// Whether a device has a feature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    Yes,
    /// With the reason or the remedy, as a clause of a warning.
    No(&'static str),
}

impl Support {
    pub fn why_not(self) -> Option<&'static str> {
        match self {
            Self::Yes => None,
            Self::No(reason) => Some(reason),
        }
    }
}

/// Whether a device enforces gate control lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gates {
    Enforced,
    /// It has gates, but they do not run the way that it is set up.
    Stopped {
        cause: &'static str,
        remedy: &'static str,
    },
    /// This model has none.
    Missing {
        model: &'static str,
    },
}

/// How much a queue holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Buffers {
    /// As much as the plan needs.
    AsPlanned,
    /// So many frames, on a port with gates and on one without.
    Frames { gated: u64, ungated: u64 },
    /// What someone else has set up. Only the config's `buffer` can tell.
    Unknown,
}

/// How far from its planned time a device can handle a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimingError {
    pub most: Nanos,
    /// What a warning calls the device.
    pub of: &'static str,
}

/// The ports through which packets pass the pipeline again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recirculation {
    /// Of all those ports together.
    pub rate: Rate,
    /// The config's key that lists them.
    pub key: &'static str,
}
