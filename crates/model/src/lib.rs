//! The network, what its users want from it, and the files that say so.
//!
//! A [`Config`] is read from YAML or from another tool's format, and is valid once it exists.
//! Items that these docs leave out are for treegate's other crates, and may change in any release.

#![warn(missing_docs)]

#[doc(hidden)]
pub mod bier;
#[doc(hidden)]
pub mod config;
mod error;
#[doc(hidden)]
pub mod failover;
#[doc(hidden)]
pub mod lookup;
pub mod network;
#[doc(hidden)]
pub mod paths;
#[doc(hidden)]
pub mod seet;
#[doc(hidden)]
pub mod tas;
#[doc(hidden)]
pub mod text;

pub use config::{Config, InputError};
pub use error::Error;
