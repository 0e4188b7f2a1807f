//! Edge lists: a link on each line, as plain text or as CSV with a header.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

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
    let mut places: FxHashMap<String, usize> = FxHashMap::default();
    let mut nodes: Vec<Record> = Vec::new();
    for edge in &mut edges {
        for (end, port_key, type_key) in
            [("source", "source_port", "source_type"), ("target", "target_port", "target_type")]
        {
            let given = edge.need(end)?;
            // As in our own links, an end may have its port: `s1:3`. An address has more colons.
            let name = match given.split_once(':').filter(|(_, port)| port.parse::<u16>().is_ok()) {
                Some((name, port)) => {
                    edge.add(port_key, port.to_owned());
                    name.to_owned()
                }
                None => given.into_owned(),
            };
            let place = *places.entry(name.clone()).or_insert_with(|| {
                nodes.push(Record::new(source, edge.offset()).with("id", name.clone()));
                nodes.len() - 1
            });
            if let Some(kind) = edge.take(type_key) {
                set_type(&mut nodes[place], &name, kind).map_err(|cause| edge.error(cause))?;
            }
            edge.add(end, name);
        }
    }
    for name in listed_hosts(&source.text) {
        let mistake =
            |cause: String| source.error_at_byte(source.offset_of(name), name.chars().count(), cause);
        let &place = places.get(name).ok_or_else(|| mistake(format!("no link has the host `{name}`")))?;
        set_type(&mut nodes[place], name, "host".into()).map_err(mistake)?;
    }
    // A link that is listed from each of its ends is one link.
    draft.is_directed = true;
    graph::add(nodes, edges, draft)
}

/// The names in comments such as `# hosts: plc, robot`. Without a comma, spaces part them.
fn listed_hosts(text: &str) -> impl Iterator<Item = &str> {
    let comments = text.lines().filter_map(|line| line.trim_start().strip_prefix('#')?.split_once(':'));
    let lists =
        comments.filter(|(title, _)| title.trim().eq_ignore_ascii_case("hosts")).map(|(_, list)| list);
    let names = lists.flat_map(|list| {
        list.split(move |c: char| if list.contains(',') { c == ',' } else { c.is_whitespace() })
    });
    names.map(str::trim).filter(|name| !name.is_empty())
}

fn set_type<'a>(node: &mut Record<'a>, name: &str, kind: Cow<'a, str>) -> Result<(), String> {
    match (node.peek("type").and_then(graph::kind), graph::kind(&kind)) {
        (_, None) => {
            return Err(format!("expected `host` or `switch` as the type of {name}, found `{kind}`"));
        }
        (None, _) => node.add("type", kind),
        (before, now) if before != now => {
            return Err(format!("{name} is a host in one place, and a switch in another"));
        }
        _ => {}
    }
    Ok(())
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
        for (own, usual) in ends.iter().zip(["source_type", "target_type"]) {
            if let Some(kind) = row.take(&format!("{own}_type")) {
                row.add(usual, kind);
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
