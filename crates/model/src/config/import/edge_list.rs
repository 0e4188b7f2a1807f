//! Edge lists: a link on each line, as plain text or as CSV with a header.

use rustc_hash::FxHashSet;

use super::draft::Draft;
use super::record::{Record, number};
use super::{graph, table};
use crate::config::{InputError, Source};

/// What a header may call the two ends.
const ENDS: [[&str; 2]; 7] = [
    ["source", "target"],
    ["source", "destination"],
    ["src", "dst"],
    ["src", "dest"],
    ["from", "to"],
    ["node1", "node2"],
    ["u", "v"],
];
/// So many lines must look like links.
const LINES_TO_TELL: usize = 20;
/// Of a name, where no header says that it is one. More make a sentence.
const MOST_WORDS: usize = 4;

pub fn is_one(text: &str) -> bool {
    let mut lines = lines(&text[..text.floor_char_boundary(1 << 16)]).take(LINES_TO_TELL).peekable();
    header(text).is_some() || lines.peek().is_some() && lines.all(|line| plain(line).is_some())
}

fn header(text: &str) -> Option<&'static [&'static str; 2]> {
    ENDS.iter().find(|&ends| table::header(text, ends).is_some())
}

fn lines(text: &str) -> impl Iterator<Item = &str> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    lines.filter(|line| !line.is_empty() && !line.starts_with('%'))
}

/// The ends of a line, and the rest: nothing, a weight, or attributes as NetworkX writes them.
fn plain(line: &str) -> Option<([&str; 2], &str)> {
    let delimiter = ['\t', ';', ',']
        .into_iter()
        .find(|&mark| line.split('{').next().is_some_and(|ends| ends.contains(mark)));
    let is_delimiter = |c: char| delimiter.map_or(c.is_whitespace(), |delimiter| c == delimiter);
    let (first, rest) = line.split_once(is_delimiter)?;
    let (second, rest) = rest.trim_start().split_once(is_delimiter).unwrap_or((rest, ""));
    let ends = [first, second].map(|end| end.trim().trim_matches('"'));
    let rest = rest.trim_matches(is_delimiter).trim();
    let is_name = |end: &str| {
        end.starts_with(char::is_alphanumeric)
            && end.split_whitespace().count() <= MOST_WORDS
            && !end.ends_with(':')
            && !end.contains(": ")
            && !end.contains(['=', '{', '[', '<'])
    };
    let is_rest = rest.is_empty()
        || number(&rest.replace(',', ".")).is_some()
        || rest.starts_with('{') && rest.ends_with('}');
    (ends.into_iter().all(is_name) && is_rest).then_some((ends, rest))
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut edges = match header(&source.text) {
        Some(ends) => with_header(source, ends)?,
        None => lines(&source.text).map(|line| without_header(source, line)).collect::<Result<_, _>>()?,
    };
    let mut seen = FxHashSet::default();
    let mut nodes = Vec::new();
    for edge in &mut edges {
        for (end, port_key) in [("source", "source_port"), ("target", "target_port")] {
            let given = edge.need(end)?;
            // As in our own links, an end may have its port: `s1:3`. An address has more colons.
            let name = match given.split_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()) {
                Some((name, port)) => {
                    edge.add(port_key, port.to_owned());
                    name.to_owned()
                }
                None => given.into_owned(),
            };
            if seen.insert(name.clone()) {
                nodes.push(Record::new(source, edge.offset()).with("id", name.clone()));
            }
            edge.add(end, name);
        }
    }
    // A link that is listed from each of its ends is one link.
    draft.is_directed = true;
    graph::add(nodes, edges, draft)
}

fn with_header<'a>(source: &'a Source, ends: &[&str; 2]) -> Result<Vec<Record<'a>>, InputError> {
    let mut rows = table::rows(source, ends)?;
    for row in &mut rows {
        let [first, second] = [row.need(ends[0])?, row.need(ends[1])?];
        for (_, value) in &mut row.fields {
            if number(&value.replacen(',', ".", 1)).is_some() {
                *value = value.replace(',', ".").into();
            }
        }
        row.add("source", first);
        row.add("target", second);
    }
    Ok(rows)
}

fn without_header<'a>(source: &'a Source, line: &'a str) -> Result<Record<'a>, InputError> {
    let record = Record::new(source, source.offset_of(line));
    let ([first, second], rest) =
        plain(line).ok_or_else(|| record.error("expected a link, as in `a b` or `a b 3`"))?;
    let mut record = record.with("source", first).with("target", second);
    if let Some(attributes) = rest.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        for (key, value) in attributes.split(',').filter_map(|attribute| attribute.split_once(':')) {
            let [key, value] = [key, value].map(|text| text.trim().trim_matches(['\'', '"']));
            record.add(key, value);
        }
    } else if !rest.is_empty() {
        record.add("weight", rest.replace(',', "."));
    }
    Ok(record)
}
