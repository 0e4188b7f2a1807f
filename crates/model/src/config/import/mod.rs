//! Other tools' files (`docs/importing.md`). Each is known by its content, read into a `draft`, and
//! written as our YAML, so that it passes the same checks as a config.

mod benchmark;
mod brite;
mod containerlab;
mod dot;
mod draft;
mod edge_list;
mod gml;
mod graph;
mod graphml;
mod mininet;
mod record;
mod rostock;
mod sndlib;
mod table;
mod tsnkit;
mod wopanets;
mod xml;
mod yaml;

use std::path::Path;

use draft::Draft;
use record::Record;
pub use yaml::quoted;

use super::{InputError, Source};

const FORMATS: &str = "treegate reads its own YAML, containerlab, MiniEdit, p4app.json of p4-utils and of p4lang, \
    topology.json of p4-utils and of the P4 tutorials, Graphviz, GraphML, GML, node-link JSON, BRITE, SNDlib, edge lists, \
    WoPANets XML, TAS_Benchmark, tsnkit and the Rostock scenarios";
/// A config has at least one of these keys.
const OWN_KEYS: [&str; 11] = [
    "topology",
    "switches",
    "hosts",
    "links",
    "groups",
    "streams",
    "bier",
    "seet",
    "tas",
    "failover",
    "controller",
];
const TSNKIT: &str = "tsnkit";
const ROSTOCK: &str = "Rostock scenario";

/// The arguments of `treegate import`.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The other file, for a format that has two.
    pub companion: Option<&'a Path>,
    /// How many hosts to add to each switch.
    pub hosts: usize,
}

/// The config that a file has become.
pub struct Imported {
    pub yaml: String,
    /// What was changed or left out, a sentence each.
    pub notes: Vec<String>,
}

/// `None` if the file is in none of these formats, and so should be in ours.
pub fn import(source: &Source, options: Options) -> Result<Option<Imported>, InputError> {
    let mut draft = Draft::default();
    let text = source.text.trim_start();
    let format = if text.starts_with('<') {
        match xml::root(text).as_deref() {
            Some("graphml") | None => graphml::read(source, &mut draft).map(|()| "GraphML"),
            Some("network") => sndlib::read_xml(source, &mut draft).map(|()| "SNDlib"),
            Some("elements") => wopanets::read(source, &mut draft).map(|()| "WoPANets"),
            Some(_) => Err(unknown_format(source)),
        }
    } else if sndlib::is_native(text) {
        sndlib::read_native(source, &mut draft).map(|()| "SNDlib")
    } else if dot::is_one(text) {
        dot::read(source, &mut draft).map(|()| "Graphviz")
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
    } else if containerlab::is_one(source) {
        containerlab::read(source, &mut draft).map(|()| "containerlab")
    } else if !has_own_key(&text[..text.floor_char_boundary(1 << 16)]) && edge_list::is_one(text) {
        edge_list::read(source, &mut draft).map(|()| "edge list")
    } else {
        return Ok(None);
    }?;
    if let Some(path) = options.companion.filter(|_| ![TSNKIT, ROSTOCK].contains(&format)) {
        let message = format!(
            "a second file goes only with tsnkit and Rostock files, and the first is {} file",
            yaml::with_article(format)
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

/// Whether the text has a key of a config, with its colon, in a line that is no comment.
fn has_own_key(text: &str) -> bool {
    let has_key = |line: &str, key: &str| {
        let is_key = |(at, _): (usize, &str)| {
            line[at + key.len()..].trim_start_matches(['"', '\'', ' ']).starts_with(':')
        };
        line.match_indices(key).any(is_key)
    };
    let mut lines = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    lines.any(|line| OWN_KEYS.iter().any(|key| has_key(line, key)))
}

/// The error for a file that could not be read as a config, if it does not seem to be meant as one.
pub fn if_foreign(source: &Source) -> Option<InputError> {
    let has_content =
        source.text.lines().map(str::trim).any(|line| !line.is_empty() && !line.starts_with('#'));
    (has_content && !has_own_key(&source.text)).then(|| unknown_format(source))
}

fn unknown_format(source: &Source) -> InputError {
    let start = source.offset_of(source.text.trim_start());
    source.error_at_byte(start, 1, "this file is in no format that treegate knows").help(formats())
}

pub fn formats() -> String {
    FORMATS.to_owned()
}

/// BRITE's C++ version ends its second line with a NUL byte.
pub fn may_have_nul(bytes: &[u8]) -> bool {
    brite::is_one(bytes)
}

/// Our own config may be JSON too. Its `switches` are a list.
fn foreign_json<'a>(source: &'a Source, text: &'a str) -> Result<Option<Record<'a>>, InputError> {
    if (text.starts_with("//") || text.starts_with("/*")) && has_foreign_key(text) {
        return Err(source.error_at_byte(source.offset_of(text), 2, "this is not JSON: it has a comment"));
    }
    if !text.starts_with('{') {
        return Ok(None);
    }
    let has_mapping = |record: &Record| record.peek("switches").is_some_and(|text| text.starts_with('{'));
    match Record::object(source, text) {
        Ok(file) => {
            let topology = file.peek("topology").and_then(|text| Record::object(source, text).ok());
            let is_foreign = file.peek("nodes").is_some()
                || file.peek("targets").is_some()
                || mininet::miniedit::is_one(&file)
                || has_mapping(&file)
                || topology.is_some_and(|t| has_mapping(&t));
            Ok(is_foreign.then_some(file))
        }
        // YAML would find fault with the keys before it came to the mistake.
        Err(error) if has_foreign_key(text) => Err(error),
        Err(_) => Ok(None),
    }
}

/// Whether broken JSON has a key that only other tools' files have, or a mapping as its `switches`.
fn has_foreign_key(text: &str) -> bool {
    let keys = ["\"nodes\"", "\"p4_src\"", "\"runtime_json\"", "\"targets\"", "\"controllers\""];
    let is_mapping = |value: &str| value.trim_start_matches([':', ' ', '\t', '\n']).starts_with('{');
    keys.iter().any(|key| text.contains(key)) || text.split("\"switches\"").skip(1).any(is_mapping)
}

fn json(file: Record, draft: &mut Draft) -> Result<&'static str, InputError> {
    if file.peek("links/ports").is_some() {
        benchmark::read(file, draft).map(|()| "TAS_Benchmark")
    } else if mininet::saved::is_one(&file) {
        mininet::saved::read(file, draft).map(|()| "saved p4-utils")
    } else if file.peek("nodes").is_some() {
        graph::read_node_link(file, draft).map(|()| "node-link")
    } else if file.peek("targets").is_some() {
        mininet::p4app::read(file, draft).map(|()| "p4app")
    } else if mininet::miniedit::is_one(&file) {
        mininet::miniedit::read(file, draft).map(|()| "MiniEdit")
    } else if file.peek("switches").is_some() {
        mininet::tutorial::read(file, draft).map(|()| "P4 tutorial")
    } else {
        mininet::p4_utils::read(file, draft).map(|()| "p4-utils")
    }
}
