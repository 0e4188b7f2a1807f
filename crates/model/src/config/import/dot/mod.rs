//! Graphviz's DOT language (graphviz.org/doc/info/lang.html).

mod tokens;

use std::borrow::Cow;

use rustc_hash::{FxHashMap, FxHashSet};
use tokens::{Token, Tokens};

use super::draft::{Draft, port_number, rate};
use super::graph;
use super::record::{Record, number};
use crate::config::{InputError, Source};

const MOST_DEPTH: usize = 64;
/// Of one node or link, with those that it has by default.
const MOST_ATTRIBUTES: usize = 64;
/// Subgraphs and defaults multiply: `{a b} -- {c d}` is four links. A file may make a million more links and
/// attributes than it has bytes.
const SPARE_ITEMS: usize = 1_000_000;
/// A longer label is a drawing, and no name.
const LONGEST_VALUE: usize = 1024;

/// The `name=value` pairs of a statement.
type Attributes<'a> = Vec<(Cow<'a, str>, Cow<'a, str>)>;

/// What a subgraph gives the nodes and links that it makes.
#[derive(Clone, Default)]
struct Defaults<'a> {
    node: Attributes<'a>,
    edge: Attributes<'a>,
}

/// A node, and the port that a link names there.
type End<'a> = (usize, Option<Cow<'a, str>>);

/// A recursive descent that gathers the graph's nodes and links.
struct Parser<'a> {
    source: &'a Source,
    tokens: Tokens<'a>,
    by_id: FxHashMap<Cow<'a, str>, usize>,
    /// Each with its id.
    nodes: Vec<(Cow<'a, str>, Record<'a>)>,
    edges: Vec<Record<'a>>,
    /// In a strict graph, the pairs of nodes that have their one link.
    linked: Option<FxHashSet<[usize; 2]>>,
    is_directed: bool,
    items_left: usize,
}

/// `graph {`, or with `strict` and a name.
pub fn is_one(text: &str) -> bool {
    let mut tokens = Tokens::new(text);
    tokens.skip_keyword("strict");
    (tokens.skip_keyword("graph") || tokens.skip_keyword("digraph"))
        && (tokens.advance() == Token::Mark('{') || tokens.current == Token::Mark('{'))
}

pub fn read(source: &Source, draft: &mut Draft) -> Result<(), InputError> {
    let mut tokens = Tokens::new(&source.text);
    let linked = tokens.skip_keyword("strict").then(FxHashSet::default);
    let is_directed = tokens.skip_keyword("digraph");
    tokens.skip_keyword("graph");
    // `export dot` draws hosts as plain text.
    let is_our_own = tokens.current == Token::Word("treegate");
    if tokens.current != Token::Mark('{') {
        tokens.advance();
    }
    let items_left = SPARE_ITEMS + source.text.len();
    let (by_id, nodes, edges) = Default::default();
    let mut parser = Parser { source, tokens, by_id, nodes, edges, linked, is_directed, items_left };
    parser.block(Defaults::default(), 0)?;
    if parser.tokens.current != Token::End {
        return Err(parser.unexpected("the end of the file, since it may have only one graph"));
    }

    let nodes = parser.nodes.into_iter().map(|(id, mut node)| {
        let label = node.take("label").and_then(|label| name_in(&label));
        if is_our_own && node.take("shape").is_some_and(|shape| shape == "plaintext") {
            node.add("type", "host");
        }
        node.discard(&["id"]);
        node.with("label", label.unwrap_or_else(|| id.to_string())).with("id", id)
    });
    draft.is_directed = is_directed;
    graph::add(nodes.collect(), parser.edges, draft)
}

/// The first line of a label, unless that is a record's fields, or stands for the id.
fn name_in(label: &str) -> Option<String> {
    let parts: Vec<&str> = label.split(r"\\").collect();
    let mut name = String::new();
    for part in parts {
        let line = [r"\n", r"\l", r"\r"].into_iter().filter_map(|end| part.find(end)).min();
        name += &part[..line.unwrap_or(part.len())];
        name.push('\\');
        if line.is_some() {
            break;
        }
    }
    name.pop();
    let name = quick_xml::escape::unescape(&name).map_or(name.clone(), String::from);
    (!label.contains(r"\N") && !label.contains('|')).then_some(name)
}

