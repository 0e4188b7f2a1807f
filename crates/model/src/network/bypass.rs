//! Bypasses: tunnels round a failed link or switch, as the not-via repairs of RFC 6981.
//!
//! A switch cannot tell whether its link has failed, or the switch behind it. So it sends a packet to the switch after
//! that one, by a way that needs neither. The underlay's path from there is a part of the packet's own, and so does not
//! lead back. Only where there is no such way does it send the packet to the next switch, by another link.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

use rustc_hash::{FxHashMap, FxHashSet};
use treegate_wire::bypass::Avoided;

use super::{Hellos, LinkId, Network, NodeId};

/// What a header's TTL allows.
const MOST_HOPS: usize = 254;

/// A tunnel to the far end of `link`. It avoids that link's cable, or the switch at its near end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bypass {
    /// The last link of the path that it stands in for.
    pub link: LinkId,
    /// What it keeps off.
    pub avoided: Avoided,
}

/// The routes of all bypasses.
pub struct Bypasses {
    /// By switch, the link on which each bypass leaves it. `None` where one ends.
    steps: Vec<BTreeMap<Bypass, Option<LinkId>>>,
}

#[doc(hidden)]
impl Network {
    /// Whether both ends of a link send hellos, if the config asks for them.
    pub fn can_monitor(&self, link: LinkId) -> bool {
        let has_hellos = |node| !matches!(self.switch(node).capabilities().hellos, Hellos::Never(_));
        self.is_trunk(link) && has_hellos(self.link(link).from) && has_hellos(self.link(link).to)
    }

    /// Those that leave a switch. One that the controller has given up is among them, so that its flaps are not forgotten.
    pub fn monitored_links(&self, switch: NodeId) -> impl Iterator<Item = LinkId> {
        self.links().filter(move |&link| self.link(link).from == switch && self.can_monitor(link))
    }
}

impl Bypasses {
    /// They use only links that are monitored, so every switch on their way can forward them.
    pub fn new(network: &Network) -> Self {
        let is_monitored: Vec<bool> = network.links().map(|link| network.can_monitor(link)).collect();
        let mut bypasses = Self { steps: vec![BTreeMap::new(); network.switches().len()] };
        for switch in network.switches() {
            let links = || network.trunks(switch).filter(|link| is_monitored[link.index()]);
            for link in links() {
                let end = network.link(link).to;
                let is_usable = |other: LinkId| is_monitored[other.index()] && other != link;
                bypasses.add(network, Bypass { link, avoided: Avoided::Link }, vec![switch], is_usable);

                let neighbours = links().map(|other| network.link(other).to).filter(|&other| other != end);
                let is_usable =
                    |other: LinkId| is_monitored[other.index()] && network.link(other).from != switch;
                bypasses.add(
                    network,
                    Bypass { link, avoided: Avoided::Switch },
                    neighbours.collect(),
                    is_usable,
                );
            }
        }
        bypasses
    }

    fn add(
        &mut self,
        network: &Network,
        bypass: Bypass,
        heads: Vec<NodeId>,
        is_usable: impl Fn(LinkId) -> bool,
    ) {
        let onward = ways_to(network, network.link(bypass.link).to, &heads, is_usable);
        let hops = |head: &NodeId| {
            let next = |switch: &NodeId| Some(network.link((*onward.get(switch)?)?).to);
            std::iter::successors(Some(*head), next).skip(1).count()
        };
        for head in heads.into_iter().filter(|head| hops(head) <= MOST_HOPS) {
            let mut at = Some(head);
            while let Some(switch) = at
                && let Some(&step) = onward.get(&switch)
                && self.steps[switch.index()].insert(bypass, step).is_none()
            {
                at = step.map(|link| network.link(link).to);
            }
        }
    }

    /// The bypasses that begin, pass or end at a switch, each with the link that it leaves by.
    pub fn at(&self, switch: NodeId) -> &BTreeMap<Bypass, Option<LinkId>> {
        &self.steps[switch.index()]
    }

    /// The one for a packet that should take `first` and then, unless it ends there, `second`.
    pub fn round(&self, network: &Network, first: LinkId, second: Option<LinkId>) -> Option<Bypass> {
        let own = self.at(network.link(first).from);
        let round_link =
            Some(Bypass { link: first, avoided: Avoided::Link }).filter(|it| own.contains_key(it))?;
        let round_switch = second.map(|link| Bypass { link, avoided: Avoided::Switch });
        Some(round_switch.filter(|it| own.contains_key(it)).unwrap_or(round_link))
    }
}

/// Dijkstra's algorithm, backwards from `end` until it has found all `heads`. Gives each switch its link towards `end`.
fn ways_to(
    network: &Network,
    end: NodeId,
    heads: &[NodeId],
    is_usable: impl Fn(LinkId) -> bool,
) -> FxHashMap<NodeId, Option<LinkId>> {
    let mut missing: FxHashSet<NodeId> = heads.iter().copied().collect();
    let mut onward = FxHashMap::default();
    let mut frontier = BinaryHeap::from([Reverse((0, end, None))]);
    while !missing.is_empty()
        && let Some(Reverse((cost, switch, step))) = frontier.pop()
    {
        if onward.contains_key(&switch) {
            continue;
        }
        onward.insert(switch, step);
        missing.remove(&switch);
        for &(back, peer) in network.neighbours(switch) {
            if is_usable(back.reverse()) && !onward.contains_key(&peer) {
                frontier.push(Reverse((
                    cost + u64::from(network.link(back).cost),
                    peer,
                    Some(back.reverse()),
                )));
            }
        }
    }
    onward
}
