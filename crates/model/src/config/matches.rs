//! A stream's `match`, and the rule that no frame belongs to two streams.

use std::net::IpAddr;

use serde_saphyr::Location;
use treegate_wire::ethernet::ether_type;
use treegate_wire::flow::{self, Address, Pattern};
use treegate_wire::{Mac, ip};

use super::streams::{default_vlan, stream_mac};
use super::{InputError, Source, schema};
use crate::network::{Bytes, Network};
use crate::tas::{Match, Stream};

/// The controller gets these frames, or switches have made them, or they are a tag's.
const RESERVED_TYPES: [u16; 6] =
    [ether_type::LLDP, ether_type::BIER, ether_type::SEET, ether_type::REPAIR, ether_type::VLAN, 0x88a8];
const IGMP: u8 = 2;

/// Gives the stream its `match`, if it has one. Its `mac` and `vlan` are then a part of that.
pub fn apply(
    source: &Source,
    network: &Network,
    item: &schema::Stream,
    stream: &mut Stream,
) -> Result<(), InputError> {
    let Some(given) = &item.r#match else { return Ok(()) };
    if let Some(redundancy) = item.redundancy.as_ref().filter(|_| stream.copies > 1 && !stream.has_frer) {
        let cause = "a stream with a `match` has one copy, since nothing in its frames would tell two apart";
        let help = "with `frer: true`, the switches make a second copy and tag both".to_owned();
        return Err(source.error(redundancy, cause).help(help));
    }
    let talker = network.host(stream.talker);
    let mut pattern = fields(source, &given.value)?;
    pattern.vlan = item.vlan.is_some().then_some(stream.vlan);
    let [own_source, own_destination] = [&given.value.source, &given.value.destination].map(|address| {
        address
            .as_ref()
            .map(|address| source.value(address).map(|address| address.to_canonical()))
            .transpose()
    });
    let (own_source, own_destination) = (own_source?, own_destination?);
    if own_source.is_some_and(|address| address.is_multicast()) {
        return Err(source.error(given, "a `source` cannot be a multicast address"));
    }
    let version =
        ip_version(&pattern, [own_source, own_destination]).map_err(|cause| source.error(given, cause))?;

    let listener = match stream.listeners[..] {
        [only] => Some(network.host(only)),
        _ => None,
    };
    let source_ip = version.map(|version| own_source.unwrap_or(talker.ip(version)));
    let destination_ip =
        version.map(|version| own_destination.unwrap_or(network.host(stream.listeners[0]).ip(version)));
    pattern.source = source_ip.map_or(Address::Mac(talker.mac), Address::Ip);
    let destination;
    (pattern.destination, destination) = match (&item.mac, own_destination, listener) {
        (Some(mac), Some(_), _) => {
            return Err(source.error(mac, "give either `mac` or the match's `destination`"));
        }
        (Some(_), None, _) => (Address::Mac(stream.mac), stream.mac),
        (None, Some(address), _) => (Address::Ip(address), mac_of(network, stream, address)),
        (None, None, Some(listener)) => {
            (destination_ip.map_or(Address::Mac(listener.mac), Address::Ip), listener.mac)
        }
        (None, None, None) => {
            return Err(source.error(
                given,
                "with several listeners, a `match` needs a `destination`, or the stream a `mac`",
            ));
        }
    };
    let is_routed = listener.is_some_and(|listener| {
        pattern.destination == Address::Ip(listener.ipv4.into()) && !talker.is_on_link(listener.ipv4)
    });
    let addresses = source_ip.zip(destination_ip).map(Into::into);
    let least_size = Bytes::on_the_wire(pattern.header_bytes(addresses));
    if stream.size < least_size {
        let cause = format!("the headers of this match take {least_size} on the wire, more than the `size`");
        return Err(source.error(given, cause));
    }
    stream.matched = Some(Match { pattern, destination, addresses, is_routed });
    (stream.mac, stream.vlan) = (stream_mac(&stream.name), default_vlan(network));
    Ok(())
}

