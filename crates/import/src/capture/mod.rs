//! Finds a capture's periodic flows, and describes each as a stream that those frames conform to.

mod fit;
mod flows;
mod rhythm;

use std::collections::BTreeSet;

use fit::{Fit, fit};
use flows::{Flow, Seen};
use rhythm::{Irregularity, LEAST_BURSTS};
use treegate_model::config::import::quoted;
use treegate_model::network::{Bytes, Nanos, Network, NodeId};
use treegate_model::text::counted;
use treegate_model::{Config, InputError};
use treegate_switch::dataplane::capture::Reader;
use treegate_wire::flow::{self, Address, Pattern, protocol_name};
use treegate_wire::{AddressMap, ip};

use crate::{Additions, Mapping, add, list_of};

/// How flows become streams.
#[derive(Clone, Copy)]
pub struct Options {
    /// The share by which the jitter that a flow has shown is raised.
    pub headroom: f64,
    /// For a host that can stall for longer than it has in the capture.
    pub min_jitter: Nanos,
    /// A capture cannot tell it. Without one, each stream's is its period.
    pub max_latency: Option<Nanos>,
}

/// Adds the periodic flows to the config.
pub fn read(reader: Reader, config: &mut Config, options: Options) -> Result<Additions, InputError> {
    let seen = flows::read(reader, config)?;
    let mut additions = Additions { notes: seen.warnings.clone(), ..Additions::default() };
    let mut names: BTreeSet<String> = config.tas.streams.iter().map(|stream| stream.name.clone()).collect();
    // A source port often differs from run to run, so a match has it only where that tells two flows apart.
    let mut by_service: AddressMap<Pattern, usize> = AddressMap::default();
    for flow in &seen.flows {
        *by_service.entry(Pattern { source_port: None, ..flow.pattern }).or_default() += 1;
    }

    for flow in &seen.flows {
        let any_port = Pattern { source_port: None, ..flow.pattern };
        let pattern = if by_service[&any_port] == 1 { any_port } else { flow.pattern };
        let left_out = |reason: &str| {
            format!("left out {}, {}: {reason}", flow.pattern, counted(flow.times.len(), "frame"))
        };
        let (talker, traffic) = match traffic(config, flow, options) {
            Ok(found) => found,
            Err(reason) => {
                additions.notes.push(left_out(&reason));
                continue;
            }
        };
        let listeners = listeners(config, &seen, talker, pattern.destination);
        let name = unused_name(&config.network, talker, &pattern, &names);
        let mut stream = Mapping::default();
        stream.add("name", quoted(&name));
        stream.add("talker", quoted(config.network.name(talker)));
        stream.add("listeners", list_of(listeners.iter().map(|&host| config.network.name(host))));
        add_match(&mut stream, &config.network, talker, &listeners, &pattern);
        stream.0.extend(traffic.keys.0);

        let yaml = stream.to_yaml();
        if listeners.is_empty() {
            additions.notes.push(left_out(
                "its listeners are not known; the config has it as a comment, to fill them in",
            ));
            additions.drafts.push(yaml);
        } else if let Err(reason) = add(config, &yaml) {
            additions.notes.push(left_out(&reason));
            continue;
        } else {
            additions.notes.extend(
                traffic
                    .pause
                    .map(|pause| format!("{name} was silent for {pause}, which `check` takes for a loss")),
            );
            additions.streams.push(yaml);
        }
        names.insert(name);
    }
    Ok(additions)
}

/// What a periodic flow sends.
struct Traffic {
    keys: Mapping,
    pause: Option<Nanos>,
}

