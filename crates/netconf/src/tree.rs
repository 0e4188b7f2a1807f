//! YANG instance data that treegate wants a device to have, and its two encodings.

use std::fmt::Write;

use quick_xml::escape::escape;
use serde_json::json;
use treegate_wire::Mac;

use crate::xml::Element;

/// A container, an entry of a list, or a leaf.
pub struct Node {
    /// Before a colon it has its module, if that is not its parent's.
    pub name: &'static str,
    pub kind: Kind,
    pub value: Option<Value>,
    pub children: Vec<Node>,
    pub rule: Rule,
    /// Lists in it whose other entries are to go.
    pub owned: Vec<OwnedList>,
}

/// What the schema has in a node's place.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Single,
    /// With the number of its first children that are its keys.
    Entry(usize),
    /// One value of a leaf-list.
    Item,
}

/// When a node is written.
#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// Where it differs. What else the device has in it stays.
    Merge,
    /// As a whole, if anything in it differs.
    Replace,
    /// Where it differs. A device that lacks it has this value.
    Default,
    /// Only if the device lacks it.
    Initial,
    /// Whenever one of its siblings is.
    Trigger,
}

/// A list in which treegate removes what it does not want.
pub struct OwnedList {
    pub name: &'static str,
    pub keys: &'static [&'static str],
    pub is_ours: Box<dyn Fn(&Element) -> bool>,
}

/// A leaf's value.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Number(u32),
    /// JSON has such a number as a string (RFC 7951, 6.1).
    Long(u64),
    Flag(bool),
    Text(String),
    Mac(Mac),
    /// With its module before a colon.
    Identity(String),
    Empty,
}

macro_rules! values {
    ($($type:ty: $variant:ident),*) => {
        $(impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        })*
    };
}
values!(u8: Number, u16: Number, u32: Number, u64: Long, bool: Flag, &str: Text, String: Text, Mac: Mac);

pub fn identity(name: &str) -> Value {
    Value::Identity(name.to_owned())
}

pub fn leaf(name: &'static str, value: impl Into<Value>) -> Node {
    Node { value: Some(value.into()), ..container(name, []) }
}

pub fn item(name: &'static str, value: impl Into<Value>) -> Node {
    Node { kind: Kind::Item, ..leaf(name, value) }
}

pub fn container(name: &'static str, children: impl IntoIterator<Item = Node>) -> Node {
    Node {
        name,
        kind: Kind::Single,
        value: None,
        children: Vec::from_iter(children),
        rule: Rule::Merge,
        owned: Vec::new(),
    }
}

pub fn entry<const N: usize>(name: &'static str, keys: [Node; N]) -> Node {
    Node { kind: Kind::Entry(N), ..container(name, keys) }
}

/// That of a module of the IEEE's or the IETF's.
pub fn namespace(module: &str) -> String {
    let authority = match module {
        "ieee802-dot1ab-lldp" => "urn:ieee:std:802.1AB:yang",
        _ if module.starts_with("ieee1588") => "urn:ieee:std:1588:yang",
        _ if module.starts_with("ieee") => "urn:ieee:std:802.1Q:yang",
        _ => "urn:ietf:params:xml:ns:yang",
    };
    format!("{authority}:{module}")
}

/// The name without its module.
pub fn local(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

impl Value {
    /// As XML has it, but for an identity's prefix.
    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Long(number) => number.to_string(),
            Self::Flag(flag) => flag.to_string(),
            Self::Text(text) => text.clone(),
            Self::Mac(mac) => mac.to_string().replace(':', "-").to_uppercase(),
            Self::Identity(name) => local(name).to_owned(),
            Self::Empty => String::new(),
        }
    }

    pub fn is_that_of(&self, element: &Element) -> bool {
        match self {
            Self::Mac(_) => self.text().eq_ignore_ascii_case(&element.text),
            Self::Identity(name) => local(name) == element.identity(),
            _ => self.text() == element.text,
        }
    }

    fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Number(number) => json!(number),
            Self::Flag(flag) => json!(flag),
            Self::Identity(name) => json!(name),
            Self::Empty => json!([null]),
            _ => json!(self.text()),
        }
    }
}

impl Node {
    pub fn with(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    pub fn ruled(self, rule: Rule) -> Self {
        Self { rule, ..self }
    }

    pub fn owning(
        mut self,
        name: &'static str,
        keys: &'static [&'static str],
        is_ours: impl Fn(&Element) -> bool + 'static,
    ) -> Self {
        self.owned.push(OwnedList { name, keys, is_ours: Box::new(is_ours) });
        self
    }

    /// Whether it is there only to have entries removed.
    fn is_hollow(&self) -> bool {
        self.value.is_none()
            && self.children.iter().all(Self::is_hollow)
            && (!self.owned.is_empty() || !self.children.is_empty())
    }

    fn filled_children(&self) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| !child.is_hollow())
    }

    /// The children of a document's root.
    pub fn to_xml(&self) -> String {
        let mut text = String::new();
        for child in self.filled_children() {
            child.write_xml(&mut text, 0, "");
        }
        text
    }

    /// `attributes` begin with a space.
    pub fn write_xml(&self, text: &mut String, depth: usize, attributes: &str) {
        let indent = "  ".repeat(depth);
        let name = local(self.name);
        let mut start = start_tag(self.name) + attributes;
        if let Some(value) = &self.value {
            let mut content = escape(value.text()).into_owned();
            if let Value::Identity(identity) = value {
                _ = write!(
                    start,
                    " xmlns:m=\"{}\"",
                    namespace(identity.split(':').next().unwrap_or_default())
                );
                content.insert_str(0, "m:");
            }
            _ = writeln!(text, "{indent}<{start}>{content}</{name}>");
            return;
        }
        _ = writeln!(text, "{indent}<{start}>");
        for child in self.filled_children() {
            child.write_xml(text, depth + 1, "");
        }
        _ = writeln!(text, "{indent}</{name}>");
    }

    pub fn to_json(&self) -> serde_json::Value {
        if let Some(value) = &self.value {
            return value.to_json();
        }
        let mut members = serde_json::Map::new();
        for child in self.filled_children() {
            if child.kind == Kind::Single {
                members.insert(child.name.to_owned(), child.to_json());
            } else if let serde_json::Value::Array(items) = members.entry(child.name).or_insert(json!([])) {
                items.push(child.to_json());
            }
        }
        members.into()
    }
}

/// An element's name, with its namespace if it has a module.
pub fn start_tag(name: &str) -> String {
    match name.split_once(':') {
        Some((module, name)) => format!("{name} xmlns=\"{}\"", namespace(module)),
        None => name.to_owned(),
    }
}
