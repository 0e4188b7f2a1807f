//! The topology's links: their ends, port numbers and properties.

use rustc_hash::{FxHashMap, FxHashSet};

use super::schema::{Count, Either, Flag, Name, Topology, Value};
use super::topology::Unique;
use super::{InputError, Source, paths, schema};
use crate::network::{Bytes, ForeignBridge, Link, Nanos, Network, NodeId, Port, Rate};

const RATE: Rate = Rate(1_000_000_000);
const PROPAGATION: Nanos = Nanos(100);
const MTU: Bytes = Bytes(1500);
const GCL_ENTRIES: usize = 512;
/// Added to the cost of a plain bridge's links, so that the underlay leads BIER and SEET round it where it can.
const COST_OF_A_PLAIN_BRIDGE: u32 = 1 << 24;

/// What a link is like unless it says otherwise: its switches' keys come first, then `defaults`.
#[derive(Clone, Debug)]
pub struct LinkDefaults {
    rate: Rate,
    propagation: Nanos,
    mtu: Bytes,
    gcl_entries: usize,
    buffer: Option<Bytes>,
    has_preemption: bool,
    switches: Vec<SwitchKeys>,
}

/// What one switch says of its ports.
#[derive(Clone, Copy, Debug, Default)]
struct SwitchKeys {
    rate: Option<Rate>,
    gcl_entries: Option<usize>,
    buffer: Option<Bytes>,
    has_preemption: Option<bool>,
    is_avoided: bool,
}

impl SwitchKeys {
    fn read(source: &Source, switch: &schema::Switch) -> Result<Self, InputError> {
        let preemption = switch.preemption.as_ref().map(|flag| source.value(flag)).transpose()?;
        Ok(Self {
            rate: switch.rate.as_ref().map(|rate| source.value(rate)).transpose()?,
            gcl_entries: positive(source, switch.gcl_entries.as_ref())?,
            buffer: buffer(source, switch.buffer.as_ref())?,
            has_preemption: preemption.map(|flag| flag.0),
            is_avoided: false,
        })
    }
}

impl LinkDefaults {
    pub(super) fn read(source: &Source, topology: &Topology, nodes: &Network) -> Result<Self, InputError> {
        let defaults = &topology.defaults;
        let has_headers = nodes.switches().any(|id| !nodes.is_plain_bridge(id));
        let mut switches = Vec::new();
        for (id, item) in nodes.switches().zip(&topology.switches) {
            let own = item.value.mapping().map(|switch| SwitchKeys::read(source, switch)).transpose()?;
            switches.push(SwitchKeys {
                is_avoided: has_headers && nodes.is_plain_bridge(id),
                ..own.unwrap_or_default()
            });
        }
        Ok(Self {
            has_preemption: source.value_or(defaults.preemption.as_ref(), Flag(false))?.0,
            rate: source.value_or(defaults.rate.as_ref(), RATE)?,
            propagation: source.value_or(defaults.propagation.as_ref(), PROPAGATION)?,
            mtu: source.value_or(defaults.mtu.as_ref(), MTU)?,
            gcl_entries: positive(source, defaults.gcl_entries.as_ref())?.unwrap_or(GCL_ENTRIES),
            buffer: buffer(source, defaults.buffer.as_ref())?,
            switches,
        })
    }

    pub fn link(&self, from: NodeId, to: NodeId, port: Port) -> Link {
        let [near, far] = [from, to].map(|node| self.switches.get(node.index()).copied().unwrap_or_default());
        Link {
            from,
            to,
            port,
            rate: near.rate.into_iter().chain(far.rate).min().unwrap_or(self.rate),
            propagation: self.propagation,
            cost: if near.is_avoided || far.is_avoided { 1 + COST_OF_A_PLAIN_BRIDGE } else { 1 },
            bridge: None,
            mtu: self.mtu,
            gcl_entries: near.gcl_entries.unwrap_or(self.gcl_entries),
            buffer: near.buffer.or(self.buffer).filter(|_| from.index() < self.switches.len()),
            // Both ends have to take part.
            has_preemption: near
                .has_preemption
                .into_iter()
                .chain(far.has_preemption)
                .min()
                .unwrap_or(self.has_preemption),
        }
    }
}

