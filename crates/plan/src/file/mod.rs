//! The plan file (`docs/plan.md`). It has names where a [`Plan`] has ids.

pub mod diff;
pub mod json;
mod made_for;
mod tas;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use made_for::MadeFor;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
pub use tas::Tas;
use treegate_model::config::Source;
use treegate_model::network::{LinkId, NodeId, Port, Rejection, Transport};
use treegate_model::{Config, InputError};
use treegate_optimizers::solver::Verdict;
use treegate_optimizers::{bier, seet};
use treegate_wire::bier::Bsl;
use treegate_wire::seet::SeetId;

use crate::{Plan, Previous};

const FORMAT: u32 = 1;

/// A plan by names, so that it outlasts its config's ids.
#[derive(Clone, Serialize, Deserialize)]
pub struct File {
    format: u32,
    bier: Bier,
    seet: Seet,
    tas: Tas,
    /// Earlier releases did not write it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    made_for: Option<MadeFor>,
}

/// The `bier` section: each subdomain's BFERs, in the order of their bits.
#[derive(Clone, Serialize, Deserialize)]
struct Bier {
    bitstring_length: usize,
    subdomains: Vec<Vec<Option<String>>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    milp: Option<Verdict>,
    /// The groups with `transport: auto` that BIER carries.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    auto_groups: Vec<String>,
    #[serde(default)]
    rejected: Vec<Rejection>,
}

/// The `seet` section.
#[derive(Clone, Serialize, Deserialize)]
struct Seet {
    switches: BTreeMap<String, SeetSwitch>,
    groups: Vec<SeetGroup>,
    #[serde(default)]
    rejected: Vec<Rejection>,
}

/// A switch's SEET id, and the hosts of its sets and static groups.
#[derive(Clone, Serialize, Deserialize)]
struct SeetSwitch {
    id: u16,
    sets: BTreeMap<u8, Vec<String>>,
    static_groups: BTreeMap<u8, Vec<String>>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    entrances: BTreeMap<String, u16>,
}

/// A group's SEET headers, one for each packet that its source's switch sends.
#[derive(Clone, Serialize, Deserialize)]
struct SeetGroup {
    name: String,
    headers: Vec<Hex>,
}

