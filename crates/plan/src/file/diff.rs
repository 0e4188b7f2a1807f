//! What changes from one plan to another. Plans go by names, so their configs may differ in any way.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use treegate_model::Config;

use super::File;
use super::made_for::MadeFor;
use super::tas::Placement;
use crate::Plan;

/// What a new plan does to a network that runs an earlier one. Each list is sorted by name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Difference {
    /// Carried now, and not before.
    pub added: Vec<Change>,
    /// Carried before, and no longer in the config.
    pub removed: Vec<Change>,
    /// Carried in both, but in another way.
    pub moved: Vec<Change>,
    /// Rejected now, and not before.
    pub rejected: Vec<Change>,
    /// The hosts that must send a running stream at other times, or with other headers.
    pub talkers: Vec<TalkerChange>,
    /// The switches whose ports lead elsewhere than before.
    pub renumbered: Vec<Renumbering>,
    /// What the earlier plan does not tell.
    pub not_compared: Vec<String>,
}

/// What becomes of one stream or group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Change {
    /// As in the config.
    pub name: String,
    /// `stream` or `group`.
    pub kind: String,
    /// Whether the earlier plan carries it.
    pub was_carried: bool,
    /// What moves, or why it is rejected.
    pub detail: Option<String>,
}

/// A talker that has to follow the new plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TalkerChange {
    /// The host's.
    pub name: String,
    /// Those that it must send differently.
    pub streams: Vec<String>,
}

/// A switch's cables to one neighbour, which the new config has at other ports.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Renumbering {
    /// The switch's.
    pub name: String,
    /// The switch or host at the other end.
    pub peer: String,
    /// The earlier ports.
    pub from: Vec<u16>,
    /// The new ones.
    pub to: Vec<u16>,
}

impl Plan {
    /// What this plan would change in a network that runs `earlier`.
    pub fn diff(&self, config: &Config, earlier: &Self, earlier_config: &Config) -> Difference {
        Difference::between(&earlier.by_names(earlier_config), &self.by_names(config))
    }
}

impl Difference {
    /// Whether no stream, group or port changes.
    pub fn is_empty(&self) -> bool {
        [&self.added, &self.removed, &self.moved, &self.rejected].iter().all(|rows| rows.is_empty())
            && self.renumbered.is_empty()
    }

    /// Those that run now, and would be rejected.
    pub fn lost(&self) -> impl Iterator<Item = &Change> {
        self.rejected.iter().filter(|change| change.was_carried)
    }

    #[doc(hidden)]
    pub fn between(old: &File, new: &File) -> Self {
        let mut difference = Self::default();
        difference.compare_streams(old, new);
        difference.compare_groups(old, new);
        match old.made_for.as_ref().zip(new.made_for.as_ref()) {
            Some((old, new)) => difference.renumbered = renumberings(old, new),
            None => {
                let unknown = ["BIER groups", "the ports' numbers", "the time scale"];
                difference.not_compared = unknown.map(str::to_owned).into();
            }
        }
        for rows in
            [&mut difference.added, &mut difference.removed, &mut difference.moved, &mut difference.rejected]
        {
            rows.sort_by(|a, b| a.name.cmp(&b.name));
        }
        difference
    }

    fn compare_streams(&mut self, old: &File, new: &File) {
        let (before, after) = (Fates::of_streams(old), Fates::of_streams(new));
        let mut talkers: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for (name, earlier, later) in self.sort_out("stream", &before, &after) {
            let moves = StreamMoves::between(name, (old, earlier), (new, later));
            if let Some(detail) = moves.describe() {
                self.moved.push(Change::new(name, "stream", true, Some(detail)));
            }
            if let Some([talker, _]) = later[0].links.first().filter(|_| moves.concerns_talker()) {
                talkers.entry(talker).or_default().push(name.to_owned());
            }
        }
        self.talkers = talkers
            .into_iter()
            .map(|(name, streams)| TalkerChange { name: name.to_owned(), streams })
            .collect();
    }

    fn compare_groups(&mut self, old: &File, new: &File) {
        let (before, mut after) = (Fates::of_groups(old), Fates::of_groups(new));
        if old.made_for.is_none() {
            let is_known =
                |name: &str| before.carried.contains_key(name) || before.rejected.contains_key(name);
            after.carried.retain(|name, tree| tree.seet_headers.is_some() || is_known(name));
        }
        for (name, earlier, later) in self.sort_out("group", &before, &after) {
            let detail = match (&earlier.seet_headers, &later.seet_headers) {
                _ if earlier.members.zip(later.members).is_some_and(|(a, b)| a != b) => {
                    "its address or its members"
                }
                (Some(_), None) => "from SEET to BIER",
                (None, Some(_)) => "from BIER to SEET",
                (a, b) if a != b => "its tree",
                _ => continue,
            };
            self.moved.push(Change::new(name, "group", true, Some(detail.to_owned())));
        }
    }