/// Gives a link's attributes the names that `graph` knows.
fn interpret(edge: &mut Record) {
    for (key, own) in [("source_port", ["tailport", "taillabel"]), ("target_port", ["headport", "headlabel"])]
    {
        if let Some(port) = edge.take_any(&own, port_number) {
            edge.add(key, port.to_string());
        }
    }
    if let Some(rate) = edge.take_any(&["label"], |text| rate(text, 1.0).filter(|_| number(text).is_none())) {
        edge.add("bw", rate.to_string());
    }
    // It says how short to draw a link, and is no cost.
    if let Some(weight) = edge.take("weight") {
        edge.add("weight of the layout", weight);
    }
}

/// Later values replace earlier ones.
fn merge<'a>(into: &mut Attributes<'a>, more: &Attributes<'a>) {
    for (key, value) in more {
        into.retain(|(own, _)| own != key);
        if into.len() < MOST_ATTRIBUTES && key.len().max(value.len()) <= LONGEST_VALUE {
            into.push((key.clone(), value.clone()));
        }
    }
}

impl<'a> Parser<'a> {
    fn error(&self, message: impl Into<String>) -> InputError {
        self.source.error_at_byte(self.tokens.start, 1, message)
    }

    fn unexpected(&self, expected: &str) -> InputError {
        self.error(match self.tokens.current {
            Token::End => format!("the file ends where it should have {expected}"),
            Token::Unclosed => "this string or comment never ends".to_owned(),
            _ => format!("expected {expected}"),
        })
    }

    fn spend(&mut self, items: usize) -> Result<(), InputError> {
        let over =
            || self.error(format!("subgraphs and defaults expand to over the limit of {SPARE_ITEMS} items"));
        self.items_left = self.items_left.checked_sub(items).ok_or_else(over)?;
        Ok(())
    }

    /// `{` statements `}`. Returns the nodes that they name.
    fn block(&mut self, mut defaults: Defaults<'a>, depth: usize) -> Result<Vec<usize>, InputError> {
        if depth >= MOST_DEPTH {
            return Err(self.error(format!("subgraphs are nested over {MOST_DEPTH} deep")));
        } else if !self.tokens.skip('{') {
            return Err(self.unexpected("`{`"));
        }
        let mut members = Vec::new();
        while !self.tokens.skip('}') {
            if self.tokens.skip_keyword("node") {
                merge(&mut defaults.node, &self.attributes()?);
            } else if self.tokens.skip_keyword("edge") {
                merge(&mut defaults.edge, &self.attributes()?);
            } else if self.tokens.skip_keyword("graph") {
                self.attributes()?;
            } else if !self.tokens.skip(';') {
                self.statement(&defaults, depth, &mut members)?;
            }
        }
        members.sort_unstable();
        members.dedup();
        Ok(members)
    }

    /// A node, a subgraph, a chain of links, or an attribute of the graph.
    fn statement(
        &mut self,
        defaults: &Defaults<'a>,
        depth: usize,
        members: &mut Vec<usize>,
    ) -> Result<(), InputError> {
        let start = self.tokens.start;
        let mut chain = vec![self.operand(defaults, depth)?];
        while self.tokens.current == Token::Edge {
            self.tokens.advance();
            chain.push(self.operand(defaults, depth)?);
        }
        members.extend(chain.iter().flatten().map(|end| end.0));
        let own = self.attributes()?;
        if let [nodes] = &chain[..] {
            self.spend(nodes.len() * own.len())?;
            for &(node, _) in nodes {
                merge(&mut self.nodes[node].1.fields, &own);
            }
            return Ok(());
        }
        let mut attributes = defaults.edge.clone();
        merge(&mut attributes, &own);
        for [tails, heads] in chain.array_windows() {
            self.spend((tails.len() * heads.len()).saturating_mul(1 + attributes.len()))?;
            for tail in tails {
                for head in heads {
                    self.add_edge([tail, head], &attributes, start);
                }
            }
        }
        Ok(())
    }

