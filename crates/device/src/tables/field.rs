//! The values in entries, and their form as P4 bit strings.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

use treegate_model::network::Port;
use treegate_wire::bier::BiftId;
use treegate_wire::flow::{Pattern, TERNARY_BYTES};
use treegate_wire::ip::as_ipv6;
use treegate_wire::seet::SeetId;
use treegate_wire::{Bits, Mac, bypass};

/// A match field or an action's parameter.
pub trait Field: fmt::Display {
    /// As a big-endian number, with any number of leading zeros.
    fn encode(&self) -> Vec<u8>;

    /// From such a number, if the type can hold it.
    fn decode(bytes: &[u8]) -> Option<Self>
    where
        Self: Sized;
}

/// A big-endian number in exactly `N` bytes.
fn sized<const N: usize>(bytes: &[u8]) -> Option<[u8; N]> {
    let (excess, low) = bytes.split_at(bytes.len().saturating_sub(N));
    let mut sized = [0; N];
    sized[N - low.len()..].copy_from_slice(low);
    excess.iter().all(|&byte| byte == 0).then_some(sized)
}

/// Implements `Field` from a conversion to bytes and one back.
macro_rules! fields {
    ($($type:ty: |$value:ident| $encode:expr, |$bytes:ident| $decode:expr;)*) => {
        $(impl Field for $type {
            fn encode(&self) -> Vec<u8> {
                let $value = self;
                $encode.into()
            }

            fn decode($bytes: &[u8]) -> Option<Self> {
                $decode
            }
        })*
    };
}

fields! {
    u8: |n| n.to_be_bytes(), |bytes| sized(bytes).map(u8::from_be_bytes);
    u16: |n| n.to_be_bytes(), |bytes| sized(bytes).map(u16::from_be_bytes);
    u32: |n| n.to_be_bytes(), |bytes| sized(bytes).map(u32::from_be_bytes);
    u64: |n| n.to_be_bytes(), |bytes| sized(bytes).map(u64::from_be_bytes);
    bool: |flag| [u8::from(*flag)], |bytes| u8::decode(bytes).map(|n| n != 0);
    Port: |port| port.0.encode(), |bytes| u16::decode(bytes).map(Port);
    SeetId: |id| id.0.encode(), |bytes| u16::decode(bytes).map(SeetId);
    BiftId: |id| id.0.encode(), |bytes| u32::decode(bytes).map(BiftId);
    GateStates: |states| [states.0], |bytes| u8::decode(bytes).map(GateStates);
    Role: |role| [*role as u8], |bytes| Role::from_number(u8::decode(bytes)?);
    Mac: |mac| mac.0, |bytes| sized(bytes).map(Mac);
    IpAddr: |address| as_ipv6(*address).octets(), |bytes| Some(Ipv6Addr::from(sized::<16>(bytes)?).to_canonical());
    bypass::Address: |address| address.to_bytes(), |bytes| bypass::Address::from_bytes(sized(bytes)?);
    Bits: |bits| bits.as_bytes(), |bytes| Some(Bits::from_bytes(bytes));
    Ports: |ports| ports.0.as_bytes(), |bytes| Some(Ports(Bits::from_bytes(bytes)));
    Phase: |phase| [phase.first.encode(), phase.last.encode()].concat(), |bytes| Phase::from_ends(bytes);
    Pattern: |pattern| pattern.to_ternary().concat(), |bytes| pattern(bytes);
}

/// A whole setting of a device without a pipeline. It is no bit string.
impl<T: fmt::Display> Field for Arc<T> {
    fn encode(&self) -> Vec<u8> {
        Vec::new()
    }

    fn decode(_: &[u8]) -> Option<Self> {
        None
    }
}

/// From a ternary field's value and mask, each with all its bytes.
fn pattern(bytes: &[u8]) -> Option<Pattern> {
    let (value, mask) = bytes.split_at_checked(TERNARY_BYTES)?;
    Pattern::from_ternary([sized(value)?, sized(mask)?])
}

/// What is attached to a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Host = 1,
    Switch = 2,
    Controller = 3,
}

impl Role {
    fn from_number(number: u8) -> Option<Self> {
        [Self::Host, Self::Switch, Self::Controller].into_iter().find(|&role| role as u8 == number)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A set of ports: bit `n` is port `n`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Ports(Bits);

impl Ports {
    pub fn contains(&self, port: Port) -> bool {
        self.0.contains(port.0.into())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = Port> + '_ {
        self.0.iter().map(|port| Port(port as u16))
    }
}

impl FromIterator<Port> for Ports {
    fn from_iter<I: IntoIterator<Item = Port>>(ports: I) -> Self {
        Self(ports.into_iter().map(|port| port.0.into()).collect())
    }
}

impl fmt::Display for Ports {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "[{}]", self.0.iter().map(|port| port.to_string()).collect::<Vec<_>>().join(","))
    }
}

/// Bit `q` opens queue `q`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GateStates(pub u8);

impl GateStates {
    pub const ALL_OPEN: Self = Self(u8::MAX);
    pub const ALL_CLOSED: Self = Self(0);

    pub fn is_open(self, queue: u8) -> bool {
        self.0 >> queue & 1 == 1
    }
}

impl fmt::Display for GateStates {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#010b}", self.0)
    }
}

/// A part of the cycle, both ends included. As bytes, it is the two ends in eight each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Phase {
    pub first: u64,
    pub last: u64,
}

impl Phase {
    fn from_ends(bytes: &[u8]) -> Option<Self> {
        let (first, last) = bytes.split_at_checked(size_of::<u64>())?;
        Some(Self { first: u64::decode(first)?, last: u64::decode(last)? })
            .filter(|phase| phase.first <= phase.last)
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}..{}", self.first, self.last)
    }
}