    /// Notes what is added, removed and rejected, and returns what both carry.
    fn sort_out<'a, T>(
        &mut self,
        kind: &str,
        before: &'a Fates<T>,
        after: &'a Fates<T>,
    ) -> Vec<(&'a str, &'a T, &'a T)> {
        for (&name, &reason) in after.rejected.iter().filter(|(name, _)| !before.rejected.contains_key(*name))
        {
            self.rejected.push(Change::new(
                name,
                kind,
                before.carried.contains_key(name),
                Some(reason.to_owned()),
            ));
        }
        let is_gone =
            |name: &&&str| !after.carried.contains_key(*name) && !after.rejected.contains_key(*name);
        self.removed
            .extend(before.carried.keys().filter(is_gone).map(|name| Change::new(name, kind, true, None)));
        let mut kept = Vec::new();
        for (&name, later) in &after.carried {
            match before.carried.get(name) {
                Some(earlier) => kept.push((name, earlier, later)),
                None => self.added.push(Change::new(name, kind, false, None)),
            }
        }
        kept
    }
}

impl Change {
    fn new(name: &str, kind: &str, was_carried: bool, detail: Option<String>) -> Self {
        Self { name: name.to_owned(), kind: kind.to_owned(), was_carried, detail }
    }
}

/// One plan's streams or groups, by name.
struct Fates<'a, T> {
    carried: BTreeMap<&'a str, T>,
    /// With the reason.
    rejected: BTreeMap<&'a str, &'a str>,
}

/// How a group is carried.
#[derive(Default)]
struct Tree<'a> {
    members: Option<u32>,
    seet_headers: Option<Vec<&'a [u8]>>,
}

impl<'a> Fates<'a, Vec<Placement<'a>>> {
    fn of_streams(file: &'a File) -> Self {
        let rejected = file.tas.rejected.iter().map(|rejection| (&*rejection.name, &*rejection.reason));
        Self { carried: file.tas.placements(), rejected: rejected.collect() }
    }
}

impl<'a> Fates<'a, Tree<'a>> {
    fn of_groups(file: &'a File) -> Self {
        let rejections = file.bier.rejected.iter().chain(&file.seet.rejected);
        let rejected =
            BTreeMap::from_iter(rejections.map(|rejection| (&*rejection.name, &*rejection.reason)));
        let mut carried: BTreeMap<&str, Tree> = BTreeMap::new();
        for (name, &members) in file.made_for.iter().flat_map(|made_for| &made_for.groups) {
            carried.entry(name).or_default().members = Some(members);
        }
        for group in &file.seet.groups {
            carried.entry(&group.name).or_default().seet_headers =
                Some(group.headers.iter().map(|header| &*header.0).collect());
        }
        carried.retain(|name, _| !rejected.contains_key(name));
        Self { carried, rejected }
    }
}

/// What differs for a stream that both plans carry.
struct StreamMoves {
    path: bool,
    queue: bool,
    times: bool,
    frames: bool,
    /// Its talker sends on other links.
    first_links: bool,
}

impl StreamMoves {
    fn between(
        name: &str,
        (old, earlier): (&File, &[Placement]),
        (new, later): (&File, &[Placement]),
    ) -> Self {
        let differ = |is_same: fn(&Placement, &Placement) -> bool| {
            !earlier.iter().zip(later).all(|(a, b)| is_same(a, b))
        };
        let configs = old.made_for.as_ref().zip(new.made_for.as_ref());
        let sent = configs.and_then(|(old, new)| old.streams.get(name).zip(new.streams.get(name)));
        let has_other_copies = earlier.len() != later.len();
        Self {
            path: has_other_copies
                || differ(|a, b| BTreeSet::from_iter(a.links) == BTreeSet::from_iter(b.links)),
            queue: differ(|a, b| a.priority == b.priority),
            times: differ(|a, b| (a.offsets, a.period) == (b.offsets, b.period))
                || configs.is_some_and(|(old, new)| old.time_scale != new.time_scale),
            frames: sent.is_some_and(|(a, b)| a != b),
            first_links: has_other_copies || differ(|a, b| a.links.first() == b.links.first()),
        }
    }

    fn concerns_talker(&self) -> bool {
        self.queue || self.times || self.frames || self.first_links
    }

    fn describe(&self) -> Option<String> {
        let parts = [
            (self.path, "its path"),
            (self.queue, "its queue"),
            (self.times, "its times"),
            (self.frames, "its frames"),
        ];
        let moved = Vec::from_iter(parts.into_iter().filter_map(|(differs, words)| differs.then_some(words)));
        (!moved.is_empty()).then(|| moved.join(", "))
    }
}

/// A neighbour that has only gained or lost a cable is not among them.
fn renumberings(old: &MadeFor, new: &MadeFor) -> Vec<Renumbering> {
    let mut rows = Vec::new();
    for (name, ports) in &new.ports {
        let Some(before) = old.ports.get(name).map(by_peer) else { continue };
        for (peer, to) in by_peer(ports) {
            if let Some(from) = before.get(peer).filter(|from| !from.is_subset(&to) && !from.is_superset(&to))
            {
                let from = from.iter().copied().collect();
                rows.push(Renumbering {
                    name: name.clone(),
                    peer: peer.to_owned(),
                    from,
                    to: to.into_iter().collect(),
                });
            }
        }
    }
    rows
}

fn by_peer(ports: &BTreeMap<u16, String>) -> BTreeMap<&str, BTreeSet<u16>> {
    let mut peers: BTreeMap<&str, BTreeSet<u16>> = BTreeMap::new();
    for (&port, peer) in ports {
        peers.entry(peer).or_default().insert(port);
    }
    peers
}
