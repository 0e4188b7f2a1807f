//! Make before break: the order in which a change reaches the switches.

use std::collections::BTreeSet;

use treegate_device::tables::entry::{Action, Key};
use treegate_device::tables::{Change, Update};
use treegate_model::network::{Network, NodeId};

/// A phase begins when every switch has finished the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    /// What carries no traffic yet. Floods are stopped here too, since a loop would multiply them.
    Prepare,
    /// Routes, one wave of switches after the other.
    Route(i64),
    /// What sends traffic the new way.
    Admit,
    /// What carries no traffic any more.
    CleanUp,
}

pub fn phase(update: &Update, old: Option<&Action>, wave: i64) -> Phase {
    match (update.key, update.change) {
        (Key::SpanningTree { .. } | Key::Match { .. }, Change::Delete)
        | (Key::Gate { .. } | Key::Clock { .. }, _) => Phase::Prepare,
        (Key::Unicast { .. } | Key::Route { .. } | Key::Bift { .. } | Key::BierSet { .. }, _) => {
            Phase::Route(wave)
        }
        (Key::Encapsulation { .. } | Key::Sender { .. } | Key::Match { .. }, _) => Phase::Admit,
        (_, Change::Delete) | (Key::Backup { .. }, _) => Phase::CleanUp,
        // The bypass round a failure is in use until no route leads there.
        (key, Change::Modify) if Key::BYPASSES.contains(&key) => Phase::CleanUp,
        (Key::SeetRoute { .. }, _) => Phase::Route(wave),
        (Key::SpanningTree { .. }, _) | (Key::Stream { .. }, Change::Modify) => Phase::Admit,
        // Fast reroute needs the copy for a failed port until no route leads there.
        (Key::Replication { .. }, _) if only_shrinks(old, &update.action) => Phase::CleanUp,
        _ => Phase::Prepare,
    }
}

fn only_shrinks(old: Option<&Action>, new: &Action) -> bool {
    let (Some(Action::Replicate { replicas: old }), Action::Replicate { replicas: new }) = (old, new) else {
        return false;
    };
    new.as_slice().iter().all(|replica| old.as_slice().contains(replica))
}

/// Each switch's wave, such that no packet loops meanwhile (RFC 6976). After a loss, the switches
/// farthest from it go first; after a gain, the nearest. Both at once are ordered like a loss.
/// A switch that had no link has no route, so it goes before all.
pub fn waves(old: &Network, new: &Network) -> Vec<i64> {
    let trunks = |network: &Network, switch: Option<NodeId>| -> BTreeSet<_> {
        let links =
            switch.into_iter().flat_map(|switch| network.trunks(switch)).map(|link| network.link(link));
        links.map(|link| (link.port, link.cost, network.name(link.to).to_owned())).collect()
    };
    let mut distances = vec![i64::MAX; new.switches().len()];
    let mut is_loss = false;
    let mut newcomers = Vec::new();
    for switch in new.switches() {
        let before = trunks(old, old.node(new.name(switch)));
        let after = trunks(new, Some(switch));
        if before != after {
            newcomers.extend(before.is_empty().then_some(switch));
            is_loss |= !before.is_subset(&after);
            let paths = new.paths_from(switch);
            let costs = paths.costs(new);
            for at in paths.order.iter().map(|at| at.index()) {
                distances[at] = distances[at].min(costs[at] as i64);
            }
        }
    }
    let mut waves: Vec<i64> = distances.into_iter().map(|far| if is_loss { -far } else { far }).collect();
    for switch in newcomers {
        waves[switch.index()] = i64::MIN;
    }
    waves
}
