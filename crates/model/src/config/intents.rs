//! Groups and streams that come one at a time, as JSON with the config's keys.

use std::collections::BTreeSet;
use std::path::Path;

use rustc_hash::FxHashSet;
use serde_json::Value;

use super::topology::Unique;
use super::{Config, InputError, Source, groups, matches, schema, streams};
use crate::network::{Group, Network, Rejection};
use crate::tas;

/// Which of the two an intent is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Group,
    Stream,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(if *self == Self::Group { "group" } else { "stream" })
    }
}

/// Well-formed, but not yet held against any network.
pub struct Intent {
    pub kind: Kind,
    pub name: String,
    pub json: Value,
    source: Source,
    item: Item,
}

/// An intent as it was written, before validation.
enum Item {
    Group(Box<schema::Group>),
    Stream(Box<schema::Stream>),
}

impl Intent {
    pub fn new(kind: Kind, json: Value) -> Result<Self, InputError> {
        // With a line for each key, an error's excerpt names the key.
        let source = Source::new(Path::new("request"), &format!("{json:#}"));
        let item = match kind {
            Kind::Group => Item::Group(source.yaml()?),
            Kind::Stream => Item::Stream(source.yaml()?),
        };
        let name = match &item {
            Item::Group(group) => &group.name,
            Item::Stream(stream) => &stream.name,
        };
        let name = Unique::new(&source).claim_name(&name.value, name.referenced)?;
        Ok(Self { kind, name, json, source, item })
    }

    /// The group that it asks for in this network, if it is a valid one beside `others`.
    pub fn group(&self, network: &Network, others: &[Group]) -> Option<Group> {
        let Item::Group(item) = &self.item else { return None };
        let mut group = groups::group(&self.source, network, item).ok()?;
        group.claim_frer_slot(others).ok()?;
        Some(group)
    }

    /// Whether `name` stands anywhere in it.
    pub fn mentions(&self, name: &str) -> bool {
        fn has(json: &Value, name: &str) -> bool {
            match json {
                Value::Array(items) => items.iter().any(|item| has(item, name)),
                Value::Object(fields) => fields.values().any(|field| has(field, name)),
                other => other == name,
            }
        }
        has(&self.json, name)
    }
}

impl Config {
    /// Adds each intent that the config file could have had too, and returns the others.
    #[doc(hidden)]
    pub fn extend<'a>(&mut self, intents: impl Iterator<Item = &'a Intent>) -> Vec<(Kind, Rejection)> {
        let mut intents = intents.peekable();
        if intents.peek().is_none() {
            return Vec::new();
        }
        let mut names: FxHashSet<_> = self.groups.iter().map(|group| group.name.clone()).collect();
        let mut channels: BTreeSet<_> =
            self.groups.iter().map(|group| (group.source, group.address)).collect();
        let mut add = |Intent { name, source, item, .. }: &Intent| match item {
            Item::Group(item) => {
                let mut group = groups::group(source, &self.network, item).map_err(|error| error.brief())?;
                group.claim_frer_slot(&self.groups)?;
                if !names.insert(name.clone()) {
                    return Err("another group has this name".to_owned());
                } else if !channels.insert((group.source, group.address)) {
                    return Err("another group has this address and source".to_owned());
                }
                self.groups.push(group);
                Ok(())
            }
            Item::Stream(item) => {
                let stream = streams::stream(source, &self.network, self.tas.clock_error, item)
                    .map_err(|error| error.brief())?;
                add_stream(&self.network, &mut self.tas.streams.raw, stream)
            }
        };
        let refusal = |intent: &Intent| {
            Some((intent.kind, Rejection { name: intent.name.clone(), reason: add(intent).err()? }))
        };
        intents.filter_map(refusal).collect()
    }
}

fn add_stream(network: &Network, streams: &mut Vec<tas::Stream>, mut new: tas::Stream) -> Result<(), String> {
    if streams.iter().any(|old| old.name == new.name) {
        return Err("another stream has this name".to_owned());
    }
    matches::set_apart(network, &mut new, streams.iter())?;
    if let Some(cause) = new.queue_clash(streams) {
        return Err(cause);
    }
    streams.push(new);
    tas::check_cycle(streams).map_err(|(_, advice)| {
        streams.pop();
        format!("its period makes the schedule's cycle too long: {advice}")
    })
}
