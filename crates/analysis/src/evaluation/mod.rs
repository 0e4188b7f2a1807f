//! Unicast, IP multicast, BIER and SEET side by side, counted as the papers count.

mod bounds;
mod failures;
mod meter;
mod outages;
mod studies;
mod totals;

pub use outages::outages;
use serde_json::Value;
use treegate_model::Config;
use treegate_model::network::Bytes;
use treegate_optimizers::bier::Positions;
use treegate_optimizers::effort::Effort;

/// A way to get a packet to several receivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Carrier {
    Unicast,
    IpMulticast,
    Bier,
    Seet,
}

impl Carrier {
    fn name(self) -> &'static str {
        ["unicast", "IP multicast", "BIER", "SEET"][self as usize]
    }
}

/// What `evaluate` compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
pub enum Study {
    /// Packets, bytes and headers in all
    Traffic,
    /// The packets on each link
    Links,
    /// Random groups of 1, 2, 4, ... receivers
    GroupSize,
    /// BIER with each length of bitstring
    BitstringLength,
    /// BIER with each way to form subdomains
    Clustering,
    /// The traffic under each single link failure, and the streams that each link or switch takes with it
    Failures,
    /// The capacity that it takes to survive any one of them
    Backup,
    /// The plan's streams, bandwidth and packets against proved bounds
    Bounds,
}

/// The arguments of `treegate evaluate`.
pub struct Options<'a> {
    pub carriers: &'a [Carrier],
    /// Of the packets of groups that are not the config's.
    pub size: Bytes,
    /// The random groups of each size.
    pub samples: usize,
    /// Whether the first host of each switch sends to all such hosts, in the place of the config's groups.
    pub is_all_to_all: bool,
    /// Whether hosts are the BFERs, as in the SEET paper.
    pub has_host_bits: bool,
    /// A plan's, which save the search for subdomains.
    pub positions: Option<&'a Positions>,
}

/// Each cell is text, a number, a list of names, or null where there is nothing to measure.
pub struct Table {
    /// What was sent.
    pub workload: String,
    pub columns: Vec<&'static str>,
    pub rows: Vec<Vec<Value>>,
}

impl Table {
    pub fn to_json(&self) -> Value {
        let row = |row: &Vec<Value>| self.columns.iter().copied().zip(row.iter().cloned()).collect::<Value>();
        serde_json::json!({"workload": self.workload, "rows": self.rows.iter().map(row).collect::<Value>()})
    }
}

/// The error says why the network does not allow the study.
pub fn evaluate(config: &Config, study: Study, options: &Options, effort: Effort) -> Result<Table, String> {
    studies::Bench::new(config, options, effort)?.run(study)
}
