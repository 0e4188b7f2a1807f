//! A config in the making. It mends what other formats allow and ours does not, and notes each such thing.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};

use super::record::{Record, number};
use super::yaml::quoted;
use crate::config::InputError;
use crate::network::{Nanos, Rate};

/// Leaves room for a suffix within a name's 200 bytes.
const LONGEST_NAME: usize = 180;
const SMALLEST_FRAME: u64 = 84;
const MOST_NAMED: usize = 12;

/// A config's keys, with their values as YAML.
pub type Keys = Vec<(&'static str, String)>;

/// A switch or a host, with its keys as YAML.
pub struct Node {
    pub name: String,
    pub is_host: bool,
    pub keys: Keys,
}

/// A cable. What is `None` gets the config's default.
#[derive(Default, PartialEq)]
pub struct Link {
    pub ends: [usize; 2],
    pub ports: [Option<u16>; 2],
    pub rate: Option<Rate>,
    pub propagation: Option<Nanos>,
    pub keys: Keys,
}

/// All that a reader has found so far.
#[derive(Default)]
pub struct Draft {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
    pub streams: Vec<Keys>,
    pub tas: Keys,
    /// Whether each direction of a cable is listed on its own.
    pub is_directed: bool,
    by_id: FxHashMap<String, usize>,
    names: FxHashSet<String>,
    /// For each pair of nodes: its links, and how many have been listed in each direction.
    pairs: FxHashMap<[usize; 2], (Vec<usize>, [usize; 2])>,
    /// How often each thing has happened, with its first case.
    changes: BTreeMap<&'static str, (usize, String)>,
    /// The keys that were not used, by what has them.
    unused: BTreeMap<&'static str, FxHashSet<String>>,
}

impl Draft {
    /// Links know it by `id`, and users by its `label`.
    pub fn add_node(
        &mut self,
        at: &Record,
        id: &str,
        label: Option<&str>,
        is_host: bool,
    ) -> Result<&mut Keys, InputError> {
        if self.by_id.insert(id.to_owned(), self.nodes.len()).is_some() {
            return Err(at.error(format!("there are two nodes with the id `{id}`")));
        }
        let name = self.free_name(label.filter(|label| !label.trim().is_empty()).unwrap_or(id));
        Ok(&mut self.nodes.push_mut(Node { name, is_host, keys: Keys::new() }).keys)
    }

    fn free_name(&mut self, given: &str) -> String {
        let printable =
            given.trim().replace(|c: char| c.is_control() || matches!(c, '\u{fffd}'..='\u{ffff}'), " ");
        let mut name = printable[..printable.floor_char_boundary(LONGEST_NAME)].trim().to_owned();
        if name != given.trim() {
            self.note("names are shortened or cleaned", name.clone());
        }
        if name.is_empty() || self.names.contains(&name) {
            let mut numbered =
                (self.nodes.len()..).map(|number| format!("{name} #{number}").trim().to_owned());
            name = numbered.find(|name| !self.names.contains(name)).unwrap_or_default();
            self.note("repeated names are numbered", name.clone());
        }
        self.names.insert(name.clone());
        name
    }

    pub fn node(&self, id: &str) -> Option<usize> {
        self.by_id.get(id).copied()
    }

    pub fn known(&self, at: &Record, id: &str) -> Result<usize, InputError> {
        self.node(id).ok_or_else(|| at.error(format!("there is no node `{id}`")))
    }

    pub fn add_link(&mut self, link: Link) {
        let [a, b] = link.ends;
        let name = |draft: &Self| format!("{} - {}", draft.nodes[a].name, draft.nodes[b].name);
        if a == b {
            return self.note("links from a node to itself are left out", name(self));
        } else if self.nodes[a].is_host && self.nodes[b].is_host {
            return self.note("links between two hosts are left out", name(self));
        }
        let has_host = self.nodes[a].is_host || self.nodes[b].is_host;
        let (cables, listed) = self.pairs.entry([a.min(b), a.max(b)]).or_default();
        // The n-th link in one direction and the n-th in the other are one cable.
        let direction = &mut listed[usize::from(self.is_directed && a > b)];
        let rank = if has_host { 0 } else { *direction };
        *direction += 1;
        let is_hosts_second = has_host && *direction > 1;
        let Some(&index) = cables.get(rank) else {
            cables.push(self.links.len());
            return self.links.push(link);
        };
        let first = &mut self.links[index];
        if is_hosts_second {
            if link.rate > first.rate {
                *first = link;
            }
            self.note("of a host's links to one switch, only the fastest is kept", name(self));
        } else if (first.rate, first.propagation, &first.keys) != (link.rate, link.propagation, &link.keys) {
            self.note("links whose directions differ are like their first", name(self));
        }
    }

    /// For ports that were guessed from the names of interfaces. A switch on which two got one number has
    /// its ports counted in the order of the links.
    pub fn renumber_clashing_ports(&mut self) {
        let mut used = FxHashSet::default();
        let mut clashing = BTreeSet::new();
        for (node, port) in self.links.iter().flat_map(|link| link.ends.into_iter().zip(link.ports)) {
            if port.is_some() && !used.insert((node, port)) {
                clashing.insert(node);
            }
        }
        for link in &mut self.links {
            for (port, node) in link.ports.iter_mut().zip(link.ends) {
                port.take_if(|_| clashing.contains(&node));
            }
        }
        for node in clashing {
            self.note("ports whose numbers clash are counted anew, on", self.nodes[node].name.clone());
        }
    }

    pub fn add_hosts(&mut self, each: usize) {
        for switch in (0..self.nodes.len()).filter(|&node| !self.nodes[node].is_host).collect::<Vec<_>>() {
            for number in 1..=each {
                let name = self.free_name(&format!("{}-h{number}", self.nodes[switch].name));
                self.links.push(Link { ends: [self.nodes.len(), switch], ..Link::default() });
                self.nodes.push(Node { name, is_host: true, keys: Keys::new() });
            }
        }
    }

    /// Begins a stream. `size` is in bytes.
    pub fn add_stream(&mut self, name: &str, talker: usize, listeners: &[usize], size: u64) -> &mut Keys {
        if size < SMALLEST_FRAME {
            self.note("frames are padded to Ethernet's 84 bytes on the wire", format!("stream {name}"));
        }
        let names: Vec<String> = listeners.iter().map(|&node| quoted(&self.nodes[node].name)).collect();
        self.streams.push_mut(vec![
            ("name", quoted(name)),
            ("talker", quoted(&self.nodes[talker].name)),
            ("listeners", format!("[{}]", names.join(", "))),
            ("size", format!("{}B", size.max(SMALLEST_FRAME))),
        ])
    }

    pub fn note(&mut self, what: &'static str, case: String) {
        self.changes.entry(what).or_insert((0, case)).0 += 1;
    }

    /// Notes what has not been taken from a record.
    pub fn finish(&mut self, owner: &'static str, record: Record) {
        let said = record.fields.into_iter().filter(|(_, value)| !matches!(&**value, "{}" | "[]"));
        for (key, _) in said {
            _ = self.unused.entry(owner).or_default().insert(key.into_owned());
        }
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for (what, (count, first)) in &self.changes {
            notes.push(if *count > 1 {
                format!("{what}: {first} and {} more", count - 1)
            } else {
                format!("{what}: {first}")
            });
        }
        for (owner, keys) in &self.unused {
            let mut keys: Vec<&str> = keys.iter().map(String::as_str).collect();
            keys.sort_unstable();
            let more = keys.len().checked_sub(MOST_NAMED + 1).map(|more| format!(" and {} more", more + 1));
            keys.truncate(MOST_NAMED);
            notes.push(format!(
                "not carried over from {owner}: {}{}",
                keys.join(", "),
                more.unwrap_or_default()
            ));
        }
        let mut islands = UnionFind::new(self.nodes.len());
        let joined = self.links.iter().filter(|link| islands.union(link.ends[0], link.ends[1])).count();
        if self.nodes.len() - joined > 1 {
            notes.push(format!(
                "the network has {} parts with no link between them",
                self.nodes.len() - joined
            ));
        }
        notes.into_iter().map(|note| note.replace(|c: char| c.is_control() || c >= '\u{fffd}', "?")).collect()
    }
}

/// A rate with its unit, or a number of `unit` bits a second.
pub fn rate(text: &str, unit: f64) -> Option<Rate> {
    let bits = number(text).map(|number| Rate((number * unit).round() as u64));
    bits.map_or_else(|| text.parse().ok(), |rate| (1000..1 << 60).contains(&rate.0).then_some(rate))
}

/// A time with its unit, or a number of `unit` nanoseconds.
pub fn time(text: &str, unit: f64) -> Option<Nanos> {
    let nanos = number(text).map(|number| Nanos((number * unit).round() as i64));
    nanos.map_or_else(|| text.parse().ok(), |time| (time <= Nanos::HOUR).then_some(time))
}

/// The number in an interface's name: the last one, as in `eth3` or `ethernet-1/3`, or the connector of `1/1/c3/1`.
pub fn port_number(interface: &str) -> Option<u16> {
    let connector = interface.split('/').find_map(|part| part.strip_prefix('c')?.parse().ok());
    connector.or_else(|| {
        interface.rsplit(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty())?.parse().ok()
    })
}
