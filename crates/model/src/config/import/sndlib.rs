//! SNDlib's networks, in its native format and in XML. A link's rate is its pre-installed capacity in Mbit/s.

use super::draft::Draft;
use super::record::{Record, number};
use super::xml::Element;
use super::{graph, xml};
use crate::config::{InputError, Source};

const DEMANDS: &str = "demands are left out";
/// A link's values after its ends. Its modules follow.
const LINK_COLUMNS: [&str; 4] = ["bw", "capacity cost", "routing cost", "setup cost"];

pub fn is_native(text: &str) -> bool {
    let first = text.lines().map(str::trim).find(|line| !line.is_empty() && !line.starts_with('#'));
    first.is_some_and(|line| line.starts_with("?SNDlib") || words(line).eq(["NODES", "("]))
}

/// Brackets are words of their own.
fn words(line: &str) -> impl Iterator<Item = &str> {
    let parts = line.split_inclusive(['(', ')']).flat_map(|part| match part.strip_suffix(['(', ')']) {
        Some(before) => [before, &part[before.len()..]],
        None => [part, ""],
    });
    parts.flat_map(str::split_whitespace)
}

pub fn read_native(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut nodes = Vec::new();
    let mut links = Vec::new();
    // The section at hand, and how many brackets are open.
    let mut section = "";
    let mut depth = 0_usize;
    for line in source.text.lines().map(|line| line.split('#').next().unwrap_or_default().trim()) {
        let words: Vec<&str> = words(line).collect();
        let mut record = Record::new(source, source.offset_of(line));
        match (depth, section, &words[..]) {
            (.., [] | [")"]) => {}
            (0, ..) if line.starts_with('?') => continue,
            (0, _, &[name, "("] | &[name, "(", ")"]) => section = name,
            (0, ..) => return Err(record.error("expected a section, as in `NODES (`")),
            (1, "NODES", &[id]) => nodes.push(record.with("id", id)),
            (1, "NODES", &[id, "(", x, y, ")"]) => {
                nodes.push(record.with("id", id).with("longitude", x).with("latitude", y))
            }
            (1, "NODES", _) => return Err(record.error("expected a node, as in `Berlin ( 13.39 52.52 )`")),
            (1, "LINKS", &[_, "(", from, to, ")", ref values @ ..]) => {
                for (&key, &value) in
                    LINK_COLUMNS.iter().zip(values).filter(|(_, value)| number(value) != Some(0.0))
                {
                    record.add(key, value);
                }
                links.push(record.with("source", from).with("target", to));
            }
            (1, "LINKS", _) => {
                return Err(record.error("expected a link, as in `L1 ( Berlin Hamburg ) 0.00 ...`"));
            }
            (1, "DEMANDS", &[id, ..]) => draft.note(DEMANDS, id.to_owned()),
            _ => {}
        }
        let count = |bracket| words.iter().filter(|&&word| word == bracket).count();
        depth = (depth + count("(")).saturating_sub(count(")"));
    }
    if depth > 0 {
        return Err(source.error_at_byte(
            source.offset_of(section),
            section.len(),
            "the file ends inside this section",
        ));
    }
    add(nodes, links, draft)
}

pub fn read_xml(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut nodes: Vec<Record> = Vec::new();
    let mut links = Vec::new();
    xml::walk(source, "SNDlib's XML", |Element { name, mut record }, text, parent| {
        let Some(parent) = parent else { return Ok(()) };
        match (name.as_str(), parent.name.as_str()) {
            ("node", "nodes") => nodes.push(record),
            ("link", "links") => links.push(record),
            ("demand", _) => draft.note(DEMANDS, record.take("id").unwrap_or_default().into_owned()),
            ("source" | "target", "link") => parent.record.add(name, text.trim().to_owned()),
            ("x", "coordinates") => parent.record.add("longitude", text),
            ("y", "coordinates") => parent.record.add("latitude", text),
            ("capacity", "preInstalledModule") if number(&text) != Some(0.0) => parent.record.add("bw", text),
            ("coordinates" | "preInstalledModule", _) => parent.record.fields.append(&mut record.fields),
            ("nodes", _) if record.peek("coordinatesType") == Some("pixel") => {
                for node in &mut nodes {
                    node.discard(&["longitude", "latitude"]);
                }
            }
            (_, "link") => parent.record.add(name, text),
            _ => {}
        }
        Ok(())
    })?;
    add(nodes, links, draft)
}

/// Some instances list each direction of a link on its own.
fn add(nodes: Vec<Record>, links: Vec<Record>, draft: &mut Draft) -> Result<(), InputError> {
    draft.is_directed = true;
    graph::add(nodes, links, draft)
}
