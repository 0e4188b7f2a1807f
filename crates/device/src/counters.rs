//! What a switch counts and meters.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::AddAssign;

use rustc_hash::FxHashMap;
use treegate_model::Config;
use treegate_model::network::Port;

use crate::drops::Drops;
use crate::tables::Tables;
use crate::tables::entry::Key;

/// Frames and their bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Traffic {
    pub packets: u64,
    pub bytes: u64,
}

/// The counters of one switch's ports, and its drops.
#[derive(Clone, Debug, Default)]
pub struct Counters {
    /// By port.
    pub received: Vec<Traffic>,
    pub sent: Vec<Traffic>,
    pub drops: Drops,
    /// The frames that have taken a bypass, by the port that they were for.
    pub repaired: BTreeMap<Port, u64>,
    /// By the index of a recovery's cell.
    pub recovered: FxHashMap<u16, Recovered>,
    /// An entry for each of those cells, where a reader has looked them up.
    pub recoveries: BTreeMap<u16, Key>,
}

/// A recovery by its names: where the two copies of a stream or a group become one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Merge {
    pub cell: u16,
    /// One that the config lacks goes by its address.
    pub name: String,
    pub port: Port,
    pub counts: Recovered,
}

/// The entries that have counters.
#[doc(hidden)]
impl Tables {
    /// The key of each policer, and the index of its counters.
    pub fn policers(&self) -> Vec<(Key, u16)> {
        self.0.range(Key::POLICERS).filter_map(|(&key, action)| Some((key, action.policer()?))).collect()
    }

    /// Those that lead to a switch or a host.
    pub fn ports(&self) -> Vec<Port> {
        let entries = self.0.range(Key::Port { port: Port(0) }..=Key::Port { port: Port(u16::MAX) });
        entries.filter_map(|(key, _)| if let Key::Port { port } = *key { Some(port) } else { None }).collect()
    }

    pub fn monitored_ports(&self) -> Vec<Port> {
        let port = |(key, _): (&Key, _)| {
            if let Key::MonitoredPort { port } | Key::Hello { port } = *key { Some(port) } else { None }
        };
        let on_tofino = Key::Hello { port: Port(0) }..=Key::Hello { port: Port(u16::MAX) };
        self.0.range(Key::MONITORED_PORTS).chain(self.0.range(on_tofino)).filter_map(port).collect()
    }

    pub fn recoveries(&self) -> BTreeMap<u16, Key> {
        let entries = Key::RECOVERIES.into_iter().flat_map(|keys| self.0.range(keys));
        entries.filter_map(|(&key, action)| Some((action.recovery()?, key))).collect()
    }
}

/// What one sequence recovery (IEEE 802.1CB, 7.4.3) has made of its frames. While both paths work, the two are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Recovered {
    pub passed: u64,
    pub discarded: u64,
}

impl Recovered {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            passed: self.passed.saturating_sub(earlier.passed),
            discarded: self.discarded.saturating_sub(earlier.discarded),
        }
    }
}

impl Counters {
    /// By name, and then by port.
    pub fn merges(&self, config: &Config) -> Vec<Merge> {
        let streams = if self.recoveries.is_empty() { Default::default() } else { config.tas.by_identity() };
        let group_name = |address: IpAddr, source: Option<IpAddr>| {
            let mut groups =
                config.groups.iter().filter(|group| group.has_frer() && group.address == address);
            let group =
                groups.find(|group| source.is_none_or(|source| group.sender(&config.network) == source));
            group.map_or_else(|| address.to_string(), |group| group.name.clone())
        };
        let mut merges = Vec::new();
        for (&cell, &key) in &self.recoveries {
            let (name, port) = match key {
                Key::StreamRecovery { port, mac, vlan } => {
                    let stream = streams.get(&(mac, vlan)).map(|&index| &config.tas.streams[index]);
                    (stream.map_or_else(|| mac.to_string(), |stream| stream.name.clone()), port)
                }
                Key::SourceRecovery { port, source, group } => (group_name(group, Some(source)), port),
                Key::GroupRecovery { port, group } => (group_name(group, None), port),
                _ => continue,
            };
            merges.push(Merge {
                cell,
                name,
                port,
                counts: self.recovered.get(&cell).copied().unwrap_or_default(),
            });
        }
        merges.sort_by(|a, b| (&a.name, a.port).cmp(&(&b.name, b.port)));
        merges
    }

    pub fn received_on(&self, port: Port) -> Traffic {
        self.received.get(usize::from(port.0)).copied().unwrap_or_default()
    }

    pub fn sent_on(&self, port: Port) -> Traffic {
        self.sent.get(usize::from(port.0)).copied().unwrap_or_default()
    }

    #[inline]
    pub fn count_received(&mut self, port: Port, bytes: usize) {
        count(&mut self.received, port, bytes);
    }

    #[inline]
    pub fn count_sent(&mut self, port: Port, bytes: usize) {
        count(&mut self.sent, port, bytes);
    }
}

#[inline]
fn count(by_port: &mut Vec<Traffic>, port: Port, bytes: usize) {
    let index = usize::from(port.0);
    if index >= by_port.len() {
        by_port.resize(index + 1, Traffic::default());
    }
    by_port[index].packets += 1;
    by_port[index].bytes += bytes as u64;
}

/// What a policer makes of a frame. The checks come in this order, and the first that fails counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conformance {
    Conforming,
    WrongSize,
    OutsideWindow,
    /// Its window has had all the frames that it is for.
    Excess,
}

impl Conformance {
    pub const ALL: [Self; 4] = [Self::Conforming, Self::WrongSize, Self::OutsideWindow, Self::Excess];
    pub const VIOLATIONS: [Self; 3] = [Self::WrongSize, Self::OutsideWindow, Self::Excess];

    /// That of its counter in the P4 programs, in JSON and in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Conforming => "conforming",
            Self::WrongSize => "wrong_size",
            Self::OutsideWindow => "outside_window",
            Self::Excess => "excess",
        }
    }
}

/// How many frames a policer has given each verdict.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PolicerCounts([u64; Conformance::ALL.len()]);

impl PolicerCounts {
    pub fn get(&self, verdict: Conformance) -> u64 {
        self.0[verdict as usize]
    }

    pub fn add(&mut self, verdict: Conformance, frames: u64) {
        self.0[verdict as usize] += frames;
    }
}

impl AddAssign for PolicerCounts {
    fn add_assign(&mut self, other: Self) {
        for verdict in Conformance::ALL {
            self.add(verdict, other.get(verdict));
        }
    }
}

/// A map from name to count.
impl serde::Serialize for PolicerCounts {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(Conformance::ALL.map(|verdict| (verdict.name(), self.get(verdict))))
    }
}

/// The counters of a switch's policers.
pub type PolicersByIndex = FxHashMap<u16, PolicerCounts>;

/// The counts of a switch's policers, each with the key of its entry.
pub type Policed = Vec<(Key, PolicerCounts)>;

/// The P4 program's meters. Each has a cell for every port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Meter {
    /// For LLDP, IGMP and MLD.
    Control,
    /// For the copies of other frames.
    Learning,
}

impl Meter {
    pub const ALL: [Self; 2] = [Self::Control, Self::Learning];

    pub fn name(self) -> &'static str {
        match self {
            Self::Control => "control_meter",
            Self::Learning => "learning_meter",
        }
    }
}
