//! Background traffic: UDP datagrams of one size, at even intervals.

use std::net::IpAddr;
use std::ops::Range;

use treegate_model::network::{Bytes, LinkId, Nanos, NodeId, Rate};
use treegate_model::{Config, Error};
use treegate_switch::frames::padded_datagram;
use treegate_wire::ip::group_mac;

use super::Emission;
use crate::event::group;

/// An untagged frame with 1500 bytes of payload, on the wire.
const FULL_FRAME: Bytes = Bytes(1538);
const SIZES: (Bytes, Bytes) = (Bytes(86), Bytes(16384));

/// What one host sends to another, or to a group.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    from: NodeId,
    to: Destination,
    rate: Rate,
    size: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Destination {
    Host(NodeId),
    Group(IpAddr),
}

impl Load {
    /// `to` is a host, a group's name or a multicast address. `rate` and `size` count as on the wire, with preamble,
    /// checksum and gap. Frames are full ones, unless `size` says otherwise.
    pub fn new(
        config: &Config,
        from: &str,
        to: &str,
        rate: Rate,
        size: Option<Bytes>,
    ) -> Result<Self, Error> {
        let to = match config.host(to) {
            Ok(host) => Destination::Host(host),
            Err(error) => Destination::Group(group(config, to).map_err(|_| error)?),
        };
        let size = size.unwrap_or(FULL_FRAME);
        if !(SIZES.0..=SIZES.1).contains(&size) || rate.0 == 0 {
            return Err(Error::Argument(format!(
                "a load needs a rate, and frames of {} to {}",
                SIZES.0, SIZES.1
            )));
        }
        Ok(Self { from: config.host(from)?, to, rate, size })
    }

    /// Reads `FROM TO RATE`, with a size after it or without.
    #[doc(hidden)]
    pub fn parse(text: &str, config: &Config) -> Result<Self, Error> {
        let words = shlex::split(text).unwrap_or_default();
        let ([from, to, rate] | [from, to, rate, _]) = &words[..] else {
            return Err(Error::Argument("expected FROM TO RATE [SIZE], as in `a b 900Mbps`".to_owned()));
        };
        let size = words.get(3).map(|size| size.parse()).transpose().map_err(argument)?;
        Self::new(config, from, to, rate.parse().map_err(argument)?, size)
    }

    /// That of its flow.
    pub(crate) fn name(&self, config: &Config) -> String {
        let network = &config.network;
        match self.to {
            Destination::Host(host) => format!("{} to {}", network.name(self.from), network.name(host)),
            Destination::Group(group) => format!("{} to {group}", network.name(self.from)),
        }
    }

    pub(crate) fn receiver(&self) -> Option<NodeId> {
        if let Destination::Host(host) = self.to { Some(host) } else { None }
    }

    pub(super) fn pace(&self, config: &Config, times: Range<Nanos>) -> Result<Pace, Error> {
        let network = &config.network;
        let name = network.name(self.from);
        let link =
            network.uplink(self.from).ok_or_else(|| Error::Argument(format!("`{name}` has no link")))?;
        let line_rate = network.link(link).rate;
        if self.rate > line_rate {
            return Err(Error::Argument(format!(
                "the link of {name} has {line_rate}, so it cannot send {}",
                self.rate
            )));
        }
        let destination = match self.to {
            Destination::Host(host) => (network.host(host).mac, network.host(host).ipv4.into()),
            Destination::Group(group) => (group_mac(group), group),
        };
        let length = (self.size.0 - Bytes::FRAME_OVERHEAD.0) as usize;
        let bit_nanos = u128::from(self.size.0) * 8_000_000_000 * u128::from(config.tas.time_scale.factor);
        let rate = u128::from(self.rate.0);
        Ok(Pace {
            link,
            frame: padded_datagram(network.host(self.from), destination, length),
            times,
            interval: Nanos((bit_nanos / rate).min(Nanos::HOUR.0 as u128 * 24) as i64),
            remainder: (bit_nanos % rate) as u64,
            rate: self.rate.0,
            carried: 0,
        })
    }
}

fn argument(cause: impl ToString) -> Error {
    Error::Argument(cause.to_string())
}

/// A load that is being sent. Its interval is `interval + remainder / rate`, so no rounding adds up.
pub struct Pace {
    link: LinkId,
    frame: Vec<u8>,
    /// From its next frame on.
    times: Range<Nanos>,
    interval: Nanos,
    remainder: u64,
    rate: u64,
    carried: u64,
}

impl Pace {
    /// Its frames are all alike, so `frame` is written only once.
    pub(super) fn next(&mut self, frame: &mut Vec<u8>) -> Option<Emission> {
        if self.times.is_empty() {
            return None;
        }
        frame.append(&mut self.frame);
        let emission = Emission::on(self.link, self.times.start);
        self.times.start += self.interval;
        self.carried += self.remainder;
        if self.carried >= self.rate {
            self.carried -= self.rate;
            self.times.start += Nanos(1);
        }
        Some(emission)
    }
}
