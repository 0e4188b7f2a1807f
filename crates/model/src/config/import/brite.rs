//! BRITE: a list of nodes and one of edges, in columns.

use super::draft::Draft;
use super::graph;
use super::record::Record;
use crate::config::{InputError, Source};

const NODE: [&str; 7] = ["id", "x", "y", "in-degree", "out-degree", "AS", "node type"];
/// The delay is in milliseconds, and the bandwidth in Mbit/s.
const EDGE: [&str; 10] =
    ["id", "source", "target", "length", "delay", "bandwidth", "AS", "AS", "edge type", "direction"];

/// `Topology: ( 5 Nodes, 8 Edges )`
pub fn is_one(bytes: &[u8]) -> bool {
    let rest = bytes.split_at_checked(9).filter(|(word, _)| word.eq_ignore_ascii_case(b"topology:"));
    rest.is_some_and(|(_, rest)| rest.trim_ascii_start().starts_with(b"("))
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let (mut sections, mut current): ([Vec<Record>; 2], _) = Default::default();
    for line in source.text.lines().map(str::trim).filter(|line| !line.is_empty()) {
        let heading = line.split(':').next().unwrap_or_default();
        if let Some(section) = ["nodes", "edges"].iter().position(|name| name.eq_ignore_ascii_case(heading)) {
            current = Some(section);
        } else if let Some(section) = current {
            let mut record = Record::new(source, source.offset_of(line));
            for (&key, value) in [&NODE[..], &EDGE][section].iter().zip(line.split_whitespace()) {
                record.add(key, value);
            }
            draft.is_directed |= record.take("direction").is_some_and(|direction| direction == "D");
            sections[section].push(record);
        }
    }
    let stated = source.text.trim_start().lines().next().unwrap_or_default();
    let counts = stated.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse::<usize>().ok());
    if counts.zip(&sections).any(|(count, section)| section.len() < count) {
        let message = format!(
            "the file has only {} nodes and {} edges; is it cut off?",
            sections[0].len(),
            sections[1].len()
        );
        return Err(source.error_at_byte(source.offset_of(stated), stated.len(), message));
    }
    let [nodes, edges] = sections;
    graph::add(nodes, edges, draft)
}
