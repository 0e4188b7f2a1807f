//! What the config asks of SEET's headers.

use crate::network::Bytes;

/// The config's `seet` section.
#[derive(Clone, Copy, Debug)]
pub struct Problem {
    /// The whole header, next-protocol field included.
    pub max_header: Bytes,
    pub algorithm: Algorithm,
}

/// How a tree is split over packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Algorithm {
    #[default]
    #[serde(alias = "default")]
    Packing,
    Greedy,
}
