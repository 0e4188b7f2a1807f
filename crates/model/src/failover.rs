//! How switches watch their own links.

use crate::network::Nanos;

/// The config's `failover` section, with its defaults filled in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Failover {
    /// Between two hellos on a link.
    pub interval: Nanos,
    /// So many that are missed in a row take it down.
    pub misses: u8,
    /// How long it must work again before it is used.
    pub hold_down: Nanos,
}

impl Failover {
    /// The silence after which a link is down. The last of the missed hellos may be a quarter of an interval late.
    pub fn detection(&self) -> Nanos {
        self.interval * i64::from(self.misses) + Nanos(self.interval.0 / 4)
    }
}
