//! Sorts a capture's frames into flows, and notes which hosts have joined which groups.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use treegate_model::network::{Bytes, Nanos, NodeId};
use treegate_model::tas::{Identifier, StreamId};
use treegate_model::{Config, InputError};
use treegate_switch::dataplane::Senders;
use treegate_switch::dataplane::capture::Reader;
use treegate_wire::ethernet::{Frame, ether_type};
use treegate_wire::flow::Pattern;
use treegate_wire::membership::{self, Message, RecordType};
use treegate_wire::{AddressMap, ip};

/// The frames that have one [`Pattern::of`].
pub struct Flow {
    pub pattern: Pattern,
    /// `None` if no host of the config has its source address.
    pub talker: Option<NodeId>,
    /// Ascending.
    pub times: Vec<Nanos>,
    pub min_size: Bytes,
    pub size: Bytes,
    /// Whether it is ARP, LLDP or the like, which no stream may carry.
    pub is_control: bool,
    /// Set if the config has it already.
    pub stream: Option<StreamId>,
}

/// All that a capture tells.
pub struct Seen {
    /// In the order of their first frames.
    pub flows: Vec<Flow>,
    pub members: BTreeMap<IpAddr, BTreeSet<NodeId>>,
    pub warnings: Vec<String>,
}

pub fn read(mut reader: Reader, config: &Config) -> Result<Seen, InputError> {
    let senders = Senders::new(&config.network);
    let sender = |bytes: &[u8]| senders.link_of(bytes).map(|link| config.network.link(link).from);
    let identifier = Identifier::new(&config.tas);
    let streams = config.tas.by_identity();
    let mut places: AddressMap<Pattern, usize> = AddressMap::default();
    let mut flows: Vec<Flow> = Vec::new();
    let mut members: BTreeMap<IpAddr, BTreeSet<NodeId>> = BTreeMap::new();
    while let Some(record) = reader.next_record()? {
        let Ok(frame) = Frame::parse(&record.frame) else { continue };
        let pattern = Pattern::of(&frame);
        let size = Bytes::on_the_wire(record.length());
        let place = *places.entry(pattern).or_insert_with(|| {
            let stream = identifier.identity(&frame).and_then(|identity| streams.get(&identity).copied());
            let (talker, is_control) = (sender(&record.frame), is_control(&frame));
            flows.push(Flow { pattern, talker, times: Vec::new(), min_size: size, size, is_control, stream });
            flows.len() - 1
        });
        let flow = &mut flows[place];
        flow.times.push(record.time);
        flow.min_size = flow.min_size.min(size);
        flow.size = flow.size.max(size);
        if flow.is_control {
            for group in joined_groups(&frame) {
                members.entry(group).or_default().extend(flow.talker);
            }
        }
    }
    for flow in &mut flows {
        flow.times.sort();
    }
    Ok(Seen { flows, members, warnings: reader.warnings() })
}

fn is_control(frame: &Frame) -> bool {
    let is_ours = [ether_type::ARP, ether_type::LLDP, ether_type::BIER, ether_type::SEET, ether_type::REPAIR]
        .contains(&frame.ether_type);
    let is_ips = |packet: ip::Packet| {
        packet.is_membership_protocol() || packet.is_neighbour_discovery() || packet.is_link_local_pim()
    };
    is_ours || frame.destination.is_reserved() || frame.ip().is_some_and(is_ips)
}

fn joined_groups(frame: &Frame) -> Vec<IpAddr> {
    let packet = frame.ip().filter(ip::Packet::is_membership_protocol);
    let Some(Ok(Message::Report(records))) = packet.map(|packet| membership::parse(packet.bytes())) else {
        return Vec::new();
    };
    let joins = records.into_iter().filter(|record| match record.record_type {
        RecordType::IsExclude | RecordType::ToExclude => true,
        RecordType::Block => false,
        _ => !record.sources.is_empty(),
    });
    joins.map(|record| record.group).collect()
}
