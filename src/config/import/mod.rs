//! Other tools' files (`docs/importing.md`). Each is known by its content, read into a `draft`, and
//! written as our YAML, so that it passes the same checks as a config.

mod assignment;
mod benchmark;
mod brite;
mod draft;
mod gml;
mod graph;
mod graphml;
mod mininet;
mod record;
mod rostock;
mod tsnkit;
mod yaml;

use std::path::Path;

use super::{InputError, Source};
use draft::Draft;
use record::Record;

const TSNKIT: &str = "tsnkit";
const ROSTOCK: &str = "Rostock scenario";

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The other file, for a format that has two.
    pub companion: Option<&'a Path>,
    /// How many hosts to add to each switch.
    pub hosts: usize,
}

pub struct Imported {
    pub yaml: String,
    /// What was changed or left out, a sentence each.
    pub notes: Vec<String>,
}

/// `None` if the file is in none of these formats, and so should be in ours.
pub fn import(source: &Source, options: Options) -> Result<Option<Imported>, InputError> {
    let (mut draft, text) = (Draft::default(), source.text.trim_start());
    let format = if text.starts_with('<') {
        graphml::read(source, &mut draft).map(|()| "GraphML")
    } else if brite::is_one(text.as_bytes()) {
        brite::read(source, &mut draft).map(|()| "BRITE")
    } else if gml::is_one(text) {
        gml::read(source, &mut draft).map(|()| "GML")
    } else if tsnkit::is_one(text) {
        tsnkit::read(source, options.companion, &mut draft).map(|()| TSNKIT)
    } else if rostock::is_one(text) {
        rostock::read(source, options.companion, &mut draft).map(|()| ROSTOCK)
    } else if let Some(file) = foreign_json(source, text)? {
        json(file, &mut draft)
    } else {
        return Ok(None);
    }?;
    if let Some(path) = options.companion.filter(|_| ![TSNKIT, ROSTOCK].contains(&format)) {
        let message = format!(
            "a second file goes only with tsnkit and Rostock files, and the first is a {format} file"
        );
        return Err(InputError::new(path, message));
    }
    draft.add_hosts(options.hosts);
    if draft.nodes.iter().all(|node| node.is_host) {
        return Err(source.error_at_byte(0, 1, format!("this {format} file has no switch")));
    }
    let notes = draft.notes();
    Ok(Some(Imported { yaml: yaml::write(draft, format, &notes), notes }))
}

/// BRITE's C++ version ends its second line with a NUL byte.
pub fn may_have_nul(bytes: &[u8]) -> bool {
    brite::is_one(bytes)
}

/// Our own config may be JSON too. Its `switches` are a list.
fn foreign_json<'a>(source: &'a Source, text: &'a str) -> Result<Option<Record<'a>>, InputError> {
    if !text.starts_with('{') {
        return Ok(None);
    }
    let has_mapping = |record: &Record| record.peek("switches").is_some_and(|text| text.starts_with('{'));
    match Record::object(source, text) {
        Ok(file) => {
            let topology = file.peek("topology").and_then(|text| Record::object(source, text).ok());
            let is_foreign = file.peek("nodes").is_some()
                || has_mapping(&file)
                || topology.is_some_and(|t| has_mapping(&t));
            Ok(is_foreign.then_some(file))
        }
        // YAML would find fault with the keys before it came to the mistake.
        Err(error)
            if ["\"nodes\"", "\"p4_src\"", "\"runtime_json\""].iter().any(|key| text.contains(key)) =>
        {
            Err(error)
        }
        Err(_) => Ok(None),
    }
}

fn json(file: Record, draft: &mut Draft) -> Result<&'static str, InputError> {
    if file.peek("links/ports").is_some() {
        benchmark::read(file, draft).map(|()| "TAS_Benchmark")
    } else if file.peek("nodes").is_some() {
        graph::read_node_link(file, draft).map(|()| "node-link")
    } else if file.peek("switches").is_some() {
        mininet::read_tutorial(file, draft).map(|()| "P4 tutorial")
    } else {
        mininet::read_p4app(file, draft).map(|()| "p4-utils")
    }
}
