//! The plan file's `made_for` section: as much of its config as `diff` needs.

use std::collections::BTreeMap;

use crc32fast::Hasher;
use serde::{Deserialize, Serialize};
use treegate_model::Config;
use treegate_model::network::{Group, Network, NodeId};
use treegate_model::tas::Stream;

#[derive(Clone, Serialize, Deserialize)]
pub struct MadeFor {
    pub time_scale: u32,
    /// By switch, what each port leads to.
    pub ports: BTreeMap<String, BTreeMap<u16, String>>,
    /// By name, a checksum of its address and its members.
    pub groups: BTreeMap<String, u32>,
    /// By name.
    pub streams: BTreeMap<String, Sent>,
}

/// Who sends a stream, and a checksum of what: its address, VLAN, sizes and period.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Sent {
    pub talker: String,
    pub frames: u32,
}

impl MadeFor {
    pub fn new(config: &Config) -> Self {
        let network = &config.network;
        let mut ports: BTreeMap<String, BTreeMap<u16, String>> = BTreeMap::new();
        for link in network.links().map(|id| network.link(id)).filter(|link| network.is_switch(link.from)) {
            let own = ports.entry(network.name(link.from).to_owned()).or_default();
            own.insert(link.port.0, network.name(link.to).to_owned());
        }
        let groups =
            config.groups.iter().map(|group| (group.name.clone(), checksum_of_members(network, group)));
        let streams =
            config.tas.streams.iter().map(|stream| (stream.name.clone(), Sent::new(network, stream)));
        Self {
            time_scale: config.tas.time_scale.factor,
            ports,
            groups: groups.collect(),
            streams: streams.collect(),
        }
    }
}

impl Sent {
    fn new(network: &Network, stream: &Stream) -> Self {
        let vlan = stream.vlan_on_the_wire(stream.vlan).unwrap_or(0);
        let frames = format!("{} {vlan} {}", stream.destination(), stream.describe_traffic());
        Self { talker: network.name(stream.talker).to_owned(), frames: crc32fast::hash(frames.as_bytes()) }
    }
}

/// The receivers' are added up, so that their order in the config does not count.
fn checksum_of_members(network: &Network, group: &Group) -> u32 {
    let of_name = |node: NodeId| crc32fast::hash(network.name(node).as_bytes());
    let mut hasher = Hasher::new_with_initial(
        group.receivers.iter().map(|&host| of_name(host)).fold(0, u32::wrapping_add),
    );
    hasher.update(format!("{} {}", group.address, network.name(group.source)).as_bytes());
    hasher.finalize()
}
