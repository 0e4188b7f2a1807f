//! Multicast groups in the chip's replication engine. There a group lists nodes, and a node has the ports
//! that get a copy with one replication id, which is P4Runtime's instance.

use std::collections::BTreeMap;

use tonic::Status;

use super::device::{Device, Source};
use super::proto::UpdateType;
use super::row::{Change, Row, Value};
use crate::p4runtime::proto::{MulticastGroup, Replica};

const GROUPS: &str = "$pre.mgid";
const NODES: &str = "$pre.node";
const GROUP_ID: &str = "$MGID";
const NODE_ID: &str = "$MULTICAST_NODE_ID";
const REPLICATION_ID: &str = "$MULTICAST_RID";
const PORTS: &str = "$DEV_PORT";

/// The engine's state, as it was read.
#[derive(Default)]
pub struct Engine {
    /// The ids of each group's nodes.
    groups: BTreeMap<u32, Vec<u32>>,
    nodes: BTreeMap<u32, Node>,
}

/// The ports that get a copy with one replication id.
#[derive(PartialEq)]
struct Node {
    instance: u32,
    ports: Vec<u32>,
}

impl Engine {
    pub async fn read(device: &Device) -> Result<Self, Status> {
        let mut engine = Self::default();
        for row in device.read(&[Row::of(GROUPS), Row::of(NODES)], Source::Driver).await? {
            let number = |name| row.number(name).unwrap_or(0) as u32;
            if row.table == GROUPS {
                engine.groups.insert(number(GROUP_ID), row.numbers(NODE_ID).to_vec());
            } else {
                let node = Node { instance: number(REPLICATION_ID), ports: row.numbers(PORTS).to_vec() };
                engine.nodes.insert(number(NODE_ID), node);
            }
        }
        Ok(engine)
    }

    pub fn groups(&self) -> impl Iterator<Item = MulticastGroup> {
        self.groups.iter().map(|(&id, node_ids)| {
            let mut replicas = Vec::new();
            for node in node_ids.iter().filter_map(|node_id| self.nodes.get(node_id)) {
                let replica =
                    |&port| Replica { egress_port: Some(port), instance: node.instance, port: None };
                replicas.extend(node.ports.iter().map(replica));
            }
            MulticastGroup { id, replicas }
        })
    }

    /// Nodes come before their group, and go after it. One that stays is changed in place, so that no
    /// port misses a frame meanwhile.
    pub fn changes(&self, kind: UpdateType, group: &MulticastGroup) -> Vec<Change> {
        let mut wanted: BTreeMap<u32, Node> = BTreeMap::new();
        for replica in group.replicas.iter().filter(|_| kind != UpdateType::Delete) {
            let node = wanted.entry(node_id(group.id, replica.instance));
            let node = node.or_insert(Node { instance: replica.instance, ports: Vec::new() });
            node.ports.extend(replica.egress_port);
        }

        let mut changes = Vec::new();
        for (&id, node) in &wanted {
            match self.nodes.get(&id) {
                None => changes.push((UpdateType::Insert, node_row(id, node))),
                Some(old) if old != node => changes.push((UpdateType::Modify, node_row(id, node))),
                Some(_) => {}
            }
        }
        let row = group_row(group.id, wanted.keys().copied().collect());
        changes.push((kind, if kind == UpdateType::Delete { row.without_data() } else { row }));
        if kind != UpdateType::Insert {
            for &id in self.groups.get(&group.id).into_iter().flatten().filter(|id| !wanted.contains_key(id))
            {
                changes.push((UpdateType::Delete, Row::of(NODES).key(NODE_ID, Value::number(id))));
            }
        }
        changes
    }
}

/// The group's id stands between the two bytes of the instance.
fn node_id(group: u32, instance: u32) -> u32 {
    instance >> 8 << 24 | group << 8 | instance & 0xff
}

fn node_row(id: u32, node: &Node) -> Row {
    Row::of(NODES)
        .key(NODE_ID, Value::number(id))
        .data(REPLICATION_ID, Value::number(node.instance))
        .data("$MULTICAST_LAG_ID", Value::Numbers(Vec::new()))
        .data(PORTS, Value::Numbers(node.ports.clone()))
}

/// The three lists must be of one length. No node is ever excluded.
fn group_row(id: u32, node_ids: Vec<u32>) -> Row {
    Row::of(GROUPS)
        .key(GROUP_ID, Value::number(id))
        .data("$MULTICAST_NODE_L1_XID_VALID", Value::Bools(vec![false; node_ids.len()]))
        .data("$MULTICAST_NODE_L1_XID", Value::Numbers(vec![0; node_ids.len()]))
        .data(NODE_ID, Value::Numbers(node_ids))
}