/// Bytes that are written as hexadecimal digits.
#[derive(Clone, Serialize, Deserialize)]
struct Hex(#[serde(with = "hex")] Vec<u8>);

impl Plan {
    /// The plan file's text.
    pub fn to_json(&self, config: &Config) -> String {
        json::to_string(&self.by_names(config))
    }

    #[doc(hidden)]
    pub fn by_names(&self, config: &Config) -> File {
        let bier = write_bier(config, &self.bier);
        let seet = write_seet(config, &self.seet);
        let tas = tas::write(config, &self.tas);
        File { format: FORMAT, bier, seet, tas, made_for: Some(MadeFor::new(config)) }
    }

    #[doc(hidden)]
    pub fn schedule_by_names(&self, config: &Config) -> Tas {
        tas::write(config, &self.tas)
    }

    /// Reads a plan file. Its names must be `config`'s; [`Plan::verify`] checks the rest.
    pub fn load(path: impl AsRef<Path>, config: &Config) -> Result<Self, InputError> {
        let source = Source::open(path.as_ref())?;
        Self::of_file(File::read(&source)?, &source, config)
    }

    /// `source` is the text that `file` was read from, for errors to point at.
    #[doc(hidden)]
    pub fn of_file(file: File, source: &Source, config: &Config) -> Result<Self, InputError> {
        let reader = Reader { source, config };
        Ok(Self { bier: reader.bier(file.bier)?, seet: reader.seet(file.seet)?, tas: reader.tas(file.tas)? })
    }
}

impl Previous {
    /// Reads a plan file that was made for an earlier version of `config`.
    pub fn load(path: impl AsRef<Path>, config: &Config) -> Result<Self, InputError> {
        let reader = Reader { source: &Source::open(path.as_ref())?, config };
        let file = reader.file()?;
        reader.bsl(&file.bier)?;
        Ok(file.previous(config))
    }
}

impl File {
    /// Reads a plan file, whatever config it is for.
    pub fn read(source: &Source) -> Result<Self, InputError> {
        source.stored("plan", FORMAT)
    }

    /// Replaces its `tas` section.
    pub fn set_schedule(&mut self, schedule: Tas) {
        self.tas = schedule;
    }

    /// Whatever of it `config` still has.
    pub fn previous(&self, config: &Config) -> Previous {
        let network = &config.network;
        let reader = Reader { source: &Source::new(Path::new(""), ""), config };
        let switch = |name: &String| network.node(name).filter(|&node| network.is_switch(node));
        let members = |names: &Vec<Option<String>>| names.iter().map(|name| switch(name.as_ref()?)).collect();
        let subdomains = self.bier.subdomains.iter().map(members).collect();
        let mut seet_ids = seet::Ids::default();
        for (to, at) in self.seet.switches.iter().filter_map(|(name, at)| Some((switch(name)?, at))) {
            let entrance = |(from, &id): (&String, &u16)| {
                let (from, port) = network.end(from).filter(|&(from, _)| network.is_switch(from))?;
                Some((network.named_link(from, to, port)?, SeetId(id)))
            };
            seet_ids.switches.insert(to, SeetId(at.id));
            seet_ids.entrances.extend(at.entrances.iter().filter_map(entrance));
        }
        let rated = config.groups.iter().zip(0..).filter(|(group, _)| group.rate.is_some());
        let rated: FxHashMap<&str, usize> = rated.map(|(group, index)| (&*group.name, index)).collect();
        let trees = self.seet.groups.iter().filter_map(|group| {
            Some((*rated.get(&*group.name)?, group.headers.iter().map(|header| header.0.clone()).collect()))
        });
        Previous {
            subdomains: Bsl::from_bits(self.bier.bitstring_length).map(|bsl| (bsl, subdomains)),
            seet_ids,
            trees: trees.collect(),
            tas: reader.earlier(&self.tas),
        }
    }
}

fn write_bier(config: &Config, solution: &bier::Solution) -> Bier {
    let name = |member: &Option<NodeId>| member.map(|switch| config.network.name(switch).to_owned());
    let groups = solution.groups.iter().map(|&index| &config.groups[index]);
    Bier {
        milp: solution.verdict,
        auto_groups: groups
            .filter(|group| group.transport == Transport::Auto)
            .map(|group| group.name.clone())
            .collect(),
        bitstring_length: solution.bsl.bits(),
        subdomains: solution.subdomains.iter().map(|members| members.iter().map(name).collect()).collect(),
        rejected: solution.rejected.clone(),
    }
}

fn write_seet(config: &Config, solution: &seet::Solution) -> Seet {
    let name = |node: &NodeId| config.network.name(*node).to_owned();
    let named = |sets: &BTreeMap<u8, Vec<NodeId>>| {
        sets.iter().map(|(&k, set)| (k, set.iter().map(name).collect())).collect()
    };
    let switches = solution.switches.iter().map(|(switch, at)| {
        let entrances =
            at.entrances.iter().map(|(&link, id)| (config.network.end_name(link), id.0)).collect();
        (
            name(switch),
            SeetSwitch {
                id: at.id.0,
                sets: named(&at.sets),
                static_groups: named(&at.static_groups),
                entrances,
            },
        )
    });
    let groups = solution.headers.iter().map(|(&index, headers)| SeetGroup {
        name: config.groups[index].name.clone(),
        headers: headers.iter().cloned().map(Hex).collect(),
    });
    Seet { switches: switches.collect(), groups: groups.collect(), rejected: solution.rejected.clone() }
}

/// Turns a file's names into a config's ids.
struct Reader<'a> {
    source: &'a Source,
    config: &'a Config,
}

