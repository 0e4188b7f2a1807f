//! What the config asks of the idle slopes.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::network::{Link, NodeId, Port, Rate};

/// The value of `tas.idle_slopes`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SlopeChoice {
    /// The queues of a port share its spare rate, which gives low bounds.
    #[default]
    Shared,
    /// Each has about the least with which all streams keep their limits.
    Least,
}

/// `tas.idle_slopes` and `tas.pinned_slopes`.
#[derive(Clone, Debug, Default)]
pub struct Slopes {
    pub choice: SlopeChoice,
    /// By port and queue. A controller's links come and go, so they cannot be the key.
    pub pinned: Arc<BTreeMap<(NodeId, Port, u8), Rate>>,
}

impl Slopes {
    pub fn pinned_at(&self, link: &Link, queue: u8) -> Option<Rate> {
        self.pinned.get(&(link.from, link.port, queue)).copied()
    }
}
