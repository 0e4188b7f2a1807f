//! The forms that a value in the config can have.

use std::fmt;
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_saphyr::Spanned;
use treegate_wire::bier::Bsl;
use treegate_wire::flow::PROTOCOLS;

use super::schema::Range;
use super::{InputError, Source};
use crate::network::Bytes;
use crate::tas::TimeScale;

/// A name, with its place in the file.
pub type Name = Spanned<String>;
/// A value with a syntax of its own, such as a time.
pub type Value<T> = Spanned<Parsed<T>>;

/// Something with a short form: a scalar, a list of names, or the full mapping.
pub enum Either<T> {
    /// `None` where YAML did not read text; [`Source::scalar`] has the spelling.
    Scalar(Option<String>),
    List(Vec<Name>),
    Mapping(Box<T>),
}

impl<T> Either<T> {
    pub fn mapping(&self) -> Option<&T> {
        if let Self::Mapping(full) = self { Some(full) } else { None }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Either<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherVisitor(PhantomData))
    }
}

/// Reads an [`Either`] in whichever form the file has it.
struct EitherVisitor<T>(PhantomData<T>);

macro_rules! other_scalars {
    ($($method:ident($kind:ty)),*) => {
        $(fn $method<E>(self, _: $kind) -> Result<Self::Value, E> {
            Ok(Either::Scalar(None))
        })*
    };
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for EitherVisitor<T> {
    type Value = Either<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    other_scalars!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_u128(u128), visit_f64(f64));

    fn visit_unit<E: Error>(self) -> Result<Self::Value, E> {
        Err(E::custom("a value is missing here"))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(Either::Scalar(Some(text.to_owned())))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Either::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mapping: A) -> Result<Self::Value, A::Error> {
        Box::deserialize(MapAccessDeserializer::new(mapping)).map(Either::Mapping)
    }
}

/// A scalar read through `FromStr`. A failure is kept, so that it is reported at the value itself.
pub struct Parsed<T>(Result<T, String>);

impl<'de, T: FromStr<Err: fmt::Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self(String::deserialize(deserializer)?.trim().parse().map_err(|error: T::Err| error.to_string())))
    }
}

impl Source {
    pub fn value<T: Copy>(&self, item: &Value<T>) -> Result<T, InputError> {
        item.value.0.as_ref().copied().map_err(|message| self.error(item, message))
    }

    pub fn value_or<T: Copy>(&self, item: Option<&Value<T>>, default: T) -> Result<T, InputError> {
        item.map_or(Ok(default), |item| self.value(item))
    }

    /// A value that must lie between `least` and `most`.
    pub fn within<T: Copy + Ord + fmt::Display>(
        &self,
        item: &Value<T>,
        least: T,
        most: T,
    ) -> Result<T, InputError> {
        let value = self.value(item)?;
        if (least..=most).contains(&value) {
            return Ok(value);
        }
        Err(self.error(item, format!("{value} is outside the range {least} to {most}")))
    }

    /// The least and the most, given as one value or as `{min, max}`. `what` is the kind of value, as in "a time".
    pub fn range<T: Copy + Ord + fmt::Display + FromStr<Err: fmt::Display>>(
        &self,
        given: &Spanned<Either<Range<T>>>,
        what: &str,
    ) -> Result<(T, T), InputError> {
        let (min, max) = match &given.value {
            Either::Mapping(range) => (self.value(&range.min)?, self.value(&range.max)?),
            Either::Scalar(_) => {
                let both: T = self
                    .scalar(given)
                    .trim()
                    .parse()
                    .map_err(|cause| self.error(given, format!("{cause}")))?;
                (both, both)
            }
            Either::List(_) => {
                return Err(self.error(given, format!("expected {what}, or {{min: ..., max: ...}}")));
            }
        };
        if min > max {
            return Err(self.error(given, format!("min ({min}) is above max ({max})")));
        }
        Ok((min, max))
    }

    /// An address that one device on a network can have, or 0.0.0.0.
    pub fn unicast_address(&self, item: &Value<Ipv4Addr>) -> Result<Ipv4Addr, InputError> {
        let address = self.value(item)?;
        if address.is_multicast() || address.is_broadcast() || address.is_loopback() {
            return Err(self.error(item, format!("{address} cannot be a device's address")));
        }
        Ok(address)
    }