    fn add_edge(&mut self, [tail, head]: [&End<'a>; 2], attributes: &Attributes<'a>, start: usize) {
        let pair = if self.is_directed { [tail.0, head.0] } else { [tail.0.min(head.0), tail.0.max(head.0)] };
        if self.linked.as_mut().is_some_and(|linked| !linked.insert(pair)) {
            return;
        }
        let mut edge = Record::new(self.source, start);
        for ((node, port), [key, port_key]) in
            [(tail, ["source", "tailport"]), (head, ["target", "headport"])]
        {
            edge.add(key, self.nodes[*node].0.clone());
            if let Some(port) = port {
                edge.add(port_key, port.clone());
            }
        }
        edge.fields.extend(attributes.iter().cloned());
        interpret(&mut edge);
        self.edges.push(edge);
    }

    /// A subgraph, or nodes with commas between them. `name = value` has no node.
    fn operand(&mut self, defaults: &Defaults<'a>, depth: usize) -> Result<Vec<End<'a>>, InputError> {
        let is_named = self.tokens.skip_keyword("subgraph");
        if is_named && self.tokens.current != Token::Mark('{') {
            self.id()?;
        }
        if is_named || self.tokens.current == Token::Mark('{') {
            self.spend(defaults.node.len() + defaults.edge.len())?;
            return Ok(self
                .block(defaults.clone(), depth + 1)?
                .into_iter()
                .map(|node| (node, None))
                .collect());
        }
        let mut ends = Vec::new();
        loop {
            let start = self.tokens.start;
            let id = self.id()?;
            if self.tokens.skip('=') {
                self.id()?;
                return Ok(ends);
            }
            let port = self.tokens.skip(':').then(|| self.id()).transpose()?;
            if self.tokens.skip(':') {
                self.id()?; // a point of the compass
            }
            ends.push((self.node(id, start, defaults)?, port));
            if !self.tokens.skip(',') {
                return Ok(ends);
            }
        }
    }

    fn node(&mut self, id: Cow<'a, str>, start: usize, defaults: &Defaults<'a>) -> Result<usize, InputError> {
        if let Some(&node) = self.by_id.get(&id) {
            return Ok(node);
        } else if id.len() > LONGEST_VALUE {
            return Err(self.source.error_at_byte(
                start,
                1,
                format!("this name has over {LONGEST_VALUE} bytes"),
            ));
        }
        self.spend(defaults.node.len())?;
        let mut record = Record::new(self.source, start);
        record.fields.clone_from(&defaults.node);
        self.by_id.insert(id.clone(), self.nodes.len());
        self.nodes.push((id, record));
        Ok(self.nodes.len() - 1)
    }

    /// Any number of `[key=value, ...]`.
    fn attributes(&mut self) -> Result<Attributes<'a>, InputError> {
        let mut attributes = Vec::new();
        while self.tokens.skip('[') {
            while !self.tokens.skip(']') {
                let key = self.id()?;
                let has_value = self.tokens.skip('=');
                let is_html = matches!(self.tokens.current, Token::Html(_));
                let value = if has_value { self.id()? } else { "true".into() };
                if !is_html {
                    attributes.push((key, value));
                }
                _ = self.tokens.skip(',') || self.tokens.skip(';');
            }
        }
        Ok(attributes)
    }

    fn id(&mut self) -> Result<Cow<'a, str>, InputError> {
        let mut id = match &self.tokens.current {
            Token::Word(word) | Token::Html(word) => Cow::Borrowed(*word),
            Token::Quoted(text) => text.clone(),
            _ => return Err(self.unexpected("a name or a value")),
        };
        self.tokens.advance();
        while self.tokens.skip('+') {
            let Token::Quoted(more) = &self.tokens.current else {
                return Err(self.unexpected("a string in quotes"));
            };
            id.to_mut().push_str(more);
            self.tokens.advance();
        }
        Ok(id)
    }
}
