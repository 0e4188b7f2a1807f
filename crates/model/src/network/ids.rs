//! Numbers that name things.

use std::fmt;

/// A switch or host of one [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

#[doc(hidden)]
impl NodeId {
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// One direction of a cable in one [`Network`](super::Network).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LinkId(u32);

impl LinkId {
    #[doc(hidden)]
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    #[doc(hidden)]
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// The same cable's other direction.
    pub fn reverse(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// A port number on one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub struct Port(pub u16);

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}
