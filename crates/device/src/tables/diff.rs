//! What to write so that a switch's entries become the wanted ones.

use std::collections::BTreeMap;
use std::fmt;

use super::Tables;
use super::entry::{Action, Key};

/// The type of a P4Runtime update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Insert,
    Modify,
    Delete,
}

/// One entry to write.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    pub change: Change,
    pub key: Key,
    /// The new action; for a deletion, the old one.
    pub action: Action,
}

impl fmt::Display for Update {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let sign = match self.change {
            Change::Insert => '+',
            Change::Modify => '~',
            Change::Delete => '-',
        };
        write!(f, "{sign} {} -> {}", self.key, self.action)
    }
}

/// Traffic is let in only once the entries that carry it are there, and is stopped before they go.
/// A table's deletions come before its insertions, so that it never overflows on the way.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    StopMatching,
    StopTraffic,
    AddReplication,
    RemoveForwarding,
    AddForwarding,
    AdmitTraffic,
    StartMatching,
    EndTakeover,
    RemoveUnused,
}

impl Update {
    /// What turns one entry into another, if they differ.
    pub fn between(key: Key, old: Option<&Action>, new: Option<&Action>) -> Option<Self> {
        let (change, action) = match (old, new) {
            _ if old == new => return None,
            (None, new) => (Change::Insert, new?),
            (Some(old), None) => (Change::Delete, old),
            (Some(_), Some(new)) => (Change::Modify, new),
        };
        Some(Self { change, key, action: action.clone() })
    }
}

/// The updates, in stages. A server may reorder a batch, so no batch may span two stages.
pub fn diff(installed: &Tables, wanted: &Tables) -> Vec<Vec<Update>> {
    in_stages(installed.differences(wanted))
}

/// Sorts updates of distinct entries into the order in which one switch should get them.
pub fn in_stages(updates: impl IntoIterator<Item = Update>) -> Vec<Vec<Update>> {
    let mut stages: BTreeMap<Stage, Vec<Update>> = BTreeMap::new();
    for update in updates {
        let (add, remove) = match update.key {
            Key::Replication { .. } | Key::CloneSession { .. } => {
                (Stage::AddReplication, Stage::RemoveUnused)
            }
            Key::Encapsulation { .. } | Key::Stream { .. } | Key::Clock { .. } | Key::Learning { .. } => {
                (Stage::AdmitTraffic, Stage::StopTraffic)
            }
            // A switch's hellos invite traffic.
            Key::Failover { .. } => (Stage::StartMatching, Stage::StopMatching),
            Key::Policer { .. } | Key::Sender { .. } => (Stage::AdmitTraffic, Stage::StopTraffic),
            // An application's frames flow as other traffic until they match, and are dropped if they then find no stream.
            Key::Match { .. } => (Stage::StartMatching, Stage::StopMatching),
            // A schedule that has taken over stays in force until the lasting one is written.
            Key::NextClock { .. } => (Stage::AdmitTraffic, Stage::EndTakeover),
            Key::NextGate { .. } => (Stage::AddForwarding, Stage::RemoveUnused),
            // A bit moves from one port's mask to another's in one batch.
            Key::Bift { .. } => (Stage::AddForwarding, Stage::AddForwarding),
            _ => (Stage::AddForwarding, Stage::RemoveForwarding),
        };
        let stage = if update.change == Change::Delete { remove } else { add };
        stages.entry(stage).or_default().push(update);
    }
    for stage in stages.values_mut() {
        stage.sort_by_key(|update| update.change != Change::Delete);
    }
    stages.into_values().collect()
}

#[doc(hidden)]
impl Tables {
    /// The updates that turn these entries into `wanted`, by key.
    pub fn differences<'a>(&'a self, wanted: &'a Self) -> impl Iterator<Item = Update> + 'a {
        let mut old = self.0.iter().peekable();
        let mut new = wanted.0.iter().peekable();
        let pairs = std::iter::from_fn(move || {
            let key = *[old.peek(), new.peek()].into_iter().flatten().map(|entry| entry.0).min()?;
            let [old, new] = [&mut old, &mut new].map(|side| Some(side.next_if(|entry| *entry.0 == key)?.1));
            Some(Update::between(key, old, new))
        });
        pairs.flatten()
    }

    pub fn apply(&mut self, update: &Update) {
        match update.change {
            Change::Delete => self.0.remove(&update.key),
            _ => self.0.insert(update.key, update.action.clone()),
        };
    }
}

#[cfg(test)]
mod tests {
    use treegate_model::Config;
    use treegate_plan::Plan;

    use super::*;
    use crate::tables::Compiler;

    fn tables(groups: &str) -> Tables {
        let topology = "topology: {switches: [s], hosts: [a, b, c], links: [[a, s], [b, s], [c, s]]}";
        let config = Config::parse(&format!("{topology}\ngroups: [{groups}]")).unwrap();
        Compiler::new(&config, &Plan::new(&config)).tables(config.network.node("s").unwrap())
    }

    fn outline(stages: Vec<Vec<Update>>) -> Vec<Vec<(Change, &'static str)>> {
        stages
            .iter()
            .map(|stage| stage.iter().map(|update| (update.change, update.key.name())).collect())
            .collect()
    }

    #[test]
    fn a_new_receiver_is_one_modification() {
        let before = tables("{name: g, address: 239.0.0.1, source: a, receivers: [b]}");
        let after = tables("{name: g, address: 239.0.0.1, source: a, receivers: [b, c]}");
        assert!(diff(&before, &before).is_empty());
        assert_eq!(outline(diff(&before, &after)), [[(Change::Modify, "receivers")]]);
    }

    #[test]
    fn traffic_stops_first_and_starts_last() {
        let before = tables("{name: g, address: 239.0.0.1, source: a, receivers: [b]}");
        let after = tables("{name: g, address: 239.0.0.2, source: a, receivers: [b]}");
        let order = [
            [(Change::Delete, "encapsulation")],
            [(Change::Delete, "receivers")],
            [(Change::Insert, "receivers")],
            [(Change::Insert, "encapsulation")],
        ];
        assert_eq!(outline(diff(&before, &after)), order);
    }
}
