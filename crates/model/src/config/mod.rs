//! Files in, validated model out. `docs/config.md` lists the keys.

mod bfr_ids;
mod dot1q;
mod error;
mod failover;
mod groups;
mod hosts;
#[doc(hidden)]
pub mod import;
mod intents;
mod links;
mod matches;
mod paths;
mod pipeline;
mod schema;
mod settings;
mod slopes;
mod source;
mod steering;
mod streams;
mod target;
mod topology;
mod traffic;
mod values;

use std::borrow::Cow;
use std::net::IpAddr;
use std::path::Path;

pub use error::InputError;
#[doc(hidden)]
pub use error::suggestion;
use import::Imported;
#[doc(hidden)]
pub use intents::{Intent, Kind};
use links::LinkDefaults;
use schema::Either;
#[doc(hidden)]
pub use settings::Settings;
#[doc(hidden)]
pub use source::Source;
use treegate_p4info::Feature;
use treegate_wire::AddressMap;

use crate::failover::Failover;
use crate::network::{Group, Network};
use crate::{bier, seet, tas};

/// A network, and what its users want from it.
#[derive(Clone, Debug)]
pub struct Config {
    #[doc(hidden)]
    pub network: Network,
    #[doc(hidden)]
    pub groups: Vec<Group>,
    #[doc(hidden)]
    pub bier: bier::Problem,
    #[doc(hidden)]
    pub seet: seet::Problem,
    #[doc(hidden)]
    pub tas: tas::Problem,
    #[doc(hidden)]
    pub failover: Option<Failover>,
    #[doc(hidden)]
    pub controller: Settings,
    #[doc(hidden)]
    pub link_defaults: LinkDefaults,
}

impl Config {
    /// Reads a config file, a topology file on its own, or a file in a format that treegate imports.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, InputError> {
        Self::read(&Source::open(path.as_ref())?)
    }

    /// Reads a config from text. A topology's path is relative to the working directory.
    pub fn parse(yaml: &str) -> Result<Self, InputError> {
        Self::read(&Source::new(Path::new("config"), yaml))
    }

    /// The topology.
    pub fn network(&self) -> &Network {
        &self.network
    }
}

#[doc(hidden)]
impl Config {
    /// Takes every BMv2 for a built-in switch, for which `time_scale: auto` stretches less.
    pub fn on_built_in_switches(mut self) -> Self {
        self.network.replace_bmv2();
        if self.tas.time_scale.is_auto {
            self.tas.time_scale = tas::TimeScale::auto(&self.network, self.tas.clock_error);
        }
        self
    }

    /// The same on switches that keep a plan's own times, for which `time_scale: auto` is 1.
    pub fn on_exact_switches(&self) -> Cow<'_, Self> {
        let mut config = Cow::Borrowed(self);
        if self.tas.time_scale.is_auto {
            config.to_mut().tas.time_scale = tas::TimeScale::fixed(1);
        }
        config
    }

    pub fn without_groups(&self) -> Self {
        Self {
            network: self.network.clone(),
            groups: Vec::new(),
            bier: self.bier.clone(),
            seet: self.seet,
            tas: self.tas.clone(),
            failover: self.failover,
            controller: self.controller.clone(),
            link_defaults: self.link_defaults.clone(),
        }
    }

    /// The indices of the groups that have each address.
    pub fn groups_by_address(&self) -> AddressMap<IpAddr, Vec<usize>> {
        let mut indices: AddressMap<IpAddr, Vec<usize>> = AddressMap::default();
        for (group, index) in self.groups.iter().zip(0..) {
            indices.entry(group.address).or_default().push(index);
        }
        indices
    }

    pub fn read(source: &Source) -> Result<Self, InputError> {
        match import::import(source, Default::default())? {
            Some(imported) => Self::of_imported(source, &imported),
            None => Self::read_own(source),
        }
    }

    /// As [`Self::load`], but what an import has changed or left out is returned, not logged.
    pub fn load_with_notes(path: &Path) -> Result<(Self, Vec<String>), InputError> {
        let source = Source::open(path)?;
        let Some(mut imported) = import::import(&source, Default::default())? else {
            return Ok((Self::read_own(&source)?, Vec::new()));
        };
        let notes = std::mem::take(&mut imported.notes);
        Ok((Self::of_imported(&source, &imported)?, notes))
    }

    /// Also warns of what the import has changed or left out.
    pub fn of_imported(source: &Source, imported: &Imported) -> Result<Self, InputError> {
        for note in imported.notes.iter() {
            tracing::warn!("{}: {note}", source.path().display());
        }
        let config = Self::read_own(&Source::new(source.path(), &imported.yaml));
        config.map_err(|error| error.traced_to(source))
    }

    fn read_own(source: &Source) -> Result<Self, InputError> {
        let file = schema::File::read(source)?;
        let (mut network, link_defaults) = match &file.topology.value {
            Either::Mapping(inline) => topology::build(source, &file.topology, inline)?,
            Either::Scalar(_) => Self::read_topology(source, &file)?,
            Either::List(_) => {
                return Err(source.error(&file.topology, "expected a mapping, or a file's path"));
            }
        };
        let bier = groups::bier(source, &network, &file)?;
        let seet = groups::seet(source, &network, &file)?;
        let groups = groups::build(source, &network, &file)?;
        let tas = streams::build(source, &network, &file)?;
        let failover =
            file.failover.as_ref().map(|section| failover::build(source, &section.value)).transpose()?;
        if let Some(section) = &file.failover {
            pipeline::require(source, &network, section, Feature::Failover)?;
        }
        network.set_hello_interval(failover.map(|failover| failover.interval));
        let controller = settings::build(source, &network, &file.controller)?;
        Ok(Self { network, groups, bier, seet, tas, failover, controller, link_defaults })
    }

    fn read_topology(source: &Source, file: &schema::File) -> Result<(Network, LinkDefaults), InputError> {
        let path = source.folder().join(source.scalar(&file.topology));
        if !path.exists() {
            return Err(source.error(&file.topology, format!("there is no file {}", path.display())));
        }
        let source = Source::open(&path)?;
        if let Some(imported) = import::import(&source, Default::default())? {
            let config = Self::of_imported(&source, &imported)?;
            if !config.tas.streams.is_empty() {
                tracing::warn!("{}: as a topology, its streams are not used", path.display());
            }
            return Ok((config.network, config.link_defaults));
        }
        let place = schema::File::read(&source)?.topology;
        match &place.value {
            Either::Mapping(inline) => topology::build(&source, &place, inline),
            _ => Err(source.error(&place, "a topology file must hold the topology itself, not another path")),
        }
    }
}

/// The JSON Schema of a config.
#[doc(hidden)]
pub fn json_schema() -> serde_json::Value {
    Source::new(Path::new("schema.yaml"), include_str!("schema.yaml")).yaml().expect("a test reads this")
}