/// All but the addresses and the VLAN.
fn fields(source: &Source, given: &schema::Match) -> Result<Pattern, InputError> {
    let port =
        |port: &Option<_>| Ok(source.count(port.as_ref(), 0, u16::MAX.into())?.map(|port| port as u16));
    let anywhere = Address::Mac(Mac::UNKNOWN);
    let mut pattern = Pattern {
        source_port: port(&given.source_port)?,
        destination_port: port(&given.destination_port)?,
        dscp: source.count(given.dscp.as_ref(), 0, 63)?.map(|dscp| dscp as u8),
        priority: source.count(given.priority.as_ref(), 0, 7)?.map(|priority| priority as u8),
        ..Pattern::between(anywhere, anywhere)
    };
    if let Some(item) = &given.protocol {
        let protocol = *pattern.protocol.insert(source.value(item)?.0);
        if protocol == IGMP {
            return Err(source.error(item, "IGMP goes to the controller, so it cannot be a stream"));
        } else if pattern.has_ports() && !flow::has_ports(protocol) {
            return Err(source.error(item, "only udp, tcp and sctp have ports"));
        }
    }
    if let Some(item) = &given.ether_type
        && RESERVED_TYPES.contains(pattern.ether_type.insert(source.value(item)?.0))
    {
        let help = "for tagged frames, give the type behind the tag".to_owned();
        return Err(source.error(item, "frames of this type cannot be a stream").help(help));
    }
    Ok(pattern)
}

/// `None` unless the match is for IP packets. Those are IPv4, unless an address or the EtherType says otherwise.
fn ip_version(
    pattern: &Pattern,
    addresses: [Option<IpAddr>; 2],
) -> Result<Option<ip::Version>, &'static str> {
    let mut versions: Vec<ip::Version> = addresses.into_iter().flatten().map(ip::Version::of).collect();
    let needs_ip = pattern.needs_ip() || !versions.is_empty();
    match pattern.ether_type.map(ip::Version::from_ether_type) {
        Some(Ok(version)) => versions.push(version),
        Some(Err(_)) if needs_ip => return Err("frames of this `ether_type` have no IP header to match"),
        _ => {}
    }
    if versions.iter().any(|&version| version != versions[0]) {
        return Err("this match has both IPv4 and IPv6 in it");
    }
    Ok(versions.first().copied().or(needs_ip.then_some(ip::Version::V4)))
}

/// That of a group, of the listener with this address, or else of the first listener.
fn mac_of(network: &Network, stream: &Stream, address: IpAddr) -> Mac {
    if address.is_multicast() {
        return ip::group_mac(address);
    } else if address == IpAddr::from([255; 4]) {
        return Mac::BROADCAST;
    }
    let owner =
        stream.listeners.iter().find(|&&host| network.host(host).ip(ip::Version::of(address)) == address);
    network.host(*owner.unwrap_or(&stream.listeners[0])).mac
}

/// Says why switches could not tell `new` from one of `others`, if they could not.
///
/// Where only its talker tells it from one with the same `mac` and `vlan`, it gets a match for that talker's address.
pub fn set_apart<'a>(
    network: &Network,
    new: &mut Stream,
    others: impl Iterator<Item = &'a Stream> + Clone,
) -> Result<(), String> {
    let shares_identity = |new: &Stream, old: &Stream| {
        let vlans = |stream: &Stream| stream.vlan..stream.vlan + stream.copies as u16;
        old.mac == new.mac && vlans(old).any(|vlan| vlans(new).contains(&vlan))
    };
    if let Some(old) = others.clone().find(|old| new.overlaps(old)) {
        return Err(match (new.matched, old.matched) {
            (None, None) => format!(
                "{} has this mac and vlan, and the same talker; a `match` can tell them apart",
                old.name
            ),
            _ => format!("a frame could match both this stream and {}", old.name),
        });
    }
    if new.matched.is_none() && new.copies == 1 && others.clone().any(|old| shares_identity(new, old)) {
        let addresses = Pattern::between(Address::Mac(network.host(new.talker).mac), Address::Mac(new.mac));
        let pattern = Pattern { vlan: Some(new.vlan), ..addresses };
        new.matched = Some(Match { pattern, destination: new.mac, addresses: None, is_routed: false });
        (new.mac, new.vlan) = (stream_mac(&new.name), 1);
    }
    match others.into_iter().find(|old| shares_identity(new, old)) {
        Some(old) => Err(format!("{} has this mac and vlan", old.name)),
        None => Ok(()),
    }
}

/// Where to point at, if a stream cannot be told from another.
pub fn place(item: &schema::Stream) -> Location {
    let of_match = item.r#match.as_ref().map(|given| given.referenced);
    of_match.or(item.mac.as_ref().map(|mac| mac.referenced)).unwrap_or(item.name.referenced)
}
