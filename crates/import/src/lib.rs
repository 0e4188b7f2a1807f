//! Adds streams to a config: the periodic flows of a capture, or the rows of a list (`docs/applications.md`).
//!
//! Each stream is written as YAML and then read as a config's would be, so it passes the same checks.

pub mod capture;
pub mod list;
mod splice;

use std::path::Path;

pub use splice::with_streams;
use treegate_model::Config;
use treegate_model::config::import::quoted;
use treegate_model::config::{Intent, Kind, Source};

/// What a file has added to a config.
#[derive(Default)]
pub struct Additions {
    /// Each as a YAML mapping on one line.
    pub streams: Vec<String>,
    /// The same for streams whose listeners the user has to fill in.
    pub drafts: Vec<String>,
    /// What was left out and why, a sentence each.
    pub notes: Vec<String>,
}

/// Keys with their values as YAML, in the order in which they are written.
#[derive(Default)]
struct Mapping(Vec<(&'static str, String)>);

impl Mapping {
    fn add(&mut self, key: &'static str, yaml: impl ToString) {
        self.0.push((key, yaml.to_string()));
    }

    fn add_some(&mut self, key: &'static str, yaml: Option<impl ToString>) {
        self.0.extend(yaml.map(|yaml| (key, yaml.to_string())));
    }

    fn to_yaml(&self) -> String {
        format!(
            "{{{}}}",
            Vec::from_iter(self.0.iter().map(|(key, value)| format!("{key}: {value}"))).join(", ")
        )
    }
}

fn list_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    format!("[{}]", Vec::from_iter(names.into_iter().map(quoted)).join(", "))
}

/// Adds the stream to the config, or says why the config could not have it.
fn add(config: &mut Config, yaml: &str) -> Result<(), String> {
    let json = Source::new(Path::new("stream"), yaml).yaml().map_err(|error| error.brief())?;
    let intent = Intent::new(Kind::Stream, json).map_err(|error| error.brief())?;
    match config.extend([&intent].into_iter()).pop() {
        Some((_, refusal)) => Err(refusal.reason),
        None => Ok(()),
    }
}