/// With its talker. The error says why the flow cannot be a stream.
fn traffic(config: &Config, flow: &Flow, options: Options) -> Result<(NodeId, Traffic), String> {
    if let Some(index) = flow.stream {
        return Err(format!("it is the stream {} already", config.tas.streams[index].name));
    } else if flow.is_control {
        return Err("it is the network's own control traffic".to_owned());
    } else if flow.pattern.protocol.is_some_and(flow::has_ports) && !flow.pattern.has_ports() {
        return Err("these are fragments or have IP options, so no switch sees their ports".to_owned());
    }
    let rhythm = rhythm::find(&flow.times).map_err(|irregularity| match irregularity {
        Irregularity::TooShort => format!("it takes {LEAST_BURSTS} periods to tell one"),
        Irregularity::Uneven => {
            "it is not periodic; a stream with a `rate` and a `burst` could carry it".to_owned()
        }
    })?;
    let talker = flow.talker.ok_or("no host of the config has its source address")?;
    let Fit { period, jitter, pause } = fit(&flow.times, rhythm, options);

    let mut keys = Mapping::default();
    keys.add("period", period);
    keys.add("jitter", jitter);
    keys.add_some("frames", Some(rhythm.frames).filter(|&frames| frames > 1));
    // Where sizes vary, a smaller one than any seen costs next to nothing.
    match flow.min_size == flow.size {
        true => keys.add("size", flow.size),
        false => keys.add("size", format!("{{min: {}, max: {}}}", Bytes::SMALLEST_FRAME, flow.size)),
    }
    keys.add_some("max_latency", options.max_latency);
    keys.add("shaper", "cbs");
    Ok((talker, Traffic { keys, pause }))
}

/// The host with that address, or a group's receivers in the config and those that have joined it in the capture.
fn listeners(config: &Config, seen: &Seen, talker: NodeId, destination: Address) -> Vec<NodeId> {
    let network = &config.network;
    let mut hosts: BTreeSet<NodeId> =
        network.hosts().filter(|&host| has_address(network, host, destination)).collect();
    if let Address::Ip(address) = destination {
        let groups = config.groups.iter().filter(|group| group.address == address && group.source == talker);
        hosts.extend(groups.flat_map(|group| &group.receivers));
        hosts.extend(seen.members.get(&address).into_iter().flatten());
    }
    hosts.remove(&talker);
    hosts.into_iter().collect()
}

fn has_address(network: &Network, host: NodeId, address: Address) -> bool {
    match address {
        Address::Mac(mac) => network.host(host).mac == mac,
        Address::Ip(address) => network.host(host).ip(ip::Version::of(address)) == address,
    }
}

/// Leaves out the addresses that a match has by default.
fn add_match(
    stream: &mut Mapping,
    network: &Network,
    talker: NodeId,
    listeners: &[NodeId],
    pattern: &Pattern,
) {
    let is_default = |hosts: &[NodeId], address: Address| {
        matches!(*hosts, [host] if has_address(network, host, address))
            && address.ip().is_none_or(|address| address.is_ipv4())
    };
    let source = Some(pattern.source).filter(|&source| !is_default(&[talker], source));
    let destination = Some(pattern.destination).filter(|&destination| !is_default(listeners, destination));
    let spelled = |address: &dyn ToString| {
        let text = address.to_string();
        if text.contains(':') { quoted(&text) } else { text }
    };
    let mut fields = Mapping::default();
    fields.add_some("source", source.and_then(Address::ip).map(|address| spelled(&address)));
    fields.add_some("destination", destination.and_then(Address::ip).map(|address| spelled(&address)));
    fields.add_some("protocol", pattern.protocol.map(protocol_name));
    fields.add_some("source_port", pattern.source_port);
    fields.add_some("destination_port", pattern.destination_port);
    fields.add_some("ether_type", pattern.ether_type.map(|kind| format!("{kind:#06x}")));
    fields.add_some("priority", pattern.priority);
    stream.add("match", fields.to_yaml());
    stream.add_some("mac", destination.and_then(Address::mac).map(|mac| spelled(&mac)));
    stream.add_some("vlan", pattern.vlan);
}

/// As in `plc-udp-5005`, or `plc-8892`.
fn unused_name(network: &Network, talker: NodeId, pattern: &Pattern, taken: &BTreeSet<String>) -> String {
    let mut words = vec![network.name(talker).to_owned()];
    words.extend(pattern.protocol.map(protocol_name));
    words.extend(pattern.destination_port.map(|port| port.to_string()));
    words.extend(pattern.ether_type.map(|kind| format!("{kind:04x}")));
    let name = words.join("-");
    let mut names = [name.clone()].into_iter().chain((2..).map(|number| format!("{name}-{number}")));
    names.find(|name| !taken.contains(name)).unwrap_or_default()
}