    /// An optional whole number from `least` to `most`.
    pub fn count(
        &self,
        item: Option<&Value<Count>>,
        least: u64,
        most: u64,
    ) -> Result<Option<u64>, InputError> {
        item.map(|item| Ok(self.within(item, Count(least), Count(most))?.0)).transpose()
    }
}

/// A whole number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Count(pub u64);

impl FromStr for Count {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.replace('_', "")
            .parse()
            .map(Self)
            .map_err(|_| format!("expected a whole number, found `{text}`"))
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A setting that is on or off.
#[derive(Clone, Copy)]
pub struct Flag(pub bool);

impl FromStr for Flag {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(Self(true)),
            "false" | "no" | "off" => Ok(Self(false)),
            _ => Err(format!("expected true or false, found `{text}`")),
        }
    }
}

/// The bytes after which a switch starts processing a frame. `false` is store and forward.
#[derive(Clone, Copy)]
pub struct CutThrough(pub Option<Bytes>);

impl FromStr for CutThrough {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.parse::<Flag>(), text.parse::<Bytes>()) {
            (Ok(Flag(false)), _) => Ok(Self(None)),
            (_, Ok(bytes)) if (1..=Bytes::LARGEST_FRAME.0).contains(&bytes.0) => Ok(Self(Some(bytes))),
            _ => Err(format!("expected 1B to {}, as in 24B, or false; found `{text}`", Bytes::LARGEST_FRAME)),
        }
    }
}

/// A host's address, with or without its prefix length.
#[derive(Clone, Copy)]
pub struct HostIp {
    pub address: IpAddr,
    pub prefix_length: Option<u8>,
}

impl FromStr for HostIp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || format!("`{text}` is not a host's IP address");
        let (address, prefix_length) = match text.split_once('/') {
            Some((address, bits)) => (address, Some(bits.parse::<u8>().map_err(|_| invalid())?)),
            None => (text, None),
        };
        let address =
            address.parse().ok().filter(|address: &IpAddr| !address.is_multicast()).ok_or_else(invalid)?;
        let bits = if address.is_ipv4() { 32 } else { 128 };
        if prefix_length.is_some_and(|length| length > bits) {
            return Err(format!("`{text}` has a prefix of more than {bits} bits"));
        }
        Ok(Self { address, prefix_length })
    }
}

/// A bitstring's.
#[derive(Clone, Copy)]
pub enum Length {
    Fixed(Bsl),
    Auto,
}

impl FromStr for Length {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let fixed = text.parse().ok().and_then(Bsl::from_bits).map(Self::Fixed);
        let length = fixed.or(text.eq_ignore_ascii_case("auto").then_some(Self::Auto));
        length.ok_or("a bitstring has 64, 128, 256, 512, 1024, 2048 or 4096 bits, or is `auto`")
    }
}

/// `tas.time_scale`.
#[derive(Clone, Copy)]
pub enum Scale {
    Fixed(u32),
    Auto,
}

impl FromStr for Scale {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("auto") {
            return Ok(Self::Auto);
        }
        let Count(factor) =
            text.parse().map_err(|_| format!("expected a whole number or `auto`, found `{text}`"))?;
        match u32::try_from(factor) {
            Ok(factor @ 1..=TimeScale::LARGEST) => Ok(Self::Fixed(factor)),
            _ => Err(format!("{factor} is outside the range 1 to {}", TimeScale::LARGEST)),
        }
    }
}

/// What an IP packet carries.
#[derive(Clone, Copy)]
pub struct Protocol(pub u8);

impl FromStr for Protocol {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = PROTOCOLS.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
        let number = named.map(|&(_, number)| number).or(text.parse().ok());
        let names = || PROTOCOLS.map(|(name, _)| name).join(", ");
        number.map(Self).ok_or_else(|| format!("expected {} or a number up to 255, found `{text}`", names()))
    }
}

/// In hex after `0x`, or in decimal.
#[derive(Clone, Copy)]
pub struct EtherType(pub u16);

impl FromStr for EtherType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        /// Lower values are lengths.
        const LOWEST: u16 = 0x0600;
        let number = match text.to_lowercase().strip_prefix("0x") {
            Some(digits) => u16::from_str_radix(digits, 16),
            None => text.parse(),
        };
        let number = number.ok().filter(|&number| number >= LOWEST);
        number
            .map(Self)
            .ok_or_else(|| format!("expected an EtherType from 0x0600 on, such as 0x8892, found `{text}`"))
    }
}