/// Both directions of each cable, one after the other.
pub fn build(
    source: &Source,
    topology: &Topology,
    nodes: &Network,
    defaults: &LinkDefaults,
) -> Result<Vec<Link>, InputError> {
    let mut pairs = Unique::new(source);
    let mut ports = Unique::new(source);
    let mut links = Vec::new();
    let mut unnumbered = Vec::new();
    let has_port =
        |(node, port): (NodeId, Port)| nodes.device(node).is_none_or(|device| device.target.has_port(port));
    for item in &topology.links {
        let full = item.value.mapping();
        let ends =
            if let Either::List(ends) = &item.value { Some(ends) } else { full.map(|link| &link.between) };
        let Some([a, b]) = ends.map(Vec::as_slice) else {
            return Err(source.error(item, "a link has two ends, as in [s1, s2] or {between: [s1, s2]}"));
        };
        let ends = [link_end(source, nodes, a)?, link_end(source, nodes, b)?];
        let low = ends[0].0.min(ends[1].0);
        let high = ends[0].0.max(ends[1].0);
        if !nodes.is_switch(low) {
            return Err(source.error(b, "a link joins a switch to another switch or to a host"));
        } else if low == high {
            let line = a.referenced.line();
            let name = nodes.name(low);
            tracing::warn!(
                "line {line}: the link from {name} to itself takes two ports, but carries nothing"
            );
        } else if !nodes.is_switch(high) {
            pairs.claim((low, high), a.referenced, || {
                format!("the link {} - {}", nodes.name(low), nodes.name(high))
            })?;
        }
        for (name, (from, port), (to, _)) in [(a, ends[0], ends[1]), (b, ends[1], ends[0])] {
            match port {
                Some(port) if nodes.is_switch(from) && port == nodes.switch(from).cpu_port => {
                    return Err(source.error(name, format!("port {port} is the switch's CPU port")));
                }
                Some(port) if !has_port((from, port)) => {
                    let has_names = nodes.device(from).is_some_and(|device| device.target.dot1q().is_some());
                    let list = if has_names { "its `interfaces`" } else { "the switch's `tofino.ports`" };
                    return Err(source.error(name, format!("port {port} is not in {list}")));
                }
                Some(port) => ports.claim((from, port), name.referenced, || format!("`{}`", name.value))?,
                None => unnumbered.push((links.len(), name)),
            }
            let link = defaults.link(from, to, port.unwrap_or(Port(0)));
            let link = match full {
                Some(own) => {
                    with_bridge(source, nodes, own, with_own_keys(source, own, link, nodes.is_switch(from))?)?
                }
                None => link,
            };
            if let Some(buffer) = link.buffer.filter(|&buffer| buffer < link.largest_frame()) {
                let frame = link.largest_frame();
                let message =
                    format!("a `buffer` of {buffer} cannot hold this link's largest frame of {frame}");
                return Err(source.error(name, message).help("raise `buffer`, or lower `mtu`".to_owned()));
            }
            links.push(link);
        }
    }

    let cpu_ports: FxHashSet<_> =
        nodes.switches().map(|switch| (switch, nodes.switch(switch).cpu_port)).collect();
    let mut last_port: FxHashMap<NodeId, u16> = FxHashMap::default();
    for (index, name) in unnumbered {
        let node = links[index].from;
        let last = last_port.entry(node).or_default();
        let candidates = (*last..u16::MAX)
            .map(|n| (node, Port(n + 1)))
            .filter(|port| !cpu_ports.contains(port) && has_port(*port));
        let (_, port) = ports
            .first_free(candidates, name.referenced)
            .ok_or_else(|| source.error(name, "no port is left"))?;
        (links[index].port, *last) = (port, port.0);
    }
    links.retain(|link| link.from != link.to);
    Ok(links)
}

fn with_own_keys(
    source: &Source,
    own: &schema::Link,
    link: Link,
    leaves_switch: bool,
) -> Result<Link, InputError> {
    Ok(Link {
        rate: source.value_or(own.rate.as_ref(), link.rate)?,
        propagation: source.value_or(own.propagation.as_ref(), link.propagation)?,
        cost: positive(source, own.cost.as_ref())?
            .map_or(link.cost, |cost| (link.cost - 1).saturating_add(cost as u32)),
        mtu: source.value_or(own.mtu.as_ref(), link.mtu)?,
        gcl_entries: positive(source, own.gcl_entries.as_ref())?.unwrap_or(link.gcl_entries),
        buffer: buffer(source, own.buffer.as_ref())?.filter(|_| leaves_switch).or(link.buffer),
        has_preemption: source.value_or(own.preemption.as_ref(), Flag(link.has_preemption))?.0,
        ..link
    })
}

fn with_bridge(source: &Source, nodes: &Network, own: &schema::Link, link: Link) -> Result<Link, InputError> {
    let Some(item) = &own.bridge else { return Ok(link) };
    if !nodes.is_switch(link.from) || !nodes.is_switch(link.to) {
        return Err(source.error(item, "this is for a link between two switches"));
    }
    // A plain bridge does not put the parts of a preempted frame together.
    let link = Link { has_preemption: false, ..link };
    if matches!(item.value, Either::Scalar(_)) && source.scalar(item) == "unknown" {
        return Ok(Link { bridge: Some(ForeignBridge::Unknown), ..link });
    }
    let (least, most) = source.range(item, "`unknown`, a time")?;
    let spread = most - least;
    let storing =
        link.rate.transmission(link.largest_frame()) - link.rate.transmission(Bytes::SMALLEST_FRAME);
    if spread < storing && link.from < link.to {
        tracing::warn!(
            "line {}: this `bridge` must cut through; one that stores frames delays the longest {storing} more than the shortest",
            item.referenced.line()
        );
    }
    Ok(Link { propagation: link.propagation + least, bridge: Some(ForeignBridge::Timed { spread }), ..link })
}

fn buffer(source: &Source, item: Option<&Value<Bytes>>) -> Result<Option<Bytes>, InputError> {
    item.map(|size| source.value(size)).transpose()
}

fn positive(source: &Source, item: Option<&Value<Count>>) -> Result<Option<usize>, InputError> {
    Ok(source.count(item, 1, u32::MAX.into())?.map(|count| count as usize))
}

/// `s1`, or `s1:5` with its port.
fn link_end(source: &Source, nodes: &Network, end: &Name) -> Result<(NodeId, Option<Port>), InputError> {
    if let Some(node) = nodes.node(&end.value) {
        return Ok((node, None));
    }
    let (name, port) = end.value.rsplit_once(':').unwrap_or((&end.value, ""));
    let node = paths::node(source, nodes, &Name { value: name.to_owned(), ..*end })?;
    let port = port.trim().parse().map_err(|_| source.error(end, "a port is a number from 0 to 65535"))?;
    Ok((node, Some(Port(port))))
}
