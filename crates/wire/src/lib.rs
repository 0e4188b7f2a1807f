//! Header codecs.
//!
//! Each header has a checked view that borrows the packet's bytes. Once a view exists, reading its
//! fields cannot fail. Headers that treegate writes also have a plain value type that emits them.

pub mod bier;
mod bits;
#[doc(hidden)]
pub mod bypass;
pub mod ethernet;
#[doc(hidden)]
pub mod flow;
#[doc(hidden)]
pub mod hello;
pub mod ip;
#[doc(hidden)]
pub mod lldp;
#[doc(hidden)]
pub mod membership;
#[doc(hidden)]
pub mod neighbour;
#[doc(hidden)]
pub mod query;
#[doc(hidden)]
pub mod r_tag;
pub mod repair;
pub mod seet;
#[doc(hidden)]
pub mod stamp;
#[doc(hidden)]
pub mod vlan;

pub use bits::Bits;
pub use ethernet::Mac;

/// A hash map for keys with an IP address. FxHash maps IPv6 addresses that differ in their last bytes to a few buckets.
#[doc(hidden)]
pub type AddressMap<K, V> = std::collections::HashMap<K, V, foldhash::fast::FixedState>;

/// Why bytes are not the header that they claim to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes end inside a header.
    #[error("the {0} is cut short")]
    Truncated(&'static str),
    /// A BIER version other than 0.
    #[error("BIER version {0} is unknown")]
    BierVersion(u8),
    /// A BSL code outside 1 to 7.
    #[error("BIER bitstring length code {0} is unknown")]
    BierLength(u8),
    /// A BIER or SEET payload other than IPv4 and IPv6.
    #[error("payload protocol {0:#x} is neither IPv4 nor IPv6")]
    Protocol(u16),
    /// A message whose checksum is wrong.
    #[error("the {0} has a bad checksum")]
    Checksum(&'static str),
    /// A message that breaks its standard's rules.
    #[error("the {0} is invalid")]
    Invalid(&'static str),
}

/// Splits `length` bytes off the front of `bytes`.
#[inline]
fn take<'a>(bytes: &'a [u8], length: usize, what: &'static str) -> Result<(&'a [u8], &'a [u8]), Error> {
    bytes.split_at_checked(length).ok_or(Error::Truncated(what))
}

/// Splits a fixed-size header off the front of `bytes`.
fn split<'a, const N: usize>(bytes: &'a [u8], what: &'static str) -> Result<(&'a [u8; N], &'a [u8]), Error> {
    bytes.split_first_chunk().ok_or(Error::Truncated(what))
}
