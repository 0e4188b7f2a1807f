//! What a plan has decided, as types for its readers. Times are as planned, and not stretched by `tas.time_scale`.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{LinkId, Nanos, NodeId, Rate};
use treegate_optimizers::tas::{Budget, GclEntry, Tree};
use treegate_wire::Mac;
use treegate_wire::bier::Bsl;

use crate::Plan;

/// The number of a BFER, counted from 1 (RFC 8279, section 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BfrId(pub u16);

/// What gets a stream's frames through in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shaper {
    /// The gates of the schedule (IEEE 802.1Qbv).
    TimeAware,
    /// A credit-based shaper on its queue (IEEE 802.1Qav).
    CreditBased,
    /// The priority of its queue alone.
    StrictPriority,
}

/// A stream that the plan carries. A redundant stream has one of these for each copy.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlannedStream {
    /// As in the config.
    pub name: String,
    /// The destination address of its frames.
    pub mac: Mac,
    /// The VLAN of its frames. It is 0 too where its `match` takes any, or none.
    pub vlan: u16,
    /// What its `match` takes, as in `udp 10.0.0.1 > 10.0.0.3:5005`.
    pub matches: Option<String>,
    /// The priority of its frames, which is also their queue.
    pub priority: u8,
    /// What the plan has chosen for it.
    pub shaper: Shaper,
    /// When the talker sends each frame, from the start of the period. Empty unless it has to keep to a schedule.
    pub offsets: Vec<Nanos>,
    /// Its tree, parents first.
    pub links: Vec<LinkId>,
    /// The proved latency at its slowest listener.
    pub bound: Nanos,
    /// Whether its talker sends it. With `frer`, the first switch makes the second copy.
    pub is_sent: bool,
}

impl PlannedStream {
    fn new(tree: Tree, budget: Budget) -> Self {
        let shaper = match tree.scheduled {
            Some(_) => Shaper::TimeAware,
            None if tree.stream.shaper.is_credit_based() => Shaper::CreditBased,
            None => Shaper::StrictPriority,
        };
        Self {
            name: tree.stream.name.clone(),
            mac: tree.stream.destination(),
            vlan: tree.stream.vlan_on_the_wire(tree.vlan).unwrap_or(0),
            matches: tree.stream.matched.map(|matched| matched.pattern.to_string()),
            priority: tree.priority,
            shaper,
            offsets: tree.send_offsets().unwrap_or_default().to_vec(),
            is_sent: tree.is_sent(),
            links: tree.links.to_vec(),
            bound: budget.bound,
        }
    }
}

impl Plan {
    /// The length of BIER's bitstrings.
    pub fn bitstring_length(&self) -> Bsl {
        self.bier.bsl
    }

    /// The id of each switch that is a BFER.
    pub fn bfr_ids(&self, config: &Config) -> BTreeMap<NodeId, BfrId> {
        let positions = self.bier.positions(&config.network);
        let ids = config.network.switches().map(|switch| (switch, BfrId(positions.bfr_id(switch))));
        ids.filter(|&(_, id)| id != BfrId(0)).collect()
    }

    /// The headers of the group with this name, one for each packet that its first switch makes.
    /// `None` if SEET does not carry such a group. [`wire::seet`](treegate_wire::seet) reads them.
    pub fn seet_headers(&self, config: &Config, group: &str) -> Option<&[Vec<u8>]> {
        let index = config.groups.iter().position(|other| other.name == group)?;
        self.seet.headers.get(&index).map(Vec::as_slice)
    }

    /// The time after which all gate control lists repeat.
    pub fn cycle(&self) -> Nanos {
        self.tas.cycle
    }

    /// The streams that it carries, in the order of the config. A loaded plan must have passed [`verify`](Self::verify).
    pub fn streams(&self, config: &Config) -> Vec<PlannedStream> {
        let budgets = Budget::of_all(&config.network, &config.tas, &self.tas);
        budgets.into_iter().map(|(tree, budget)| PlannedStream::new(tree, budget)).collect()
    }

    /// That of the port that `link` leaves by. It is empty if all gates stay open.
    pub fn gate_control_list(&self, link: LinkId) -> &[GclEntry] {
        self.tas.ports.get(&link).map_or(&[], Vec::as_slice)
    }

    /// That of a credit-based queue at the port that `link` leaves by.
    pub fn idle_slope(&self, link: LinkId, queue: u8) -> Option<Rate> {
        Some(self.tas.queues.get(&(link, queue))?.credit?.idle_slope)
    }
}
