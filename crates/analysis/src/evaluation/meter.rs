//! What one packet of a group costs under each way of carrying it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use treegate_model::network::{Flow, Group, Load, Network, PathTree};
use treegate_optimizers::bier::Positions;
use treegate_optimizers::seet;
use treegate_optimizers::seet::{Layout, Skeleton, Tracer};

use super::Carrier;

/// Counts the packets and bytes that a group puts on each link.
pub struct Meter<'a> {
    pub positions: &'a Positions,
    /// Whether hosts are the BFERs, so that BIER's header goes all the way.
    pub has_host_bits: bool,
    pub seet: seet::Problem,
    pub layout: &'a Layout,
    pub tracer: &'a Tracer<'a>,
    /// The headers of the groups that have their own tree, by name; `None` if SEET rejects one.
    pub steered: BTreeMap<&'a str, Option<&'a Vec<Vec<u8>>>>,
}

/// The load of one packet of one group.
pub struct Reading {
    /// From the first switch to the receivers.
    pub flow: Flow,
    /// The header of each packet that the first switch makes.
    pub headers: Vec<u64>,
}

impl Meter<'_> {
    /// The group with only the receivers that `paths` reaches.
    pub fn reachable<'g>(network: &Network, paths: &PathTree, group: &'g Group) -> Cow<'g, Group> {
        let is_reached =
            |host: &_| network.attachment(*host).is_some_and(|(switch, _)| paths.hops(switch).is_some());
        match group.receivers.iter().all(is_reached) {
            true => Cow::Borrowed(group),
            false => Cow::Owned(Group {
                receivers: group.receivers.iter().copied().filter(is_reached).collect(),
                ..group.clone()
            }),
        }
    }

    /// `None` if the carrier cannot take the group. `paths` are those from its first switch.
    pub fn read(
        &self,
        network: &Network,
        paths: &PathTree,
        group: &Group,
        carrier: Carrier,
    ) -> Option<Reading> {
        let count_receivers = |join: fn(u64, u64) -> u64| {
            let mut counts = vec![0; network.switches().len()];
            for switch in group.egresses(network) {
                counts[switch.index()] = join(counts[switch.index()], 1);
            }
            network.gather(paths, counts, join, |packets| (packets, 0))
        };
        // On the link to each receiver.
        let mut packets = 1;
        let mut header_bytes = 0;
        let (mut flow, headers) = match carrier {
            Carrier::Unicast => (count_receivers(|a, b| a + b), vec![0; group.receivers.len()]),
            Carrier::IpMulticast => (count_receivers(u64::max), vec![0; group.receivers.len().min(1)]),
            Carrier::Bier => {
                group.egresses(network).all(|switch| self.positions.bfr_id(switch) > 0).then_some(())?;
                let (flow, copies) = self.positions.flow(network, paths, group.egresses(network));
                header_bytes = u64::from(self.has_host_bits) * self.positions.header_bytes();
                (flow, vec![self.positions.header_bytes(); copies as usize])
            }
            Carrier::Seet => {
                let sizes = |headers: &[Vec<u8>]| headers.iter().map(|header| header.len() as u64).collect();
                if let Some(&headers) = self.steered.get(&*group.name) {
                    let headers = headers?;
                    packets = group.copies() as u64;
                    (self.tracer.flow(paths, headers), sizes(headers))
                } else {
                    let tree = Skeleton::of_underlay(network, paths);
                    let headers = seet::headers(network, self.layout, self.seet, &tree, group).ok()?;
                    (self.tracer.flow_along(paths, &headers), sizes(&headers))
                }
            }
        };
        flow.extend(network.deliveries(&group.receivers).map(|Load { link, .. }| Load {
            link,
            packets,
            header_bytes,
        }));
        Some(Reading { flow, headers })
    }
}