impl Reader<'_> {
    fn file(&self) -> Result<File, InputError> {
        File::read(self.source)
    }

    fn error(&self, word: &str, message: String) -> InputError {
        self.source.error_at_string(word, message)
    }

    fn node(&self, name: &str) -> Result<NodeId, InputError> {
        self.config
            .network
            .node(name)
            .ok_or_else(|| self.error(name, format!("the config has no node `{name}`")))
    }

    fn switch(&self, name: &str) -> Result<NodeId, InputError> {
        let node = Some(self.node(name)?).filter(|&node| self.config.network.is_switch(node));
        node.ok_or_else(|| self.error(name, format!("`{name}` is not a switch")))
    }

    /// `port` is the one that it leaves by, where there are parallel links.
    fn link(&self, from: &str, to: &str, port: Option<Port>) -> Result<LinkId, InputError> {
        let link = self.config.network.named_link(self.node(from)?, self.node(to)?, port);
        let port = port.map(|port| format!(":{port}")).unwrap_or_default();
        link.ok_or_else(|| self.error(from, format!("the config has no link from `{from}{port}` to `{to}`")))
    }

    /// `from` is a switch, with its port where there are parallel links.
    fn entrance(&self, from: &str, to: &str) -> Result<LinkId, InputError> {
        let network = &self.config.network;
        let (from, port) = network.end(from).map_or((from, None), |(node, port)| (network.name(node), port));
        self.switch(from)?;
        self.link(from, to, port)
    }

    /// The groups that may take `transport`, by name.
    fn groups(&self, transport: Transport) -> FxHashMap<&str, usize> {
        let groups = self.config.groups.iter().enumerate();
        let eligible = groups.filter(|(_, group)| [transport, Transport::Auto].contains(&group.transport));
        eligible.map(|(index, group)| (&*group.name, index)).collect()
    }

    /// Takes `name`'s index out of `unused`, so that no name stands twice.
    fn index(
        &self,
        unused: &mut FxHashMap<&str, usize>,
        kind: &str,
        name: &str,
    ) -> Result<usize, InputError> {
        let unknown =
            || self.error(name, format!("the config has no {kind} `{name}`, or the plan has it twice"));
        unused.remove(name).ok_or_else(unknown)
    }

    fn bsl(&self, section: &Bier) -> Result<Bsl, InputError> {
        let bits = section.bitstring_length;
        Bsl::from_bits(bits)
            .ok_or_else(|| self.error("bitstring_length", format!("no bitstring has {bits} bits")))
    }

    fn bier(&self, section: Bier) -> Result<bier::Solution, InputError> {
        let member = |name: &Option<String>| name.as_ref().map(|name| self.switch(name)).transpose();
        let subdomains = section.subdomains.iter().map(|members| members.iter().map(member).collect());
        let mut unused = self.groups(Transport::Bier);
        let chosen = section.auto_groups.iter().map(|name| self.index(&mut unused, "BIER group", name));
        let mut groups: BTreeSet<usize> = chosen.collect::<Result<_, _>>()?;
        for rejection in section.rejected.iter() {
            _ = unused.remove(&*rejection.name);
        }
        groups.extend(
            unused.into_values().filter(|&index| self.config.groups[index].transport == Transport::Bier),
        );
        Ok(bier::Solution {
            bsl: self.bsl(&section)?,
            subdomains: subdomains.collect::<Result<_, _>>()?,
            verdict: section.milp,
            groups,
            rejected: section.rejected,
        })
    }

    fn seet(&self, section: Seet) -> Result<seet::Solution, InputError> {
        let resolve = |sets: &BTreeMap<u8, Vec<String>>| -> Result<BTreeMap<u8, Vec<NodeId>>, InputError> {
            sets.iter()
                .map(|(&k, set)| Ok((k, set.iter().map(|name| self.node(name)).collect::<Result<_, _>>()?)))
                .collect()
        };
        let mut solution = seet::Solution {
            switches: BTreeMap::new(),
            headers: BTreeMap::new(),
            rejected: section.rejected,
        };
        for (name, at) in &section.switches {
            let sets = resolve(&at.sets)?;
            let static_groups = resolve(&at.static_groups)?;
            let entrance = |(from, &id): (&String, &u16)| Ok((self.entrance(from, name)?, SeetId(id)));
            let entrances = at.entrances.iter().map(entrance).collect::<Result<_, InputError>>()?;
            solution.switches.insert(
                self.switch(name)?,
                seet::Addresses { id: SeetId(at.id), sets, static_groups, entrances },
            );
        }
        let mut unused = self.groups(Transport::Seet);
        for group in section.groups {
            let headers = group.headers.into_iter().map(|header| header.0).collect();
            solution.headers.insert(self.index(&mut unused, "SEET group", &group.name)?, headers);
        }
        Ok(solution)
    }
}
