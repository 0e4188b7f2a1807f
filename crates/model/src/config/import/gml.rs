//! GML: keys, each with a number, a quoted string, or more of the same in brackets.

use std::borrow::Cow;

use super::draft::Draft;
use super::graph;
use super::record::Record;
use crate::config::{InputError, Source};

pub fn is_one(text: &str) -> bool {
    let tokens: Vec<&str> = Tokens(&text[..text.floor_char_boundary(4096)]).take(12).collect();
    let mut pairs =
        tokens.chunks(2).skip_while(|pair| ["creator", "version"].contains(&&*pair[0].to_lowercase()));
    matches!(pairs.next(), Some([key, "["]) if key.eq_ignore_ascii_case("graph"))
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let error = |token: &str, message: String| source.error_at_byte(source.offset_of(token), 1, message);
    let mut nodes = Vec::new();
    let mut edges = Vec::new();
    let mut tokens = Tokens(&source.text);
    // The file, the graph, and a node or edge. What lies deeper is only counted.
    let mut open = vec![("", Record::new(source, 0))];
    let mut deeper = 0usize;
    while let Some(key) = tokens.next() {
        if key == "]" && deeper > 0 {
            deeper -= 1;
        } else if key == "]" {
            let is_in_graph = open.len() == 3;
            let Some((kind, mut record)) = open.split_off(open.len().max(2) - 1).pop() else {
                return Err(error(key, "this bracket closes nothing".to_owned()));
            };
            match &*kind.to_lowercase() {
                "node" if is_in_graph => nodes.push(record),
                "edge" if is_in_graph => edges.push(record),
                _ => {
                    draft.is_directed |= record.take_any(&["directed"], graph::flag).unwrap_or(false);
                    record.take("multigraph");
                    draft.finish("the graph", record);
                }
            }
        } else {
            let is_key = key.starts_with(|c: char| c.is_alphabetic() || c == '_');
            let value = tokens.next().filter(|&value| is_key && value != "]");
            let value =
                value.ok_or_else(|| error(key, format!("expected a key and its value, found `{key}`")))?;
            match (value, open.len()) {
                ("[", ..3) => open.push((key, Record::new(source, source.offset_of(key)))),
                (_, depth) => {
                    let text =
                        unquoted(value).ok_or_else(|| error(value, "this string never ends".to_owned()))?;
                    if deeper == 0 {
                        open[depth - 1].1.add(key, text);
                    }
                    deeper += usize::from(value == "[");
                }
            }
        }
    }
    if let [_, .., (kind, record)] = &open[..] {
        return Err(record.error(format!("the file ends inside this `{kind}`")));
    }
    graph::add(nodes, edges, draft)
}

fn unquoted(token: &str) -> Option<Cow<'_, str>> {
    let Some(rest) = token.strip_prefix('"') else { return Some(token.into()) };
    let text = rest.strip_suffix('"')?;
    Some(quick_xml::escape::unescape(text).unwrap_or(text.into()))
}

/// Splits the text that is left into keys, values and brackets.
struct Tokens<'a>(&'a str);

impl<'a> Iterator for Tokens<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let mut text = self.0.trim_start();
        while text.starts_with('#') {
            text = text.split_once('\n').map_or("", |(_, rest)| rest).trim_start();
        }
        let length = match text.chars().next()? {
            '[' | ']' => Some(1),
            '"' => text[1..].find('"').map(|end| end + 2),
            _ => text.find(|c: char| c.is_whitespace() || "[]\"".contains(c)),
        };
        let token;
        (token, self.0) = text.split_at(length.unwrap_or(text.len()));
        Some(token)
    }
}
