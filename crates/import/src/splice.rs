//! Puts streams into a config's text, and leaves the rest as its author wrote it.

use std::ops::Range;

use serde_json::{Map, Value};
use treegate_model::config::Source;
use treegate_model::config::import::quoted;
use treegate_model::{Config, InputError};

use crate::Additions;

/// `source` is a config that has `count` streams with the additions. One in another layout than a block of keys is written
/// anew, with a note.
pub fn with_streams(source: &Source, count: usize, additions: &mut Additions) -> Result<String, InputError> {
    let has_all = |text: &str| {
        Config::read(&Source::new(source.path(), text)).is_ok_and(|config| config.tas.streams.len() == count)
    };
    if let Some(text) = spliced(&source.text, additions).filter(|text| has_all(text)) {
        return Ok(text);
    }
    let text = spliced(&rewritten(source)?, additions).unwrap_or_default();
    Config::read(&Source::new(source.path(), &text))?;
    additions.notes.push(
        "the config's layout had no place for more streams, so it is written anew, without its comments"
            .to_owned(),
    );
    Ok(text)
}

fn spliced(text: &str, additions: &Additions) -> Option<String> {
    let text = format!("{}\n", text.trim_end());
    let Some(section) = streams_section(&text) else {
        let heading = if additions.streams.is_empty() { "" } else { "streams:\n" };
        return Some(format!("{text}{heading}{}", items(additions, "  ")));
    };
    let (before, after) = text.split_at(section.end);
    let mut content = text[section.clone()].lines().map(|line| line.split(" #").next().unwrap_or_default());
    let first =
        content.find(|line| !line.trim().is_empty() && !line.trim_start().starts_with('#')).unwrap_or("  - ");
    if !first.trim_start().starts_with('[') {
        let indent = &first[..first.len() - first.trim_start().len()];
        return Some(format!("{before}{}{after}", items(additions, indent)));
    }
    let (list, rest) = before.split_at(before.rfind(']')?);
    let comma = if list.trim_end().ends_with(['[', ',']) { "" } else { "," };
    let streams: String = additions.streams.iter().map(|stream| format!("\n  {stream},")).collect();
    Some(format!("{}{comma}{streams}\n  {rest}{}{after}", list.trim_end(), drafts(additions, "  ")))
}

fn items(additions: &Additions, indent: &str) -> String {
    let streams = additions.streams.iter().map(|stream| format!("{indent}- {stream}\n"));
    streams.chain([drafts(additions, indent)]).collect()
}

fn drafts(additions: &Additions, indent: &str) -> String {
    additions.drafts.iter().map(|stream| format!("{indent}# - {stream}\n")).collect()
}

/// From behind the key `streams:` to the end of the last line of its value.
fn streams_section(text: &str) -> Option<Range<usize>> {
    const KEY: &str = "streams:";
    let mut section: Option<Range<usize>> = None;
    let mut start = 0;
    for line in text.split_inclusive('\n') {
        let end = start + line.len();
        let is_content = !line.trim().is_empty() && !line.trim_start().starts_with('#');
        match &mut section {
            None if line.starts_with(KEY) => section = Some(start + KEY.len()..end),
            Some(_) if is_content && !line.starts_with([' ', '-', ']']) => break,
            Some(section) if is_content => section.end = end,
            _ => {}
        }
        start = end;
    }
    section
}

/// With each section as a key of its own, and each stream on a line.
fn rewritten(source: &Source) -> Result<String, InputError> {
    let mut sections: Map<String, Value> = source.yaml()?;
    if !sections.contains_key("topology") {
        sections = Map::from_iter([("topology".to_owned(), sections.into())]);
    }
    let mut text = String::new();
    for (key, value) in sections {
        text += &match value {
            Value::Array(items) if items.is_empty() => String::new(),
            Value::Array(items) => format!(
                "{}:\n{}",
                quoted(&key),
                String::from_iter(items.iter().map(|item| format!("  - {item}\n")))
            ),
            other => format!("{}: {other}\n", quoted(&key)),
        };
    }
    Ok(text)
}
