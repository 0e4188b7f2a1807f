//! What a new plan keeps of an earlier one.

use std::collections::BTreeMap;

use treegate_model::Config;
use treegate_model::network::{LinkId, Network, NodeId};
use treegate_model::tas::StreamId;
use treegate_optimizers::{bier, seet, tas};
use treegate_wire::bier::Bsl;

use crate::{Plan, verify};

/// The decisions of an earlier plan that concern a [`Config`] still. The default has none.
#[derive(Clone, Debug, Default)]
pub struct Previous {
    pub(super) subdomains: Option<(Bsl, bier::Subdomains)>,
    pub(super) seet_ids: seet::Ids,
    /// The headers of the groups with a rate, whose trees depend on the order in which they came.
    pub(super) trees: BTreeMap<usize, Vec<Vec<u8>>>,
    pub(super) tas: tas::Earlier,
}

impl Previous {
    /// Lets each stream move that a cut link keeps from a listener to which there is another way.
    /// The others stay: a redundant stream lives on its other copy, and a reservation is kept for
    /// a listener that may come back.
    #[doc(hidden)]
    pub fn release_cut_streams(&mut self, config: &Config) {
        let network = &config.network;
        let islands = config.network.islands();
        let islands_of = |host: NodeId| network.neighbours(host).iter().map(|&(_, at)| islands[at.index()]);
        let release = |index: StreamId, trees: Vec<&mut Vec<LinkId>>| {
            let stream = &config.tas.streams[index];
            let served: Vec<NodeId> = trees.iter().flat_map(|links| reached(network, links)).collect();
            let has_way = |host| islands_of(host).any(|a| islands_of(stream.talker).any(|b| a == b));
            let mut unserved = stream.listeners.iter().copied().filter(|host| !served.contains(host));
            if stream.trees.is_empty() && unserved.any(has_way) {
                for headers in trees {
                    headers.clear();
                }
            }
        };
        for (&index, copies) in &mut self.tas.streams {
            release(index, copies.iter_mut().map(|copy| &mut copy.links).collect());
        }
        for (&index, copies) in &mut self.tas.shaped {
            release(index, copies.iter_mut().map(|copy| &mut copy.links).collect());
        }
    }
}

/// The nodes of a tree that its links still lead to.
pub fn reached(network: &Network, tree: &[LinkId]) -> Vec<NodeId> {
    let mut nodes: Vec<NodeId> = tree.first().map(|&link| network.link(link).from).into_iter().collect();
    for &link in tree {
        if network.is_up(link) && nodes.contains(&network.link(link).from) {
            nodes.push(network.link(link).to);
        }
    }
    nodes
}

impl Plan {
    /// Gives the groups with a rate their earlier trees again, if all of those still serve.
    #[doc(hidden)]
    pub fn keep_trees(&mut self, config: &Config, previous: &Previous) {
        let mut headers = previous.trees.clone();
        headers.retain(|index, _| self.seet.headers.contains_key(index));
        let old = seet::Solution { switches: self.seet.switches.clone(), headers, rejected: Vec::new() };
        if verify::seet_faults(config, &old).is_empty() {
            self.seet.headers.extend(old.headers);
        }
    }
}
