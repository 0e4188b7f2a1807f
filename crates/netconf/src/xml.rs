//! What a device has sent, as a tree. Elements go by their local names, which are distinct wherever treegate looks.

use std::str::FromStr;

use quick_xml::Reader;
use quick_xml::events::Event;

const MOST_DEPTH: usize = 64;

/// An element with its text, without its attributes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Element {
    pub name: String,
    pub text: String,
    pub children: Vec<Element>,
}

static NOTHING: Element = Element { name: String::new(), text: String::new(), children: Vec::new() };

impl Element {
    /// The document's own element. Entities of its own are never expanded.
    pub fn parse(text: &str) -> Result<Self, String> {
        let mut reader = Reader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        let mut open: Vec<Self> = Vec::new();
        loop {
            let event = reader.read_event().map_err(|error| error.to_string())?;
            let depth = open.len();
            match (event, open.last_mut()) {
                (Event::Start(_), _) if depth >= MOST_DEPTH => {
                    return Err(format!("it is nested over {MOST_DEPTH} deep"));
                }
                (Event::Start(start), _) => {
                    open.push(Self { name: start.local_name().as_ref().to_owned(), ..Self::default() })
                }
                (Event::Text(part), Some(element)) => element.text += &part,
                (Event::CData(part), Some(element)) => element.text += &part,
                (Event::GeneralRef(name), Some(element)) => {
                    let reference = format!("&{};", &*name);
                    element.text +=
                        &quick_xml::escape::unescape(&reference).map_err(|error| error.to_string())?;
                }
                (Event::End(_), Some(element)) => {
                    element.text = element.text.trim().to_owned();
                    let element = open.remove(depth - 1);
                    match open.last_mut() {
                        Some(parent) => parent.children.push(element),
                        None => return Ok(element),
                    }
                }
                (Event::Eof, _) => return Err("it ends too soon".to_owned()),
                _ => {}
            }
        }
    }

    pub fn all<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name == name)
    }

    /// The first element on a path such as `bridges/bridge`, or an empty one.
    pub fn at(&self, path: &str) -> &Self {
        path.split('/').try_fold(self, Self::child).unwrap_or(&NOTHING)
    }

    pub fn exists(&self) -> bool {
        !self.name.is_empty()
    }

    pub fn value<T: FromStr>(&self, path: &str) -> Option<T> {
        Some(self.at(path)).filter(|element| element.exists())?.text.parse().ok()
    }

    /// An identity's name without its prefix.
    pub fn identity(&self) -> &str {
        self.text.rsplit(':').next().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_and_references_are_resolved_and_broken_text_is_refused() {
        let text =
            "<?xml version='1.0'?><nc:a xmlns:nc='x'><b> R&amp;D </b><c/><b><![CDATA[<2>]]></b></nc:a>";
        let root = Element::parse(text).unwrap();
        assert_eq!(Vec::from_iter(root.all("b").map(|b| &*b.text)), ["R&D", "<2>"]);
        assert!(root.name == "a" && root.at("c").exists() && !root.at("c/d").exists());
        for broken in ["", "<a>", "<a></b>", "<a>&own;</a>", &"<a>".repeat(100_000)] {
            assert!(Element::parse(broken).is_err());
        }
    }
}
