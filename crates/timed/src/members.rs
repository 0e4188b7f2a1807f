//! Hosts that have joined groups. They report as IGMPv3 and MLDv2 do, with no random delay.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use treegate_model::network::NodeId;
use treegate_switch::bridge::trace::Tag;
use treegate_switch::frames::{self, RecordType};
use treegate_wire::ethernet::Frame;
use treegate_wire::membership::{self, Message};

use crate::network::Network;

/// Each host's groups.
pub type Members = BTreeMap<NodeId, BTreeSet<IpAddr>>;

impl Network {
    pub(crate) fn join(&mut self, host: NodeId, group: IpAddr) {
        self.members.entry(host).or_default().insert(group);
        self.report_membership(host, RecordType::ToExclude, group);
    }

    pub(crate) fn leave(&mut self, host: NodeId, group: IpAddr) {
        self.members.entry(host).or_default().remove(&group);
        self.report_membership(host, RecordType::ToInclude, group);
    }

    /// Without an answer, the controller would forget the host's groups after a few minutes.
    pub(crate) fn answer_query(&mut self, host: NodeId, frame: &[u8]) {
        let Some(groups) = self.members.get(&host) else { return };
        let packet = Frame::parse(frame).ok().and_then(|frame| frame.ip());
        let Some(Ok(Message::Query(query))) = packet.map(|packet| membership::parse(packet.bytes())) else {
            return;
        };
        let is_asked_for = |group: &&IpAddr| {
            **group == query.group || query.group.is_unspecified() && group.is_ipv4() == query.group.is_ipv4()
        };
        for group in Vec::from_iter(groups.iter().filter(is_asked_for).copied()) {
            self.report_membership(host, RecordType::IsExclude, group);
        }
    }

    fn report_membership(&mut self, host: NodeId, record_type: RecordType, group: IpAddr) {
        let network = &self.config.network;
        let Some(link) = network.uplink(host) else { return };
        let frame = frames::report(network.host(host), record_type, group, &[]);
        self.hand_over(link, 0, false, Tag { sent: self.now, ..Tag::default() }, &frame);
    }
}
